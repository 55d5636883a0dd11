"""Decides which column holds what, by the user's flags and then by the columns' names."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from cellcycler.formats.importing.headers import (
    CELL_TEMPERATURE,
    CELL_VOLTAGE,
    COUNTERS,
    NAMES,
    TIMES,
    UNITS,
    Role,
    heading,
)
from cellcycler.formats.importing.makers import Maker, recognise
from cellcycler.spec.errors import InputError, Where, quoted


@dataclass(frozen=True)
class Flags:
    """What the user said about the log."""

    columns: dict[Role, list[str]] = field(default_factory=dict)
    units: dict[Role, str] = field(default_factory=dict)
    charge_positive: bool | None = None
    sheet: str | None = None


@dataclass(frozen=True)
class Columns:
    """Places in a row, from 0."""

    single: dict[Role, int]
    cell_voltages: list[int]
    cell_temperatures: list[int]

    def missing(self) -> list[Role]:
        found: dict[Role, bool] = {
            "time": any(role in self.single for role in TIMES),
            "current": "current" in self.single,
            "voltage": "voltage" in self.single or bool(self.cell_voltages),
        }
        return [role for role, present in found.items() if not present]


def is_header(names: list[str], flags: Flags) -> bool:
    if len(names) < 3 or sum(any(map(str.isalpha, name[:3])) for name in names) < 3:
        return False
    named = [text for texts in flags.columns.values() for text in texts]
    if any(_place(text, names) is None for text in named) or sum(text.isdigit() for text in named) >= 3:
        return False
    return not pick(names, recognise("", names), flags).missing()


def require(names: Sequence[str], maker: Maker, flags: Flags, where: Where) -> Columns:
    listed = ", ".join(quoted(name) for name in names[:40] if name)
    for role, texts in flags.columns.items():
        for text in texts:
            if _place(text, names) is None:
                raise InputError(f"--{role} is {quoted(text)}, which is no column. The columns are {listed}.", where)
    columns = pick(names, maker, flags)
    if missing := columns.missing():
        remedy = " ".join(f"--{role} COLUMN" for role in missing)
        cause = f"found no column of {' or '.join(missing)} among {listed}"
        raise InputError(f"{cause}. Give its name or number with {remedy}.", where)
    return columns


def pick(names: Sequence[str], maker: Maker, flags: Flags) -> Columns:
    named = {
        role: [place for text in texts if (place := _place(text, names)) is not None]
        for role, texts in flags.columns.items()
    }
    single = {role: places[0] for role, places in named.items() if len(places) == 1}
    taken = {place for places in named.values() for place in places}
    places_of: dict[str, list[int]] = {}
    for place, name in enumerate(names):
        places_of.setdefault(heading(name).key, []).append(place)
    settled = set(named)
    if "counter" in named:
        settled.update(COUNTERS)
    for role, keys in (NAMES | maker.names).items():
        if role not in settled:
            places = (place for key in keys.split() for place in places_of.get(key, ()))
            found = next((place for place in places if place not in taken and _fits(role, names[place])), None)
            if found is not None:
                single[role] = found
                taken.add(found)
    if "voltage" in named:
        voltages = named["voltage"] if len(named["voltage"]) > 1 else []
    else:
        voltages = [p for p, name in enumerate(names) if CELL_VOLTAGE.fullmatch(heading(name).key)]
        voltages = [place for place in voltages if heading(names[place]).unit in ("", *UNITS["voltage"])]
        voltages = _in_order(voltages, names)
    temperatures = [p for p, name in enumerate(names) if CELL_TEMPERATURE.fullmatch(heading(name).key)]
    temperatures = [place for place in temperatures if place not in voltages and _fits("temperature", names[place])]
    temperatures = _in_order(temperatures, names)
    return Columns(single, voltages, named.get("temperature", temperatures) if voltages else [])


def _in_order(places: list[int], names: Sequence[str]) -> list[int]:
    """By name, with cell 2 before cell 10."""
    return sorted(
        places, key=lambda place: re.sub(r"\d+", lambda digits: digits[0].zfill(4), heading(names[place]).key)
    )


def _fits(role: Role, name: str) -> bool:
    """Whether the unit, or the lack of one, suits the role: `Step (Sec)` is a time and `Step` is not."""
    key, unit = heading(name)
    if role not in UNITS:
        return unit in ("", "1")
    if not unit:
        return key not in ("step", "test", "charge", "discharge", "counter", "tester")
    if unit in UNITS[role]:
        return True
    is_foreign = "/" in unit or "%" in unit or any(unit in units for units in UNITS.values())
    return not is_foreign and role not in COUNTERS


def _place(text: str, names: Sequence[str]) -> int | None:
    wanted = text.strip().lower()
    for spelling in ([name.lower() for name in names], [name.lower().split(" [")[0] for name in names]):
        if wanted in spelling:
            return spelling.index(wanted)
    return int(wanted) - 1 if wanted.isdecimal() and len(wanted) < 5 and 0 < int(wanted) <= len(names) else None
