"""Finds a cell's capacity, and its state of charge at every reading of every record.

A lithium cell is full where a charge ends at the top of its curve, and empty where a slow discharge ends at the
bottom. What those marks leave open is found by sliding and stretching the record along a known cell's curve.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from cellcycler.soc.curves import Curves
from cellcycler.soc.fitting import ends
from cellcycler.soc.fitting.response import Rows, chosen_rows, drive
from cellcycler.soc.record import Record
from cellcycler.spec.cell import Cell
from cellcycler.spec.cell_model import Floats

RATING_STANDS = 0.2
SLIDING_ROWS = 600
START_WITNESSES = 60
"""The first voltage weighs as much as this many of those rows."""
SLIDING_STEPS = 3000
LEAST_EFFICIENCY = 0.5
PLAUSIBLE_EFFICIENCY = (0.9, 1.005)


@dataclass
class Placing:
    cell: Cell
    """With the capacity and charge efficiency found."""
    socs: list[Floats]
    marked: list[bool]
    """Which records were seen full or empty."""
    notes: list[str]


def place(
    records: Sequence[Record], like: Cell, steady: Sequence[ends.SteadyDischarge], *, only_pulsed: bool = False
) -> Placing:
    """With `only_pulsed`, the rating stands unless it is plainly wrong: a peak load meets the cutoff early."""
    cell = resized(like, _rough_capacity_ah(records, like))
    curves = Curves(cell)
    turns = [ends.find_turns(record, cell) for record in records]
    marks = [ends.find_marks(record, rows, cell, curves) for record, rows in zip(records, turns, strict=True)]
    notes = []
    if efficiency := _efficiency(records, marks):
        cell = with_model(cell, charge_efficiency=efficiency)
    elif not like.is_nickel and (efficiency := _efficiency_by_cutoffs(records, turns, cell)):
        cell = with_model(cell, charge_efficiency=efficiency)
        if efficiency < PLAUSIBLE_EFFICIENCY[0]:
            notes.append(
                f"Only {efficiency:.0%} of each charge comes back, far too little for a sound lithium cell. "
                "Check the cell for a leak, and the tester's current ranges."
            )
    starts = [ends.first_soc(record, curves)[0] for record in records]
    if not (capacity_ah := _slow_capacity_ah(records, marks)):
        low_ah, high_ah = _capacity_range_ah(records, steady, like)
        first = resized(cell, min(max(cell.capacity_ah, 1.01 * low_ah), 0.99 * high_ah))
        cell, starts = slide(records, marks, first, starts, (low_ah, high_ah))
        capacity_ah, source = cell.capacity_ah, "judged from the curve's shape"
        near_rating = low_ah <= like.capacity_ah and abs(like.capacity_ah / capacity_ah - 1) <= RATING_STANDS
        if only_pulsed and near_rating and not steady:
            capacity_ah, source = like.capacity_ah, f"that of {like.name}"
        if not (like.is_nickel and steady):
            notes.append(f"No slow discharge from full to empty was found, so the capacity is {source}.")
    if capacity_ah != cell.capacity_ah:
        cell = resized(cell, capacity_ah)
        starts = starts if all(marks) else slide(records, marks, cell, starts)[1]
    socs = [ends.track(cell, *each) for each in zip(records, marks, starts, strict=True)]
    return Placing(cell, socs, [bool(each) for each in marks], notes)


def locate(record: Record, cell: Cell) -> Floats:
    """A record's state of charge by its counter, on a cell that is already known."""
    curves = Curves(cell)
    marks = ends.find_marks(record, ends.find_turns(record, cell), cell, curves)
    starts = [ends.first_soc(record, curves)[0]]
    if not marks:
        starts = slide([record], [marks], cell, starts)[1]
    return ends.track(cell, record, marks, starts[0])


def resized(cell: Cell, capacity_ah: float) -> Cell:
    model = cell.model.scaled(capacity_ah / cell.capacity_ah)
    return cell.model_copy(update={"capacity_ah": float(capacity_ah), "model": model})


def with_model(cell: Cell, **changes: object) -> Cell:
    return cell.model_copy(update={"model": cell.model.model_copy(update=changes)})


