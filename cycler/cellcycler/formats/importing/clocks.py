"""Turns a table's columns of time into seconds: elapsed times, times of day and dates."""

import numpy as np
import pyarrow as pa

from cellcycler.formats.importing.headers import CLOCK_UNITS, UNITS, heading
from cellcycler.formats.importing.log import Log, Mask, change, held
from cellcycler.formats.importing.table import Table
from cellcycler.formats.importing.times import ORDERS, moments
from cellcycler.formats.importing.units import UNIX_RANGE_S, Units, is_unix
from cellcycler.session.blocks import Array
from cellcycler.spec.errors import InputError, quoted

HOUR_S, DAY_S = 3600.0, 86400.0


def read_times(table: Table, units: Units, log: Log) -> None:
    """Fills in `time`, `step_time` and `clock`, as far as the table has them, and when the log began."""
    places = units.places
    clock = places.get("clock")
    if "time" in places:
        log.data["time"] = _running_time(places["time"], table, units, log)
        if places["time"] in table.zoned:
            clock = places["time"]
    elif "step_time" not in places:
        log.data["time"] = _running_time(table.columns.single["clock"], table, units, log)
    if "step_time" in places:
        _read_step_time(table, units, log)
    if clock is not None and (clock in table.zoned or table.forms[clock] == "number"):
        scale = UNITS["clock"].get(heading(table.layout.names[clock]).unit, 1.0) if clock not in table.zoned else 1.0
        unix_s = table.data[clock] * scale
        unix_s[(unix_s < UNIX_RANGE_S[0]) | (unix_s > UNIX_RANGE_S[1])] = np.nan
        if np.isfinite(unix_s).mean() > 0.5:
            log.data["clock"] = unix_s
    log.beginnings = _beginnings(table, log)


def _beginnings(table: Table, log: Log) -> dict[str, float]:
    dated = (held(log.data[role][:100])[0] for role in ("clock", "time") if role in log.data)
    known_s = next((float(first) for first in dated if is_unix(first)), None)
    has_times = any(":" in text for text in table.first_dates)
    if "clock" in log.data or not table.first_dates or (known_s is None and not has_times):
        return {} if known_s is None else dict.fromkeys(ORDERS, known_s)
    readings = {order: moments(pa.array(table.first_dates), [order])[0] for order in ORDERS}
    firsts = {order: float(reading[0]) for order, reading in readings.items() if np.isfinite(reading).all()}
    if known_s is not None:  # the time of day may have a column of its own
        firsts = {order: first - first % DAY_S + known_s % DAY_S for order, first in firsts.items()}
    return {order: first for order, first in firsts.items() if is_unix(first)}


def _read_step_time(table: Table, units: Units, log: Log) -> None:
    place = units.places["step_time"]
    if "time" not in log.data:
        log.data["step_time"] = units.scaled("step_time")
        if place in table.two_figured:
            log.data["step_time"] = log.data["step_time"] * _last_figure_s(place, table, units, log)
    elif place not in table.two_figured or "step" not in units.places:
        unknown = units.unknown.copy()
        log.data["step_time"] = units.scaled("step_time")
        if units.unknown != unknown:  # beside the test's own time, it is not worth asking about
            del log.data["step_time"], log.names["step_time"]
            units.unknown = unknown


def _running_time(place: int, table: Table, units: Units, log: Log) -> Array:
    time_s = units.scaled("time", place)
    if table.forms[place] == "number" or np.isnan(time_s).all():
        return time_s
    if place in table.two_figured:
        last_figure_s = _last_figure_s(place, table, units, log)
        if last_figure_s == 1:
            return _past_the_hour(time_s, log)
        time_s = time_s * last_figure_s
    if np.nanmax(time_s) > DAY_S:
        return _with_afternoons(time_s, log) if table.forms[place] == "moment" else time_s
    date_s = _dates(place, table, units)
    if date_s is not None and _is_time_of_day(held(time_s), date_s):
        return _with_afternoons(time_s + date_s, log)
    log.may_be_time_of_day = True
    return _past_midnight(time_s, log)


