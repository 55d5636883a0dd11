"""Which branch of the rested voltage a cell is on: -1 after a discharge, +1 after a charge.

The branch moves exponentially with charge. A reversal of less than `span` is retraced when the charge returns, so a
discharge with braking in it stays on the discharge branch, as real cells do.
"""

from itertools import pairwise

import numpy as np

from cellcycler.spec.cell_model import Floats


def unturned(share: Floats, span: float) -> Floats:
    """What is left of the way to a branch, after this share of capacity has flowed toward it."""
    return np.exp(np.abs(share) / -span)


def turned(branch: Floats | float, toward: Floats | float, left: Floats) -> Floats:
    return toward + (branch - toward) * left


def branches(shares: Floats, span: float) -> Floats:
    """The branch after each of these signed shares of capacity."""
    moving = np.flatnonzero(shares)
    result, count = np.zeros(len(shares)), np.cumsum(shares)
    if not len(moving):
        return result
    signs = np.sign(shares[moving])
    ends = moving[np.r_[signs[1:] != signs[:-1], True]]
    turns, heading, farthest, farthest_row = [0], float(signs[0]), 0.0, 0
    for row, at in zip(ends.tolist(), count[ends].tolist(), strict=True):
        if heading * (farthest - at) > span:
            turns.append(farthest_row + 1)
            heading = -heading
        if heading * (at - farthest) >= 0:
            farthest, farthest_row = at, row
    heading = float(signs[0])
    for first, last in pairwise([*turns, len(shares)]):
        ahead = heading * (count[first:last] - (count[first - 1] if first else 0.0))
        reached = np.maximum.accumulate(ahead.clip(0))
        at_farthest = turned(result[first - 1] if first else 0.0, heading, unturned(reached, span))
        result[first:last] = turned(at_farthest, -heading, unturned(ahead - reached, span))
        heading = -heading
    return result
