"""A chart as plain data, which static/charts.js draws."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from cellcycler.session.format import Info
from cellcycler.session.summary import serial_numbers
from cellcycler.wording import one_line

Values = ArrayLike | Sequence[float | str | None]
Series = dict[str, Any]
Shape = Literal["line", "points", "dots", "removals", "limits", "others", "knee", "bar", "failed bar"]


@dataclass
class Chart:
    title: str
    x_label: str
    y_label: str
    views: dict[str, list[Series]]
    """With several, the reader chooses one, and the last is shown first."""
    note: str = ""
    wide: bool = False
    x_kind: Literal["number", "count", "name", "log"] = "number"
    min_y_span: float = 0.0
    """Keeps noise from filling the height of a flat chart."""
    levels: list[tuple[float, str]] = field(default_factory=list)
    gaps: list[tuple[float, float]] = field(default_factory=list)
    y_is_log: bool = False
    names_view: bool = False
    """Whether the views are different measures, so that one drawn alone must say which it is."""
    names_cells: bool = False
    """Whether its legend lists the cells, where nothing else on the page does."""

    @property
    def shown(self) -> list[Series]:
        return next(reversed(self.views.values()), [])

    @property
    def shown_y_label(self) -> str:
        if not (self.names_view and self.views):
            return self.y_label
        return self.y_label.replace(",", f" {next(reversed(self.views)).lower()},", 1)

    @property
    def is_empty(self) -> bool:
        return not any(y is not None for view in self.views.values() for item in view for y in item["y"])

    def plain(self) -> dict[str, Any]:
        return vars(self) | {"views": list(self.views.values())}


def series(
    pick: int | None, name: str, x: Values, y: Values, shape: Shape = "line", *, digits: int = 5, **more: object
) -> Series:
    """`pick` is the cell's place, which sets its colour and pattern. Without one the series belongs to every cell.

    `more` may hold a `legend`, `dashed`, a `text` for each point, and a `shade` from 0 to 1 in place of the colour.
    """
    return {"pick": pick, "name": name, "shape": shape, "x": _compact(x, 7), "y": _compact(y, digits), **more}


def cell_names(info: Info) -> list[str]:
    return [
        f"Cell {cell}" if serial is None else f"Cell {cell} ({one_line(serial, 40)})"
        for cell, serial in zip(info.cells, serial_numbers(info), strict=True)
    ]


def session_names(paths: Sequence[Path]) -> list[str]:
    names = [path.stem for path in paths]
    return names if len(set(names)) == len(names) else [f"{number}: {name}" for number, name in enumerate(names, 1)]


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
    if largest < 0.1:  # small values may span decades
        return [
            float(f"{value:.{digits}g}") if is_known else None for value, is_known in zip(array, known, strict=True)
        ]
    decimals = digits - 1 - int(np.floor(np.log10(largest)))
    return list(np.where(known, array.round(decimals), np.array(None)).tolist())