def _last_figure_s(place: int, table: Table, units: Units, log: Log) -> float:
    """60 if 09:05 is hours and minutes, and 1 if it is minutes and seconds."""
    stated = (CLOCK_UNITS | {"h": 60.0, "s": 1.0}).get(units.stated("time", place))
    figures = held(table.data[place])
    if stated:
        return stated
    if (figures % 1).any():
        return 1.0
    if proven := units.proven_time_scale(place, (1.0, 60.0)):
        return proven
    if _wraps(figures, HOUR_S).any() and figures.max() > 24 * 60:
        return 1.0
    starts_late = figures[0] > 2 * np.median(np.abs(change(figures)))
    is_within_a_day = figures.max() <= 24 * 60
    if is_within_a_day and starts_late and (_wraps(figures, 24 * 60).any() or _dates(place, table, units) is not None):
        return 60.0
    name = quoted(table.layout.names[place])
    if is_within_a_day and starts_late:
        log.warn(f"The times in {name} were read as hours and minutes. If they are not, add --time-unit min:s.")
        return 60.0
    if is_within_a_day and _voltage_swings(table, units):
        cause = f"the times in {name} could be hours and minutes, or minutes and seconds"
        where = table.sheet.where(int(table.lines[0]))
        raise InputError(f"{cause}. Say which with --time-unit h:min or --time-unit min:s.", where)
    log.warn(f"The times in {name} were read as minutes and seconds. If they are not, add --time-unit h:min.")
    return 1.0


def _voltage_swings(table: Table, units: Units) -> bool:
    """Whether it moves further than is usual within a few minutes."""
    place = units.places["voltage"] if "voltage" in units.places else table.columns.cell_voltages[0]
    voltage = np.abs(held(table.data[place]))
    return bool(np.ptp(voltage) > 0.1 * voltage.max())


def _dates(place: int, table: Table, units: Units) -> Array | None:
    """A column of dates without times, in seconds."""
    clock = units.places.get("clock", place)
    if clock == place or table.forms[clock] != "moment":
        return None
    date_s = held(table.data[clock])
    return None if (date_s % DAY_S).any() else date_s


def _is_time_of_day(time_s: Array, date_s: Array) -> bool:
    """An elapsed time starts near zero, and takes no notice of a new day."""
    return bool((change(time_s)[change(date_s) > 0] < 0).any() or time_s[0] > max(600, 2 * np.median(change(time_s))))


def _wraps(time_s: Array, period_s: float) -> Mask:
    """Where a clock that starts again after this period has done so, after no more than an ordinary wait."""
    wait_s = change(held(time_s))
    return np.asarray((wait_s < -period_s / 2) & (wait_s + period_s <= 2 * wait_s.max()))


def _past_the_hour(time_s: Array, log: Log) -> Array:
    """A spreadsheet saves 1:02:03.4 as 02:03.4."""
    wraps = _wraps(time_s, HOUR_S)
    if np.nanmax(time_s) > HOUR_S or not wraps.any():
        return time_s
    message = "The times have lost their hours, so one was added at each wrap. A gap of whole hours cannot be seen."
    log.warn(message, log.lines[wraps][0])
    return np.asarray(time_s + HOUR_S * np.cumsum(wraps))


def _with_afternoons(time_s: Array, log: Log) -> Array:
    """For dates whose clock goes from 12:59 to 1:00. A day's afternoon begins where it passes twelve."""
    days, of_day_s = np.divmod(held(time_s), DAY_S)
    is_new_day = change(days) != 0
    wraps = _wraps(of_day_s, DAY_S / 2) & ~is_new_day
    if of_day_s.min() < HOUR_S or of_day_s.max() >= 13 * HOUR_S or not wraps.any():
        return time_s
    of_half_s = of_day_s % (DAY_S / 2)
    noons = np.cumsum((change(of_half_s) < -DAY_S / 4) & ~is_new_day)
    is_afternoon = noons > np.maximum.accumulate(np.where(is_new_day, noons, 0))
    first_day = days == days[0]
    if not first_day.all() and not is_afternoon[first_day].any():
        is_afternoon |= first_day
    log.warn("The times have no AM or PM, so the dates and their order told which is which.", log.lines[wraps][0])
    return np.asarray(time_s - of_day_s + of_half_s + DAY_S / 2 * is_afternoon)


def _past_midnight(time_s: Array, log: Log) -> Array:
    """Adds a day each time that the time of day wraps, or half of one for a clock that goes from 12:59 to 1:00."""
    known_s = held(time_s)
    noons = _wraps(known_s, DAY_S / 2)
    if noons.any() and known_s.min() >= HOUR_S and known_s.max() < 13 * HOUR_S:
        log.warn("The times have no AM or PM, so 12 hours were added where they go back to 1:00.", log.lines[noons][0])
        return np.asarray(time_s + DAY_S / 2 * np.cumsum(noons))
    wait_s = change(known_s)
    midnights = (wait_s < -80_000) | _wraps(known_s, DAY_S)
    # A stray 00:00:00 late in the evening is no midnight: the next row would be a whole day on.
    midnights &= np.append(wait_s[1:], 0) < DAY_S / 2
    return np.asarray(time_s + DAY_S * np.cumsum(midnights))
