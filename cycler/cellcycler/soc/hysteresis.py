"""Which branch of the rested voltage a cell is on: -1 after a discharge, +1 after a charge.

The branch moves exponentially with charge. A reversal of less than `span` is retraced when the charge returns, so a
discharge with braking in it stays on the discharge branch, as real cells do.
"""

from itertools import pairwise
from math import exp

import numpy as np

from cellcycler.spec.cell_model import Floats


def step_branch(state: list[float], share: float, span: float) -> float:
    """The branch after this share of capacity. `state` is the farthest branch, the heading, and the way back since."""
    turned, heading, back = state
    heading = heading or (1.0 if share > 0 else -1.0)
    back -= heading * share
    if back <= 0:
        turned = heading + (turned - heading) * exp(back / span)
        state[:] = turned, heading, 0.0
        return turned
    branch = (turned + heading) * exp(-back / span) - heading
    state[:] = (branch, -heading, 0.0) if back > span else (turned, heading, back)
    return branch


def branches(shares: Floats, span: float) -> Floats:
    """The same for a whole record."""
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
        turned = heading + ((result[first - 1] if first else 0.0) - heading) * np.exp(-reached / span)
        result[first:last] = (turned + heading) * np.exp((ahead - reached) / span) - heading
        heading = -heading
    return result
