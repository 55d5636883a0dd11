"""When to scan next."""

import math

from cellcycler.engine.counting.measurements import Measurements
from cellcycler.engine.messages import Scan
from cellcycler.engine.program.tree import Task
from cellcycler.engine.saved import Saved

MAX_INTERVAL_S = 10.0
"""The bench and the cells are checked at least this often."""
SHORTEST_PERIOD_S = 0.05
COMMAND_S = 0.1
"""Allowed for changing a setting and reading it back."""
GROWTH = 2.0
APPROACH = 0.3


class ScanTiming(Saved):
    _state = ("_due_s", "response_s")

    def __init__(self, measured: Measurements) -> None:
        self._measured = measured
        self._due_s = 0.0
        self.response_s = {"load_s": 0.0, "supply_s": 0.0, "age_s": 0.0, "lag_s": 0.0}
        """From a change of each source until a scan shows it; the age of a cell's voltage, and of a source's."""

    def wait_s(self, task: Task) -> float:
        """How long a change of this step's current holds up the next scan."""
        load_s = self.response_s["load_s"] if task.max_discharge_a else 0.0
        return max(load_s, self.response_s["supply_s"] if task.max_charge_a else 0.0)

    def blind_s(self, scan: Scan) -> float:
        """From when this scan's voltages were true to the next chance to stop the current, a whole scan later."""
        return self.response_s["age_s"] + scan.half_s + self.period_s(scan)

    def period_s(self, scan: Scan) -> float:
        """The least time from one scan to the next."""
        return max(2 * scan.half_s + self.response_s["age_s"], SHORTEST_PERIOD_S)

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


def describe_response(response_s: dict[str, float]) -> str:
    parts = [f"{name} {response_s[f'{name}_s']:g} s" for name in ("load", "supply") if response_s[f"{name}_s"]]
    said = f"a change of current is read after up to: {', '.join(parts)}" if parts else "changes are read at once"
    age = f"; a voltage is up to {response_s['age_s']:g} s old" if response_s["age_s"] else ""
    return f"Measured on this bench, {said}{age}."


def _approach(soon_s: float, period_s: float) -> float:
    """A curve steepens towards its end, so the next scan goes part of the way until the end is close."""
    return APPROACH * soon_s if soon_s > 3 * period_s else soon_s + 0.05 * period_s
