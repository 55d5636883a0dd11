"""A cell definition as tables, and what a voltage says about the state of charge."""

import numpy as np
from numpy.typing import ArrayLike

from cellcycler.spec.cell import Cell
from cellcycler.spec.cell_model import ROOM_C, Floats

SOC_STEPS = 500
SOC_GRID = np.linspace(0.0, 1.0, SOC_STEPS + 1)
COLDEST_C, HOTTEST_C = -40, 80
UNTESTED_SHIFT = 0.025
"""How far the curve may lie out, as a share of capacity, beyond the range that a fit tested."""


class Curves:
    """`branch` runs from -1, after a discharge, to +1, after a charge."""

    def __init__(self, cell: Cell) -> None:
        self._cell = cell
        self.discharged_v, self.charged_v = cell.model.branches_v(SOC_GRID)
        self.mean_v = (self.charged_v + self.discharged_v) / 2
        self.half_gap_v = (self.charged_v - self.discharged_v) / 2
        self._resistances: dict[int, Floats] = {}

    def resistances_ohm(self, degree: int) -> Floats:
        """The series resistance, then each pair's, along `SOC_GRID` at a whole temperature."""
        if degree not in self._resistances:
            self._resistances[degree] = self._cell.model.resistances_ohm(SOC_GRID, degree)
        return self._resistances[degree]

    def series_and_pairs_ohm(self, soc: Floats, current_a: Floats, temperature_c: Floats) -> tuple[Floats, Floats]:
        degrees = np.where(np.isnan(temperature_c), ROOM_C, temperature_c).clip(COLDEST_C, HOTTEST_C).round()
        places = (soc * SOC_STEPS).round()
        each = np.array(
            [self.resistances_ohm(int(at))[:, int(place)] for at, place in zip(degrees, places, strict=True)]
        )
        each[:, -1] *= self._cell.model.last_pair_share(current_a / self._cell.capacity_ah)
        return each[:, 0], each[:, 1:].sum(axis=1)

    def soc_at(self, rested_v: Floats, branch: ArrayLike = 0.0) -> Floats:
        """The state of charge at which the cell rests at this voltage."""
        low, high = np.interp(rested_v, self.charged_v, SOC_GRID), np.interp(rested_v, self.discharged_v, SOC_GRID)
        charged = (np.asarray(branch) + 1) / 2
        soc = high + (low - high) * charged
        for _ in range(2):
            soc = np.interp(rested_v - np.interp(soc, SOC_GRID, self.half_gap_v) * branch, self.mean_v, SOC_GRID)
        return np.asarray(soc.clip(low, high))

    def start(
        self, initial: float | None, current_a: Floats, voltage_v: Floats, temperature_c: Floats
    ) -> tuple[Floats, Floats]:
        """A first state of charge and its bound, knowing nothing of what the cell has just been doing.

        A stated `initial` is used as it is, but its bound reaches to whatever the voltage allows.
        """
        known = np.isfinite(voltage_v)
        voltage_v = np.where(known, voltage_v, self.mean_v[SOC_STEPS // 2])
        series_ohm, pairs_ohm = self.series_and_pairs_ohm(self.soc_at(voltage_v), current_a, temperature_c)
        rested_v = voltage_v - current_a * series_ohm
        doubt_v = self._cell.model.voltage_error_v + np.abs(current_a) * (series_ohm / 2 + pairs_ohm)
        low = np.where(known, self.soc_at(rested_v - doubt_v, 1.0), 0.0)
        high = np.where(known, self.soc_at(rested_v + doubt_v, -1.0), 1.0)
        least, most = self._cell.model.tested_range
        shift = UNTESTED_SHIFT * ((low < least) | (high > most))
        low, high = np.maximum(low - shift, 0), np.minimum(high + shift, 1)
        soc = np.where(known, self.soc_at(rested_v), 0.5) if initial is None else np.full(len(known), initial)
        return soc, np.maximum(high - soc, soc - low)


def temperatures(temperature_c: Floats | None, count: int) -> Floats:
    return np.full(count, np.nan) if temperature_c is None else temperature_c
