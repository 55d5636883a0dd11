"""Puts a table together."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

_WHOLE = ("cell", "cycle", "step", "discharges")


def from_rows(rows: Sequence[Mapping[str, Any]], columns: Sequence[str], notes: Iterable[str] = ()) -> pd.DataFrame:
    return _finished(pd.DataFrame(rows, columns=list(columns)), notes)


def from_parts(parts: Sequence[Mapping[str, Any]], columns: Sequence[str], notes: Iterable[str] = ()) -> pd.DataFrame:
    """Each part has an array, or one value for all its rows, in each column."""
    frames = [frame for part in parts if len(frame := pd.DataFrame(part, columns=list(columns)))]
    return _finished(pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=list(columns)), notes)


def by_time(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.sort_values(["time_s", "cell"], kind="stable", ignore_index=True)


def _finished(frame: pd.DataFrame, notes: Iterable[str]) -> pd.DataFrame:
    """A column that holds nothing is still one of numbers."""
    blank = [name for name in frame if frame[name].dtype == object and frame[name].isna().all()]
    frame = frame.astype({name: int if name in _WHOLE and frame.empty else float for name in blank})
    frame.attrs["notes"] = list(dict.fromkeys(notes))
    return frame
