"""Scores the methods against a reference."""

import numpy as np
import pandas as pd

from cellcycler.analysis.fitting import steady_discharges
from cellcycler.analysis.inputs import Definition, Source, cell_for, setting
from cellcycler.analysis.records import records_of
from cellcycler.analysis.state_of_charge.estimating import PERCENT, Model, estimate_soc
from cellcycler.analysis.study import Given, Study
from cellcycler.session.blocks import Array
from cellcycler.session.reader import open_session
from cellcycler.soc.estimators import LIVE_METHODS, METHODS
from cellcycler.soc.fitting.ends import SteadyDischarge, track
from cellcycler.soc.fitting.fit import check_voltage
from cellcycler.soc.fitting.placing import locate, place, resized
from cellcycler.soc.record import Record
from cellcycler.spec.cell import Cell

BANDS = {"rmse_below_20": (-np.inf, 20), "rmse_20_to_80": (20, 80), "rmse_above_80": (80, np.inf)}


def compare_soc(
    session: Source,
    cell: Definition = None,
    *,
    initial: str | float | None = None,
    bias: str | float = 0.0,
    reference_start: str | float | None = None,
    model: Model = None,
) -> pd.DataFrame:
    """Each method's error in points, against the session's own amp-hour count over the cell's capacity.

    The methods get `initial` and `bias`; the reference gets neither. It is pinned where the cell is seen full or empty,
    unless `reference_start` says where it starts. `learned` is scored if there is a `model`.
    """
    opened = open_session(session)
    definition, records = cell_for(opened, cell), records_of(opened)
    start = None if reference_start is None else setting("--reference-start", reference_start, "%", PERCENT)
    for record in records:
        check_voltage(record.voltage_v, definition, record.name)
    study, socs = Study(opened, Given(definition)), []
    for column, record in enumerate(records):
        socs.append(_reference(record, definition, start, steady_discharges(study, column) if len(records) > 1 else []))
    rows = []
    for method in LIVE_METHODS if model is None else METHODS:
        frame = estimate_soc(opened, definition, method, initial=initial, bias=bias, model=model)
        time_s = frame["time_s"].to_numpy()[:: len(records)]
        reference = 100 * np.array([np.interp(time_s, records[0].time_s, soc.clip(0, 1)) for soc in socs]).T.ravel()
        error, bound = frame["soc_percent"].to_numpy() - reference, frame["bound_percent"].to_numpy()
        row = {"method": method, "rmse": _rms(error), "mean_error": error.mean(), "max_error": np.abs(error).max()}
        row |= {name: _rms(error[(reference >= low) & (reference < high)]) for name, (low, high) in BANDS.items()}
        within = np.nan if np.isnan(bound).all() else 100 * np.mean(np.abs(error) <= bound)
        rows.append(row | {"mean_bound": bound.mean(), "within_bound_percent": within})
    table = pd.DataFrame(rows)
    table.attrs["notes"] = frame.attrs["notes"]
    return table


def _reference(record: Record, cell: Cell, start: float | None, steady: list[SteadyDischarge]) -> Array:
    if steady:  # in a string, one definition cannot give each cell's capacity
        cell = resized(cell, place([record], cell, steady).cell.capacity_ah)
    return locate(record, cell) if start is None else track(cell, record, {}, start)


def _rms(error: Array) -> float:
    return float(np.sqrt(np.mean(error**2))) if error.size else np.nan
