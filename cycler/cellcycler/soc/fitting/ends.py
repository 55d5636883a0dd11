"""Finds where in a record the cell was full or empty."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from cellcycler.soc.curves import Curves
from cellcycler.soc.fitting.response import Rows, counted_soc
from cellcycler.soc.record import Record
from cellcycler.spec.cell import Cell
from cellcycler.spec.cell_model import Floats

FULL_FROM, EMPTY_TO = 0.97, 0.025
ABOVE_THE_PLATEAU_V = 0.05
CHARGER_TOLERANCE_V = 0.01
SLOW_RATE = 0.22
LEAST_SWING = 0.1
"""A turn of the charge count smaller than this share of capacity ends no charge or discharge."""
STEADY = 0.05
ALIKE_C = 3.0


@dataclass(frozen=True)
class SteadyDischarge:
    """A discharge from full to the cutoff at one current."""

    current_a: float
    ah: float


def track(cell: Cell, record: Record, marks: dict[int, float], start: float) -> Floats:
    """The count, bent to pass through every mark. What it misses is spread over the charge moved between marks."""
    shares = record.step_ah / cell.capacity_ah
    soc = counted_soc(cell.model, start, shares, record.dt_s)
    if marks:
        rows, moved = list(marks), np.cumsum(np.abs(shares))
        soc += np.interp(moved, moved[rows], np.array(list(marks.values())) - soc[rows])
    return soc


def first_soc(record: Record, curves: Curves) -> tuple[float, float]:
    """The state of charge by the first voltage, and its bound."""
    row = np.flatnonzero(np.isfinite(record.voltage_v))[:1]
    soc, bound = curves.start(None, record.current_a[row], record.voltage_v[row], record.temperature_c[row])
    return float(soc[0]), float(bound[0])


def find_turns(record: Record, cell: Cell) -> Rows:
    """The rows at which a charge or a discharge ends, and the record's first."""
    from scipy.signal import find_peaks

    turns = [0]
    for sign in (1, -1):
        count = sign * record.counter_ah
        beyond = count.min() - cell.capacity_ah
        _, peaks = find_peaks(np.r_[beyond, count, beyond], prominence=LEAST_SWING * cell.capacity_ah, plateau_size=1)
        turns += list(peaks["left_edges"] - 1)
    return np.unique(turns)


def _loaded_end(record: Record, row: int) -> tuple[int, float]:
    """The last reading under the load that ended at this row, and that load's peak over its last minutes."""
    first = min(int(record.time_s.searchsorted(record.time_s[row] - 600)), max(row - 3, 0))
    near = np.arange(first, row + 1)
    near = near[np.isfinite(record.voltage_v[near])]
    if not len(near):
        return row, np.nan
    size_a = np.abs(record.current_a[near])
    loaded = near[size_a >= 0.1 * size_a.max()]
    return int(loaded[-1]), float(size_a.max())


def _rested_v(record: Record, row: int, curves: Curves) -> float:
    """The voltage with the drop of a steady load taken out."""
    if np.isnan(record.voltage_v[row]):
        return np.nan
    voltage_v, current_a = record.voltage_v[[row]], record.current_a[[row]]
    ohm = np.add(*curves.series_and_pairs_ohm(curves.soc_at(voltage_v), current_a, record.temperature_c[[row]]))
    return float((voltage_v - current_a * ohm)[0])


def find_marks(record: Record, turns: Rows, cell: Cell, curves: Curves) -> dict[int, float]:
    marks: dict[int, float] = {}
    if cell.is_nickel:
        return marks
    full_v = max(cell.ocv_v(FULL_FROM), cell.ocv_v(0.9) + ABOVE_THE_PLATEAU_V)
    charged_to_v, empty_v = cell.ocv_v(0.995) - CHARGER_TOLERANCE_V, cell.ocv_v(EMPTY_TO)
    for before, turn in pairwise([0, *turns.tolist()]):
        moved = (record.counter_ah[turn] - record.counter_ah[before]) / cell.capacity_ah
        at_start = np.ptp(record.counter_ah[: turn + 1]) < 0.01 * cell.capacity_ah
        row, load_a = _loaded_end(record, 0 if at_start else turn)
        rested_v = _rested_v(record, row, curves)
        if rested_v >= full_v and (at_start or (moved > 0 and record.voltage_v[row] >= charged_to_v)):
            marks[turn] = 1.0
        elif rested_v <= empty_v and load_a <= SLOW_RATE * cell.capacity_ah and (at_start or moved < 0):
            marks[turn] = 0.0
    # Of neighbouring marks at one end, only the farthest is that end.
    for one, other in pairwise(list(marks)):
        apart_ah = np.ptp(record.counter_ah[one : other + 1])
        if one in marks and marks[one] == marks[other] and apart_ah < LEAST_SWING * cell.capacity_ah:
            del marks[one if (record.counter_ah[other] > record.counter_ah[one]) == bool(marks[one]) else other]
    return marks


def find_cutoffs(record: Record, turns: Rows, cell: Cell) -> list[tuple[int, int]]:
    """Neighbouring discharges that end at one low voltage, current and temperature, and so at one state of charge."""
    ends = [
        _loaded_end(record, turn)[0]
        for before, turn in pairwise(turns.tolist())
        if record.counter_ah[turn] < record.counter_ah[before]
    ]
    voltage_v, current_a, low_v = record.voltage_v, record.current_a, cell.ocv_v(0.05)
    return [
        (one, other)
        for one, other in pairwise(ends)
        if voltage_v[one] <= low_v
        and abs(voltage_v[one] - voltage_v[other]) <= 2 * CHARGER_TOLERANCE_V
        and abs(current_a[one] - current_a[other]) <= STEADY * abs(current_a[one])
        and not abs(record.temperature_c[one] - record.temperature_c[other]) > ALIKE_C
    ]
