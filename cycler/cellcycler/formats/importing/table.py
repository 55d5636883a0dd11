"""The one table reader: finds a log's rows in a sheet and reads the wanted columns, in the file's own units."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from cellcycler.formats.importing import reshaping, values
from cellcycler.formats.importing.columns import Columns, Flags, is_header, require
from cellcycler.formats.importing.grid import Grid
from cellcycler.formats.importing.headers import TIMES, direction_of, heading
from cellcycler.formats.importing.layout import (
    MAX_PREAMBLE_LINES,
    Layout,
    find_any,
    find_named,
    header_fields,
    is_total,
    is_value,
    split,
)
from cellcycler.formats.importing.makers import Maker, recognise
from cellcycler.formats.importing.sheets import Sheet
from cellcycler.session.blocks import Array
from cellcycler.spec.errors import InputError

MAX_ROWS = 20_000_000
MAX_OTHER_LINES = 500_000

Form = Literal["number", "duration", "moment", "state"]


@dataclass
class Table:
    sheet: Sheet
    layout: Layout
    maker: Maker
    columns: Columns
    forms: dict[int, Form] = field(default_factory=dict)
    data: dict[int, Array] = field(default_factory=dict)
    """By place in the row. Durations and moments are in seconds; states are directions."""
    lines: Array = field(default_factory=lambda: np.zeros(0))
    zoned: set[int] = field(default_factory=set)
    """Columns of moments that name their time zone."""
    hourless: set[int] = field(default_factory=set)
    """Columns of durations in minutes and seconds alone."""
    outline: list[tuple[int, float, float]] = field(default_factory=list)
    """In a nested table, the line, cycle and direction of each row that opens a cycle or step."""
    headers: list[int] = field(default_factory=list)
    """Lines that repeat the header."""
    skipped: list[int] = field(default_factory=list)
    first_other: tuple[int, str] | None = None
    """The first line under the header that is no row."""
    cut: int | None = None


def read_sheet(sheet: Sheet, flags: Flags, *, insist: bool) -> Table | None:
    """None if the sheet has no header of a log. With `insist`, an error says what is missing instead."""
    pieces = sheet.pieces()
    head = next(pieces, "")
    lines = head.split("\n", MAX_PREAMBLE_LINES + 200)[: MAX_PREAMBLE_LINES + 200]
    layout = find_named(lines, lambda names: is_header(names, flags)) or (find_any(lines) if insist else None)
    if layout is None:
        return None
    maker = recognise("\n".join(lines[: layout.header_line]), layout.names)
    above = layout.first_line - 1
    body: Iterator[str] = chain(head.split("\n", above)[above:], pieces)
    if reshaping.has_split_dates(layout, lines[above : above + 5]):
        lines, body = [*lines[:above], *map(reshaping.join_dates, lines[above:])], map(reshaping.join_dates, body)
    if maker.side_by_side and layout.header_line:
        starts = reshaping.block_starts(split(lines[layout.header_line - 1], layout.delimiter, max_columns=None))
        if len(starts) > 1:
            layout, body = reshaping.stacked(layout, starts, body)
            first = next(body, "\n")
            lines, body = lines[:above] + first.split("\n", 200)[:200], chain([first], body)
    columns = require(layout.names, maker, flags, sheet.where(layout.header_line or None))
    return _Reader(Table(sheet, layout, maker, columns), flags, lines).read(body)


class _Reader:
    def __init__(self, table: Table, flags: Flags, lines: list[str]) -> None:
        layout, columns, forms = table.layout, table.columns, table.forms
        self._table, self._flags, self._layout = table, flags, layout
        self._header = header_fields(lines[layout.header_line - 1], layout.delimiter) if layout.header_line else []
        indent = next((place for place, name in enumerate(layout.names) if name), 0)
        above = "".join(lines[max(layout.header_line - 6, 0) : layout.header_line - 1])
        start, single = layout.first_line, columns.single
        rows = [(start + n, split(line, layout.delimiter)) for n, line in enumerate(lines[start - 1 : start + 199])]
        rows = [(line, row) for line, row in rows if sum(map(is_value, row)) >= 3]
        records = [(line, row) for line, row in rows if not any(row[:indent])]
        self._indent = indent if records and re.search("step|工步", above, re.IGNORECASE) else 0
        rows = records if self._indent else rows
        self._usual_width = int(np.median([len(row) for _, row in rows])) if rows else len(layout.names)
        self._refuse_split_decimals(table.sheet, rows)
        forms |= dict.fromkeys(chain(columns.cell_voltages, columns.cell_temperatures), "number")
        for role, place in single.items():
            samples = [row[place] for _, row in rows if place < len(row)]
            forms[place] = _form(samples) if role in TIMES else "number"
            if forms[place] == "duration" and all(sample.count(":") < 2 for sample in samples):
                table.hourless.add(place)
        if "state" in single:
            forms[single["state"]] = "state"
        self._time = next(single[role] for role in TIMES if role in single)
        clock = single.get("clock", self._time)
        has_unit = forms[self._time] != "number" or heading(layout.names[self._time]).unit
        if "time" in single and has_unit and clock != self._time and not _is_absolute(forms[clock], rows, clock):
            del forms[clock], single["clock"]  # slow to read, and without its zone it is no Unix time
        self._decimal_comma: bool | None = None
        self._parts: dict[int, list[values.Texts]] = defaultdict(list)
        self._other_lines = 0
        self._summary_width = 0

    def read(self, pieces: Iterable[str]) -> Table:
        table, line, lines = self._table, self._layout.first_line, [np.zeros(0)]
        for piece in pieces:
            grid = Grid(piece, self._layout.delimiter, line)
            line += len(grid.lines)
            lines.append(grid.lines[self._add(grid)].astype(float))
            if line > MAX_ROWS:
                raise InputError(f"the log is over the limit of {MAX_ROWS:,} lines. Split it.", table.sheet.where())
        table.lines = np.concatenate(lines)
        for place, form in table.forms.items():
            parts = self._parts.pop(place, [])
            if form == "moment" and parts:
                table.data[place], zoned = values.moments(pa.concat_arrays(parts))
                if zoned:
                    table.zoned.add(place)
            else:
                table.data[place] = np.concatenate([np.zeros(0), *parts])
        return table

    def _add(self, grid: Grid) -> NDArray[np.bool_]:
        table = self._table
        if self._decimal_comma is None:
            self._decimal_comma = values.has_decimal_comma(
                self._fractions(grid), self._layout.delimiter, table.sheet.source
            )
        parsed = {place: self._parse(grid.column(place), form) for place, form in table.forms.items()}
        timed = grid.is_filled(self._time) if table.forms[self._time] == "moment" else ~np.isnan(parsed[self._time])
        is_row: NDArray[np.bool_] = timed & ~np.isnan(parsed[table.columns.single["current"]])
        is_summary = self._summaries(grid)
        is_row &= ~is_summary
        width = max(self._usual_width, len(self._layout.names))
        if grid.widths.max() > width:
            is_row &= ~grid.is_filled(width)  # two lines run together
        for place in range(min(self._indent, 3)):
            is_row &= ~grid.is_filled(place)
        for row in np.flatnonzero(is_row)[-3:].tolist():
            is_row[row] = not is_total(split(grid.text(row), self._layout.delimiter))
        others = np.flatnonzero(~is_row & ~is_summary & (grid.widths > 1))
        if grid.is_cut and is_row[-1] and self._is_cut_short(grid):
            is_row[-1], table.cut = False, int(grid.lines[-1])
        for row in others.tolist():
            self._note_other(grid.text(row), int(grid.lines[row]))
        for place, column in parsed.items():
            self._parts[place].append(column.filter(is_row) if table.forms[place] == "moment" else column[is_row])
        return is_row

    def _summaries(self, grid: Grid) -> NDArray[np.bool_]:
        """The lines of other tables, each from its own header to the next header of records."""
        openers = self._table.maker.summaries
        if not openers or not self._header:
            return np.zeros(len(grid.lines), dtype=bool)
        is_opener = pc.is_in(grid.column(0), pa.array([*openers, self._header[0]]))
        rows, widths = np.flatnonzero(is_opener), [self._summary_width]
        for row in rows.tolist():
            fields = header_fields(grid.text(row), self._layout.delimiter)
            widths.append(_filled_width(fields) if fields[:1] != self._header[:1] else 0)
        self._summary_width = widths[-1]
        under = np.repeat(widths, np.diff(rows, prepend=0, append=len(grid.lines)))
        is_summary, own = np.zeros(len(under), dtype=bool), _filled_width(self._header)
        for width in set(widths) - {0}:  # a row of the records' width is one of them, even with no header again
            fits = grid.is_filled(own) | grid.is_filled(width - 1) if width > own else ~grid.is_filled(width)
            is_summary |= (under == width) & fits
        is_summary[rows] = under[rows] > 0
        return is_summary

    def _fractions(self, grid: Grid) -> Iterator[tuple[int, str]]:
        for place, form in self._table.forms.items():
            if form == "number":
                texts = grid.column(place)
                rows = np.flatnonzero(pc.match_substring_regex(texts, "[.,]").fill_null(False))[:200]
                yield from zip(grid.lines[rows].tolist(), texts.take(rows).to_pylist(), strict=True)

    def _parse(self, texts: values.Texts, form: Form) -> values.Texts:
        if form == "number":
            return values.numbers(texts, self._decimal_comma)
        if form == "state":
            return values.by_value(texts, direction_of)
        return values.durations(texts) if form == "duration" else texts

    def _is_cut_short(self, grid: Grid) -> bool:
        """The last line has no end. Was it cut, by its width or by its last number's decimals?"""
        last = int(grid.widths[-1]) - 1
        if last + 1 < grid.widths[-6:-1].min(initial=self._usual_width):
            return True
        if last not in self._table.forms:
            return False
        *before, final = (len(re.sub(r"^[^.,]*", "", text or "")) for text in grid.column(last)[-20:].to_pylist())
        return len(before) > 4 and len(set(before)) == 1 and final < before[0]

    def _note_other(self, text: str, line: int) -> None:
        table, delimiter = self._table, self._layout.delimiter
        if not text.strip(f' \t"{delimiter}'):
            return
        self._other_lines += 1
        if self._other_lines > MAX_OTHER_LINES:
            cause = f"over {MAX_OTHER_LINES:,} lines have no readable time and current"
            raise InputError(f"{cause}. Name the right columns with --time and --current.", table.sheet.where(line))
        fields = header_fields(text, delimiter)
        table.first_other = table.first_other or (line, text)
        if not any(map(is_value, fields)):
            if fields == self._header:
                table.headers.append(line)
            elif is_header(fields, self._flags):
                raise InputError("the columns change here. Split the file at this line.", table.sheet.where(line))
        elif any(fields[: self._indent]):
            directions = (direction_of(field) for field in fields if not is_value(field))
            direction = next((found for found in directions if not np.isnan(found)), np.nan)
            is_cycle = self._indent > 1 and fields[0].isdecimal() and len(fields[0]) < 10
            table.outline.append((line, float(fields[0]) if is_cycle else np.nan, direction))
        elif sum(map(is_value, fields)) > 1 and not is_total(fields):
            table.skipped.append(line)

    def _refuse_split_decimals(self, sheet: Sheet, rows: list[tuple[int, list[str]]]) -> None:
        width = len(self._layout.names)
        wider = [line for line, row in rows if any(row[width:])]
        if self._layout.delimiter == "," and wider and not any("." in field for _, row in rows for field in row):
            cause = "this row has more fields than the header, so commas may be both delimiter and decimal mark"
            raise InputError(f"{cause}. Export it with semicolons or decimal points.", sheet.where(wider[0]))


def _filled_width(fields: list[str]) -> int:
    return max((place + 1 for place, text in enumerate(fields) if text), default=0)


def _form(samples: list[str]) -> Form:
    tests: dict[Form, Callable[[str], bool]] = {"duration": values.is_duration, "moment": values.is_moment}
    return next((form for form, test in tests.items() if sum(map(test, samples)) > len(samples) / 2), "number")


def _is_absolute(form: Form, rows: list[tuple[int, list[str]]], place: int) -> bool:
    """Whether a clock may be a Unix time, has a zone, or is the bare date that goes with a time of day."""
    sample = "".join(rows[0][1][place : place + 1]) if rows else ""
    return form == "number" or (form == "moment" and re.search(r"^[^:]*$|:.*(Z|UTC|[+-][\d:]+)$", sample) is not None)
