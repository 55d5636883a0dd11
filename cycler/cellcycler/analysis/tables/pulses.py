"""Pulses, found from the current itself, with each cell's resistance and power."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cellcycler.analysis.conditions import SAME_TEMPERATURE_C
from cellcycler.analysis.counted_soc import UNKNOWN, counted_soc
from cellcycler.analysis.levels import Levels, Rows
from cellcycler.analysis.study import Study
from cellcycler.analysis.tables.frame import by_time, from_parts
from cellcycler.session.blocks import Array
from cellcycler.spec.cell_model import ROOM_C

COLUMNS = (
    *("time_s", "cell", "current_a", "soc", "resistance_ohm", "resistance_10s_ohm", "resistance_end_ohm", "power_w"),
    *("cycle", "duration_s", "first_reading_s", "rest_voltage_v", "rest_s", "net_ah", "temperature_c", "steady"),
)
MAX_PULSE_S = 600.0
LEAST_REST_S = 1.0
STANDARD_S = 10.0
NEAR_STANDARD_S = 1.0
"""A first or last reading this near to 10 s stands for it."""
MAX_READING_INTERVAL_S = 15.0
BRIEF_S = 65.0
MOST_KINDS = 100


def find_pulses(study: Study) -> Rows:
    """The levels that are pulses: brief, and a step up from a rest or from a steady load."""
    levels = study.levels
    if len(levels) < 2:
        return np.empty(0, np.intp)
    sign, size_a, lasts_s = levels.sign, np.abs(levels.level_a), levels.duration_s
    has_readings = levels.last > levels.first
    is_closed = _next(sign, 0) != sign
    is_first_rest = np.arange(len(levels)) == 1
    from_rest = (_before(sign) == 0) & ((_before(lasts_s) >= LEAST_REST_S) | is_first_rest)
    from_rest &= is_closed | (levels.is_steady & has_readings)
    steps_up = (_before(sign) != sign) | (size_a > _before(size_a))
    is_held = levels.is_steady & (levels.last - levels.first >= 2)
    falls_back = np.abs(_next(levels.level_a, 0) - _before(levels.level_a)) <= 0.1 * _before(size_a)
    from_load = (_before(sign) != 0) & _before(is_held) & is_held & steps_up & (falls_back | (_next(sign, 1) == 0))
    from_load &= _before(lasts_s) >= lasts_s
    found = (from_rest | from_load) & (lasts_s <= MAX_PULSE_S * 1.01)
    if not levels.is_log:
        found = _of_a_run(study, found, steps_up)
    found &= (sign != 0) & ~levels.after_gap
    found[0] = False
    return np.flatnonzero(found)


def table(study: Study) -> pd.DataFrame:
    levels, pulses = study.levels, find_pulses(study)
    if not len(pulses):
        return from_parts([], COLUMNS)
    start_s, first, last = levels.start_s[pulses], levels.first[pulses], levels.last[pulses]
    before, rested = first - 1, levels.sign[pulses - 1] == 0
    early, late, share = _around_10s(levels, pulses)
    wanted = np.unique([before, first, early, late, last])
    voltage_v, temperature_c, live_soc = study.session.gather(wanted + 1, "voltage_v", "temperature_c", "soc")
    shared = {
        "time_s": start_s,
        "current_a": levels.level_a[pulses],
        "cycle": levels.cycle[pulses],
        "duration_s": levels.duration_s[pulses],
        "first_reading_s": levels.time_s[first] - start_s,
        "rest_s": np.where(rested, levels.duration_s[pulses - 1], 0.0),
        "steady": levels.is_steady[pulses],
    }
    at_rest = wanted.searchsorted(before)
    parts, notes = [], []
    for column, cell in enumerate(study.info.cells):
        before_v, ohms = voltage_v[at_rest, column], []
        for rows in (first, early, late, last):
            with np.errstate(divide="ignore", invalid="ignore"):
                step_v = voltage_v[wanted.searchsorted(rows), column] - before_v
                ohm = step_v / (levels.current_a[rows] - levels.current_a[before])
            ohms.append(np.where(levels.carries(column, rows) & np.isfinite(ohm) & (ohm > 0), ohm, np.nan))
        counted = counted_soc(study, column, before)
        is_live = counted.note == UNKNOWN and np.isfinite(live_soc[:, column]).any()
        notes.append("State of charge is the estimate made during the test." if is_live else counted.note)
        own: dict[str, Any] = shared | {
            "soc": live_soc[at_rest, column] if is_live else counted.soc,
            "resistance_ohm": ohms[0],
            "resistance_10s_ohm": ohms[1] + share * (ohms[2] - ohms[1]),
            "resistance_end_ohm": ohms[3],
            "rest_voltage_v": np.where(rested, before_v, np.nan),
            "net_ah": counted.net_ah,
            "temperature_c": temperature_c[at_rest, column],
        }
        own["power_w"] = _power_w(study, own)
        kept = levels.carries(column, first)
        parts.append({"cell": cell} | {key: values[kept] for key, values in own.items()})
    frame = by_time(from_parts(parts, COLUMNS))
    frame.attrs["notes"] = [*dict.fromkeys(notes), *_notes(study, frame)]
    return frame


def like_pulses(frame: pd.DataFrame) -> list[pd.DataFrame]:
    """Its rows in groups of one current, length and temperature. Brief discharges near 25 °C, and many, come first."""
    kinds: list[pd.DataFrame] = []
    left = frame
    while len(left) and len(kinds) < MOST_KINDS:
        first = left.iloc[0]
        is_alike = ((left["current_a"] / first["current_a"] - 1).abs() <= 0.1) & ~(
            (left["temperature_c"] - first["temperature_c"]).abs() > SAME_TEMPERATURE_C
        )
        is_alike &= (left["duration_s"] <= BRIEF_S) == (first["duration_s"] <= BRIEF_S)
        kinds.append(left[is_alike])
        left = left[~is_alike]
    most = max(map(len, kinds), default=0)

    def merit(rows: pd.DataFrame) -> tuple[float, ...]:
        middle = rows[["duration_s", "current_a", "temperature_c"]].median().fillna({"temperature_c": ROOM_C})
        from_room = abs(middle["temperature_c"] - ROOM_C) // 5
        return len(rows) < most / 4, middle["duration_s"] > BRIEF_S, middle["current_a"] > 0, from_room, -len(rows)

    return sorted(kinds, key=merit)


def _of_a_run(study: Study, found: NDArray[np.bool_], steps_up: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """A run stops its current to switch a cell, and what follows is no pulse. Each part of a `pulse` step is one."""
    levels = study.levels
    loaded = np.flatnonzero(levels.sign)
    steps = {step.step: step for step in study.steps}
    own = [steps.get(count) for count in levels.step[loaded].tolist()]
    is_pulsed = np.array([bool(step and step.type.startswith("PULSE")) for step in own], dtype=bool)
    is_table = np.array([bool(step and step.type.startswith("TABLE")) for step in own], dtype=bool)
    is_brief = np.array([bool(step and step.duration_s <= MAX_PULSE_S * 1.01) for step in own], dtype=bool)
    opens_step = np.diff(levels.step[loaded], prepend=-1) != 0
    same_string = np.diff(levels.string[loaded], prepend=-1) == 0
    in_pattern = (opens_step | same_string) & ((is_pulsed & steps_up[loaded]) | (is_table & found[loaded]))
    kept = np.zeros(len(levels), dtype=bool)
    kept[loaded] = in_pattern | (opens_step & is_brief & found[loaded])
    return kept


def _around_10s(levels: Levels, pulses: Rows) -> tuple[Rows, Rows, Array]:
    """The readings on either side of 10 s, and how far between them it lies: NaN if they do not show it."""
    start_s, first, last = levels.start_s[pulses], levels.first[pulses], levels.last[pulses]
    after = levels.time_s.searchsorted(start_s + STANDARD_S)
    early, late = np.clip(after - 1, first, last), np.clip(after, first, last)
    early_s, late_s = levels.time_s[early] - start_s, levels.time_s[late] - start_s
    apart = np.sqrt(late_s) - np.sqrt(early_s)  # diffusion makes the voltage follow the root of time
    share = np.divide(STANDARD_S**0.5 - np.sqrt(early_s), apart, out=np.zeros(len(apart)), where=apart > 0)
    is_near = np.minimum(np.abs(early_s - STANDARD_S), np.abs(late_s - STANDARD_S)) <= NEAR_STANDARD_S * 1.001
    is_between = (apart > 0) & (late_s - early_s <= MAX_READING_INTERVAL_S)
    return early, late, np.where(is_near | is_between, share, np.nan)


def _power_w(study: Study, pulses: dict[str, Any]) -> Array:
    """What would take the cell to its voltage limit in 10 s."""
    rest_v, is_charge = pulses["rest_voltage_v"], pulses["current_a"] > 0
    low_v, high_v = (np.nan if limit_v is None else limit_v for limit_v in (study.min_v, study.max_v))
    watt_ohms = np.where(is_charge, high_v * (high_v - rest_v), low_v * (rest_v - low_v))
    return np.asarray(watt_ohms.clip(min=0) / pulses["resistance_10s_ohm"])


def _notes(study: Study, frame: pd.DataFrame) -> Iterator[str]:
    limits = [f"{volts:g} V" for volts in (study.min_v, study.max_v) if volts is not None]
    if limits:
        yield f"Pulse power is to {' and '.join(limits)}, by the resistance at 10 s. It heeds no limit of current."
    else:
        yield "For pulse power, give --min-voltage and --max-voltage, or --cell."
    if not frame["steady"].all():
        yield "Where a pulse is not steady, its current varied by over 10 %, and its resistances are only a guide."


def _before(values: NDArray[Any]) -> NDArray[Any]:
    return np.append(values[:1], values[:-1])


def _next(values: NDArray[Any], last: int) -> NDArray[Any]:
    return np.append(values[1:], last)
