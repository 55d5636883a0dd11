"""The test's way through its steps: who is in, who leaves and why, and the events that say so."""

from typing import Any

import numpy as np

from cellcycler.engine.control.conditions import Situation
from cellcycler.engine.control.step import Leaving, Step
from cellcycler.engine.counting.charge_history import ChargeHistory
from cellcycler.engine.counting.counter import LONG_GAP_S, Count, Gap
from cellcycler.engine.counting.peaks import Peaks
from cellcycler.engine.events import Event, EventKind
from cellcycler.engine.findings import Breach, Findings, Remark
from cellcycler.engine.messages import Estimator, Flow, Scan, Setup
from cellcycler.engine.per_cell import Mask, bits_of, indices
from cellcycler.engine.program.position import Position
from cellcycler.engine.program.tree import Kind, Loop, Task
from cellcycler.engine.program.validation import is_full_discharge
from cellcycler.engine.saved import Saved
from cellcycler.spec.cell import Cell
from cellcycler.spec.quantities import Quantity
from cellcycler.spec.steps import Pulse

NEXT_TO_NOTHING = 0.01
"""A share of the rating."""
NEARLY_EMPTY_V = 0.1
_PARTIAL = ("capacity", "measured_capacity", "soc", "energy", "skip")
_BY_VOLTAGE = ("voltage", "voltage_above", "voltage_below", "current")


