"""Signs a log's current so that charge is positive, on evidence only."""

import numpy as np

from cellcycler.session.blocks import Array
from cellcycler.session.importing.log import Log, change, held
from cellcycler.session.importing.makers import OWN, PLAIN
from cellcycler.spec.errors import InputError

CLEAR = 0.8
"""How one-sided evidence must be, from 0 for evenly split to 1 for unanimous."""


def settle_sign(log: Log, charge_positive: bool | None) -> str:
    """Returns what settled it."""
    current_a = log.data["current"]
    size = np.abs(current_a)
    flows = size > 0.02 * size.max()
    both_ways = bool((current_a[flows] > 0).any() and (current_a[flows] < 0).any())
    stated = _stated_direction(log, flows)
    if stated is not None and not both_ways and (charge_positive is None or len(set(stated[1][flows]) - {0}) > 1):
        evidence, direction = stated
        agrees = np.sign(current_a[flows]) @ direction[flows] == np.abs(direction[flows]).sum()
        if not (agrees and log.maker.signed):
            log.data["current"] = _directed(current_a, direction)
        return evidence
    if not both_ways and (direction_by_counter := _counter_direction(log, flows)) is not None:
        current_a = log.data["current"] = size * direction_by_counter
        both_ways = True
    if charge_positive is not None:
        sign, evidence = (1 if charge_positive else -1), "--sign"
    elif stated is not None and abs(agreement := _balance(current_a * stated[1])) > 0.5:
        sign, evidence = int(np.sign(agreement)), stated[0]
    elif not flows.any() or (log.maker not in (PLAIN, OWN) and (log.maker.signed or (current_a[flows] < 0).any())):
        sign, evidence = 1, "the maker's convention"
    else:
        sign, evidence = _sign_by_voltage(log, flows, both_ways)
    log.data["current"] = sign * current_a + 0.0
    return evidence


def _stated_direction(log: Log, flows: np.ndarray) -> tuple[str, Array] | None:
    """Each row's direction by a state column, or by which of two counters rises. 0 where it is not stated."""
    if "state" in log.data:
        direction = np.nan_to_num(log.data["state"])
        if direction[flows].any():
            return "the state column", direction
    if "charged" in log.data and "discharged" in log.data:
        rises = [np.maximum(change(np.abs(held(log.data[role]))), 0) for role in ("charged", "discharged")]
        direction = np.sign(rises[0] - rises[1])
        if direction[flows].any():
            # A row that opens a step, or whose counter has not yet ticked, goes with the next that has.
            known = np.where(
                (direction == 0) | (log.step_starts() & ~np.roll(log.step_starts(), -1)), np.nan, direction
            )
            return "the counters", held(known[::-1])[::-1]
    return None


def _counter_direction(log: Log, flows: np.ndarray) -> Array | None:
    """Each row's direction by a counter that runs both up and down, while the current has no sign."""
    ticks = np.sign(change(held(log.data.get("counter", np.zeros(len(flows)))))) * flows
    moving = ticks[ticks != 0]
    lasting = moving[1:][moving[1:] == moving[:-1]]  # a reset goes the other way for one row only
    if not (lasting > 0).any() or not (lasting < 0).any():
        return None
    return held(np.where(ticks == 0, np.nan, ticks)[::-1])[::-1]


def _directed(current_a: Array, direction: Array) -> Array:
    """Signs magnitudes. A row of no stated direction goes with the last that had one."""
    if _balance(current_a * direction) > CLEAR and (current_a[direction < 0] <= 0).all():
        return current_a
    return np.abs(current_a) * held(np.where(direction == 0, np.nan, direction)) + 0.0


def _sign_by_voltage(log: Log, flows: np.ndarray, both_ways: bool) -> tuple[int, str]:
    """A cell's voltage steps up with its charge current, and climbs as it is charged."""
    current_a = log.data["current"]
    voltage_v = sum(held(column) for column in log.data["voltage"].T) + np.zeros(len(current_a))
    jump_a = change(current_a)
    jumps = (np.abs(jump_a) > 0.1 * np.abs(current_a).max()) & (change(voltage_v) != 0)
    response = _balance((jump_a * change(voltage_v))[jumps])
    drift_v = _drift(current_a[flows], voltage_v[flows])
    trend = _balance(drift_v)
    if abs(response) > CLEAR and (trend * response > 0.3 or (trend * response > -0.6 and jumps.sum() > 3)):
        sign = int(np.sign(response))
    elif abs(trend) > CLEAR and np.sign(trend) * response > -CLEAR:  # a pulse charger reads out of step
        sign = int(np.sign(trend))
    else:
        sign = int(np.sign(response)) if abs(response) > CLEAR and not drift_v.any() else 0
    if log.maker is OWN and (sign > 0 or (sign == 0 and (both_ways or not drift_v.any()))):
        return 1, "the columns' names"
    if sign == 0 or log.maker is OWN:
        remedy = "Add --sign charge-positive or --sign discharge-positive"
        if not both_ways:
            remedy += ", or for a current without a sign name the column of charge and discharge with --state"
        cause = (
            "the voltage falls when the current is positive" if sign else "nothing shows which way the current flows"
        )
        raise InputError(f"{cause}. {remedy}.", log.where)
    if sign < 0:
        log.warn("The voltage shows that this log counts discharge as positive, so its sign was reversed.")
    return sign, "the voltage's response"


def _drift(current_a: Array, voltage_v: Array) -> Array:
    """How far the voltage moved with the current's sign, from each part of the log to the next of the same sign."""
    starts = np.unique(np.linspace(0, len(current_a), 24, endpoint=False).astype(int))
    rows = np.diff(starts, append=len(current_a))
    sign, mean_v = (np.add.reduceat(column, starts) / rows for column in (np.sign(current_a), voltage_v))
    return np.asarray((np.sign(sign[1:]) * np.diff(mean_v).round(6))[sign[1:] * sign[:-1] > 0.8])


def _balance(votes: Array) -> float:
    total = np.abs(votes).sum()
    return float(votes.sum() / total) if total else 0.0
