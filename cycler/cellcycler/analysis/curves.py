"""Each cell's voltage against amp-hours, over one charge or discharge."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from cellcycler.analysis.segments import Segment, find_sweeps
from cellcycler.analysis.study import Study
from cellcycler.session.blocks import COUNTING_COLUMNS, Array
from cellcycler.session.reader import Session

WORKING_POINTS = 4000
SWEEPS_PER_CYCLE = 4


@dataclass
class Curve:
    """One cell's readings under current. All are unsigned."""

    ah: Array
    voltage_v: Array
    current_a: Array
    time_s: Array


def read_curves(session: Session, sweep: Segment) -> list[Curve]:
    sign = 1 if sweep.kind == "charge" else -1
    stride = max(1, (sweep.last_scan - sweep.first_scan) // WORKING_POINTS)
    total_ah = np.zeros(len(session.info.cells))
    parts: list[list[Array]] = [[np.empty((0, 4))] for _ in session.info.cells]
    for block in session.blocks(sweep.first_scan, sweep.last_scan, columns=COUNTING_COLUMNS):
        moved_ah = sign * (block.charge_ah - block.discharge_ah)
        if block.scan[0] == sweep.first_scan + 1:
            moved_ah[0] = moved_ah[0].clip(min=0)  # the end of the sweep before is not its own
        ah = total_ah + moved_ah.cumsum(axis=0)
        total_ah, current_a = ah[-1], sign * block.current_a
        for column, found in enumerate(parts):
            rows = np.flatnonzero((current_a[:, column] > 0) & np.isfinite(block.voltage_v[:, column]))
            rows = np.union1d(rows[::stride], rows[-1:])
            own = [values[rows, column] for values in (ah, block.voltage_v, current_a)]
            found.append(np.column_stack([*own, block.time_s[rows]]))
    return [Curve(*np.vstack(found).T) for found in parts]


def choose_sweeps(study: Study, most_cycles: int, always: Collection[int] = ()) -> tuple[list[Segment], int]:
    """Those of the chosen cycles, or else of cycles spread from the first to the last; and how many were left out."""
    by_cycle: dict[int, list[Segment]] = {}
    for sweep in find_sweeps(study.steps):
        by_cycle.setdefault(sweep.cycle, []).append(sweep)
    if study.chosen_cycles is not None:
        return [sweep for cycle, own in by_cycle.items() if cycle in study.chosen_cycles for sweep in own], 0
    places = {round(place) for place in np.linspace(0, len(by_cycle) - 1, most_cycles)}
    chosen = [cycle for place, cycle in enumerate(by_cycle) if place in places or cycle in always]
    sweeps = []
    for cycle in sorted(chosen):
        longest = sorted(by_cycle[cycle], key=lambda sweep: -sweep.duration_s)[:SWEEPS_PER_CYCLE]
        sweeps += sorted(longest, key=lambda sweep: sweep.start_s)
    return sweeps, len(by_cycle) - len(chosen)
