"""An extended Kalman filter on the cell's equivalent circuit.

The RC pairs and hysteresis follow the current. Four states are corrected by the voltage: the state of charge, the
current sensor's offset, the capacity, and the model's own slowly changing error. That last one keeps the bound honest:
without it a thousand readings with the same error would count as a thousand witnesses.

A start that one voltage cannot fix is first searched for, in `opening`, while the filter only counts.

Each cell's filter works on plain floats. On matrices this small, that is several times faster than numpy.
"""

from copy import deepcopy
from dataclasses import asdict, dataclass, field
from functools import lru_cache
from math import asinh, exp, expm1, inf, isnan, log1p, sqrt, tanh
from typing import Any

import numpy as np

from cellcycler.soc.coulomb import CHECKED_OFFSET_RATE, FULL, LEAST_CAPACITY_ERROR, UNCHECKED_OFFSET_RATE
from cellcycler.soc.curves import COLDEST_C, HOTTEST_C, SOC_STEPS, Curves, temperatures
from cellcycler.soc.hysteresis import step_branch
from cellcycler.soc.opening import CROSSING_ERROR, ERROR_S, ERROR_SPAN, NOISE_S, STATED_DEVIATION, Doubts, search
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

LOAD_S = 600.0  # the model's error follows the load over this long

# The start.
AT_THE_TOP, AT_THE_TOP_DEVIATION = 0.985, 0.007
PAST_RATE, PAST_WEIGHT_S = 0.5, 60.0  # the discharge that is presumed before a record that begins under load
STRETCH_GROWTH, STRETCH_SHARE = 0.25, 0.02  # a stretch of the opening ends at this share of the age, or of capacity
OPENING_S, OPENING_STRETCHES, FOUND_DEVIATION = 900.0, 80, 0.025


