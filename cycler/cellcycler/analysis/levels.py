"""The string's current cut into levels: rests, and stretches of one current. Pulses and rests are found among them."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from cellcycler.session.blocks import Array
from cellcycler.session.reader import Session

Rows = NDArray[np.intp]

REST_SHARE = 0.002
"""Of a log's highest current. A run records zero while its outputs are off."""
NOISE_SHARE = 0.03
JUMP = 0.2
RAMP_S = 0.5
"""A current that is still arriving at its first reading, and has arrived this soon after, is one level."""
STEADY = 0.1


class Levels:
    """The first arrays have an entry for each scan, whose number is its row plus one; the rest, for each level."""

    def __init__(self, session: Session, scans: int) -> None:
        self.is_log = session.info.origin == "import"
        columns = session.currents(scans)
        self.time_s, self._before_ah, self._after_ah = (columns[key] for key in ("time_s", "before_ah", "after_ah"))
        self.current_a = _bridged(columns["current_a"])
        self._strings, self._gap = columns["in_string"], columns["gap"].astype(bool)
        self._rest_a = _rest_a(self.current_a) if self.is_log else 0.0

        flow = (np.sign(self.current_a) * (np.abs(self.current_a) > self._rest_a)).astype(np.int8)
        self.first: Rows = self._cut(flow)
        self.last: Rows = np.append(self.first[1:], scans)[: len(self.first)] - 1
        self.sign = flow[self.first]
        self.step, self.cycle = columns["step"][self.first], columns["cycle"][self.first]
        self.string = self._strings[self.first]
        self.after_gap = self._gap[self.first]

    def __len__(self) -> int:
        return len(self.first)

    @cached_property
    def start_s(self) -> Array:
        """When each began, between two readings. A run's counts show when its current was switched."""
        first, before = self.first, np.maximum(self.first - 1, 0)
        interval_s = self.time_s[first] - self.time_s[before]
        if self.is_log:  # a cycler logs the end of each step, and the next step one of its own intervals later
            next_s = self.time_s[np.minimum(first + 1, self.last)] - self.time_s[first]
            lead_s = np.where(first < self.last, next_s, interval_s)
        else:
            on_s = _seconds(self._after_ah[first], self.current_a[first])
            off_s = interval_s - _seconds(self._before_ah[first], self.current_a[before])
            lead_s = np.where(self.sign != 0, on_s, off_s)
        return np.asarray(self.time_s[first] - np.where(self.after_gap, 0.0, np.clip(lead_s, 0.0, interval_s)))

    @cached_property
    def duration_s(self) -> Array:
        is_seen_to_end = np.append(~self.after_gap[1:], False)
        return np.where(is_seen_to_end, np.roll(self.start_s, -1), self.time_s[self.last]) - self.start_s

    @cached_property
    def level_a(self) -> Array:
        """The current at the middle reading."""
        return np.asarray(self.current_a[(self.first + self.last + 1) // 2])

    @cached_property
    def is_steady(self) -> NDArray[np.bool_]:
        """Apart from its first reading, at which the current may still be arriving."""
        settled_a = self.current_a.copy()
        settled_a[self.first] = self.level_a
        spread_a = np.maximum.reduceat(settled_a, self.first) - np.minimum.reduceat(settled_a, self.first)
        return np.asarray(spread_a <= STEADY * np.abs(self.level_a))

    def carries(self, column: int, rows: Rows) -> NDArray[np.bool_]:
        return np.asarray(self._strings[rows] >> column & 1 == 1)

    def net_ah(self, column: int) -> Array:
        """One cell's charge less its discharge, at each scan."""
        moved_ah = self._before_ah + self._after_ah
        moved_ah[1:][self._strings[:-1] >> column & 1 == 0] = 0.0
        return np.asarray(moved_ah.cumsum())

    def _cut(self, flow: NDArray[np.int8]) -> Rows:
        if not len(flow):
            return np.empty(0, np.intp)
        size_a = np.abs(self.current_a)
        turns = np.append(True, flow[1:] != flow[:-1])
        least_a = np.maximum(JUMP * np.maximum(size_a[1:], size_a[:-1]), 5 * self._rest_a)
        jumps = np.append(False, (np.abs(np.diff(self.current_a)) > least_a) & (flow[1:] != 0))
        is_arriving = turns[:-1] & (np.diff(self.time_s) <= RAMP_S) & (size_a[1:] > size_a[:-1])
        jumps[1:] &= ~is_arriving
        return np.flatnonzero(turns | jumps | self._gap)


def _rest_a(current_a: Array) -> float:
    """The most that a log shows at rest: more than the usual share where its readings flicker about zero."""
    highest_a = float(np.abs(current_a).max(initial=0.0))
    is_small = np.abs(current_a) < NOISE_SHARE * highest_a
    pairs = is_small[1:] & is_small[:-1]
    flickers = pairs & (np.sign(current_a[1:]) != np.sign(current_a[:-1]))
    if flickers.sum() <= max(0.1 * pairs.sum(), 5):
        return REST_SHARE * highest_a
    noise_a = float(np.percentile(np.abs(current_a[1:][flickers]), 90))
    return float(np.clip(3 * noise_a, REST_SHARE * highest_a, NOISE_SHARE * highest_a))


def _bridged(current_a: Array) -> Array:
    """The last good reading stands in for a lost one."""
    if (lost := np.isnan(current_a)).any():
        return np.nan_to_num(current_a[np.maximum.accumulate(np.where(lost, 0, np.arange(len(lost))))])
    return current_a


def _seconds(moved_ah: Array, current_a: Array) -> Array:
    return np.asarray(np.divide(3600 * moved_ah, current_a, out=np.zeros(len(moved_ah)), where=current_a != 0))
