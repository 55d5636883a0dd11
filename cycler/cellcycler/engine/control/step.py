"""One run of one step: its timer, the cells still in it, and when each will be done."""

import math
from typing import Any, NamedTuple

import numpy as np

from cellcycler.engine.control.conditions import CONDITIONS, Condition, Situation
from cellcycler.engine.control.patterns import Pattern, pattern_of
from cellcycler.engine.messages import Flow, Scan
from cellcycler.engine.per_cell import Mask, PerCell, bits_of, indices, least
from cellcycler.engine.program.tree import End, Level
from cellcycler.engine.saved import Saved
from cellcycler.spec.quantities import Quantity


class Leaving(NamedTuple):
    """A cell whose step is over, but whose count stays open until the current is off."""

    cell: int
    """Its index."""
    reason: str
    voltage_v: float
    exits_loop: bool = False
    by_another: bool = False


class _PatternEnd(Condition):
    exact = True
    pattern: Pattern

    def seconds_left(self, now: Situation) -> PerCell:
        return np.full(now.measured.count, self.pattern.total_s() - now.elapsed_s)


class Step(Saved):
    _state = (
        "active",
        "leaving",
        "planned",
        "planned_s",
        "flags",
        "marks",
        "unseen_s",
        "held_back_s",
        "_zero_s",
        "_held_s",
        "steady_since_s",
    )

    def __init__(self, now: Situation, active: Mask, *, has_relays: bool) -> None:
        task, measured = now.task, now.measured
        self.now, self.task, self._has_relays = now, task, has_relays
        self.leaving: list[Leaving] = []
        self.planned: list[Leaving] = []
        """The cells that will be done if the current runs until `planned_s`."""
        self.planned_s = 0.0
        self.flags: list[list[str]] = [[] for _ in range(measured.count)]
        self.marks = [measured.charge_ah - measured.discharge_ah, now.start_ah, now.start_wh]
        """The counted net charge, and the situation's own two marks, when the step began."""
        self.unseen_s = 0.0
        """The part of its time that was a long gap."""
        self.held_back_s = 0.0
        """The time that it has lost to a source at its voltage limit."""
        self._zero_s = measured.time_s
        self._held_s: float | None = 0.0 if task.direction else None
        """The timer's reading while it stands still: before the first current, and in a pause or a gap."""
        self.steady_since_s: float | None = None
        """Since when the chamber has been at its temperature."""
        self.pattern = pattern_of(task)
        self.conditions = [CONDITIONS[end.key](end, now) for end in task.ends]
        if self.pattern:
            end = _PatternEnd(End("until", "time", Quantity(0.0, "s"), task.spec.where()), now)
            end.pattern = self.pattern
            self.conditions.append(end)
        self._left_s: list[PerCell] = []
        self._set_active(active)

    def snapshot(self) -> dict[str, Any]:
        parts = [*self.conditions, *filter(None, [self.pattern])]
        return super().snapshot() | {"parts": [part.snapshot() for part in parts]}

    def restore(self, snapshot: dict[str, Any]) -> None:
        super().restore(snapshot)
        for part, saved in zip([*self.conditions, *filter(None, [self.pattern])], snapshot["parts"], strict=True):
            part.restore(saved)
        self.leaving, self.planned = ([Leaving(*entry) for entry in group] for group in (self.leaving, self.planned))
        self.now.start_ah, self.now.start_wh = self.marks[1:]
        self._set_active(self.active)

    @property
    def level(self) -> Level:
        return self.pattern.level if self.pattern else self.task.levels[0]

    @property
    def has_started(self) -> bool:
        return self._held_s != 0.0

    def counted_ah(self) -> PerCell:
        """What each cell has measurably moved in this step, charge positive."""
        moved_ah: PerCell = self.now.measured.charge_ah - self.now.measured.discharge_ah - self.marks[0]
        return moved_ah

    def elapsed_s(self, time_s: float) -> float:
        return time_s - self._zero_s if self._held_s is None else self._held_s

    def run_timer(self, time_s: float) -> None:
        if self._held_s is not None:
            self._zero_s, self._held_s = time_s - self._held_s, None

    def restart_timer(self, time_s: float) -> None:
        self._zero_s = time_s

    def hold_timer(self, time_s: float) -> None:
        """A rest goes on whatever happens, since the cells do rest."""
        if self.task.direction:
            self._held_s = self.elapsed_s(time_s)

    def keep_time(self, scan: Scan, flow: Flow, *, is_held: bool) -> None:
        """Runs or holds the timer, and lets go the cells whose planned instant has come."""
        off_s, is_on = scan.stopped_s or scan.time_s, bool(flow.set_a)
        if scan.started_s is not None:
            self.run_timer(scan.started_s)
            if self.pattern and flow.decided.act_s is not None:
                self.pattern.arrive(self.elapsed_s(scan.started_s))
        if self.planned:
            if not is_on and off_s >= self.planned_s - 1e-6:
                self.dismiss(self.planned)
            self.planned = []
        if (is_held or flow.decided.current_a) and not is_on:
            self.hold_timer(off_s)

    def flag(self, cells: Mask, flag: str) -> None:
        for index in indices(cells):
            if flag not in self.flags[index]:
                self.flags[index].append(flag)

    def has_passed_cutoff(self) -> bool:
        measured, task = self.now.measured, self.task
        beyond = measured.voltage_v >= task.top_v if measured.current_a > 0 else measured.voltage_v <= task.floor_v
        return bool((beyond & self.active).any())

    def look_ahead(self, doubted: Mask | None) -> tuple[float, float]:
        """The seconds to the first exact end and to the first that a reading must confirm."""
        ignored_s = self._ignored_s if doubted is None else np.where(doubted, math.inf, self._ignored_s)
        exact_s = soon_s = math.inf
        self._left_s = []
        for condition in self.conditions:
            left_s = np.maximum(condition.seconds_left(self.now), self._ignored_s if condition.exact else ignored_s)
            self._left_s.append(left_s)
            if condition.exact:
                exact_s = min(exact_s, least(left_s))
            else:
                soon_s = min(soon_s, least(left_s))
        return exact_s, soon_s

    def done_within(self, exact_s: float) -> tuple[list[Leaving], float]:
        """The cells that meet a condition now, or an exact one within this time; and when the last of them does."""
        found: dict[int, tuple[float, End]] = {}
        for condition, left_s in zip(self.conditions, self._left_s, strict=True):
            for index in indices(left_s <= (exact_s if condition.exact else 0.0)):
                seconds = max(left_s.item(index), 0.0)
                tie_s = 1e-9 if condition.end.scope != "until" else 0.0  # in a tie, the wider scope wins
                if index not in found or seconds < found[index][0] + tie_s:
                    found[index] = seconds, condition.end
        leaving = [entry for index, (_, end) in sorted(found.items()) for entry in self.ended_by(index, end)]
        own_first = sorted(leaving, key=lambda entry: entry.by_another, reverse=True)
        return sorted({entry.cell: entry for entry in own_first}.values()), max(
            (s for s, _ in found.values()), default=0
        )

    def ended_by(self, index: int, end: End) -> list[Leaving]:
        """The cell that met a condition, and the others if it ends their step too."""
        cells = indices(self.active) if end.scope == "until_first" or not self._has_relays else [index]
        voltage_v = self.now.measured.voltage_v
        return [Leaving(cell, end.key, voltage_v.item(cell), end.scope == "exit_loop", cell != index) for cell in cells]

    def dismiss(self, leaving: list[Leaving]) -> None:
        active = self.active.copy()
        for entry in leaving:
            if active[entry.cell]:
                active[entry.cell] = False
                self.leaving.append(entry)
        self._set_active(active)

    def dismiss_all(self, reason: str) -> None:
        self.dismiss([Leaving(cell, reason, self.now.measured.voltage_v.item(cell)) for cell in indices(self.active)])

    def exact_left_s(self) -> PerCell:
        """For each cell, the time to the nearest of its exact ends."""
        left_s = [condition.seconds_left(self.now) for condition in self.conditions if condition.exact]
        soonest_s: PerCell = np.min([np.full(len(self.active), math.inf), *left_s], axis=0)
        return soonest_s

    def _set_active(self, active: Mask) -> None:
        self.active, self.string = active, bits_of(active)
        self._ignored_s = np.where(active, -math.inf, math.inf)
