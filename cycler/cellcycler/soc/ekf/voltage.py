"""The voltage that each guess expects, and how it depends on every state.

Five of the states are the model's own errors. They keep the bound honest: without them a thousand readings with the
same error would count as a thousand witnesses.
"""

import numpy as np

from cellcycler.soc.acceptance import gas_rise, gas_share
from cellcycler.soc.coulomb import REST_RATE
from cellcycler.soc.curves import COLDEST_C, HOTTEST_C, SOC_GRID, SOC_STEPS, UNTESTED_SHIFT, Curves
from cellcycler.soc.ekf import guesses as g
from cellcycler.soc.ekf import stretch as s
from cellcycler.soc.ekf.course import Course
from cellcycler.soc.ekf.stretch import END, MEAN
from cellcycler.spec.cell import Cell
from cellcycler.spec.cell_model import ROOM_C, Floats

# Errors at rest. The local one is a share of the definition's voltage_error, and the lasting one a share of that.
# Both shares grow as the cold raises the resistance.
LOCAL_SHARE, LASTING_SHARE, LEAST_ERROR_V = 0.3, 0.5, 0.003
GAP_ERROR, CROSSING_ERROR = 0.2, 0.5  # of half the gap between the branches: on one, and midway
SHIFT_AT_EMPTY = 0.01  # of capacity: where the knee lies is less sure than where the top does
UNTESTED_ERROR_V = 0.015
OVERCHARGE_ERROR_V = 0.05

# Errors under load. They grow where resistance soars, and by as much again for each UNTESTED_C below the coldest table.
PASSING_V, PASSING_LOAD = 0.004, 0.03
QUICK_S, QUICK_SHARE = 30.0, 0.5  # resistances that settle this soon get only this share of resistance_error
UNTESTED_C = 4.0
# One reading's own error. Voltage and current are seldom read at one instant, so a step of the current adds to it.
NOISE_V, NOISE_LOAD, NOISE_STEP = 0.002, 0.1, 0.3
NOISE_S = 1.0  # readings closer together than this share it

REACH_DEVIATIONS = 1.2

_OWN_ERROR, _LASTING_SHARE, _SHIFT, _LOAD_ERROR, _GAS_SHARE, _MEAN, _HALF_GAP, _SERIES = range(8)
_SIDES = np.array([-1, 0, 1])[:, None]


