"""Capacity against rate, at each temperature."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from cellcycler.analysis.capacity import Discharge
from cellcycler.analysis.conditions import capacity_at_25c
from cellcycler.analysis.study import Study
from cellcycler.analysis.tables.frame import from_rows

COLUMNS = (
    *("cell", "cycle", "current_a", "c_rate", "temperature_c", "capacity_ah", "energy_wh", "mean_voltage_v"),
    *("percent_of_slowest", "capacity_25c_ah", "peukert_exponent"),
)
WARM_FROM_CYCLING_C = 8.0
"""A cell may start a discharge this much warmer than another in one test, from the step before it."""
MOST_CYCLES_APART = 100
MOST_CYCLES_BETWEEN = 20


def table(study: Study) -> pd.DataFrame:
    rows, notes = [], []
    for cell, own in zip(study.info.cells, study.fresh_discharges, strict=True):
        for series in _series([each for each in own if each.conditions.load == "steady"]):
            currents_a, capacities_ah = np.array([(each.conditions.current_a, each.ah) for each in series]).T
            exponent = 1 - np.polyfit(np.log(currents_a), np.log(capacities_ah), 1)[0]
            if np.ptp([each.cycle for each in series]) > MOST_CYCLES_APART:
                notes.append("The rates were measured over 100 cycles apart, so wear comes into their differences.")
            elif np.diff(sorted(each.cycle for each in series)).max() > MOST_CYCLES_BETWEEN:
                notes.append("Over 20 cycles lie between one rate and the next, so wear comes into their difference.")
            if any(each.charged_s is None for each in series):
                notes.append("The first discharge was from the charge that the cell came with, not one in this test.")
            rows += [
                {
                    "cell": cell,
                    "cycle": each.cycle,
                    "current_a": each.conditions.current_a,
                    "c_rate": each.conditions.current_a / (study.rated_ah or capacities_ah[0]),
                    "temperature_c": each.conditions.temperature_c,
                    "capacity_ah": each.ah,
                    "energy_wh": each.wh,
                    "mean_voltage_v": each.wh / each.ah,
                    "percent_of_slowest": 100 * each.ah / capacities_ah[0],
                    "capacity_25c_ah": capacity_at_25c(each.ah, each.conditions, study.definition),
                    "peukert_exponent": exponent,
                }
                for each in series
            ]
    if study.rated_ah is None:
        notes.append("Without a rating, c_rate is of the capacity at the slowest rate.")
    frame = from_rows(rows, COLUMNS, notes)
    if study.active_mass_g:
        frame["capacity_mah_per_g"] = 1e3 * frame["capacity_ah"] / study.active_mass_g
    return frame


def _series(discharges: Sequence[Discharge]) -> Iterator[list[Discharge]]:
    """At each temperature with several rates: the last discharge of the first block at each rate, slowest first."""
    at_temperature: list[list[Discharge]] = []
    for each in discharges:
        group = next((group for group in at_temperature if _apart_c(group[0], each) <= WARM_FROM_CYCLING_C), None)
        if group is None:
            at_temperature.append([each])
        else:
            group.append(each)
    for group in at_temperature:
        chosen, block_goes_on = [group[0]], True
        for each in group[1:]:
            if block_goes_on and _same_rate(chosen[-1], each):
                chosen[-1] = each
                continue
            block_goes_on = not any(_same_rate(known, each) for known in chosen)
            if block_goes_on:
                chosen.append(each)
        if len(chosen) > 1:
            yield sorted(chosen, key=lambda each: each.conditions.current_a)


def _apart_c(one: Discharge, other: Discharge) -> float:
    first_c, second_c = one.conditions.temperature_c, other.conditions.temperature_c
    return 0.0 if first_c is None or second_c is None else abs(first_c - second_c)


def _same_rate(one: Discharge, other: Discharge) -> bool:
    return one.conditions._replace(temperature_c=None).is_like(other.conditions)
