"""What a user asks of `bench test` or `bench calibrate`, checked without touching an instrument."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from cellbench import catalogue
from cellbench.wiring import Wiring
from cellcycler.run.wiring import ratings_of, wiring_of
from cellcycler.spec import quantities as q
from cellcycler.spec.base import Measured
from cellcycler.spec.bench import Bench, load_bench
from cellcycler.spec.cell import Cell, load_cell
from cellcycler.spec.channels import Filling, fill_holders
from cellcycler.spec.errors import InputError, Where

ANY_CELL_V = 4.5
"""Ranges are set for this where the cell is not named."""
ANY_CELL_ON_SMU_A = 0.1
LEAST_A = 1e-6


@dataclass(frozen=True)
class Request:
    bench: Bench
    path: Path
    wiring: Wiring
    cell: Cell | None
    holders: dict[int, str]
    most_a: float
    is_chosen: bool
    """Whether the user named that current."""

    @property
    def least_a(self) -> float:
        return max(LEAST_A, *(2 * rating.min_current_a for rating in ratings_of(self.wiring).values()))

    @property
    def max_cell_v(self) -> float:
        return self.cell.limits.max_voltage_v if self.cell else ANY_CELL_V


def read_request(
    bench: str | Path,
    cell: str | Path | None,
    cells: Filling | None,
    current: str | float | None,
    *,
    usual_a: float,
    usual_c: float,
) -> Request:
    """Without `current`, the most is `usual_a`, or for a named cell the C-rate `usual_c` up to five times that."""
    spec, path = load_bench(bench)
    wiring, holders = wiring_of(spec), fill_holders(cells, spec.ids)
    named = None if cell is None else load_cell(cell)
    if not wiring.relay_channels and len(holders) < wiring.holders:
        cause = "without bypass relays an empty holder opens the string. Fill all, or lower cells."
        raise InputError(cause, spec.where("cells"))
    ceiling_a, whose = min(_ceilings(spec, wiring, named, len(holders)))
    if current is not None:
        most_a = amperes(current, "--current", named)
        if most_a > ceiling_a:
            cause = f"{q.Quantity(most_a, 'A')} is too much for {whose}. Use at most {q.Quantity(ceiling_a, 'A')}."
            raise InputError(cause, Where("--current"))
    elif named:
        most_a = min(usual_c * named.capacity_ah, 5 * usual_a, ceiling_a)
    else:
        sources = [catalogue.model_of(role, wiring.instruments[role]) for role in ratings_of(wiring)]
        most_a = min(ANY_CELL_ON_SMU_A if any(model.source_measure for model in sources) else usual_a, ceiling_a)
    request = Request(spec, path, wiring, named, holders, most_a, current is not None)
    if most_a < request.least_a:
        least = q.Quantity(request.least_a, "A")
        cause = f"{q.Quantity(most_a, 'A')} is too little for this bench, which needs {least}"
        remedy = "Give a larger --current, or use a source-measure unit."
        raise InputError(f"{cause}. {remedy}", Where("--current" if current else "--cell"))
    return request


def quantity(value: str | float, flag: str, measured: Measured, unit: str) -> q.Quantity:
    """A number from Python is in the base unit."""
    try:
        return measured.read(value if isinstance(value, str) else f"{value!r} {unit}")
    except ValueError as error:
        raise InputError(f"the value {error}", Where(flag)) from None


def amperes(value: str | float, flag: str, cell: Cell | None) -> float:
    given = quantity(value, flag, Measured(q.CURRENT, q.C_RATE), "A")
    if given.unit == "A":
        return given.value
    if cell is None:
        raise InputError("a C-rate needs a capacity. Name the cell with --cell, or give amperes.", Where(flag))
    return given.value * cell.capacity_ah


def _ceilings(bench: Bench, wiring: Wiring, cell: Cell | None, count: int) -> Iterator[tuple[float, str]]:
    string_v = count * (cell.limits.max_voltage_v if cell else ANY_CELL_V)
    for role, rating in ratings_of(wiring).items():
        by_power_a = rating.max_power_w / min(string_v, rating.max_voltage_v)
        yield min(rating.max_current_a, by_power_a), f"the {wiring.instruments[role].model}"
    if cell:
        yield min(cell.max_charge_current_a, cell.max_discharge_current_a), f"the cell {cell.name}"
    if relays := bench.bypass:
        yield min(relays.max_current_a or math.inf, (relays.max_power_w or math.inf) / string_v), "the relays"
