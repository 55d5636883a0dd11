"""Finds the zeros that a logger writes for readings that it missed."""

import numpy as np

from cellcycler.formats.importing.log import Log, Mask, counted
from cellcycler.session.blocks import Array

MAX_ROWS = 5
MIN_BESIDE_V = 0.5
"""A cell that is lower than this may truly touch zero."""


def mend_dropouts(log: Log) -> None:
    """A row whose current is zero too holds no reading at all. In any other only the voltage is missing."""
    voltage_v = log.data["voltage"]
    if voltage_v.all():
        return
    missed = np.column_stack([_dropouts(column) for column in voltage_v.T])
    is_empty = missed.all(axis=1) & (log.data["current"] == 0)
    if (~is_empty).sum() < 2:
        return
    if (is_partial := missed.any(axis=1) & ~is_empty).any():
        log.data["voltage"] = np.where(missed, np.nan, voltage_v)
        rows = counted(int(is_partial.sum()), "row")
        log.warn(f"A voltage drops to exactly zero in {rows}, and was taken as missing.", log.lines[is_partial][0])
    if is_empty.any():
        rows = counted(int(is_empty.sum()), "row")
        log.warn(f"Left out {rows} in which voltage and current both drop to exactly zero.", log.lines[is_empty][0])
        log.keep(~is_empty)


def _dropouts(voltage_v: Array) -> Mask:
    """A few zeros, after which the voltage goes on from about where it was."""
    known = np.flatnonzero((voltage_v != 0) & ~np.isnan(voltage_v))
    breaks = np.flatnonzero((np.diff(known) > 1) & (np.diff(known) <= MAX_ROWS + 1))
    first, last = known[breaks], known[breaks + 1]
    low_v, high_v = np.sort([voltage_v[first], voltage_v[last]], axis=0)
    goes_on = low_v > np.maximum(MIN_BESIDE_V, high_v / 2)
    edges = np.zeros(len(voltage_v), dtype=int)
    edges[first[goes_on] + 1], edges[last[goes_on]] = 1, -1
    return np.asarray((np.cumsum(edges) > 0) & (voltage_v == 0))
