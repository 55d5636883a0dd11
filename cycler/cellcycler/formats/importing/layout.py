"""Finds a table in text: its delimiter, its header and where its rows begin."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from cellcycler.formats.importing.headers import heading
from cellcycler.formats.importing.times import is_duration, is_moment

MAX_PREAMBLE_LINES = 5000
MAX_COLUMNS = 2000
DELIMITERS = "\t;,| "

_NUMERIC = re.compile(r"[(−+-]?[.,]?\d([\d.,]|[ '’\u00a0\u202f](?=\d{3}))*([eE][+-]?\d+)?[)-]?")
_TOTAL = re.compile(r"((grand )?totals?|sum|summe|gesamt|average|mean|合计):?", re.IGNORECASE)
_UNIT = re.compile(
    r"[\[({<（【].{0,12}[\])}>）】]|[mµμuk]?(A|V|W|Ah|Wh|s|Ohm)|sec|min|h|[hm]+:[hms:.in]+|.?C|degC|K|%|-|",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Layout:
    delimiter: str
    names: list[str]
    """As written, with the unit from a row of units added."""
    header_line: int
    """0 if the table has no header."""
    first_line: int
    """The first that may hold a row."""


def split(line: str, delimiter: str, max_columns: int | None = MAX_COLUMNS) -> list[str]:
    if delimiter == " ":
        line = re.sub(r" (?=[(\[])", "", " ".join(line.split()))
    try:
        fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [field.strip() for field in fields[:max_columns]]


def is_value(field: str) -> bool:
    return _NUMERIC.fullmatch(field) is not None or is_duration(field) or is_moment(field)


def is_total(fields: Sequence[str]) -> bool:
    """Whether this is the row of sums that people put under a table."""
    return any(_TOTAL.fullmatch(field) for field in fields)


def find_named(lines: Sequence[str], is_header: Callable[[list[str]], bool]) -> Layout | None:
    """The table under the first line whose fields pass as a header."""
    for index, line in enumerate(lines[:MAX_PREAMBLE_LINES]):
        for delimiter in DELIMITERS:
            if delimiter in line and len(line) < 100_000 and is_header(header_fields(line, delimiter)):
                return _under(lines, index, delimiter)
    return None


def find_any(lines: Sequence[str]) -> Layout | None:
    """The table that most lines fit, whatever its columns are called."""
    lines = lines[:MAX_PREAMBLE_LINES]
    delimiter = max(DELIMITERS[:-1], key=lambda delimiter: _fit(lines[:300], delimiter))
    if not _fit(lines[:300], delimiter)[0]:
        spaced = [fields for line in lines[:300] if len(fields := split(line, " ")) > 1 and is_value(fields[-1])]
        delimiter = " " if len(spaced) > len(lines[:300]) / 2 else "\t"
    rows = [split(line, delimiter) for line in lines]
    filled = [sum(map(bool, row)) if row and not row[0].startswith("sep=") else 0 for row in rows]
    with_values = [index for index, row in enumerate(rows) if any(map(is_value, row))]
    if not with_values:
        return None
    usual = Counter(filled[index] for index in reversed(with_values)).most_common(1)[0][0]
    full = [index for index in with_values if filled[index] >= usual]
    first = full[1] if len(full) > 1 and _looks_named(rows, full[0]) else full[0]
    words = [index for index in range(first) if filled[index] and (index not in with_values or filled[index] >= usual)]
    words = [index for index in words if filled[index] >= min(2, usual)]
    words = [index for index in words if not _is_units(rows[index])] or words
    if not words:
        return _numbered(delimiter, len(rows[first]), first + 1)
    return _under(lines, max(words, key=lambda index: (min(filled[index], usual), index)), delimiter)


def without_title(layout: Layout, lines: Sequence[str]) -> Layout:
    """The table as one without a header, if what was taken for its header is too short to be one."""
    rows = (split(line, layout.delimiter) for line in lines[layout.first_line - 1 : layout.first_line + 20])
    width = min((filled_width(row) for row in rows if any(map(is_value, row))), default=0)
    if filled_width(layout.names) >= width:
        return layout
    return _numbered(layout.delimiter, width, layout.first_line)


def filled_width(fields: Sequence[str]) -> int:
    return max((place + 1 for place, text in enumerate(fields) if text), default=0)


def _numbered(delimiter: str, width: int, first_line: int) -> Layout:
    return Layout(delimiter, [str(number + 1) for number in range(width)], 0, first_line)


def header_fields(line: str, delimiter: str) -> list[str]:
    return split(re.sub("^(#+ +|~)", "", line) if delimiter == " " else line, delimiter)


def _looks_named(rows: Sequence[list[str]], index: int) -> bool:
    """A header may hold numbers, such as cycle numbers, but has a word above a column of values."""
    below = [row for row in rows[index + 1 : index + 6] if len(row) == len(rows[index]) and any(row)]
    words = [column for column, field in enumerate(rows[index]) if field and not is_value(field)]
    is_first = not any(sum(map(bool, row)) >= len(rows[index]) for row in rows[:index])
    return is_first and bool(below) and any(all(is_value(row[column]) for row in below) for column in words)


def _fit(lines: Sequence[str], delimiter: str) -> tuple[int, bool]:
    """How many lines with values share a width. A header of that width counts too: no decimal comma splits it."""
    rows = [fields for line in lines if delimiter in line and len(fields := split(line, delimiter)) > 1]
    widths = Counter(len(row) for row in rows if any(map(is_value, row)))
    for width in {len(row) for row in rows if not any(map(is_value, row))} & widths.keys():
        widths[width] += 2
    only_decimals = delimiter == "," and not any(re.search(r"\D,|,\D", line) for line in lines)
    return (0 if only_decimals and widths.keys() == {2} else max(widths.values(), default=0)), delimiter != ","


def _is_units(fields: Sequence[str]) -> bool:
    return any(fields) and all(_UNIT.fullmatch(field) for field in fields)


def _under(lines: Sequence[str], index: int, delimiter: str) -> Layout:
    names = header_fields(lines[index], delimiter)
    below = next((after for after in range(index + 1, min(index + 3, len(lines))) if lines[after].strip()), index)
    units = split(lines[below], delimiter)
    if below == index or not _is_units(units):
        return Layout(delimiter, names, index + 1, index + 2)
    units = [unit.strip("[](){}<>（）【】-") for unit in units] + [""] * len(names)
    names = [
        f"{name} [{unit}]" if unit and not heading(name).unit else name
        for name, unit in zip(names, units, strict=False)
    ]
    return Layout(delimiter, names, index + 1, below + 2)
