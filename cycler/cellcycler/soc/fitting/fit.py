"""From records to a cell definition."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cellcycler.soc.fitting.circuit import RESISTANCE_SOCS, fit_circuit, resistance_table
from cellcycler.soc.fitting.ends import FULL_FROM, SteadyDischarge
from cellcycler.soc.fitting.placing import locate, place, with_model
from cellcycler.soc.fitting.response import chosen_rows, drive
from cellcycler.soc.record import Record
from cellcycler.spec.cell import Cell
from cellcycler.spec.cell_model import Floats
from cellcycler.spec.errors import InputError, Where

MAX_RECORDS = 200
FITTED_CAPACITY_SPREAD = 0.01
DEAD_BELOW = 0.7
LEAST_READINGS = 10
FITTED_ROWS = 40_000
ROWS_PER_RECORD = 5000
TIME_CONSTANTS_S = (2.0, 16.0, 125.0, 1000.0)
PAIR_SHARES = (0.25, 0.4, 0.6, 3.0)
LAST_PAIR_KNEE = 0.04
FAST_SAMPLING_S = 2.5
LEAST_CURRENT_STEPS = 20
STEADY, PULSED, DRIVEN = range(3)
OUTRANKED_WEIGHTS = (0.01, 0.2)
"""Of a steady and of a pulsed record, beside one of a later kind. Over a day-long test a tester's offset adds up to per
cents, and short pulses hardly stir the slow pairs."""
PULSES_RULE_BELOW = 0.2
DRIVEN_SHARE = 0.25
"""A record is driven if its varying load is on for this share of the time."""
RESISTANCE_ERRORS = {PULSED: 0.15, DRIVEN: 0.04}
FORMING = "The first charge in {} took more than the cell holds, as in formation, so its voltages were left out."
FORMATION_LOSS = 0.05
KNEE_SOC = 0.15
OUTWEIGHED = (
    "Where tests disagree, the fit follows drive cycles before pulses, and pulses before steady tests. "
    "The others then show more error."
)


@dataclass(frozen=True)
class RecordFit:
    """How one record lies on the fitted definition."""

    name: str
    start_soc: float
    rms_error_v: float
    max_error_v: float
    rms_above_knee_v: float
    """Leaving out the last 15 % of charge, where the voltage falls steeply and a circuit fits worst."""


@dataclass(frozen=True)
class Fit:
    cell: Cell
    records: list[RecordFit]
    notes: list[str]
    """What the records could not tell, and what to check."""

    @property
    def rms_error_v(self) -> float:
        """Each record counts alike."""
        return float(np.sqrt(np.mean([record.rms_error_v**2 for record in self.records])))


def fit_records(
    records: Sequence[Record],
    like: Cell,
    steady: Sequence[SteadyDischarge] = (),
    rows_per_record: int = ROWS_PER_RECORD,
) -> Fit:
    """A definition for the cell in these records. `like` gives the limits, and all that the records do not show."""
    check_records(records, like)
    records = [_without_dead_readings(record, like) for record in records]
    kinds = [_kind(record) for record in records]
    placing = place(records, like, steady, only_pulsed=STEADY not in kinds)
    guess = _with_four_pairs(placing.cell) if max(kinds) > STEADY else placing.cell
    count = min(rows_per_record, FITTED_ROWS // len(records))
    socs = list(placing.socs)
    formed = [_without_formation(record, soc, like) for record, soc in zip(records, socs, strict=True)]
    placing.notes += [FORMING.format(new.name) for old, new in zip(records, formed, strict=True) if new is not old]
    records = formed
    rows = [chosen_rows(_without_unknown_pasts(record, guess), count) for record in records]

    def fitted(indices: Sequence[int]) -> Cell:
        drives = [drive(guess, records[at], socs[at], rows[at]) for at in indices]
        weights = [_weights(each.soc, kinds[at], max(kinds)) for each, at in zip(drives, indices, strict=True)]
        return guess.model_copy(update={"model": fit_circuit(guess.model, drives, weights)})

    marked = [index for index, is_marked in enumerate(placing.marked) if is_marked]
    if 0 < len(marked) < len(records):
        # The records that were seen full or empty give a better curve to place the others on.
        cell = fitted(marked)
        for index in sorted(set(range(len(records))) - set(marked)):
            socs[index] = locate(records[index], cell)
    cell = fitted(range(len(records)))
    scores = [_score(cell, record, soc) for record, soc in zip(records, socs, strict=True)]
    notes = placing.notes + _cautions(cell, records, socs, scores)
    cell = with_model(
        cell,
        voltage_error_v=max(round(float(np.median([score.rms_error_v for score in scores])), 4), 1e-3),
        capacity_spread=FITTED_CAPACITY_SPREAD,
        tested_range=_range([soc for soc, kind in zip(socs, kinds, strict=True) if kind > STEADY] or socs),
        resistance_error=RESISTANCE_ERRORS.get(max(kinds), cell.model.resistance_error),
        charge_efficiency=round(cell.model.charge_efficiency, 5),
        warming_per_watt_c=float(f"{cell.model.warming_per_watt_c:.4g}"),
        rate_factors=_rate_factors(steady, cell.capacity_ah) or cell.model.rate_factors,
    ).model_copy(update={"capacity_ah": float(f"{cell.capacity_ah:.5g}")})
    if len(set(kinds)) > 1:
        notes.append(OUTWEIGHED)
    return Fit(Cell.model_validate(cell.written()), scores, notes)


def check_records(records: Sequence[Record], like: Cell) -> None:
    if not 0 < len(records) <= MAX_RECORDS:
        raise InputError(
            f"there are {len(records)} cell records, but a fit takes 1 to {MAX_RECORDS}. Choose among them."
        )
    for record in records:
        check_voltage(record.voltage_v, like, record.name)
    if max(np.ptp(record.counter_ah) for record in records) <= 0:
        raise InputError("no charge flows here, so there is nothing to fit. Add a discharge.", Where(records[0].name))


def check_voltage(voltage_v: Floats, cell: Cell, source: str, least: int = LEAST_READINGS) -> None:
    """Refuses readings that cannot be those of one such cell."""
    voltage_v = voltage_v[np.isfinite(voltage_v)]
    if len(voltage_v) < least:
        raise InputError(f"there are only {len(voltage_v)} voltage readings. Use a longer test.", Where(source))
    empty_v, full_v = cell.ocv_v(0), cell.ocv_v(1)
    if voltage_v.size and not DEAD_BELOW * empty_v <= (typical_v := np.median(voltage_v)) <= 1.25 * full_v:
        cause = (
            f"the voltage is mostly near {typical_v:.2f} V, but one {cell.name} gives {empty_v:.2f} to {full_v:.2f} V"
        )
        raise InputError(
            f"{cause}. Name a cell of this chemistry, and use one cell's log, not a pack's.", Where(source)
        )


def _without_dead_readings(record: Record, like: Cell) -> Record:
    """A cell that is not yet formed, or is driven into reverse, is off any curve of state of charge."""
    alive = record.voltage_v >= DEAD_BELOW * like.ocv_v(0)
    return replace(record, voltage_v=np.where(alive, record.voltage_v, np.nan))


def _without_formation(record: Record, soc: Floats, like: Cell) -> Record:
    """A new lithium cell's first charge also builds surface films, and follows a curve that it never takes again."""
    if like.is_nickel or soc[0] > -FORMATION_LOSS or soc.max() < FULL_FROM:
        return record
    first_full = int(np.argmax(soc >= FULL_FROM))
    voltage_v = np.where(np.arange(len(soc)) > first_full, record.voltage_v, np.nan)
    discharged = np.ptp(soc[first_full:]) > 0.5 and np.isfinite(voltage_v).sum() >= LEAST_READINGS
    return replace(record, voltage_v=voltage_v) if discharged else record


