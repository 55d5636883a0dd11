"""Divides a log into steps, charges and discharges, and cycles."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from cellcycler.formats.importing.counting import Moved
from cellcycler.formats.importing.log import Indices, Log, Mask, change, first_rows, held
from cellcycler.session.blocks import Array

BRIEF_S = 60.0
MAX_BRIEF_STEPS = 20
"""More brief steps in a row than this are one step of a varying current."""
MAX_STEPS = 50_000
REST_SHARE = 0.002
"""Of the log's highest current."""


@dataclass(frozen=True)
class Steps:
    starts: Indices
    """The first row of each."""
    direction: Array
    """+1 if it mainly charges, -1 if it mainly discharges, 0 for a rest."""
    is_mixed: Mask
    phases: list[tuple[int, int]]
    """The first and last step of each charge or discharge."""
    cycle: Indices
    """Of each row."""


def divide(log: Log, moved: Moved) -> Steps:
    time_s, current_a = log.data["time"], log.data["current"]
    rest_a = REST_SHARE * np.abs(current_a).max()
    cycle = _stated_cycles(log)
    is_stated = log.step_starts().any() and ("step" in log.data or "step_time" in log.data)
    if is_stated:
        starts = _merge_brief(first_rows(log.step_starts()), time_s, BRIEF_S, MAX_BRIEF_STEPS)
    else:
        flow = np.where(np.abs(current_a) > rest_a, np.sign(current_a), 0.0)
        starts = first_rows(change(flow) != 0)
        starts = _merge_brief(starts, time_s, min(BRIEF_S, time_s[-1] / 50), 1)
        starts = _bridge(starts, time_s, _classify(log, starts, rest_a)[0])
    if cycle is not None:
        starts = np.union1d(starts, first_rows(change(cycle) != 0))
    direction, is_mixed = _classify(log, starts, rest_a)
    is_new = change(direction) != 0
    if cycle is not None:
        is_new |= change(cycle[starts]) != 0
    firsts = first_rows(is_new)
    lasts = np.append(firsts[1:], len(starts)) - 1
    phases = [(first, last) for first, last in zip(firsts.tolist(), lasts.tolist(), strict=True) if direction[first]]
    net_ah = np.add.reduceat(moved.charge_ah - moved.discharge_ah, starts[firsts]) * np.abs(direction[firsts])
    if cycle is None:
        cycle = _counted_cycles(starts[firsts], net_ah, len(time_s))
        if "cycle" in log.data and np.ptp(held(log.data["cycle"])) == 0 and len(_repeats(net_ah)):
            log.warn(f"The file's cycle number never changes, so {cycle[-1]:.0f} cycles were counted from the current.")
    else:
        cycle = _unstuck(log, cycle, starts[firsts], net_ah)
    return Steps(starts, direction, is_mixed, phases, cycle.astype(np.int64))


def _lengths_s(starts: Indices, time_s: Array) -> Array:
    return np.diff(time_s[starts], append=time_s[-1])


def _merge_brief(starts: Indices, time_s: Array, brief_s: float, allowed: int) -> Indices:
    """Joins each chain of more than `allowed` brief steps, so that a drive cycle is not thousands of them."""
    is_brief = _lengths_s(starts, time_s) < brief_s
    min_rows = 2
    while True:
        chain = np.cumsum(~is_brief)
        is_long_chain = np.bincount(chain, weights=is_brief)[chain] > allowed
        merged: Indices = starts[~(is_brief & np.append(False, is_brief[:-1]) & is_long_chain)]
        if len(merged) <= MAX_STEPS:
            return merged
        is_brief |= np.diff(starts, append=len(time_s)) < min_rows
        min_rows *= 2


def _bridge(starts: Indices, time_s: Array, direction: Array) -> Indices:
    """A charge or discharge goes on through a short break: a pause to measure, or braking in a drive cycle."""
    direction, length_s = direction.copy(), _lengths_s(starts, time_s)
    is_short = length_s[1:-1] < np.minimum(BRIEF_S, np.maximum(length_s[:-2], length_s[2:]) / 3)
    is_break = is_short & (direction[:-2] == direction[2:]) & (direction[2:] != 0)
    direction[1:-1][is_break] = direction[2:][is_break]
    return starts[first_rows(change(direction) != 0)]


