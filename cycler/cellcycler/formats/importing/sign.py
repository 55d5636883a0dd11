"""Signs a log's current so that charge is positive, on evidence only."""

import numpy as np

from cellcycler.formats.importing.log import Log, Mask, change, counted, flowing, held
from cellcycler.formats.importing.makers import OWN, PLAIN
from cellcycler.formats.importing.steps import REST_SHARE
from cellcycler.formats.importing.stretches import MAX_CONTRARY, Stretches, contrary_share, find_stretches
from cellcycler.session.blocks import Array
from cellcycler.spec.errors import InputError

CLEAR = 0.8
"""How one-sided evidence must be, from 0 for evenly split to 1 for unanimous."""
_BY_VOLTAGE = "the voltage's response"


def settle_sign(log: Log, gaps: Mask, charge_positive: bool | None) -> str:
    """Returns what settled it."""
    current_a = log.data["current"]
    size = np.abs(current_a)
    flows = flowing(current_a)
    has_sign = bool((current_a[flows] < 0).any())
    is_doubtful = not has_sign and _has_unknown_states(log, flows)
    stated = _stated_direction(log, flows, trust_state=not is_doubtful)
    if stated is not None and _is_magnitude(log, stated[1]):
        log.data["current"] = size * held(np.where(stated[1] == 0, np.nan, stated[1])) + 0.0
        return stated[0]
    if not has_sign and (direction_by_counter := _counter_direction(log, flows)) is not None:
        current_a = log.data["current"] = size * direction_by_counter
        has_sign = True
    sole = 0
    if flows.any() and stated is None and _has_one_sign(current_a):
        stretches = find_stretches(log, gaps)
        if _sign_stretches(log, stretches, gaps, charge_positive):
            return "the voltage, stretch by stretch"
        sole = 0 if has_sign else stretches.sole_direction()
    if charge_positive is not None:
        sign, evidence = (1 if charge_positive else -1), "--sign"
    elif stated is not None and abs(agreement := _balance(current_a * stated[1])) > 0.5:
        sign, evidence = int(np.sign(agreement)), stated[0]
    elif sole < 0 and log.maker is not OWN and log.whole_voltage().max() > 0:
        sign, evidence = -1, _BY_VOLTAGE
    elif not flows.any() or (log.maker not in (PLAIN, OWN) and ((log.maker.signed and not is_doubtful) or has_sign)):
        sign, evidence = 1, "the maker's convention"
    else:
        sign, evidence = _sign_by_voltage(log, flows, has_sign, sole)
    if (sign, evidence) == (-1, _BY_VOLTAGE):
        log.warn("The voltage shows that this log counts discharge as positive, so its sign was reversed.")
    log.data["current"] = sign * current_a + 0.0
    return evidence


def _has_one_sign(current_a: Array) -> bool:
    """But for an offset at rest. A small current that lasts is no offset."""
    peak_a = max(current_a.max(), current_a.min(), key=abs)
    against = -current_a / peak_a
    return bool(against.max() <= 0.02 and (against > REST_SHARE).mean() < 0.2)


def _sign_stretches(log: Log, stretches: Stretches, gaps: Mask, charge_positive: bool | None) -> bool:
    """Signs a current that is only a magnitude. False, with nothing changed, if it seems to go one way throughout."""
    size_a, voltage_v = np.abs(log.data["current"]), log.whole_voltage()
    claims_sign = log.maker.signed or log.data["current"].sum() < 0  # only plain and weighty proof overrules that
    if stretches.lesser_share() <= (0.02 if claims_sign else 0.0):
        return False
    is_whole = stretches.is_whole()
    otherwise = np.nan if is_whole else {True: 1.0, False: -1.0, None: np.nan}[charge_positive]
    current_a = size_a * stretches.by_row(len(size_a), otherwise) + 0.0
    contrary, jumps = contrary_share(current_a, voltage_v, gaps)
    one_way = contrary_share(size_a, voltage_v, gaps)[0]
    one_way = min(one_way, 1 - one_way)
    remedy = "Name the column of charge and discharge with --state, or export the current with its sign"
    is_sure = is_whole and (jumps <= 20 or contrary < min(MAX_CONTRARY, one_way / 2 + 1e-4))
    if claims_sign and not is_sure:
        return False
    if jumps > 20 and contrary > one_way / 2 + 1e-4:  # a voltage that is read out of step misleads
        if one_way > 0.02 or stretches.lesser_share() > 0.2:
            log.warn(f"The current was taken to go one way, but the voltage suggests that it may turn. {remedy}.")
        return False
    if not is_sure and charge_positive is None:
        cause = "the current has no sign, and the voltage shows that it goes both ways, but not always when"
        raise InputError(f"{cause}. {remedy}. With --sign, what is in doubt counts as that flag says.", log.where)
    log.data["current"] = current_a
    turns = np.flatnonzero(change(np.sign(held(np.where(current_a == 0, np.nan, current_a)))))
    message = f"The current has no sign, so the voltage gave its direction, which turns {counted(len(turns), 'time')}."
    log.warn(message if is_sure else f"{message} Part of that is in doubt. {remedy}.", log.lines[turns[0]])
    return True


