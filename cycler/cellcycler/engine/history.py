"""What each cell's earlier steps mean for its later ones."""

import math

import numpy as np

from cellcycler.engine.exchange import PerCell
from cellcycler.engine.saved import Saved
from cellcycler.engine.tally import Tally


class History(Saved):
    _state = ("direction", "_discharge_mark_ah", "_charge_mark_ah", "capacity_ah", "owed_ah", "partly_charged")

    def __init__(self, tally: Tally) -> None:
        self._tally = tally
        self.direction = 0
        """That of the last charge or discharge."""
        self._discharge_mark_ah = self._charge_mark_ah = np.zeros(tally.count)
        self.capacity_ah: PerCell = np.full(tally.count, math.nan)
        """The last discharge from full to an end voltage."""
        self.owed_ah: PerCell = np.zeros(tally.count)
        """The coulometer at the start of the step: what was taken out and not yet put back."""
        self.partly_charged = [False] * tally.count

    def begin(self, direction: int) -> None:
        """Both counters start afresh at the first discharge after a charge."""
        if direction < 0 <= self.direction:
            self._discharge_mark_ah, self._charge_mark_ah = self._tally.discharge_ah, self._charged_ah()
        self.direction = direction or self.direction

    def restart(self, is_reversal: bool) -> None:
        if is_reversal and self.direction < 0:
            self.direction = 0
            self.begin(-1)

    def end(self, net_ah: PerCell) -> None:
        self.owed_ah = np.maximum(self.owed_ah - net_ah, 0.0)

    def discharged_ah(self) -> PerCell:
        return self._tally.discharge_ah - self._discharge_mark_ah

    def recharged_ah(self) -> PerCell:
        return self._charged_ah() - self._charge_mark_ah

    def measure_capacity(self, index: int) -> None:
        if not self.partly_charged[index] or math.isnan(self.capacity_ah[index]):
            self.capacity_ah[index] = self.discharged_ah()[index] - self.recharged_ah()[index]

    def _charged_ah(self) -> PerCell:
        return self._tally.charge_ah + self._tally.assumed_charge_ah
