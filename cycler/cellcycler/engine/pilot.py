"""Decides the current and the time of the next scan while a step runs, aiming both at the step's next end."""

import math

from cellcycler.engine.continuity import Continuity
from cellcycler.engine.course import Course
from cellcycler.engine.exchange import Decision, Mask, Scan, Setup, indices, least
from cellcycler.engine.limits import Limits
from cellcycler.engine.program import End
from cellcycler.engine.regulation import wanted_current
from cellcycler.engine.saved import Saved
from cellcycler.engine.step import Leaving, Step
from cellcycler.engine.tally import Tally
from cellcycler.engine.verdict import Breach
from cellcycler.spec.quantities import Quantity

MAX_INTERVAL_S = 10.0
"""While current flows, the limits are checked at least this often."""
SHORTEST_PERIOD_S = 0.05
GROWTH = 2.0
SPENT_C = 0.005
"""A held voltage with no time or current to end it has nothing more to give below this C-rate."""
COMMAND_S = 0.1
"""Allowed for changing a setting and reading it back."""


class Pilot(Saved):
    _state = ("_due_s",)

    def __init__(self, setup: Setup, tally: Tally, course: Course, limits: Limits, wiring: Continuity) -> None:
        self._setup, self._tally, self._course, self._limits, self._wiring = setup, tally, course, limits, wiring
        self._due_s = 0.0
        self.breaches: list[Breach] = []
        """Limits that the next current would have passed. The engine takes those cells out."""

    def idle(self, scan: Scan, interval_s: float) -> Decision:
        return Decision(0.0, scan.string, self._next_regular(scan, interval_s))

    def steer(self, scan: Scan, step: Step, set_a: float, doubted: Mask | None) -> Decision | None:
        """The decision, or None if cells have just left, so that the string must change first."""
        task, now = step.task, step.now
        half_s = scan.ready_s - scan.time_s
        period_s = max(2 * half_s, SHORTEST_PERIOD_S)
        now.elapsed_s = step.elapsed_s(scan.time_s)
        if not task.direction:
            return self._rest(scan, step, doubted, half_s, period_s)
        if step.pattern and not step.pattern.parts:
            step.pattern.advance(0.0, period_s + COMMAND_S)
        current_a, again_s = self._current(step, set_a, period_s)
        now.flow_a = task.direction * (self._tally.current_a if set_a else current_a)
        exact_s, soon_s = step.look_ahead(doubted)
        if min(exact_s, soon_s) <= 0:
            step.dismiss(step.done_within(0.0)[0])
            return None
        # A cutoff lies inside the limit, so while the cutoff is far, the limit is further.
        is_shielded = soon_s > 4 * MAX_INTERVAL_S and set_a * task.direction > 0 and task.has_cutoff
        if set_a and not task.hold_v and not is_shielded:
            limit_s = self._limits.seconds_left(step)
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
            return None
        if current_a and (not set_a or (abs(current_a) > 1.1 * abs(set_a) and not task.hold_v)):
            return self._change(scan, step, current_a, set_a, None)
        horizon_s = half_s + 1.3 * period_s + 2 * COMMAND_S
        turn_s = step.pattern.ends_s - now.elapsed_s if step.pattern else math.inf
        if exact_s < horizon_s and exact_s <= turn_s + 1e-6:
            # A cell that is due before another scan could be made goes on with the others, so that it is not cut short.
            step.planned, last_s = step.done_within(min(exact_s + half_s, max(turn_s, exact_s)))
            step.planned_s = scan.time_s + last_s
            return Decision(0.0, self._course.string(without=step.planned), step.planned_s, act_s=step.planned_s)
        if step.pattern and turn_s < horizon_s:
            step.pattern.advance(now.elapsed_s + half_s, period_s + COMMAND_S)
            return self._change(scan, step, self._current(step, set_a, period_s)[0], set_a, scan.time_s + turn_s)
        if set_a and not current_a:
            return Decision(0.0, scan.string, scan.ready_s)
        due_s = self._next_regular(scan, min(task.sample_every_s, MAX_INTERVAL_S))
        start_s = scan.time_s - half_s
        ahead_s = min(
            _approach(soon_s, period_s),
            again_s,
            # A slope from two close scans is mostly noise, so the interval opens out only as the slope firms up.
            GROWTH * min(self._tally.interval_s, scan.time_s - self._tally.edge_s + period_s) if set_a else math.inf,
        )
        last_chance_s = scan.time_s + min(exact_s, turn_s) - 1.15 * period_s - COMMAND_S
        due_s = min(due_s, max(min(start_s + ahead_s, last_chance_s), start_s + period_s))
        if current_a > 0 and (cold := self._limits.too_cold_to_charge(step)):
            self.breaches += cold
            return None
        return Decision(current_a, scan.string, due_s, self._limit_v(step, current_a) if current_a else 0.0)

    def _rest(self, scan: Scan, step: Step, doubted: Mask | None, half_s: float, period_s: float) -> Decision | None:
        exact_s, soon_s = step.look_ahead(doubted)
        if min(exact_s - half_s - 1e-6, soon_s) <= 0:
            step.dismiss(step.done_within(half_s + 1e-6)[0])
            return None
        due_s = self._next_regular(scan, step.task.sample_every_s)
        ahead_s = max(min(exact_s, _approach(soon_s, period_s)), period_s)
        return Decision(0.0, scan.string, min(due_s, scan.time_s - half_s + ahead_s))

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
        keys, tally = step.task.keys, self._tally
        least_a = max(self._setup.min_current_a, 0.0 if "current" in keys else SPENT_C * step.now.cell.capacity_ah)
        if "time" in keys or abs(current_a) >= least_a or abs(tally.current_a) > 4 * least_a:
            return []
        leader = max(indices(step.active), key=lambda index: step.task.direction * tally.voltage_v[index])
        return step.ended_by(leader, End("until", "current", Quantity(least_a, "A"), step.task.spec.where()))

    def _change(self, scan: Scan, step: Step, current_a: float, set_a: float, act_s: float | None) -> Decision | None:
        """A jump of current, followed by a scan at once."""
        if current_a > 0 and (cold := self._limits.too_cold_to_charge(step)):
            self.breaches += cold
            return None
        is_rise = current_a * (current_a - set_a) > 0
        if is_rise and not set_a and not self._tally.has_stepped:
            probe_a = self._limits.first_current(step, current_a)
            current_a = probe_a if abs(probe_a) >= self._setup.min_current_a else current_a
        if is_rise and (beyond := self._limits.would_pass(step, current_a)).any():
            return self._stop_short(step, beyond, rising=current_a > 0)
        limit_v = self._limit_v(step, current_a) if current_a else 0.0
        return Decision(current_a, scan.string, act_s or scan.ready_s, limit_v, act_s)

    def _stop_short(self, step: Step, cells: Mask, *, rising: bool) -> Decision | None:
        """A cell that is about to pass a voltage limit meets the step's cutoff on the way, if there is one."""
        cutoff = step.task.cutoff(1 if rising else -1)
        for index in indices(cells):
            if cutoff:
                step.dismiss(step.ended_by(index, cutoff))
            else:
                self.breaches.append(self._limits.foreseen(index, rising=rising))
        return None

    def _limit_v(self, step: Step, current_a: float) -> float:
        """What the source enforces alone: the string's end voltage, with room for the drop in the wiring."""
        task, cells = step.task, step.string.bit_count()
        if current_a > 0:
            drop_v = 1.2 * task.max_charge_a * self._wiring.loop_ohm[1] + self._setup.diode_v + 0.05
            return min(math.ceil(100 * (cells * (task.top_v + 0.02) + drop_v)) / 100, self._setup.supply_max_v)
        drop_v = 1.2 * task.max_discharge_a * self._wiring.loop_ohm[0] + 0.05
        return max(math.floor(100 * (cells * (task.floor_v - 0.02) - drop_v)) / 100, 0.0)

    def _next_regular(self, scan: Scan, interval_s: float) -> float:
        """One interval after this scan was due, so that small delays do not add up."""
        start_s = 2 * scan.time_s - scan.ready_s
        on_time = 0 <= start_s - self._due_s + 1e-6 < 0.5 * interval_s
        self._due_s = (self._due_s if on_time else start_s) + interval_s
        return self._due_s


def _approach(soon_s: float, period_s: float) -> float:
    """A curve steepens towards its end, so the next scan goes part of the way until the end is close."""
    return 0.6 * soon_s if soon_s > 3 * period_s else soon_s + 0.05 * period_s