@dataclass(slots=True)
class _Opening:
    """The readings of a cell whose start is still being searched for."""

    stated: float | None
    count: float = 0.0
    """The net share of capacity since the start."""
    deviation: float = 1.0
    loaded: float = 1.0
    sums: list[float] = field(default_factory=list)
    rows: list[list[float]] = field(default_factory=list)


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
    turn: list[float] = field(default_factory=lambda: [0.0, 0.0, 0.0])
    opening: _Opening | None = None
    past_a: float = 0.0
    """The load before the record, which is taken to have been like that of its first minutes."""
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
        self._by_degree: dict[int, list[tuple[float, float, list[float]]]] = {}
        self._cell, self._doubts = cell, Doubts(cell, self._curves)
        self._own_doubts: list[list[float]] = np.array([self._doubts.variance_v2, self._doubts.shift]).T.tolist()
        self._leak_per_s = model.self_discharge_per_s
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
        return np.array([min(BOUND_DEVIATIONS * sqrt(_variance(cell)), 1.0) for cell in self._cells])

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
                if dt_s > 0:
                    self._correct(cell, dt_s, amperes, volts, past)
                if cell.opening:
                    self._open(cell, cell.opening, dt_s, amperes, volts)

    def gap(self, duration_s: float, low_ah: Floats, high_ah: Floats) -> None:
        kept = _kept(self._time_constants_s, duration_s)
        for cell, low, high in zip(self._cells, low_ah.tolist(), high_ah.tolist(), strict=True):
            if high != low:
                self._close_opening(cell)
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
        self._cells = [
            _State(**cell | {"opening": cell["opening"] and _Opening(**cell["opening"])})
            for cell in deepcopy(snapshot["cells"])
        ]

    def _new(self, soc: float, deviation: float, offset_rate: float) -> _State:
        gain = max(self._model.capacity_spread, LEAST_CAPACITY_ERROR)
        covariance = [deviation**2, 0, 0, 0, offset_rate**2, 0, 0, gain**2, 0, 1.0]
        return _State(soc, covariance, [0.0] * len(self._model.time_constants_s))

    def _start(self, current_a: Floats, voltage_v: Floats, temperature_c: Floats) -> None:
        """Near either end the first voltage is enough. A stated start that it rules out is dropped at once."""
        seen, bounds = self._curves.start(None, current_a, voltage_v, temperature_c)
        self._cells, self._age_s, stated = [], 0.0, self._initial
        for soc, bound, amperes, volts in np.array([seen, bounds, current_a, voltage_v]).T.tolist():
            deviation = AT_THE_TOP_DEVIATION if soc > AT_THE_TOP else max(bound / 2, STATED_DEVIATION)
            unclear = 0.03 < soc < AT_THE_TOP
            if stated is not None and (isnan(volts) or abs(stated - soc) <= min(deviation, 2 * STATED_DEVIATION)):
                soc = stated
            cell = self._new(soc, deviation, OFFSET_RATE if amperes else CHECKED_OFFSET_RATE)
            if unclear:
                cell.opening, cell.covariance[0] = _Opening(stated, deviation=deviation), 0.0
                cell.past_a = -PAST_RATE * self._capacity_ah if amperes and not self._oxygen_span else 0.0
            self._cells.append(cell)

    def _open(self, cell: _State, opening: _Opening, dt_s: float, current_a: float, voltage_v: float) -> None:
        """Adds a reading to the opening. Meanwhile `covariance` holds only what counting has added to the doubt."""
        weight = dt_s or 1e-3
        current_a -= cell.offset_rate * self._capacity_ah if current_a else 0.0
        row = (1.0, self._age_s, opening.count, voltage_v, cell.branch, cell.branch_unknown, current_a, *cell.pairs_a)
        sums = opening.sums = [
            old + weight * new for old, new in zip(opening.sums or [0.0] * len(row), row, strict=True)
        ]
        moved = abs(opening.count - sums[2] / sums[0])
        if sums[0] < STRETCH_GROWTH * self._age_s and moved < STRETCH_SHARE / 2:
            return
        opening.rows.append([sums[0], *(total / sums[0] for total in sums[1:])])
        opening.sums = []
        degree, rows = round(cell.temperature_c), np.array(opening.rows)
        found = search(self._cell, self._curves, self._doubts, rows, cell.past_a, degree)
        start, opening.deviation, opening.loaded = found.soc, found.deviation, found.loaded
        if opening.stated is not None and abs(off := opening.stated - start) <= BOUND_DEVIATIONS * found.deviation:
            # The user is followed, but the bound still reaches to all that the voltage allows.
            off *= found.deviation**2 / (found.deviation**2 + STATED_DEVIATION**2)
            start, opening.deviation = start + off, found.deviation + abs(off) / BOUND_DEVIATIONS
        cell.soc = min(max(start + opening.count, 0.0), 1.0)
        settled = self._age_s >= OPENING_S and found.deviation**2 <= max(FOUND_DEVIATION**2, cell.covariance[0])
        if settled or len(rows) >= OPENING_STRETCHES:
            self._close_opening(cell)

    def _close_opening(self, cell: _State) -> None:
        if cell.opening:
            # The doubt that is left comes from the model's lasting error, so more of the same cannot remove it.
            cell.covariance[0], cell.covariance[3] = _variance(cell), -0.8 * cell.opening.deviation
            cell.past_a *= cell.opening.loaded
            cell.opening = None

    def _predict(self, cell: _State, dt_s: float, charge_ah: float, kept: tuple[float, ...]) -> None:
        model, soc = self._model, cell.soc
        hours = dt_s / 3600 if charge_ah else 0.0  # a bypassed cell's zero comes from no sensor
        share = charge_ah / self._capacity_ah - cell.offset_rate * hours
        mean_a, moved = share * self._capacity_ah * 3600 / dt_s, abs(share)
        cell.pairs_a = [mean_a + (old_a - mean_a) * keep for old_a, keep in zip(cell.pairs_a, kept, strict=True)]
        cell.branch = step_branch(cell.turn, share, model.hysteresis_span) if share else cell.branch
        cell.branch_unknown *= exp(-moved / model.hysteresis_span)
        if self._oxygen_span and cell.opening and cell.opening.count > STRETCH_SHARE:
            self._close_opening(cell)  # what a nickel cell accepts depends on where it started
        if cell.opening and self._age_s < OPENING_S and not self._oxygen_span:
            cell.past_a += (mean_a - cell.past_a) * dt_s / (self._age_s + PAST_WEIGHT_S)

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
        leaked = -soc * expm1(
            -self._leak_per_s * dt_s * 2 ** ((cell.temperature_c - ROOM_C) / SELF_DISCHARGE_DOUBLING_C)
        )
        soc -= leaked
        if cell.opening:
            cell.opening.count += by_gain - leaked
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
            table = np.vstack([self._doubts.load_error(degree), self._curves.resistances_ohm(degree)])
            self._by_degree[degree] = [(error, series, pairs) for error, series, *pairs in table.T.tolist()]
        load_error, series_ohm, pairs_ohm = self._by_degree[degree][place]
        load_v = series_ohm * (current_a - cell.offset_rate * self._capacity_ah if current_a else 0.0)
        size_v = abs(load_v)
        for ohm, pair_a, share, knee_a in zip(pairs_ohm, cell.pairs_a, past, self._knees_a, strict=True):
            drop_v = ohm * knee_a * asinh((pair_a + share * cell.past_a) / knee_a)
            load_v, size_v = load_v + drop_v, size_v + abs(drop_v)
        half_gap_v = self._half_gap_v[place]
        branch = cell.branch + cell.branch_unknown * tanh(15 * cell.past_a / self._capacity_ah)
        rested_v = mean_v[place] + (mean_v[place + 1] - mean_v[place]) * (position - place)
        rested_v += half_gap_v * branch

        recent = dt_s / (NOISE_S + dt_s)
        cell.recent_v += (size_v - cell.recent_v) * dt_s / (min(LOAD_S, self._age_s) + dt_s)
        if cell.opening:
            return

        # The slope across the whole range of doubt, which a kink in the curve cannot mislead.
        ss, so, sg, se, _, _, oe, _, ge, ee = cell.covariance
        reach = int(sqrt(ss) * SOC_STEPS) + 2
        low, high = place - reach if place > reach else 0, min(place + reach, SOC_STEPS)
        slope = (mean_v[high] - mean_v[low]) * SOC_STEPS / (high - low)

        load_error_v = load_error * (size_v if size_v > cell.recent_v else cell.recent_v)
        noise = self._doubts.rest_v**2 + load_error_v**2 + 2 * cell.scatter
        if self._oxygen_span and cell.branch > 0:
            noise += exp((cell.soc - 1) / self._oxygen_span)  # overcharge adds a voltage that we do not follow
        noise *= max(NOISE_S / dt_s, 1.0)
        own_v2, shift = self._own_doubts[place]
        crossing_v = (CROSSING_ERROR + cell.branch_unknown / 2) * (1 - branch * branch) * half_gap_v
        doubt_v = sqrt(own_v2 + load_error_v**2 + crossing_v**2 + (shift * slope) ** 2)
        with_soc, with_error = slope * ss + doubt_v * se, slope * se + doubt_v * ee
        shared = (with_soc, slope * so + doubt_v * oe, slope * sg + doubt_v * ge, with_error)
        surprise_v = voltage_v - rested_v - load_v - doubt_v * cell.error
        cell.surprise_v += (surprise_v - cell.surprise_v) * recent
        cell.scatter += ((surprise_v - cell.surprise_v) ** 2 - cell.scatter) * recent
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
                if cell.opening:
                    cell.opening.count += so / variance * surprise
            cell.rest = [1e-9, 0.0]


def _variance(cell: _State) -> float:
    return cell.covariance[0] + cell.opening.deviation**2 if cell.opening else cell.covariance[0]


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
