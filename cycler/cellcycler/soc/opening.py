"""Finds the state of charge from the first minutes of a record, when one reading cannot tell it.

A record may begin under a load whose past is unknown, or where the curve is flat. A Kalman filter, which follows one
guess along one slope, then becomes sure of a wrong answer. So every start is tried against all readings so far, with
the errors that those readings share.
"""

from dataclasses import dataclass

import numpy as np

from cellcycler.soc.coulomb import REST_RATE
from cellcycler.soc.curves import SOC_GRID, SOC_STEPS, Curves
from cellcycler.spec.cell import Cell
from cellcycler.spec.cell_model import Floats

# The model's lasting error, which is a new one after ERROR_SPAN of charge or ERROR_S.
ERROR_SPAN, ERROR_S = 0.3, 6 * 3600.0
LEAST_ERROR_V, ERROR_SHARE = 0.003, 0.4  # at rest, as a share of the definition's voltage_error
LOAD_ERROR = 0.04  # of the drop under load, and as much again for each UNTESTED_C below the coldest table
UNTESTED_C = 4.0
GAP_ERROR, CROSSING_ERROR = 0.2, 0.5  # of half the gap between the branches: on one, and midway
SHIFT_AT_EMPTY = 0.01  # of capacity: where the knee lies is less sure than where the top does
UNTESTED_ERROR_V, UNTESTED_SHIFT = 0.015, 0.025
NOISE_S = 60.0  # readings closer together than this share their noise

PAST_DEVIATION_RATE = 0.5
"""How far the current of the last minute before the record may lie from the presumed one."""
STATED_DEVIATION = 0.025
RESTED_S, STEADY_S = 240.0, 30.0
RESISTANCE_ERROR = 0.1
STARTS = SOC_GRID[::4]


@dataclass(frozen=True)
class Found:
    soc: float
    deviation: float
    loaded: float
    """The chance that the cell was under load before the record."""


