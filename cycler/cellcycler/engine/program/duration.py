"""Estimates how long a program takes, from the cell's rating. A loop costs the same however many passes it has."""

from dataclasses import dataclass

import numpy as np

from cellcycler.engine.program.tree import Loop, Task
from cellcycler.spec import steps as written
from cellcycler.spec.cell import Cell
from cellcycler.spec.quantities import Quantity

TAPER_S = 2400.0
SETTLING_S = 1800.0
CHAMBER_RAMP_S = 1800.0
_PASSES_FOLLOWED = 25


@dataclass
class _Charge:
    soc: float
    given_ah: float = 0.0
    returned_ah: float = 0.0
    leaves_loop: bool = False


class Plan:
    def __init__(self, root: Loop, cell: Cell) -> None:
        self._cell = cell
        self._socs = np.linspace(0, 1, 51)
        self._ocv_v = np.maximum.accumulate([cell.ocv_v(float(soc)) for soc in self._socs])
        self._resistance_ohm = cell.resistance_ohm
        self._mean_a = {task.id: mean_current_a(task, cell) for task in root.tasks()}
        self.task_s: dict[int, float] = {}
        """The typical time of each task, by its id."""
        self.passes: dict[int, int] = {}
        """The passes that each loop is expected to make, by the id of the loop object."""
        self.loop_s: dict[int, float] = {}
        """Likewise, its whole time."""
        first = next((task for task in root.tasks() if task.direction), None)
        self.duration_s = self._loop_s(root, _Charge(0.5 if first and first.direction > 0 else 1.0))
        self.cycles = self._cycles(root) or None

    def pass_s(self, loop: Loop, after: int = -1) -> float:
        """The time of a loop's children after this index, with reference blocks spread over its passes."""
        total_s = 0.0
        for child in loop.children[after + 1 :]:
            if isinstance(child, Task):
                total_s += self.task_s.get(child.id, 0.0)
            else:
                total_s += self.pass_s(child) * self.passes.get(id(child), child.times) / (child.every or 1)
        return total_s

    def _cycles(self, loop: Loop) -> int:
        passes, inner = self.passes.get(id(loop), loop.times), loop.loops()
        references = sum(passes // block.every * (self._cycles(block) or 1) for block in inner if block.every)
        per_pass = 1 if loop.counts_cycles else sum(self._cycles(child) for child in inner if not child.every)
        return passes * per_pass + references

    def _loop_s(self, loop: Loop, charge: _Charge) -> float:
        self.loop_s[id(loop)] = self._follow(loop, charge)
        return self.loop_s[id(loop)]

    def _follow(self, loop: Loop, charge: _Charge) -> float:
        followed = min(loop.times, 2 if loop.loops() else _PASSES_FOLLOWED)
        total_s = last_s = 0.0
        for done in range(1, followed + 1):
            last_s = 0.0
            for child in loop.children:
                if isinstance(child, Task):
                    seconds = self._task_s(child, charge)
                    if not charge.leaves_loop or child.id not in self.task_s:
                        self.task_s[child.id] = seconds
                    last_s += seconds
                elif child.every:
                    share = loop.times // child.every / loop.times
                    last_s += share * self._loop_s(child, _Charge(charge.soc, charge.given_ah, charge.returned_ah))
                else:
                    last_s += self._loop_s(child, charge)
                if charge.leaves_loop:
                    charge.leaves_loop, self.passes[id(loop)] = False, done
                    return total_s + last_s
            total_s += last_s
        total_s += last_s * (loop.times - followed)
        timers = [getattr(getattr(loop.spec, scope, None), "time", None) for scope in ("until", "until_first")]
        return min([total_s, *(timer.value + last_s / 2 for timer in timers if timer)])

    def _task_s(self, task: Task, charge: _Charge) -> float:
        if isinstance(task.spec, written.Chamber):
            return CHAMBER_RAMP_S + task.spec.soak_s
        cell, current_a = self._cell, abs(self._mean_a[task.id]) or 1e-12
        if task.direction < 0 and charge.returned_ah:
            charge.given_ah = charge.returned_ah = 0.0
        options = [(sum(task.durations_s) * task.times, False)] if task.durations_s else []
        for end in task.ends:
            if end.key == "time":
                options.append((end.value.value, end.scope == "exit_loop"))
            elif end.key == "settled" and not task.direction:
                options.append((SETTLING_S, False))
            elif task.direction and (amp_hours := self._ah_to(end.key, end.value, task, charge)) is not None:
                taper_s = TAPER_S if end.key == "current" and task.hold_v else 0.0
                options.append((max(amp_hours, 0.0) * 3600 / current_a + taper_s, end.scope == "exit_loop"))
        seconds, charge.leaves_loop = min(options, default=(0.0, False))
        moved_ah = self._mean_a[task.id] * seconds / 3600
        charge.soc = min(max(charge.soc + moved_ah / cell.capacity_ah, 0.0), 1.0)
        charge.given_ah -= min(moved_ah, 0.0)
        charge.returned_ah += max(moved_ah, 0.0)
        return seconds

    def _ah_to(self, key: str, value: Quantity, task: Task, charge: _Charge) -> float | None:
        cell, direction = self._cell, task.direction
        if key == "recharge":
            return value.value * charge.given_ah - charge.returned_ah
        if key in ("capacity", "measured_capacity"):
            return value.amp_hours(cell.capacity_ah)
        if key == "energy":
            return value.value / cell.nominal_voltage_v
        cutoff = task.cutoff(direction)
        if key == "soc":
            target = value.value
        elif (cutoff and key == cutoff.key) or (key == "current" and task.hold_v):
            rested_v = (task.hold_v or 0.0) if key == "current" else value.value
            rested_v -= 0.0 if key == "current" else self._mean_a[task.id] * self._resistance_ohm
            target = float(np.interp(rested_v, self._ocv_v, self._socs))
        elif key.startswith("voltage"):
            return None
        else:
            target = 1.15 if direction > 0 else 0.0  # heat and the voltage peak come in overcharge
        return direction * (target - charge.soc) * cell.capacity_ah


def mean_current_a(task: Task, cell: Cell) -> float:
    durations_s = task.durations_s or [1.0] * len(task.levels)
    moved = sum(lv.amperes(cell.nominal_voltage_v) * s for lv, s in zip(task.levels, durations_s, strict=True))
    return moved / sum(durations_s) if durations_s else 0.0
