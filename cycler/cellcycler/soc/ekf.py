"""An extended Kalman filter on the cell's equivalent circuit.

The RC pairs and hysteresis follow the current. Four states are corrected by the voltage: the state of charge, the
current sensor's offset, the capacity, and the model's own slowly changing error. That last one keeps the bound honest:
without it a thousand readings with the same error would count as a thousand witnesses.

Each cell's filter works on plain floats. On matrices this small, that is several times faster than numpy.
"""

from dataclasses import asdict, dataclass, field
from math import exp, expm1, log1p, sqrt
from typing import Any

import numpy as np

from cellcycler.soc.coulomb import CHECKED_OFFSET_RATE, FULL, UNCHECKED_OFFSET_RATE
from cellcycler.soc.curves import COLDEST_C, HOTTEST_C, SOC_STEPS, Curves, temperatures
from cellcycler.spec.cell import Cell
from cellcycler.spec.cell_model import ROOM_C, SELF_DISCHARGE_DOUBLING_C, Floats

BOUND_DEVIATIONS = 2.5
OFFSET_RATE = 1 / 100
OFFSET_WANDER_RATE_PER_DAY = 1 / 5000
COUNT_NOISE = 0.003
"""The error that counting adds over one full discharge."""
CAPACITY_WANDER = 0.002
"""The change in capacity over one full discharge."""
LEAST_MODEL_ERROR_V = 0.003
MODEL_ERROR_SHARE = 0.4
MODEL_ERROR_SPAN = 0.2
MODEL_ERROR_S = 6 * 3600.0
"""The model's error is a new one after this much charge, or this long."""
LOAD_ERROR = 0.1
"""The share of the voltage under load that the model may have wrong from moment to moment."""
NOISE_S = 30.0
"""Readings closer together than this share their noise."""
UNKNOWN_PAST_RATE = 0.3
OUTLIER_DEVIATIONS = 3.0
ZEROING_S = 240.0
STATED_START_DEVIATION = 0.05


@dataclass(slots=True)
class _State:
    """One cell. `covariance` is the upper triangle, by rows, for soc, offset_rate, gain and error_v."""

    soc: float
    covariance: list[float]
    pairs_a: list[float]
    offset_rate: float = 0.0
    gain: float = 1.0
    error_v: float = 0.0
    branch: float = 0.0
    branch_unknown: float = 1.0
    temperature_c: float = ROOM_C
    was_busy: float = 0.0
    """1 if the record began in the middle of a load, which is then taken to have been like the load since."""
    past_a: float = 0.0
    rest: list[float] = field(default_factory=lambda: [0.0, 0.0])


