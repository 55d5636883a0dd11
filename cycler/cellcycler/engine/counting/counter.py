"""Books each scan: the charge that moved since the last, or the bounds on what may have moved unseen."""

from typing import NamedTuple

import numpy as np

from cellcycler.engine.counting.metering import ZERO_AFTER_S, Metering, Moved, integrate
from cellcycler.engine.counting.peaks import Peaks
from cellcycler.engine.events import Event
from cellcycler.engine.findings import Findings
from cellcycler.engine.messages import Estimator, Flow, Scan
from cellcycler.engine.per_cell import Mask, PerCell, listed
from cellcycler.engine.saved import Saved
from cellcycler.spec.quantities import Quantity, format_duration

LONG_GAP_S = 60.0
"""After a longer gap, cutoffs and timers assume that the current flowed throughout, so that no cell gets it twice."""
GAP_MARGIN = 1.002
"""Allows for the error of the meter that last read the current."""


class Gap(NamedTuple):
    event: Event
    flowing_s: float
    cells: Mask
    """Those that may have carried current in it."""
    voltage_v: PerCell
    """As last read before it."""


class Count(NamedTuple):
    current_a: float
    before_ah: float
    after_ah: float
    after_gap: bool
    weights: PerCell
    """The string through which that charge moved."""
    gap: Gap | None
    pulse: Event | None
    """The resistances that a step of current showed."""


class Counter(Saved):
    _state = ("_after_gap", "_gap_end_s", "_estimated_s")

    def __init__(self, metering: Metering, peaks: Peaks, estimator: Estimator) -> None:
        self._metering, self._measured, self._peaks, self._estimator = metering, peaks.measured, peaks, estimator
        self._after_gap = False
        """Whether time has gone unobserved since the last scan."""
        self._gap_end_s = 0.0
        self._estimated_s: float | None = None
        """How far the estimator has come; None before the first scan."""

    def count(self, scan: Scan, flow: Flow, findings: Findings, *, wants_resistance: bool) -> Count:
        measured, weights, decided_a = self._measured, self._measured.weights, flow.decided.current_a
        current_a, is_first = self._current_a(scan, flow, findings), self._estimated_s is None
        moved = (
            Moved() if is_first else integrate(measured.time_s, measured.current_a, scan, current_a, bool(flow.was_a))
        )
        gap = self.gap(scan.time_s, moved.unseen_s, flow.was_a, decided_a) if moved.unseen_s else None
        voltage_v = trusted_v = scan.voltage_v
        if findings.doubted is not None:
            voltage_v = np.where(findings.doubted, measured.voltage_v, voltage_v)
            trusted_v = np.where(findings.doubted, np.nan, voltage_v)
        if np.count_nonzero(measured.is_read) < measured.count:
            measured.is_read = measured.is_read | ~np.isnan(trusted_v)
        moved_ah, pulse = measured.add(moved.before_ah, moved.after_ah, voltage_v), None
        if flow.jumped:
            measured.edge_s = scan.started_s or scan.stopped_s or scan.time_s
            if decided_a and wants_resistance and not findings.problem:
                pulse = self._measure_resistance(scan, current_a)
        after_gap, self._after_gap = self._after_gap, False
        measured.follow(scan.time_s, current_a, scan.string, voltage_v, jumped=flow.jumped or is_first or after_gap)
        if findings.is_sound:
            measured.sound_v = voltage_v
        measured.sense(scan, findings.no_temperature)
        dt_s = 0.0 if self._estimated_s is None else max(scan.time_s - self._estimated_s, 0.0)
        self._estimator.update(dt_s, moved_ah, measured.weights * current_a, trusted_v, scan.temperature_c)
        self._estimated_s = scan.time_s
        self._peaks.note(trusted_v)
        return Count(current_a, moved.before_ah, moved.after_ah, after_gap, weights, gap=gap, pulse=pulse)

    def gap(self, time_s: float, flowing_s: float, was_a: float, set_a: float) -> Gap:
        """Either the last current or the one decided after it may have flowed for this long, or none."""
        measured = self._measured
        options_a = [0.0, was_a, measured.current_a, set_a]
        most_ah = [size_a * GAP_MARGIN * flowing_s / 3600 for size_a in (max(options_a), -min(options_a))]
        low_ah, high_ah = -most_ah[1] * measured.weights + 0.0, most_ah[0] * measured.weights
        measured.add_gap(most_ah[0], most_ah[1], assume=flowing_s > LONG_GAP_S)
        self._estimator.gap(flowing_s, low_ah, high_ah)
        self._estimated_s = None if self._estimated_s is None else self._estimated_s + flowing_s
        start_s = max(measured.time_s, self._gap_end_s)
        self._after_gap, self._gap_end_s, duration_s = True, time_s, max(time_s - start_s, 0.0)
        message = f"Nothing was measured for {format_duration(duration_s)}."
        if max(most_ah):
            message += f" Up to {Quantity(max(most_ah), 'Ah')} may have flowed, which is not in the counts."
        data = {"start_s": start_s, "duration_s": duration_s, "flowing_s": flowing_s}
        event = Event(time_s, "gap", message, data=data | {"low_ah": low_ah.tolist(), "high_ah": high_ah.tolist()})
        return Gap(event, flowing_s, high_ah > low_ah, measured.voltage_v)

    def _current_a(self, scan: Scan, flow: Flow, findings: Findings) -> float:
        """With the outputs off and no stray current, what the meters read is their zero."""
        if flow.set_a or findings.stray:
            return self._metering.current_a(scan, flow.set_a)
        if not flow.jumped and scan.time_s - self._measured.edge_s > ZERO_AFTER_S:
            self._metering.rezero(scan)
        return 0.0

    def _measure_resistance(self, scan: Scan, current_a: float) -> Event | None:
        resistance_ohm = self._measured.step_resistance(current_a, scan.voltage_v)
        if resistance_ohm is None:
            return None
        self._peaks.note_resistance(resistance_ohm, discharging=current_a < 0)
        data = {"current_a": current_a, "resistance_ohm": listed(resistance_ohm), "soc": listed(self._estimator.soc)}
        return Event(scan.time_s, "pulse", f"Pulse of {Quantity(current_a, 'A')}.", data=data)
