"""Sums up a run of readings, which the filter then weighs as one.

Readings seconds apart share nearly all of their error, so their mean tells as much as they do. Weighed one by one, they
would let the filter read a state of charge into every flaw of the circuit's quick response.
"""

from dataclasses import dataclass

import numpy as np

from cellcycler.soc.acceptance import after_losses
from cellcycler.soc.ekf.guesses import Places
from cellcycler.soc.record import unsure_charge
from cellcycler.spec.cell import Cell
from cellcycler.spec.cell_model import Floats

MOST_READINGS = 50
SETTLED_LAG = 13.0
"""More time constants than this change nothing. Times `MOST_READINGS`, its exponential still fits a float."""
INSTANT_S = 1e-6

# The quantities: totals so far, then readings. SENSED_H is the hours for which the sensor's offset was counted.
TIME_S, SENSED_H, STORED, MOVED, UNSURE_SQUARED, VOLTAGES = range(6)
RATE, SENSED, RATE_SQUARED, STEP_SQUARED, VOLTAGE_V, _PAIRS = range(6, 12)
# For each pair: the share that is left of its first current, and what the stretch has added to that.
PAIRS_KEPT, PAIRS_ADDED = slice(_PAIRS, None, 2), slice(_PAIRS + 1, None, 2)
MEAN, END = 0, 1


@dataclass(frozen=True)
class Stretch:
    """Charge is a share of the rated capacity, and current a C-rate."""

    duration_s: float
    values: Floats
    """By quantity and cell: the MEAN over the readings that have a voltage, and the value at the END."""
    temperature_c: Floats

    def of(self, cells: Places) -> "Stretch":
        return Stretch(self.duration_s, self.values[:, cells], self.temperature_c[cells])


def summed(cell: Cell, dt_s: Floats, *, shares: Floats, rates: Floats, steps: Floats, voltage_v: Floats) -> Floats:
    """A stretch's `values`. Readings run by cell, then time. `steps` are those of the rate; NaN is no voltage."""
    taus_s, read = np.array(cell.model.time_constants_s)[:, None, None], ~np.isnan(voltage_v)
    each = np.empty((_PAIRS + 2 * len(taus_s), *shares.shape))
    each[TIME_S], each[SENSED_H] = dt_s, (shares != 0) * (dt_s / 3600)  # a bypassed cell's zero comes from no sensor
    each[STORED], each[MOVED] = after_losses(cell.model, shares), np.abs(shares)
    each[VOLTAGES], each[VOLTAGE_V] = read, np.where(read, voltage_v, 0.0)
    each[RATE], each[SENSED], each[RATE_SQUARED], each[STEP_SQUARED] = rates, rates != 0, rates * rates, steps * steps
    each[UNSURE_SQUARED] = unsure_charge(shares, dt_s, rates, steps) ** 2
    each[:RATE] = each[:RATE].cumsum(axis=2)

    dt_s = np.maximum(dt_s, INSTANT_S)
    lags = np.minimum(dt_s / taus_s, SETTLED_LAG)
    grown = np.exp(lags.cumsum(axis=2))
    each[PAIRS_KEPT] = np.maximum(1 / grown, 1e-30)  # subnormal numbers are slow
    each[PAIRS_ADDED] = (shares * (np.expm1(-lags) * (-3600 / dt_s)) * grown).cumsum(axis=2) / grown

    values = np.empty((*each.shape[:2], 2))
    values[..., MEAN] = np.einsum("qcr,cr->qc", each, read / np.maximum(each[VOLTAGES, :, -1:], 1))
    values[..., END] = each[..., -1]
    return values
