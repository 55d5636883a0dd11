"""The cell's safety limits. No profile can switch them off."""

import math

import numpy as np

from cellcycler.engine.conditions import seconds_to
from cellcycler.engine.exchange import Mask, PerCell, greatest, indices, least
from cellcycler.engine.plan import mean_current_a
from cellcycler.engine.program import Task
from cellcycler.engine.saved import Saved
from cellcycler.engine.step import Step
from cellcycler.engine.tally import Tally
from cellcycler.engine.verdict import Breach
from cellcycler.spec.cell import Cell
from cellcycler.spec.quantities import Quantity, format_duration

WARMING_WINDOW_S = 30.0
WARMING_NOISE_C = 0.3
NOISE_V = 0.0003
REVIVAL_C = 0.02
"""The share of its rating within which a nickel cell that arrived flat must rise above its minimum voltage."""
MISTRUST = 8.0
LEAST_PROBE_C = 0.05
TAPER_BACKSTOP_S = 48 * 3600.0


def backstop_s(task: Task, cell: Cell) -> float:
    """The longest that a step with current may last: the cell's own limit, or thrice what its amp-hours allow."""
    if cell.limits.max_step_time_s is not None:
        return cell.limits.max_step_time_s
    if task.durations_s or "time" in task.keys:
        return math.inf
    tapers = task.hold_v is not None or task.control is not None
    return 3 * cell.max_step_capacity_ah * 3600 / abs(mean_current_a(task, cell)) + TAPER_BACKSTOP_S * tapers


