"""The rate-compensated amp-hour indicator of Secunde and Birchenough (NASA, 1969)."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cellcycler.soc.acceptance import after_losses
from cellcycler.soc.coulomb import GAIN_ERROR, LEAST_CAPACITY_ERROR, UNCHECKED_OFFSET_RATE
from cellcycler.soc.curves import Curves, temperatures
from cellcycler.soc.interface import OneByOne, Saved
from cellcycler.spec.cell import Cell
from cellcycler.spec.cell_model import Floats

DEAD_BAND_RATE = 0.002
EMPTY_V, FULL_V = 4.4, 7.0


class Gauge(OneByOne, Saved):
    """Its bound also covers what it departs from a plain count on purpose."""

    _state = ("soc", "overcharge", "_error", "_offset_rate", "_started")

    def __init__(self, cell: Cell, count: int, initial: float | None = None) -> None:
        self._cell, self._initial = cell, initial
        self._rates, self._factors = np.array(cell.model.rate_factors).T
        self._error_per_share = 2.5 * cell.model.capacity_spread + LEAST_CAPACITY_ERROR + GAIN_ERROR
        self.capacity_ah = np.full(count, cell.capacity_ah)
        self.soc: Floats = np.full(count, 0.5 if initial is None else initial)
        self.overcharge: NDArray[np.bool_] = np.zeros(count, dtype=bool)
        """Charge is flowing into a cell that reads full."""
        self._error, self._offset_rate = np.ones(count), np.full(count, UNCHECKED_OFFSET_RATE)
        self._started = False

    @property
    def bound(self) -> Floats:
        return np.minimum(self._error, np.maximum(self.soc, 1 - self.soc))

    @property
    def output_v(self) -> Floats:
        """The original's analogue output."""
        return EMPTY_V + (FULL_V - EMPTY_V) * self.soc

    def alarm(self, level: float) -> NDArray[np.bool_]:
        """Which cells read this level or less."""
        return self.soc <= level

    def reset(self, soc: ArrayLike, bound: float = 0.0) -> None:
        """Sets the reading, for all cells or for each."""
        self.soc = np.full_like(self.soc, soc).clip(0, 1)
        self._error, self._started = np.full_like(self.soc, bound), True

    def update(
        self, dt_s: float, charge_ah: Floats, current_a: Floats, voltage_v: Floats, temperature_c: Floats | None
    ) -> None:
        if not self._started:
            temperature_c = temperatures(temperature_c, len(current_a))
            self.soc, self._error = Curves(self._cell).start(self._initial, current_a, voltage_v, temperature_c)
            self._offset_rate[current_a == 0] = 0.0
            self._started = True
        self._count(dt_s, charge_ah)

    def gap(self, duration_s: float, low_ah: Floats, high_ah: Floats) -> None:
        self._count(duration_s, (low_ah + high_ah) / 2)
        self._error += np.abs(high_ah - low_ah) / 2 / self.capacity_ah

    def _count(self, dt_s: float, charge_ah: Floats) -> None:
        if dt_s <= 0:
            return
        model, hours = self._cell.model, dt_s / 3600
        share = charge_ah / self.capacity_ah
        size, charging = np.abs(share), share > 0
        weight = np.where(charging, 1 / model.gauge_recharge, -np.interp(size / hours, self._rates, self._factors))
        change = weight * np.maximum(size - DEAD_BAND_RATE * hours, 0.0)
        self._error += np.abs(change - after_losses(model, share)) + self._error_per_share * size
        self._error += self._offset_rate * hours + model.self_discharge_per_s * dt_s
        soc = self.soc + change
        self.overcharge = (soc >= 1) & (change > 0)
        self.soc = np.minimum(np.maximum(soc, 0.0), 1.0)
