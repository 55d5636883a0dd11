"""The limits on one step's time and amp-hours, for a cell that never meets an end condition."""

import math

import numpy as np

from cellcycler.engine.control.step import Step
from cellcycler.engine.findings import Breach
from cellcycler.engine.per_cell import indices, least
from cellcycler.engine.program.duration import mean_current_a
from cellcycler.engine.program.tree import Task
from cellcycler.spec.cell import Cell
from cellcycler.spec.quantities import Quantity, format_duration

TAPER_BACKSTOP_S = 48 * 3600.0


def backstop_s(task: Task, cell: Cell) -> float:
    """The longest that a step with current may last: the cell's own limit, or thrice what its amp-hours allow."""
    if cell.limits.max_step_time_s is not None:
        return cell.limits.max_step_time_s
    if task.durations_s or "time" in task.keys:
        return math.inf
    tapers = task.hold_v is not None or task.control is not None
    longest_s = 3 * cell.max_step_capacity_ah * 3600 / abs(mean_current_a(task, cell))
    return longest_s + TAPER_BACKSTOP_S if tapers else longest_s


class Backstops:
    def __init__(self, cell: Cell, *, steers: bool = True) -> None:
        """Unless it `steers`, the current is a recording's, so the step's own says nothing of how long it may take."""
        self._cell, self._steers, self._max_ah = cell, steers, cell.max_step_capacity_ah
        self._step: Step | None = None
        self._max_s = math.inf
        self._due_s = 0.0

    def breaches(self, step: Step | None) -> list[Breach]:
        if step is None or not step.task.direction:
            return []
        task, time_s = step.task, step.now.measured.time_s
        if step is not self._step:
            self._step, self._due_s = step, 0.0
            self._max_s = (
                backstop_s(task, self._cell) if self._steers else self._cell.limits.max_step_time_s or math.inf
            )
        if step.elapsed_s(time_s) - step.unseen_s > self._max_s:
            cause = f"met no end condition within its max_step_time of {format_duration(self._max_s)}"
            return [Breach(index, "max_step_time", cause) for index in indices(step.active)]
        if time_s < self._due_s:
            return []
        spare_ah = np.where(step.active, self._max_ah - np.abs(step.counted_ah()), math.inf)
        # Even twice the step's largest current cannot reach the backstop sooner.
        self._due_s = time_s + least(spare_ah) * 1800 / task.max_current_a
        cause = f"met no end condition within its max_step_capacity of {Quantity(self._max_ah, 'Ah')}"
        return [Breach(index, "max_step_capacity", cause) for index in indices(spare_ah < -1e-4 * self._max_ah)]
