"""Scores the methods against a reference, and a device's own gauge against one of them."""

import re
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from cellcycler.analysis.inputs import Definition, Source, cell_for, records_of, setting
from cellcycler.analysis.state_of_charge.estimating import PERCENT, Model, estimate_soc
from cellcycler.session.blocks import Array
from cellcycler.session.reader import Session, open_session
from cellcycler.soc.estimators import LIVE_METHODS, METHODS
from cellcycler.soc.fitting.ends import track
from cellcycler.soc.fitting.fit import check_voltage
from cellcycler.soc.fitting.placing import full_discharges, locate, place, resized
from cellcycler.soc.record import Record
from cellcycler.spec import quantities as q
from cellcycler.spec.cell import Cell
from cellcycler.spec.errors import InputError, Where, quoted

if TYPE_CHECKING:
    from pandas import DataFrame

BANDS = {"rmse_below_20": (-np.inf, 20), "rmse_20_to_80": (20, 80), "rmse_above_80": (80, np.inf)}
WARNING_POINTS, CRITICAL_POINTS = 5.0, 10.0
FALSE_LOW = (20.0, 35.0)
"""Critical too: the device shows under the first while the cell holds over the second."""
DEVICE_PERCENT = (-50, 150)
"""A gauge that drifts may pass either end."""


def compare_soc(
    session: Source,
    cell: Definition = None,
    *,
    initial: str | float | None = None,
    bias: str | float = 0.0,
    reference_start: str | float | None = None,
    model: Model = None,
) -> "DataFrame":
    """Each method's error in points, against the session's own amp-hour count over the cell's capacity.

    The methods get `initial` and `bias`; the reference gets neither. It is pinned where the cell is seen full or empty,
    unless `reference_start` says where it starts. `learned` is scored if there is a `model`.
    """
    import pandas as pd

    opened = open_session(session)
    definition, records = cell_for(opened, cell), records_of(opened)
    start = None if reference_start is None else setting("--reference-start", reference_start, "%", PERCENT)
    for record in records:
        check_voltage(record.voltage_v, definition, record.name)
    socs = [_reference(record, definition, start, in_a_string=len(records) > 1) for record in records]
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


def check_device_soc(
    session: Source,
    log: str | Path,
    cell: Definition = None,
    method: str = "hybrid",
    *,
    initial: str | float | None = None,
    bias: str | float = 0.0,
    model: Model = None,
    only: int | str | None = None,
) -> "DataFrame":
    """A device's own log beside our estimate: `time_s`, `device_percent`, `soc_percent`, `error` and `level`.

    `level` is ok, warning or critical. A string's state of charge is its lowest cell's, unless `only` names a cell.
    Rows from outside the session's time are left out, and counted in `attrs["rows_outside"]`.
    """
    import pandas as pd

    opened = open_session(session)
    column = None if only is None else opened.column_of(only)
    time_s, device = _read_device_log(Path(log), opened)
    frame, count = estimate_soc(opened, cell, method, initial=initial, bias=bias, model=model), len(opened.info.cells)
    our_s, socs = frame["time_s"].to_numpy()[::count], frame["soc_percent"].to_numpy().reshape(-1, count)
    inside = (time_s >= our_s[0]) & (time_s <= our_s[-1])
    if not inside.any():
        spans = f"its times run from {time_s.min():g} to {time_s.max():g} s, and the session's to {our_s[-1]:g} s"
        raise InputError(f"{spans}. Count its time from the start of the session.", Where(str(log)))
    time_s, device = time_s[inside], device[inside]
    ours = np.interp(time_s, our_s, socs.min(axis=1) if column is None else socs[:, column])
    size = np.abs(device - ours)
    critical = (size >= CRITICAL_POINTS) | ((device < FALSE_LOW[0]) & (ours > FALSE_LOW[1]))
    level = np.select([critical, size >= WARNING_POINTS], ["critical", "warning"], "ok")
    found = pd.DataFrame(
        {"time_s": time_s, "device_percent": device, "soc_percent": ours, "error": device - ours, "level": level}
    )
    found.attrs.update(rows_outside=int((~inside).sum()), notes=frame.attrs["notes"])
    return found


