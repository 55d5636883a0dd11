"""The loop of a run: scan, decide, record, act, wait. Every way out of it leads through switching off."""

import json
import math
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import cast, get_args

from cellbench.errors import InstrumentError, NoReplyError, PassingError
from cellbench.roles import Verifiable
from cellcycler.engine.control.scan_timing import MAX_INTERVAL_S
from cellcycler.engine.events import Event
from cellcycler.engine.machine import Engine
from cellcycler.engine.messages import Command, Decision, Order, Scan
from cellcycler.engine.per_cell import bits_of
from cellcycler.engine.progress_tracker import peak_readings
from cellcycler.run.live.guard import BY_HAND
from cellcycler.run.live.recorder import Recorder
from cellcycler.run.live.relay_trial import try_relays
from cellcycler.run.live.rig import Rig
from cellcycler.run.live.run_down import BLIND_RUN_DOWN_S
from cellcycler.run.live.signals import Signals
from cellcycler.run.live.site import Site
from cellcycler.session.writer import RecordError

MAX_FAILURES = 5.0
FORGIVEN_PER_SCAN = 0.25
"""Failed exchanges add up and sound scans slowly pay them off, so a bench that fails every other time stops too."""
RETRY_PAUSE_S = 2.0
VERIFY_EVERY_S = 60.0
"""One instrument's settings are read back this often, each in its turn."""
POLL_EVERY_S = 0.1
TIMING_S = 0.05


