"""Arrays with one entry for each cell, and the string as a set of bits."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

PerCell = NDArray[np.float64]
Mask = NDArray[np.bool_]


def bits_of(mask: Mask) -> int:
    return sum(1 << index for index in indices(mask))


def indices(mask: Mask) -> list[int]:
    found: list[int] = mask.nonzero()[0].tolist()
    return found


@lru_cache(maxsize=256)
def weights_of(string: int, count: int) -> PerCell:
    """1 for each cell in the string and 0 for the others."""
    weights = np.array([string >> index & 1 for index in range(count)], dtype=np.float64)
    weights.flags.writeable = False
    return weights


def least(values: PerCell) -> float:
    """The smallest value, or NaN if there is one; several times quicker than `min` on so few."""
    return values.item(values.argmin())


def greatest(values: PerCell) -> float:
    return values.item(values.argmax())


def listed(values: PerCell) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.tolist()]
