"""The engine: a scan goes in; a decision and events come out. It does no I/O and reads no clock."""

from typing import Any

from cellcycler.engine.checking.alarms import Alarms
from cellcycler.engine.checking.bench_check import BenchCheck
from cellcycler.engine.checking.cell_check import CellCheck
from cellcycler.engine.control.controller import Controller
from cellcycler.engine.control.scan_timing import describe_response
from cellcycler.engine.control.step_runner import StepRunner
from cellcycler.engine.counting.counter import Counter
from cellcycler.engine.counting.measurements import Measurements
from cellcycler.engine.counting.metering import Metering
from cellcycler.engine.counting.peaks import Peaks
from cellcycler.engine.events import Event
from cellcycler.engine.findings import Breach
from cellcycler.engine.messages import Command, Decision, Estimator, Flow, Outcome, Scan, Setup
from cellcycler.engine.migrations import STATE_VERSION, migrated
from cellcycler.engine.program.tree import compile_profile
from cellcycler.engine.saved import Saved
from cellcycler.engine.status import RunState
from cellcycler.spec.profile import Profile

RULES = 2
"""The revision of the rules. Raise it, once for each release, when any decision or count can come out otherwise."""

_SAID = {
    "pause": "Paused.",
    "resume": "Resumed.",
    "skip": "Step skipped.",
    "revive": "The run was resumed.",
    "remove": "Removal of cell {} requested.",
    "left_on": "An output did not confirm that it is off.",
    "reset_peak": "Peak monitor reset.",
}


