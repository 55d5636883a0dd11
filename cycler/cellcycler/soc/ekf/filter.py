"""Counts at every reading, and corrects the count by the voltage at the end of each stretch of readings."""

from base64 import b64decode, b64encode
from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cellcycler.soc.acceptance import counted
from cellcycler.soc.coulomb import CHECKED_OFFSET_RATE, UNCHECKED_OFFSET_RATE
from cellcycler.soc.curves import COLDEST_C, HOTTEST_C, Curves
from cellcycler.soc.ekf.course import Course
from cellcycler.soc.ekf.guesses import GAIN, OFFSET, OUTLIER_DEVIATIONS, SOC, Guesses
from cellcycler.soc.ekf.opening import Opening
from cellcycler.soc.ekf.past import Past, observe_duty
from cellcycler.soc.ekf.stated import Stated
from cellcycler.soc.ekf.stretch import END, MOST_READINGS, VOLTAGES, Stretch, summed
from cellcycler.soc.ekf.voltage import Circuit
from cellcycler.spec.cell import Cell
from cellcycler.spec.cell_model import ROOM_C, Floats

BOUND_DEVIATIONS = 2.0

# A stretch ends at this share of the record's age, or of the capacity; or with enough of both readings and time.
STRETCH_GROWTH, STRETCH_SHARE = 0.15, 0.02
ENOUGH_READINGS, ENOUGH_S, LONGEST_S = 30, 45.0, 1200.0

# For this long after an opening: the current tells what came before it; guesses are kept apart; it tells the duty.
PAST_S, APART_S, DUTY_S = 240.0, 600.0, 1800.0
REOPENING_SHARE = 0.02
"""After a gap that leaves more doubt than this, the record opens anew."""

ZEROING_S, SMALL_LOAD_DOUBT = 240.0, 0.4
"""What looks like an offset may be a small load. So this share of it stays in doubt, however long the rest."""
MISFIT_STRETCHES = 10
GLITCH_DEVIATIONS = 8.0
"""An early reading this far from every guess shows that an earlier one was false, so the cell starts afresh."""


