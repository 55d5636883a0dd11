"""Decides which column holds what, by the user's flags and then by the columns' names."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache

from cellcycler.formats.importing.headers import (
    CELL_LABEL,
    CELL_TEMPERATURE,
    CELL_VOLTAGE,
    COUNTERS,
    MEASURED,
    NAMES,
    OTHER_LABEL,
    TIMES,
    TWO_CURRENTS,
    UNITS,
    Role,
    heading,
    is_temperature,
    sensor_of,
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
    temperatures: list[int]
    """Every column of temperatures, so that none is left out without a word."""
    labels: list[int]
    """Columns that may tell one cell's rows from another's."""
    outflow: int | None = None
    """The current of discharge, where `single` has that of charge alone."""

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
    columns = _with_two_currents(pick(names, maker, flags), names)
    if missing := columns.missing():
        remedy = " ".join(f"--{role} COLUMN" for role in missing)
        cause = f"found no column of {' or '.join(missing)} among {listed}"
        if "current" in missing and _is_summary(names):
            raise InputError(f"{cause}. It looks like a summary of cycles or steps. Export the records.", where)
        raise InputError(f"{cause}. Give its name or number with {remedy}.", where)
    return columns


def pick(names: Sequence[str], maker: Maker, flags: Flags) -> Columns:
    named = {
        role: [place for text in texts if (place := _place(text, names)) is not None]
        for role, texts in flags.columns.items()
    }
    single = {role: places[0] for role, places in named.items() if len(places) == 1}
    taken = {place for places in named.values() for place in places}
    settled = set(named)
    if "counter" in named:
        settled.update(COUNTERS)
    for role, keys in (NAMES | maker.names).items():
        if role not in settled:
            ranked = sorted(_candidates(role, keys, names, maker))
            found = next((place for _, place in ranked if place not in taken), None)
            if found is not None:
                single[role] = found
                taken.add(found)
    if "counter" not in named:
        _keep_own_counters(single, names, maker)
    if "voltage" in named:
        voltages = named["voltage"] if len(named["voltage"]) > 1 else []
    else:
        voltages = [p for p, name in enumerate(names) if CELL_VOLTAGE.fullmatch(heading(name).key)]
        voltages = [place for place in voltages if heading(names[place]).unit in ("", *UNITS["voltage"])]
        voltages = _in_order(voltages, names)
    temperatures = [p for p, name in enumerate(names) if CELL_TEMPERATURE.fullmatch(heading(name).key)]
    temperatures = [place for place in temperatures if place not in voltages and _fits("temperature", names[place])]
    temperatures = _in_order(temperatures, names)
    thermometers = [place for place, name in enumerate(names) if is_temperature(name) and place not in voltages]
    for place in thermometers:
        sensor = sensor_of(names[place])
        if sensor and sensor not in settled and place not in taken:
            single.setdefault(sensor, place)
    unused = {
        place: heading(name).key for place, name in enumerate(names) if place not in taken and not heading(name).unit
    }
    return Columns(
        single,
        cell_voltages=voltages,
        cell_temperatures=named.get("temperature", temperatures) if voltages else [],
        temperatures=[] if "temperature" in named else thermometers,
        labels=[place for place, key in unused.items() if CELL_LABEL.fullmatch(key) or OTHER_LABEL.fullmatch(key)],
    )


def _with_two_currents(columns: Columns, names: Sequence[str]) -> Columns:
    """Some loggers have one meter for the charger and another for the load."""
    keys = [heading(name).key if _fits("current", name) else "" for name in names]
    pair = next((pair for pair in TWO_CURRENTS if set(pair) <= set(keys)), None)
    if "current" in columns.single or pair is None:
        return columns
    return replace(columns, single=columns.single | {"current": keys.index(pair[0])}, outflow=keys.index(pair[1]))


def _candidates(role: Role, keys: str, names: Sequence[str], maker: Maker) -> Iterator[tuple[tuple[int, ...], int]]:
    """Each place that could fill the role, after a rank that sorts the best first."""
    ranks = _ranks(keys)
    for place, name in enumerate(names):
        key, unit = heading(name)
        measured = MEASURED.fullmatch(key) if role in UNITS and role not in TIMES and key not in ranks else None
        if measured:
            key = measured[1] or measured[2]
        if key in ranks and _fits(role, name):
            tier, order = ranks[key]
            has_unit = unit in UNITS.get(role, ()) or (not unit and maker.base_units)
            yield (
                (
                    not _is_own(name, maker),
                    not measured,
                    tier,
                    not has_unit,
                    order,
                    unit not in UNITS.get(role, ()),
                    bool(unit),
                ),
                place,
            )


@cache
def _ranks(keys: str) -> dict[str, tuple[int, int]]:
    """The tier of each key, and its place in that tier."""
    tiers = enumerate(keys.split("|"))
    return {key: (tier, order) for tier, some in tiers for order, key in enumerate(some.split())}


def _is_own(name: str, maker: Maker) -> bool:
    return bool(maker.own_names and re.fullmatch(maker.own_names, name.lower()))


def _keep_own_counters(single: dict[Role, int], names: Sequence[str], maker: Maker) -> None:
    own = {role for role in COUNTERS if role in single and _is_own(names[single[role]], maker)}
    if "counter" in own or len(own) == 2:
        for role in set(COUNTERS) - own:
            single.pop(role, None)


def _is_summary(names: Sequence[str]) -> bool:
    keys = " ".join(heading(name).key for name in names)
    has_charge = any(heading(name).unit in UNITS["counter"] for name in names) or "capacity" in keys
    return has_charge and re.search("cycle|step|循环", keys) is not None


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
    if unit in UNITS[role] or (role in TIMES and "yy" in unit):  # as in Date (dd/mm/yyyy)
        return True
    is_foreign = "/" in unit or "%" in unit or any(unit in units for units in UNITS.values())
    return not is_foreign and role not in (*COUNTERS, "power")


def _place(text: str, names: Sequence[str]) -> int | None:
    wanted = text.strip().lower()
    for spelling in ([name.lower() for name in names], [name.lower().split(" [")[0] for name in names]):
        if wanted in spelling:
            return spelling.index(wanted)
    return int(wanted) - 1 if wanted.isdecimal() and len(wanted) < 5 and 0 < int(wanted) <= len(names) else None