def _without_unknown_pasts(record: Record, cell: Cell) -> Record:
    """When charge flowed unlogged, nobody knows how lately. Until that has faded, readings would mislead the pairs."""
    slowest_s = max(cell.model.time_constants_s)
    holes = record.holes(cell.capacity_ah) & (record.dt_s > slowest_s)
    known = record.time_s - np.maximum.accumulate(np.where(holes, record.time_s, -np.inf)) > 2 * slowest_s
    voltage_v = np.where(known, record.voltage_v, np.nan)
    return replace(record, voltage_v=voltage_v) if np.isfinite(voltage_v).mean() > 0.5 else record


def _kind(record: Record) -> int:
    """It is steady unless it has many steps of current, sampled fast enough to follow them."""
    quick = record.dt_s[1:] <= FAST_SAMPLING_S
    steps = np.abs(np.diff(record.current_a)) > 0.05 * np.abs(record.current_a).max()
    if (steps & quick & np.roll(quick, -3)).sum() < LEAST_CURRENT_STEPS:
        return STEADY
    loaded = np.abs(record.current_a) > 0.01 * np.abs(record.current_a).max()
    return DRIVEN if np.average(loaded, weights=record.dt_s) >= DRIVEN_SHARE else PULSED


def _weights(soc: Floats, kind: int, ruling: int) -> Floats:
    """A drive cycle hardly reaches the knee, so there pulses keep their whole weight."""
    weight = OUTRANKED_WEIGHTS[kind] if kind < ruling else 1.0
    return np.where((kind == PULSED) & (soc < PULSES_RULE_BELOW), 1.0, weight)


