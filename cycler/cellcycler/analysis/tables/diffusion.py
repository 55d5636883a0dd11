"""GITT and ICI: diffusion from how the voltage follows the root of time, after the current starts or stops.

Both take spherical particles of radius r, for which D = 4 / (9 pi) x (r x (dE/dt) / (dV/d sqrt t))^2, where E is the
rested voltage. GITT is Weppner and Huggins's method (1977), and ICI that of Geng et al. (2022).
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from cellcycler.analysis.counted_soc import counted_soc
from cellcycler.analysis.levels import Levels, Rows
from cellcycler.analysis.study import Study
from cellcycler.analysis.tables.frame import by_time, from_rows
from cellcycler.analysis.tables.ocv import rested_passages
from cellcycler.session.blocks import Array

_PLACE = ("cell", "cycle", "time_s", "current_a", "soc", "net_ah", "temperature_c", "rest_voltage_v", "resistance_ohm")
_DIFFUSION = ("diffusion_rate_per_s", "diffusivity_m2_per_s")
GITT_COLUMNS = (*_PLACE, "duration_s", "rest_s", "overpotential_v", *_DIFFUSION)
ICI_COLUMNS = (*_PLACE, "diffusion_ohm_per_root_s", *_DIFFUSION)

GITT_FIT_S = (1.0, 60.0)
ICI_FIT_S = (1.0, 10.0)
LEAST_READINGS = 3
LEAST_GITT_STEP_S = 60.0
MAX_INTERRUPTION_S = 61.0
LOAD_PER_INTERRUPTION = 5
LEAST_INTERRUPTIONS = 5


def gitt(study: Study) -> pd.DataFrame:
    """A row for each step of one current between two long rests."""
    levels, rows = study.levels, []
    for column in range(len(study.info.cells)):
        for _, rests in rested_passages(study, column):
            rows += [(column, *pair) for pair in pairwise(rests.tolist()) if _is_one_step(levels, *pair)]
    sharing: dict[tuple[int, int], list[int]] = {}
    for column, before, after in rows:
        sharing.setdefault((before, after), []).append(column)
    found = [row for pair, columns in sharing.items() for row in _gitt_step(study, *pair, columns)]
    return _frame(study, found, GITT_COLUMNS)


def ici(study: Study) -> pd.DataFrame:
    """A row for each brief rest within a steady current."""
    rests = find_interruptions(study.levels)
    found: list[dict[str, Any]] = []
    for series in np.split(rests, np.flatnonzero(np.diff(rests) > 2) + 1):
        if len(series) >= LEAST_INTERRUPTIONS:
            found += _ici_series(study, series)
    return _frame(study, found, ICI_COLUMNS)


def find_interruptions(levels: Levels) -> Rows:
    if len(levels) < 2:
        return np.empty(0, np.intp)
    lasts_s = levels.duration_s
    is_brief = (levels.sign == 0) & (lasts_s <= MAX_INTERRUPTION_S) & (levels.last - levels.first + 1 >= LEAST_READINGS)
    follows_load = (levels.sign != 0) & levels.is_steady
    is_long = lasts_s[:-1] >= LOAD_PER_INTERRUPTION * lasts_s[1:]
    return 1 + np.flatnonzero(is_brief[1:] & ~levels.after_gap[1:] & follows_load[:-1] & is_long)


def _is_one_step(levels: Levels, before: int, after: int) -> bool:
    """Whatever flowed between these rests was one current, perhaps stopped to switch a cell."""
    between = np.arange(before + 1, after)
    loaded = between[levels.sign[between] != 0]
    if not len(loaded) or levels.after_gap[before + 1 : after + 1].any() or not levels.is_steady[loaded].all():
        return False
    is_one_current = np.ptp(levels.level_a[loaded]) <= 0.1 * abs(levels.level_a[loaded[0]])
    return bool(is_one_current and levels.duration_s[loaded[0]] >= LEAST_GITT_STEP_S)


def _gitt_step(study: Study, before: int, after: int, columns: list[int]) -> Iterator[dict[str, Any]]:
    levels, load = study.levels, before + 1
    block = next(study.session.blocks(int(levels.last[before]), int(levels.first[after]) + 1, size=10**9))
    rested = study.session.readings_at([levels.last[after] + 1])
    current_a, since_s = levels.level_a[load], block.time_s - levels.start_s[load]
    for column in columns:
        voltage_v, rest_v = block.voltage_v[:, column], rested.voltage_v[0, column]
        on = np.flatnonzero((block.current_a[:, column] / current_a > 0.5) & np.isfinite(voltage_v))
        if len(on) < LEAST_READINGS:
            continue
        fitted = on[(since_s[on] >= GITT_FIT_S[0]) & (since_s[on] <= GITT_FIT_S[1])]
        fitted = fitted if len(fitted) >= LEAST_READINGS else on[:LEAST_READINGS]
        slope, _ = _root_time_line(since_s[fitted], voltage_v[fitted])
        duration_s = 3600 * abs((block.charge_ah - block.discharge_ah)[1:, column].sum() / current_a)
        yield {
            "column": column,
            "row": levels.last[after],
            "cycle": levels.cycle[load],
            "current_a": current_a,
            "temperature_c": rested.temperature_c[0, column],
            "rest_voltage_v": rest_v,
            "resistance_ohm": (voltage_v[on[-1]] - rest_v) / current_a,
            "duration_s": duration_s,
            "rest_s": levels.duration_s[after],
            "overpotential_v": abs(voltage_v[on[-1]] - rest_v),
            "diffusion_rate_per_s": _rate_per_s((rest_v - voltage_v[0]) / max(duration_s, 1e-9), slope, current_a),
        }


def _ici_series(study: Study, rests: Rows) -> Iterator[dict[str, Any]]:
    levels = study.levels
    loaded_rows, lines = levels.first[rests] - 1, []
    for rest, loaded_row in zip(rests.tolist(), loaded_rows.tolist(), strict=True):
        rows = np.arange(levels.first[rest], levels.last[rest] + 1)
        since_s = levels.time_s[rows] - levels.start_s[rest]
        low_s, high_s = min(ICI_FIT_S[0], since_s[-1] / 5), ICI_FIT_S[1] * 1.01
        inside = (since_s >= 0.99 * low_s) & (since_s <= high_s)
        inside = inside if inside.sum() >= LEAST_READINGS else np.arange(len(rows)) < LEAST_READINGS
        readings = study.session.readings_at(np.append(loaded_row, rows[inside]) + 1)
        slope, rest_v = _root_time_line(since_s[inside], readings.voltage_v[1:])
        lines.append((slope, rest_v, readings.voltage_v[0], readings.temperature_c[0]))
    slope, rest_v, loaded_v, temperature_c = np.array(lines).transpose(1, 0, 2)
    current_a = levels.current_a[loaded_rows]
    for column in range(len(study.info.cells)):
        own = np.flatnonzero(levels.carries(column, loaded_rows))
        if len(own) < 2:
            continue
        drift_v_per_s = np.gradient(rest_v[own, column], levels.time_s[loaded_rows[own]])
        for place, drift in zip(own, drift_v_per_s, strict=True):
            at = place, column
            ohm = (loaded_v[at] - rest_v[at]) / current_a[place]
            yield {
                "column": column,
                "row": loaded_rows[place],
                "cycle": levels.cycle[rests[place]],
                "current_a": current_a[place],
                "temperature_c": temperature_c[at],
                "rest_voltage_v": rest_v[at],
                "resistance_ohm": ohm if ohm > 0 else np.nan,  # it is not, where the voltage is far from that line
                "diffusion_ohm_per_root_s": -slope[at] / current_a[place],
                "diffusion_rate_per_s": _rate_per_s(drift, -slope[at], current_a[place]),
            }


def _root_time_line(since_s: Array, voltage_v: Array) -> tuple[Any, Any]:
    """The slope and the intercept, for one cell or a column for each."""
    root = np.sqrt(since_s.clip(min=0))
    spread = root - root.mean()
    slope = spread @ voltage_v / (spread @ spread or np.nan)
    return slope, voltage_v.mean(axis=0) - slope * root.mean()


def _rate_per_s(drift_v_per_s: float, slope: float, current_a: float) -> float:
    """D over the radius squared. A voltage that moves against its current shows noise, not diffusion."""
    if not (drift_v_per_s * current_a > 0 and slope * current_a > 0):
        return np.nan
    return 4 / (9 * np.pi) * (drift_v_per_s / slope) ** 2


def _frame(study: Study, rows: list[dict[str, Any]], columns: tuple[str, ...]) -> pd.DataFrame:
    notes = []
    for column, cell in enumerate(study.info.cells):
        if not (own := [row for row in rows if row["column"] == column]):
            continue
        counted = counted_soc(study, column, np.array([row["row"] for row in own]))
        notes.append(counted.note)
        for row, soc, net_ah in zip(own, counted.soc, counted.net_ah, strict=True):
            row |= {"cell": cell, "time_s": study.levels.time_s[row["row"]], "soc": soc, "net_ah": net_ah}
            row["diffusivity_m2_per_s"] = row["diffusion_rate_per_s"] * (study.radius_m or np.nan) ** 2
    if study.radius_m is None:
        notes.append("diffusion_rate_per_s is D over the particles' radius squared. For D itself, give --radius.")
    notes.append("Diffusion is that of one electrode only in a half cell, and means little on a flat plateau.")
    return by_time(from_rows(rows, columns, notes))
