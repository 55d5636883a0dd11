"""When to scan next."""

import math

from cellcycler.engine.counting.measurements import Measurements
from cellcycler.engine.messages import Scan
from cellcycler.engine.saved import Saved

MAX_INTERVAL_S = 10.0
"""While current flows, the limits are checked at least this often."""
SHORTEST_PERIOD_S = 0.05
COMMAND_S = 0.1
"""Allowed for changing a setting and reading it back."""
GROWTH = 2.0


class ScanTiming(Saved):
    _state = ("_due_s",)

    def __init__(self, measured: Measurements) -> None:
        self._measured = measured
        self._due_s = 0.0

    def period_s(self, scan: Scan) -> float:
        """The least time from one scan to the next."""
        return max(2 * scan.half_s, SHORTEST_PERIOD_S)

    def regular(self, scan: Scan, interval_s: float) -> float:
        """One interval after this scan was due, so that small delays do not add up."""
        start_s = 2 * scan.time_s - scan.ready_s
        on_time = 0 <= start_s - self._due_s + 1e-6 < 0.5 * interval_s
        self._due_s = (self._due_s if on_time else start_s) + interval_s
        return self._due_s

    def in_rest(self, scan: Scan, interval_s: float, exact_s: float, soon_s: float) -> float:
        period_s = self.period_s(scan)
        ahead_s = max(min(exact_s, _approach(soon_s, period_s)), period_s)
        return min(self.regular(scan, interval_s), scan.time_s - scan.half_s + ahead_s)

    def in_flow(self, scan: Scan, interval_s: float, *, exact_s: float, soon_s: float, again_s: float) -> float:
        """The times are those to the next planned change, to an end that a reading must show, and to a correction."""
        measured, period_s, start_s = self._measured, self.period_s(scan), scan.time_s - scan.half_s
        # A slope from two close scans is mostly noise, so the interval opens out only as the slope firms up.
        opened_s = GROWTH * min(measured.interval_s, scan.time_s - measured.edge_s + period_s)
        ahead_s = min(_approach(soon_s, period_s), again_s, opened_s if measured.current_a else math.inf)
        last_chance_s = scan.time_s + exact_s - 1.15 * period_s - COMMAND_S
        due_s = self.regular(scan, min(interval_s, MAX_INTERVAL_S))
        return min(due_s, max(min(start_s + ahead_s, last_chance_s), start_s + period_s))


def _approach(soon_s: float, period_s: float) -> float:
    """A curve steepens towards its end, so the next scan goes part of the way until the end is close."""
    return 0.6 * soon_s if soon_s > 3 * period_s else soon_s + 0.05 * period_s