class Circuit:
    def __init__(self, cell: Cell, curves: Curves) -> None:
        self._cell, self._model, self._curves = cell, cell.model, curves
        quick = np.array([0, *cell.model.time_constants_s]) < QUICK_S
        self._ohm_errors = np.array([QUICK_SHARE * quick, ~quick]) * cell.model.resistance_error
        self._tables = np.zeros((HOTTEST_C - COLDEST_C + 1, SOC_STEPS + 1, _SERIES + len(quick)))
        self._degrees: set[int] = set()

    def compare(
        self, guesses: g.Guesses, stretch: s.Stretch, course: Course, misfit: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """The mean voltage less what each guess expects, that one's derivative by each state, and the noise's variance.

        `misfit` multiplies the variances of the passing error and of the noise.
        """
        state, means, branch = guesses.state.T, stretch.values[..., MEAN], course.branch[:, MEAN]
        row, rested_v, slope_v, bend_v = self._look_up(guesses, stretch, course)
        own_v, lasting_share, shift, load_error, gas, _, half_gap_v = row[:_SERIES]
        ohms = row[_SERIES:]
        rates = np.concatenate([means[s.RATE, None], course.pairs[..., MEAN]]) - state[g.OFFSET] * means[s.SENSED]
        drops_v = ohms * rates
        if knee := self._model.last_pair_knee:
            drops_v[-1] = ohms[-1] * knee * np.arcsinh(rates[-1] / knee)
            ohms[-1] /= np.hypot(1, rates[-1] / knee)

        # A cell's guesses share these doubts, or one would gain merely by lying where the model claims to be good.
        own_v, crossing_v, load_v, series_ohm, load_error, gassing_v = guesses.shared(
            own_v,
            CROSSING_ERROR * half_gap_v * np.maximum(1 - branch * branch, 0),
            np.abs(drops_v[1:]).sum(axis=0) + ohms[0] * np.sqrt(means[s.RATE_SQUARED]),
            ohms[0],
            load_error,
            OVERCHARGE_ERROR_V * gas * (rates.max(axis=0) > REST_RATE),
        )
        passing_v2 = PASSING_V**2 + (PASSING_LOAD * load_error * load_v) ** 2 + gassing_v**2
        unsure_rate2 = NOISE_LOAD**2 * means[s.RATE_SQUARED] + NOISE_STEP**2 * means[s.STEP_SQUARED]
        witnesses = np.maximum(np.minimum(stretch.values[s.VOLTAGES, :, END], stretch.duration_s / NOISE_S), 1)
        noise_v2 = (NOISE_V**2 + (load_error * series_ohm) ** 2 * unsure_rate2) * misfit / witnesses

        by_state = np.zeros(state.shape)
        by_state[g.SOC], by_state[g.GAIN] = slope_v * course.by_soc[:, MEAN], slope_v * course.by_gain[:, MEAN]
        by_state[g.OFFSET] = slope_v * course.by_offset[:, MEAN] - ohms.sum(axis=0) * means[s.SENSED]
        by_state[g.BRANCH], by_state[g.PAIRS] = half_gap_v * course.branch_kept[:, MEAN], ohms[1:] * means[s.PAIRS_KEPT]
        by_state[g.LASTING] = np.hypot(lasting_share * own_v, shift * slope_v)
        by_state[g.LOCAL] = np.sqrt(own_v**2 + crossing_v**2 + bend_v**2)
        by_state[g.PASSING] = np.sqrt(passing_v2 * misfit)
        by_state[g.QUICK : g.SLOW + 1] = self._ohm_errors @ drops_v * load_error
        expected_v = rested_v + drops_v.sum(axis=0) + (by_state[g.ERRORS] * state[g.ERRORS]).sum(axis=0)
        return means[s.VOLTAGE_V] - expected_v, by_state.T, noise_v2

    def _look_up(self, guesses: g.Guesses, stretch: s.Stretch, course: Course) -> tuple[Floats, Floats, Floats, Floats]:
        """Each guess's row of the table, and its rested voltage with that one's slope and bend.

        The slope is taken across the whole range of doubt, so that a kink in the curve cannot mislead it.
        """
        degrees = stretch.temperature_c.round().astype(np.intp)
        for degree in set(degrees.tolist()) - self._degrees:
            self._tabulate(degree)
        position = np.fmin(np.fmax(course.soc[:, MEAN], 0), 1) * SOC_STEPS
        reach = np.sqrt(np.fmax(guesses.covariance[:, g.SOC, g.SOC], 0)) * (REACH_DEVIATIONS * SOC_STEPS) + 2
        places = (position + 0.5).astype(np.intp) + _SIDES * reach.astype(np.intp)
        places = np.minimum(np.maximum(places, 0), SOC_STEPS)
        rows = self._tables[degrees - COLDEST_C, places]
        rested_v = rows[..., _MEAN] + rows[..., _HALF_GAP] * course.branch[:, MEAN]
        if gas := self._model.overcharge:
            rate = stretch.values[s.RATE, :, MEAN]
            warmth_v = gas.voltage_per_degree_v * (stretch.temperature_c - ROOM_C)
            rested_v += rows[..., _GAS_SHARE] * (rate > REST_RATE) * (gas.voltage_rise_v * gas_rise(rate) + warmth_v)
        step_v = (rested_v[2] - rested_v[0]) / (places[2] - places[0])
        bend_v = rested_v[0] + step_v * (places[1] - places[0]) - rested_v[1]
        return rows[1].T, rested_v[1] + step_v * (position - places[1]), step_v * SOC_STEPS, bend_v

    def _tabulate(self, degree: int) -> None:
        """Resistances are in volts for each C of current."""
        model, curves = self._model, self._curves
        ohms, half = curves.resistances_ohm(degree), SOC_STEPS // 2
        total_ohm = ohms[:-1].sum(axis=0) + ohms[-1] * model.last_pair_share(0.5)
        cold = max(total_ohm[half] / self._cell.resistance_ohm, 1)
        untested = (model.tested_range[0] > SOC_GRID) | (model.tested_range[1] < SOC_GRID)
        own_v2 = (cold * max(LOCAL_SHARE * model.voltage_error_v, LEAST_ERROR_V)) ** 2
        own_v2 += (GAP_ERROR * curves.half_gap_v) ** 2 + untested * UNTESTED_ERROR_V**2
        shift = np.where(untested, UNTESTED_SHIFT, SHIFT_AT_EMPTY) * (1 - SOC_GRID)
        beyond_c = max(model.resistance[0].temperature_c - degree, (degree - model.resistance[-1].temperature_c) / 4, 0)
        load_error = (1 + beyond_c / UNTESTED_C) * np.maximum(total_ohm / total_ohm[half], 1)
        gas = gas_share(SOC_GRID, model.overcharge.span) if model.overcharge else np.zeros_like(SOC_GRID)
        columns = [np.sqrt(own_v2), np.full_like(shift, cold * LASTING_SHARE), shift, load_error, gas]
        self._tables[degree - COLDEST_C] = np.vstack(
            [*columns, curves.mean_v, curves.half_gap_v, ohms * self._cell.capacity_ah]
        ).T
        self._degrees.add(degree)
