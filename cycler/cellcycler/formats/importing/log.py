"""A log's readings in seconds, amperes, volts and amp-hours, whatever its maker."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cellcycler.formats.importing.headers import Role
from cellcycler.formats.importing.makers import Maker
from cellcycler.session.blocks import Array
from cellcycler.spec.errors import Where

Mask = NDArray[np.bool_]
Indices = NDArray[np.int64]

LINES_PER_PART = 10**9
"""In a test that was joined from several files, each file's lines are numbered this far after the last one's."""


@dataclass
class Log:
    """Every array has one entry per row. Voltage and temperature have a column per cell; `clock` is Unix time."""

    where: Where
    maker: Maker
    data: dict[Role, Array]
    lines: Array
    after_header: Mask
    """The first row under a repeated header."""
    restarts: Mask
    """The rows at which the log's clock started again."""
    names: dict[Role, list[str]]
    """The columns that were used, as written."""
    unitless: set[Role] = field(default_factory=set)
    """Counters whose unit the current has yet to prove."""
    warnings: list[tuple[int | None, str]] = field(default_factory=list)
    """Each with the line that it is about, if any."""
    left_out: list[str] = field(default_factory=list)
    """The columns of temperature that were not used."""
    beginnings: dict[str, float] = field(default_factory=dict)
    """The first row's date and time, in seconds since 1970, for each order of day, month and year that is possible."""
    first_time_s: float = 0.0
    """What the file gave as the time of the first row."""
    may_be_time_of_day: bool = False
    parts: list[str] = field(default_factory=list)
    """The files that it was joined from, if several."""

    def keep(self, rows: NDArray[Any]) -> None:
        self.data = {role: column[rows] for role, column in self.data.items()}
        self.lines, self.after_header, self.restarts = self.lines[rows], self.after_header[rows], self.restarts[rows]

    def place(self, line: float) -> str:
        """Such as `12`, or `12 of part2.csv`."""
        part, number = divmod(int(line), LINES_PER_PART)
        return f"{number} of {self.parts[part]}" if self.parts else str(number)

    def warn(self, message: str, line: float | None = None) -> None:
        self.warnings.append((None if line is None else int(line), message))

    def whole_voltage(self) -> Array:
        """Of all the cells together, with none missing."""
        first, *others = (held(column) for column in self.data["voltage"].T)
        return sum(others, first)

    def step_starts(self) -> Mask:
        """The rows at which the file itself says that a step begins."""
        starts = np.zeros(len(self.lines), dtype=bool)
        for role in ("step", "cycle", "state"):
            if role in self.data and (role != "state" or "step" not in self.data):
                starts |= change(held(self.data[role])) != 0
        if "step_time" in self.data:
            starts |= change(self.data["step_time"]) < 0
        return starts


def flowing(current_a: Array) -> Mask:
    """The rows whose current is clearly more than an offset."""
    size_a = np.abs(current_a)
    return np.asarray(size_a > 0.02 * size_a.max())


def change(column: Array) -> Array:
    """Each row less the one before; 0 for the first."""
    changes = np.zeros_like(column)
    np.subtract(column[1:], column[:-1], out=changes[1:])
    return changes


def first_rows(is_new: Mask) -> Indices:
    """Where each run of rows begins, given the rows that differ from the one before."""
    return np.concatenate([[0], np.flatnonzero(is_new[1:]) + 1])


def before(column: Array) -> Array:
    """The row before each; the first stands in for its own."""
    return np.concatenate([column[:1], column[:-1]])


def held(column: Array) -> Array:
    """With the last known value standing in for each NaN, and the first known for those before it."""
    known = ~np.isnan(column)
    if known.all():
        return column
    if not known.any():
        return np.zeros(len(column))
    return column[np.maximum.accumulate(np.where(known, np.arange(len(column)), known.argmax()))]


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
