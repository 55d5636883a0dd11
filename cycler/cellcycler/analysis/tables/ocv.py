"""Open-circuit voltage against state of charge: at the ends of rests, or failing those along slow sweeps."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from cellcycler.analysis.counted_soc import counted_soc
from cellcycler.analysis.levels import Rows
from cellcycler.analysis.segments import Segment
from cellcycler.analysis.study import Study
from cellcycler.analysis.tables.frame import by_time, from_parts

COLUMNS = ("cell", "cycle", "branch", "method", "time_s", "soc", "net_ah", "voltage_v", "temperature_c", "rest_s")
LEAST_REST_S = 590.0
LEAST_RESTS = 3
SLOW_SWEEP_S = 9 * 3600.0
SWEEP_POINTS = 101
SLOW = "These voltages are under a slow current, not at rest. The open-circuit voltage lies between the branches."


def rested_passages(study: Study, column: int) -> Iterator[tuple[str, Rows]]:
    """Each charge or discharge that was made in steps, with the levels that are its rests: from before it to after."""
    levels = study.levels
    rests = np.flatnonzero((levels.sign == 0) & (levels.duration_s >= LEAST_REST_S)) if len(levels) else levels.first
    ends = levels.last[rests] + 1
    spans = [passage.span for passage in study.passages[column]]
    for place, span in enumerate(spans):
        first, last = ends.searchsorted([span.first_scan + 2, span.last_scan])
        if last - first < LEAST_RESTS:
            continue
        earliest = spans[place - 1].last_scan if place else 0
        latest = spans[place + 1].first_scan + 2 if place + 1 < len(spans) else study.progress.scans
        if first and ends[first - 1] > earliest:
            first -= 1
        if last < len(rests) and ends[last] <= latest:
            last += 1
        yield span.kind, rests[first:last]


def table(study: Study) -> pd.DataFrame:
    frame = _frame(study, [list(_at_rest(study, column)) for column in range(len(study.info.cells))])
    if frame.empty:
        frame = _frame(study, [list(_under_slow_current(study, column)) for column in range(len(study.info.cells))])
        frame.attrs["notes"].append(SLOW)
    return frame


def _at_rest(study: Study, column: int) -> Iterator[dict[str, Any]]:
    levels = study.levels
    for kind, rests in rested_passages(study, column):
        yield {"branch": kind, "method": "rest", "rows": levels.last[rests], "rest_s": levels.duration_s[rests]}


def _under_slow_current(study: Study, column: int) -> Iterator[dict[str, Any]]:
    """The last slow sweep each way."""
    passages = study.passages[column]
    large = [each.span for each in passages if each.half.ah >= 0.7 * max(other.half.ah for other in passages[:10])]
    slow = {span.kind: span for span in large if span.duration_s >= SLOW_SWEEP_S}
    for kind, span in slow.items():
        if len(rows := _spread_over(study, column, span)):
            yield {"branch": kind, "method": "slow sweep", "rows": rows, "rest_s": np.zeros(len(rows))}


def _spread_over(study: Study, column: int, span: Segment) -> Rows:
    """Readings under current, evenly spread in charge. None if the sweep was long only for its rests or its taper."""
    levels, rows = study.levels, np.arange(span.first_scan, span.last_scan)
    size_a = levels.current_a[rows] * (1 if span.kind == "charge" else -1)
    rows = rows[(size_a > 0) & levels.carries(column, rows)]
    if len(rows) < 10:
        return rows[:0]
    moved_ah = np.maximum.accumulate(np.abs((net_ah := levels.net_ah(column)[rows]) - net_ah[0]))
    rows = np.unique(rows[moved_ah.searchsorted(np.linspace(0, moved_ah[-1], SWEEP_POINTS)).clip(max=len(rows) - 1)])
    is_slow = 3600 * moved_ah[-1] >= SLOW_SWEEP_S * np.percentile(np.abs(levels.current_a[rows]), 90)
    return rows if is_slow else rows[:0]


def _frame(study: Study, of_cells: list[list[dict[str, Any]]]) -> pd.DataFrame:
    if not any(of_cells):
        return from_parts([], COLUMNS)
    wanted = np.unique(np.concatenate([branch["rows"] for own in of_cells for branch in own]))
    voltage_v, temperature_c, cycle = study.session.gather(wanted + 1, "voltage_v", "temperature_c", "cycle")
    parts, notes = [], []
    for column, (cell, own) in enumerate(zip(study.info.cells, of_cells, strict=True)):
        if not own:
            continue
        rows = np.concatenate([branch["rows"] for branch in own])
        counted, at = counted_soc(study, column, rows), wanted.searchsorted(rows)
        notes.append(counted.note)
        parts.append(
            {
                "cell": cell,
                "cycle": cycle[at],
                "branch": np.concatenate([np.full(len(branch["rows"]), branch["branch"]) for branch in own]),
                "method": own[0]["method"],
                "time_s": study.levels.time_s[rows],
                "soc": counted.soc,
                "net_ah": counted.net_ah,
                "voltage_v": voltage_v[at, column],
                "temperature_c": temperature_c[at, column],
                "rest_s": np.concatenate([branch["rest_s"] for branch in own]),
            }
        )
    return by_time(from_parts(parts, COLUMNS, notes))
