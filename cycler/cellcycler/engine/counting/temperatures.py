"""The cells' temperatures, from thermocouples that are noisy and now and then far out."""

import math

import numpy as np

from cellcycler.engine.per_cell import Mask, PerCell
from cellcycler.engine.saved import Saved

FIRST_NOISE_C = 0.3
FIRST_READINGS = 10
"""Until a thermocouple has shown its own noise, it counts as having shown that for so many readings."""
NOISE_READINGS = 200
MOST_SCATTER_C = 0.6
SCATTER_PER_NOISE = 0.564
"""On average, how far the second of three readings lies outside the other two, in units of their rms noise."""
WINDOW_S = 30.0


class Temperatures(Saved):
    """A temperature moves only as far as two readings in a row have gone."""

    _state = ("confirmed_c", "time_s", "read_c", "_read_s", "readings", "noise_c")

    def __init__(self, count: int, noise_c: float | None) -> None:
        self._stated_c = noise_c
        self.confirmed_c: PerCell | None = None
        self.time_s = 0.0
        """When that was true: at the scan before the last."""
        self.read_c: PerCell | None = None
        """The last reading, or where that is lost the confirmed temperature."""
        self._read_s = 0.0
        self.readings = 0
        self.noise_c: PerCell = np.full(count, FIRST_NOISE_C)

    @property
    def is_sure(self) -> bool:
        """Whether there have been enough readings to outvote a wrong first one."""
        return self.readings > 2

    def forget(self) -> None:
        """After a break, the earlier readings confirm nothing."""
        self.confirmed_c, self.read_c, self.readings = None, None, 0

    def take(self, time_s: float, read_c: PerCell, lost: Mask | None) -> None:
        held_c = read_c if self.confirmed_c is None else self.confirmed_c
        last_c = held_c if self.read_c is None else self.read_c
        if lost is not None:
            read_c = np.where(lost, held_c, read_c)
        self.confirmed_c = np.fmin(np.fmax(read_c, np.fmin(held_c, last_c)), np.fmax(held_c, last_c))
        self.time_s, self.read_c, self._read_s = self._read_s, read_c, time_s
        self.readings += 1
        if self._stated_c is not None:
            self.noise_c = np.full(len(read_c), self._stated_c)
        elif self.is_sure:  # a steady rise has no such scatter, so it cannot pass for noise
            scatter_c = np.fmin(np.abs(last_c - self.confirmed_c), MOST_SCATTER_C)
            weight = 1 / min(self.readings + FIRST_READINGS, NOISE_READINGS)
            self.noise_c = (1 - weight) * self.noise_c + (weight / SCATTER_PER_NOISE) * scatter_c


class Warming(Saved):
    """Finds the cells that have warmed at a given rate over the last half to one minute.

    Each temperature is first smoothed over the time in which that rate moves it by four times its noise.
    """

    _state = ("_smooth_c", "_time_s", "_marks")

    def __init__(self, c_per_s: float, margin_c: float = 0.0) -> None:
        self._c_per_s, self._margin_c = c_per_s, margin_c
        self._smooth_c: PerCell | None = None
        self._time_s = 0.0
        self._marks: list[tuple[float, PerCell]] = []

    def restart(self) -> None:
        self._smooth_c, self._marks = None, []

    def excess_c(self, temperatures: Temperatures) -> PerCell:
        """By how much each cell has warmed more than the rate allows; negative if less."""
        time_s, now_c = temperatures.time_s, temperatures.confirmed_c
        if now_c is None or not temperatures.is_sure:
            return np.full(len(temperatures.noise_c), -math.inf)
        if self._smooth_c is not None:
            kept = np.exp((self._time_s - time_s) * self._c_per_s / 4 / (temperatures.noise_c + 1e-9))
            behind_c = self._smooth_c - now_c
            now_c = now_c + kept * (np.nan_to_num(behind_c) if math.isnan(behind_c.dot(behind_c)) else behind_c)
        self._smooth_c, self._time_s = now_c, time_s
        if not self._marks or time_s - self._marks[-1][0] >= WINDOW_S:
            self._marks = [*self._marks[-1:], (time_s, now_c)]
        then_s, then_c = self._marks[0]
        return now_c - then_c - (self._c_per_s * max(time_s - then_s, WINDOW_S) + self._margin_c)
