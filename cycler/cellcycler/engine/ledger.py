"""Books each scan: the charge that moved since the last, or the bounds on what may have moved unseen."""

import numpy as np

from cellcycler.engine.course import Course
from cellcycler.engine.events import Event
from cellcycler.engine.exchange import Estimator, Scan
from cellcycler.engine.metering import Moved, integrate
from cellcycler.engine.records import listed
from cellcycler.engine.saved import Saved
from cellcycler.engine.step import Step
from cellcycler.engine.tally import Tally
from cellcycler.engine.verdict import Verdict
from cellcycler.spec.quantities import Quantity, format_duration
from cellcycler.spec.steps import Pulse

LONG_GAP_S = 60.0
"""After a longer gap, cutoffs and timers assume that the current flowed throughout, so that no cell gets it twice."""
GAP_MARGIN = 1.002
"""Allows for the error of the meter that last read the current."""


class Ledger(Saved):
    _state = ("after_gap", "_gap_end_s", "_estimated_s")

    def __init__(self, tally: Tally, course: Course, estimator: Estimator) -> None:
        self._tally, self._course, self._estimator = tally, course, estimator
        self.after_gap = False
        """Whether time has gone unobserved since the last scan."""
        self._gap_end_s = 0.0
        self._estimated_s: float | None = None
        """How far the estimator has come; None before the first scan."""

    def count(self, scan: Scan, current_a: float, was_a: float, set_a: float, verdict: Verdict, jumped: bool) -> Moved:
        """`was_a` was on at the last scan, and `set_a` was decided after it."""
        tally, course, step = self._tally, self._course, self._course.step
        is_first = self._estimated_s is None
        moved = Moved() if is_first else integrate(tally.time_s, tally.current_a, scan, current_a, bool(was_a))
        if moved.unseen_s:
            self.gap(scan.time_s, moved.unseen_s, was_a, set_a)
        voltage_v = trusted_v = scan.voltage_v
        if verdict.doubted is not None:
            voltage_v = np.where(verdict.doubted, tally.voltage_v, voltage_v)
            trusted_v = np.where(verdict.doubted, np.nan, voltage_v)
        if np.count_nonzero(tally.is_read) < tally.count:
            tally.is_read = tally.is_read | ~np.isnan(trusted_v)
        moved_ah = tally.add(moved.before_ah, moved.after_ah, voltage_v)
        if verdict.miscounts:
            course.flag("suspect", bypassed_too=verdict.needs_cold)
        if jumped:
            tally.edge_s = scan.started_s or scan.stopped_s or scan.time_s
            if (
                set_a
                and step
                and not verdict.problem
                and (step.pattern or not step.has_started or not tally.has_stepped)
            ):
                self._measure_resistance(scan, step, current_a)
        tally.follow(scan.time_s, current_a, scan.string, voltage_v, jumped=jumped or is_first or self.after_gap)
        tally.sense(scan, verdict.no_temperature)
        dt_s = 0.0 if self._estimated_s is None else max(scan.time_s - self._estimated_s, 0.0)
        self._estimator.update(dt_s, moved_ah, tally.weights * current_a, trusted_v, scan.temperature_c)
        self._estimated_s = scan.time_s
        course.records.note(trusted_v)
        return moved

    def gap(self, time_s: float, flowing_s: float, was_a: float, set_a: float) -> None:
        """Either the last current or the one decided after it may have flowed for this long, or none."""
        tally, course = self._tally, self._course
        options_a = [0.0, was_a, tally.current_a, set_a]
        most_ah = [size_a * GAP_MARGIN * flowing_s / 3600 for size_a in (max(options_a), -min(options_a))]
        low_ah, high_ah = -most_ah[1] * tally.weights + 0.0, most_ah[0] * tally.weights
        tally.add_gap(most_ah[0], most_ah[1], assume=flowing_s > LONG_GAP_S)
        self._estimator.gap(flowing_s, low_ah, high_ah)
        self._estimated_s = None if self._estimated_s is None else self._estimated_s + flowing_s
        start_s = max(tally.time_s, self._gap_end_s)
        self.after_gap, self._gap_end_s, duration_s = True, time_s, max(time_s - start_s, 0.0)
        message = f"Nothing was measured for {format_duration(duration_s)}."
        if max(most_ah):
            course.flag("gap")
            message += f" Up to {Quantity(max(most_ah), 'Ah')} may have flowed, which is not in the counts."
        if flowing_s > LONG_GAP_S:
            course.allow_for_gap(flowing_s)
        data = {"start_s": start_s, "duration_s": duration_s, "flowing_s": flowing_s}
        bounds = {"low_ah": low_ah.tolist(), "high_ah": high_ah.tolist()}
        course.events.append(Event(time_s, "gap", message, data=data | bounds))

    def _measure_resistance(self, scan: Scan, step: Step, current_a: float) -> None:
        resistance_ohm = self._tally.step_resistance(current_a, scan.voltage_v)
        if resistance_ohm is None:
            return
        self._course.records.note_resistance(resistance_ohm, discharging=current_a < 0)
        if isinstance(step.task.spec, Pulse) and step.pattern and step.pattern.parts <= len(step.task.levels):
            soc = listed(self._estimator.soc)
            data = {"current_a": current_a, "resistance_ohm": listed(resistance_ohm), "soc": soc}
            self._course.events.append(Event(scan.time_s, "pulse", f"Pulse of {Quantity(current_a, 'A')}.", data=data))