def _has_unknown_states(log: Log, flows: np.ndarray) -> bool:
    """Whether current flows under a word that may mean the direction which the state column never names."""
    state = log.data["state"][flows] if "state" in log.data else np.zeros(0)
    return bool(np.isnan(state).sum() > 0.05 * len(state) and not ((state > 0).any() and (state < 0).any()))


def _stated_direction(log: Log, flows: np.ndarray, *, trust_state: bool) -> tuple[str, Array] | None:
    """Each row's direction by a state column, or by which of two counters rises. 0 where it is not stated."""
    if trust_state and "state" in log.data:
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
    if "counter" not in log.data:
        return None
    ticks = np.where(flows, np.sign(change(held(log.data["counter"]))), 0.0)
    moving = ticks[ticks != 0]
    lasting = moving[1:][moving[1:] == moving[:-1]]  # a reset goes the other way for one row only
    if min((lasting > 0).sum(), (lasting < 0).sum()) < max(3, 0.01 * len(lasting)):
        return None
    return held(np.where(ticks == 0, np.nan, ticks)[::-1])[::-1]


def _is_magnitude(log: Log, direction: Array) -> bool:
    """Whether the current has the same sign in charge as in discharge. A maker that signs it gets the doubt."""
    up, down = (log.data["current"][direction == sign].sum() for sign in (1, -1))
    flows = flowing(log.data["current"])
    is_lasting = all(np.count_nonzero(flows & (direction == sign)) > 1 for sign in (1, -1))
    is_plain = is_lasting and _has_one_sign(log.data["current"])
    return bool(up * down > 0 and (not log.maker.signed or is_plain or 0.05 < up / down < 20))


def _sign_by_voltage(log: Log, flows: np.ndarray, has_sign: bool, sole: int) -> tuple[int, str]:
    """A cell's voltage steps up with its charge current, and climbs as it is charged. `sole` settles a tie."""
    current_a = log.data["current"]
    voltage_v = log.whole_voltage()
    jump_a = change(current_a)
    jumps = (np.abs(jump_a) > 0.1 * np.abs(current_a).max()) & (change(voltage_v) != 0)
    if has_sign and not jumps.any():  # a current that varies smoothly
        jumps = jump_a * change(voltage_v) != 0
    response = _balance((jump_a * change(voltage_v))[jumps])
    drift_v = _drift(current_a[flows], voltage_v[flows])
    sign = _verdict(response, int(jumps.sum()), _balance(drift_v) if drift_v.any() else None, has_sign) or sole
    if log.maker is OWN and (sign > 0 or (sign == 0 and (has_sign or not drift_v.any()))):
        return 1, "the columns' names"
    if sign == 0 or log.maker is OWN:
        remedy = "Add --sign charge-positive or --sign discharge-positive"
        if not has_sign:
            remedy += ", or for a current without a sign name the column of charge and discharge with --state"
        cause = (
            "the voltage falls when the current is positive" if sign else "nothing shows which way the current flows"
        )
        raise InputError(f"{cause}. {remedy}.", log.where)
    return sign, _BY_VOLTAGE


def _verdict(response: float, jumps: int, trend: float | None, has_sign: bool) -> int:
    """+1 if charge is positive, -1 if discharge is, and 0 if the evidence is split."""
    by_response, many = int(np.sign(response)), jumps > 10
    if trend is None:
        return by_response if abs(response) > (0.5 if has_sign and many else CLEAR) else 0
    by_trend = int(np.sign(trend)) if abs(trend) > CLEAR else 0
    if not has_sign:  # it may be a magnitude, so the voltage must never tell another story
        if many and abs(response) > 0.999:
            return by_response
        return by_trend if by_trend * response > (CLEAR if many else -CLEAR) else 0
    if abs(response) > (0.5 if many else CLEAR) and by_response * trend > (-0.6 if jumps > 3 else 0.3):
        return by_response
    return by_trend if by_trend * response > -CLEAR else 0  # a pulse charger reads its voltage out of step


def _drift(current_a: Array, voltage_v: Array) -> Array:
    """How far the voltage moved with the current's sign, from each part of the log to the next of the same sign."""
    starts = np.unique(np.linspace(0, len(current_a), 24, endpoint=False).astype(int))
    rows = np.diff(starts, append=len(current_a))
    sign, mean_v = (np.add.reduceat(column, starts) / rows for column in (np.sign(current_a), voltage_v))
    return np.asarray((np.sign(sign[1:]) * np.diff(mean_v).round(6))[sign[1:] * sign[:-1] > 0.8])


def _balance(votes: Array) -> float:
    total = np.abs(votes).sum()
    return float(votes.sum() / total) if total else 0.0
