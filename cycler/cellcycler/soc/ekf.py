"""An extended Kalman filter on the cell's equivalent circuit.

The RC pairs and hysteresis follow the current. Four states are corrected by the voltage: the state of charge, the
current sensor's offset, the capacity, and the model's own slowly changing error. That last one keeps the bound honest:
without it a thousand readings with the same error would count as a thousand witnesses.

Each cell's filter works on plain floats. On matrices this small, that is several times faster than numpy.
"""

from dataclasses import asdict, dataclass, field
from functools import lru_cache
from math import asinh, exp, expm1, inf, log1p, sqrt, tanh
from typing import Any

import numpy as np

from cellcycler.soc.coulomb import CHECKED_OFFSET_RATE, FULL, LEAST_CAPACITY_ERROR, UNCHECKED_OFFSET_RATE
from cellcycler.soc.curves import COLDEST_C, HOTTEST_C, SOC_STEPS, Curves, temperatures
from cellcycler.spec.cell import Cell
from cellcycler.spec.cell_model import ROOM_C, SELF_DISCHARGE_DOUBLING_C, Floats

BOUND_DEVIATIONS = 2.0
OUTLIER_DEVIATIONS = 3.0

# Counting. Rates are multiples of the capacity per hour; the last two are per full discharge.
OFFSET_RATE = 1 / 100
OFFSET_WANDER_RATE_PER_DAY = 1 / 5000
ZEROING_S = 240.0
COUNT_NOISE = 0.003
CAPACITY_WANDER = 0.002

# The model's lasting error, which is a new one after ERROR_SPAN of charge or ERROR_S.
ERROR_SPAN, ERROR_S = 0.1, 6 * 3600.0
LEAST_ERROR_V, ERROR_SHARE = 0.003, 0.25  # at rest, as a share of the definition's voltage_error
LOAD_ERROR = 0.05  # of the drop under load, over the last LOAD_S
LOAD_S = 600.0
GAP_ERROR = 0.6  # of half the gap between the branches
SHIFT_AT_EMPTY = 0.01  # of capacity: where the knee lies is less sure than where the top does
UNTESTED_ERROR_V = 0.015
NOISE_S = 60.0  # readings closer together than this share their noise

# The start.
AT_THE_TOP, AT_THE_TOP_DEVIATION = 0.985, 0.007
STATED_DEVIATION = 0.025
FLAT_V = 0.05  # the most that the curve rises, where it is flat, over a fifth of the capacity
PROBATION_S = 1800.0
PAST_RATE, PAST_WEIGHT_S = 0.4, 20.0  # the discharge that is presumed before a record that begins under load
UNSETTLED_DEVIATION, UNSETTLED_S = 0.2, 60.0


@dataclass(slots=True)
class _State:
    """One cell. `covariance` is the upper triangle, by rows, for soc, offset_rate, gain and error."""

    soc: float
    covariance: list[float]
    pairs_a: list[float]
    offset_rate: float = 0.0
    gain: float = 1.0
    error: float = 0.0
    """The model's error, in standard deviations."""
    branch: float = 0.0
    branch_unknown: float = 1.0
    temperature_c: float = ROOM_C
    was_busy: bool = False
    """The record began in the middle of a load, which is then taken to have been like the load since."""
    on_trust: bool = False
    """The stated start lies where the curve is too flat to confirm it."""
    past_a: float = 0.0
    surprise_v: float = 0.0
    scatter: float = 0.0
    """The recent mean and variance of what the voltage did, less what was expected."""
    recent_v: float = 0.0
    """The size of the drop under load, over the last minutes."""
    rest: list[float] = field(default_factory=lambda: [0.0, 0.0])


