"""A chart as plain data, which static/charts.js draws."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from cellcycler.session.format import Info
from cellcycler.session.summary import serial_numbers
from cellcycler.wording import one_line

Values = NDArray[Any] | Sequence[float | str | None]
Series = dict[str, Any]
Shape = Literal["line", "points", "dots", "removals", "limits", "bar", "failed bar"]


@dataclass
class Chart:
    title: str
    x_label: str
    y_label: str
    views: dict[str, list[Series]]
    """With several, the reader chooses one, and the last is shown first."""
    note: str = ""
    wide: bool = False
    x_kind: Literal["number", "count", "name"] = "number"
    min_y_span: float = 0.0
    """Keeps noise from filling the height of a flat chart."""
    levels: list[tuple[float, str]] = field(default_factory=list)
    gaps: list[tuple[float, float]] = field(default_factory=list)

    @property
    def is_empty(self) -> bool:
        return not any(y is not None for view in self.views.values() for item in view for y in item["y"])

    def plain(self) -> dict[str, Any]:
        return vars(self) | {"views": list(self.views.values())}


def series(pick: int | None, name: str, x: Values, y: Values, shape: Shape = "line", **more: object) -> Series:
    """`pick` is the cell's place, which sets its colour and pattern. Without one the series belongs to every cell."""
    return {"pick": pick, "name": name, "shape": shape, "x": _compact(x, 7), "y": _compact(y, 5), **more}


def cell_names(info: Info) -> list[str]:
    return [
        f"Cell {cell}" if serial is None else f"Cell {cell} ({one_line(serial, 40)})"
        for cell, serial in zip(info.cells, serial_numbers(info), strict=True)
    ]


def time_axis(duration_s: float) -> tuple[str, float]:
    """The axis' label, and the seconds in its unit."""
    for unit, unit_s, from_s in (("days", 86_400.0, 5 * 86_400), ("h", 3600.0, 7200), ("min", 60.0, 120)):
        if duration_s >= from_s:
            return f"Time, {unit}", unit_s
    return "Time, s", 1.0


def _compact(values: Values, digits: int) -> list[Any]:
    """Short JSON: this many digits of the largest value, and null for what was not measured."""
    array = np.asarray(values)
    if array.dtype.kind == "U":
        return list(array.tolist())
    array = array.astype(float)
    known = np.isfinite(array)
    largest = np.abs(array[known]).max(initial=0.0)
    decimals = digits - 1 - int(np.floor(np.log10(largest))) if largest > 1e-12 else 0
    return list(np.where(known, array.round(decimals), np.array(None)).tolist())
