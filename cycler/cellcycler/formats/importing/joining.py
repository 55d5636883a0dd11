"""Joins the parts of one test, each from its own file, in time order."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from cellcycler.formats.importing.clocks import DAY_S
from cellcycler.formats.importing.headers import COUNTERS, Role
from cellcycler.formats.importing.log import LINES_PER_PART, Log, counted, held
from cellcycler.formats.importing.units import is_unix
from cellcycler.session.blocks import Array
from cellcycler.spec.errors import InputError

_MAY_BE_MISSING: tuple[Role, ...] = ("temperature", "ambient", "clock")
_CLOCK_TOLERANCE_S = 2.0


def join_parts(parts: Sequence[Log]) -> Log:
    """Each part's time already runs from zero."""
    if len(parts) == 1:
        return parts[0]
    _refuse_unlike(parts)
    notes = []
    by_own_time = sorted(parts, key=lambda part: part.first_time_s)
    if order := _order_of_dates(parts):
        parts = sorted(parts, key=lambda part: part.beginnings[order])
        for part in parts:
            if is_unix(part.first_time_s):
                part.first_time_s = part.beginnings[order]
    elif by_own_time[0].first_time_s < by_own_time[1].first_time_s and all(
        map(_continues, by_own_time, by_own_time[1:])
    ):
        parts = _across_midnight(by_own_time, parts)
        if parts[0] is not by_own_time[0]:
            notes.append(
                f"The files have times of day but no dates. The test was taken to begin with {_name(parts[0])}."
            )
    else:
        cause = "The files have no dates, and their times do not run on"
        notes.append(f"{cause}, so they were joined end to end in this order: {', '.join(map(_name, parts))}.")
    placed = [parts[0]]
    for part in parts[1:]:
        if _place(part, placed[-1], order):
            placed.append(part)
        else:
            notes.append(f"Left out {_name(part)}, whose rows are all in {_name(placed[-1])}.")
    whole = _concatenated(placed)
    whole.warnings += [(None, note) for note in notes]
    return whole


def _order_of_dates(parts: Sequence[Log]) -> str | None:
    """Of day, month and year: the one that brings the parts closest together. None unless all have dates."""
    possible = [order for order in parts[0].beginnings if all(order in part.beginnings for part in parts)]
    return min(possible, key=lambda order: np.ptp([part.beginnings[order] for part in parts]), default=None)


def _across_midnight(by_time: list[Log], by_name: Sequence[Log]) -> list[Log]:
    """A test without dates began after its longest break, if the names agree or it runs straight through midnight."""
    starts_s = np.array([part.first_time_s for part in by_time])
    breaks_s = np.append(starts_s[1:], starts_s[0] + DAY_S) - starts_s - [part.data["time"][-1] for part in by_time]
    first = int(breaks_s.argmax()) + 1
    if first == len(by_time) or breaks_s[-1] < 0 or not all(part.may_be_time_of_day for part in by_time):
        return by_time
    turned = by_time[first:] + by_time[:first]
    runs_through = breaks_s[-1] <= 3 * np.diff(by_time[-1].data["time"][-10:]).max()
    if not runs_through and any(ours is not named for ours, named in zip(turned, by_name, strict=True)):
        return by_time
    for part in by_time[:first]:
        part.first_time_s += DAY_S
    return turned


def _name(part: Log) -> str:
    return Path(part.where.source).name


def _refuse_unlike(parts: Sequence[Log]) -> None:
    def described(part: Log) -> str:
        return f"{part.maker.name} of {counted(part.data['voltage'].shape[1], 'cell')}"

    for part in parts[1:]:
        if described(part) != described(parts[0]):
            cause = f"this is a log in the format {described(part)}, but {_name(parts[0])} is in {described(parts[0])}"
            raise InputError(f"{cause}. Join only the parts of one test.", part.where)


def _continues(earlier: Log, later: Log) -> bool:
    """Whether the later part's own time runs on from the earlier's, perhaps after repeating some of its rows."""
    after_s = later.first_time_s - earlier.first_time_s
    length_s = earlier.data["time"][-1] - earlier.data["time"][0]
    return bool(after_s >= length_s - 1e-6 or _repeats(earlier, later, earlier.data["time"][0] + after_s))


