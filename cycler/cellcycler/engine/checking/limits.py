"""The cell's safety limits. No profile can switch them off."""

import math

import numpy as np

from cellcycler.engine.counting.measurements import Measurements
from cellcycler.engine.findings import Breach
from cellcycler.engine.per_cell import Mask, PerCell, greatest, indices, least
from cellcycler.engine.saved import Saved
from cellcycler.spec.cell import Cell

WARMING_WINDOW_S = 30.0
WARMING_NOISE_C = 0.3
NOISE_V = 0.0003
REVIVAL_C = 0.02
"""The share of its rating within which a nickel cell that arrived flat must rise above its minimum voltage."""
MISTRUST = 8.0
LEAST_PROBE_C = 0.05


class Limits(Saved):
    _state = ("_flat", "_warm_marks")

    def __init__(self, cell: Cell, measured: Measurements) -> None:
        self._cell, self._limits, self._measured = cell, cell.limits, measured
        self._flat: Mask | None = None
        """Nickel cells that arrived under their minimum voltage, which a charge may still revive."""
        self._warm_marks: list[tuple[float, PerCell]] = []

    def breaches(self, healthy: Mask, *, in_chamber_step: bool) -> list[Breach]:
        if in_chamber_step:
            self._warm_marks = []  # the chamber, not the cell, is the cause of any warming
        found = self._voltage(healthy)
        if self._measured.temperature_c is not None:
            found += self._temperature(self._measured.temperature_c, healthy)
        return found

    def seconds_left(self, active: Mask) -> PerCell:
        """For each cell in the step, the time to the voltage limit that the current drives it towards."""
        rising = self._measured.current_a > 0
        limit_v = self._limits.max_voltage_v - NOISE_V if rising else self._limits.min_voltage_v + NOISE_V
        return np.where(active, self._measured.seconds_to(limit_v, rising=rising), math.inf)

    def would_pass(self, active: Mask, current_a: float) -> Mask:
        """The cells that a jump to this current would throw past a voltage limit."""
        measured = self._measured
        # The resistance is trusted only in part, since it may come from another state of charge.
        voltage_v = measured.voltage_v + (current_a - measured.current_a) * measured.resistance_ohm * 0.9
        beyond = voltage_v >= self._limits.max_voltage_v if current_a > 0 else voltage_v <= self._limits.min_voltage_v
        return beyond & active

    def first_current(self, active: Mask, current_a: float) -> float:
        """Until a step of current has shown the cells' resistance, no more than one of `MISTRUST` times it can take."""
        measured, limits = self._measured, self._limits
        room_v = (
            limits.max_voltage_v - measured.voltage_v if current_a > 0 else measured.voltage_v - limits.min_voltage_v
        )
        safe_a = least((room_v / (MISTRUST * measured.resistance_ohm))[active])
        return math.copysign(min(abs(current_a), max(safe_a, LEAST_PROBE_C * self._cell.capacity_ah)), current_a)

    def too_cold_to_charge(self, active: Mask) -> list[Breach]:
        lowest_c, temperature_c = self._limits.min_charge_temperature_c, self._measured.temperature_c
        if lowest_c is None or temperature_c is None or least(temperature_c) >= lowest_c:
            return []
        cause = "is at {:.1f} °C, under its min_charge_temperature of {:g} °C"
        cold = indices((temperature_c < lowest_c) & active)
        return [Breach(index, "min_charge_temperature", cause.format(temperature_c[index], lowest_c)) for index in cold]

    def foreseen(self, index: int, *, rising: bool) -> Breach:
        key, limit_v = ("max", self._limits.max_voltage_v) if rising else ("min", self._limits.min_voltage_v)
        cause = f"is at {self._measured.voltage_v[index]:.3f} V and would pass its {key}_voltage of {limit_v:g} V"
        return Breach(index, f"{key}_voltage", cause)

    def _voltage(self, healthy: Mask) -> list[Breach]:
        measured, low_v, high_v = self._measured, self._limits.min_voltage_v, self._limits.max_voltage_v
        voltage_v = measured.voltage_v
        if self._flat is None:
            self._flat = (voltage_v < low_v) & (voltage_v > 0) & self._cell.is_nickel
        if least(voltage_v) > low_v and greatest(voltage_v) < high_v and not np.count_nonzero(self._flat):
            return []
        self._flat &= (voltage_v < low_v + 0.2) & (measured.charge_ah < REVIVAL_C * self._cell.capacity_ah)
        spared = self._flat & (voltage_v > 0) & (measured.current_a * measured.weights >= 0)
        return [
            Breach(index, key, f"is at {voltage_v[index]:.3f} V, {side} its {key} of {limit_v:g} V")
            for key, side, limit_v, beyond in (
                ("min_voltage", "under", low_v, (voltage_v <= low_v) & ~spared),
                ("max_voltage", "over", high_v, voltage_v >= high_v),
            )
            for index in indices(beyond & healthy)
        ]

    def _temperature(self, temperature_c: PerCell, healthy: Mask) -> list[Breach]:
        limits, time_s, found = self._limits, self._measured.time_s, []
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
