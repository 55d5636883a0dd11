"""The filter's guesses: one Gaussian for each story that the readings of a cell still allow.

A single Kalman filter follows one guess along one slope, and on a flat or kinked curve becomes sure of a wrong answer.
So each cell starts with many. Those that the voltage rules out are dropped, and those that come to agree are merged.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from cellcycler.soc.coulomb import Mask
from cellcycler.spec.cell_model import Floats

Places = NDArray[np.intp]

# The states. GAIN is the rated capacity over the true one. The sensor's OFFSET, the DUTY and each pair's current are
# C-rates. The five errors of the model are in standard deviations; QUICK and SLOW are those of its resistances.
SOC, OFFSET, GAIN, DUTY, BRANCH, LASTING, LOCAL, PASSING, QUICK, SLOW, FIRST_PAIR = range(11)
PAIRS, ERRORS = slice(FIRST_PAIR, None), slice(LASTING, FIRST_PAIR)

OUTLIER_DEVIATIONS = 3.0
OUTLIER_TAIL = 5.0
"""Beyond that, the chance of a surprise falls only as this power of its size."""
NEGLIGIBLE = 1e-3
LEAST_CHANCE = 1e-5
MERGING_WIDTH = 0.05
FOUND_DEVIATION = 0.025


@dataclass
class Guesses:
    """Every array has one entry for each guess, in order of cell. Each cell has at least one."""

    cell: Places
    evidence: Floats
    """The logarithm of its weight."""
    past: Places
    """What the cell did before the record: `DISCHARGING`, `RESTING` or `CHARGING`."""
    heading: Floats
    back: Floats
    """With the state BRANCH, the memory of the hysteresis."""
    state: Floats
    covariance: Floats

    def __getitem__(self, places: Places | Mask) -> "Guesses":
        return Guesses(*(getattr(self, each.name)[places] for each in fields(self)))

    def __add__(self, other: "Guesses") -> "Guesses":
        both = Guesses(*(np.concatenate([getattr(each, it.name) for each in (self, other)]) for it in fields(self)))
        return both[both.cell.argsort(kind="stable")]

    @property
    def are_many(self) -> bool:
        """Whether any cell has more than one."""
        return bool(len(self.cell) > self.cell[-1] + 1)

    @property
    def variances(self) -> Floats:
        """The diagonals of `covariance`, as a view that can be written."""
        return np.asarray(np.einsum("gii->gi", self.covariance))

    def chances(self) -> Floats:
        """They add up to 1 for each cell."""
        firsts = _firsts(self.cell)
        self.evidence = self.evidence - np.maximum.reduceat(self.evidence, firsts)[self.cell]
        weights = np.exp(np.maximum(self.evidence, -100))
        return np.asarray(weights / np.add.reduceat(weights, firsts)[self.cell])

    def moments(self) -> tuple[Floats, Floats]:
        """The means and the variances over all guesses, by state and then cell."""
        if not self.are_many:
            return self.state.T, self.variances.T
        means = self.mean(self.state.T)
        return means, self.mean(self.variances.T + (self.state.T - means[:, self.cell]) ** 2)

    def mean(self, values: Floats) -> Floats:
        """Over the guesses of each cell."""
        return np.add.reduceat(self.chances() * values, _firsts(self.cell), axis=-1)

    def shared(self, *values: Floats) -> Sequence[Floats]:
        """Each value's geometric mean over the guesses of its cell."""
        if not self.are_many:
            return values
        return tuple(np.exp(self.mean(np.log(np.abs(values) + NEGLIGIBLE)))[:, self.cell] - NEGLIGIBLE)

    def weigh(
        self, by_state: Floats, surprise: Floats, noise: Floats | float, used: Mask | bool = True
    ) -> tuple[Floats, Floats]:
        """The Kalman update for one reading of each guess. An outlier counts for less.

        Returns the change for the caller to make to the state, and the squared surprise over the expected one.
        """
        shared = (self.covariance @ by_state[..., None])[..., 0]
        expected = (shared * by_state).sum(axis=1) + noise
        variance = np.maximum(expected, (surprise / OUTLIER_DEVIATIONS) ** 2)
        weight, squared = used / variance, surprise**2
        self.covariance -= shared[:, :, None] * shared[:, None] * weight[:, None, None]
        if self.are_many:
            self.evidence -= (
                used * (squared / variance + np.log(expected) + OUTLIER_TAIL * np.log(variance / expected)) / 2
            )
        return shared * (weight * surprise)[:, None], np.where(used, squared / expected, 1.0)

    def observe(self, place: int, value: Floats, noise: Floats | float, used: Mask | bool = True) -> None:
        """Takes in a direct reading of one state."""
        by_state = np.zeros(self.state.shape)
        by_state[:, place] = 1.0
        self.state += self.weigh(by_state, value - self.state[:, place], noise, used)[0]

    def likely(self) -> "Guesses":
        return self[~(self.chances() < LEAST_CHANCE)]

    def tidied(self) -> "Guesses":
        """Neighbours are merged, and so are all guesses of a cell that is found."""
        found = self.moments()[1][SOC] <= FOUND_DEVIATION**2
        band = np.where(found[self.cell], 0, self.state[:, SOC] // MERGING_WIDTH)
        return self._merged(self.cell * 1000 + band.astype(np.intp))

    def _merged(self, groups: Places) -> "Guesses":
        """One guess for each group, with the group's mean and covariance."""
        chances = self.chances()
        order = np.lexsort((-chances, groups))
        firsts, chances, state = _firsts(groups[order]), chances[order], self.state[order]
        counts, totals = np.diff(firsts, append=len(order)), np.add.reduceat(chances, firsts)
        shares, merged = (chances / totals.repeat(counts))[:, None], self[order[firsts]]
        merged.evidence, merged.state = np.log(totals), np.add.reduceat(shares * state, firsts)
        apart = state - merged.state.repeat(counts, axis=0)
        spreads = self.covariance[order] + apart[:, :, None] * apart[:, None]
        merged.covariance = np.add.reduceat(shares[:, None] * spreads, firsts)
        return merged


def _firsts(groups: Places) -> Places:
    return np.flatnonzero(np.concatenate([[True], groups[1:] != groups[:-1]]))
