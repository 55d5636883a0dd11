"""Tells from the voltage which way a current without a sign flowed, stretch by stretch.

The voltage steps up when a charge begins, climbs while it lasts, and steps down when it ends. A discharge does the
opposite. Between two currents, the step belongs to the larger.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cellcycler.formats.importing.log import Indices, Log, Mask, change, first_rows, held
from cellcycler.formats.importing.steps import REST_SHARE
from cellcycler.session.blocks import Array

MAX_TURNS = 20_000
MAX_CONTRARY = 0.05
"""A larger `contrary_share` than this, of many changes, is more than chance."""
_SIDE = 3
"""How many rows on each side of a step in the voltage show that it lasts."""


@dataclass(frozen=True)
class Stretches:
    first: Indices
    """The first row of each."""
    direction: Array
    """+1, -1, or NaN where the voltage does not show it."""
    amount: Array
    """In ampere-seconds."""

    def lesser_share(self) -> float:
        """Of the direction in which less flowed."""
        return float(min(self.amount[self.direction == sign].sum() for sign in (1, -1)) / (self.amount.sum() or 1.0))

    def is_whole(self) -> bool:
        """Whether next to nothing flowed in stretches of unknown direction."""
        return bool(self.amount[np.isnan(self.direction)].sum() < 0.005 * self.amount.sum())

    def sole_direction(self) -> int:
        """+1 or -1 if everything is known to flow that way, and otherwise 0."""
        return (
            int(np.sign(np.nansum(self.direction * self.amount))) if self.is_whole() and not self.lesser_share() else 0
        )

    def by_row(self, rows: int, otherwise: float) -> Array:
        """With `otherwise` for the unknown. If that is NaN, they go the way of the stretch before."""
        direction = held(np.where(np.isnan(self.direction), otherwise, self.direction))
        return np.repeat(direction, np.diff([0, *self.first[1:], rows]))


def find_stretches(log: Log, gaps: Mask) -> Stretches:
    return _Finder(log, gaps).stretches()


class _Finder:
    def __init__(self, log: Log, gaps: Mask) -> None:
        self._log, self._gaps, self._time_s = log, gaps, log.data["time"]
        self._size_a = np.abs(log.data["current"])
        self._flows = self._size_a > REST_SHARE * self._size_a.max()
        self._rows = np.flatnonzero(self._flows)
        voltage_v = log.whole_voltage()
        self._voltage_v = voltage_v = held(np.where(voltage_v == 0, np.nan, voltage_v))  # a lost reading
        self._level_v = float(np.median(np.abs(voltage_v)))
        self._range_v = float(np.ptp(voltage_v[self._rows]))
        self._least_v = max(_noise_v(voltage_v[self._rows]), 1e-3 * max(self._level_v, self._range_v))
        """The smallest change that means anything."""
        jumps = _jumps(self._size_a, gaps)
        at_rest = jumps[~(self._flows[jumps] & self._flows[jumps - 1])]  # no reversal can hide in these
        jumps = at_rest if len(at_rest) else jumps
        ohms = np.abs(change(voltage_v)[jumps] / change(self._size_a)[jumps])
        self._ohms = float(np.median(ohms)) if len(jumps) else 0.0

    def stretches(self) -> Stretches:
        rows = self._rows
        starts = self._with_turns(first_rows(self._breaks()))
        first, last = rows[starts], rows[np.append(starts[1:], len(rows)) - 1]
        wait_s = np.where(self._gaps, 0.0, change(self._time_s))
        amount = np.add.reduceat(self._size_a * (wait_s + np.roll(wait_s, -1)) / 2, first)
        direction = self._directions(first, last)
        # A stretch that runs on from another, as a voltage hold does, and shows nothing else, goes the same way.
        runs_on = np.append(False, first[1:] - last[:-1] == 1) & ~self._gaps[first]
        is_much_lower = self._size_a[first] < 0.3 * self._size_a[first - 1]
        drift_v = self._voltage_v[last] - self._voltage_v[first]
        allowed_v = np.where(is_much_lower, 0.25 * self._range_v, 0.05 * self._range_v) + self._least_v
        for index in np.flatnonzero(np.isnan(direction) & runs_on):
            if direction[index - 1] * drift_v[index] > -allowed_v[index]:
                direction[index] = direction[index - 1]
        return Stretches(first, direction, amount)

    def _breaks(self) -> Mask:
        """For each row with a current, whether the direction may have changed since the last such row."""
        rows = self._rows
        voltage_v, size_a = self._voltage_v[rows], self._size_a[rows]
        step_v = change(voltage_v)
        is_step = np.abs(step_v) > self._least_v
        places = np.flatnonzero(is_step)
        around = sliding_window_view(np.pad(voltage_v, (_SIDE + 1, _SIDE), mode="edge"), 2 * _SIDE + 2)[places]
        moves_v = np.abs(np.delete(np.diff(around), _SIDE, axis=1))
        is_step[places] = np.abs(step_v[places]) > 3 * np.median(moves_v, axis=1)
        lasts = np.zeros(len(rows), dtype=bool)
        shift_v = np.median(around[:, -_SIDE - 1 : -1], axis=1) - np.median(around[:, 1 : _SIDE + 1], axis=1)
        lasts[places] = shift_v / step_v[places] > 0.5
        is_new_current = np.abs(change(size_a)) > 0.2 * size_a
        skipped = np.diff(rows, prepend=rows[0]) - 1
        has_rested = (skipped > 2) | ((skipped > 0) & (change(self._time_s[rows]) >= 60))
        marks = np.cumsum(self._log.step_starts() | self._gaps)[rows]
        is_marked = np.diff(marks, prepend=marks[0]) > 0
        around_a = sliding_window_view(np.pad(size_a, (_SIDE, _SIDE - 1), mode="edge"), 2 * _SIDE)
        is_raised = around_a[:, _SIDE:].min(axis=1) > 2 * around_a[:, :_SIDE].max(axis=1)
        return np.asarray(has_rested | is_marked | is_raised | (is_step & (lasts | is_new_current)))

    def _with_turns(self, starts: Indices) -> Indices:
        """Also divides where the voltage goes far one way and then far back, under a current that stays as high."""
        voltage_v, size_a = self._voltage_v[self._rows], self._size_a[self._rows]
        far_v = max(0.35 * self._range_v, 0.05 * self._level_v)
        is_wide = np.maximum.reduceat(voltage_v, starts) - np.minimum.reduceat(voltage_v, starts) > far_v
        pending = np.column_stack([starts, np.append(starts[1:], len(voltage_v))])[is_wide].tolist()
        turns: list[int] = []
        while pending and len(turns) < MAX_TURNS:
            start, stop = pending.pop()
            part_v = voltage_v[start:stop]
            rising_v = part_v if part_v[-1] >= part_v[0] else -part_v
            setback_v = np.maximum.accumulate(rising_v) - rising_v
            if setback_v.max() <= far_v:
                continue
            set_back = np.flatnonzero(setback_v > far_v)
            end = int(set_back[np.argmin(np.abs(set_back - len(part_v) / 2))])  # near the middle, to halve the work
            regained = np.flatnonzero(setback_v[end:] == 0)
            top = int(np.flatnonzero(setback_v[:end] <= self._least_v / 4)[-1])
            bottom = top + int(np.argmax(setback_v[top : end + regained[0] if len(regained) else None]))
            if np.median(size_a[start + top + 1 : start + bottom + 1]) < 0.8 * size_a[start + top] or bottom - top < 3:
                continue
            edges = sorted({start, stop, *(start + row + 1 for row in (top, bottom) if 1 < row < len(part_v) - 2)})
            if len(edges) > 2:
                turns += edges[1:-1]
                pending += map(list, pairwise(edges))
        return np.union1d(starts, np.array(turns, dtype=np.int64))

    def _directions(self, first: Indices, last: Indices) -> Array:
        voltage_v = self._voltage_v
        drift_v = voltage_v[last] - voltage_v[first]
        steps_v = [self._own_step(row, row + side, drift_v) for row, side in ((first, -1), (last, 1))]
        total_v = drift_v + steps_v[0] + steps_v[1]
        direction = np.sign(total_v)
        is_clear = np.abs(total_v) > np.maximum(self._least_v, (np.abs(drift_v) + np.abs(steps_v).sum(axis=0)) / 2)
        has_step = direction * (steps_v[0] + steps_v[1]) > self._least_v / 2
        # After a larger current the voltage relaxes, whichever way a small one flows. Relaxing soon slows.
        middle = np.searchsorted(self._time_s, (self._time_s[first] + self._time_s[last]) / 2, side="right")
        middle = (middle - 1).clip(first, last)
        late_v = direction * (voltage_v[last] - voltage_v[middle])
        keeps_going = late_v > max(0.08 * self._range_v, 0.005 * self._level_v)
        largest_before_a = np.append(0.0, np.maximum.reduceat(self._size_a, first)[:-1])
        is_unhindered = (self._size_a[middle] > 0.8 * largest_before_a) & (late_v > 2 * self._least_v)
        is_steady = np.abs(self._size_a[last] - self._size_a[middle]) < 0.2 * self._size_a[middle]
        is_sweep = np.abs(drift_v) > max(0.25 * self._range_v, 0.15 * self._level_v)
        # A step larger than the current before could have made by stopping, and then an even drift, is a reversal.
        step_v = direction * (voltage_v[first] - voltage_v[first - 1])
        is_overshot = (first > 0) & (step_v > self._ohms * self._size_a[first - 1] + self._least_v)
        is_even = (late_v > 0.4 * np.abs(drift_v)) & (late_v > self._least_v / 2)
        is_shown = has_step | is_sweep | (is_steady & (keeps_going | is_unhindered | (is_overshot & is_even)))
        return np.where(is_clear & is_shown, direction, np.nan)

    def _own_step(self, row: Indices, outside: Indices, drift_v: Array) -> Array:
        """How far the voltage at one end of each stretch stands above the row outside, if the stretch caused that."""
        outside = outside.clip(0, len(self._voltage_v) - 1)
        step_v, ratio = self._voltage_v[row] - self._voltage_v[outside], self._size_a[outside] / self._size_a[row]
        # At the same current a step means a reversal, but so would a bad contact. The drift must then agree.
        is_reversal = (ratio < 1.25) & (step_v * drift_v > 0) & (np.abs(step_v) > 0.7 * self._ohms * self._size_a[row])
        is_seen = ~self._gaps[np.maximum(row, outside)]
        return np.where(is_seen & ((ratio < 0.8) | is_reversal), step_v, 0.0)


def _noise_v(voltage_v: Array) -> float:
    """How far apart two readings of the same voltage may be."""
    if len(voltage_v) < 20:
        return 0.0
    moves_v = np.abs(np.diff(voltage_v))
    ticks_v = moves_v[moves_v > 0]
    if 20 < len(ticks_v) < len(moves_v) / 2:  # a coarse meter
        return 2.5 * float(np.percentile(ticks_v, 25))
    return 4 * float(np.median(np.abs(np.diff(voltage_v, 2))))


def _jumps(current_a: Array, gaps: Mask) -> Indices:
    rows = np.flatnonzero(np.abs(change(current_a)) > 0.1 * max(current_a.max(), -current_a.min()))
    return rows[~gaps[rows]]


def contrary_share(current_a: Array, voltage_v: Array, gaps: Mask) -> tuple[float, int]:
    """How much of the voltage's response to large changes of current goes against them, and how many there are."""
    rows = _jumps(current_a, gaps)
    votes = (current_a[rows] - current_a[rows - 1]) * (voltage_v[rows] - voltage_v[rows - 1])
    total = np.abs(votes).sum()
    return (float(-votes[votes < 0].sum() / total) if total else 0.0), int(np.count_nonzero(votes))
