"""State of charge by the amp-hour count alone, from where the cell was seen full or empty. No model comes into it."""

from typing import NamedTuple

import numpy as np

from cellcycler.analysis.levels import Rows
from cellcycler.analysis.study import Study
from cellcycler.session.blocks import Array

_COUNTED = "State of charge is counted from where the cell was full or empty, over {}."
UNKNOWN = "State of charge needs a full charge, and a full discharge or --rated. Use net_ah."


class Counted(NamedTuple):
    net_ah: Array
    soc: Array
    """0 to 1, or NaN throughout."""
    note: str


def counted_soc(study: Study, column: int, rows: Rows) -> Counted:
    net_ah = study.levels.net_ah(column)
    anchors: list[tuple[int, float]] = []  # the row and the state of charge
    spans_ah: list[tuple[int, float]] = []  # from full to empty, by the row at which each began
    for passage in study.passages[column]:
        first, last = max(passage.span.first_scan - 1, 0), max(passage.span.last_scan - 1, 0)
        if passage.starts_full or passage.ends_full:
            anchors.append((first if passage.starts_full else last, 1.0))
        if passage.to_empty:
            last = max(passage.to_empty.last.scan - 1, 0)
            anchors.append((last, 0.0))
            if passage.starts_full and net_ah[first] > net_ah[last]:
                spans_ah.append((first, net_ah[first] - net_ah[last]))
    if not anchors or not (spans_ah or study.rated_ah):
        return Counted(net_ah[rows], np.full(len(rows), np.nan), UNKNOWN)
    anchor_rows, anchor_socs = (_latest(anchors, rows, part) for part in (0, 1))
    capacity_ah = _latest(spans_ah, rows, 1) if spans_ah else study.rated_ah
    soc = anchor_socs + (net_ah[rows] - net_ah[anchor_rows.astype(int)]) / capacity_ah
    return Counted(net_ah[rows], soc.clip(0, 1), _COUNTED.format("its measured capacity" if spans_ah else "its rating"))


def _latest(marks: list[tuple[int, float]], rows: Rows, part: int) -> Array:
    """Of the last mark at or before each row; before the first, of the first."""
    table = np.array(marks, dtype=float)
    return np.asarray(table[(np.searchsorted(table[:, 0], rows, side="right") - 1).clip(min=0), part])
