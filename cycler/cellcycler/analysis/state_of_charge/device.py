"""Checks a device's own gauge against one of our methods."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from cellcycler.analysis.inputs import Definition, Source
from cellcycler.analysis.state_of_charge.estimating import Model, estimate_soc
from cellcycler.formats.importing import read_table
from cellcycler.session.blocks import Array
from cellcycler.session.reader import Session, open_session
from cellcycler.spec import quantities as q
from cellcycler.spec.errors import InputError, Where, quoted

WARNING_POINTS, CRITICAL_POINTS = 5.0, 10.0
FALSE_LOW = (20.0, 35.0)
"""Critical too: the device shows under the first while the cell holds over the second."""
DEVICE_PERCENT = (-50, 150)
"""A gauge that drifts may pass either end."""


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
) -> pd.DataFrame:
    """A device's own log beside our estimate: `time_s`, `device_percent`, `soc_percent`, `error` and `level`.

    `level` is ok, warning or critical. A string's state of charge is its lowest cell's, unless `only` names a cell.
    Rows from outside the session's time are left out, and counted in `attrs["rows_outside"]`.
    """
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


def _read_device_log(path: Path, session: Session) -> tuple[Array, Array]:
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


def _times_s(table: pd.DataFrame, name: str, words: list[str], path: Path, session: Session) -> Array:
    """Seconds into the session, from elapsed time, Unix time or ISO 8601 dates."""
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


def _numbers(table: pd.DataFrame, name: str, path: Path, low: float, high: float) -> Array:
    texts = table[name].astype(str).str.rstrip("% ").str.replace(",", ".")
    values = np.asarray(pd.to_numeric(texts, errors="coerce"), dtype=float)
    if (bad := ~((values >= low) & (values <= high))).any():
        line, wanted = int(table.index[bad][0]), "a number" if high > 1e9 else f"a number from {low:g} to {high:g}"
        raise InputError(
            f"{quoted(name)} is {quoted(table[name][line])}, but must be {wanted}. Mend it.", Where(str(path), line)
        )
    return values
