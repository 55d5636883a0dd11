"""The guesses that a record opens with: every state of charge, each after a discharge, a rest and a charge."""

import numpy as np

from cellcycler.soc import coulomb
from cellcycler.soc.coulomb import CHARGING, DISCHARGING, REST_RATE, RESTING, Mask
from cellcycler.soc.curves import SOC_GRID, Curves
from cellcycler.soc.ekf.guesses import BRANCH, DUTY, ERRORS, FIRST_PAIR, GAIN, OFFSET, PAIRS, SOC, Guesses
from cellcycler.soc.ekf.past import DUTY_RATE, past_loads
from cellcycler.soc.hysteresis import unturned
from cellcycler.spec.cell import Cell
from cellcycler.spec.cell_model import Floats

APART_SOC, APART_VOLTAGE, MOST_STARTS = 0.08, 0.03, 40  # a new guess for each such share of charge, or of voltage
FULL_ODDS, FULL_DEVIATION = 0.3, 0.0025  # many tests start from full, so that is a guess of its own
FULL_FROM, JUST_CHARGED_FROM, GENTLE_RATE = 0.995, 0.6, 1.0
OFFSET_RATE = 1 / 100
BRANCH_DEVIATION, RESTED_BRANCH_DEVIATION = 0.2, 0.8


class Opening:
    def __init__(self, cell: Cell, curves: Curves) -> None:
        self._curves, self._capacity_ah, model = curves, cell.capacity_ah, cell.model
        progress = SOC_GRID / APART_SOC + (curves.mean_v - curves.mean_v[0]) / curves.mean_v[-1] / APART_VOLTAGE
        edges = np.interp(np.linspace(0, progress[-1], min(int(progress[-1]), MOST_STARTS) + 2), progress, SOC_GRID)
        socs, widths = np.r_[(edges[1:] + edges[:-1]) / 2, 1], np.diff(edges)
        past, soc = np.repeat([DISCHARGING, RESTING, CHARGING], len(socs)), np.tile(socs, 3)
        heading, evidence = (past - RESTING).astype(float), np.tile(np.log(np.r_[widths, FULL_ODDS]), 3)
        size = FIRST_PAIR + len(model.time_constants_s)
        state, covariance = np.zeros((len(soc), size)), np.zeros((len(soc), size, size))
        first_cell, back = np.zeros_like(past), np.zeros(len(soc))
        self._one = Guesses(first_cell, evidence, past, heading=heading, back=back, state=state, covariance=covariance)

        variances = self._one.variances
        state[:, SOC], variances[:, SOC] = soc, np.tile(np.r_[widths / 2, FULL_DEVIATION], 3) ** 2
        state[:, GAIN], variances[:, GAIN] = 1.0, max(model.capacity_spread, coulomb.LEAST_CAPACITY_ERROR) ** 2
        variances[:, ERRORS] = 1.0
        # A discharge cannot have lasted longer than it takes from full, nor a charge than from empty.
        room, rested = np.where(heading > 0, soc, 1 - soc), past == RESTING
        left = unturned(room, model.hysteresis_span)
        state[:, BRANCH] = np.where(rested, left, heading * (1 - 2 * left))
        variances[:, BRANCH] = (rested * RESTED_BRANCH_DEVIATION * (1 - left)) ** 2 + BRANCH_DEVIATION**2
        loads, self._follows = [DUTY, *range(size)[PAIRS]], np.zeros(state.shape)
        state[:, loads], self._follows[:, loads], loads_covariance = past_loads(model, heading, room)
        covariance[np.ix_(range(len(soc)), loads, loads)] = loads_covariance

    def first(self, rates: Floats, voltage_v: Floats, temperature_c: Floats) -> Guesses:
        """For cells with these first readings."""
        guesses = self._under(rates)
        # Only a full cell, or one just off charge, gives this voltage, whatever a doubtful resistance suggests later.
        seen, _ = self._curves.start(None, rates * self._capacity_ah, voltage_v, temperature_c)
        full = (seen > FULL_FROM) & (rates >= -GENTLE_RATE) & (rates < REST_RATE)
        least = np.where(guesses.past == CHARGING, JUST_CHARGED_FROM, 1.0)
        return guesses[guesses.state[:, SOC] >= least * full[guesses.cell]]

    def anew(self, before: Guesses, cells: Mask) -> Guesses:
        """For these cells after a gap. Only their state of charge, sensor and capacity carry over."""
        guesses = self._under(np.zeros(len(cells)))
        guesses = guesses[cells[guesses.cell] & (guesses.state[:, SOC] < 1)]
        means, variances = (each[:, guesses.cell] for each in before.moments())
        for place in (OFFSET, GAIN):
            guesses.state[:, place], guesses.variances[:, place] = means[place], variances[place]
        off, both = means[SOC] - guesses.state[:, SOC], variances[SOC] + guesses.variances[:, SOC]
        guesses.evidence -= (off**2 / both + np.log(both)) / 2
        guesses.state[:, SOC] += off * guesses.variances[:, SOC] / both
        guesses.variances[:, SOC] *= variances[SOC] / both
        return guesses

    def _under(self, rates: Floats) -> Guesses:
        places = np.tile(np.arange(len(self._follows)), len(rates))
        guesses = self._one[places]
        guesses.cell = np.arange(len(rates)).repeat(len(self._follows))
        rates = rates[guesses.cell]
        braking = (rates > REST_RATE) & (guesses.past == DISCHARGING)  # which tells nothing of the load before it
        guesses.state += self._follows[places] * np.where(braking, -DUTY_RATE, rates)[:, None]
        # A sensor that reads exactly nothing has been zeroed.
        guesses.variances[:, OFFSET] = np.where(rates, OFFSET_RATE, coulomb.CHECKED_OFFSET_RATE) ** 2
        return guesses
