"""Turns a file's tables into one log in base units."""

from pathlib import Path

import numpy as np

from cellcycler.formats.importing.columns import Flags
from cellcycler.formats.importing.headers import COUNTERS, TIMES, UNITS, Role, heading
from cellcycler.formats.importing.log import Log, before, change, counted, held
from cellcycler.formats.importing.sheets import Sheet, open_sheets
from cellcycler.formats.importing.table import Table, read_sheet
from cellcycler.session.blocks import Array
from cellcycler.session.format import MAX_CELLS
from cellcycler.spec.errors import InputError, Where, quoted, suggest

UNIX_RANGE_S = (3e8, 5e9)
MAX_CELL_V, MAX_PACK_V = 100, 1500
_UNIT_EXAMPLES: dict[Role, str] = {"time": "s|ms|min|h|d", "current": "A|mA|uA", "voltage": "V|mV"}
_TIME_SCALES = (1.0, 60.0, 3600.0, 86400.0, 1e-3)


def read_log(path: Path, flags: Flags) -> Log:
    where = Where(str(path))
    with open_sheets(path) as sheets:
        table = _joined(_tables(sheets, flags, where))
    log = _Converter(table, flags, where).convert()
    if table.skipped:
        count = counted(len(table.skipped), "line")
        log.warn(f"Left out {count} with no readable time and current, or too many fields.", table.skipped[0])
    if table.cut:
        log.warn("The last line is cut short, and was left out.", table.cut)
    return log


def _tables(sheets: list[Sheet], flags: Flags, where: Where) -> list[Table]:
    """The sheet with most rows, and those that have the same columns."""
    if flags.sheet is not None:
        names = [sheet.name for sheet in sheets if sheet.name]
        sheets = [sheet for sheet in sheets if sheet.name.lower() == flags.sheet.lower()]
        if not sheets:
            raise InputError(
                f"--sheet is {quoted(flags.sheet)}, which is no sheet. {suggest(flags.sheet, names)}", where
            )
    tables = [table for sheet in sheets if (table := read_sheet(sheet, flags, insist=False))]
    if not tables:
        tables = [table for sheet in sheets[::-1] if (table := read_sheet(sheet, flags, insist=True))]
    if not tables:
        raise InputError("there is no table here. A log needs columns of time, current and voltage.", where)
    main = max(tables, key=lambda table: len(table.lines))
    if len(main.lines) < 2:
        line, text = main.first_other or (main.layout.header_line, "")
        cause = "fewer than two rows have a readable time and current"
        if text:
            cause += f", and this line is {quoted(text)}"
        raise InputError(
            f"{cause}. Export the records as plain numbers, with units in the header.", main.sheet.where(line)
        )
    return [table for table in tables if table.layout.names == main.layout.names and len(table.lines)]


def _joined(tables: list[Table]) -> Table:
    first = tables[0]
    time = first.columns.single.get("time")
    for table in tables[1:]:
        if table.forms != first.forms or (time is not None and _starts_again(first.data[time], table.data[time])):
            cause = f"the sheets {quoted(first.sheet.name)} and {quoted(table.sheet.name)} hold different tests"
            raise InputError(f"{cause}. Choose one with --sheet.", table.sheet.where())
        offset = int(first.lines[-1])
        first.data = {place: np.concatenate([column, table.data[place]]) for place, column in first.data.items()}
        first.lines = np.concatenate([first.lines, table.lines + offset])
        first.outline += [(line + offset, cycle, direction) for line, cycle, direction in table.outline]
        first.skipped += [line + offset for line in table.skipped]
    return first


def _starts_again(earlier: Array, later: Array) -> bool:
    return bool(later[0] < (earlier[0] + earlier[-1]) / 2)


def _flag_of(role: Role) -> Role:
    """The role whose flag states this one's unit."""
    if role in COUNTERS:
        return "counter"
    return "time" if role in TIMES else role


