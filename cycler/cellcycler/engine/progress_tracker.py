"""The engine's state as people want to see it, with an estimate of the time left."""

import math
from typing import Any, Literal

import numpy as np

from cellcycler.engine.control.step import Step
from cellcycler.engine.counting.peaks import peak_code
from cellcycler.engine.machine import Engine
from cellcycler.engine.per_cell import PerCell, listed
from cellcycler.engine.program.duration import Plan, mean_current_a
from cellcycler.engine.progress import CellProgress, Progress
from cellcycler.engine.what_if import WhatIf


class ProgressTracker:
    def __init__(self, engine: Engine | WhatIf) -> None:
        self._engine = engine
        self._plan = Plan(engine.root, engine.profile.cell)
        self._mean_a = {task.id: abs(mean_current_a(task, engine.profile.cell)) for task in engine.root.tasks()}

    def progress(self, scans: int, started_unix: float | None, warnings: list[str]) -> Progress:
        engine = self._engine
        measured, runner, step = engine.measured, engine.runner, engine.runner.step
        left_s = self._left_s(step) if step else np.zeros(measured.count)
        peaks = peak_readings(engine)
        due_s = engine.decision.due_s if isinstance(engine, Engine) and not engine.state.is_over else None
        return Progress(
            status=engine.state.status,
            cells=self._cells(step, left_s, scans > 0),
            reason=engine.state.reason,
            time_s=measured.time_s,
            unix_s=None if started_unix is None else started_unix + measured.time_s,
            scans=scans,
            step_count=runner.step_count,
            step_kind=step.task.kind if step else "",
            step_label=step.task.label if step else "",
            step_time_s=max(step.elapsed_s(measured.time_s), 0.0) if step else 0.0,
            cycle=runner.position.cycle,
            cycles=self._plan.cycles and max(self._plan.cycles, runner.position.cycle),
            remaining_s=float(left_s.max()) + self._later_s() if step else 0.0 if scans else self._plan.duration_s,
            current_a=measured.current_a,
            next_scan_s=None if due_s is None else max(due_s - measured.time_s, 0.0),
            string_monitor_v=peaks["string_monitor_v"],
            string_monitor_code=peaks["string_monitor_code"],
            open_cycle=engine.peaks.result(),
            warnings=warnings,
        )

    def _cells(self, step: Step | None, left_s: PerCell, is_scanned: bool) -> list[CellProgress]:
        engine = self._engine
        measured, runner, setup = engine.measured, engine.runner, engine.setup
        unknown = np.full(measured.count, math.nan)
        elapsed_s = max(step.elapsed_s(measured.time_s), 0.0) if step else 0.0
        columns = {
            "voltage_v": np.where(measured.is_read, measured.voltage_v, math.nan),
            "temperature_c": unknown if measured.temperature_c is None else measured.temperature_c.round(2),
            "soc": engine.estimator.soc if is_scanned else unknown,
            "soc_bound": engine.estimator.bound if is_scanned else unknown,
            "step_ah": np.abs(step.counted_ah()) if step else np.zeros(measured.count),
            "share_done": np.where(step.active, elapsed_s / (elapsed_s + left_s + 1e-9), 1.0) if step else unknown,
            "peak_voltage_v": engine.peaks.peak_v(),
            "monitor_v": engine.peaks.monitor_v,
        }
        for name in ("charge_ah", "discharge_ah", "charge_wh", "discharge_wh", "gap_charge_ah", "gap_discharge_ah"):
            columns[name] = getattr(measured, name)
        cells = []
        for index, values in enumerate(zip(*map(listed, columns.values()), strict=True)):
            is_in = measured.string >> index & 1 and not (engine.state.is_over and setup.has_relays)
            state: Literal["in", "bypassed", "out"] = "in" if is_in else "bypassed"
            cell = CellProgress(setup.cells[index], setup.ids[index], state if runner.healthy[index] else "out")
            vars(cell).update(zip(columns, values, strict=True), note=runner.notes[index], flags=runner.flags[index])
            cells.append(cell)
        return cells

    def _left_s(self, step: Step) -> PerCell:
        """Ends that wait for a reading are expected when the cell is empty or full."""
        task, estimator = step.task, self._engine.estimator
        left_s = step.exact_left_s()
        if task.direction and (any(not condition.exact for condition in step.conditions) or left_s.max() > 1e9):
            room = np.maximum(estimator.soc if task.direction < 0 else 1 - estimator.soc, 0.005)
            left_s = np.fmin(left_s, room * estimator.capacity_ah * 3600 / max(self._mean_a[task.id], 1e-9))
        elif not step.conditions:
            left_s = np.full(len(left_s), self._plan.task_s.get(task.id, 0.0) - step.now.elapsed_s)
        return np.where(step.active, np.maximum(left_s, 0.0), 0.0)

    def _later_s(self) -> float:
        position, plan = self._engine.runner.position, self._plan
        total_s = 0.0
        for frame, loop in zip(position.frames, position.loops(), strict=True):
            passes = max(plan.passes.get(id(loop), loop.times) - frame["passes"] - 1, 0)
            total_s += plan.pass_s(loop, after=frame["index"]) + passes * plan.pass_s(loop)
        return total_s


def peak_readings(engine: Engine | WhatIf) -> dict[str, Any]:
    """What the peak monitor holds, under the names that `Progress` gives it."""
    peaks = engine.peaks
    string_v = peaks.string_monitor_v or None
    code = None if string_v is None else peak_code(string_v, engine.profile.peak_monitor)
    return {"string_monitor_v": string_v, "string_monitor_code": code, "monitor_v": listed(peaks.monitor_v)}
