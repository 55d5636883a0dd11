"""Each cell's voltage against amp-hours, over one charge or discharge."""

from dataclasses import dataclass

import numpy as np

from cellcycler.analysis.segments import Segment
from cellcycler.session.blocks import Array
from cellcycler.session.reader import Session

WORKING_POINTS = 4000


@dataclass
class Curve:
    """One cell's readings under current. All are unsigned."""

    ah: Array
    voltage_v: Array
    current_a: Array


def read_curves(session: Session, sweep: Segment) -> list[Curve]:
    sign = 1 if sweep.kind == "charge" else -1
    stride = max(1, (sweep.last_scan - sweep.first_scan) // WORKING_POINTS)
    total_ah = np.zeros(len(session.info.cells))
    parts: list[list[Array]] = [[np.empty((0, 3))] for _ in session.info.cells]
    for block in session.blocks(sweep.first_scan, sweep.last_scan):
        ah = total_ah + (block.charge_ah if sign > 0 else block.discharge_ah).cumsum(axis=0)
        total_ah, current_a = ah[-1], sign * block.current_a
        for column, found in enumerate(parts):
            rows = np.flatnonzero((current_a[:, column] > 0) & np.isfinite(block.voltage_v[:, column]))
            rows = np.union1d(rows[::stride], rows[-1:])
            found.append(np.column_stack([values[rows, column] for values in (ah, block.voltage_v, current_a)]))
    return [Curve(*np.vstack(found).T) for found in parts]
