"""Walks through a program's loops, and numbers its cycles. It holds one frame for each loop that is open."""

import math
from typing import Any

import numpy as np

from cellcycler.engine.per_cell import Mask, PerCell
from cellcycler.engine.program.tree import Loop, Task
from cellcycler.engine.program.wording import phrase
from cellcycler.engine.saved import Saved
from cellcycler.spec.quantities import Quantity
from cellcycler.spec.steps import Repeat


class Position(Saved):
    _state = ("frames", "cycle", "_opens_cycle", "_directions")

    def __init__(self, root: Loop, count: int, *, has_relays: bool) -> None:
        self._root, self._count, self._has_relays = root, count, has_relays
        self.frames: list[dict[str, Any]] = [self._frame(0.0)]
        self.cycle = 0
        self._opens_cycle = "" if root.holds_cycles() else "any"
        """Which step opens the next cycle: "any", the next with a "current", or none."""
        self._directions: list[int] = []
        self.departures: list[tuple[Mask, str]] = []
        """The cells that have met a loop's condition since this was last emptied, and the condition."""

    def loops(self) -> list[Loop]:
        """The loop of each frame."""
        loops = [self._root]
        for frame in self.frames[:-1]:
            child = loops[-1].children[frame["index"]]
            assert isinstance(child, Loop)
            loops.append(child)
        return loops

    def task(self) -> Task:
        child = self.loops()[-1].children[self.frames[-1]["index"]]
        assert isinstance(child, Task)
        return child

    @property
    def in_reference(self) -> bool:
        return any(loop.every for loop in self.loops())

    def taking_part(self, healthy: Mask) -> Mask:
        """The healthy cells that have not left a loop that is still open."""
        for frame in self.frames:
            healthy = healthy & ~frame["left"]
        return healthy

    def leave_loop(self, index: int) -> None:
        frames = [frame for frame, loop in zip(self.frames, self.loops(), strict=True) if isinstance(loop.spec, Repeat)]
        frames[-1]["left"][index if self._has_relays else slice(None)] = True

    def add_discharge(self, discharge_ah: PerCell) -> None:
        """NaN keeps a cell's pass from being judged. A reference block is not part of the pass around it."""
        for frame, loop in reversed(list(zip(self.frames, self.loops(), strict=True))):
            frame["pass_ah"] = frame["pass_ah"] + discharge_ah
            if loop.every:
                break

    def advance(self, healthy: Mask, time_s: float) -> Task | None:
        """The next task, or None at the end of the program."""
        while self.frames:
            loop, frame = self.loops()[-1], self.frames[-1]
            frame["index"] += 1
            if frame["index"] == len(loop.children):
                self._end_pass(loop, frame, healthy, time_s)
            if frame["passes"] == loop.times or not self.taking_part(healthy).any():
                self.frames.pop()
                if loop.every or loop.counts_cycles:
                    self._opens_cycle = "current"
                continue
            if frame["index"] == 0 and loop.counts_cycles:
                self._opens_cycle = "any"
            child = loop.children[frame["index"]]
            if isinstance(child, Task):
                self._number_cycle(child)
                return child
            if not child.every or (frame["passes"] + 1) % child.every == 0:
                self.frames.append(self._frame(time_s))
                self._opens_cycle = "any" if child.every else self._opens_cycle
        return None

    def _frame(self, time_s: float) -> dict[str, Any]:
        unknown = np.full(self._count, math.nan)
        frame = {"index": -1, "passes": 0, "start_s": time_s, "left": np.zeros(self._count, dtype=bool)}
        return frame | {"pass_ah": np.zeros(self._count), "first_ah": unknown, "last_ah": unknown}

    def _end_pass(self, loop: Loop, frame: dict[str, Any], healthy: Mask, time_s: float) -> None:
        frame["first_ah"] = np.where(np.isnan(frame["first_ah"]), frame["pass_ah"], frame["first_ah"])
        for scope in ("until", "until_first"):
            conditions = getattr(loop.spec, scope, None)
            for key, value in conditions.given().items() if conditions else ():
                met = _is_met(key, value, frame, time_s) & self.taking_part(healthy)
                if met.any():
                    self.departures.append((met, phrase(key, value)))
                    frame["left"] |= met if scope == "until" and self._has_relays else True
        frame.update(index=0, passes=frame["passes"] + 1, last_ah=frame["pass_ah"], pass_ah=np.zeros(self._count))

    def _number_cycle(self, task: Task) -> None:
        """Outside a loop of cycles, a cycle ends when a direction comes round again."""
        is_free = self.cycle > 0 and not any(loop.counts_cycles or loop.every for loop in self.loops())
        recurs = is_free and task.direction in self._directions[:-1] and task.direction != self._directions[-1]
        if self._opens_cycle == "any" or (task.direction and (self._opens_cycle or recurs)):
            self.cycle, self._opens_cycle, self._directions = self.cycle + 1, "", []
        if task.direction and self._directions[-1:] != [task.direction]:
            self._directions = [*self._directions[-1:], task.direction]


def _is_met(key: str, value: Quantity, frame: dict[str, Any], time_s: float) -> Mask:
    pass_ah: PerCell = frame["pass_ah"]
    if key == "time":
        return np.full(len(pass_ah), time_s - frame["start_s"] >= value.value)
    if key == "steady":
        steady: Mask = np.abs(pass_ah - frame["last_ah"]) <= value.value * frame["last_ah"]
        return steady
    faded: Mask = pass_ah < value.value * (frame["first_ah"] if value.unit == "%" else 1.0)
    return faded