def _repeats(earlier: Log, later: Log, start_s: float) -> bool:
    """Whether the later part, if it begins at this time, has the earlier's voltages wherever they overlap."""
    time_s, voltage_v = later.data["time"] - later.data["time"][0] + start_s, later.whole_voltage()
    shared = time_s < earlier.data["time"][-1]
    earlier_v = np.interp(time_s[shared], earlier.data["time"], earlier.whole_voltage())
    return bool(shared.any() and np.median(np.abs(earlier_v - voltage_v[shared])) < 1e-6)


def _place(part: Log, last: Log, order: str | None) -> bool:
    """Moves a part to its time in the whole, less any rows that it repeats. False if that leaves none."""
    start_s, end_s = last.data["time"][[0, -1]]
    dated_s = None if order is None else start_s + part.beginnings[order] - last.beginnings[order]
    if _continues(last, part):
        start_s += part.first_time_s - last.first_time_s
    elif dated_s is not None and dated_s < end_s - _CLOCK_TOLERANCE_S:
        if not _repeats(last, part, dated_s):
            cause = f"this log ran at the same time as {_name(last)}, so they are not parts of one test"
            raise InputError(f"{cause}. Leave out --join, or one of the files.", part.where)
        start_s = dated_s
    else:
        start_s = end_s if dated_s is None else max(dated_s, end_s)
        usual_s = np.diff(last.data["time"][-10:]).max(initial=0)
        part.restarts[0] = dated_s is None or start_s - end_s > 1.5 * usual_s
    part.data["time"] = (part.data["time"] + start_s).round(7)
    if start_s < end_s - 1e-6:
        skipped = int(np.searchsorted(part.data["time"], end_s))
        if part.data["time"][-1] <= end_s:
            return False
        part.warn(f"Left out {counted(skipped, 'row')} that {_name(last)} also has.", part.lines[0])
        cut_s = part.data["time"][skipped] - start_s
        part.first_time_s += cut_s
        part.beginnings = {order: began_s + cut_s for order, began_s in part.beginnings.items()}
        part.keep(np.arange(skipped, len(part.lines)))
    part.data["time"] = np.maximum(part.data["time"], end_s)
    return True


def _concatenated(parts: list[Log]) -> Log:
    whole = replace(parts[0], data={}, names={}, warnings=[], parts=[_name(part) for part in parts])
    whole.lines = np.concatenate([part.lines + number * LINES_PER_PART for number, part in enumerate(parts)])
    whole.after_header = np.concatenate([part.after_header for part in parts])
    whole.restarts = np.concatenate([part.restarts for part in parts])
    for number, part in enumerate(parts):
        whole.names = part.names | whole.names
        whole.unitless |= part.unitless
        for line, text in part.warnings:
            if line is not None or (None, text) not in whole.warnings:
                whole.warnings.append((None if line is None else line + number * LINES_PER_PART, text))
    for role in dict.fromkeys(role for part in parts for role in part.data):
        if role in _MAY_BE_MISSING or all(role in part.data for part in parts):
            whole.data[role] = np.concatenate([_column(part, role) for part in parts])
        elif whole.names.pop(role, None) and role in COUNTERS:
            whole.warn("Only some of the files have a counter, so it was not used.")
    if "cycle" in whole.data and not _cycles_run_on(parts):
        del whole.data["cycle"]
    return whole


def _column(part: Log, role: Role) -> Array:
    shape = part.data["voltage"].shape if role == "temperature" else part.lines.shape
    return part.data[role] if role in part.data else np.full(shape, np.nan)


def _cycles_run_on(parts: list[Log]) -> bool:
    """Where each part numbers its cycles afresh, they are counted from the current instead."""
    first = held(parts[0].data["cycle"])[0]
    return not any(part.restarts[0] and held(part.data["cycle"])[0] <= first for part in parts[1:])
