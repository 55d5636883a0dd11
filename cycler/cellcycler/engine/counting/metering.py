"""Turns raw readings into the string's current, and that into the charge between two scans."""

import math
from typing import NamedTuple

from cellcycler.engine.messages import Scan, Setup
from cellcycler.engine.saved import Saved

MAX_UNOBSERVED_S = 30.0
"""Current that flowed for longer between two scans is a gap, not something to integrate."""
FIRST_ZERO_READINGS = 32
ZERO_READINGS = 200
ZERO_AFTER_S = 3.0


class Moved(NamedTuple):
    before_ah: float = 0.0
    after_ah: float = 0.0
    unseen_s: float = 0.0
    """For how long current may have flowed without being measured."""


class Metering(Saved):
    _state = ("zero_a", "zero_readings")

    def __init__(self, setup: Setup) -> None:
        self.zero_a = {meter: setup.zero_a.get(meter, 0.0) for meter in ("ammeter", "load", "supply")}
        self.zero_readings = FIRST_ZERO_READINGS
        self._gain = {meter: setup.gain.get(meter, 1.0) for meter in self.zero_a}

    def reading_a(self, meter: str, raw_a: float | None) -> float | None:
        """Corrected, and with charge positive."""
        if raw_a is None:
            return None
        return (raw_a - self.zero_a[meter]) / self._gain[meter] * (-1 if meter == "load" else 1)

    def source_a(self, scan: Scan, set_a: float) -> float | None:
        return self.reading_a("supply", scan.supply_a) if set_a > 0 else self.reading_a("load", scan.load_a)

    def current_a(self, scan: Scan, set_a: float) -> float:
        """The ammeter's, or else that of the source at work."""
        if scan.ammeter_a is not None:
            return (scan.ammeter_a - self.zero_a["ammeter"]) / self._gain["ammeter"]
        if set_a:
            return self.source_a(scan, set_a) or 0.0
        return (self.source_a(scan, 1.0) or 0.0) + (self.source_a(scan, -1.0) or 0.0)

    def rezero(self, scan: Scan) -> None:
        """A running mean of what each meter reads with no current, which follows a slow drift."""
        self.zero_readings = min(self.zero_readings + 1, ZERO_READINGS)
        for meter, raw_a in (("ammeter", scan.ammeter_a), ("load", scan.load_a), ("supply", scan.supply_a)):
            if raw_a is not None:
                self.zero_a[meter] += (raw_a - self.zero_a[meter]) / self.zero_readings


def integrate(last_s: float, last_a: float, scan: Scan, current_a: float, was_on: bool) -> Moved:
    """The trapezoid between two scans, or a rectangle up to each edge of the current that lies between them."""
    stopped_s, started_s = scan.stopped_s, scan.started_s
    if stopped_s is None and started_s is None:
        span_s = scan.time_s - last_s
        if span_s > MAX_UNOBSERVED_S and (was_on or last_a or current_a):
            return Moved(unseen_s=span_s)
        return Moved(last_a * span_s / 7200, current_a * span_s / 7200)
    first_s = min(math.inf if edge_s is None else edge_s for edge_s in (stopped_s, started_s))
    before_s = max(first_s - last_s, 0.0) if was_on else 0.0
    after_s = unseen_s = 0.0
    if started_s is not None and stopped_s is not None and stopped_s > started_s:
        unseen_s = stopped_s - started_s  # on and off again with no scan between
    elif started_s is not None:
        after_s = max(scan.time_s - started_s, 0.0)
    if before_s > MAX_UNOBSERVED_S:
        before_s, unseen_s = 0.0, unseen_s + before_s
    if after_s > MAX_UNOBSERVED_S:
        after_s, unseen_s = 0.0, unseen_s + after_s
    return Moved(last_a * before_s / 3600, current_a * after_s / 3600, unseen_s)
