"""Decides what the bench does next: ending, looking again, pausing, or going on through the steps."""

from cellcycler.engine.checking.cell_check import CellFindings
from cellcycler.engine.checking.limits import Limits
from cellcycler.engine.checking.string_check import StringCheck
from cellcycler.engine.control.backstops import Backstops
from cellcycler.engine.control.scan_timing import MAX_INTERVAL_S, ScanTiming
from cellcycler.engine.control.steering import Steering
from cellcycler.engine.control.step import Step
from cellcycler.engine.control.step_runner import StepRunner
from cellcycler.engine.events import Event
from cellcycler.engine.findings import Breach, Findings
from cellcycler.engine.messages import Decision, Flow, Scan
from cellcycler.engine.per_cell import bits_of
from cellcycler.engine.saved import Saved
from cellcycler.engine.status import RunState
from cellcycler.spec.profile import Profile
from cellcycler.spec.quantities import format_duration
from cellcycler.spec.steps import Chamber

MOST_EMPTY_STEPS = 20
"""After so many steps in a row have ended at once, the next ones wait for their scans like any other."""
CHAMBER_PATIENCE_S = 12 * 3600.0


class Controller(Saved):
    _state = ("_chamber_c", "_empty_steps", "timing", "_stalled_scans")

    def __init__(
        self, profile: Profile, state: RunState, runner: StepRunner, limits: Limits, wiring: StringCheck
    ) -> None:
        self._run, self._runner, self._setup = state, runner, runner.setup
        self._stops_on_limit = profile.on_limit == "stop"
        self._idle_s = min(profile.sample_every_s, MAX_INTERVAL_S)
        self._chamber_c: float | None = None
        self._empty_steps = 0
        self._stalled_scans = 0
        self.timing = ScanTiming(runner.measured)
        self._backstops = Backstops(profile.cell)
        self._steering = Steering(runner, limits, wiring, self.timing)
        self.is_string_at_fault = False

    def decide(self, scan: Scan, flow: Flow, findings: Findings, cells: CellFindings) -> Decision:
        if findings.is_fault:
            self.is_string_at_fault |= findings.is_of_string and self._run.ending != "faulted"
            self._run.fault(findings.problem, scan.time_s)
        if cells.fault and self._run.ending != "faulted":
            self._run.fault(cells.fault, scan.time_s)
        for remark in cells.remarks:
            self._runner.remark(remark, scan.time_s)
        backstops = [] if findings.problem else self._backstops.breaches(self._runner.step)
        self._take_out(findings.broken + cells.breaches + backstops, scan.time_s)
        self._end_if_stalled(findings)
        decision = self._next(scan, flow, findings, cells)
        if self._stalled_scans and decision.current_a:  # an input that is off, not a floor, may be the cause
            decision = decision._replace(verify=True)
        if cells.is_unconfirmed and decision.current_a and not flow.set_a and decision.act_s is None:
            decision = Decision(0.0, scan.string, scan.ready_s)
        elif cells.is_unconfirmed or cells.has_jumped or findings.is_unsure or self._stalled_scans:
            decision = decision._replace(due_s=decision.act_s or scan.ready_s)
        return decision if self._chamber_c is None else decision._replace(chamber_c=self._chamber_c)

    def _end_if_stalled(self, findings: Findings) -> None:
        """A load that can take no more from this string could take none from a shorter one."""
        self._stalled_scans = self._stalled_scans + 1 if findings.stalled else 0
        if self._stalled_scans >= self._setup.strikes and self._runner.step:
            self._runner.step.dismiss_all("load_floor")
            self._stalled_scans = 0

    def _take_out(self, breaches: list[Breach], time_s: float) -> None:
        for breach in breaches:
            self._runner.take_out(breach, time_s)
        if breaches and (self._stops_on_limit or not self._runner.can_go_on):
            self._run.end("faulted", f"{self._setup.name_of(breaches[-1].cell)} {breaches[-1].cause}.")

    def _next(self, scan: Scan, flow: Flow, findings: Findings, cells: CellFindings) -> Decision:
        run, runner, set_a, is_on = self._run, self._runner, flow.set_a, bool(flow.set_a)
        at_once = Decision(0.0, scan.string, scan.ready_s, verify=findings.wants_verifying and not run.ending)
        has_advanced = False
        while True:
            if not is_on:
                runner.settle(scan.stopped_s or scan.time_s)
            if not runner.can_go_on:
                run.end("stopped", "Every cell was removed.")
            if run.ending:
                if not is_on:
                    run.finish(scan.time_s)
                return at_once
            if findings.needs_cold or (findings.problem and not is_on):
                may_move = self._setup.has_relays and not findings.stray  # a cell that is out may have been the cause
                return at_once._replace(string=scan.string & bits_of(runner.healthy)) if may_move else at_once
            if findings.proving is not None:
                return at_once._replace(string=findings.proving)
            step = runner.step
            if is_on and step and (step.leaving or run.status == "paused"):
                return at_once._replace(string=runner.string())
            if (
                findings.problem or findings.is_drifting
            ):  # readings in doubt end no step, so the current stays as it is, or goes off
                if cells.needs_cold or step is None or step.has_passed_cutoff():
                    return at_once
                return at_once._replace(current_a=set_a, limit_v=flow.decided.limit_v)
            if run.status == "paused":
                return self._settle_doubts(self._idle(scan), scan, set_a, findings)
            if step is None or not step.string:
                if has_advanced:  # one step a scan, so that steps that end at once cannot keep us here
                    self._empty_steps += 1
                    return at_once if self._empty_steps < MOST_EMPTY_STEPS else self._idle(scan)
                has_advanced = True
                self._advance(scan)
            elif self._chamber_step_goes_on(scan, step):
                steered = self._steering.steer(scan, step, set_a, findings.doubted)
                if isinstance(steered, Decision):
                    if is_on:
                        self._empty_steps = 0
                    return self._settle_doubts(steered, scan, set_a, findings)
                self._take_out(steered, scan.time_s)

    def _idle(self, scan: Scan) -> Decision:
        return Decision(0.0, scan.string, self.timing.regular(scan, self._idle_s))

    def _settle_doubts(self, decision: Decision, scan: Scan, set_a: float, findings: Findings) -> Decision:
        """A doubt is settled by scanning again at once, and no current starts before that."""
        unread = (findings.doubted, findings.no_temperature)
        if any(cells is not None and (cells & self._runner.healthy).any() for cells in unread):
            if decision.current_a and not set_a and decision.act_s is None:
                return Decision(0.0, scan.string, scan.ready_s)
            decision = decision._replace(due_s=decision.act_s or scan.ready_s)
        if not decision.current_a and decision.act_s is None and decision.string != self._runner.string():
            return Decision(0.0, self._runner.string(), scan.ready_s)
        return decision

    def _advance(self, scan: Scan) -> None:
        step = self._runner.advance()
        if step is None:
            self._run.end("completed", "")
        elif step.task.kind == "wait":
            self._run.become("paused", step.task.label)
            self._runner.events.append(Event(scan.time_s, "wait", f"{step.task.label} (resume to go on)"))
        elif isinstance(step.task.spec, Chamber):
            self._chamber_c = step.task.spec.chamber_c

    def _chamber_step_goes_on(self, scan: Scan, step: Step) -> bool:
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
            self._run.fault(f"The chamber has not held {spec.chamber_c:g} °C after {waited}. Check it.", scan.time_s)
        return self._run.ending is None
