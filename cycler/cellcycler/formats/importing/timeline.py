"""Puts a log's rows on one clock that never goes back, and finds the stretches that went unobserved."""

import numpy as np

from cellcycler.formats.importing.headers import Role
from cellcycler.formats.importing.log import Log, Mask, before, change, counted, held
from cellcycler.session.blocks import Array
from cellcycler.spec.errors import InputError, Where

MAX_FALLS = 10_000
MAX_DURATION_S = 100 * 365 * 86400
MIN_DATE_S = 1e8
STRAY_ROWS = 5
GAP_FACTOR = 10
MIN_GAP_S = 10.0
_NEIGHBOURS = np.array([-6, -5, -4, -3, -2, -1, 1, 2, 3, 4, 5, 6])


def straighten(log: Log) -> None:
    """Makes time run from zero, and marks where the log's clock started again."""
    _mend_stray_zeros(log)
    _join_step_times(log)
    time_s = log.data["time"]
    if (change(time_s) < 0).sum() > max(2, 10 * (change(time_s) > 0).sum()):
        log.keep(np.arange(len(time_s))[::-1])
        log.warn("The log lists its newest row first, and was turned round.")
        log.beginnings = {order: top_s - time_s[0] + time_s[-1] for order, top_s in log.beginnings.items()}
    _drop_aborted_tests(log)
    _drop_strays(log)
    time_s, restarts = log.data["time"], log.restarts
    if len(time_s) < 2:
        raise InputError("fewer than two rows are in time order. Sort the rows, or name the test's --time.", log.where)
    log.first_time_s = float(time_s[0])
    log.data["time"] = time_s - time_s[0] - np.cumsum(np.where(restarts, change(time_s), 0.0))
    log.data["time"] = np.maximum.accumulate(log.data["time"].round(7))
    if log.data["time"][-1] > MAX_DURATION_S:
        raise InputError("the log lasts over 100 years. Check --time and --time-unit.", log.where)
    if restarts.any():
        times = counted(int(restarts.sum()), "time")
        message = f"The clock starts again {times}. The parts were joined, and nothing was counted between them."
        log.warn(message, log.lines[restarts][0])


def _mend_stray_zeros(log: Log) -> None:
    """A time of zero, after which the clock goes on from where it was, is no new start."""
    role: Role = "time" if "time" in log.data else "step_time"
    time_s = log.data[role]
    known = np.flatnonzero(time_s != 0)
    if len(known) < 3 or (time_s[1:].all() and time_s[1] < MIN_DATE_S):
        return
    first, last = known[:-1], known[1:]
    span_s, wait_s = time_s[last] - time_s[first], np.abs(np.diff(time_s[known]))
    has_zeros = last - first > 1
    usual_s = np.maximum(np.append(wait_s[0], wait_s[:-1]), np.append(wait_s[1:], 0))
    goes_on = (span_s >= 0) & (span_s < time_s[last] / 2 + usual_s)
    if role == "step_time" or (has_zeros & (span_s < 0)).sum() > (has_zeros & goes_on).sum():
        # Each step does start at zero, so the next row must be far too late to be a step's second.
        goes_on &= (span_s <= 3 * usual_s) & (time_s[last] > 4 * usual_s)
    strays = np.zeros(len(time_s), dtype=bool)
    for start, stop in zip(first[has_zeros & goes_on], last[has_zeros & goes_on], strict=True):
        strays[start + 1 : stop] = time_s[start] > 0
    if time_s[known[0]] > max(MIN_DATE_S, 1000 * np.ptp(time_s[known])):  # zeros before a date
        strays[: known[0]] = True
    if not strays.any():
        return
    message = f"{counted(int(strays.sum()), 'row')} with a stray time of zero"
    current_a = log.data["current"]
    is_new = log.step_starts() | (np.abs(change(current_a)) > 0.1 * np.abs(current_a).max())
    opens_step = strays & is_new if role == "time" else np.zeros(len(strays), dtype=bool)
    if opens_step.any():
        log.data[role] = np.where(opens_step, held(np.where(strays, np.nan, time_s)), time_s)
        message = f"Found {message}. One that opens a step got the time of the row before, and any other was left out."
    else:
        message = f"Left out {message}."
    log.warn(message, log.lines[strays][0])
    log.keep(~strays | opens_step)


