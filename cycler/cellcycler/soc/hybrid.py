"""Counting, corrected by the voltage wherever the voltage can be trusted."""

import numpy as np

from cellcycler.soc.coulomb import TRUSTED_WIDTH, Coulomb, Mask
from cellcycler.spec.cell_model import Floats


class Hybrid(Coulomb):
    """Resets softly in settled rests and at the ends of steps, and zeroes the current sensor in rests."""

    def _check_offset(self, resting: Mask) -> Mask:
        quietest = super()._check_offset(resting)
        self._offset_a = np.where(quietest, self._mean_a, self._offset_a)
        return quietest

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
