"""A session's tables as pandas frames."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd

from cellcycler.engine.events import Event
from cellcycler.session.blocks import Block
from cellcycler.session.format import Info
from cellcycler.session.summary import REMOVAL_KEYS, removal_row

_OF_SCAN = ("scan", "time_s", "unix_s", "cycle", "step")
_OF_CELL = ("voltage_v", "current_a", "temperature_c", "soc", "in_string")
_COUNTS = ("charge_ah", "discharge_ah", "charge_wh", "discharge_wh")
_OF_BENCH = ("string_voltage_v", "electrode_v", "ambient_c")
SCAN_KEYS = (*_OF_SCAN, "cell", *_OF_CELL, *_COUNTS, "gap", "peak_voltage_v", *_OF_BENCH)


def scan_frames(info: Info, blocks: Iterable[Block], column: int | None = None) -> Iterator[pd.DataFrame]:
    """A frame per block, for all cells or the one in this column. Counts and peaks run from the start of the test."""
    chosen = slice(None) if column is None else slice(column, column + 1)
    cells = np.array(info.cells)[chosen]
    totals = dict.fromkeys(_COUNTS, np.zeros(len(cells)))
    peak_v = np.full(len(cells), np.nan)
    for block in blocks:
        columns = {name: np.repeat(getattr(block, name), len(cells)) for name in (*_OF_SCAN, "gap", *_OF_BENCH)}
        columns["cell"] = np.tile(cells, len(block))
        columns |= {name: getattr(block, name)[:, chosen].ravel() for name in _OF_CELL}
        for name in _COUNTS:
            running = totals[name] + getattr(block, name)[:, chosen].cumsum(axis=0)
            columns[name], totals[name] = running.ravel(), running[-1]
        charging_v = np.where(block.current_a > 0, block.voltage_v, np.nan)[:, chosen]
        peaks_v = np.fmax(peak_v, np.fmax.accumulate(charging_v))
        columns["peak_voltage_v"], peak_v = peaks_v.ravel(), peaks_v[-1]
        yield pd.DataFrame({name: columns[name] for name in SCAN_KEYS})


def scan_frame(info: Info, blocks: Iterable[Block], column: int | None) -> pd.DataFrame:
    frames = list(scan_frames(info, blocks, column))
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=list(SCAN_KEYS))


def removal_frame(events: Sequence[Event]) -> pd.DataFrame:
    frame = pd.DataFrame([removal_row(event) for event in events], columns=list(REMOVAL_KEYS))
    frame["flags"] = [" ".join(flags) for flags in frame["flags"]]
    return frame.sort_values("time_s", kind="stable", ignore_index=True)


def event_frame(events: Sequence[Event]) -> pd.DataFrame:
    rows = [(event.time_s, event.kind, event.cell, event.message) for event in events]
    return pd.DataFrame(rows, columns=["time_s", "kind", "cell", "message"]).astype({"cell": "Int64"})