class Engine(Saved):
    _state = (
        *("set_a", "state", "measured", "_metering", "peaks", "_counter"),
        *("_bench_check", "_cell_check", "_alarms", "runner", "_controller"),
    )

    def __init__(self, profile: Profile, setup: Setup, estimator: Estimator) -> None:
        cell = profile.cell
        self.profile, self.setup, self.estimator = profile, setup, estimator
        self.root = compile_profile(profile)
        self.set_a = 0.0
        """The current that was on at the last scan."""
        self.decision = Decision(0.0, 0, 0.0)
        self.measured = Measurements(len(setup.cells), cell, setup.temperature_noise_c)
        if not setup.has_scanner:  # the load reads the cell through the leads
            self.measured.resistance_ohm = self.measured.resistance_ohm + setup.loop_ohm
        self.peaks = Peaks(self.measured)
        self.runner = StepRunner(self.root, cell, setup, self.peaks, estimator)
        self.events = self.runner.events
        """What has happened since the caller last emptied this list."""
        self.state = RunState(self.events)
        self._metering = Metering(setup)
        self._bench_check = BenchCheck(setup, cell, self.measured, self._metering)
        self._counter = Counter(self._metering, self.peaks, estimator)
        self._cell_check = CellCheck(setup, cell, self.measured)
        self._alarms = Alarms(profile.soc, setup)
        self._controller = Controller(
            profile, self.state, self.runner, self._cell_check.limits, self._bench_check.string_check
        )

    def take(self, scan: Scan) -> Outcome:
        runner = self.runner
        flow = self._flow(scan)
        findings = self._bench_check.inspect(scan, flow, runner.healthy, after_fault=self.state.ending == "faulted")
        count = self._counter.count(scan, flow, findings, wants_resistance=runner.wants_resistance)
        cells = self._cell_check.check(findings, runner.healthy, runner.step.task if runner.step else None)
        place = runner.place
        is_held = self.state.status == "paused" or bool(self.state.ending) or findings.proving is not None
        runner.follow(scan, flow, findings, count, is_held=is_held)
        self.events += self._alarms.check(scan.time_s, self.estimator, runner.healthy)
        self.decision = self._controller.decide(scan, flow, findings, cells)
        cycle, step = place or runner.place or (0, 0)
        return Outcome(self.decision, count.current_a, count.before_ah, count.after_ah, count.after_gap, cycle, step)

    def can_pass_over(self, scan: Scan) -> bool:
        """Whether a check between the scans of a long rest shows nothing new, so that it need not be taken."""
        return self._bench_check.is_calm(scan) and self._cell_check.limits.is_calm(scan, self.runner.healthy)

    def _flow(self, scan: Scan) -> Flow:
        was_a, step = self.set_a, self.runner.step
        self.set_a = self.current_after(scan.stopped_s, scan.started_s)
        is_taper = was_a * self.set_a > 0 and step is not None and step.task.hold_v is not None
        return Flow(was_a, self.decision, self.set_a, not is_taper and abs(self.set_a - was_a) > 0.1 * abs(was_a))

    def current_after(self, stopped_s: float | None, started_s: float | None) -> float:
        """The current that is on once these edges have followed the last decision."""
        if started_s is not None and (stopped_s is None or started_s >= stopped_s):
            return self.decision.current_a
        return self.set_a if stopped_s is None else 0.0

    @property
    def may_be_on(self) -> bool:
        return bool(self.set_a or self.decision.current_a)

    @property
    def is_string_at_fault(self) -> bool:
        """Whether the test faulted because the string was not the sum of its cells."""
        return self._controller.is_string_at_fault

    @property
    def response_s(self) -> dict[str, float]:
        return self._controller.timing.response_s

    def forget_loop(self) -> None:
        """The bench file has a new figure for the wiring, which stands until that is measured again."""
        self._bench_check.string_check.loop_ohm = [self.setup.loop_ohm] * 2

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
        action, state, runner = command.action, self.state, self.runner
        message = _SAID[action].format(command.cell) if action in _SAID else command.reason
        if command.timing:
            message = describe_response(command.timing)
        self.events.append(Event(command.time_s, "command", message, data=command._asdict()))
        is_waiting = runner.is_in("wait")
        if action == "pause" and not is_waiting:
            state.become("paused", "Paused by the operator.")
        elif action in ("resume", "skip"):
            if action == "resume" or is_waiting:
                state.become("running", "")
            if runner.step and (action == "skip" or is_waiting):
                runner.step.dismiss_all("skip")
        elif action == "remove" and command.cell is not None:
            index = self.setup.cells.index(command.cell)
            runner.take_out(Breach(index, "operator", "was removed by the operator"), command.time_s)
        elif action == "reset_peak":
            self.peaks.reset_monitor()
        elif action in ("stop", "interrupt"):
            state.end("stopped" if action == "stop" else "interrupted", command.reason)
        elif action == "fault":
            state.fault(command.reason, command.time_s)
        elif action == "timing" and command.timing:
            self._controller.timing.response_s = command.timing
            self._bench_check.drift_check.age_s = command.timing["lag_s"]
        elif action == "left_on":
            state.left_on(command.reason, command.time_s)
        elif action in ("gap", "abandon", "revive"):
            self._record_gap(command)
        if action == "abandon":
            state.finish(command.time_s)
        elif action == "revive":
            self._revive(command.time_s)

    def _record_gap(self, command: Command) -> None:
        measured = self.measured
        if command.off_s is None:
            if self.may_be_on:
                self.runner.flag("gap", measured.weights > 0)
                message = "The current may still be flowing, so the counts have no upper bound yet."
                self.events.append(Event(command.time_s, "warning", message))
            return
        flowing_s = max(command.off_s - measured.time_s, 0.0) if self.may_be_on else 0.0
        if flowing_s or command.action == "revive":
            self.runner.note_gap(self._counter.gap(command.time_s, flowing_s, self.set_a, self.decision.current_a))
        self.runner.break_off(flowing_s)
        self.set_a = measured.current_a = 0.0
        self.decision = Decision(0.0, measured.string, command.time_s)

    def _revive(self, time_s: float) -> None:
        self._bench_check.forget()
        self._cell_check.forget()
        self.measured.temperatures.forget()
        self.measured.edge_s = time_s
        self.state.revive()
        step = self.runner.step
        if step and step.task.kind == "wait" and step.string:
            self.state.become("paused", step.task.label)

    def snapshot(self) -> dict[str, Any]:
        parts = {"decision": list(self.decision), "estimator": self.estimator.snapshot()}
        return {"version": STATE_VERSION} | super().snapshot() | parts

    def restore(self, snapshot: dict[str, Any]) -> None:
        """Takes a state of any released format."""
        snapshot = migrated(snapshot)
        super().restore(snapshot)
        self.decision = Decision(*snapshot["decision"])
        self.estimator.restore(snapshot["estimator"])
