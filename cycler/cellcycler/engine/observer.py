"""Follows a recording that it cannot steer, and says where a profile's cutoffs and limits would have acted.

Each charge or discharge of the profile is matched to the next stretch of the recording that runs in its direction.
"""

import numpy as np
from numpy.typing import NDArray

from cellcycler.engine.course import Course
from cellcycler.engine.events import Event
from cellcycler.engine.exchange import Estimator, PerCell, Scan, Setup, indices
from cellcycler.engine.limits import Limits
from cellcycler.engine.plan import mean_current_a
from cellcycler.engine.program import Task, compile_profile
from cellcycler.engine.progress import Status
from cellcycler.engine.step import Step
from cellcycler.engine.tally import Tally
from cellcycler.spec.profile import Profile

BREAK_S = 120.0
"""A shorter interruption, such as a charger's pause to measure or regeneration in a drive cycle, ends no stretch."""
REVERSAL_C = 0.02
ON_SHARE = 0.1
"""The share of a step's current above which the recording counts as running in its direction."""


class Observer:
    def __init__(
        self, profile: Profile, setup: Setup, estimator: Estimator, time_s: NDArray[np.float64], current_a: PerCell
    ) -> None:
        """Takes the time and current of the whole recording, in which to find the stretches."""
        self.profile, self.setup, self.estimator = profile, setup, estimator
        self.root = compile_profile(profile)
        self.tally = Tally(len(setup.cells), profile.cell)
        self.course = Course(self.root, profile.cell, setup, self.tally, estimator)
        self.events = self.course.events
        self.status: Status = "running"
        self.reason = ""
        self._limits = Limits(profile.cell, self.tally, steers=False)
        self._time_s, self._current_a = time_s, np.nan_to_num(current_a)
        self._net_ah = np.cumsum(self._current_a * np.diff(time_s, prepend=time_s[:1])) / 3600
        self._row = -1
        self._stretch = (0, -1)
        self._was_rest = False

    def take(self, scan: Scan, current_a: float, before_ah: float, after_ah: float) -> None:
        tally, course = self.tally, self.course
        self._row += 1
        if self._row == 0:
            tally.voltage_v = np.where(np.isnan(scan.voltage_v), tally.voltage_v, scan.voltage_v)
            tally.time_s = scan.time_s
        self._begin_if_due()
        voltage_v = np.where(np.isnan(scan.voltage_v), tally.voltage_v, scan.voltage_v)
        tally.is_read = tally.is_read | ~np.isnan(scan.voltage_v)
        moved_ah, dt_s = tally.add(before_ah, after_ah, voltage_v), scan.time_s - tally.time_s
        tally.follow(scan.time_s, current_a, scan.string, voltage_v, jumped=True)
        tally.sense(scan, None if scan.temperature_c is None else np.isnan(scan.temperature_c))
        self.estimator.update(dt_s, moved_ah, tally.weights * current_a, scan.voltage_v, scan.temperature_c)
        course.records.note(scan.voltage_v)
        if course.step and course.step.string and self._stretch[0] <= self._row:
            self._judge(course.step, scan)

    def finish(self) -> None:
        if self.course.step and self.course.step.string:
            self._give_up(self.course.step)
        self.status = "completed"
        self.events.append(Event(self.tally.time_s, "end", "The recording ended.", data={"status": self.status}))

    def _begin_if_due(self) -> None:
        """A step begins just before the first row of its stretch, so that its counts and timer start there."""
        course = self.course
        while course.sequence.frames and not (course.step and course.step.string):
            step = course.advance()
            if step and not step.task.direction:
                self._was_rest = True
                step.dismiss_all("time")
                course.settle(self.tally.time_s)
            elif step:
                self._stretch, self._was_rest = self._find_stretch(step.task), False
        if course.step and course.step.string and self._row == self._stretch[0]:
            course.restart_step().run_timer(self.tally.time_s)

    def _find_stretch(self, task: Task) -> tuple[int, int]:
        """The first and last row. After a rest it must be a new stretch, not what is left of the last."""
        cell = self.profile.cell
        nominal_a = max(abs(mean_current_a(task, cell)), 0.01 * cell.capacity_ah)
        was_same = self._current_a[self._stretch[0] : self._stretch[0] + 1].sum() * task.direction > 0
        first = max(self._row, self._stretch[1] + 1) if self._was_rest and was_same else self._row
        span = 10_000
        while True:
            current_a = task.direction * self._current_a[first : first + span]
            on = first + np.flatnonzero(current_a > ON_SHARE * min(nominal_a, 0.2 * cell.capacity_ah))
            breaks = np.flatnonzero(
                ((np.diff(self._time_s[on]) > BREAK_S) & (np.diff(on) > 1))
                | (task.direction * np.diff(self._net_ah[on]) < -REVERSAL_C * cell.capacity_ah)
            )
            if len(breaks) or first + span >= len(self._time_s):
                break
            span *= 4
        if not len(on):
            return len(self._time_s), len(self._time_s)
        return int(on[0]), int(on[breaks[0]] if len(breaks) else on[-1])

    def _judge(self, step: Step, scan: Scan) -> None:
        course, now = self.course, step.now
        for breach in self._limits.breaches(course.healthy & step.active, step):
            course.take_out(breach, scan.time_s)
        now.elapsed_s = step.elapsed_s(scan.time_s)
        now.flow_a = abs(self.tally.current_a) or abs(mean_current_a(step.task, self.profile.cell))
        if min(step.look_ahead(np.isnan(scan.voltage_v))) <= 0.01:
            step.dismiss(step.done_within(0.01)[0])
        course.settle(scan.time_s)
        if step.string and self._row > self._stretch[1]:
            self._give_up(step)

    def _give_up(self, step: Step) -> None:
        cells = ", ".join(str(self.setup.cells[index]) for index in indices(step.active))
        if self._stretch[0] > self._row:
            message = f'The recording has no {step.task.kind} left for "{step.task.label}".'
        else:
            message = f'The recorded {step.task.kind} ended before cell {cells} met "{step.task.label}".'
        self.events.append(Event(self.tally.time_s, "warning", message))
        step.dismiss_all("recording")
        step.leaving = []