class Ekf:
    def __init__(self, cell: Cell, count: int, initial: float | None = None) -> None:
        model = self._model = cell.model
        self._capacity_ah, self._initial, self._curves = cell.capacity_ah, initial, Curves(cell)
        self._mean_v: list[float] = [*self._curves.mean_v.tolist(), float(self._curves.mean_v[-1])]
        self._half_gap_v: list[float] = self._curves.half_gap_v.tolist()
        self._ohms: dict[int, list[list[float]]] = {}
        self._known_c = (model.resistance[0].temperature_c, model.resistance[-1].temperature_c)
        self._leak_per_s = model.self_discharge_per_s
        self._error_variance = max(MODEL_ERROR_SHARE * model.voltage_error_v, LEAST_MODEL_ERROR_V) ** 2
        self._oxygen_span = model.overcharge.span if model.overcharge else 0.0
        self._age_s = -1.0
        self._cells = [self._new(0.5 if initial is None else initial, 0.3, OFFSET_RATE) for _ in range(count)]

    @property
    def soc(self) -> Floats:
        return np.array([cell.soc for cell in self._cells])

    @property
    def bound(self) -> Floats:
        return np.array([min(BOUND_DEVIATIONS * sqrt(cell.covariance[0]), 1.0) for cell in self._cells])

    @property
    def capacity_ah(self) -> Floats:
        return np.array([self._capacity_ah / cell.gain for cell in self._cells])

    def update(
        self, dt_s: float, charge_ah: Floats, current_a: Floats, voltage_v: Floats, temperature_c: Floats | None
    ) -> None:
        temperature_c = temperatures(temperature_c, len(self._cells))
        if self._age_s < 0:
            self._start(current_a, voltage_v, temperature_c)
        self._age_s += dt_s
        kept = [exp(-dt_s / tau_s) for tau_s in self._model.time_constants_s]
        past = [exp(-self._age_s / tau_s) for tau_s in self._model.time_constants_s]
        readings = zip(
            self._cells, charge_ah.tolist(), current_a.tolist(), voltage_v.tolist(), temperature_c.tolist(), strict=True
        )
        for cell, ah, amperes, volts, celsius in readings:
            if COLDEST_C <= celsius <= HOTTEST_C:
                cell.temperature_c = celsius
            if dt_s > 0:
                self._predict(cell, dt_s, ah, kept)
                self._zero_in_rest(cell, dt_s, ah, amperes)
                if 0 < volts < 2 * self._mean_v[-1]:
                    self._correct(cell, dt_s, amperes, volts, past)

    def gap(self, duration_s: float, low_ah: Floats, high_ah: Floats) -> None:
        kept = [exp(-duration_s / tau_s) for tau_s in self._model.time_constants_s]
        for cell, low, high in zip(self._cells, low_ah.tolist(), high_ah.tolist(), strict=True):
            if duration_s > 0:
                self._predict(cell, duration_s, (low + high) / 2, kept)
            cell.covariance[0] = (
                sqrt(cell.covariance[0]) + abs(high - low) / 2 / self._capacity_ah / BOUND_DEVIATIONS
            ) ** 2
            cell.rest = [0.0, 0.0]

    def snapshot(self) -> dict[str, Any]:
        return {"age_s": self._age_s, "cells": [asdict(cell) for cell in self._cells]}

    def restore(self, snapshot: dict[str, Any]) -> None:
        self._age_s = snapshot["age_s"]
        self._cells = [_State(**asdict(_State(**cell))) for cell in snapshot["cells"]]

    def _new(self, soc: float, deviation: float, offset_rate: float) -> _State:
        gain = max(self._model.capacity_spread, 0.01)
        covariance = [deviation**2, 0, 0, 0, offset_rate**2, 0, 0, gain**2, 0, self._error_variance]
        return _State(soc, covariance, [0.0] * len(self._model.time_constants_s))

    def _start(self, current_a: Floats, voltage_v: Floats, temperature_c: Floats) -> None:
        """A stated start that the voltage rules out is dropped at once, since a filter finds its way back slowly."""
        seen, bounds = self._curves.start(None, current_a, voltage_v, temperature_c)
        self._cells, self._age_s = [], 0.0
        for soc, bound, amperes in zip(seen.tolist(), bounds.tolist(), current_a.tolist(), strict=True):
            deviation = max(bound, 0.02)
            if self._initial is not None and abs(self._initial - soc) <= bound:
                soc, deviation = self._initial, min(deviation, STATED_START_DEVIATION)
            cell = self._new(soc, deviation, OFFSET_RATE if amperes else CHECKED_OFFSET_RATE)
            cell.was_busy = float(0.03 < soc < 0.95 and amperes != 0)
            self._cells.append(cell)

    def _predict(self, cell: _State, dt_s: float, charge_ah: float, kept: list[float]) -> None:
        model, soc = self._model, cell.soc
        hours = dt_s / 3600 if charge_ah else 0.0  # a bypassed cell's zero comes from no sensor
        share = charge_ah / self._capacity_ah - cell.offset_rate * hours
        mean_a, moved = share * self._capacity_ah * 3600 / dt_s, abs(share)
        cell.pairs_a = [mean_a + (old_a - mean_a) * keep for old_a, keep in zip(cell.pairs_a, kept, strict=True)]
        cell.past_a += (mean_a * cell.was_busy - cell.past_a) * dt_s / (self._age_s + dt_s)
        keep, towards = exp(-moved / model.hysteresis_span), 1.0 if share > 0 else -1.0
        cell.branch, cell.branch_unknown = towards + (cell.branch - towards) * keep, cell.branch_unknown * keep

        by_soc, by_gain, noise = 1.0, share, COUNT_NOISE**2 * moved
        if share > 0:
            by_gain *= model.charge_efficiency
            noise += ((1 - model.charge_efficiency) / 3) ** 2 * moved
        if share > 0 and (span := self._oxygen_span):
            before = expm1((1 - soc) / span)
            keep = exp(-by_gain * cell.gain / span)
            soc = 1 - span * log1p(before * keep)
            by_soc, by_gain = (1 + before) * keep / (1 + before * keep), by_gain * before * keep / (1 + before * keep)
        else:
            soc += by_gain * cell.gain
        soc *= exp(-self._leak_per_s * dt_s * 2 ** ((cell.temperature_c - ROOM_C) / SELF_DISCHARGE_DOUBLING_C))
        cell.soc = 1.0 if soc > (FULL if share > 0 and self._oxygen_span else 1) else 0.0 if soc < 0 else soc

        by_offset, keep = -hours * cell.gain, exp(-moved / MODEL_ERROR_SPAN - dt_s / MODEL_ERROR_S)
        cell.error_v *= keep
        ss, so, sg, se, oo, og, oe, gg, ge, ee = cell.covariance
        new_so = by_soc * so + by_offset * oo + by_gain * og
        new_sg = by_soc * sg + by_offset * og + by_gain * gg
        cell.covariance = [
            by_soc * (by_soc * ss + by_offset * so + by_gain * sg) + by_offset * new_so + by_gain * new_sg + noise,
            new_so,
            new_sg,
            (by_soc * se + by_offset * oe + by_gain * ge) * keep,
            oo + OFFSET_WANDER_RATE_PER_DAY**2 * dt_s / 86400,
            og,
            oe * keep,
            gg + CAPACITY_WANDER**2 * moved,
            ge * keep,
            ee * keep * keep + self._error_variance * (1 - keep * keep),
        ]

    def _correct(self, cell: _State, dt_s: float, current_a: float, voltage_v: float, past: list[float]) -> None:
        mean_v, position = self._mean_v, cell.soc * SOC_STEPS
        place, degree = int(position), round(cell.temperature_c)
        if degree not in self._ohms:
            self._ohms[degree] = self._curves.resistances_ohm(degree).T.tolist()
        series_ohm, *pairs_ohm = self._ohms[degree][place]
        load_v = series_ohm * (current_a - cell.offset_rate * self._capacity_ah if current_a else 0.0)
        size_v, unknown_ohm = abs(load_v), 0.0
        for ohm, pair_a, share in zip(pairs_ohm, cell.pairs_a, past, strict=True):
            drop_v = ohm * (pair_a + share * cell.past_a)
            load_v, size_v, unknown_ohm = load_v + drop_v, size_v + abs(drop_v), unknown_ohm + ohm * share
        half_gap_v = self._half_gap_v[place]
        past_branch = max(-1.0, min(1.0, 10 * cell.past_a / self._capacity_ah))
        rested_v = mean_v[place] + (mean_v[place + 1] - mean_v[place]) * (position - place)
        rested_v += half_gap_v * (cell.branch + cell.branch_unknown * past_branch)

        # The slope across the whole range of doubt, which a kink in the curve cannot mislead.
        ss, so, sg, se, _, _, oe, _, ge, ee = cell.covariance
        reach = int(sqrt(ss) * SOC_STEPS) + 2
        low, high = max(place - reach, 0), min(place + reach, SOC_STEPS)
        slope = (mean_v[high] - mean_v[low]) * SOC_STEPS / (high - low)

        untested_c = max(self._known_c[0] - degree, degree - self._known_c[1], 0)
        noise = self._error_variance + (LOAD_ERROR * (1 + untested_c / 5) * size_v) ** 2
        noise += (unknown_ohm * UNKNOWN_PAST_RATE * self._capacity_ah * cell.was_busy) ** 2
        noise += (half_gap_v * cell.branch_unknown) ** 2 * 10
        if self._oxygen_span and cell.branch > 0:
            noise += exp((cell.soc - 1) / self._oxygen_span)  # overcharge adds a voltage that we do not follow
        noise *= max(NOISE_S / dt_s, 1.0) * min(self._age_s / NOISE_S, 1.0)
        with_soc, with_error = slope * ss + se, slope * se + ee
        shared = (with_soc, slope * so + oe, slope * sg + ge, with_error)
        _weigh(cell, shared, slope * with_soc + with_error + noise, voltage_v - rested_v - load_v - cell.error_v)

    def _zero_in_rest(self, cell: _State, dt_s: float, charge_ah: float, current_a: float) -> None:
        """Minutes of a current that could be the sensor's offset are taken as a reading of that offset."""
        if not 0 < abs(current_a) < UNCHECKED_OFFSET_RATE * self._capacity_ah:
            cell.rest[0] = cell.rest[1] = 0.0
            return
        if cell.rest[0] == 0:  # the interval before the first quiet reading may hold any current
            cell.rest[0] = 1e-9
            return
        rest_s, rest_ah = cell.rest = [cell.rest[0] + dt_s, cell.rest[1] + charge_ah]
        if rest_s >= ZEROING_S:
            _, so, _, _, oo, og, oe, *_ = cell.covariance
            surprise = rest_ah * 3600 / rest_s / self._capacity_ah - cell.offset_rate
            variance = oo + CHECKED_OFFSET_RATE**2
            if surprise**2 < OUTLIER_DEVIATIONS**2 * variance:
                _weigh(cell, (so, oo, og, oe), variance, surprise)
            cell.rest = [1e-9, 0.0]


def _weigh(cell: _State, shared: tuple[float, float, float, float], variance: float, surprise: float) -> None:
    """The Kalman update for one reading, given its covariance with each state. An outlier counts for less."""
    variance = max(variance, (surprise / OUTLIER_DEVIATIONS) ** 2)
    s, o, g, e = shared
    ks, ko, kg, ke = s / variance, o / variance, g / variance, e / variance
    cell.soc = min(max(cell.soc + ks * surprise, 0.0), 1.0)
    cell.offset_rate += ko * surprise
    cell.gain = min(max(cell.gain + kg * surprise, 0.2), 5.0)
    cell.error_v += ke * surprise
    ss, so, sg, se, oo, og, oe, gg, ge, ee = cell.covariance
    cell.covariance = [
        *(max(ss - ks * s, 1e-12), so - ks * o, sg - ks * g, se - ks * e),
        *(oo - ko * o, og - ko * g, oe - ko * e),
        *(gg - kg * g, ge - kg * e),
        ee - ke * e,
    ]
