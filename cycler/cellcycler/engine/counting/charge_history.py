"""What each cell's earlier steps mean for its later ones."""

import math

import numpy as np

from cellcycler.engine.per_cell import Mask, PerCell
from cellcycler.engine.saved import Saved


class ChargeHistory(Saved):
    """Its amp-hours are those of finished steps, each counted net."""

    _state = ("direction", "given_ah", "returned_ah", "capacity_ah", "owed_ah", "partly_charged", "disturbed")

    def __init__(self, count: int) -> None:
        self.direction = 0
        """That of the last charge or discharge."""
        self.given_ah: PerCell = np.zeros(count)
        self.returned_ah: PerCell = np.zeros(count)
        """The two counters of a percent recharge."""
        self.capacity_ah: PerCell = np.full(count, math.nan)
        """The last discharge from full to an end voltage."""
        self.owed_ah: PerCell = np.zeros(count)
        """The coulometer: what was taken out and not yet put back."""
        self.partly_charged: Mask = np.zeros(count, dtype=bool)
        self.disturbed: Mask = np.zeros(count, dtype=bool)
        """A skip or a gap, in or since its last charge, means that its discharge does not show its capacity."""

    def begin(self, direction: int) -> None:
        """Both counters start afresh at the first discharge after a charge."""
        if direction < 0 <= self.direction:
            self.given_ah, self.returned_ah = np.zeros(len(self.given_ah)), np.zeros(len(self.given_ah))
        if direction > 0 > self.direction:
            self.disturbed = np.zeros(len(self.given_ah), dtype=bool)
        self.direction = direction or self.direction

    def end(self, direction: int, counted_ah: PerCell, assumed_ah: PerCell) -> None:
        """What a gap may have added counts as returned, but never as given, so that no cell is overcharged by it."""
        if direction < 0:
            self.given_ah = self.given_ah - counted_ah
        else:
            self.returned_ah = self.returned_ah + counted_ah + assumed_ah
        self.owed_ah = np.maximum(self.owed_ah - counted_ah - np.maximum(assumed_ah, 0.0), 0.0)

    def measure_capacity(self, index: int, step_ah: float) -> None:
        if not (self.partly_charged[index] or self.disturbed[index]) or math.isnan(self.capacity_ah[index]):
            self.capacity_ah[index] = self.given_ah[index] + step_ah
