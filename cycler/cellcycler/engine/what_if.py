"""Follows a recording that it cannot steer, and says where a profile's cutoffs and limits would have acted.

Each charge or discharge of the profile is matched to the next stretch of the recording that runs in its direction.
"""

import numpy as np
from numpy.typing import NDArray

from cellcycler.engine.checking.cell_check import CellCheck
from cellcycler.engine.control.backstops import Backstops
from cellcycler.engine.control.step import Step
from cellcycler.engine.control.step_runner import StepRunner
from cellcycler.engine.counting.measurements import Measurements
from cellcycler.engine.counting.peaks import Peaks
from cellcycler.engine.events import Event
from cellcycler.engine.findings import Breach, Findings
from cellcycler.engine.messages import Estimator, Scan, Setup
from cellcycler.engine.per_cell import PerCell, indices
from cellcycler.engine.program.duration import mean_current_a
from cellcycler.engine.program.tree import Task, compile_profile
from cellcycler.engine.status import RunState
from cellcycler.spec.profile import Profile

BREAK_S = 120.0
"""A shorter interruption, such as a charger's pause to measure or regeneration in a drive cycle, ends no stretch."""
REVERSAL_C = 0.02
ON_SHARE = 0.1
"""The share of a step's current above which the recording counts as running in its direction."""


class WhatIf:
    def __init__(
        self, profile: Profile, setup: Setup, estimator: Estimator, time_s: NDArray[np.float64], current_a: PerCell
    ) -> None:
        """Takes the time and current of the whole recording, in which to find the stretches."""
        self.profile, self.setup, self.estimator = profile, setup, estimator
        self.root = compile_profile(profile)
        self.measured = Measurements(len(setup.cells), profile.cell)
        self.peaks = Peaks(self.measured)
        self.runner = StepRunner(self.root, profile.cell, setup, self.peaks, estimator)
        self.events = self.runner.events
        self.state = RunState(self.events)
        self._cell_check = CellCheck(setup, profile.cell, self.measured)
        self._backstops = Backstops(profile.cell, steers=False)
        self._time_s, self._current_a = time_s, np.nan_to_num(current_a)
        self._net_ah = np.cumsum(self._current_a * np.diff(time_s, prepend=time_s[:1])) / 3600
        self._row = -1
        self._stretch = (0, -1)
        self._was_rest = False

    def take(self, scan: Scan, current_a: float, before_ah: float, after_ah: float) -> None:
        measured, runner = self.measured, self.runner
        self._row += 1
        if self._row == 0:
            measured.voltage_v = np.where(np.isnan(scan.voltage_v), measured.voltage_v, scan.voltage_v)
            measured.time_s = scan.time_s
        self._begin_if_due()
        voltage_v = np.where(np.isnan(scan.voltage_v), measured.voltage_v, scan.voltage_v)
        measured.is_read = measured.is_read | ~np.isnan(scan.voltage_v)
        moved_ah, dt_s = measured.add(before_ah, after_ah, voltage_v), scan.time_s - measured.time_s
        if abs(current_a - measured.current_a) > 0.1 * abs(measured.current_a):
            measured.edge_s = scan.time_s
            if self._row and not measured.current_a:
                measured.step_resistance(current_a, voltage_v)
        measured.follow(scan.time_s, current_a, scan.string, voltage_v, jumped=True)
        measured.sense(scan, None if scan.temperature_c is None else np.isnan(scan.temperature_c))
        self.estimator.update(dt_s, moved_ah, measured.weights * current_a, scan.voltage_v, scan.temperature_c)
        self.peaks.note(scan.voltage_v)
        step = runner.step if runner.step and runner.step.string and self._stretch[0] <= self._row else None
        cells = self._cell_check.check(Findings(), runner.healthy, step.task if step else None)
        for remark in cells.remarks:
            runner.remark(remark, scan.time_s)
        if step:
            self._judge(step, scan, [breach for breach in cells.breaches if step.active[breach.cell]])

    def finish(self) -> None:
        if self.runner.step and self.runner.step.string:
            self._give_up(self.runner.step)
        self.state.become("completed", "")
        self.events.append(Event(self.measured.time_s, "end", "The recording ended.", data={"status": "completed"}))

    def _begin_if_due(self) -> None:
        """A step begins just before the first row of its stretch, so that its counts and timer start there."""
        runner = self.runner
        while runner.position.frames and not (runner.step and runner.step.string):
            step = runner.advance()
            if step and not step.task.direction:
                self._was_rest = True
                step.dismiss_all("time")
                runner.settle(self.measured.time_s)
            elif step:
                self._stretch, self._was_rest = self._find_stretch(step.task), False
        if runner.step and runner.step.string and self._row == self._stretch[0]:
            runner.restart_step().run_timer(self.measured.time_s)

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

    def _judge(self, step: Step, scan: Scan, breaches: list[Breach]) -> None:
        runner, now = self.runner, step.now
        for breach in breaches + self._backstops.breaches(step):
            runner.take_out(breach, scan.time_s)
        now.elapsed_s = step.elapsed_s(scan.time_s)
        now.flow_a = abs(self.measured.current_a) or abs(mean_current_a(step.task, self.profile.cell))
        if min(step.look_ahead(np.isnan(scan.voltage_v))) <= 0.01:
            step.dismiss(step.done_within(0.01)[0])
        runner.settle(scan.time_s)
        if step.string and self._row > self._stretch[1]:
            self._give_up(step)

    def _give_up(self, step: Step) -> None:
        cells = ", ".join(str(self.setup.cells[index]) for index in indices(step.active))
        if self._stretch[0] > self._row:
            message = f'The recording has no {step.task.kind} left for "{step.task.label}".'
        else:
            message = f'The recorded {step.task.kind} ended before cell {cells} met "{step.task.label}".'
        self.events.append(Event(self.measured.time_s, "warning", message))
        step.dismiss_all("recording")
        step.leaving = []
