"""A session's readings as the estimators and the fit take them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cellcycler.analysis.inputs import require_scans
from cellcycler.session.blocks import Array, Block
from cellcycler.session.reader import Session
from cellcycler.soc.record import Record

MAX_READINGS = 1_500_000
"""A longer session is thinned to about this many cell readings. Its counts stay exact."""


@dataclass(frozen=True)
class Measurements:
    """A block of scans, with what the current sensor alone says of the charge since the scan before."""

    block: Block
    dt_s: Array
    current_a: Array
    measured_ah: Array
    carried: NDArray[np.bool_]
    """Which cells were in the string since the scan before."""


def measurements(session: Session) -> Iterator[Measurements]:
    """An import stores the file's own counter, so its current is integrated afresh. A run stores what it measured."""
    last: tuple[Array, Array, NDArray[np.bool_]] | None = None
    for block in session.blocks():
        current_a = np.nan_to_num(block.current_a)
        time_s, before_a, in_string = last or (block.time_s[:1], current_a[:1], block.in_string[:1])
        dt_s = np.diff(block.time_s, prepend=time_s)
        if session.info.origin == "import":
            measured_ah = (np.vstack([before_a, current_a[:-1]]) + current_a) * (dt_s * ~block.gap / 7200)[:, None]
        else:
            measured_ah = block.charge_ah - block.discharge_ah
        yield Measurements(block, dt_s, current_a, measured_ah, np.vstack([in_string, block.in_string[:-1]]))
        last = block.time_s[-1:], current_a[-1:], block.in_string[-1:]


def records_of(session: Session) -> list[Record]:
    """One record for each cell."""
    cells = session.info.cells
    stride = -(-require_scans(session) * len(cells) // MAX_READINGS)
    parts, totals_ah = [], np.zeros((2, 1, len(cells)))
    for each in measurements(session):
        block = each.block
        counts_ah = totals_ah + np.cumsum([each.measured_ah, block.charge_ah - block.discharge_ah], axis=1)
        totals_ah = counts_ah[:, -1:]
        edges = (np.diff(block.step) != 0) | (block.in_string[1:] != block.in_string[:-1]).any(axis=1)
        kept = (block.scan % stride == 0) | np.r_[True, edges] | np.r_[edges, True]
        columns = (block.time_s, each.current_a, block.voltage_v, block.temperature_c, *counts_ah)
        parts.append([column[kept] for column in columns])
    time_s, *per_cell = (np.concatenate(column) for column in zip(*parts, strict=True))
    names = [str(session.path)] if len(cells) == 1 else [f"{session.path}, cell {cell}" for cell in cells]
    return [Record(name, time_s, *(column[:, at].copy() for column in per_cell)) for at, name in enumerate(names)]