class Limits(Saved):
    _state = ("_flat", "_warm_marks")

    def __init__(self, cell: Cell, tally: Tally, *, steers: bool = True) -> None:
        """Unless it `steers`, the current is a recording's, so the step's own says nothing of how long it may take."""
        self._steers = steers
        self._cell, self._limits, self._tally = cell, cell.limits, tally
        self._max_ah = cell.max_step_capacity_ah
        self._flat: Mask | None = None
        """Nickel cells that arrived under their minimum voltage, which a charge may still revive."""
        self._warm_marks: list[tuple[float, PerCell]] = []
        self._step: Step | None = None
        self._backstop_s = math.inf
        self._backstop_due_s = 0.0

    def breaches(self, healthy: Mask, step: Step | None) -> list[Breach]:
        found = self._voltage(healthy)
        if self._tally.temperature_c is not None:
            found += self._temperature(self._tally.temperature_c, healthy, step)
        if step is not None and step.task.direction:
            found += self._backstops(step)
        return found

    def seconds_left(self, step: Step) -> PerCell:
        """For each cell in the step, the time to the voltage limit that the current drives it towards."""
        rising = self._tally.current_a > 0
        limit_v = self._limits.max_voltage_v - NOISE_V if rising else self._limits.min_voltage_v + NOISE_V
        return np.where(step.active, seconds_to(limit_v, self._tally, rising=rising), math.inf)

    def would_pass(self, step: Step, current_a: float) -> Mask:
        """The cells that a jump to this current would throw past a voltage limit."""
        tally = self._tally
        # The resistance is trusted only in part, since it may come from another state of charge.
        voltage_v = tally.voltage_v + (current_a - tally.current_a) * tally.resistance_ohm * 0.9
        beyond = voltage_v >= self._limits.max_voltage_v if current_a > 0 else voltage_v <= self._limits.min_voltage_v
        return beyond & step.active

    def first_current(self, step: Step, current_a: float) -> float:
        """Until a step of current has shown the cells' resistance, no more than one of `MISTRUST` times it can take."""
        tally, limits = self._tally, self._limits
        room_v = limits.max_voltage_v - tally.voltage_v if current_a > 0 else tally.voltage_v - limits.min_voltage_v
        safe_a = least((room_v / (MISTRUST * tally.resistance_ohm))[step.active])
        return math.copysign(min(abs(current_a), max(safe_a, LEAST_PROBE_C * self._cell.capacity_ah)), current_a)

    def too_cold_to_charge(self, step: Step) -> list[Breach]:
        lowest_c, temperature_c = self._limits.min_charge_temperature_c, self._tally.temperature_c
        if lowest_c is None or temperature_c is None or least(temperature_c) >= lowest_c:
            return []
        cause = "is at {:.1f} °C, under its min_charge_temperature of {:g} °C"
        cold = indices((temperature_c < lowest_c) & step.active)
        return [Breach(index, "min_charge_temperature", cause.format(temperature_c[index], lowest_c)) for index in cold]

    def foreseen(self, index: int, *, rising: bool) -> Breach:
        key, limit_v = ("max", self._limits.max_voltage_v) if rising else ("min", self._limits.min_voltage_v)
        cause = f"is at {self._tally.voltage_v[index]:.3f} V and would pass its {key}_voltage of {limit_v:g} V"
        return Breach(index, f"{key}_voltage", cause)

    def _voltage(self, healthy: Mask) -> list[Breach]:
        tally, low_v, high_v = self._tally, self._limits.min_voltage_v, self._limits.max_voltage_v
        voltage_v = tally.voltage_v
        if self._flat is None:
            self._flat = (voltage_v < low_v) & (voltage_v > 0) & self._cell.is_nickel
        if least(voltage_v) > low_v and greatest(voltage_v) < high_v and not np.count_nonzero(self._flat):
            return []
        self._flat &= (voltage_v < low_v + 0.2) & (tally.charge_ah < REVIVAL_C * self._cell.capacity_ah)
        spared = self._flat & (voltage_v > 0) & (tally.current_a * tally.weights >= 0)
        return [
            Breach(index, key, f"is at {voltage_v[index]:.3f} V, {side} its {key} of {limit_v:g} V")
            for key, side, limit_v, beyond in (
                ("min_voltage", "under", low_v, (voltage_v <= low_v) & ~spared),
                ("max_voltage", "over", high_v, voltage_v >= high_v),
            )
            for index in indices(beyond & healthy)
        ]

    def _temperature(self, temperature_c: PerCell, healthy: Mask, step: Step | None) -> list[Breach]:
        limits, time_s, found = self._limits, self._tally.time_s, []
        if step is not None and step.task.kind == "chamber":
            self._warm_marks = []  # the chamber, not the cell, is the cause of any warming
        if not self._warm_marks or time_s - self._warm_marks[-1][0] >= WARMING_WINDOW_S:
            self._warm_marks = [*self._warm_marks[-1:], (time_s, temperature_c)]
        then_s, then_c = self._warm_marks[0]
        allowed_c = limits.max_warming_c_per_s * max(time_s - then_s, WARMING_WINDOW_S) + WARMING_NOISE_C
        if not greatest(temperature_c) < limits.max_temperature_c:
            cause = f"over its max_temperature of {limits.max_temperature_c:g} °C"
            found.append(("max_temperature", temperature_c >= limits.max_temperature_c, cause))
        if limits.min_temperature_c is not None and not least(temperature_c) > limits.min_temperature_c:
            cause = f"under its min_temperature of {limits.min_temperature_c:g} °C"
            found.append(("min_temperature", temperature_c <= limits.min_temperature_c, cause))
        if not greatest(temperature_c - then_c) < allowed_c:
            cause = f"warming faster than its max_temperature_rise of {limits.max_warming_c_per_s * 60:g} °C/min"
            found.append(("max_temperature_rise", temperature_c - then_c >= allowed_c, cause))
        return [
            Breach(index, key, f"is at {temperature_c[index]:.1f} °C, {cause}")
            for key, beyond, cause in found
            for index in indices(beyond & healthy)
        ]

    def _backstops(self, step: Step) -> list[Breach]:
        task, time_s = step.task, self._tally.time_s
        if step is not self._step:
            self._step, self._backstop_due_s = step, 0.0
            self._backstop_s = (
                backstop_s(task, self._cell) if self._steers else self._limits.max_step_time_s or math.inf
            )
        if step.elapsed_s(time_s) - step.unseen_s > self._backstop_s:
            cause = f"met no end condition within its max_step_time of {format_duration(self._backstop_s)}"
            return [Breach(index, "max_step_time", cause) for index in indices(step.active)]
        if time_s < self._backstop_due_s:
            return []
        spare_ah = np.where(step.active, self._max_ah - np.abs(step.counted_ah()), math.inf)
        # Even twice the step's largest current cannot reach the backstop sooner.
        self._backstop_due_s = time_s + least(spare_ah) * 1800 / task.max_current_a
        cause = f"met no end condition within its max_step_capacity of {Quantity(self._max_ah, 'Ah')}"
        return [Breach(index, "max_step_capacity", cause) for index in indices(spare_ah < -1e-4 * self._max_ah)]