def _with_four_pairs(cell: Cell) -> Cell:
    tables = []
    for table in cell.model.resistance:
        series_ohm, *pairs_ohm = table.at(RESISTANCE_SOCS)
        pairs_ohm[-1] *= cell.model.last_pair_share(0.5)
        shared_ohm = np.outer(PAIR_SHARES, np.sum(pairs_ohm, axis=0))
        tables.append(resistance_table(table.temperature_c, np.array([series_ohm, *shared_ohm])))
    return with_model(
        cell,
        time_constants_s=TIME_CONSTANTS_S,
        last_pair_knee=LAST_PAIR_KNEE,
        resistance=tuple(tables),
        # Only part of a real cell's resistance falls with warmth, so the fall flattens.
        resistance_halving_c=cell.model.resistance_halving_c or 2 * cell.model.resistance_doubling_c,
    )


def _score(cell: Cell, record: Record, soc: Floats) -> RecordFit:
    seen = drive(cell, record, soc, np.flatnonzero(np.isfinite(record.voltage_v)))
    error_v = np.abs(seen.voltage_v - seen.predicted_v(cell.model))
    above_v = error_v[seen.soc > KNEE_SOC] if seen.soc.max() > KNEE_SOC else error_v
    rms_v, rms_above_v = (float(np.sqrt(np.mean(each**2))) for each in (error_v, above_v))
    return RecordFit(record.name, float(soc[0].clip(0, 1)), rms_v, float(error_v.max()), rms_above_v)


def _rate_factors(steady: Sequence[SteadyDischarge], capacity_ah: float) -> tuple[tuple[float, float], ...]:
    """The capacity at 1C over the capacity at each rate, if there are discharges at two rates or more."""
    by_rate: dict[float, list[float]] = {}
    for each in sorted(steady, key=lambda each: each.current_a):
        rate = float(f"{each.current_a / capacity_ah:.3g}")
        by_rate.setdefault(next((known for known in by_rate if rate < 1.2 * known), rate), []).append(each.ah)
    if len(by_rate) < 2:
        return ()
    rates, ahs = list(by_rate), [float(np.median(each)) for each in by_rate.values()]
    one_hour_ah = float(np.interp(1.0, rates, ahs))
    factors = {rate: round(min(one_hour_ah / ah, 10), 4) for rate, ah in zip(rates, ahs, strict=True)}
    return tuple(sorted((factors | {1.0: 1.0}).items()))


def _range(socs: Sequence[Floats]) -> tuple[float, float]:
    lowest, highest = np.clip([min(soc.min() for soc in socs), max(soc.max() for soc in socs)], 0, 1).round(2).tolist()
    return lowest, highest


def _cautions(cell: Cell, records: Sequence[Record], socs: Sequence[Floats], scores: Sequence[RecordFit]) -> list[str]:
    notes = []
    lowest, highest = _range(socs)
    if highest - lowest < 0.8:
        notes.append(f"The records cover only {lowest:.0%} to {highest:.0%} of charge. The rest follows {cell.name}.")
    if np.sqrt(np.mean([each.rms_above_knee_v**2 for each in scores])) > 0.015 * cell.nominal_voltage_v:
        notes.append("The voltage error is large. Check that all records are of one cell, and of this chemistry.")
    if max(np.nanpercentile(record.voltage_v, 99) for record in records) > cell.limits.max_voltage_v:
        notes.append(f"The records pass the max_voltage of {cell.name}. Check the chemistry and the limits.")
    return notes
