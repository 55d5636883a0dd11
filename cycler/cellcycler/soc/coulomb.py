"""Counting, with efficiency, self-discharge, temperature and a capacity learned from full cycles.

An update only adds to the open stretch, in which every cell keeps its direction. All else is done when a stretch
closes: at a change of direction, or after `STRETCH_S`.
"""

import numpy as np
from numpy.typing import NDArray

from cellcycler.soc.acceptance import FULL, after_losses, counted
from cellcycler.soc.curves import COLDEST_C, HOTTEST_C, Curves, temperatures
from cellcycler.soc.hysteresis import turned, unturned
from cellcycler.soc.interface import OneByOne, Saved
from cellcycler.spec.cell import Cell
from cellcycler.spec.cell_model import ROOM_C, SELF_DISCHARGE_DOUBLING_C, Floats

Mask = NDArray[np.bool_]

STRETCH_S = 300.0
REST_RATE = 1 / 50
SETTLED_V_PER_S = 0.1e-3 / 60

# What the bound allows for. Rates are multiples of the capacity per hour.
UNCHECKED_OFFSET_RATE = 1 / 70
CHECKED_OFFSET_RATE = 1 / 2000
GAIN_ERROR = 0.005
EFFICIENCY_ERROR = 0.5
"""As a share of what the definition says is lost."""
LEAST_CAPACITY_ERROR = 0.01

TRUSTED_WIDTH = 0.05
NEAR_THE_END = 0.05
LEAST_LEARNING_SPAN = 0.3
LARGEST_DROP = 0.15
"""Of the nominal voltage. A larger drop under load comes of a resistance fitted at a far smaller current."""

DISCHARGING, RESTING, CHARGING = range(3)


