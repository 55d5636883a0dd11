"""Finds a cell's capacity, and its state of charge at every reading of every record.

A lithium cell is full where a charge ends at the top of its curve, and empty where a slow discharge ends at the
bottom. What those marks leave open is found by sliding and stretching the record along a known cell's curve.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from cellcycler.soc.curves import Curves
from cellcycler.soc.fitting.response import Rows, chosen_rows, counted_soc, drive
from cellcycler.soc.record import Record
from cellcycler.spec.cell import Cell
from cellcycler.spec.cell_model import Floats

FULL_FROM, EMPTY_TO = 0.97, 0.025
ABOVE_THE_PLATEAU_V = 0.05
CHARGER_TOLERANCE_V = 0.01
NICKEL_FULL_FROM = 0.9
SLOW_RATE = 0.22
LEAST_SWING = 0.1
"""A turn of the charge count smaller than this share of capacity ends no charge or discharge."""
STEADY = 0.05
SLIDING_ROWS = 600
SLIDING_STEPS = 3000
PLAUSIBLE_EFFICIENCY = (0.9, 1.005)


@dataclass(frozen=True)
class Sweep:
    """A steady discharge from full to the cutoff."""

    current_a: float
    ah: float
    end_row: int


@dataclass
class Placing:
    cell: Cell
    """With the capacity and charge efficiency found."""
    socs: list[Floats]
    marked: list[bool]
    """Which records were seen full or empty."""
    sweeps: list[Sweep]
    notes: list[str] = field(default_factory=list)


def place(records: Sequence[Record], like: Cell) -> Placing:
    cell = resized(like, _rough_capacity_ah(records, like))
    curves = Curves(cell)
    turns = [_turns(record, cell) for record in records]
    marks = [_marks(record, rows, cell, curves) for record, rows in zip(records, turns, strict=True)]
    sweeps = [
        sweep for record, rows in zip(records, turns, strict=True) for sweep in _sweeps(record, rows, cell, curves)
    ]
    slow_ah = _slow_capacity_ah(records, marks)
    notes = []
    if slow_ah:
        cell = resized(cell, slow_ah)
    if efficiency := _efficiency(records, marks):
        cell = with_model(cell, charge_efficiency=efficiency)
    starts = [_start(record, cell, curves) for record in records]
    if not (slow_ah and all(marks)):
        if cell.is_nickel and sweeps:
            cell = resized(cell, float(np.median([sweep.ah for sweep in sweeps])) * 1.01)
        cell, starts = slide(records, marks, cell, starts, stretch=not slow_ah)
    if not slow_ah and not cell.is_nickel:
        notes.append(
            "No slow discharge from full to empty was found, so the capacity is judged from the curve's shape."
        )
    socs = [track(cell, *each) for each in zip(records, marks, starts, strict=True)]
    return Placing(cell, socs, [bool(each) for each in marks], sweeps, notes)


def locate(record: Record, cell: Cell) -> Floats:
    """A record's state of charge by its counter, on a cell that is already known."""
    curves = Curves(cell)
    marks, starts = _marks(record, _turns(record, cell), cell, curves), [_start(record, cell, curves)]
    if not marks:
        starts = slide([record], [marks], cell, starts, stretch=False)[1]
    return track(cell, record, marks, starts[0])


def full_discharges(record: Record, like: Cell) -> list[Sweep]:
    cell = resized(like, _rough_capacity_ah([record], like))
    return _sweeps(record, _turns(record, cell), cell, Curves(cell))


def resized(cell: Cell, capacity_ah: float) -> Cell:
    model = cell.model.scaled(capacity_ah / cell.capacity_ah)
    return cell.model_copy(update={"capacity_ah": float(capacity_ah), "model": model})


def with_model(cell: Cell, **changes: object) -> Cell:
    return cell.model_copy(update={"model": cell.model.model_copy(update=changes)})


def track(cell: Cell, record: Record, marks: dict[int, float], start: float) -> Floats:
    """The count, bent to pass through every mark. What it misses is spread over the charge moved between marks."""
    shares = record.step_ah / cell.capacity_ah
    soc = counted_soc(cell.model, start, shares, record.dt_s)
    if marks:
        rows, moved = list(marks), np.cumsum(np.abs(shares))
        soc += np.interp(moved, moved[rows], np.array(list(marks.values())) - soc[rows])
    return soc


def slide(
    records: Sequence[Record], marks: Sequence[dict[int, float]], cell: Cell, starts: Sequence[float], *, stretch: bool
) -> tuple[Cell, list[float]]:
    """The starts, and with `stretch` the capacity, at which the records lie best on this cell's curve."""
    from scipy.optimize import least_squares

    thinned = [_thinned(record, each) for record, each in zip(records, marks, strict=True)]
    free = [index for index, each in enumerate(marks) if not each]
    rows = [chosen_rows(record, SLIDING_ROWS) for record, _ in thinned]

    def unpack(values: Floats) -> tuple[Cell, list[float]]:
        tried = cell.model_copy(update={"capacity_ah": cell.capacity_ah * float(np.exp(values[0] * stretch))})
        if cell.is_nickel and stretch:
            tried = with_model(
                tried, charge_efficiency=float(np.clip(cell.model.charge_efficiency + values[1], 0.4, 1))
            )
        found = dict(zip(free, values[2:].tolist(), strict=True))
        return tried, [found.get(index, start) for index, start in enumerate(starts)]

    def errors(values: Floats) -> Floats:
        tried, tried_starts = unpack(values)
        parts = [values[:2] * 3, values[2:] - first[2:]]
        for (record, its_marks), start, its_rows in zip(thinned, tried_starts, rows, strict=True):
            seen = drive(tried, record, track(tried, record, its_marks, start), its_rows)
            beyond = seen.soc - seen.soc.clip(0, 1)
            error_v = seen.voltage_v - seen.predicted_v(tried.model)
            # This cell's resistances are not known yet, so whatever follows the current is no evidence.
            others = np.vstack([seen.drops_v(tried.model), seen.branch * 0.01, seen.gassing * [[0.03], [0.001]]])
            ridge = 1e-5 * len(error_v) * np.eye(len(others))
            error_v -= np.linalg.solve(others @ others.T + ridge, others @ error_v) @ others
            parts += [error_v / 0.02, beyond / 0.002]
        return np.concatenate(parts)

    first = np.array([0.0, 0.0, *(starts[index] for index in free)])
    bounds = ([-3, -0.6, *[0] * len(free)], [3, 0.6, *[1] * len(free)])
    best = least_squares(errors, first, bounds=bounds, loss="soft_l1", x_scale=0.05, ftol=1e-4, xtol=1e-5, max_nfev=25)
    found, found_starts = unpack(best.x)
    return with_model(resized(cell, found.capacity_ah), charge_efficiency=found.model.charge_efficiency), found_starts


