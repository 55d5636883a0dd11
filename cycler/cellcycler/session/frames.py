"""A session's tables as pandas frames."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from cellcycler.engine.events import Event
from cellcycler.session.blocks import Block
from cellcycler.session.format import Info
from cellcycler.session.summary import CYCLE_KEYS, REMOVAL_KEYS, removal_row

_OF_SCAN = ("scan", "time_s", "unix_s", "cycle", "step")
_OF_CELL = ("voltage_v", "current_a", "temperature_c", "soc", "in_string")
_COUNTS = ("charge_ah", "discharge_ah", "charge_wh", "discharge_wh")
SCAN_KEYS = (*_OF_SCAN, "cell", *_OF_CELL, *_COUNTS, "gap")


def scan_frames(info: Info, blocks: Iterable[Block], column: int | None = None) -> Iterator[pd.DataFrame]:
    """A frame per block, for all cells or the one in this column. Counts run from the start of the test."""
    chosen = slice(None) if column is None else slice(column, column + 1)
    cells = np.array(info.cells)[chosen]
    totals = dict.fromkeys(_COUNTS, np.zeros(len(cells)))
    for block in blocks:
        columns = {name: np.repeat(getattr(block, name), len(cells)) for name in (*_OF_SCAN, "gap")}
        columns["cell"] = np.tile(cells, len(block))
        columns |= {name: getattr(block, name)[:, chosen].ravel() for name in _OF_CELL}
        for name in _COUNTS:
            running = totals[name] + getattr(block, name)[:, chosen].cumsum(axis=0)
            columns[name], totals[name] = running.ravel(), running[-1]
        yield pd.DataFrame({name: columns[name] for name in SCAN_KEYS})


def scan_frame(info: Info, blocks: Iterable[Block], column: int | None) -> pd.DataFrame:
    frames = list(scan_frames(info, blocks, column))
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=list(SCAN_KEYS))


def removal_frame(events: Sequence[Event]) -> pd.DataFrame:
    frame = pd.DataFrame([removal_row(event) for event in events], columns=list(REMOVAL_KEYS))
    frame["flags"] = [" ".join(flags) for flags in frame["flags"]]
    return frame.sort_values("time_s", kind="stable", ignore_index=True)


def cycle_frame(rows: Sequence[dict[str, Any]]) -> pd.DataFrame:
    optional = ("peak_voltage_v", "resistance_ohm", "max_temperature_c", "efficiency", "string_peak_v")
    return pd.DataFrame(rows, columns=list(CYCLE_KEYS)).astype(dict.fromkeys(optional, float))


def event_frame(events: Sequence[Event]) -> pd.DataFrame:
    rows = [(event.time_s, event.kind, event.cell, event.message) for event in events]
    return pd.DataFrame(rows, columns=["time_s", "kind", "cell", "message"]).astype({"cell": "Int64"})


def pulse_frame(info: Info, events: Sequence[Event]) -> pd.DataFrame:
    rows = [
        (event.time_s, cell, event.data["current_a"], soc, resistance_ohm)
        for event in events
        for cell, soc, resistance_ohm in zip(info.cells, event.data["soc"], event.data["resistance_ohm"], strict=True)
        if resistance_ohm is not None
    ]
    return pd.DataFrame(rows, columns=["time_s", "cell", "current_a", "soc", "resistance_ohm"])
