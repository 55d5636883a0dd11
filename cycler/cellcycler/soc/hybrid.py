"""Counting, corrected by the voltage wherever the voltage can be trusted."""

import numpy as np

from cellcycler.soc.coulomb import RESTING, TRUSTED_WIDTH, Coulomb, Mask
from cellcycler.soc.curves import SOC_GRID
from cellcycler.spec.cell_model import Floats

UNKNOWN_CAPACITY = 0.05
"""With less doubt than this in the capacity, as after a fit, the count is better than a voltage under load."""
GLANCE_DOUBT = 0.01
SMALL_LOAD_SHARE = 0.02
GENTLE_RATE, GENTLE_S = 0.12, 1800.0


class Hybrid(Coulomb):
    """Resets softly in settled rests and at the ends of steps, and zeroes the current sensor in rests."""

    def _check_offset(self, resting: Mask) -> Mask:
        self._unmask_small_load(resting)
        quietest = super()._check_offset(resting)
        self._offset_a = np.where(quietest, self._mean_a, self._offset_a)
        return quietest

    def _unmask_small_load(self, resting: Mask) -> None:
        """If the voltage has followed a current that was taken for an offset, that current is real."""
        uncounted = self._offset_a * self._soc_per_ah * self._mode_s / 3600
        suspect = resting & (np.abs(uncounted) > SMALL_LOAD_SHARE) & np.isfinite(self._last_v)
        if suspect.any():
            towards = np.sign(uncounted)
            allowed = self._curves.soc_at(np.nan_to_num(self._last_v) - towards * self._model.voltage_error_v, towards)
            real = suspect & (towards * (allowed - self._soc) > 0)
            self._soc = np.where(real, np.clip(self._soc + uncounted, 0, 1), self._soc)
            self._drift += real * np.abs(uncounted)
            self._offset_a[real] = self._quiet_a[real] = 0.0

    def _glance(self, mean_before_a: Floats) -> None:
        """While the capacity is unknown, reads a gentle, steady load whenever that doubt has added a point."""
        if self._model.overcharge or max(self._capacity_error.tolist()) < UNKNOWN_CAPACITY:
            return
        doubt = self._capacity_error * np.abs(self._soc - self._anchor)
        due = (self._capacity_error >= UNKNOWN_CAPACITY) & (doubt > GLANCE_DOUBT)
        if not any(due.tolist()):
            return
        size_a = np.abs(self._last_a)
        due &= (self._modes != RESTING) & (self._mode_s >= GENTLE_S) & (size_a <= GENTLE_RATE * self.capacity_ah)
        if due.any():
            due &= np.abs(self._mean_a - self._last_a) + np.abs(mean_before_a - self._last_a) <= 0.1 * size_a
            low_v, high_v = np.interp(
                np.add.outer([-TRUSTED_WIDTH, TRUSTED_WIDTH], self._soc), SOC_GRID, self._curves.mean_v
            )
            if (due := due & (high_v - low_v > 2 * self._model.voltage_error_v)).any():
                self._observe_under_load(due, self._mean_a)

    def _use(self, cells: Mask, low: Floats, soc: Floats, high: Floats) -> None:
        """Where the curve is flat, or the branch unknown, the voltage only keeps the count between `low` and `high`."""
        width = np.maximum(high - soc, soc - low)
        trusted = cells & (width <= TRUSTED_WIDTH)
        self._learn(trusted, soc, width)
        bound = self._bound(self._soc, self._drift, self._anchor)
        weight = trusted * bound**2 / (bound**2 + width**2)
        corrected = np.clip(self._soc + weight * (soc - self._soc), low, high)
        least, most = np.maximum(self._soc - bound, low), np.minimum(self._soc + bound, high)
        contradicted = least > most
        corrected = np.where(contradicted & trusted, soc, corrected)
        least, most = np.where(contradicted, low, least), np.where(contradicted, high, most)
        self._drift = np.where(cells, np.maximum(most - corrected, corrected - least), self._drift)
        self._soc = np.where(cells, corrected, self._soc)
        self._anchor = np.where(cells, corrected, self._anchor)
