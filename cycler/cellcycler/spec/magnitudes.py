"""Finds the quantities of a profile, such as 1.500 mA, that suit its cell only if their point groups thousands."""

import re
from collections.abc import Iterator
from contextlib import suppress

from cellcycler.spec import quantities as q
from cellcycler.spec.base import Spec
from cellcycler.spec.cell import Cell
from cellcycler.spec.decimal_mark import ambiguous_mark
from cellcycler.spec.profile import Profile
from cellcycler.spec.steps import Drive

MAX_WARNINGS = 12
_KINDS = (q.CURRENT, q.CHARGE, q.VOLTAGE, q.POWER, q.ENERGY)


def thousands_warnings(profile: Profile) -> list[str]:
    found = (warning for step in profile.steps for warning in _warnings(step, profile.cell))
    return list(dict.fromkeys(found))[:MAX_WARNINGS]


def _warnings(part: Spec, cell: Cell) -> Iterator[str]:
    for key, text in part.typed().items():
        number = re.match(r"[\d.]+", text)
        if number and ambiguous_mark(number[0]) and key not in ("minus_dv", "sense", "label"):
            with suppress(ValueError):
                quantity = q.parse(text, *_KINDS)
                if _fits_only_thousandfold(quantity, cell):
                    remedy = f"If the point groups thousands, write {text.replace('.', '', 1)}."
                    yield f"{part.where(key)}: {key} is {text}, which is only {quantity}. {remedy}"
    if isinstance(part, Drive) and part.table.unit != "C":
        peak = q.Quantity(max(map(abs, part.table.values)) * abs(part.scale), part.table.unit)
        if _fits_only_thousandfold(peak, cell):
            remedy = "Check its unit, and that no point groups thousands."
            yield f"{part.where('table')}: the table reaches only {peak}. {remedy}"
    for value in dict(part).values():
        for inner in value if isinstance(value, tuple) and value and isinstance(value[0], Spec) else (value,):
            if isinstance(inner, Spec):
                yield from _warnings(inner, cell)


def _fits_only_thousandfold(quantity: q.Quantity, cell: Cell) -> bool:
    top_v = cell.limits.max_voltage_v
    if quantity.unit == q.VOLTAGE.unit:
        return quantity.value < cell.limits.min_voltage_v <= 1000 * quantity.value <= top_v
    share = quantity.value / cell.capacity_ah
    if quantity.unit in (q.POWER.unit, q.ENERGY.unit):
        share /= top_v
    return 1e-5 < share < 3e-3  # under C/300 as written, and between C/100 and 3C otherwise