def slide(
    records: Sequence[Record],
    marks: Sequence[dict[int, float]],
    cell: Cell,
    starts: Sequence[float],
    range_ah: tuple[float, float] | None = None,
) -> tuple[Cell, list[float]]:
    """The starts, and within `range_ah` the capacity, at which the records lie best on this cell's curve."""
    from scipy.optimize import least_squares

    thinned = [_thinned(record, each) for record, each in zip(records, marks, strict=True)]
    free = [index for index, each in enumerate(marks) if not each]
    rows = [chosen_rows(record, SLIDING_ROWS) for record, _ in thinned]

    curves = Curves(cell)
    start_doubts = [max(ends.first_soc(records[index], curves)[1], 0.02) for index in free]

    def unpack(values: Floats) -> tuple[Cell, list[float]]:
        tried = cell
        if range_ah:
            tried = cell.model_copy(update={"capacity_ah": cell.capacity_ah * float(np.exp(values[0]))})
        if range_ah and cell.is_nickel:
            efficiency = float(np.clip(cell.model.charge_efficiency + values[1], 0.4, 1))
            tried = with_model(tried, charge_efficiency=efficiency)
        found = dict(zip(free, values[2:].tolist(), strict=True))
        return tried, [found.get(index, start) for index, start in enumerate(starts)]

    def errors(values: Floats) -> Floats:
        tried, tried_starts = unpack(values)
        parts = [values[:2] * 3, np.repeat((values[2:] - first[2:]) / start_doubts, START_WITNESSES)]
        for (record, its_marks), start, its_rows in zip(thinned, tried_starts, rows, strict=True):
            seen = drive(tried, record, ends.track(tried, record, its_marks, start), its_rows)
            beyond = seen.soc - seen.soc.clip(0, 1)
            error_v = seen.voltage_v - seen.predicted_v(tried.model)
            # This cell's resistances are not known yet, so whatever follows the current is no evidence.
            others = np.vstack([seen.drops_v(tried.model), seen.branch * 0.01, seen.gassing * [[0.03], [0.001]]])
            ridge = 4e-5 * len(error_v)
            sizes = np.linalg.solve(others @ others.T + ridge * np.eye(len(others)), others @ error_v)
            parts += [(error_v - sizes @ others) / 0.02, sizes * np.sqrt(ridge) / 0.02, beyond / 0.002]
        return np.concatenate(parts)

    first = np.array([0.0, 0.0, *(starts[index] for index in free)])
    least, most = np.log(np.divide(range_ah, cell.capacity_ah)) if range_ah else (-1, 1)
    bounds = ([least, -0.15, *[0] * len(free)], [most, 0.15, *[1] * len(free)])
    best = least_squares(errors, first, bounds=bounds, loss="soft_l1", x_scale=0.05, ftol=1e-4, xtol=1e-5, max_nfev=25)
    found, found_starts = unpack(best.x)
    return with_model(resized(cell, found.capacity_ah), charge_efficiency=found.model.charge_efficiency), found_starts


def _thinned(record: Record, marks: dict[int, float]) -> tuple[Record, dict[int, float]]:
    rows = np.union1d(chosen_rows(record, SLIDING_STEPS), [0, *marks])
    return record.at(rows), {int(rows.searchsorted(row)): soc for row, soc in marks.items()}


def _extent(records: Sequence[Record], like: Cell) -> tuple[float, bool]:
    """The most charge that the cell is seen to hold, and whether that was most of the way from full to empty."""
    deepest_ah, spanning = 0.0, False
    for record in records:
        fall_ah = float((np.maximum.accumulate(record.counter_ah) - record.counter_ah).max())
        swing_ah = float(np.ptp(record.counter_ah))
        # Over many cycles, and in nickel cells, what is lost on charge adds to the swing.
        one_way = fall_ah < swing_ah / 4 and not like.is_nickel
        deepest_ah = max(deepest_ah, swing_ah if one_way else fall_ah)
        gentle_v = record.voltage_v[np.abs(record.current_a) <= 1.5 * swing_ah]
        spanning |= bool((gentle_v < like.ocv_v(0.03)).any() and (gentle_v > like.ocv_v(0.85)).any())
    return deepest_ah, spanning and deepest_ah > 0


def _rough_capacity_ah(records: Sequence[Record], like: Cell) -> float:
    """The rating of `like`, unless the records plainly show a much larger or smaller cell."""
    deepest_ah, spanning = _extent(records, like)
    unlike = deepest_ah > 1.3 * like.capacity_ah or (spanning and deepest_ah < 0.6 * like.capacity_ah)
    return deepest_ah if unlike else like.capacity_ah


def _capacity_range_ah(
    records: Sequence[Record], steady: Sequence[ends.SteadyDischarge], like: Cell
) -> tuple[float, float]:
    if steady:
        slowest_a = min(each.current_a for each in steady)
        steady_ah = float(np.median([each.ah for each in steady if each.current_a <= 1.5 * slowest_a]))
        return steady_ah, steady_ah * 1.15
    deepest_ah, spanning = _extent(records, like)
    if spanning and not like.is_nickel:
        return deepest_ah, 1.4 * deepest_ah
    return max(deepest_ah, like.capacity_ah / 10), 3 * max(deepest_ah, like.capacity_ah)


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


def _returned(record: Record, first: int, last: int) -> float:
    """Amp-hours out over amp-hours in, between these rows."""
    steps_ah = record.step_ah[first + 1 : last + 1]
    return float(-steps_ah[steps_ah < 0].sum() / max(steps_ah[steps_ah > 0].sum(), 1e-12))


def _efficiency(records: Sequence[Record], marks: Sequence[dict[int, float]]) -> float | None:
    """Amp-hours out over amp-hours in, from one full charge to the next."""
    ratios = []
    for record, each in zip(records, marks, strict=True):
        for first, last in pairwise(row for row, soc in each.items() if soc == 1 and row > 0):
            ratios.append(_returned(record, first, last))
    low, high = PLAUSIBLE_EFFICIENCY
    plausible = [ratio for ratio in ratios if low <= ratio <= high]
    return min(float(np.median(plausible)), 1.0) if plausible else None


def _efficiency_by_cutoffs(records: Sequence[Record], turns: Sequence[Rows], cell: Cell) -> float | None:
    """The same for cycles that stop short of full: from the end of one discharge to the next that ends alike."""
    ratios = []
    for record, rows in zip(records, turns, strict=True):
        for first, last in ends.find_cutoffs(record, rows, cell):
            ratios.append(_returned(record, first, last))
    if not ratios or np.subtract(*np.percentile(ratios, [75, 25])) > 0.03:
        return None
    ratio = float(np.median(ratios))
    if len(ratios) == 1 and ratio >= PLAUSIBLE_EFFICIENCY[0]:
        return None  # a cutoff is too rough a mark to show a small loss in one cycle
    return min(ratio, 1.0) if LEAST_EFFICIENCY <= ratio <= PLAUSIBLE_EFFICIENCY[1] else None
