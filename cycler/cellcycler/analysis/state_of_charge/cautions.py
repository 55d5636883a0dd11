"""What a record cannot tell an estimator, and what in it does not fit the cell definition."""

import numpy as np

from cellcycler.analysis.records import Measurements
from cellcycler.soc.record import unsure_charge
from cellcycler.spec.cell import Cell

COARSE_SHARE = 0.02
OVERSIZE = 1.5


class Cautions:
    def __init__(self, cell: Cell, count: int) -> None:
        self._cell, self._has_temperature = cell, False
        self._last_a, self._run_ah, self._longest_ah, self._moved_ah, self._unsure_ah2 = np.zeros((5, count))

    def add(self, each: Measurements) -> None:
        self._has_temperature |= bool(np.isfinite(each.block.temperature_c).any())
        steps_a = np.diff(each.current_a, axis=0, prepend=self._last_a[None])
        unsure_ah = unsure_charge(each.measured_ah, each.dt_s[:, None], each.current_a, steps_a)
        self._unsure_ah2 += (unsure_ah[~each.block.gap] ** 2).sum(axis=0)
        self._moved_ah += np.abs(each.measured_ah).sum(axis=0)
        # A discharge is counted from the last charge, since over many cycles a sensor's offset adds up.
        given_ah = self._run_ah + np.maximum(-each.measured_ah, 0).cumsum(axis=0)
        run_ah = given_ah - np.maximum.accumulate(np.where(each.measured_ah > 0, given_ah, 0.0), axis=0)
        self._longest_ah = np.maximum(self._longest_ah, run_ah.max(axis=0))
        self._last_a, self._run_ah = each.current_a[-1], run_ah[-1]

    def notes(self) -> list[str]:
        cell, notes = self._cell, []
        if (longest_ah := self._longest_ah.max()) > OVERSIZE * cell.capacity_ah:
            notes.append(
                f"One discharge gives {longest_ah:.3g} Ah, but {cell.name} holds {cell.capacity_ah:.3g} Ah. "
                "Name a definition of this cell's size with --cell."
            )
        discharges = np.maximum(self._moved_ah / cell.capacity_ah, 1)
        if (unsure := np.sqrt(self._unsure_ah2 / discharges).max() / cell.capacity_ah) > COARSE_SHARE:
            notes.append(
                f"The current changes too much between readings, so a count may be out by {100 * unsure:.0f} points in "
                "one discharge. Only the bound of ekf allows for that. Log faster."
            )
        if not self._has_temperature and len(cell.model.resistance) > 1:
            notes.append(
                f"{cell.name} was fitted by temperature, but this session has none, so 25 C was assumed. "
                "If the cell was colder, the estimate and its bound are wrong."
            )
        return notes