class Ekf:
    def __init__(self, cell: Cell, count: int, initial: float | None = None) -> None:
        model = self._model = cell.model
        self._capacity_ah, self._initial, self._curves = cell.capacity_ah, initial, Curves(cell)
        self._mean_v: list[float] = [*self._curves.mean_v.tolist(), float(self._curves.mean_v[-1])]
        self._half_gap_v: list[float] = self._curves.half_gap_v.tolist()
        self._by_degree: dict[int, tuple[list[tuple[float, list[float]]], float]] = {}
        self._known_c = (model.resistance[0].temperature_c, model.resistance[-1].temperature_c)
        self._leak_per_s = model.self_discharge_per_s
        self._rest_error_v = max(ERROR_SHARE * model.voltage_error_v, LEAST_ERROR_V)
        self._oxygen_span = model.overcharge.span if model.overcharge else 0.0
        self._knees_a = [1e12] * (len(model.time_constants_s) - 1) + [(model.last_pair_knee or 1e12) * cell.capacity_ah]
        self._time_constants_s = model.time_constants_s
        self._forgotten_s = 20 * max(model.time_constants_s)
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
        kept = _kept(self._time_constants_s, dt_s)
        past = _kept(self._time_constants_s, self._age_s if self._age_s < self._forgotten_s else inf)
        for place, cell in enumerate(self._cells):
            ah, amperes = charge_ah.item(place), current_a.item(place)
            volts, celsius = voltage_v.item(place), temperature_c.item(place)
            if COLDEST_C <= celsius <= HOTTEST_C:
                cell.temperature_c = celsius
            if dt_s > 0:
                self._predict(cell, dt_s, ah, kept)
                self._zero_in_rest(cell, dt_s, ah, amperes)
                if 0 < volts < 2 * self._mean_v[-1]:
                    self._correct(cell, dt_s, amperes, volts, past)

    def gap(self, duration_s: float, low_ah: Floats, high_ah: Floats) -> None:
        kept = _kept(self._time_constants_s, duration_s)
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
        gain = max(self._model.capacity_spread, LEAST_CAPACITY_ERROR)
        covariance = [deviation**2, 0, 0, 0, offset_rate**2, 0, 0, gain**2, 0, 1.0]
        return _State(soc, covariance, [0.0] * len(self._model.time_constants_s))

    def _start(self, current_a: Floats, voltage_v: Floats, temperature_c: Floats) -> None:
        """A stated start that the voltage rules out is dropped at once, since a filter finds its way back slowly."""
        seen, bounds = self._curves.start(None, current_a, voltage_v, temperature_c)
        self._cells, self._age_s = [], 0.0
        past_a = np.full(len(seen), PAST_RATE * self._capacity_ah)
        pulled_v = past_a * self._curves.series_and_pairs_ohm(seen, past_a, temperature_c)[1]
        if_loaded = self._curves.start(None, current_a, voltage_v + pulled_v, temperature_c)[0]
        for soc, bound, loaded, amperes in np.array([seen, bounds, if_loaded, current_a]).T.tolist():
            was_busy = 0.03 < soc < 0.92 and amperes != 0
            deviation = AT_THE_TOP_DEVIATION if soc > AT_THE_TOP else max(bound / 2, STATED_DEVIATION)
            stated, on_trust = self._initial, False
            if stated is not None and abs(stated - soc) <= bound and self._is_flat(stated):
                soc, deviation, on_trust = stated, STATED_DEVIATION, True
            elif stated is not None and abs(stated - soc) <= min(deviation, 2 * STATED_DEVIATION):
                soc = stated
            elif was_busy and amperes < 0:
                soc = loaded
            cell = self._new(soc, deviation, OFFSET_RATE if amperes else CHECKED_OFFSET_RATE)
            cell.was_busy, cell.on_trust = was_busy, on_trust
            cell.past_a = -PAST_RATE * self._capacity_ah if was_busy and amperes < 0 else 0.0
            self._cells.append(cell)

    def _is_flat(self, soc: float) -> bool:
        low, high = (self._mean_v[round(min(max(soc + side, 0), 1) * SOC_STEPS)] for side in (-0.1, 0.1))
        return high - low < FLAT_V

    def _predict(self, cell: _State, dt_s: float, charge_ah: float, kept: tuple[float, ...]) -> None:
        model, soc = self._model, cell.soc
        hours = dt_s / 3600 if charge_ah else 0.0  # a bypassed cell's zero comes from no sensor
        share = charge_ah / self._capacity_ah - cell.offset_rate * hours
        mean_a, moved = share * self._capacity_ah * 3600 / dt_s, abs(share)
        cell.pairs_a = [mean_a + (old_a - mean_a) * keep for old_a, keep in zip(cell.pairs_a, kept, strict=True)]
        cell.past_a += (mean_a * cell.was_busy - cell.past_a) * dt_s / (self._age_s + PAST_WEIGHT_S)
        keep, towards = exp(-moved / model.hysteresis_span), 1.0 if share > 0 else -1.0
        cell.branch, cell.branch_unknown = towards + (cell.branch - towards) * keep, cell.branch_unknown * keep

        by_soc, by_gain, noise = 1.0, share, COUNT_NOISE**2 * moved
        if cell.was_busy and not cell.on_trust:  # what was concluded before the past load was known must not stick
            noise += UNSETTLED_DEVIATION**2 * exp(-self._age_s / UNSETTLED_S) * min(dt_s / UNSETTLED_S, 1.0)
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

        by_offset, keep = -hours * cell.gain, exp(-moved / ERROR_SPAN - dt_s / ERROR_S)
        cell.error *= keep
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
            ee * keep * keep + 1 - keep * keep,
        ]

    def _correct(self, cell: _State, dt_s: float, current_a: float, voltage_v: float, past: tuple[float, ...]) -> None:
        mean_v, position = self._mean_v, cell.soc * SOC_STEPS
        place, degree = int(position), round(cell.temperature_c)
        if degree not in self._by_degree:
            untested = 1 + max(self._known_c[0] - degree, degree - self._known_c[1], 0) / 10
            rows = [(series, pairs) for series, *pairs in self._curves.resistances_ohm(degree).T.tolist()]
            self._by_degree[degree] = rows, LOAD_ERROR * untested
        rows, load_error = self._by_degree[degree]
        series_ohm, pairs_ohm = rows[place]
        load_v = series_ohm * (current_a - cell.offset_rate * self._capacity_ah if current_a else 0.0)
        size_v = abs(load_v)
        for ohm, pair_a, share, knee_a in zip(pairs_ohm, cell.pairs_a, past, self._knees_a, strict=True):
            drop_v = ohm * knee_a * asinh((pair_a + share * cell.past_a) / knee_a)
            load_v, size_v = load_v + drop_v, size_v + abs(drop_v)
        half_gap_v = self._half_gap_v[place]
        past_branch = tanh(15 * cell.past_a / self._capacity_ah)
        rested_v = mean_v[place] + (mean_v[place + 1] - mean_v[place]) * (position - place)
        rested_v += half_gap_v * (cell.branch + cell.branch_unknown * past_branch)

        # The slope across the whole range of doubt, which a kink in the curve cannot mislead.
        ss, so, sg, se, _, _, oe, _, ge, ee = cell.covariance
        reach = int(sqrt(ss) * SOC_STEPS) + 2
        low, high = place - reach if place > reach else 0, min(place + reach, SOC_STEPS)
        slope = (mean_v[high] - mean_v[low]) * SOC_STEPS / (high - low)

        load_error_v = load_error * (size_v if size_v > cell.recent_v else cell.recent_v)
        noise = self._rest_error_v**2 + load_error_v**2
        noise += 2 * cell.scatter
        if self._oxygen_span and cell.branch > 0:
            noise += exp((cell.soc - 1) / self._oxygen_span)  # overcharge adds a voltage that we do not follow
        noise *= max(NOISE_S / dt_s, 1.0)
        cell.recent_v += (size_v - cell.recent_v) * dt_s / (LOAD_S + dt_s)
        doubt_v = (
            self._rest_error_v
            + load_error_v
            + (GAP_ERROR + cell.branch_unknown * (1 - abs(past_branch))) * half_gap_v
            + SHIFT_AT_EMPTY * (1 - cell.soc) * slope
        )
        if not self._model.tested_range[0] <= cell.soc <= self._model.tested_range[1]:
            doubt_v += UNTESTED_ERROR_V
        with_soc, with_error = slope * ss + doubt_v * se, slope * se + doubt_v * ee
        shared = (with_soc, slope * so + doubt_v * oe, slope * sg + doubt_v * ge, with_error)
        surprise_v = voltage_v - rested_v - load_v - doubt_v * cell.error
        recent = dt_s / (NOISE_S + dt_s)
        cell.surprise_v += (surprise_v - cell.surprise_v) * recent
        cell.scatter += ((surprise_v - cell.surprise_v) ** 2 - cell.scatter) * recent
        if cell.on_trust and self._age_s < PROBATION_S and abs(cell.surprise_v) > 2 * doubt_v:
            cell.on_trust, cell.error, cell.covariance[0] = False, 0.0, UNSETTLED_DEVIATION**2
            return
        _weigh(cell, shared, slope * with_soc + doubt_v * with_error + noise, surprise_v)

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


