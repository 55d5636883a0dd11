"""The start that the user states, counted on beside the filter and followed for as long as the voltage allows it."""

import numpy as np

from cellcycler.soc.acceptance import counted
from cellcycler.soc.ekf.guesses import GAIN, OFFSET, SOC
from cellcycler.spec.cell_model import CellModel, Floats

STATED_DEVIATION = 0.025
ALLOWED_DEVIATIONS = (1.8, 2.2)
"""It is wholly followed within the first, and not at all beyond the second."""
OUTDONE = 5.0
"""It is dropped for good once the filter is this many times as sure."""


class Stated:
    def __init__(self, model: CellModel, count: int, initial: float | None) -> None:
        self._model = model
        self.soc = np.full(count, initial or 0.0)
        self.deviation = np.full(count, np.inf if initial is None else STATED_DEVIATION)

    def pull(self, means: Floats, variances: Floats, share: Floats, duration_s: float) -> Floats | float:
        """How far it moves the filter's estimate, after this share of capacity has flowed."""
        if min(self.deviation.tolist()) == np.inf:
            return 0.0
        deviations = np.sqrt(variances)
        self.soc = counted(self._model, self.soc, share)
        self.deviation += deviations[OFFSET] * (duration_s / 3600) + deviations[GAIN] * np.abs(share)
        self.deviation[self.deviation > OUTDONE * deviations[SOC]] = np.inf
        off, both = self.soc - means[SOC], variances[SOC] + self.deviation**2
        allowed = np.interp(np.abs(off) / np.sqrt(both), ALLOWED_DEVIATIONS, (1, 0))
        return np.asarray(allowed * off * variances[SOC] / both)
