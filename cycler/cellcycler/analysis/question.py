"""Which question a test was run to answer, decided from its data."""

import json
from typing import Literal

import numpy as np

from cellcycler.analysis.self_discharge import MIN_STORAGE_S, storage_test
from cellcycler.analysis.study import Study
from cellcycler.analysis.tables import table_of
from cellcycler.analysis.tables.pulses import find_pulses

Question = Literal["formation", "capacity", "life", "rate", "pulse", "ici", "open-circuit", "self-discharge", "orbit"]

LIFE_CYCLES = 10
LEAST_ORBITS = 3
LEAST_PULSES = 3
LEAST_TITRATION_STEPS = 4


def question_of(study: Study) -> Question:
    columns = range(len(study.info.cells))
    full = max(map(len, study.discharges))
    like = max(len(study.like(column, study.cycling)) for column in columns)
    rates = table_of(study, "rate").groupby("cell").size().to_numpy().max(initial=0)
    partial = max(sum(each.half.kind == "discharge" for each in own) for own in study.passages) - full
    is_run_to_wear = "capacity_below" in json.dumps((study.info.profile or {}).get("steps"))
    if (like >= LIFE_CYCLES and (rates < 3 or like > 0.6 * full)) or (like >= 2 and is_run_to_wear):
        return "life"
    if _is_storage(study):
        return "self-discharge"
    if _is_pulse_test(study, full):
        return "pulse"
    if partial >= max(LEAST_ORBITS, 2 * full):
        return "life" if like >= 3 else "orbit"
    if rates >= 3:
        return "rate"
    if not table_of(study, "ici").empty:
        return "ici"
    if _is_titration(study):
        return "open-circuit"
    if rates == 2 and full == 2:
        return "rate"
    return "formation" if like >= 2 else "capacity"


def _is_storage(study: Study) -> bool:
    longest_s = max((rest.duration_s for rest in study.long_rests), default=0.0)
    if any(storage_test(own, study.long_rests) for own in study.discharges):
        return True
    return longest_s >= max(MIN_STORAGE_S * 0.999, study.progress.time_s / 2)


def _is_titration(study: Study) -> bool:
    return bool(table_of(study, "gitt").groupby("cell").size().to_numpy().max(initial=0) >= LEAST_TITRATION_STEPS)


def _is_pulse_test(study: Study, full_discharges: int) -> bool:
    """Most of its loads are pulses, with time to recover between them. Those of a drive cycle are neither."""
    pulses, levels = find_pulses(study), study.levels
    if len(pulses):
        pulses = pulses[
            (levels.sign[pulses - 1] == 0) | (levels.duration_s[pulses - 1] >= 2 * levels.duration_s[pulses])
        ]
        pulses = pulses[(levels.duration_s[pulses - 1] >= levels.duration_s[pulses] / 4) | (pulses == 1)]
    if len(pulses) < (LEAST_PULSES * full_discharges or 1):
        return False
    among = slice(max(pulses[0] - 1, 0), pulses[-1] + 2)
    is_load = (levels.sign[among] != 0) & (levels.duration_s[among] >= levels.duration_s[pulses].min() / 2)
    if len(pulses) < LEAST_PULSES:
        return bool(np.count_nonzero(levels.sign) <= 2 * len(pulses) and levels.sign[-1] == 0) and not full_discharges
    is_titration = np.median(levels.duration_s[pulses]) > 120 and _is_titration(study)
    return len(pulses) >= 0.5 * is_load.sum() and not is_titration and table_of(study, "ici").empty