@lru_cache(maxsize=16)
def _kept(time_constants_s: tuple[float, ...], duration_s: float) -> tuple[float, ...]:
    return tuple(exp(-duration_s / tau_s) for tau_s in time_constants_s)


def _weigh(cell: _State, shared: tuple[float, float, float, float], variance: float, surprise: float) -> None:
    """The Kalman update for one reading, given its covariance with each state. An outlier counts for less."""
    # Conditional expressions, not min and max: this runs for every sample.
    least = surprise * surprise / OUTLIER_DEVIATIONS**2
    variance = variance if variance > least else least
    s, o, g, e = shared
    ks, ko, kg, ke = s / variance, o / variance, g / variance, e / variance
    soc, gain = cell.soc + ks * surprise, cell.gain + kg * surprise
    cell.soc = 0.0 if soc < 0 else 1.0 if soc > 1 else soc
    cell.gain = 0.2 if gain < 0.2 else 5.0 if gain > 5 else gain
    cell.offset_rate += ko * surprise
    cell.error += ke * surprise
    ss, so, sg, se, oo, og, oe, gg, ge, ee = cell.covariance
    cell.covariance = [
        abs(ss - ks * s), so - ks * o, sg - ks * g, se - ks * e,
        oo - ko * o, og - ko * g, oe - ko * e,
        gg - kg * g, ge - kg * e,
        ee - ke * e,
    ]  # fmt: skip
