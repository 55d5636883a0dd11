"""Each cell's capacity now, against its rating and its own first, and how fast that changes."""

import numpy as np
import pandas as pd

from cellcycler.analysis.inputs import Definition, Source, cell_for
from cellcycler.analysis.records import records_of
from cellcycler.session.reader import open_session
from cellcycler.soc.fitting.placing import steady_discharges
from cellcycler.soc.record import Record
from cellcycler.spec.cell import Cell

SAME_RATE = 1.1
LEAST_FOR_A_TREND = 3
_MEASURES = ("full_discharges", "capacity_ah", "soh_percent", "retained_percent", "points_per_100_cycles")


def state_of_health(session: Source, cell: Definition = None) -> pd.DataFrame:
    """One row per cell, from its steady discharges from full to the cutoff, at the rate that has the most of them.

    `capacity_ah` is the latest; `soh_percent` is that over the rating, and `retained_percent` over the cell's first.
    `points_per_100_cycles` is the slope of `soh_percent`, where a cycle is one first capacity's worth of discharge.
    What the session does not show is NaN.
    """
    opened = open_session(session)
    definition = cell_for(opened, cell)
    frame = pd.DataFrame([_health(record, definition) for record in records_of(opened)], columns=list(_MEASURES))
    frame.insert(0, "id", opened.info.ids)
    frame.insert(0, "cell", opened.info.cells)
    return frame


def _health(record: Record, cell: Cell) -> tuple[int, float, float, float, float]:
    steady = steady_discharges(record, cell) if np.isfinite(record.voltage_v).any() else []
    if not steady:
        return 0, np.nan, np.nan, np.nan, np.nan
    currents_a, capacities_ah, rows = np.array([(each.current_a, each.ah, each.end_row) for each in steady]).T
    at_each_rate = (np.abs(np.log(currents_a / current_a)) < np.log(SAME_RATE) for current_a in np.sort(currents_a))
    alike = max(at_each_rate, key=np.count_nonzero)
    capacities_ah = capacities_ah[alike]
    cycles = np.cumsum(np.maximum(-record.step_ah, 0))[rows[alike].astype(int)] / capacities_ah[0]
    percent = 100 * capacities_ah / cell.capacity_ah
    trend = 100 * np.polyfit(cycles, percent, 1)[0] if len(cycles) >= LEAST_FOR_A_TREND else np.nan
    return len(cycles), capacities_ah[-1], percent[-1], 100 * capacities_ah[-1] / capacities_ah[0], trend