def _join_step_times(log: Log) -> None:
    """Some logs have only a clock that starts again with each step."""
    starts = log.step_starts()
    if "time" in log.data:
        falls = change(log.data["time"]) < 0
        if falls.sum() < max(2, 0.8 * starts.sum()) or (falls & ~starts).any() or log.data["time"].min() > MIN_DATE_S:
            return
        log.data["step_time"] = log.data["time"]
        log.warn("The time starts again with each step, so the steps were joined end to end.")
    step_s = log.data["step_time"]
    is_per_step = (change(step_s) < 0).any()  # if it never falls, it is the test's time under another name
    log.data["time"] = np.cumsum(np.where(starts & is_per_step, step_s, change(step_s)))


def _drop_aborted_tests(log: Log) -> None:
    again = np.flatnonzero(log.after_header & (change(log.data["time"]) < 0))
    if log.maker.restart_aborts and len(again):
        first, last = int(log.lines[0]), int(log.lines[again[-1] - 1])
        message = f"The test was restarted. The abandoned attempt, lines {first} to {last}, was left out"
        log.warn(f"{message}: to import it, save those lines as a file of their own.", log.lines[again[-1]])
        log.keep(np.arange(again[-1], len(log.lines)))


def _drop_strays(log: Log) -> None:
    """Where time goes back, either a few rows are out of place, or rows are repeated, or the clock started again."""
    time_s, voltage_v = log.data["time"], log.data["voltage"][:, 0]
    falls = np.flatnonzero(change(time_s) < 0)
    if len(falls) > min(MAX_FALLS, max(10, len(time_s) / 5)):
        where = Where(log.where.source, int(log.lines[falls[0]]))
        raise InputError(f"time goes back {len(falls):,} times. Sort the rows, or name the test's --time.", where)
    keep = np.ones(len(time_s), dtype=bool)
    start = settled = 0
    for row in falls.tolist():
        if row <= settled:
            continue
        latest, ahead = time_s[row - 1], time_s[row : row + STRAY_ROWS + 1] >= time_s[row - 1]
        twin = min(start + int(np.searchsorted(time_s[start:row], time_s[row])), row - 1)
        is_repeat = time_s[twin] == time_s[row] and voltage_v[twin] == voltage_v[row]
        goes_on = len(ahead) > 1 and not ahead[1]
        if goes_on and row >= start + 2 and keep[row - 2] and time_s[row] > time_s[row - 2]:
            keep[row - 1] = False
        elif goes_on and (twin == start or not (ahead.any() or is_repeat)):
            log.restarts[row], start = True, row
        else:
            caught_up = ahead if ahead.any() else time_s[row:] >= latest
            settled = row + int(caught_up.argmax()) if caught_up.any() else len(time_s)
            keep[row:settled] = False
    if not keep.all():
        log.warn(f"Left out {counted(int((~keep).sum()), 'row')} out of time order.", log.lines[~keep][0])
        log.keep(keep)


def find_gaps(log: Log) -> Mask:
    """The rows that come far later than the sampling around them leads one to expect, or after a restart."""
    wait_s = change(log.data["time"])
    rows = np.flatnonzero(wait_s >= MIN_GAP_S)
    rows = rows[~_is_a_sampling_period(wait_s, rows)]
    padded = np.pad(wait_s, len(_NEIGHBOURS))
    around = np.sort(padded[rows[:, None] + _NEIGHBOURS + len(_NEIGHBOURS)], axis=1)
    usual_s = np.where(around[:, -2] > 0, around[:, -2], around[:, -1])  # the longest may be another gap
    gaps = np.zeros(len(wait_s), dtype=bool)
    gaps[rows] = (wait_s[rows] > GAP_FACTOR * usual_s) & (usual_s > 0)
    # A step may be logged only at its ends.
    starts = log.step_starts()
    ends = np.append(starts[1:], True)
    gaps &= ~(np.roll(starts, 1) & ~starts & ends)
    if "step_time" in log.data:
        gaps &= ~(starts & ends & (log.data["step_time"] > 0.9 * wait_s))
    return gaps | log.restarts


def _is_a_sampling_period(wait_s: Array, rows: np.ndarray) -> Mask:
    """Whether the log anywhere keeps to this wait twice running."""
    periods = np.unique(wait_s[(wait_s > 0) & (np.abs(wait_s - before(wait_s)) < 0.01 * wait_s)])
    below, above = (np.searchsorted(periods, wait_s[rows] * share) for share in (0.99, 1.01))
    return np.asarray(above > below)
