"""How a cell behaves. The simulator, the estimators and the planner all read this one description."""

from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field, ValidationInfo, field_validator, model_validator

from cellcycler.spec import quantities as q
from cellcycler.spec.base import Celsius, KeyProblem, Measured, Ohms, Seconds, Share, SignedVolts, Spec, Volts

Floats = NDArray[np.float64]

ROOM_C = 25.0
MONTH_S = 30 * 86400.0
SELF_DISCHARGE_DOUBLING_C = 10.0
MAX_ROWS = 1001
MAX_PAIRS = 4

SmallShare = Annotated[float, Measured(q.SHARE, low=0, high=0.2)]
Span = Annotated[float, Measured(q.SHARE, low=0.002, high=1)]
CRate = Annotated[float, Measured(q.C_RATE)]
Factor = Annotated[float, Field(gt=0, le=10)]


class ResistanceRow(Spec):
    """The series resistance, and that of each RC pair, at one state of charge."""

    soc: Share
    series_ohm: Ohms = Field(alias="series")
    pairs_ohm: tuple[Ohms, ...] = Field(alias="pairs", min_length=1, max_length=MAX_PAIRS)


class ResistanceTable(Spec):
    """Resistances at one cell temperature."""

    temperature_c: Celsius = Field(alias="temperature")
    rows: tuple[ResistanceRow, ...] = Field(min_length=1, max_length=MAX_ROWS)

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        _must_rise("rows", "state of charge", [row.soc for row in self.rows])
        return self

    def at(self, soc: ArrayLike) -> Floats:
        known = [row.soc for row in self.rows]
        columns = np.array([(row.series_ohm, *row.pairs_ohm) for row in self.rows]).T
        return np.array([np.interp(np.asarray(soc, dtype=float), known, column) for column in columns])


class Overcharge(Spec):
    """A nickel cell near full turns charge into oxygen and heat."""

    span: Annotated[float, Measured(q.SHARE, low=0.005, high=0.2)]
    """The share of the current that makes oxygen is `exp((soc - 1) / span)`."""
    voltage_rise_v: Annotated[float, Measured(q.VOLTAGE, low=0)] = Field(alias="voltage_rise")
    voltage_per_degree_v: SignedVolts = Field(alias="voltage_per_degree")
    electrode_signal_v: Annotated[float, Measured(q.VOLTAGE, low=0)] = Field(0.0, alias="electrode_signal")
    electrode_lag_s: Seconds = Field(600.0, alias="electrode_lag")


