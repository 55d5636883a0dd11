"""Each cell's capacity now, against its rating and its own first, and how fast that changes."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cellcycler.analysis.capacity import Discharge
from cellcycler.analysis.conditions import capacity_at_25c
from cellcycler.analysis.inputs import Definition, Source, cell_for, require_scans
from cellcycler.analysis.study import Given, Study
from cellcycler.session.reader import open_session
from cellcycler.spec.cell import Cell

LEAST_FOR_A_TREND = 3
_MEASURES = (
    *("full_discharges", "capacity_ah", "soh_percent", "retained_percent", "points_per_100_cycles"),
    *("cycle", "current_a", "temperature_c", "capacity_25c_ah"),
)


def state_of_health(session: Source, cell: Definition = None) -> pd.DataFrame:
    """One row per cell, from its full discharges at the one rate and temperature that a grade would use.

    `capacity_ah` is the latest, with its `cycle`, `current_a` and `temperature_c`; `soh_percent` is that over the
    rating, and `retained_percent` over the cell's first. `points_per_100_cycles` is the slope of `soh_percent`, where a
    cycle is one first capacity's worth of discharge. What the session does not show is NaN.
    """
    opened = open_session(session)
    definition = cell_for(opened, cell)
    require_scans(opened)
    return health_of(Study(opened, Given(definition)), definition)


def health_of(study: Study, cell: Cell) -> pd.DataFrame:
    used = [study.graded(column) for column in range(len(study.info.cells))]
    frame = pd.DataFrame([_health(own, cell) for own in used], columns=list(_MEASURES), dtype=float)
    frame = frame.fillna({"full_discharges": 0}).astype({"full_discharges": int, "cycle": "Int64"})
    frame.insert(0, "id", study.info.ids)
    frame.insert(0, "cell", study.info.cells)
    frame.attrs["notes"] = []
    if study.grading and any(len(own) < len(every) for own, every in zip(used, study.discharges, strict=True)):
        words = study.grading.words(cell.capacity_ah)
        frame.attrs["notes"].append(f"Only the discharges at {words} were used. The session has others.")
    return frame


def _health(discharges: Sequence[Discharge], cell: Cell) -> dict[str, float | None]:
    if not discharges:
        return {}
    first, last = discharges[0], discharges[-1]
    cycles = [each.total_ah / first.ah for each in discharges]
    percent = [100 * each.ah / cell.capacity_ah for each in discharges]
    return {
        "full_discharges": len(discharges),
        "capacity_ah": last.ah,
        "soh_percent": percent[-1],
        "retained_percent": 100 * last.ah / first.ah,
        "points_per_100_cycles": 100 * np.polyfit(cycles, percent, 1)[0] if len(cycles) >= LEAST_FOR_A_TREND else None,
        "cycle": last.cycle,
        "current_a": last.conditions.current_a,
        "temperature_c": last.conditions.temperature_c,
        "capacity_25c_ah": capacity_at_25c(last.ah, last.conditions, cell),
    }