class Ekf:
    def __init__(self, cell: Cell, count: int, initial: float | None = None) -> None:
        curves = Curves(cell)
        self._cell, self._circuit, self._opening = cell, Circuit(cell, curves), Opening(cell, curves)
        self._past, self._stated = Past(count), Stated(cell.model, count, initial)
        self._highest_v = 2 * float(curves.mean_v[-1])
        self._guesses: Guesses | None = None
        self._age_s, self._open_s, self._filled = 0.0, 0.0, 0
        self._dt_s, self._readings = np.zeros(MOST_READINGS), np.zeros((MOST_READINGS, 4, count))
        self._open_ah, self._offset_per_s, self._last_rates, self._rest_s, self._rest_sums = np.zeros((5, count))
        self._bound, self._misfit = np.ones((2, count))
        self._soc = np.full(count, 0.5 if initial is None else initial)
        self._soc_per_ah: Floats = np.full(count, 1 / cell.capacity_ah)
        self._temperature_c = np.full(count, ROOM_C)

    @property
    def soc(self) -> Floats:
        return counted(self._cell.model, self._soc, self._share(self._open_ah, self._open_s))

    @property
    def bound(self) -> Floats:
        return self._bound.copy()

    @property
    def capacity_ah(self) -> Floats:
        return 1 / self._soc_per_ah

    def update(
        self, dt_s: float, charge_ah: Floats, current_a: Floats, voltage_v: Floats, temperature_c: Floats | None
    ) -> None:
        self._add(dt_s, charge_ah, current_a, voltage_v, np.nan if temperature_c is None else temperature_c)
        if self._is_full(self._filled, self._open_s, max(map(abs, self._open_ah.tolist()))):
            self._close()

    def follow(self, dt_s: Floats, readings: Floats) -> tuple[Floats, Floats]:
        """Fills a stretch at a time, with the very sums that `update` would make."""
        (soc, bound), first = np.empty((2, len(dt_s), readings.shape[2])), 0
        while first < len(dt_s):
            ahead = slice(first, first + MOST_READINGS - self._filled)
            open_s = np.concatenate([[self._open_s], dt_s[ahead]]).cumsum()[1:]
            open_ah = np.concatenate([self._open_ah[None], readings[ahead, 0]]).cumsum(axis=0)[1:]
            full = self._is_full(np.arange(len(open_s)) + (self._filled + 1), open_s, np.abs(open_ah).max(axis=1))
            count = int(full.argmax()) + 1 if full.any() else len(full)
            taken, room = slice(first, first + count), slice(self._filled, self._filled + count)
            self._dt_s[room], self._readings[room], bound[taken] = dt_s[taken], readings[taken], self._bound
            soc[taken] = counted(self._cell.model, self._soc, self._share(open_ah[:count], open_s[:count, None]))
            self._filled, self._open_s, self._open_ah[:] = room.stop, float(open_s[count - 1]), open_ah[count - 1]
            first += count
            if full[count - 1]:
                self._close()
                soc[first - 1], bound[first - 1] = self.soc, self._bound
        return soc, bound

    def gap(self, duration_s: float, low_ah: Floats, high_ah: Floats) -> None:
        if self._filled:
            self._close()
        self._add(duration_s, (low_ah + high_ah) / 2, 0.0, np.nan, np.nan)
        guesses = self._close()
        unknown = np.minimum(np.abs(high_ah - low_ah) / 2 / self._cell.capacity_ah, 1.0)
        widened = np.sqrt(guesses.variances[:, SOC]) + unknown[guesses.cell] / BOUND_DEVIATIONS
        guesses.variances[:, SOC] = widened**2
        self._stated.deviation += unknown
        self._sum_up(guesses)
        if (lost := unknown > REOPENING_SHARE).any():
            self._guesses, self._age_s = guesses[~lost[guesses.cell]] + self._opening.anew(guesses, lost), 0.0
            self._past.forget(lost)

    def snapshot(self) -> dict[str, Any]:
        return {
            "stretch": [self._age_s, self._open_s, self._filled],
            "arrays": {key: _packed(getattr(*place)) for key, place in self._arrays().items()},
            "guesses": self._guesses and {it.name: _packed(getattr(self._guesses, it.name)) for it in fields(Guesses)},
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        self._age_s, self._open_s, self._filled = snapshot["stretch"]
        for key, place in self._arrays().items():
            if key in snapshot["arrays"]:
                setattr(*place, _unpacked(snapshot["arrays"][key]))
        guesses = snapshot["guesses"]
        self._guesses = guesses and Guesses(**{name: _unpacked(packed) for name, packed in guesses.items()})

    def _arrays(self) -> dict[str, tuple[object, str]]:
        parts = {"": self, "past_": self._past, "stated_": self._stated}
        return {
            prefix + name.lstrip("_"): (part, name)
            for prefix, part in parts.items()
            for name, value in vars(part).items()
            if isinstance(value, np.ndarray)
        }

    def _add(self, dt_s: float, charge_ah: Floats, *readings: Floats | float) -> None:
        row, self._dt_s[self._filled] = self._readings[self._filled], dt_s
        row[0], (row[1], row[2], row[3]) = charge_ah, readings
        self._filled, self._open_s = self._filled + 1, self._open_s + dt_s
        self._open_ah += charge_ah

    def _is_full(self, readings: Any, open_s: Any, largest_ah: Any) -> Any:
        """Whether the stretch ends here. It takes numbers, or arrays of them."""
        return (
            (open_s >= min(STRETCH_GROWTH * self._age_s, LONGEST_S))
            | ((open_s >= ENOUGH_S) & (readings >= ENOUGH_READINGS))
            | (readings == MOST_READINGS)
            | (largest_ah >= STRETCH_SHARE * self._cell.capacity_ah)
        )

    def _share(self, charge_ah: Floats, duration_s: Floats | float) -> Floats:
        return charge_ah * self._soc_per_ah - self._offset_per_s * duration_s

    def _close(self) -> Guesses:
        """Weighs the open stretch."""
        readings = self._readings[: self._filled].transpose(1, 2, 0)
        shares, rates = readings[:2] / self._cell.capacity_ah
        voltage_v = np.where((readings[2] > 0) & (readings[2] < self._highest_v), readings[2], np.nan)
        steps = rates - np.concatenate([self._last_rates[:, None], rates[:, :-1]], axis=1)
        self._last_rates = rates[:, -1].copy()
        self._note_temperature(readings[3])

        guesses = self._guesses or self._opening.first(rates[:, 0], voltage_v[:, 0], self._temperature_c)
        if self._age_s < PAST_S:
            self._past.judge(guesses, rates, steps)
        self._zero_in_rest(guesses, rates)
        dt_s = self._dt_s[: self._filled]
        values = summed(self._cell, dt_s, shares=shares, rates=rates, steps=steps, voltage_v=voltage_v)
        self._guesses, misfit = self._step(guesses, Stretch(self._open_s, values, self._temperature_c))
        self._sum_up(self._guesses)
        is_early = self._filled == 1 and self._open_s > 0 and self._age_s < PAST_S
        self._age_s += self._open_s
        self._open_ah[:], self._open_s, self._filled = 0.0, 0.0, 0
        if is_early and (misled := misfit > GLITCH_DEVIATIONS**2).any():
            fresh = self._opening.first(self._last_rates, voltage_v[:, 0], self._temperature_c)
            self._guesses = self._guesses[~misled[self._guesses.cell]] + fresh[misled[fresh.cell]]
            self._past.forget(misled)
            self._misfit[misled] = 1.0
            self._add(0.0, self._open_ah, readings[1, :, 0], np.where(misled, voltage_v[:, 0], np.nan), np.nan)
            return self._close()
        return self._guesses

    def _step(self, guesses: Guesses, stretch: Stretch) -> tuple[Guesses, Floats]:
        """The Kalman filter's step. Also returns each cell's squared surprise, over the expected one."""
        stretch = stretch.of(guesses.cell) if guesses.are_many else stretch
        if stretch.duration_s > 0 and self._age_s < DUTY_S:
            observe_duty(guesses, stretch)
        course = Course(self._cell.model, guesses, stretch)
        surprise_v, by_state, noise_v2 = self._circuit.compare(guesses, stretch, course, self._misfit[guesses.cell])
        change, misfit = guesses.weigh(by_state, surprise_v, noise_v2, stretch.values[VOLTAGES, :, END] > 0)
        course.finish(change)
        if guesses.are_many:
            misfit = guesses.mean(misfit)
            guesses = guesses.likely().tidied() if self._age_s > APART_S else guesses.likely()
        # A model that keeps being surprised is trusted less.
        growth = (np.minimum(misfit, OUTLIER_DEVIATIONS**2) - 1) / MISFIT_STRETCHES
        self._misfit = np.maximum(self._misfit * (1 + growth), 1)
        return guesses, misfit

    def _note_temperature(self, temperature_c: Floats) -> None:
        sensible = (temperature_c >= COLDEST_C) & (temperature_c <= HOTTEST_C)
        counts = sensible.sum(axis=1)
        np.divide(temperature_c.sum(axis=1, where=sensible), counts, out=self._temperature_c, where=counts > 0)

    def _zero_in_rest(self, guesses: Guesses, rates: Floats) -> None:
        """Minutes of a current that could be the sensor's offset are taken as a reading of that offset."""
        peaks = np.abs(rates).max(axis=1)
        quiet = (peaks > 0) & (peaks < UNCHECKED_OFFSET_RATE)
        self._rest_s = quiet * (self._rest_s + self._open_s)
        if not any(quiet.tolist()):
            self._rest_sums[:] = 0.0
            return
        self._rest_sums = quiet * (self._rest_sums + self._open_s * rates.mean(axis=1))
        if (due := self._rest_s >= ZEROING_S).any():
            rate = (self._rest_sums / np.maximum(self._rest_s, ZEROING_S))[guesses.cell]
            variance, noise = guesses.variances[:, OFFSET], CHECKED_OFFSET_RATE**2 + (SMALL_LOAD_DOUBT * rate) ** 2
            fits = (rate - guesses.state[:, OFFSET]) ** 2 < OUTLIER_DEVIATIONS**2 * (variance + CHECKED_OFFSET_RATE**2)
            guesses.observe(OFFSET, rate, noise, due[guesses.cell] & fits & (variance > noise))
            self._rest_s[due] = self._rest_sums[due] = 0.0

    def _sum_up(self, guesses: Guesses) -> None:
        """A stated start may move the estimate, but the bound still reaches to all that the voltage allows."""
        means, variances = guesses.moments()
        pull = self._stated.pull(means, variances, self._share(self._open_ah, self._open_s), self._open_s)
        self._soc, self._soc_per_ah = means[SOC] + pull, means[GAIN] / self._cell.capacity_ah
        self._bound = np.minimum(BOUND_DEVIATIONS * np.sqrt(variances[SOC]) + abs(pull), 1.0)
        self._offset_per_s = means[OFFSET] * (self._last_rates != 0) / 3600


def _packed(values: NDArray[Any]) -> list[Any]:
    """An opening holds many thousands of numbers, which would be slow to write out as text at every scan."""
    kind = "<f8" if values.dtype.kind == "f" else "<i8"
    return [kind, list(values.shape), b64encode(values.astype(kind).tobytes()).decode("ascii")]


def _unpacked(packed: list[Any]) -> NDArray[Any]:
    kind, shape, data = packed
    return np.frombuffer(b64decode(data), kind).astype(float if kind == "<f8" else np.intp).reshape(shape)
