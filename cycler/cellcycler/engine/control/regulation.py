"""The current that a step wants now. One current serves all cells, so a power or resistance is the mean cell's."""

import math

import numpy as np

from cellcycler.engine.control.conditions import Situation
from cellcycler.engine.per_cell import Mask, greatest, least
from cellcycler.engine.program.tree import Level
from cellcycler.spec.steps import Control

HOLD_DRIFT_V = 0.0012
"""While a voltage is held, scans come often enough that it drifts no further than this between them."""


def wanted_current(level: Level, now: Situation, active: Mask, period_s: float) -> tuple[float, float]:
    """The current, and the seconds within which it should be reconsidered."""
    task = now.task
    current_a, again_s = level.value if level.unit == "A" else _for_the_mean_cell(level, now, active), math.inf
    if task.control:
        current_a, again_s = _controlled(task.control, current_a, now, active)
    if task.hold_v:
        allowed_a, held_again_s = _holding(task.hold_v, now, active, period_s)
        current_a = task.direction * min(abs(current_a), allowed_a)
        again_s = min(again_s, held_again_s)
    return min(max(current_a, -task.max_discharge_a), task.max_charge_a), again_s


def _for_the_mean_cell(level: Level, now: Situation, active: Mask) -> float:
    measured = now.measured
    ohm = float(measured.resistance_ohm[active].mean())
    emf_v = float(measured.voltage_v[active].mean()) - measured.current_a * ohm
    if level.unit == "ohm":
        return -emf_v / (level.value + ohm)
    return 2 * level.value / max(emf_v + math.sqrt(max(emf_v**2 + 4 * ohm * level.value, 0.0)), 0.1)


def _controlled(control: Control, full_a: float, now: Situation, active: Mask) -> tuple[float, float]:
    """All the current until the amp-hours are back, then a trickle that the third electrode lowers to a minimum."""
    trickle_a, minimum_a = (rate.amperes(now.cell.capacity_ah) for rate in (control.trickle, control.minimum))
    if control.method != "electrode":
        owed_ah = greatest((now.history.owed_ah - now.moved_ah())[active])
        if owed_ah > 1e-9:
            return full_a, owed_ah * 3600 / full_a
        if control.method == "coulometer":
            return minimum_a, math.inf
        full_a = min(full_a, trickle_a)
    signal = min(max((now.measured.electrode_v or 0.0) / control.sense_v, 0.0), 1.0)
    return full_a + (minimum_a - full_a) * signal, math.inf


def _holding(hold_v: float, now: Situation, active: Mask, period_s: float) -> tuple[float, float]:
    """The most current that keeps the leading cell at the held voltage.

    Each correction takes the cell's resistance as twice what was measured, so it closes part of the error and cannot
    overshoot; the drift expected before the next scan is taken off in advance.
    """
    measured, direction = now.measured, now.task.direction
    room_v = direction * (hold_v - measured.voltage_v[active])
    ohm = 2 * measured.resistance_ohm[active]
    flowing_a = direction * measured.current_a
    if flowing_a <= 0:
        if not now.elapsed_s:  # the resistance is from another state of charge, and at first only a guess
            return max(least(room_v / ohm), 0.0) / (2 if measured.has_stepped else 3), 0.0
        return max(min(least(room_v / ohm), _grown(abs(measured.last_a), now)), 0.0), 0.0
    if measured.time_s - measured.edge_s < measured.interval_s:  # the drift at this current is not known yet
        return max(flowing_a + min(least(room_v / ohm), 0.0), 0.0), 0.0
    drift = np.maximum(direction * measured.slope_v_per_s[active], 1e-9)
    again_s = max(least(np.maximum(0.3 * room_v, HOLD_DRIFT_V) / drift), period_s)
    drift_v = 0.8 * drift * max(min(again_s, now.task.sample_every_s, 10.0), period_s)
    correction_a = least((room_v - drift_v) / (ohm + drift_v / flowing_a))  # the drift grows with the current
    is_rising = correction_a > 0.1 * flowing_a and flowing_a < 0.9 * now.task.max_current_a
    return max(min(flowing_a + correction_a, _grown(flowing_a, now)), 0.0), 0.0 if is_rising else again_s


def _grown(current_a: float, now: Situation) -> float:
    """When the leader leaves, the current rises by stages, so that the drift at each is seen before the next."""
    return 1.5 * current_a + 0.03 * now.cell.capacity_ah
