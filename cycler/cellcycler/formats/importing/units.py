"""Finds each column's unit: from a flag, its name, another column that proves it, or its maker's convention."""

from collections.abc import Iterable

import numpy as np

from cellcycler.formats.importing.columns import Flags
from cellcycler.formats.importing.headers import COUNTERS, TIMES, UNITS, Role, heading
from cellcycler.formats.importing.log import Log, before, change, held
from cellcycler.formats.importing.table import Table
from cellcycler.session.blocks import Array
from cellcycler.spec.errors import InputError, quoted

UNIX_RANGE_S = (3e8, 5e9)
MAX_CELL_V, MAX_PACK_V = 100, 1500
_EXAMPLES: dict[Role, str] = {"time": "s|ms|min|h|d", "current": "A|mA|uA", "voltage": "V|mV"}
_TIME_SCALES = (1.0, 60.0, 3600.0, 86400.0, 1e-3)
_DATES = ("date", "datetime", "dateandtime", "datum")
_SERIAL_DAYS = (33_000, 66_000)
"""A spreadsheet's dates from 1990 to 2080, as plain numbers."""
_PREFIXES = (1.0, 1e-3, 1e-6)


def is_unix(seconds: float) -> bool:
    return bool(UNIX_RANGE_S[0] < seconds < UNIX_RANGE_S[1])