class Doubts:
    """How far the model may be out, along `SOC_GRID`, before any load adds to that."""

    def __init__(self, cell: Cell, curves: Curves) -> None:
        model, self._curves = cell.model, curves
        untested = (model.tested_range[0] > SOC_GRID) | (model.tested_range[1] < SOC_GRID)
        self.rest_v = max(ERROR_SHARE * model.voltage_error_v, LEAST_ERROR_V)
        self.variance_v2 = self.rest_v**2 + (GAP_ERROR * curves.half_gap_v) ** 2 + untested * UNTESTED_ERROR_V**2
        self.shift = np.where(untested, UNTESTED_SHIFT, SHIFT_AT_EMPTY) * (1 - SOC_GRID)
        self._known_c = (model.resistance[0].temperature_c, model.resistance[-1].temperature_c)

    def load_error(self, degree: int) -> Floats:
        """The share of the drop under load. It grows beyond the temperatures tested, and where resistance soars."""
        ohm = self._curves.resistances_ohm(degree).sum(axis=0)
        untested = 1 + max(self._known_c[0] - degree, (degree - self._known_c[1]) / 4, 0) / UNTESTED_C
        return np.asarray(LOAD_ERROR * untested * np.maximum(ohm / ohm[SOC_STEPS // 2], 1))


def search(cell: Cell, curves: Curves, doubts: Doubts, rows: Floats, past_a: float, degree: int) -> Found:
    """The state of charge at the start.

    Each row holds means over a stretch: its length, age, net share of capacity so far, voltage, branch, the weight of
    the branch at the start, and then the current through each resistance, as if the cell had begun at rest.
    """
    model, capacity_ah = cell.model, cell.capacity_ah
    length_s, age_s, count, voltage_v, branch, unknown = rows.T[:6]
    socs = STARTS[:, None] + count
    places = (socs.clip(0, 1) * SOC_STEPS).round().astype(int)
    ohms, half_gap_v = curves.resistances_ohm(degree)[:, places], curves.half_gap_v[places]
    left_v = voltage_v - np.interp(socs, SOC_GRID, curves.mean_v) - half_gap_v * branch
    impossible = ((socs - socs.clip(0, 1)) ** 2).max(axis=1) / (2 * STATED_DEVIATION**2)

    taus_s = np.array(model.time_constants_s)[:, None]
    fading, apart_s = np.exp(-age_s / taus_s), np.abs(age_s - age_s[:, None])
    lasting = np.exp(-np.abs(count - count[:, None]) / ERROR_SPAN - apart_s / ERROR_S)
    passing = np.exp(-apart_s / NOISE_S)
    slopes = np.gradient(curves.mean_v, SOC_GRID)
    own_v2 = (doubts.variance_v2 + (doubts.shift * slopes.clip(0, 1)) ** 2)[places]

    seen_branch = np.tanh(15 * np.average(rows[:, 6], weights=length_s) / capacity_ah)
    fits, load_errors = [], doubts.load_error(degree)[places]
    rested_odds = _rested_odds(length_s, rows[:, 6] / capacity_ah)
    for loaded, odds in [(False, rested_odds)] * (rested_odds > 0) + [(True, 1.0)]:
        currents_a = rows.T[6:].copy()
        currents_a[1:] += loaded * past_a * fading
        saturation = model.last_pair_share(currents_a[-1] / capacity_ah)
        currents_a[-1] *= saturation
        past_branch = loaded * np.tanh(15 * past_a / capacity_ah)
        errors_v = left_v - np.einsum("psr,pr->sr", ohms, currents_a) - half_gap_v * unknown * past_branch
        # The doubts depend on the state of charge, so they are taken where a first rough look puts it.
        rough = _normalised(-(errors_v**2).mean(axis=1) / (2 * 0.03**2) - impossible)
        ohm = np.einsum("s,psr->pr", rough, ohms)
        drops_v = ohm * currents_a
        load_v = (rough @ load_errors) * np.abs(drops_v).sum(axis=0)
        gap_v = rough @ half_gap_v
        crossing_v = CROSSING_ERROR * gap_v * (1 - (branch + unknown * past_branch) ** 2)
        doubt_v = np.sqrt(rough @ own_v2 + crossing_v**2 + np.average(load_v, weights=length_s) ** 2)
        pasts_v = loaded * PAST_DEVIATION_RATE * capacity_ah * ohm[1:] * fading * (taus_s / 60) ** -0.25
        pasts_v[-1] *= saturation
        branch_v = gap_v * unknown * np.sqrt(1.05 - max(past_branch * seen_branch, 0))
        covariance = lasting * np.outer(doubt_v, doubt_v) + passing * np.outer(load_v, load_v) / 2
        covariance += pasts_v.T @ pasts_v + np.outer(pasts_v.sum(axis=0), pasts_v.sum(axis=0)) / 2
        covariance += np.outer(branch_v, branch_v) + np.diag(1e-6 + (4 * load_v) ** 2 / np.maximum(length_s, 1))
        covariance += RESISTANCE_ERROR**2 * drops_v.T @ drops_v
        root = np.linalg.cholesky(covariance)
        misfit = ((errors_v @ np.linalg.inv(root).T) ** 2).sum(axis=1)
        misfit /= (excess := max(misfit.min() / len(rows), 1.0))  # a model that fits badly is trusted less
        fits.append(
            np.log(odds) - misfit / 2 - impossible - np.log(root.diagonal()).sum() - len(rows) / 2 * np.log(excess)
        )
    chances = _normalised(np.array(fits))
    each = chances.sum(axis=0)
    soc = float(each @ STARTS)
    shift = each @ doubts.shift[places[:, -1]] * (each @ (slopes[places[:, -1]] > 1))
    return Found(
        soc, float(np.sqrt(each @ (STARTS - soc) ** 2 + shift**2 + STARTS[1] ** 2 / 4)), float(chances[-1].sum())
    )


def _rested_odds(length_s: Floats, rates: Floats) -> float:
    """A test that opens with a long rest or a steady load may have begun at rest. A pause in a duty is no such sign."""
    quiet = np.logical_and.accumulate(np.abs(rates) < REST_RATE)
    if (quiet_s := float(length_s @ quiet)) >= RESTED_S:
        return (quiet_s / RESTED_S) ** 2
    loads, lengths_s = rates[~quiet][1:], length_s[~quiet][1:]  # the first may straddle the step
    steady = np.logical_and.accumulate(np.abs(loads - loads[:1]) <= 0.02 * np.abs(loads[:1]))
    return float(lengths_s @ steady >= STEADY_S)


def _normalised(logarithms: Floats) -> Floats:
    chances = np.exp(np.maximum(logarithms - logarithms.max(), -100))
    return np.asarray(chances / chances.sum())
