"""Splits capacities into equal-sized groups: the weakest group as strong as can be, then the groups as even."""

from itertools import combinations

import numpy as np
from numpy.typing import NDArray

Groups = NDArray[np.intp]
"""One row of indices per group."""
Values = NDArray[np.float64]

EASY_CELLS = 12
EXACT_CELLS = 24
EXACT_STEPS = 150_000
SHAKES = 200
PAIR_SWAPS_UP_TO = 8
TINY = 1e-12


def best_groups(values: Values, series: int, parallel: int) -> tuple[Groups, float]:
    """The groups, and a bound that no weakest group can pass. It is reached where the search was complete."""
    order = np.argsort(-values, kind="stable")
    # A larger cell never weakens a group, so the largest cells hold a best answer.
    used, spares = order[: series * parallel], order[series * parallel :]
    rounds = used.reshape(parallel, series).copy()
    rounds[1::2] = rounds[1::2, ::-1]
    groups = _search(values, rounds.T.copy())
    proven = series == 1 or parallel <= 2  # for pairs, largest with smallest is the best
    if not proven and len(used) <= EXACT_CELLS:
        groups, proven = _branch_and_bound(values, used, groups)
    _trade_with_spares(values, groups, spares.copy())
    return groups, _weakest(values, groups) if proven else float(values[used].sum() / series)


def _weakest(values: Values, groups: Groups) -> float:
    return float(values[groups].sum(axis=1).min())


def _search(values: Values, groups: Groups) -> Groups:
    """Levels the groups, then shakes the best answer and levels it again."""
    random = np.random.default_rng(0)
    _level(values, groups)
    is_easy = groups.shape[1] <= 2 or groups.size <= EASY_CELLS
    for _ in range(0 if is_easy else min(SHAKES, 20_000 // groups.size)):
        trial = groups.copy()
        places = random.choice(trial.size, min(6, trial.size), replace=False)
        trial.flat[places] = trial.flat[np.roll(places, 1)]
        _level(values, trial)
        if _weakest(values, trial) > _weakest(values, groups) + TINY:
            groups = trial
    return groups


def _level(values: Values, groups: Groups) -> None:
    """Swaps one cell, or two, between the weakest or the strongest group and another, while that narrows them."""
    parallel = groups.shape[1]
    sizes = (1, 2) if 4 <= parallel <= PAIR_SWAPS_UP_TO else (1,)
    picks = [np.array(list(combinations(range(parallel), size))) for size in sizes]
    while any(_swap(values, groups, pick, sign) for pick in picks for sign in (1, -1)):
        pass


def _swap(values: Values, groups: Groups, picks: Groups, sign: int) -> bool:
    held = sign * values[groups]
    sums = held.sum(axis=1)
    low = int(sums.argmin())
    offered = held[:, picks].sum(axis=2)
    moved = offered[:, :, None] - offered[low]
    gain = np.minimum(moved, (sums - sums[low])[:, None, None] - moved)
    other, theirs, ours = np.unravel_index(gain.argmax(), gain.shape)
    if gain[other, theirs, ours] <= TINY * max(1.0, abs(sums[low])):
        return False
    groups[low, picks[ours]], groups[other, picks[theirs]] = groups[other, picks[theirs]], groups[low, picks[ours]]
    return True


def _branch_and_bound(values: Values, used: Groups, start: Groups) -> tuple[Groups, bool]:
    """Tries every split that could beat `start`, a group at a time, within a budget of steps."""
    parallel = start.shape[1]
    value: list[float] = values.tolist()
    best, best_sum, steps = start, _weakest(values, start), 0

    def extend(left: list[int], made: list[list[int]], weakest: float) -> None:
        nonlocal best, best_sum, steps
        if not left:
            best, best_sum = np.array(made), weakest
            return
        total, others = sum(value[index] for index in left), len(left) // parallel - 1
        for mates in combinations(left[1:], parallel - 1):
            steps += 1
            if steps > EXACT_STEPS or weakest <= best_sum + TINY:
                return
            group_sum = value[left[0]] + sum(value[index] for index in mates)
            if group_sum > best_sum + TINY and (not others or (total - group_sum) / others > best_sum + TINY):
                rest = [index for index in left[1:] if index not in mates]
                extend(rest, [*made, [left[0], *mates]], min(weakest, group_sum))

    extend(used.tolist(), [], float("inf"))
    return best, steps <= EXACT_STEPS


def _trade_with_spares(values: Values, groups: Groups, spares: Groups) -> None:
    """Brings the strongest group down towards the weakest with a spare cell, which costs the pack nothing."""
    while len(spares):
        sums = values[groups].sum(axis=1)
        high = int(sums.argmax())
        drop = values[groups[high]][:, None] - values[spares]
        drop[drop > sums[high] - sums.min()] = 0.0
        place, spare = np.unravel_index(drop.argmax(), drop.shape)
        if drop[place, spare] <= TINY:
            return
        groups[high, place], spares[spare] = spares[spare], groups[high, place]