class Loop:
    def __init__(self, site: Site, rig: Rig, engine: Engine, recorder: Recorder, signals: Signals) -> None:
        self._site, self._rig, self._engine, self._recorder, self._signals = site, rig, engine, recorder, signals
        self._failures = 0.0
        self._needs_recovery = self._is_paused = False
        self._is_off = False
        """Whether every output has confirmed that it is off since the last failure."""
        self._turn, self._verified_s, self._verified_step = 0, rig.now(), 0
        self._polled_at = 0.0
        self._rest_ends_s: float | None = None
        """When the scan is due that the engine wants, if the next is only a check before it."""
        rig.settling.keep_waiting = self._keep_waiting

    def run(self) -> None:
        try:
            self._serve_requests()  # those that came while the run was starting
            while not self._engine.state.is_over:
                try:
                    self._one_scan()
                    self._failures = max(self._failures - FORGIVEN_PER_SCAN, 0.0)
                except PassingError as error:
                    self._after_failure(error)
        except InstrumentError as error:
            self._fault(str(error))
        except RecordError as error:
            self._fault(f"{error.filename}: {error.strerror}.")
        except BaseException as error:
            # The engine may have been cut off in mid-thought, so the last commit stays the state to resume from.
            self._shut_down()
            with suppress(RecordError):
                self._recorder.commit_last_words(Event(self._rig.now(), "fault", f"The run failed: {error!r}"))
            raise
        is_off = self._shut_down()
        try:
            self._recorder.commit_at_last()
        except RecordError as error:
            state = "The bench is off." if is_off else self._engine.state.alert
            error.strerror = f"{error.strerror}. {state}"
            raise

    def _one_scan(self) -> None:
        rig, engine = self._rig, self._engine
        if self._needs_recovery:
            self._recover()
        self._own_up_to_gap()
        rest_ends_s, self._rest_ends_s = self._rest_ends_s, None
        scan = rig.scan()
        if rest_ends_s is not None and scan.stopped_s is None and engine.can_pass_over(scan):
            self._wait_for_scan(rest_ends_s, scan, may_verify=True)
            return
        if scan.started_s is not None or scan.stopped_s is not None or not rig.rack.voltmeter:
            self._report_timing(scan.time_s)
        outcome = engine.take(scan)
        decision = outcome.decision
        self._recorder.add(scan, outcome)
        if engine.state.is_over:
            return
        if not decision.current_a and decision.act_s is None:
            if decision.verify and _has_dropped_out(scan, rig.set_a):
                self._verify(rig.sources)  # while it can still be seen that somebody else switched an output off
            rig.stop()  # before the disk is waited for
        if not self._recorder.commit_if_due() and not _is_steady(decision, engine, scan):
            # After a crash the last commit bounds what may have flowed, so nothing new may happen ahead of it.
            rig.stop()
            while not self._recorder.commit_if_due() and not self._signals.cause:
                self._site.beat()
            self._wait_for(rig.now())
            return
        self._verify_before(decision)
        if not self._signals.cause:
            rig.apply(decision, self._sleep_until)
        self._wait_for_scan(decision.due_s, scan, may_verify=_is_steady(decision, engine, scan))

    def _wait_for_scan(self, due_s: float, last: Scan, *, may_verify: bool) -> None:
        """A rest that is sampled seldom is checked in between, and those checks are kept only if they show news."""
        # A bench that scans without a break has no spare time to wait for, so it gives up some now and then.
        is_overdue = self._rig.now() - self._verified_s > VERIFY_EVERY_S * (1 if due_s > last.ready_s else 2)
        if is_overdue and may_verify:
            self._verify_next()
        start_s = last.time_s - last.half_s
        checks = math.ceil((due_s - start_s) / MAX_INTERVAL_S - 0.01)
        if checks > 1 and not self._rig.set_a:
            self._rest_ends_s = due_s
            self._wait_for(start_s + (due_s - start_s) / checks)
        else:
            self._wait_for(due_s)

    def _verify_before(self, decision: Decision) -> None:
        rig, step_count = self._rig, self._engine.runner.step_count
        if decision.verify:
            self._verify(rig.instruments)
        elif decision.string and not rig.string:  # an output that is on shows no current until a cell goes in
            self._verify(rig.sources)
        elif decision.current_a and not rig.set_a and step_count != self._verified_step and not decision.act_s:
            self._verify(rig.sources)
            self._verified_step = step_count

    def _verify_next(self) -> None:
        instruments = self._rig.instruments
        self._verify([instruments[self._turn % len(instruments)]])
        self._turn, self._verified_s = self._turn + 1, self._rig.now()

    def _verify(self, instruments: Sequence[Verifiable]) -> None:
        for instrument in instruments:
            instrument.verify()
            self._site.beat()

    def _keep_waiting(self) -> bool:
        self._site.beat()
        return not self._signals.cause

    def _report_timing(self, time_s: float) -> None:
        """The engine hears of the bench's timing when that differs from what it allows for."""
        allowed, found = self._engine.response_s, self._rig.response_s()
        if any(
            not allowed[key] / 2 - TIMING_S <= seconds <= 1.2 * allowed[key] + TIMING_S
            for key, seconds in found.items()
        ):
            timing = allowed | {key: round(seconds, 2) for key, seconds in found.items()}
            self._engine.obey(Command("timing", time_s, timing=timing))
            self._recorder.add_events()

    def _sleep_until(self, time_s: float) -> bool:
        while (left_s := time_s - self._rig.now()) > 1e-7 and not self._signals.cause:
            self._rig.clock.sleep(min(left_s, self._site.nap_s))
            self._site.beat()
        return not self._signals.cause

    def _wait_for(self, due_s: float) -> None:
        """Ends early on a command, so that it takes effect at once."""
        rig, engine, site = self._rig, self._engine, self._site
        while True:
            site.beat()
            if self._signals.cause and not engine.state.ending:
                rig.stop()
                self._obey("interrupt", reason=self._signals.cause)
                return
            if (engine.state.status == "paused") != self._is_paused:
                step = engine.runner.step
                if not self._is_paused and not site.attended and step and step.task.kind == "wait":
                    self._obey("resume", reason="Nobody attends a rehearsal at full speed.")
                    return
                self._is_paused = not self._is_paused
                site.set_paused(self._is_paused)
            if time.monotonic() - self._polled_at > POLL_EVERY_S and self._serve_requests():
                return
            left_s = due_s - rig.now()
            if left_s <= 1e-7:
                return
            rig.clock.sleep(min(left_s, site.nap_s))
            if left_s <= site.nap_s:
                return

    def _serve_requests(self) -> bool:
        self._polled_at = time.monotonic()
        engine, writer = self._engine, self._recorder.writer
        requests = writer.open_requests()
        for number, action, cell in requests:
            reason = "Stopped by the operator." if action == "stop" else ""
            command = Command(cast(Order, action), self._rig.now(), cell, reason)
            refusal = engine.refusal(command) if action in get_args(Order) else "this is no command."
            writer.answer(number, json.dumps({"refusal": refusal, "peaks": peak_readings(engine)}))
            if refusal is None:
                engine.obey(command)
                self._recorder.add_events()
        if requests:
            self._is_paused, self._rest_ends_s = False, None
            self._site.set_paused(False)
            self._recorder.has_pending = True
        else:  # an answer is committed with the scan that follows, by which time it has taken effect
            self._recorder.commit_if_due()
        return bool(requests)

    def _obey(self, action: Order, reason: str = "", off_s: float | None = None) -> None:
        self._engine.obey(Command(action, self._rig.now(), None, reason, off_s))
        self._rest_ends_s = None
        self._recorder.add_events()

    def _after_failure(self, error: PassingError) -> None:
        """A garbled reply is simply asked for again. After a silence, or twice running, the current goes off first."""
        self._failures += 1
        if self._failures > MAX_FAILURES or self._signals.cause:
            raise InstrumentError(
                f"{error} It kept failing, so the test was stopped. Check it, then resume."
            ) from error
        self._engine.events.append(Event(self._rig.now(), "warning", f"{error} Trying again."))
        self._recorder.add_events()
        self._site.beat()
        if isinstance(error, NoReplyError) or self._failures > 1.5 or not self._rig.set_a or self._rig.is_unsure:
            self._needs_recovery = True
            self._switch_off()
            self._recorder.commit_if_due()
            if self._failures > 1.5:
                self._sleep_until(self._rig.now() + RETRY_PAUSE_S)

    def _recover(self) -> None:
        if not self._is_off and (errors := self._switch_off()):
            raise errors[0]
        self._verify(self._rig.instruments)
        self._rig.switch(self._rig.string)
        self._needs_recovery = self._is_off = False

    def _switch_off(self) -> list[InstrumentError]:
        errors = self._rig.switch_off()
        self._site.beat()
        self._is_off = not errors
        self._own_up_to_gap()
        return errors

    def _own_up_to_gap(self) -> None:
        if not self._rig.is_timed and not self._rig.set_a:
            self._rig.forget_edges()
            self._obey("gap", "The current stopped at an unknown time.", self._rig.off_by_s)

    def _fault(self, reason: str) -> None:
        """One last scan closes the counts, if the bench can still be read."""
        if self._rig.set_a or self._rig.stopped_s is not None:
            self._rig.is_timed = False  # whatever failed may have changed the current since the last scan
        self._switch_off()
        self._obey("fault", reason)
        if not self._rig.set_a:
            with suppress(InstrumentError):
                scan = self._rig.scan()
                self._recorder.add(scan, self._engine.take(scan))
        if not self._engine.state.is_over:
            self._obey("abandon", reason, None if self._rig.set_a else self._rig.now())

    def _shut_down(self) -> bool:
        """Returns whether the outputs are surely off."""
        rig, engine = self._rig, self._engine
        errors = rig.switch_off()
        if errors:
            engine.obey(Command("left_on", rig.now(), reason=f"{BY_HAND} {' '.join(map(str, errors))}"))
            return False
        self._site.leave_off()
        cells = bits_of(engine.runner.healthy)
        with suppress(InstrumentError):
            if engine.state.status == "faulted" and rig.rack.relays and engine.measured.last_a > 0:
                rig.settling.sleep_until(rig.origin_s + rig.off_by_s + BLIND_RUN_DOWN_S)  # its reading may be the fault
            if engine.is_string_at_fault and (trial := try_relays(rig, engine.measured.voltage_v, cells | rig.string)):
                for finding in trial.problems(rig.string_tolerance_v / 2):
                    engine.events.append(Event(rig.now(), "fault", finding))
                    engine.state.cause += f" {finding}"
            rig.switch(0)
            if rig.rack.relays and rig.rack.load and abs(left_v := rig.string_voltage(0.0)) > rig.string_tolerance_v:
                message = f"With every cell bypassed the string still reads {left_v:.2f} V. Check for a welded relay."
                engine.events.append(Event(rig.now(), "warning", message))
                self._recorder.warnings.append(message)
        rig.rack.switch_off()  # a source-measure unit closes its output relay in order to be read
        return True


def _has_dropped_out(scan: Scan, set_a: float) -> bool:
    """By every meter, since the one that counts may be blind to an excess."""
    return all(abs(reading_a or 0.0) < abs(set_a) / 2 for reading_a in (scan.ammeter_a, scan.load_a, scan.supply_a))


def _is_steady(decision: Decision, engine: Engine, scan: Scan) -> bool:
    return decision.act_s is None and (decision.current_a, decision.string) == (engine.set_a, scan.string)