class Coulomb(OneByOne, Saved):
    _state: tuple[str, ...] = (
        *("capacity_ah", "_capacity_error", "_started", "_soc", "_drift", "_anchor", "_soc_per_ah", "_leak_per_s"),
        *("_open_ah", "_open_s", "_modes", "_mode_s", "_mean_a", "_opening_v", "_last_a", "_last_v", "_last_c"),
        *("_branches", "_quiet_a", "_offset_a", "_point_soc", "_point_width", "_point_ah"),
    )

    def __init__(self, cell: Cell, count: int, initial: float | None = None) -> None:
        def each(value: float) -> Floats:
            return np.full(count, value, dtype=float)

        self._cell, self._model, self._curves, self._initial = cell, cell.model, Curves(cell), initial
        self._rest_band_a = np.array([-1, 1]) * REST_RATE * cell.capacity_ah
        self._zero = each(0)
        self.capacity_ah = each(cell.capacity_ah)
        self._capacity_error = each(2.5 * cell.model.capacity_spread + LEAST_CAPACITY_ERROR)
        self._started = False
        self._soc = each(0.5 if initial is None else initial)
        self._drift, self._anchor = each(1), self._soc.copy()
        self._soc_per_ah, self._leak_per_s = 1 / self.capacity_ah, each(0)
        self._open_ah, self._open_s = each(0), 0.0
        self._modes, self._mode_s, self._mean_a = np.full(count, RESTING, dtype=np.intp), each(0), each(0)
        self._opening_v, self._last_a, self._last_v, self._last_c = each(np.nan), each(0), each(np.nan), each(np.nan)
        self._branches = np.array([each(-1), each(1)])  # the least and the most that hysteresis can be
        self._quiet_a, self._offset_a = each(UNCHECKED_OFFSET_RATE * cell.capacity_ah), each(0)
        self._point_soc, self._point_width, self._point_ah = each(np.nan), each(0), each(0)

    @property
    def soc(self) -> Floats:
        return counted(self._model, self._soc, self._open_share())

    @property
    def bound(self) -> Floats:
        share = self._open_share()
        soc = counted(self._model, self._soc, share)
        return self._bound(soc, *self._widened(soc, share))

    def update(
        self, dt_s: float, charge_ah: Floats, current_a: Floats, voltage_v: Floats, temperature_c: Floats | None
    ) -> None:
        modes = self._rest_band_a.searchsorted(current_a)
        if not self._started:
            self._start(current_a, voltage_v, temperatures(temperature_c, len(modes)))
            self._modes = modes
        elif self._open_s >= STRETCH_S or modes.tobytes() != self._modes.tobytes():
            self._close(modes)
        self._open_ah += charge_ah
        self._open_s += dt_s
        self._last_a, self._last_v = current_a.copy(), voltage_v.copy()
        if temperature_c is not None:
            self._last_c = temperature_c.copy()

    def gap(self, duration_s: float, low_ah: Floats, high_ah: Floats) -> None:
        self._close(self._modes)
        self._open_ah, self._open_s = (low_ah + high_ah) / 2 + self._offset_ah(duration_s), float(duration_s)
        self._count()
        unknown = np.abs(high_ah - low_ah) / 2 / self.capacity_ah
        self._drift += unknown
        self._point_width += unknown
        self._branches = np.where(unknown > 0, [[-1.0], [1.0]], self._branches)
        self._mode_s, self._opening_v = self._zero.copy(), self._zero + np.nan

    def _start(self, current_a: Floats, voltage_v: Floats, temperature_c: Floats) -> None:
        self._soc, self._drift = self._curves.start(self._initial, current_a, voltage_v, temperature_c)
        self._anchor, self._opening_v, self._last_c = self._soc.copy(), voltage_v.copy(), temperature_c.copy()
        self._quiet_a[current_a == 0] = 0.0
        self._started = True
        self._follow_temperature()

    def _offset_ah(self, duration_s: float) -> Floats:
        # A current of exactly zero is a bypassed cell's, and no sensor's.
        return np.asarray(self._offset_a * (self._last_a != 0) * (duration_s / 3600))

    def _open_share(self) -> Floats:
        """The open stretch's charge, as a share of capacity."""
        share = self._open_ah * self._soc_per_ah
        if any(self._offset_a.tolist()):
            share -= self._offset_ah(self._open_s) * self._soc_per_ah
        return share

    def _widened(self, soc: Floats, share: Floats) -> tuple[Floats, Floats]:
        """The drift and its anchor after the open stretch. Capacity error counts from the anchor, so it can cancel."""
        offset_a = np.abs(self._quiet_a - np.abs(self._offset_a)) + CHECKED_OFFSET_RATE * self.capacity_ah
        doubt = offset_a * self._soc_per_ah * (self._open_s / 3600) + GAIN_ERROR * np.abs(share)
        doubt += EFFICIENCY_ERROR * (1 - self._model.charge_efficiency) * np.maximum(share, 0)
        doubt += EFFICIENCY_ERROR * self._leak_per_s * self._open_s
        drift, anchor = self._drift + doubt, self._anchor + (soc - self._soc - share) * (soc == 0)
        if self._model.overcharge and (filling := self._modes == CHARGING).any():
            # Overcharge fills a nickel cell wherever it started, so here the bound can shrink.
            lowest = np.maximum(self._soc - self._bound(self._soc, self._drift, self._anchor), 0)
            lowest = counted(self._model, lowest, share * (1 - self._capacity_error) - doubt)
            drift, anchor = np.where(filling, soc - lowest, drift), np.where(filling, soc, anchor)
        return drift, anchor

    def _bound(self, soc: Floats, drift: Floats, anchor: Floats) -> Floats:
        bound = np.maximum(drift + self._capacity_error * np.abs(soc - anchor), 1 - FULL)
        return np.asarray(np.minimum(bound, np.maximum(soc, 1 - soc)))

    def _count(self) -> None:
        share = self._open_share()
        soc = counted(self._model, self._soc, share)
        self._drift, self._anchor = self._widened(soc, share)
        leaked = -soc * np.expm1(self._leak_per_s * -self._open_s)
        self._soc = soc - leaked
        self._point_ah += (after_losses(self._model, share) - leaked) * self.capacity_ah
        self._point_width += np.abs(self._quiet_a - np.abs(self._offset_a)) * self._soc_per_ah * (self._open_s / 3600)
        self._branches = turned(self._branches, np.sign(share), unturned(share, self._model.hysteresis_span))
        self._open_ah, self._open_s = self._zero.copy(), 0.0

    def _close(self, modes: NDArray[np.intp]) -> None:
        """Books the open stretch, and reads what the voltages at its end have to say."""
        duration_s, mean_before_a = self._open_s, self._mean_a
        if duration_s > 0:
            self._mean_a = self._open_ah * (3600 / duration_s)
        self._count()
        self._mode_s += duration_s
        changed, lasted = modes != self._modes, self._mode_s >= STRETCH_S
        resting = lasted & (self._modes == RESTING)
        if duration_s >= STRETCH_S and resting.any():
            settled = resting & (np.abs(self._last_v - self._opening_v) < SETTLED_V_PER_S * duration_s)
            steady = np.abs(self._mean_a - mean_before_a) < CHECKED_OFFSET_RATE * self.capacity_ah
            self._check_offset(resting & (steady | (self._mode_s == duration_s)))
            self._observe(settled, self._last_v, self._zero + self._model.voltage_error_v / 2)
        if (ended := lasted & changed & ~resting).any():
            self._observe_under_load(ended, np.where(duration_s >= STRETCH_S / 10, self._mean_a, mean_before_a))
        self._glance(mean_before_a)
        self._mode_s[changed] = 0.0
        self._modes, self._opening_v = modes, self._last_v
        self._follow_temperature()

    def _glance(self, mean_before_a: Floats) -> None:
        """Plain counting takes nothing from the voltage in the middle of a step."""

    def _follow_temperature(self) -> None:
        warmth_c = np.where(np.isnan(self._last_c), ROOM_C, self._last_c).clip(COLDEST_C, HOTTEST_C) - ROOM_C
        self._soc_per_ah = 1 / (self.capacity_ah * np.maximum(1 + self._model.capacity_per_degree * warmth_c, 0.1))
        self._leak_per_s = self._model.self_discharge_per_s * np.exp2(warmth_c / SELF_DISCHARGE_DOUBLING_C)

    def _check_offset(self, resting: Mask) -> Mask:
        """The quietest rest so far shows the sensor's offset. A larger small current is a real one."""
        quietest = resting & (np.abs(self._mean_a) <= self._quiet_a + CHECKED_OFFSET_RATE * self.capacity_ah)
        self._quiet_a = np.where(quietest, np.abs(self._mean_a), self._quiet_a)
        return np.asarray(quietest)

    def _observe_under_load(self, ended: Mask, mean_a: Floats) -> None:
        if self._model.overcharge:
            # A nickel cell's voltage on charge tells little, but a count that has run into overcharge is sure.
            charged = ended & (self._modes == CHARGING)
            self._point_soc[charged] = np.nan
            self._learn(charged & (self._drift < TRUSTED_WIDTH), self._soc, self._drift)
            ended = ended & ~charged
        ohm = np.add(*self._curves.series_and_pairs_ohm(self._soc, self._last_a, self._last_c))
        doubt_v = self._model.voltage_error_v + ohm * (np.abs(self._last_a) / 2 + np.abs(self._last_a - mean_a))
        vouched = ohm * np.abs(self._last_a) < LARGEST_DROP * self._cell.nominal_voltage_v
        self._observe(ended & vouched, self._last_v - ohm * self._last_a, doubt_v)

    def _observe(self, cells: Mask, rested_v: Floats, doubt_v: Floats) -> None:
        cells = cells & np.isfinite(rested_v)
        if cells.any():
            least, most = self._branches
            voltages_v = np.where(cells, [rested_v - doubt_v, rested_v, rested_v + doubt_v], 0.0)
            low, soc, high = self._curves.soc_at(voltages_v, [most, (least + most) / 2, least])
            self._use(cells, low, soc, high)

    def _use(self, cells: Mask, low: Floats, soc: Floats, high: Floats) -> None:
        """Plain counting takes from the voltage only the two ends of a full cycle, and only to learn the capacity."""
        self._learn(cells & ((high < NEAR_THE_END) | (low > 1 - NEAR_THE_END)), soc, (high - low) / 2)

    def _learn(self, trusted: Mask, soc: Floats, width: Floats) -> None:
        """Recursive least squares on amp-hours over state of charge, between trusted points."""
        span = np.where(trusted & np.isfinite(self._point_soc), soc - self._point_soc, 0.0)
        far = np.abs(span) >= LEAST_LEARNING_SPAN
        span[~far] = 1.0
        measured_ah, error = self._point_ah / span, (width + self._point_width) / np.abs(span) + GAIN_ERROR
        plausible = far & (np.abs(np.log(np.maximum(measured_ah / self._cell.capacity_ah, 1e-9))) < np.log(5))
        prior = np.maximum(self._capacity_error, np.abs(measured_ah / self.capacity_ah - 1) - error)
        weight = plausible * prior**2 / (prior**2 + error**2)
        self.capacity_ah = self.capacity_ah + weight * (measured_ah - self.capacity_ah)
        learned_error = np.maximum(prior * np.sqrt(1 - weight), LEAST_CAPACITY_ERROR)
        self._drift += plausible * self._capacity_error * np.abs(self._soc - self._anchor)
        self._anchor = np.where(plausible, self._soc, self._anchor)
        self._capacity_error = np.where(plausible, learned_error, self._capacity_error)
        renew = trusted & (far | np.isnan(self._point_soc) | (width <= self._point_width))
        self._point_soc = np.where(renew, soc, self._point_soc)
        self._point_width = np.where(renew, width, self._point_width)
        self._point_ah[renew] = 0.0
