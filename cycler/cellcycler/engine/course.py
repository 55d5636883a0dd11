"""The test's way through its steps: who is in, who leaves and why, and the events that say so."""

from typing import Any

import numpy as np

from cellcycler.engine.conditions import Situation
from cellcycler.engine.events import Event, EventKind
from cellcycler.engine.exchange import Estimator, Mask, Setup, bits_of, indices
from cellcycler.engine.history import History
from cellcycler.engine.program import Loop, Task
from cellcycler.engine.records import Records
from cellcycler.engine.rules import is_full_discharge
from cellcycler.engine.saved import Saved
from cellcycler.engine.sequence import Sequence
from cellcycler.engine.step import Leaving, Step
from cellcycler.engine.tally import Tally
from cellcycler.engine.verdict import Breach
from cellcycler.spec.cell import Cell
from cellcycler.spec.quantities import Quantity

NEXT_TO_NOTHING = 0.01
"""A share of the rating."""
_PARTIAL = ("capacity", "measured_capacity", "soc", "energy", "skip")
_BY_VOLTAGE = ("voltage", "voltage_above", "voltage_below", "current")


class Course(Saved):
    _state = ("healthy", "notes", "flags", "step_count", "_is_reversal", "sequence", "history", "records")

    def __init__(self, root: Loop, cell: Cell, setup: Setup, tally: Tally, estimator: Estimator) -> None:
        self._cell, self._setup, self._tally, self._estimator = cell, setup, tally, estimator
        self.events: list[Event] = []
        self.healthy: Mask = np.ones(tally.count, dtype=bool)
        self.notes = [""] * tally.count
        """Why each cell left the step, or the test."""
        self.flags: list[list[str]] = [[] for _ in range(tally.count)]
        self.step: Step | None = None
        self.step_count = 0
        self._is_reversal = False
        self.sequence = Sequence(root, tally.count, has_relays=setup.has_relays)
        self.history = History(tally.count)
        self.records = Records(tally)

    def snapshot(self) -> dict[str, Any]:
        return super().snapshot() | {"step": self.step and self.step.snapshot()}

    def restore(self, snapshot: dict[str, Any]) -> None:
        super().restore(snapshot)
        if snapshot["step"]:
            self.step = self._new_step(self.sequence.task())
            self.step.restore(snapshot["step"])

    def string(self, without: list[Leaving] | None = None) -> int:
        """The cells that should be in the string. When a step empties it, those of the next go in at once."""
        if not self._setup.has_relays:
            return (1 << self._tally.count) - 1
        string = self.step.string if self.step else 0
        for entry in without or ():
            string &= ~(1 << entry.cell)
        return string or bits_of(self.sequence.taking_part(self.healthy) if self.sequence.frames else self.healthy)

    def flag(self, flag: str, *, bypassed_too: bool = False) -> None:
        """Marks the cells that carry the current, or that might."""
        if self.step:
            carrying = (self._tally.weights > 0) | bypassed_too
            self.step.flag(carrying, flag)
            for index in indices(carrying):
                self._remember(index, [flag])

    def take_out(self, breach: Breach, time_s: float) -> None:
        index = breach.cell
        if not self.healthy[index]:
            return
        self.healthy[index], self.notes[index] = False, breach.limit
        by_operator = breach.limit == "operator"
        message = f"{self._setup.name_of(index)} {breach.cause}. It is out for the rest of the test."
        kind: EventKind = "notice" if by_operator else "limit"
        self.events.append(Event(time_s, kind, message, self._setup.cells[index], {"limit": breach.limit}))
        if self.step:
            self.step.dismiss(
                [Leaving(index, "operator" if by_operator else "limit", self._tally.voltage_v.item(index))]
            )

    def settle(self, time_s: float) -> None:
        """Closes the counts of the cells that have left. The current must be off."""
        step = self.step
        if step is None or not step.leaving:
            return
        counted_ah = step.counted_ah()
        counted_wh = self._tally.charge_wh - self._tally.discharge_wh - step.now.start_wh
        for entry in sorted(step.leaving):
            if entry.exits_loop:
                self.sequence.leave_loop(entry.cell)
            if self.healthy[entry.cell]:
                self.notes[entry.cell] = entry.reason
            if step.task.direction:
                self._remove(step, entry, time_s, abs(counted_ah.item(entry.cell)), abs(counted_wh.item(entry.cell)))
        step.leaving = []

    def advance(self) -> Step | None:
        """Ends the step, and begins the next if there is one."""
        tally, sequence = self._tally, self.sequence
        if self.step:
            self._close(self.step)
        task = sequence.advance(self.healthy, tally.time_s)
        for cells, condition in sequence.departures:
            for index in indices(cells):
                message = f"{self._setup.name_of(index)} is done with its loop: {condition}."
                self.events.append(Event(tally.time_s, "notice", message, self._setup.cells[index]))
        sequence.departures = []
        if task is None or sequence.cycle != self.records.cycle:
            if result := self.records.result():
                self.events.append(Event(tally.time_s, "cycle", f"Cycle {result.cycle} ended.", data=vars(result)))
            self.records.open_cycle(sequence.cycle, reference=task is not None and sequence.in_reference)
        if task is None:
            self.step = None
            self.notes = [note * (not is_in) for note, is_in in zip(self.notes, self.healthy.tolist(), strict=True)]
            return None
        self._is_reversal = task.direction != self.history.direction
        self.history.begin(task.direction)
        tally.slope_v_per_s = np.zeros(tally.count)
        self.step, self.step_count = self._new_step(task), self.step_count + 1
        for index in indices(self.healthy):
            self.notes[index] = "" if self.step.active[index] else "left the loop"
        data = {"count": self.step_count, "id": task.id, "kind": task.kind, "type": task.type, "cycle": sequence.cycle}
        self.events.append(Event(tally.time_s, "step", task.label, data=data))
        return self.step

    def allow_for_gap(self, flowing_s: float) -> None:
        """A cell that may have had all that a step is allowed ends it, unless its voltage can still say."""
        step = self.step
        if step is None:
            return
        step.unseen_s += flowing_s
        if not step.task.has_cutoff and not step.task.hold_v:
            may_be_done = np.abs(step.now.moved_ah()) > self._cell.max_step_capacity_ah
            step.dismiss([Leaving(cell, "gap", self._tally.voltage_v.item(cell)) for cell in indices(may_be_done)])

    def _close(self, step: Step) -> None:
        tally, direction, counted_ah = self._tally, step.task.direction, step.counted_ah()
        if direction:
            self.history.end(direction, counted_ah, tally.net_ah() - step.now.start_ah - counted_ah)
        if direction < 0:
            self.sequence.add_discharge(np.where(self.history.disturbed, np.nan, -counted_ah))

    def restart_step(self) -> Step:
        """Begins the present step's counts afresh."""
        self.step = self._new_step(self.sequence.task())
        return self.step

    def _new_step(self, task: Task) -> Step:
        tally = self._tally
        start = (tally.net_ah(), tally.charge_wh - tally.discharge_wh)
        situation = Situation(task, self._cell, tally, self.history, self._estimator, *start)
        return Step(situation, self.sequence.taking_part(self.healthy), has_relays=self._setup.has_relays)

    def _remove(self, step: Step, entry: Leaving, time_s: float, ah: float, wh: float) -> None:
        index, task, history = entry.cell, step.task, self.history
        flags = step.flags[index] + ["ended_by_another"] * entry.by_another
        nothing_ah = NEXT_TO_NOTHING * self._cell.capacity_ah
        by_voltage = entry.reason in _BY_VOLTAGE and not entry.by_another
        if by_voltage and self._is_reversal and ah < nothing_ah and not task.durations_s:
            flags.append("empty_at_start" if task.direction < 0 else "full_at_start")
        was_empty = "empty_at_start" in self.flags[index] and history.given_ah[index] < nothing_ah
        if entry.reason == "recharge" and was_empty:
            flags.append("nothing_to_return")
        history.disturbed[index] |= entry.reason in ("skip", "gap") or step.unseen_s > 0
        if task.direction > 0 and not task.durations_s:
            history.partly_charged[index] = entry.reason in _PARTIAL
        elif by_voltage and is_full_discharge(task, self._cell):
            history.measure_capacity(index, ah)
        self._remember(index, flags)
        data = {"id": self._setup.ids[index], "cycle": self.sequence.cycle, "step": self.step_count, "kind": task.kind}
        data |= {"reason": entry.reason, "voltage_v": entry.voltage_v, "ah": ah, "wh": wh, "flags": flags}
        figures = f"{entry.voltage_v:.3f} V, {Quantity(ah, 'Ah')}"
        message = f"{self._setup.name_of(index)}: {task.kind} ended by {entry.reason}, {figures}."
        self.events.append(Event(time_s, "removal", message, self._setup.cells[index], data))

    def _remember(self, index: int, flags: list[str]) -> None:
        self.flags[index] += [flag for flag in flags if flag not in self.flags[index]]
