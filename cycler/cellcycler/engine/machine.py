"""The engine: a scan goes in; a decision and events come out. It does no I/O and reads no clock."""

from typing import Any, NamedTuple

from cellcycler.engine.alarms import Alarms
from cellcycler.engine.course import Course
from cellcycler.engine.events import Event
from cellcycler.engine.exchange import Command, Decision, Estimator, Scan, Setup, bits_of
from cellcycler.engine.ledger import LONG_GAP_S, Ledger
from cellcycler.engine.limits import Limits
from cellcycler.engine.metering import ZERO_AFTER_S, Metering
from cellcycler.engine.pilot import MAX_INTERVAL_S, Pilot
from cellcycler.engine.program import compile_profile
from cellcycler.engine.progress import Status
from cellcycler.engine.saved import Saved
from cellcycler.engine.step import Step
from cellcycler.engine.tally import Tally
from cellcycler.engine.verdict import Breach, Verdict
from cellcycler.engine.watch import Watch
from cellcycler.spec.profile import Profile
from cellcycler.spec.quantities import format_duration
from cellcycler.spec.steps import Chamber

MOST_EMPTY_STEPS = 20
"""After so many steps in a row have ended at once, the next ones wait for their scans like any other."""
CHAMBER_PATIENCE_S = 12 * 3600.0
OVER: tuple[Status, ...] = ("completed", "stopped", "faulted", "interrupted")


class Outcome(NamedTuple):
    decision: Decision
    current_a: float
    before_ah: float
    after_ah: float
    after_gap: bool
    cycle: int
    step: int