class Units:
    def __init__(self, table: Table, flags: Flags, log: Log) -> None:
        self._table, self._flags, self._log = table, flags, log
        self.places = {
            role: place
            for role, place in table.columns.single.items()
            if role in ("time", "current", "voltage") or not np.isnan(table.data[place]).all()
        }
        """Without the columns that turned out to be empty."""
        self.unknown: dict[Role, str] = {}
        """For each flag that is needed, the column that needs it."""
        self._time_scale: float | None = None

    def stated(self, role: Role, place: int) -> str:
        """The unit that a flag or else the header gives."""
        return self._flags.units.get(_flag_of(role)) or heading(self._table.layout.names[place]).unit

    def scaled(self, role: Role, place: int | None = None) -> Array:
        """In base units. A column whose unit is not known comes as it is, and is noted."""
        table = self._table
        place = self.places[role] if place is None else place
        name, column = table.layout.names[place], table.data[place]
        self._log.names.setdefault(role, []).append(name)
        if role not in UNITS or table.forms[place] != "number":
            return column
        scale = self._voltage_scale(place) if role == "voltage" else self._scale(role, place)
        if scale is None and role in COUNTERS:
            self._log.unitless.add(role)
        elif scale is None:
            self.unknown.setdefault(_flag_of(role), name)
        return column if scale in (None, 1.0) else column * scale

    def refuse_unknown(self) -> None:
        if self.unknown:
            names = " and ".join(map(quoted, self.unknown.values()))
            remedy = " ".join(f"--{role}-unit {_EXAMPLES[role]}" for role in self.unknown)
            where = self._table.sheet.where(self._table.layout.header_line or None)
            raise InputError(f"the unit of {names} is not known. State it with {remedy}.", where)

    def proven_time_scale(self, place: int, scales: Iterable[float] = _TIME_SCALES) -> float | None:
        """The seconds in a time's unit, where a column of dates or a counter keeps pace with it."""
        scales = tuple(scales)
        by_clock = self._scale_by_clock(place, scales)
        amperes = self._stated_scale("current")
        if by_clock or not (amperes or self._table.maker.base_units):
            return by_clock
        scale = self._scale_by_counter(self._table.data[place], amperes or 1.0, scales)
        if scale == 1e-3 and not amperes:  # milliseconds and milliamperes look alike
            self.unknown["time"] = self._table.layout.names[place]
            self.unknown["current"] = self._table.layout.names[self.places["current"]]
        return scale

    def _scale(self, role: Role, place: int) -> float | None:
        table, unit = self._table, self.stated(role, place)
        if unit:
            return UNITS[role].get(unit)
        if role in ("time", "step_time"):
            self._time_scale = self._time_scale or self.proven_time_scale(place)
            if self._time_scale:
                return self._time_scale
        if role == "current" and (proven := self._proven_current_scale()):
            return proven
        is_stamp = "stamp" in heading(table.layout.names[place]).key or place == self.places.get("clock")
        if role in TIMES and is_stamp:
            scale = next((scale for scale in (1.0, 1e-3) if is_unix(table.data[place][0] * scale)), None)
            if scale:
                return scale
        if (
            heading(table.layout.names[place]).key in _DATES
            and _SERIAL_DAYS[0] < table.data[place][0] < _SERIAL_DAYS[1]
        ):
            return 86400.0
        return 1.0 if table.maker.base_units else None

    def _voltage_scale(self, place: int) -> float | None:
        """Maccor keeps the name `Volts` when it exports in millivolts and milliamperes."""
        table, unit = self._table, self.stated("voltage", place)
        if "voltage" in self._flags.units or unit not in ("", "volts"):
            return UNITS["voltage"].get(unit)
        voltage, amperes = np.abs(held(table.data[place])), self._stated_scale("current")
        if amperes and place == self.places.get("voltage") and (proven := self._scale_by_power(voltage * amperes)):
            return proven
        if np.median(voltage) > MAX_PACK_V and table.maker.base_units:
            self._log.warn(
                f"The column {quoted(table.layout.names[place])} is too high for volts, and was read as millivolts."
            )
            return 1e-3
        if np.median(voltage) > (MAX_CELL_V if amperes and amperes < 1 else MAX_PACK_V):
            return None
        is_volts = 0.1 < voltage.max() < MAX_CELL_V  # no cell stays below 0.1 V
        return 1.0 if unit or table.maker.base_units or is_volts else None

    def _proven_current_scale(self) -> float | None:
        time_s = self._log.data.get("time", self._log.data.get("step_time"))
        if (
            time_s is not None
            and "time" not in self.unknown
            and (scale := self._scale_by_counter(time_s, 1.0, _PREFIXES))
        ):
            return scale
        if "power" not in self.places or "voltage" not in self.places:
            return None
        voltage = np.abs(held(self._table.data[self.places["voltage"]]))
        volts = self._stated_scale("voltage") or (1.0 if 0.1 < voltage.max() < MAX_CELL_V else None)
        return self._scale_by_power(voltage * volts) if volts else None

    def _scale_by_power(self, voltage: Array) -> float | None:
        """The factor that the product of this voltage and the current lacks to equal a column of power."""
        watts = self._stated_scale("power")
        if not watts:
            return None
        product = voltage * np.abs(self._table.data[self.places["current"]])
        power_w = np.abs(held(self._table.data[self.places["power"]])) * watts
        return _agreed_scale(power_w, product, _PREFIXES)

    def _scale_by_clock(self, place: int, scales: Iterable[float]) -> float | None:
        table, clock = self._table, self.places.get("clock", place)
        if clock == place or not is_unix(held(table.data[clock])[0]):
            return None
        rows = np.linspace(0, len(table.lines) - 1, 8).astype(int)
        ticks, seconds = (np.diff(held(table.data[column])[rows]) for column in (place, clock))
        keeps_pace = (s for s in scales if (np.abs(ticks * s - seconds) < 0.2 * seconds).sum() > len(ticks) / 2)
        return next(keeps_pace, None)

    def _scale_by_counter(self, time: Array, amperes: float, scales: Iterable[float]) -> float | None:
        """The factor that the integral of the current over this time lacks to keep pace with a counter."""
        table = self._table
        current_a = np.abs(table.data[self.places["current"]]) * amperes
        flowed_ah = np.cumsum(np.minimum(current_a, before(current_a)) * np.maximum(change(held(time)), 0)) / 3600
        rises_ah, expected_ah = [np.zeros(0)], [np.zeros(0)]
        for role in COUNTERS:
            scale = self._stated_scale(role) or (1.0 if table.maker.base_units else None)
            if role in self.places and scale:
                count_ah = held(table.data[self.places[role]]) * scale
                ticks = np.flatnonzero(change(count_ah))  # a coarse counter stands still for many rows
                rises_ah.append(np.abs(np.diff(count_ah[ticks])))
                expected_ah.append(np.diff(flowed_ah[ticks]))
        return _agreed_scale(np.concatenate(rises_ah), np.concatenate(expected_ah), scales)

    def _stated_scale(self, role: Role) -> float | None:
        return UNITS[role].get(self.stated(role, self.places[role])) if role in self.places else None


def _agreed_scale(witness: Array, ours: Array, scales: Iterable[float]) -> float | None:
    """The scale that brings most of our values near the witness's, and their sum to its sum."""
    witness, ours = witness[ours > 0], ours[ours > 0]
    for scale in scales:
        is_near = (witness < 2.5 * scale * ours) & (scale * ours < 2.5 * witness)  # each may be rounded
        if (
            is_near.sum() > max(2, len(ours) / 2)
            and abs(witness[is_near].sum() / (scale * ours[is_near].sum()) - 1) < 0.2
        ):
            return scale
    return None


def _flag_of(role: Role) -> Role:
    """The role whose flag states this one's unit."""
    if role in COUNTERS:
        return "counter"
    return "time" if role in TIMES else role