def _thinned(record: Record, marks: dict[int, float]) -> tuple[Record, dict[int, float]]:
    rows = np.union1d(chosen_rows(record, SLIDING_STEPS), [0, *marks])
    columns = (
        record.time_s,
        record.current_a,
        record.voltage_v,
        record.temperature_c,
        record.measured_ah,
        record.counter_ah,
    )
    return Record(record.name, *(column[rows] for column in columns)), {
        int(rows.searchsorted(row)): soc for row, soc in marks.items()
    }


def _rough_capacity_ah(records: Sequence[Record], like: Cell) -> float:
    """The rating of `like`, unless the records plainly show a much larger or smaller cell."""
    deepest_ah, spanning = 0.0, False
    for record in records:
        fall_ah = np.maximum.accumulate(record.counter_ah) - record.counter_ah
        deepest_ah = max(deepest_ah, float(fall_ah.max() if like.is_nickel else np.ptp(record.counter_ah)))
        gentle_v = record.voltage_v[np.abs(record.current_a) <= 1.5 * np.ptp(record.counter_ah)]
        spanning |= bool((gentle_v < like.ocv_v(0.03)).any() and (gentle_v > like.ocv_v(0.85)).any())
    unlike = deepest_ah > 1.3 * like.capacity_ah or (spanning and 0 < deepest_ah < 0.6 * like.capacity_ah)
    return deepest_ah if unlike else like.capacity_ah


def _start(record: Record, cell: Cell, curves: Curves) -> float:
    row = np.flatnonzero(np.isfinite(record.voltage_v))[:1]
    return float(curves.start(None, record.current_a[row], record.voltage_v[row], record.temperature_c[row])[0][0])


def _turns(record: Record, cell: Cell) -> Rows:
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


def _marks(record: Record, turns: Rows, cell: Cell, curves: Curves) -> dict[int, float]:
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


def _slow_capacity_ah(records: Sequence[Record], marks: Sequence[dict[int, float]]) -> float | None:
    """By the slowest discharges from full to empty, or else by the slowest such charges."""
    for direction in (-1, 1):
        found = [
            (ah / max(record.time_s[last] - record.time_s[first], 1), ah)
            for record, each in zip(records, marks, strict=True)
            for first, last in pairwise(each)
            if each[last] - each[first] == direction
            and (ah := direction * (record.counter_ah[last] - record.counter_ah[first])) > 0
        ]
        if found:
            return float(np.median([ah for speed, ah in found if speed <= 1.5 * min(found)[0]]))
    return None


def _efficiency(records: Sequence[Record], marks: Sequence[dict[int, float]]) -> float | None:
    """Amp-hours out over amp-hours in, from one full charge to the next."""
    ratios = []
    for record, each in zip(records, marks, strict=True):
        for first, last in pairwise(row for row, soc in each.items() if soc == 1 and row > 0):
            steps_ah = record.step_ah[first + 1 : last + 1]
            ratios.append(-steps_ah[steps_ah < 0].sum() / max(steps_ah[steps_ah > 0].sum(), 1e-12))
    low, high = PLAUSIBLE_EFFICIENCY
    plausible = [ratio for ratio in ratios if low <= ratio <= high]
    return min(float(np.median(plausible)), 1.0) if plausible else None


def _sweeps(record: Record, turns: Rows, cell: Cell, curves: Curves) -> list[Sweep]:
    sweeps = []
    counted = track(cell, record, {}, _start(record, cell, curves))
    for first, last in pairwise(turns.tolist()):
        ah = float(record.counter_ah[first] - record.counter_ah[last])
        currents_a = -record.current_a[first : last + 1]
        loaded = np.flatnonzero(currents_a > 0.1 * currents_a.max())
        if ah <= 0 or len(loaded) < 10:
            continue
        low_a, current_a, high_a = np.percentile(currents_a[loaded], [10, 50, 90])
        from_full = _rested_v(record, first + int(loaded[0]), curves) >= cell.ocv_v(0.9)
        if cell.is_nickel:  # its voltage is high after any charge, so the count must agree
            from_full = counted[first] >= NICKEL_FULL_FROM
        to_empty = record.voltage_v[first + loaded[-1]] <= cell.ocv_v(0.02)
        if from_full and to_empty and high_a - low_a <= STEADY * current_a:
            sweeps.append(Sweep(float(current_a), ah, last))
    return sweeps