class _Converter:
    def __init__(self, table: Table, flags: Flags, where: Where) -> None:
        self._table, self._flags = table, flags
        self._places = {
            role: place
            for role, place in table.columns.single.items()
            if role in ("time", "current", "voltage") or not np.isnan(table.data[place]).all()
        }
        after_header = change(np.searchsorted(table.headers, table.lines).astype(float)) > 0
        self._log = Log(where, table.maker, data={}, lines=table.lines, after_header=after_header, names={})
        self._unknown_units: dict[Role, str] = {}
        self._time_scale: float | None = None

    def convert(self) -> Log:
        log = self._log
        self._times()
        log.data["current"] = self._scaled("current", self._places["current"])
        self._voltages()
        if self._unknown_units:
            names = " and ".join(map(quoted, self._unknown_units.values()))
            remedy = " ".join(f"--{role}-unit {_UNIT_EXAMPLES[role]}" for role in self._unknown_units)
            where = self._table.sheet.where(self._table.layout.header_line or None)
            raise InputError(f"the unit of {names} is not known. State it with {remedy}.", where)
        self._temperatures()
        for role in (*COUNTERS, "state", "step", "cycle"):
            if role in self._places:
                log.data[role] = self._scaled(role, self._places[role])
        self._outline()
        self._refuse_mixed_cells()
        log.keep(~np.isnan(log.data["time" if "time" in log.data else "step_time"]))
        if len(log.lines) < 2:
            raise InputError("the times cannot be read. Name their column with --time.", log.where)
        return log

    def _scaled(self, role: Role, place: int) -> Array:
        table = self._table
        name, column = table.layout.names[place], table.data[place]
        self._log.names.setdefault(role, []).append(name)
        if role not in UNITS or table.forms[place] != "number":
            return column
        flag = _flag_of(role)
        unit = self._flags.units.get(flag) or heading(name).unit
        if role == "voltage" and role not in self._flags.units and unit in ("", "volts") and self._is_too_high(column):
            return self._as_millivolts(name, column)
        if unit in UNITS[role]:
            return column * UNITS[role][unit]
        if role in ("time", "step_time") and not unit:
            self._time_scale = self._time_scale or self._scale_by_clock(place) or self._scale_by_counter(place)
            if self._time_scale:
                return column * self._time_scale
        peak = np.nanmax(np.abs(column), initial=0)
        is_volts = role == "voltage" and 0.1 < peak < MAX_CELL_V  # no cell stays below 0.1 V
        is_unix = flag == "time" and UNIX_RANGE_S[0] < column[0] < UNIX_RANGE_S[1] and "stamp" in heading(name).key
        if unit or not (table.maker.base_units or is_volts or is_unix):
            if role in COUNTERS:
                self._log.unitless.add(role)
            else:
                self._unknown_units.setdefault(flag, name)
        return column

    def _scale_by_clock(self, place: int) -> float | None:
        """The seconds in a time's unit, where a column of dates keeps pace with it."""
        table, clock = self._table, self._places.get("clock", place)
        if clock == place or not UNIX_RANGE_S[0] < held(table.data[clock])[0] < UNIX_RANGE_S[1]:
            return None
        rows = np.linspace(0, len(table.lines) - 1, 8).astype(int)
        ticks, seconds = (np.diff(held(table.data[column])[rows]) for column in (place, clock))
        keeps_pace = (s for s in _TIME_SCALES if (np.abs(ticks * s - seconds) < 0.2 * seconds).sum() > len(ticks) / 2)
        return next(keeps_pace, None)

    def _scale_by_counter(self, place: int) -> float | None:
        """Checks a maker's convention of seconds, which its export settings can change, by the counter's pace."""
        table, places = self._table, self._places
        counters = [role for role in COUNTERS if role in places]
        if not (table.maker.base_units and counters):
            return None
        amperes, current_a = self._unit_scale("current"), np.abs(table.data[places["current"]])
        flowed = np.cumsum(np.minimum(current_a, before(current_a)) * np.maximum(change(held(table.data[place])), 0))
        paces = []
        for role in counters:
            count = held(table.data[places[role]]) * (self._unit_scale(role) or 1.0)
            ticks = np.flatnonzero(change(count))  # a coarse counter stands still for many rows
            rise_ah, expected_ah = np.abs(np.diff(count[ticks])), np.diff(flowed[ticks]) * (amperes or 1.0) / 3600
            paces.append(rise_ah[expected_ah > 0] / expected_ah[expected_ah > 0])
        pace = np.concatenate(paces)
        scale = next((s for s in _TIME_SCALES if (np.abs(pace / s - 1) < 0.2).sum() > max(2, len(pace) / 2)), None)
        if scale == 1e-3 and not amperes:  # milliseconds and milliamperes look alike
            self._unknown_units["time"] = table.layout.names[place]
            self._unknown_units["current"] = table.layout.names[places["current"]]
        return scale

    def _unit_scale(self, role: Role) -> float | None:
        """None unless a flag or the header states the unit."""
        flagged = self._flags.units.get(_flag_of(role))
        return UNITS[role].get(flagged or heading(self._table.layout.names[self._places[role]]).unit)

    def _is_too_high(self, voltage: Array) -> bool:
        """Maccor keeps the name `Volts` when it exports in millivolts and milliamperes."""
        is_small = (self._unit_scale("current") or 1.0) < 1
        return bool(np.median(np.abs(held(voltage))) > (MAX_CELL_V if is_small else MAX_PACK_V))

    def _as_millivolts(self, name: str, voltage: Array) -> Array:
        if self._table.maker.base_units and np.median(held(voltage)) > MAX_PACK_V:
            self._log.warn(f"The column {quoted(name)} is too high for volts, and was read as millivolts.")
        else:
            self._unknown_units.setdefault("voltage", name)
        return voltage / 1000

    def _times(self) -> None:
        table, data, places = self._table, self._log.data, self._places
        clock = places.get("clock")
        if "time" in places:
            data["time"] = self._scaled("time", places["time"])
            if places["time"] in table.hourless:
                data["time"] = self._past_the_hour(data["time"])
            elif table.forms[places["time"]] == "duration":
                data["time"] = self._past_midnight(data["time"], clock)
            clock = places["time"] if places["time"] in table.zoned else clock
        elif "step_time" not in places:
            data["time"] = self._scaled("time", table.columns.single["clock"])
        if "step_time" in places and not (places["step_time"] in table.hourless and {"time", "step"} <= set(places)):
            known = self._unknown_units.copy()
            data["step_time"] = self._scaled("step_time", places["step_time"])
            if "time" in data and self._unknown_units != known:
                del data["step_time"], self._log.names["step_time"]
                self._unknown_units = known
        if clock is not None and (clock in table.zoned or table.forms[clock] == "number"):
            unix_s = table.data[clock] * (UNITS["clock"].get(heading(table.layout.names[clock]).unit, 1.0))
            if UNIX_RANGE_S[0] < held(unix_s)[0] < UNIX_RANGE_S[1]:
                data["clock"] = unix_s

    def _past_the_hour(self, time_s: Array) -> Array:
        """A spreadsheet saves 1:02:03.4 as 02:03.4."""
        wait_s = change(time_s)
        wraps = (wait_s < -1800) & (wait_s + 3600 <= 2 * wait_s.max())
        if time_s.max() > 3600 or not wraps.any():
            return time_s
        message = "The times have lost their hours, so one was added at each wrap. A gap of whole hours cannot be seen."
        self._log.warn(message, self._table.lines[wraps][0])
        return np.asarray(time_s + 3600 * np.cumsum(wraps))

    def _past_midnight(self, time_s: Array, clock: int | None) -> Array:
        """A time of day goes on with its date, or else a day is added each time it wraps."""
        if time_s.max() >= 86400:
            return time_s
        wraps = change(time_s) < -80000
        if clock is not None and self._table.forms[clock] == "moment":
            date_s = held(self._table.data[clock])
            if not (date_s % 86400).any() and (change(time_s)[change(date_s) > 0] < 0).any():
                return time_s + date_s
        return time_s + 86400 * np.cumsum(wraps)

    def _voltages(self) -> None:
        """The cells' own columns stand for the string's only if they add up to it."""
        table, whole = self._table, self._places.get("voltage")
        cells = [place for place in table.columns.cell_voltages if np.nan_to_num(table.data[place]).any()]
        if whole is not None and len(cells) > 1:
            scales = [UNITS["voltage"].get(heading(table.layout.names[place]).unit, 1.0) for place in (whole, *cells)]
            string_v, *cell_v = (
                s * np.median(held(table.data[p])) for s, p in zip(scales, (whole, *cells), strict=True)
            )
            are_electrodes = len(cells) == 2 and min(cell_v) < 0.4 * max(cell_v)
            if are_electrodes or abs(sum(cell_v) - string_v) > 0.1 * abs(string_v):
                cells = []
                self._log.warn(
                    "The numbered voltages do not add up as cells of the whole, so only the whole was imported."
                )
        places = cells if len(cells) > 1 or whole is None else [whole]
        if len(places) > MAX_CELLS:
            cause = f"the log has {len(places)} cells, but a session holds at most {MAX_CELLS}"
            raise InputError(f"{cause}. Choose some by repeating --voltage COLUMN.", self._log.where)
        if all(np.isnan(table.data[place]).all() for place in places):
            raise InputError(
                "no voltage is a plain number. Put units in the header, or name --voltage.", self._log.where
            )
        voltage_v = self._log.data["voltage"] = np.column_stack([self._scaled("voltage", place) for place in places])
        lost = np.isnan(voltage_v).any(axis=1)
        if lost.any():
            self._log.warn(f"A voltage is missing in {counted(int(lost.sum()), 'row')}.", table.lines[lost][0])

    def _temperatures(self) -> None:
        log = self._log
        cells = log.data["voltage"].shape[1]
        own = [self._places["temperature"]] if "temperature" in self._places else []
        places = own if cells == 1 else self._table.columns.cell_temperatures or own
        if places and len(places) != cells:
            sensors = counted(len(places), "temperature")
            log.warn(f"Left out {sensors}, for {cells} cells. Repeat --temperature COLUMN, once for each cell.")
            places = []
        ambient = [self._places["ambient"]] if "ambient" in self._places else []
        chosen: dict[Role, list[int]] = {"temperature": places, "ambient": ambient}
        for role, columns in chosen.items():
            celsius = [self._celsius(place) for place in columns]
            if any(np.nan_to_num(column).any() for column in celsius):  # an input without a sensor reads 0
                log.data[role] = np.column_stack(celsius) if role == "temperature" else celsius[0]
                log.names[role] = [self._table.layout.names[place] for place in columns]

    def _celsius(self, place: int) -> Array:
        column, unit = self._table.data[place], heading(self._table.layout.names[place]).unit
        if unit in ("k", "kelvin"):
            column = column - 273.15
        elif unit in ("f", "degf"):
            column = (column - 32) / 1.8
        return np.where((column > -100) & (column < 1500), column, np.nan)  # an open sensor reads far outside

    def _outline(self) -> None:
        """Rows of a nested table belong to the cycle and step that were opened above them."""
        if self._table.outline:
            lines, cycles, directions = np.array(self._table.outline).T
            above = np.maximum(np.searchsorted(lines, self._log.lines) - 1, 0)
            self._log.data |= {"step": lines[above], "cycle": held(cycles)[above], "state": directions[above]}

    def _refuse_mixed_cells(self) -> None:
        if "cell" in self._places and "time" in self._log.data:
            switches = change(held(self._table.data[self._places["cell"]])) != 0
            if (switches & (change(self._log.data["time"]) <= 0)).any():
                name = quoted(self._table.layout.names[self._places["cell"]])
                cause = f"the column {name} shows that this table mixes the rows of several cells"
                raise InputError(f"{cause}. Save each cell's rows as a file of its own.", self._log.where)
