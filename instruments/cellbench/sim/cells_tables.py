"""The parameters of a simulated cell, and the look-up table that makes them quick to evaluate."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

BINS_PER_SOC = 1000
LOWEST_SOC, HIGHEST_SOC = -0.1, 1.3
SOC_GRID = np.linspace(0.0, 1.0, BINS_PER_SOC + 1)
"""Where `CellKind` gives its curves."""

REVERSED_V = -0.2
"""Where a cell ends up when current is forced through it after it is empty."""
REVERSAL_SPAN = 0.035
OVERCHARGE_V_PER_SOC = 3.0
"""The least slope past full of a cell that cannot turn overcharge into gas."""

_BELOW = round(-LOWEST_SOC * BINS_PER_SOC)
_ABOVE = round((HIGHEST_SOC - 1) * BINS_PER_SOC) + 1
_WIDE_GRID = np.arange(-_BELOW, BINS_PER_SOC + _ABOVE + 1) / BINS_PER_SOC


@dataclass(frozen=True)
class Oxygen:
    """Overcharge in a nickel cell. The voltages are those of a steady overcharge at C/10 and 25 °C."""

    span: float
    rise_v: float
    v_per_c: float
    electrode_v: float
    electrode_lag_s: float


@dataclass(frozen=True, eq=False)
class CellKind:
    """What the cells of one make share."""

    discharged_v: Floats
    charged_v: Floats
    hysteresis_span: float
    time_constants_s: tuple[float, ...]
    temperatures_c: tuple[float, ...]
    """At least two, rising, and the same in all kinds of one string."""
    resistances_ohm: Floats
    """By temperature; series resistance, then each RC pair; state of charge."""
    charge_efficiency: float
    self_discharge_per_s: float
    warming_c_per_w: float
    thermal_time_constant_s: float
    fade_per_cycle: float
    oxygen: Oxygen | None = None
    last_pair_knee_a: float | None = None
    """The last pair's voltage is `resistance * knee * asinh(current / knee)`."""


class CurveTable:
    """Every curve of every kind as straight pieces, so that one look-up serves all cells."""

    def __init__(self, kinds: Sequence[CellKind]) -> None:
        distinct = list(dict.fromkeys(kinds))
        if len({kind.temperatures_c for kind in distinct}) > 1:
            raise ValueError("All kinds of cell in one string must give resistances at the same temperatures.")
        self.pairs = max(len(kind.time_constants_s) for kind in distinct)
        self._inner_c = np.array(kinds[0].temperatures_c[1:-1])
        self._pieces = np.concatenate([_pieces(kind, self.pairs) for kind in distinct])
        self._bins = len(_WIDE_GRID) - 1
        per_kind = self._bins * (len(self._inner_c) + 1)
        self._zero = np.array([distinct.index(kind) * per_kind + _BELOW for kind in kinds], dtype=float)
        self._size = 2 * self.pairs + 4
        self._scale = np.full(len(kinds), float(BINS_PER_SOC))

    def at(self, soc: Floats, temperature_c: Floats) -> tuple[Floats, Floats, Floats]:
        """Mean open-circuit voltage, half the gap between its branches, and the resistances (series first)."""
        place = soc * self._scale
        place += self._zero
        if self._inner_c.size:
            place += self._inner_c.searchsorted(temperature_c) * self._bins
        pieces = self._pieces.take(place.astype(np.intp), axis=0).T.copy()
        values = pieces[self._size :] * soc
        values += pieces[: self._size]
        log_ohm = values[self.pairs + 3 :] * temperature_c
        log_ohm += values[2 : self.pairs + 3]
        return values[0], values[1], np.exp(log_ohm)


def _pieces(kind: CellKind, pairs: int) -> Floats:
    """A row for each band of temperature and bin of charge: every curve's intercept, then every curve's slope."""
    mean_v = _beyond_the_ends((kind.charged_v + kind.discharged_v) / 2)
    half_gap_v = np.pad((kind.charged_v - kind.discharged_v) / 2, (_BELOW, _ABOVE), mode="edge")
    half_gap_v[:_BELOW] *= np.exp(-((_WIDE_GRID[:_BELOW] / REVERSAL_SPAN) ** 2))
    log_ohm = np.pad(np.log(kind.resistances_ohm), ((0, 0), (0, 0), (_BELOW, _ABOVE)), mode="edge")
    log_ohm = np.pad(log_ohm, ((0, 0), (0, pairs + 1 - log_ohm.shape[1]), (0, 0)), constant_values=-50.0)
    bands = []
    for band, cold_c in enumerate(kind.temperatures_c[:-1]):
        per_c = (log_ohm[band + 1] - log_ohm[band]) / (kind.temperatures_c[band + 1] - cold_c)
        curves = np.vstack([mean_v, half_gap_v, log_ohm[band] - per_c * cold_c, per_c])
        slopes = np.diff(curves) * BINS_PER_SOC
        bands.append(np.vstack([curves[:, :-1] - slopes * _WIDE_GRID[:-1], slopes]).T)
    return np.ascontiguousarray(np.concatenate(bands))


def _beyond_the_ends(voltage_v: Floats) -> Floats:
    """Past empty the voltage collapses and reverses; past full it keeps rising."""
    first_slope, last_slope = np.diff(voltage_v)[[0, -1]] * BINS_PER_SOC
    depth, height_v = -_WIDE_GRID[:_BELOW], voltage_v[0] - REVERSED_V
    below = REVERSED_V + height_v * np.exp(-depth * first_slope / height_v - (depth / REVERSAL_SPAN) ** 2)
    above = voltage_v[-1] + 2 * np.tanh(max(last_slope, OVERCHARGE_V_PER_SOC) * (_WIDE_GRID[-_ABOVE:] - 1) / 2)
    return np.concatenate([below, voltage_v, above])
