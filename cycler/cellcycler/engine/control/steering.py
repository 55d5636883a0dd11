"""Decides the current while a step runs, aiming it at the step's next end."""

import math

from cellcycler.engine.checking.limits import Limits
from cellcycler.engine.checking.string_check import StringCheck
from cellcycler.engine.control.regulation import wanted_current
from cellcycler.engine.control.scan_timing import COMMAND_S, MAX_INTERVAL_S, ScanTiming
from cellcycler.engine.control.step import Leaving, Step
from cellcycler.engine.control.step_runner import StepRunner
from cellcycler.engine.findings import Breach
from cellcycler.engine.messages import Decision, Scan
from cellcycler.engine.per_cell import Mask, indices, least
from cellcycler.engine.program.tree import End
from cellcycler.spec.quantities import Quantity

SPENT_C = 0.005
"""A held voltage with no time or current to end it has nothing more to give below this C-rate."""

Steered = Decision | list[Breach]
"""A list means that cells have just left the step, or must leave the test for these limits, so the string changes."""


class Steering:
    def __init__(self, runner: StepRunner, limits: Limits, wiring: StringCheck, timing: ScanTiming) -> None:
        self._setup, self._measured, self._runner = runner.setup, runner.measured, runner
        self._limits, self._wiring, self._timing = limits, wiring, timing

    def steer(self, scan: Scan, step: Step, set_a: float, doubted: Mask | None) -> Steered:
        task, now = step.task, step.now
        half_s, period_s = scan.half_s, self._timing.period_s(scan)
        now.elapsed_s = step.elapsed_s(scan.time_s)
        if not task.direction:
            return self._rest(scan, step, doubted)
        if step.pattern and not step.pattern.parts:
            step.pattern.advance(0.0, period_s + COMMAND_S)
        current_a, again_s = self._current(step, set_a, period_s)
        now.flow_a = task.direction * (self._measured.current_a if set_a else current_a)
        exact_s, soon_s = step.look_ahead(doubted)
        if min(exact_s, soon_s) <= 0:
            step.dismiss(step.done_within(0.0)[0])
            return []
        # A cutoff lies inside the limit, so while the cutoff is far, the limit is further.
        is_shielded = soon_s > 4 * MAX_INTERVAL_S and set_a * task.direction > 0 and task.has_cutoff
        if set_a and not task.hold_v and not is_shielded:
            limit_s = self._limits.seconds_left(step.active)
            # The next chance to stop the current is a whole scan after this one is ready.
            if least(limit_s) < half_s + period_s:
                return self._stop_short(step, limit_s < half_s + period_s, rising=set_a > 0)
            soon_s = min(soon_s, least(limit_s) - half_s)
        elif not current_a:
            step.run_timer(scan.ready_s)
        if scan.string != step.string and self._setup.has_relays:
            return Decision(0.0, step.string, scan.ready_s)
        if task.hold_v and (spent := self._spent(step, current_a)):
            step.dismiss(spent)
            return []
        if current_a and (not set_a or (abs(current_a) > 1.1 * abs(set_a) and not task.hold_v)):
            return self._change(scan, step, current_a, set_a, None)
        horizon_s = half_s + 1.3 * period_s + 2 * COMMAND_S
        turn_s = step.pattern.ends_s - now.elapsed_s if step.pattern else math.inf
        if exact_s < horizon_s and exact_s <= turn_s + 1e-6:
            # A cell that is due before another scan could be made goes on with the others, so that it is not cut short.
            step.planned, last_s = step.done_within(min(exact_s + half_s, max(turn_s, exact_s)))
            step.planned_s = scan.time_s + last_s
            return Decision(0.0, self._runner.string(without=step.planned), step.planned_s, act_s=step.planned_s)
        if step.pattern and turn_s < horizon_s:
            step.pattern.advance(now.elapsed_s + half_s, period_s + COMMAND_S)
            return self._change(scan, step, self._current(step, set_a, period_s)[0], set_a, scan.time_s + turn_s)
        if set_a and not current_a:
            return Decision(0.0, scan.string, scan.ready_s)
        exact_s = min(exact_s, turn_s)
        due_s = self._timing.in_flow(scan, task.sample_every_s, exact_s=exact_s, soon_s=soon_s, again_s=again_s)
        if current_a > 0 and (cold := self._limits.too_cold_to_charge(step.active)):
            return cold
        return Decision(current_a, scan.string, due_s, self._limit_v(step, current_a) if current_a else 0.0)

    def _rest(self, scan: Scan, step: Step, doubted: Mask | None) -> Steered:
        exact_s, soon_s = step.look_ahead(doubted)
        if min(exact_s - scan.half_s - 1e-6, soon_s) <= 0:
            step.dismiss(step.done_within(scan.half_s + 1e-6)[0])
            return []
        return Decision(0.0, scan.string, self._timing.in_rest(scan, step.task.sample_every_s, exact_s, soon_s))

    def _current(self, step: Step, set_a: float, period_s: float) -> tuple[float, float]:
        task, level = step.task, step.level
        if level.unit == "A" and not task.hold_v and not task.control:
            current_a, again_s = level.value, math.inf
        else:
            current_a, again_s = wanted_current(level, step.now, step.active, period_s)
            if abs(current_a - set_a) < 0.0005 * abs(set_a):
                current_a = set_a  # not worth a command
        return (current_a if abs(current_a) >= self._setup.min_current_a else 0.0), again_s

    def _spent(self, step: Step, current_a: float) -> list[Leaving]:
        """The leading cell, if holding it would keep the current from the others for good."""
        keys, measured = step.task.keys, self._measured
        least_a = max(self._setup.min_current_a, 0.0 if "current" in keys else SPENT_C * step.now.cell.capacity_ah)
        if "time" in keys or abs(current_a) >= least_a or abs(measured.current_a) > 4 * least_a:
            return []
        leader = max(indices(step.active), key=lambda index: step.task.direction * measured.voltage_v[index])
        return step.ended_by(leader, End("until", "current", Quantity(least_a, "A"), step.task.spec.where()))

    def _change(self, scan: Scan, step: Step, current_a: float, set_a: float, act_s: float | None) -> Steered:
        """A jump of current, followed by a scan at once."""
        if current_a > 0 and (cold := self._limits.too_cold_to_charge(step.active)):
            return cold
        is_rise = current_a * (current_a - set_a) > 0
        if is_rise and not set_a and not self._measured.has_stepped:
            probe_a = self._limits.first_current(step.active, current_a)
            current_a = probe_a if abs(probe_a) >= self._setup.min_current_a else current_a
        if is_rise and (beyond := self._limits.would_pass(step.active, current_a)).any():
            return self._stop_short(step, beyond, rising=current_a > 0)
        limit_v = self._limit_v(step, current_a) if current_a else 0.0
        return Decision(current_a, scan.string, act_s or scan.ready_s, limit_v, act_s)

    def _stop_short(self, step: Step, cells: Mask, *, rising: bool) -> Steered:
        """A cell that is about to pass a voltage limit meets the step's cutoff on the way, if there is one."""
        cutoff = step.task.cutoff(1 if rising else -1)
        if cutoff is None:
            return [self._limits.foreseen(index, rising=rising) for index in indices(cells)]
        for index in indices(cells):
            step.dismiss(step.ended_by(index, cutoff))
        return []

    def _limit_v(self, step: Step, current_a: float) -> float:
        """What the source enforces alone: the string's end voltage, with room for the drop in the wiring."""
        task, cells = step.task, step.string.bit_count()
        if current_a > 0:
            drop_v = 1.2 * task.max_charge_a * self._wiring.loop_ohm[1] + self._setup.diode_v + 0.05
            return min(math.ceil(100 * (cells * (task.top_v + 0.02) + drop_v)) / 100, self._setup.supply_max_v)
        drop_v = 1.2 * task.max_discharge_a * self._wiring.loop_ohm[0] + 0.05
        return max(math.floor(100 * (cells * (task.floor_v - 0.02) - drop_v)) / 100, 0.0)
