"""The cell's safety limits. No profile can switch them off."""

import math
from typing import NamedTuple

import numpy as np

from cellcycler.engine.counting.measurements import Measurements
from cellcycler.engine.counting.temperatures import Warming
from cellcycler.engine.findings import Breach
from cellcycler.engine.messages import Scan
from cellcycler.engine.per_cell import Mask, PerCell, greatest, indices, least
from cellcycler.engine.saved import Saved
from cellcycler.spec.cell import Cell

WARMING_MARGIN_C = 0.3
JUMP_C = 1.0
CALM_V = 0.05
NOISE_V = 0.0003
REVIVAL_C = 0.02
"""The share of its rating within which a nickel cell that arrived flat must rise above its minimum voltage."""
MISTRUST = 8.0
LEAST_PROBE_C = 0.05


class LimitCheck(NamedTuple):
    breaches: list[Breach]
    is_unconfirmed: bool = False
    """One reading puts a temperature past a limit, so no current may start before the next."""
    has_jumped: bool = False
    """A temperature has moved far, which the next reading should confirm soon."""


class Limits(Saved):
    _state = ("_flat", "_warming")

    def __init__(self, cell: Cell, measured: Measurements) -> None:
        self._cell, self._limits, self._measured = cell, cell.limits, measured
        self._flat: Mask | None = None
        """Nickel cells that arrived under their minimum voltage, which a charge may still revive."""
        self._warming = Warming(cell.limits.max_warming_c_per_s, WARMING_MARGIN_C)

    def check(self, healthy: Mask, *, in_chamber_step: bool) -> LimitCheck:
        if in_chamber_step:
            self._warming.restart()  # the chamber, not the cell, is the cause of any warming
        return self._temperature(healthy, self._voltage(healthy))

    def is_calm(self, scan: Scan, healthy: Mask) -> bool:
        """Whether a scan at rest shows nothing that the last did not."""
        measured, limits, temperatures = self._measured, self._limits, self._measured.temperatures
        is_within = (scan.voltage_v > limits.min_voltage_v) & (scan.voltage_v < limits.max_voltage_v)
        is_calm = (np.abs(scan.voltage_v - measured.voltage_v) < CALM_V) & (is_within | self._is_flat())
        if scan.temperature_c is None or temperatures.confirmed_c is None:
            return bool(is_calm[healthy].all())
        has_jumped = np.abs(scan.temperature_c - temperatures.confirmed_c) > JUMP_C + 4 * temperatures.noise_c
        lowest_c = -math.inf if limits.min_temperature_c is None else limits.min_temperature_c
        is_calm &= (scan.temperature_c > lowest_c) & (scan.temperature_c < limits.max_temperature_c)
        return bool(is_calm[healthy].all()) and not has_jumped.any()

    def _is_flat(self) -> Mask | bool:
        return False if self._flat is None else self._flat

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
        cold = indices(self._past(lowest_c - 1e-9, -1, active)[0])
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

    def _temperature(self, healthy: Mask, found: list[Breach]) -> LimitCheck:
        limits, temperatures = self._limits, self._measured.temperatures
        now_c, read_c, is_unconfirmed = temperatures.confirmed_c, temperatures.read_c, False
        if now_c is None or read_c is None:
            return LimitCheck(found)
        beyond = []
        if not greatest(read_c) < limits.max_temperature_c:
            hot, is_unconfirmed = self._past(limits.max_temperature_c, 1, healthy)
            beyond.append(("max_temperature", hot, f"over its max_temperature of {limits.max_temperature_c:g} °C"))
        if limits.min_temperature_c is not None and not least(read_c) > limits.min_temperature_c:
            cold, may_be_cold = self._past(limits.min_temperature_c, -1, healthy)
            beyond.append(("min_temperature", cold, f"under its min_temperature of {limits.min_temperature_c:g} °C"))
            is_unconfirmed |= may_be_cold
        if limits.min_charge_temperature_c is not None and not least(read_c) > limits.min_charge_temperature_c:
            is_unconfirmed |= self._past(limits.min_charge_temperature_c - 1e-9, -1, healthy)[1]
        if not greatest(excess_c := self._warming.excess_c(temperatures)) < 0:
            cause = f"warming faster than its max_temperature_rise of {limits.max_warming_c_per_s * 60:g} °C/min"
            beyond.append(("max_temperature_rise", (excess_c >= 0) & healthy, cause))
        for key, cells, cause in beyond:
            found += [Breach(index, key, f"is at {now_c[index]:.1f} °C, {cause}") for index in indices(cells)]
        jumps_c = np.abs(read_c - now_c)
        has_jumped = greatest(jumps_c) > JUMP_C and bool((jumps_c > JUMP_C + 4 * temperatures.noise_c)[healthy].any())
        return LimitCheck(found, is_unconfirmed, has_jumped)

    def _past(self, limit_c: float, way: int, cells: Mask) -> tuple[Mask, bool]:
        """Those that two readings in a row put past a temperature, and whether only the last puts any there."""
        temperatures = self._measured.temperatures
        if temperatures.read_c is None or temperatures.confirmed_c is None:
            return np.zeros_like(cells), False
        read = (way * (temperatures.read_c - limit_c) >= 0) & cells
        confirmed = read & (way * (temperatures.confirmed_c - limit_c) >= 0) & (temperatures.readings > 1)
        return confirmed, bool((read & ~confirmed).any())