def _reference(record: Record, cell: Cell, start: float | None, *, in_a_string: bool) -> Array:
    if in_a_string and full_discharges(record, cell):  # one definition cannot give each cell's capacity
        cell = resized(cell, place([record], cell).cell.capacity_ah)
    return locate(record, cell) if start is None else track(cell, record, {}, start)


def _rms(error: Array) -> float:
    return float(np.sqrt(np.mean(error**2))) if error.size else np.nan


def _read_device_log(path: Path, session: Session) -> tuple[Array, Array]:
    from cellcycler.formats.importing import read_table

    table = read_table(path)
    words = {str(name): re.findall(r"[a-z]+|%", str(name).lower()) for name in table}
    socs = [
        name
        for name, its in words.items()
        if ("soc" in its or its[:3] == ["state", "of", "charge"]) and not {"version", "algorithm", "bound"} & set(its)
    ]
    times = [name for name, its in words.items() if {"time", "timestamp", "datetime", "seconds"} & set(its)]
    if len(socs) != 1 or not times:
        cause = f"it needs a column of time and exactly one of state of charge, but has {quoted(', '.join(words))}"
        raise InputError(f"{cause}. Name them time_s and soc_percent.", Where(str(path)))
    table = table.dropna(subset=[times[0], socs[0]])
    if table.empty:
        raise InputError("no row has both a time and a state of charge. Check the columns.", Where(str(path)))
    percent = _numbers(table, socs[0], path, *DEVICE_PERCENT)
    if percent.max() <= 1 and not {"%", "percent", "pct"} & set(words[socs[0]]):
        if "fraction" not in words[socs[0]]:
            cause = f"{quoted(socs[0])} never passes 1, so it may be a fraction or a percentage"
            raise InputError(f"{cause}. Name it soc_fraction or soc_percent.", Where(str(path)))
        percent = percent * 100
    return _times_s(table, times[0], words[times[0]], path, session), percent


def _times_s(table: "DataFrame", name: str, words: list[str], path: Path, session: Session) -> Array:
    """Seconds into the session, from elapsed time, Unix time or ISO 8601 dates."""
    import pandas as pd

    if isinstance(table[name].iloc[0], str):
        dates = pd.to_datetime(table[name].astype(str), format="ISO8601", utc=True, errors="coerce")
        if dates.isna().any():
            line = int(table.index[dates.isna()][0])
            remedy = "Write seconds, or a date such as 2027-01-04T08:00:00Z."
            raise InputError(f"{quoted(table[name][line])} is not a time. {remedy}", Where(str(path), line))
        time_s = np.asarray((dates - pd.Timestamp(0, tz="UTC")).dt.total_seconds(), dtype=float)
    else:
        unit = next((float(q.TIME.scales[word]) for word in words if word in q.TIME.scales), 1.0)
        time_s = _numbers(table, name, path, -1e15, 1e15) * unit
    if time_s.min() < 1e9:
        return time_s
    first = next(session.blocks(until=1))
    if np.isnan(first.unix_s[0]):
        raise InputError("it has dates, but the session has none. Give it seconds from the start.", Where(str(path)))
    return np.asarray(time_s - first.unix_s[0] + first.time_s[0])


def _numbers(table: "DataFrame", name: str, path: Path, low: float, high: float) -> Array:
    import pandas as pd

    texts = table[name].astype(str).str.rstrip("% ").str.replace(",", ".")
    values = np.asarray(pd.to_numeric(texts, errors="coerce"), dtype=float)
    if (bad := ~((values >= low) & (values <= high))).any():
        line, wanted = int(table.index[bad][0]), "a number" if high > 1e9 else f"a number from {low:g} to {high:g}"
        raise InputError(
            f"{quoted(name)} is {quoted(table[name][line])}, but must be {wanted}. Mend it.", Where(str(path), line)
        )
    return values