class CellModel(Spec):
    """An equivalent circuit: open-circuit voltage with hysteresis, a series resistance and RC pairs."""

    ocv: tuple[tuple[Share, Volts, Volts], ...] = Field(min_length=2, max_length=MAX_ROWS)
    """Rows of state of charge, rested voltage after discharge, and rested voltage after charge."""
    hysteresis_span: Span = 0.03
    time_constants_s: tuple[Seconds, ...] = Field(alias="time_constants", min_length=1, max_length=MAX_PAIRS)
    last_pair_knee: CRate | None = None
    """Above this rate the last pair's voltage grows only with the logarithm of its current."""
    resistance: tuple[ResistanceTable, ...] = Field(min_length=1, max_length=20)
    resistance_doubling_c: Annotated[float, Measured(q.TEMPERATURE_STEP, low=5)] = Field(
        30.0, alias="resistance_doubling"
    )
    resistance_halving_c: Annotated[float, Measured(q.TEMPERATURE_STEP, low=5)] | None = Field(
        None, alias="resistance_halving"
    )
    """Above the warmest table, where it differs from `resistance_doubling`."""
    voltage_error_v: Volts = Field(0.02, alias="voltage_error")
    tested_range: tuple[Share, Share] = (0.0, 1.0)
    """The states of charge over which `voltage_error` is known to hold."""
    resistance_error: Share = 0.4
    """How far the slow pairs' resistances may be out. The quick ones are trusted twice as well."""
    charge_efficiency: Annotated[float, Measured(q.SHARE, low=0.3, high=1)] = 1.0
    self_discharge_per_month: Annotated[float, Measured(q.SHARE, low=0, high=0.99)] = 0.0
    capacity_per_degree: Annotated[float, Measured(q.SHARE, low=0, high=0.02)] = 0.006
    rate_factors: tuple[tuple[CRate, Factor], ...] = Field(((1.0, 1.0),), min_length=1, max_length=MAX_ROWS)
    gauge_recharge: Annotated[float, Measured(q.SHARE, low=1, high=2)] = 1.25
    warming_per_watt_c: Annotated[float, Measured(q.TEMPERATURE_STEP, low=0)] = Field(10.0, alias="warming_per_watt")
    thermal_time_constant_s: Seconds = Field(600.0, alias="thermal_time_constant")
    fade_per_cycle: SmallShare = 0.0
    capacity_spread: SmallShare = 0.03
    resistance_spread: SmallShare = 0.08
    overcharge: Overcharge | None = None

    @field_validator("ocv", "rate_factors", mode="before")
    @classmethod
    def _rows_are_whole(cls, rows: object, info: ValidationInfo) -> object:
        width, example = (
            (3, "three values: [50 %, 3.68 V, 3.7 V]") if info.field_name == "ocv" else (2, "two: [2C, 1.1]")
        )
        if isinstance(rows, list) and any(not isinstance(row, list | tuple) or len(row) != width for row in rows):
            raise ValueError(f"has a row of the wrong length. Give each row {example}.")
        return rows

    @model_validator(mode="after")
    def _tables_agree(self) -> Self:
        soc, discharged_v, charged_v = zip(*self.ocv, strict=True)
        _must_rise("ocv", "state of charge", list(soc))
        if soc[0] != 0 or soc[-1] != 1:
            raise KeyProblem("ocv", "ocv must run from 0 % to 100 %. Add the missing row.")
        _must_rise("ocv", "voltage after discharge", list(discharged_v))
        _must_rise("ocv", "voltage after charge", list(charged_v))
        if any(low > high for _, low, high in self.ocv):
            raise KeyProblem("ocv", "ocv has a voltage after discharge above the one after charge. Swap the columns.")
        _must_rise("resistance", "temperature", [table.temperature_c for table in self.resistance])
        _must_rise("rate_factors", "C-rate", [rate for rate, _ in self.rate_factors])
        pairs = len(self.time_constants_s)
        if any(len(row.pairs_ohm) != pairs for table in self.resistance for row in table.rows):
            raise KeyProblem("time_constants", f"time_constants has {pairs}. In pairs, give one resistance for each.")
        return self

    def scaled(self, capacity_ratio: float) -> Self:
        """The model of a cell this many times as large, as if that many stood in parallel."""

        def shrunk(row: ResistanceRow) -> ResistanceRow:
            pairs_ohm = tuple(ohm / capacity_ratio for ohm in row.pairs_ohm)
            return row.model_copy(update={"series_ohm": row.series_ohm / capacity_ratio, "pairs_ohm": pairs_ohm})

        tables = tuple(table.model_copy(update={"rows": tuple(map(shrunk, table.rows))}) for table in self.resistance)
        warming_c = self.warming_per_watt_c / capacity_ratio
        return self.model_copy(update={"resistance": tables, "warming_per_watt_c": warming_c})

    @property
    def self_discharge_per_s(self) -> float:
        """The share of its charge that the cell loses each second at 25 °C."""
        return float(-np.log1p(-self.self_discharge_per_month) / MONTH_S)

    def last_pair_share(self, rate: ArrayLike) -> Floats:
        """The share of its resistance that the last pair shows at this C-rate."""
        knees = np.maximum(np.abs(rate) / (self.last_pair_knee or np.inf), 1e-12)
        return np.asarray(np.arcsinh(knees) / knees)

    def branches_v(self, soc: ArrayLike) -> tuple[Floats, Floats]:
        """The rested voltages after discharge and after charge."""
        known, discharged_v, charged_v = np.array(self.ocv).T
        return smooth_curve(soc, known, discharged_v), smooth_curve(soc, known, charged_v)

    def doublings(self, beyond_c: Floats) -> Floats:
        """How often resistance doubles, this far above the warmest table or, if negative, below the coldest."""
        halving_c = self.resistance_halving_c or self.resistance_doubling_c
        return -beyond_c / np.where(beyond_c > 0, halving_c, self.resistance_doubling_c)

    def resistances_ohm(self, soc: ArrayLike, temperature_c: ArrayLike = ROOM_C) -> Floats:
        """The series resistance, then each pair's. Between tables, resistance changes by a constant ratio a degree."""
        known_c, at_c = [table.temperature_c for table in self.resistance], np.asarray(temperature_c, dtype=float)
        log_ohm = np.log(2) * self.doublings(at_c - at_c.clip(known_c[0], known_c[-1]))
        for table, only_this in zip(self.resistance, np.eye(len(known_c)), strict=True):
            log_ohm = log_ohm + np.interp(at_c, known_c, only_this) * np.log(table.at(soc))
        return np.asarray(np.exp(log_ohm))


def smooth_curve(at: ArrayLike, x: Floats, y: Floats) -> Floats:
    """A cubic through rising points that never overshoots them. scipy has one, but is too slow to load for each run."""
    widths = np.diff(x)
    chords = np.diff(y) / widths
    before, after = 2 * widths[1:] + widths[:-1], widths[1:] + 2 * widths[:-1]
    slopes = np.concatenate([chords[:1], (before + after) / (before / chords[:-1] + after / chords[1:]), chords[-1:]])
    inside = np.clip(np.asarray(at, dtype=float), x[0], x[-1])
    left = np.clip(np.searchsorted(x, inside) - 1, 0, len(widths) - 1)
    t = (inside - x[left]) / widths[left]
    bend = (1 - t) * (slopes[left] - chords[left]) - t * (slopes[left + 1] - chords[left])
    return np.asarray(y[left] + widths[left] * t * (chords[left] + (1 - t) * bend))


def _must_rise(key: str, name: str, values: list[float]) -> None:
    for number, (before, after) in enumerate(pairwise(values), start=2):
        if after <= before:
            raise KeyProblem(key, f"in {key}, the {name} of entry {number} is not above the one before. Make it rise.")
