"""Each cell's latest good readings, and its counts since the test began."""

import math

import numpy as np

from cellcycler.engine.counting.temperatures import Temperatures
from cellcycler.engine.messages import Scan
from cellcycler.engine.per_cell import Mask, PerCell, weights_of
from cellcycler.engine.saved import Saved
from cellcycler.spec.cell import Cell

STILL = 1e-30
"""A rate that stands in for none, so that what is not approaching is far away rather than undefined."""
SMALLEST_STEP_C = 0.04
SMALLEST_STEP_V = 0.003
"""A step of current gives a resistance if it is at least that C-rate, or moves the voltage by this much."""


class Measurements(Saved):
    """Arrays are replaced, never changed in place, so that any of them can be kept as a mark."""

    _state = (
        *("time_s", "interval_s", "edge_s", "current_a", "last_a", "string", "is_read", "voltage_v", "slope_v_per_s"),
        "sound_v",
        *("temperatures", "electrode_v", "resistance_ohm", "has_stepped"),
        *("charge_ah", "discharge_ah", "charge_wh", "discharge_wh"),
        *("gap_charge_ah", "gap_discharge_ah", "assumed_charge_ah", "assumed_discharge_ah"),
    )

    def __init__(self, count: int, cell: Cell, temperature_noise_c: float | None = None) -> None:
        zeros = self._nothing = np.zeros(count)
        self.count = count
        self.time_s = 0.0
        self.interval_s = 0.0
        """The time between the last two scans."""
        self.edge_s = 0.0
        """When the current last jumped."""
        self.current_a = 0.0
        self.last_a = 0.0
        """The last current that was not zero."""
        self.string = 0
        self.voltage_v: PerCell = np.full(count, cell.nominal_voltage_v)
        """The last good reading; never NaN. Before a cell's first, `is_read` is false and this means nothing."""
        self.sound_v = self.voltage_v
        """The same, from the last scan at which the bench was not in doubt."""
        self.is_read: Mask = np.zeros(count, dtype=bool)
        self.slope_v_per_s: PerCell = zeros
        """How fast the voltage moves apart from changes of current."""
        self.temperatures = Temperatures(count, temperature_noise_c)
        self.resistance_ohm: PerCell = np.full(count, cell.instant_resistance_ohm)
        """The cell definition's, until a step of current has shown each cell's own."""
        self.has_stepped = False
        self.electrode_v: float | None = None
        self.charge_ah = self.discharge_ah = self.charge_wh = self.discharge_wh = zeros
        self.gap_charge_ah = self.gap_discharge_ah = zeros
        self.assumed_charge_ah = self.assumed_discharge_ah = zeros
        """The part of the gaps that cutoffs take as having flowed."""
        self._smallest_step_a = SMALLEST_STEP_C * cell.capacity_ah
        self._lowest_ohm = 0.02 * cell.instant_resistance_ohm

    @property
    def weights(self) -> PerCell:
        return weights_of(self.string, self.count)

    @property
    def temperature_c(self) -> PerCell | None:
        return self.temperatures.confirmed_c

    def net_ah(self) -> PerCell:
        net_ah = self.charge_ah - self.discharge_ah
        if self.assumed_charge_ah is not self.assumed_discharge_ah:
            net_ah += self.assumed_charge_ah - self.assumed_discharge_ah
        return net_ah

    def seconds_to(self, level_v: float, *, rising: bool) -> PerCell:
        """How long each voltage takes to reach a level at its present slope."""
        slope = np.maximum(self.slope_v_per_s, STILL) if rising else np.minimum(self.slope_v_per_s, -STILL)
        return (level_v - self.voltage_v) / slope

    def add(self, before_ah: float, after_ah: float, voltage_v: PerCell) -> PerCell:
        """Counts charge through the present string, part at the old voltages and part at these. Returns each cell's."""
        if before_ah * after_ah < 0:
            return self.add(before_ah, 0.0, voltage_v) + self.add(0.0, after_ah, voltage_v)
        if moved_ah := before_ah + after_ah:
            weights = self.weights
            moved_wh = (self.voltage_v * before_ah + voltage_v * after_ah) * weights
            each_ah = weights * moved_ah
            if moved_ah > 0:
                self.charge_ah, self.charge_wh = self.charge_ah + each_ah, self.charge_wh + moved_wh
            else:
                self.discharge_ah, self.discharge_wh = self.discharge_ah - each_ah, self.discharge_wh - moved_wh
            return each_ah
        return self._nothing

    def add_gap(self, charge_ah: float, discharge_ah: float, *, assume: bool) -> None:
        self.gap_charge_ah = self.gap_charge_ah + self.weights * charge_ah
        self.gap_discharge_ah = self.gap_discharge_ah + self.weights * discharge_ah
        if assume:
            self.assumed_charge_ah = self.assumed_charge_ah + self.weights * charge_ah
            self.assumed_discharge_ah = self.assumed_discharge_ah + self.weights * discharge_ah

    def step_resistance(self, current_a: float, voltage_v: PerCell) -> PerCell | None:
        """The voltage step over the current step, for cells in the string; NaN where it shows nothing."""
        step_a = current_a - self.current_a
        shown_v = float(np.abs(voltage_v - self.voltage_v).dot(self.weights)) / max(self.string.bit_count(), 1)
        if not step_a or (abs(step_a) < self._smallest_step_a and not shown_v > SMALLEST_STEP_V):
            return None
        self.has_stepped = True
        resistance_ohm = (voltage_v - self.voltage_v) / step_a
        good: Mask = (resistance_ohm > self._lowest_ohm) & (self.weights > 0)
        self.resistance_ohm = np.where(good, resistance_ohm, self.resistance_ohm)
        return np.where(good, resistance_ohm, math.nan)

    def follow(self, time_s: float, current_a: float, string: int, voltage_v: PerCell, *, jumped: bool) -> None:
        """Takes the new readings. Across a jump of current the slope from before it stands."""
        if not jumped and time_s > self.time_s:
            rise_v = voltage_v - self.voltage_v
            if abs(current_a - self.current_a) > 0.003 * abs(current_a):
                rise_v -= self.resistance_ohm * self.weights * (current_a - self.current_a)
            self.slope_v_per_s = rise_v / (time_s - self.time_s)
        self.interval_s, self.last_a = time_s - self.time_s, current_a or self.last_a
        self.time_s, self.current_a, self.string, self.voltage_v = time_s, current_a, string, voltage_v

    def sense(self, scan: Scan, no_temperature: Mask | None) -> None:
        """Takes the other readings. The last good one stands in for one that is lost."""
        if scan.temperature_c is not None:
            self.temperatures.take(scan.time_s, scan.temperature_c, no_temperature)
        self.electrode_v = self.electrode_v if scan.electrode_v is None else scan.electrode_v