def _classify(log: Log, starts: Indices, rest_a: float) -> tuple[Array, Mask]:
    current_a, wait_s = log.data["current"], change(log.data["time"]) + 1e-6
    wait_s[starts] = np.minimum(wait_s[starts], np.append(wait_s, 1e-6)[starts + 1])  # may belong to the step before
    length_s = np.add.reduceat(wait_s, starts)
    up_a, down_a = (np.add.reduceat(np.maximum(s * current_a, 0) * wait_s, starts) / length_s for s in (1, -1))
    is_active = up_a + down_a > rest_a
    if "state" in log.data:
        is_active |= np.add.reduceat(np.abs(np.nan_to_num(log.data["state"]) * current_a), starts) > 0
        is_active &= ~np.logical_and.reduceat(log.data["state"] == 0, starts)
    is_mixed = is_active & (np.minimum(up_a, down_a) > 0.02 * np.maximum(up_a, down_a))
    return np.where(is_active, np.where(up_a > down_a, 1.0, -1.0), 0.0), is_mixed


def _stated_cycles(log: Log) -> Array | None:
    """The file's cycle numbers, if they are whole, and rise without ever falling."""
    cycle = held(log.data.get("cycle", np.zeros(1)))
    rises = change(cycle)
    is_usable = (cycle % 1 == 0).all() and (rises >= 0).all() and 0 <= cycle[0] < cycle[-1] < 1e9
    return cycle if is_usable and np.count_nonzero(rises) <= MAX_STEPS else None


def _repeats(net_ah: Array) -> Indices:
    """The full charges or discharges that begin a second or later cycle, if at least two cycles are whole."""
    full = np.flatnonzero(np.abs(net_ah) > 0.5 * np.abs(net_ah).max())
    turns = full[first_rows(change(np.sign(net_ah[full])) != 0)] if len(full) else full
    return turns[2::2] if len(turns) >= 4 else turns[:0]


def _unstuck(log: Log, cycle: Array, starts: Indices, net_ah: Array) -> Array:
    """Counts on where the file's number stays the same through several full cycles."""
    step = held(log.data["step"]) if "step" in log.data else np.zeros(len(cycle))
    loops_back = change(step) < 0
    begins, first_stuck = np.zeros(len(cycle)), None
    edges = np.append(first_rows(change(cycle[starts]) != 0), len(starts))
    full_ah = 0.2 * np.abs(net_ah).max()
    for first, stop in pairwise(edges):
        if stop - first < 4 or np.abs(net_ah[first:stop]).max() < full_ah:
            continue
        rows = starts[first + _repeats(net_ah[first:stop])]
        # Steps that a schedule lists one by one within its cycle, such as a capacity check, belong to that cycle.
        if len(rows) and (loops_back[starts[first] + 1 : rows[-1] + 1].any() or not loops_back.any()):
            begins[rows] = 1
            first_stuck = rows[0] if first_stuck is None else first_stuck
    if first_stuck is None:
        return cycle
    message = f"The file's cycle number stays at {cycle[first_stuck]:.0f} through several full cycles"
    log.warn(f"{message}, so they were counted from the current from here on.", log.lines[first_stuck])
    count = np.cumsum(begins + (change(cycle) != 0))
    return np.asarray(count + np.maximum.accumulate(cycle - count))  # the file's own again, once it has caught up


def _counted_cycles(starts: Indices, net_ah: Array, rows: int) -> Array:
    """A cycle begins each time the current returns to its first direction. Small pulses do not count."""
    is_large = np.abs(net_ah) > 0.05 * np.abs(net_ah).max()
    direction = np.sign(net_ah[is_large])
    begins = np.zeros(rows)
    begins[starts[is_large][(change(direction) != 0) & (direction == direction[:1])]] = 1
    return 1 + np.cumsum(begins)