class StepRunner(Saved):
    _state = ("healthy", "notes", "flags", "step_count", "_is_reversal", "position", "history", "_limited_scans")

    def __init__(self, root: Loop, cell: Cell, setup: Setup, peaks: Peaks, estimator: Estimator) -> None:
        measured = peaks.measured
        self._cell, self.setup, self.measured, self._peaks, self._estimator = cell, setup, measured, peaks, estimator
        self.events: list[Event] = []
        self.healthy: Mask = np.ones(measured.count, dtype=bool)
        self.notes = [""] * measured.count
        """Why each cell left the step, or the test."""
        self.flags: list[list[str]] = [[] for _ in range(measured.count)]
        self.step: Step | None = None
        self.step_count = 0
        self._is_reversal = False
        self.position = Position(root, measured.count, has_relays=setup.has_relays)
        self.history = ChargeHistory(measured.count)
        self._limited_scans = 0

    def snapshot(self) -> dict[str, Any]:
        return super().snapshot() | {"step": self.step and self.step.snapshot()}

    def restore(self, snapshot: dict[str, Any]) -> None:
        super().restore(snapshot)
        if snapshot["step"]:
            self.step = self._new_step(self.position.task())
            self.step.restore(snapshot["step"])

    def string(self, without: list[Leaving] | None = None) -> int:
        """The cells that should be in the string. When a step empties it, those of the next go in at once."""
        if not self.setup.has_relays:
            return (1 << self.measured.count) - 1
        string = self.step.string if self.step else 0
        if string and self.step and self.step.task.is_long_rest and self.setup.has_scanner:
            return 0  # nothing that is switched on by hand can then reach a cell
        for entry in without or ():
            string &= ~(1 << entry.cell)
        return string or bits_of(self.position.taking_part(self.healthy) if self.position.frames else self.healthy)

    @property
    def can_go_on(self) -> bool:
        """Whether there are cells left that can be tested without those that are out."""
        return bool(self.healthy.any() if self.setup.has_relays else self.healthy.all())

    @property
    def place(self) -> tuple[int, int] | None:
        """The cycle and the number of the step, once there is one."""
        return (self.position.cycle, self.step_count) if self.step_count else None

    @property
    def wants_resistance(self) -> bool:
        step = self.step
        return step is not None and (bool(step.pattern) or not step.has_started or not self.measured.has_stepped)

    def is_in(self, kind: Kind) -> bool:
        return self.step is not None and self.step.task.kind == kind

    def follow(self, scan: Scan, flow: Flow, findings: Findings, count: Count, *, is_held: bool) -> None:
        """Notes what a scan means for the step: its flags, its pulses and its timer."""
        step = self.step
        if count.gap:
            self.note_gap(count.gap)
        if findings.miscounts:
            self.flag("suspect", (count.weights > 0) | findings.needs_cold)
        if step:
            is_pulse = isinstance(step.task.spec, Pulse)
            if count.pulse and is_pulse and step.pattern and step.pattern.parts <= len(step.task.levels):
                self.events.append(count.pulse)
            step.keep_time(scan, flow, is_held=is_held)
            if findings.limited and not flow.jumped:
                step.held_back_s += self.measured.interval_s * (1 - count.current_a / flow.set_a)
        self._limited_scans = self._limited_scans + 1 if findings.limited else 0
        if self._limited_scans >= 2:  # the first may be our own limit, set before the wiring was measured
            self.flag("current_not_held", self.measured.weights > 0)
        if self._limited_scans == 2:
            source = "supply" if flow.set_a > 0 else "load"
            message = f"The {source} is at its voltage limit and gives {abs(count.current_a):.4g} A."
            self.events.append(Event(scan.time_s, "notice", f"{message} The measured current is what counts."))

    def flag(self, flag: str, cells: Mask) -> None:
        if self.step:
            self.step.flag(cells, flag)
            for index in indices(cells):
                self._remember(index, [flag])

    def remark(self, remark: Remark, time_s: float) -> None:
        self.flag(remark.flag, np.arange(self.measured.count) == remark.cell)
        message = f"{self.setup.name_of(remark.cell)} {remark.cause}."
        self.events.append(Event(time_s, "warning", message, self.setup.cells[remark.cell], {"flag": remark.flag}))

    def take_out(self, breach: Breach, time_s: float) -> None:
        index = breach.cell
        if not self.healthy[index]:
            return
        self.healthy[index], self.notes[index] = False, breach.limit
        by_operator = breach.limit == "operator"
        message = f"{self.setup.name_of(index)} {breach.cause}. It is out for the rest of the test."
        kind: EventKind = "notice" if by_operator else "limit"
        self.events.append(Event(time_s, kind, message, self.setup.cells[index], {"limit": breach.limit}))
        if self.step:
            self.step.dismiss(
                [Leaving(index, "operator" if by_operator else "limit", self.measured.voltage_v.item(index))]
            )

    def settle(self, time_s: float) -> None:
        """Closes the counts of the cells that have left. The current must be off."""
        step = self.step
        if step is None or not step.leaving:
            return
        counted_ah = step.counted_ah()
        counted_wh = self.measured.charge_wh - self.measured.discharge_wh - step.now.start_wh
        for entry in sorted(step.leaving):
            if entry.exits_loop:
                self.position.leave_loop(entry.cell)
            if self.healthy[entry.cell]:
                self.notes[entry.cell] = entry.reason
            if step.task.direction:
                self._remove(step, entry, time_s, abs(counted_ah.item(entry.cell)), abs(counted_wh.item(entry.cell)))
        step.leaving = []

    def advance(self) -> Step | None:
        """Ends the step, and begins the next if there is one."""
        measured, position = self.measured, self.position
        if self.step:
            self._close(self.step)
        task = position.advance(self.healthy, measured.time_s)
        for cells, condition in position.departures:
            for index in indices(cells):
                message = f"{self.setup.name_of(index)} is done with its loop: {condition}."
                self.events.append(Event(measured.time_s, "notice", message, self.setup.cells[index]))
        position.departures = []
        if task is None or position.cycle != self._peaks.cycle:
            if result := self._peaks.result():
                self.events.append(Event(measured.time_s, "cycle", f"Cycle {result.cycle} ended.", data=vars(result)))
            self._peaks.open_cycle(position.cycle, reference=task is not None and position.in_reference)
        if task is None:
            self.step = None
            self.notes = ["" if is_in else note for note, is_in in zip(self.notes, self.healthy.tolist(), strict=True)]
            return None
        self._is_reversal = task.direction != self.history.direction
        self.history.begin(task.direction)
        measured.slope_v_per_s = np.zeros(measured.count)
        self.step, self.step_count = self._new_step(task), self.step_count + 1
        for index in indices(self.healthy):
            self.notes[index] = "" if self.step.active[index] else "left the loop"
        data = {"count": self.step_count, "id": task.id, "kind": task.kind, "type": task.type, "cycle": position.cycle}
        self.events.append(Event(measured.time_s, "step", task.label, data=data))
        return self.step

    def note_gap(self, gap: Gap) -> None:
        """A cell that may have had all that a step is allowed ends it, unless its voltage can still say."""
        step = self.step
        self.events.append(gap.event)
        self.flag("gap", gap.cells)
        if step is None or gap.flowing_s <= LONG_GAP_S:
            return
        step.unseen_s += gap.flowing_s
        if not step.task.has_cutoff and not step.task.hold_v:
            may_be_done = np.abs(step.now.moved_ah()) > self._cell.max_step_capacity_ah
            step.dismiss([Leaving(cell, "gap", gap.voltage_v.item(cell)) for cell in indices(may_be_done)])

    def break_off(self, flowing_s: float) -> None:
        """The current is off, at most this long after the last scan."""
        time_s = self.measured.time_s
        if self.step:
            self.step.hold_timer(time_s + flowing_s if flowing_s > LONG_GAP_S else time_s)
            self.step.planned = []
        self.settle(time_s)

    def _close(self, step: Step) -> None:
        measured, direction, counted_ah = self.measured, step.task.direction, step.counted_ah()
        if direction:
            self.history.end(direction, counted_ah, measured.net_ah() - step.now.start_ah - counted_ah)
        if direction < 0:
            self.position.add_discharge(np.where(self.history.disturbed, np.nan, -counted_ah))

    def restart_step(self) -> Step:
        """Begins the present step's counts afresh."""
        self.step = self._new_step(self.position.task())
        return self.step

    def _new_step(self, task: Task) -> Step:
        measured = self.measured
        start = (measured.net_ah(), measured.charge_wh - measured.discharge_wh)
        situation = Situation(task, self._cell, measured, self.history, self._estimator, *start)
        return Step(situation, self.position.taking_part(self.healthy), has_relays=self.setup.has_relays)

    def _remove(self, step: Step, entry: Leaving, time_s: float, ah: float, wh: float) -> None:
        index, task, history = entry.cell, step.task, self.history
        flags = list(step.flags[index])
        if entry.by_another:
            flags.append("ended_by_another")
        nothing_ah = NEXT_TO_NOTHING * self._cell.capacity_ah
        by_voltage = entry.reason in _BY_VOLTAGE and not entry.by_another
        if by_voltage and self._is_reversal and ah < nothing_ah and not task.durations_s:
            flags.append("empty_at_start" if task.direction < 0 else "full_at_start")
        was_empty = "empty_at_start" in self.flags[index] and history.given_ah[index] < nothing_ah
        if entry.reason == "recharge" and was_empty:
            flags.append("nothing_to_return")
        is_nearly_empty = entry.reason == "load_floor" and entry.voltage_v < task.floor_v + NEARLY_EMPTY_V
        history.disturbed[index] |= entry.reason in ("skip", "gap") or step.unseen_s > 0
        if task.direction > 0 and not task.durations_s:
            history.partly_charged[index] = entry.reason in _PARTIAL
        elif (by_voltage or is_nearly_empty) and is_full_discharge(task, self._cell):
            history.measure_capacity(index, ah)
        self._remember(index, flags)
        data = {"id": self.setup.ids[index], "cycle": self.position.cycle, "step": self.step_count, "kind": task.kind}
        data |= {"reason": entry.reason, "voltage_v": entry.voltage_v, "ah": ah, "wh": wh, "flags": flags}
        figures = f"{entry.voltage_v:.3f} V, {Quantity(ah, 'Ah')}"
        message = f"{self.setup.name_of(index)}: {task.kind} ended by {entry.reason}, {figures}."
        self.events.append(Event(time_s, "removal", message, self.setup.cells[index], data))

    def _remember(self, index: int, flags: list[str]) -> None:
        self.flags[index] += [flag for flag in flags if flag not in self.flags[index]]