class Engine(Saved):
    _state = (
        *("status", "reason", "ending", "set_a", "_chamber_c", "_limited_scans", "_empty_steps"),
        *("tally", "metering", "course", "_ledger", "_limits", "_watch", "_pilot", "_alarms"),
    )

    def __init__(self, profile: Profile, setup: Setup, estimator: Estimator) -> None:
        cell = profile.cell
        self.profile, self.setup, self.estimator = profile, setup, estimator
        self.root = compile_profile(profile)
        self.status: Status = "running"
        self.reason = ""
        self.ending: Status | None = None
        """The status that the test takes once its current is off and counted."""
        self.set_a = 0.0
        """The current that was on at the last scan."""
        self.decision = Decision(0.0, 0, 0.0)
        self._limited_scans = self._empty_steps = 0
        self._idle_s = min(profile.sample_every_s, MAX_INTERVAL_S)
        self._chamber_c: float | None = None
        self.tally = Tally(len(setup.cells), cell)
        self.metering = Metering(setup)
        self.course = Course(self.root, cell, setup, self.tally, estimator)
        self.events = self.course.events
        """What has happened since the caller last emptied this list."""
        self._ledger = Ledger(self.tally, self.course, estimator)
        self._limits = Limits(cell, self.tally)
        self._watch = Watch(setup, cell, self.tally, self.metering)
        self._pilot = Pilot(setup, self.tally, self.course, self._limits, self._watch.continuity)
        self._alarms = Alarms(profile.soc, setup)

    def snapshot(self) -> dict[str, Any]:
        return super().snapshot() | {"decision": list(self.decision), "estimator": self.estimator.snapshot()}

    def restore(self, snapshot: dict[str, Any]) -> None:
        super().restore(snapshot)
        self.decision = Decision(*snapshot["decision"])
        self.estimator.restore(snapshot["estimator"])

    @property
    def is_over(self) -> bool:
        return self.status in OVER

    @property
    def may_be_on(self) -> bool:
        return bool(self.set_a or self.decision.current_a)

    @property
    def can_go_on(self) -> bool:
        """Whether there are cells left that can be tested without those that are out."""
        return bool(self.course.healthy.any() if self.setup.has_relays else self.course.healthy.all())

    def current_after(self, stopped_s: float | None, started_s: float | None) -> float:
        """The current that is on once these edges have followed the last decision."""
        if started_s is not None and (stopped_s is None or started_s >= stopped_s):
            return self.decision.current_a
        return self.set_a if stopped_s is None else 0.0

    def take(self, scan: Scan) -> Outcome:
        course, was_a = self.course, self.set_a
        self.set_a = self.current_after(scan.stopped_s, scan.started_s)
        is_taper = was_a * self.set_a > 0 and course.step is not None and course.step.task.hold_v is not None
        jumped = not is_taper and abs(self.set_a - was_a) > 0.1 * abs(was_a)
        current_a = self.metering.current_a(scan, self.set_a)
        verdict = self._watch.inspect(scan, course.healthy, self.set_a, self.decision.limit_v, current_a, jumped)
        if not self.set_a and not verdict.stray:
            if not jumped and scan.time_s - self.tally.edge_s > ZERO_AFTER_S:
                self.metering.rezero(scan)
            current_a = 0.0
        moved = self._ledger.count(scan, current_a, was_a, self.decision.current_a, verdict, jumped)
        if self._alarms.levels:
            self.events += self._alarms.check(scan.time_s, self.estimator.soc, course.healthy)
        place = (course.sequence.cycle, course.step_count)
        self._time_step(scan)
        self._heed(scan, verdict)
        self.decision = self._decide(scan, verdict)
        if self._chamber_c is not None:
            self.decision = self.decision._replace(chamber_c=self._chamber_c)
        after_gap, self._ledger.after_gap = self._ledger.after_gap, False
        place = place if place[1] else (course.sequence.cycle, course.step_count)
        return Outcome(self.decision, current_a, moved.before_ah, moved.after_ah, after_gap, *place)

    def refusal(self, command: Command) -> str | None:
        """Why an operator's command cannot be obeyed."""
        if command.action != "remove":
            return None
        if command.cell not in self.setup.cells:
            return f"there is no cell {command.cell}. Use one of: {', '.join(map(str, self.setup.cells))}."
        if not self.setup.has_relays:
            return "this bench has no relays to bypass a cell with. Stop the test instead."
        return None

    def obey(self, command: Command) -> None:
        """The caller then scans at once, except after `abandon`."""
        action, course, step = command.action, self.course, self.course.step
        said = {"pause": "Paused.", "resume": "Resumed.", "skip": "Step skipped.", "revive": "The run was resumed."}
        said |= {"remove": f"Removal of cell {command.cell} requested.", "reset_peak": "Peak monitor reset."}
        self.events.append(Event(command.time_s, "command", said.get(action, command.reason), data=command._asdict()))
        is_waiting = step is not None and step.task.kind == "wait"
        if action == "pause" and not is_waiting:
            self.status, self.reason = "paused", "Paused by the operator."
        elif action in ("resume", "skip"):
            if action == "resume" or is_waiting:
                self.status, self.reason = "running", ""
            if step and (action == "skip" or is_waiting):
                step.dismiss_all("skip")
        elif action == "remove" and command.cell is not None:
            index = self.setup.cells.index(command.cell)
            course.take_out(Breach(index, "operator", "was removed by the operator"), command.time_s)
        elif action == "reset_peak":
            course.records.reset_monitor()
        elif action in ("stop", "interrupt"):
            self._end("stopped" if action == "stop" else "interrupted", command.reason)
        elif action == "fault":
            self._fault(command.reason, command.time_s)
        elif action in ("gap", "abandon", "revive"):
            self._lose_sight(command)

    def _lose_sight(self, command: Command) -> None:
        tally, step = self.tally, self.course.step
        if command.off_s is not None:
            flowing_s = max(command.off_s - tally.time_s, 0.0) if self.may_be_on else 0.0
            if flowing_s or command.action == "revive":
                self._ledger.gap(command.time_s, flowing_s, self.set_a, self.decision.current_a)
            if step:
                step.hold_timer(tally.time_s + flowing_s * (flowing_s > LONG_GAP_S))
                step.planned = []
            self.course.settle(tally.time_s)
            self.set_a = tally.current_a = 0.0
            self.decision = Decision(0.0, tally.string, command.time_s)
        elif self.may_be_on:
            self.course.flag("gap")
            message = "The current may still be flowing, so the counts have no upper bound yet."
            self.events.append(Event(command.time_s, "warning", message))
        if command.action == "abandon":
            self._finish(self.ending or "faulted", command.time_s)
        elif command.action == "revive":
            self._watch.forget()
            tally.edge_s = command.time_s
            self.status, self.reason, self.ending = "running", "", None
            if step and step.task.kind == "wait" and step.string:
                self.status, self.reason = "paused", step.task.label

    def _time_step(self, scan: Scan) -> None:
        """Runs or holds the step's timer, and lets go the cells whose planned instant has come."""
        step = self.course.step
        if step is None:
            return
        if scan.started_s is not None:
            step.run_timer(scan.started_s)
        if step.planned:
            if not self.set_a and (scan.stopped_s or scan.time_s) >= step.planned_s - 1e-6:
                step.dismiss(step.planned)
            step.planned = []
        if not self.set_a and (self.status == "paused" or self.ending or self.decision.current_a):
            step.hold_timer(scan.stopped_s or scan.time_s)

    def _heed(self, scan: Scan, verdict: Verdict) -> None:
        course = self.course
        if verdict.is_fault:
            self._fault(verdict.problem, scan.time_s)
        self._limited_scans = self._limited_scans + 1 if verdict.limited else 0
        if self._limited_scans == 2:  # the first may be our own limit, set before the wiring was measured
            course.flag("current_not_held")
            source = "supply" if self.set_a > 0 else "load"
            message = f"The {source} is at its voltage limit and gives {abs(self.tally.current_a):.4g} A."
            self.events.append(Event(scan.time_s, "notice", f"{message} The measured current is what counts."))
        self._take_out(verdict.broken + self._limits.breaches(course.healthy, course.step), scan.time_s)

    def _take_out(self, breaches: list[Breach], time_s: float) -> None:
        for breach in breaches:
            self.course.take_out(breach, time_s)
        if breaches and (self.profile.on_limit == "stop" or not self.can_go_on):
            self._end("faulted", f"{self.setup.name_of(breaches[-1].cell)} {breaches[-1].cause}.")

    def _decide(self, scan: Scan, verdict: Verdict) -> Decision:
        course, is_on = self.course, bool(self.set_a)
        at_once = Decision(0.0, scan.string, scan.ready_s, verify=verdict.wants_verifying and not self.ending)
        has_advanced = False
        while True:
            if not is_on:
                course.settle(scan.stopped_s or scan.time_s)
            if not self.can_go_on:
                self._end("stopped", "Every cell was removed.")
            if self.ending:
                if not is_on:
                    self._finish(self.ending, scan.time_s)
                return at_once
            if verdict.needs_cold or (verdict.problem and not is_on):
                may_move = self.setup.has_relays and not verdict.stray  # a cell that is out may have been the cause
                return at_once._replace(string=scan.string & bits_of(course.healthy)) if may_move else at_once
            step = course.step
            if is_on and step and (step.leaving or self.status == "paused"):
                return at_once._replace(string=course.string())
            if self.status == "paused":
                return self._with_care(self._pilot.idle(scan, self._idle_s), scan, verdict)
            if step is None or not step.string:
                if has_advanced:  # one step a scan, so that steps that end at once cannot keep us here
                    self._empty_steps += 1
                    return at_once if self._empty_steps < MOST_EMPTY_STEPS else self._pilot.idle(scan, self._idle_s)
                has_advanced = True
                self._advance(scan)
                continue
            decision = self._pilot.steer(scan, step, self.set_a, verdict.doubted) if self._is_due(scan, step) else None
            breaches, self._pilot.breaches = self._pilot.breaches, []
            self._take_out(breaches, scan.time_s)
            if decision is not None:
                self._empty_steps *= not is_on
                return self._with_care(decision, scan, verdict)

    def _with_care(self, decision: Decision, scan: Scan, verdict: Verdict) -> Decision:
        """A doubt is settled by scanning again at once, and no current starts before that."""
        unread = (verdict.doubted, verdict.no_temperature)
        if any(cells is not None and (cells & self.course.healthy).any() for cells in unread):
            if decision.current_a and not self.set_a and decision.act_s is None:
                return Decision(0.0, scan.string, scan.ready_s)
            decision = decision._replace(due_s=decision.act_s or scan.ready_s)
        if verdict.problem:
            return decision._replace(due_s=decision.act_s or scan.ready_s, verify=verdict.wants_verifying)
        if not decision.current_a and decision.act_s is None and decision.string != self.course.string():
            return Decision(0.0, self.course.string(), scan.ready_s)
        return decision

    def _advance(self, scan: Scan) -> None:
        step = self.course.advance()
        if step is None:
            self._end("completed", "")
        elif step.task.kind == "wait":
            self.status, self.reason = "paused", step.task.label
            self.events.append(Event(scan.time_s, "wait", f"{step.task.label} (resume to go on)"))
        elif isinstance(step.task.spec, Chamber):
            self._chamber_c = step.task.spec.chamber_c

    def _is_due(self, scan: Scan, step: Step) -> bool:
        """False once a chamber step has ended, by its soak or by a chamber that never gets there."""
        spec = step.task.spec
        if not isinstance(spec, Chamber):
            return True
        if scan.ambient_c is not None and abs(scan.ambient_c - spec.chamber_c) <= spec.tolerance_c:
            step.steady_since_s = scan.time_s if step.steady_since_s is None else step.steady_since_s
            if scan.time_s - step.steady_since_s >= spec.soak_s:
                step.dismiss_all("time")
            return bool(step.string)
        step.steady_since_s = None
        if step.elapsed_s(scan.time_s) > CHAMBER_PATIENCE_S + spec.soak_s:
            step.restart_timer(scan.time_s)
            waited = format_duration(CHAMBER_PATIENCE_S)
            self._fault(f"The chamber has not held {spec.chamber_c:g} °C after {waited}. Check it.", scan.time_s)
        return self.ending is None

    def _fault(self, reason: str, time_s: float) -> None:
        self.events.append(Event(time_s, "fault", reason))
        self._end("faulted", reason)

    def _end(self, status: Status, reason: str) -> None:
        if self.ending is None or self.is_over or (status == "faulted" and self.ending != "faulted"):
            self.ending, self.reason = status, reason

    def _finish(self, status: Status, time_s: float) -> None:
        self.status = status
        message = " ".join(
            filter(None, [f"The test {'was ' * (status in ('stopped', 'interrupted'))}{status}.", self.reason])
        )
        self.events.append(Event(time_s, "end", message, data={"status": status}))
