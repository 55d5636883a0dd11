"""The one table reader: finds a log's rows in a sheet and reads the wanted columns, in the file's own units."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from cellcycler.formats.importing import icharger, reshaping, times, values
from cellcycler.formats.importing.columns import Columns, Flags, is_header, require
from cellcycler.formats.importing.grid import Grid, Shape, read_regular
from cellcycler.formats.importing.headers import COUNTERS, NAMES, TIMES, Role, direction_of, heading
from cellcycler.formats.importing.layout import (
    MAX_PREAMBLE_LINES,
    Layout,
    filled_width,
    find_any,
    find_named,
    header_fields,
    is_total,
    is_value,
    split,
    without_title,
)
from cellcycler.formats.importing.makers import ICHARGER, OWN, PLAIN, Maker, recognise
from cellcycler.formats.importing.marks import own_mark
from cellcycler.formats.importing.sheets import Sheet
from cellcycler.session.blocks import Array
from cellcycler.spec.decimal_mark import Sample, both_meanings, decimal_mark
from cellcycler.spec.errors import InputError, quoted
from cellcycler.spec.text import has_quoted_lines, unquote_lines

MAX_ROWS = 20_000_000
MAX_OTHER_LINES = 500_000
FIRST_PIECE = 200_000
MAX_LABELS = 1000
_SPLIT = re.compile(r"(^|,)-?[1-9]\d{0,2},\d{3}($|[,.])")

Form = Literal["number", "duration", "moment", "state", "label"]


@dataclass
class Table:
    sheet: Sheet
    layout: Layout
    maker: Maker
    columns: Columns
    forms: dict[int, Form] = field(default_factory=dict)
    data: dict[int, Array] = field(default_factory=dict)
    """By place in the row. Durations and moments are in seconds; states are directions; labels are numbered."""
    lines: Array = field(default_factory=lambda: np.zeros(0))
    zoned: set[int] = field(default_factory=set)
    """Columns of moments that name their time zone."""
    two_figured: set[int] = field(default_factory=set)
    """Columns of times such as 09:05, read so far as minutes and seconds."""
    has_figures: set[int] = field(default_factory=set)
    """Columns with a field that at least begins as a number."""
    first_dates: list[str] = field(default_factory=list)
    """The first fields of a column of dates, even if the rest were not read."""
    outline: list[tuple[int, float, float]] = field(default_factory=list)
    """In a nested table, the line, cycle and direction of each row that opens a cycle or step."""
    headers: list[int] = field(default_factory=list)
    """Lines that repeat the header."""
    skipped: list[int] = field(default_factory=list)
    first_other: tuple[int, str] | None = None
    """The first line under the header that is no row."""
    cut: int | None = None
    warnings: list[tuple[int | None, str]] = field(default_factory=list)


def read_sheet(sheet: Sheet, flags: Flags, *, insist: bool) -> Table | None:
    """None if the sheet has no header of a log. With `insist`, an error says what is missing instead."""
    pieces = sheet.pieces()
    head = next(pieces, "")
    if has_quoted_lines(head):
        head, pieces = unquote_lines(head), map(unquote_lines, pieces)
    lines = head.split("\n", MAX_PREAMBLE_LINES + 200)[: MAX_PREAMBLE_LINES + 200]
    if layout := icharger.find_layout(lines, sheet.where()):
        maker = ICHARGER
        head, pieces = icharger.readings_only(head), map(icharger.readings_only, pieces)
    elif layout := _find_layout(lines, flags, insist=insist):
        maker = recognise("\n".join(lines[: layout.header_line]), layout.names)
    else:
        return None
    above = layout.first_line - 1
    body: Iterator[str] = chain(_in_two(head.split("\n", above)[above:]), pieces)
    layout = reshaping.named_sensors(layout, lines[above : above + 1])
    layout = reshaping.with_row_names(layout, lines[above : above + 5])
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


def _in_two(heads: list[str]) -> Iterator[str]:
    """The first rows settle the decimal mark the slow way, so they are kept few."""
    for head in heads:
        cut = head.find("\n", FIRST_PIECE) + 1
        yield from (head[:cut], head[cut:]) if 0 < cut < len(head) else (head,)


def _find_layout(lines: list[str], flags: Flags, *, insist: bool) -> Layout | None:
    layout = find_named(lines, lambda names: is_header(names, flags))
    if layout is None and insist and (layout := find_any(lines)):
        keys = {heading(name).key for name in layout.names}
        if keys.isdisjoint(f"{NAMES['current']} {NAMES['voltage']}".split()):
            return without_title(layout, lines)
    return layout


class _Reader:
    def __init__(self, table: Table, flags: Flags, lines: list[str]) -> None:
        layout = table.layout
        self._table, self._flags, self._layout = table, flags, layout
        self._header = header_fields(lines[layout.header_line - 1], layout.delimiter) if layout.header_line else []
        indent = next((place for place, name in enumerate(layout.names) if name), 0)
        above = "".join(lines[max(layout.header_line - 6, 0) : layout.header_line - 1])
        start = layout.first_line
        rows = [(start + n, split(line, layout.delimiter)) for n, line in enumerate(lines[start - 1 : start + 199])]
        rows = [(line, row) for line, row in rows if sum(map(is_value, row)) >= 3]
        records = [(line, row) for line, row in rows if not any(row[:indent])]
        self._indent = indent if records and re.search("step|工步", above, re.IGNORECASE) else 0
        rows = records if self._indent else rows
        self._usual_width = int(np.median([len(row) for _, row in rows])) if rows else len(layout.names)
        self._check_width(table.sheet, rows)
        self._time = next(table.columns.single[role] for role in TIMES if role in table.columns.single)
        self._choose_forms([row for _, row in rows])
        self._decimal_comma: bool | None = None
        self._unmarked: dict[int, list[tuple[int, str]]] = {
            p: [] for p, form in table.forms.items() if form == "number"
        }
        """The columns that have had only whole numbers so far, with some of those."""
        self._contrary: set[int] = set()
        """The columns whose decimal mark is not the table's."""
        self._labels: dict[int, dict[str, int]] = defaultdict(dict)
        self._parts: dict[int, list[values.Texts]] = defaultdict(list)
        self._other_lines = 0
        self._summary_width = 0

    def _choose_forms(self, rows: list[list[str]]) -> None:
        """Decides which columns to read, and as what, from the first rows."""
        table, names = self._table, self._layout.names
        columns, forms, single = table.columns, table.forms, table.columns.single

        def samples(place: int) -> list[str]:
            return [row[place] for row in rows if place < len(row) and row[place]]

        if all(heading(names[single[role]]).unit for role in ("current", "voltage") if role in single):
            single.pop("power", None)  # it is read only to prove their units
        numeric = chain(columns.cell_voltages, columns.cell_temperatures, columns.temperatures, single.values())
        forms |= dict.fromkeys(numeric, "number")
        if columns.outflow is not None:
            forms[columns.outflow] = "number"
        table.has_figures = {place for place in forms if any(re.match(r"-?\d", text) for text in samples(place))}
        for place in columns.labels:
            if place not in forms and not any(re.fullmatch(r"-?\d+[.,]\d*[1-9]\d*", text) for text in samples(place)):
                forms[place] = "label"
        if "state" in single:
            forms[single["state"]] = "state"
        for role in TIMES:
            if role in single:
                texts = samples(single[role])
                forms[single[role]] = _form(texts, role)
                if forms[single[role]] == "duration" and all(text.count(":") == 1 for text in texts):
                    table.two_figured.add(single[role])
        clock = single.get("clock", self._time)
        if forms[clock] == "moment":
            table.first_dates = samples(clock)
        is_settled = forms[self._time] != "number" or heading(names[self._time]).unit
        if (
            "time" in single
            and is_settled
            and clock != self._time
            and self._time not in table.two_figured
            and not _is_absolute(forms[clock], samples(clock))
        ):
            del forms[clock], single["clock"]  # slow to read, and without its zone it is no Unix time

    def read(self, pieces: Iterable[str]) -> Table:
        table, line, lines = self._table, self._layout.first_line, [np.zeros(0)]
        for piece in pieces:
            if count := self._add_regular(piece):
                lines.append(np.arange(line, line + count, dtype=float))
            else:
                grid = Grid(piece, self._layout.delimiter, line)
                count = len(grid.lines)
                lines.append(grid.lines[self._add(grid)].astype(float))
            line += count
            if line > MAX_ROWS:
                raise InputError(f"the log is over the limit of {MAX_ROWS:,} lines. Split it.", table.sheet.where())
        table.lines = np.concatenate(lines)
        for place, form in table.forms.items():
            parts = self._parts.pop(place, [])
            if form == "moment" and parts:
                table.data[place], zoned = times.moments(pa.concat_arrays(parts))
                if zoned:
                    table.zoned.add(place)
            else:
                table.data[place] = np.concatenate([np.zeros(0), *parts])
        return table

    def _add_regular(self, piece: str) -> int:
        """The quick way, if every line is a whole row. Returns how many, or 0 to leave the piece to `_add`."""
        table, delimiter = self._table, self._layout.delimiter
        if (
            self._decimal_comma is None
            or self._contrary
            or self._indent
            or table.maker.summaries
            or self._usual_width <= max(table.forms)
        ):
            return 0
        numeric = {place for place, form in table.forms.items() if form == "number"}
        shape = Shape(delimiter, self._usual_width, len(self._layout.names), self._decimal_comma)
        columns = read_regular(piece, shape, numeric, table.forms.keys() - numeric)
        if columns is None or is_total(split(piece[piece.rfind("\n", 0, -1) + 1 :], delimiter)):
            return 0
        parsed: dict[int, Any] = {
            place: values.readings(column) if place in numeric else self._parse(column, place)
            for place, column in columns.items()
        }
        for place in (self._time, table.columns.single["current"]):
            if parsed[place].null_count if table.forms[place] == "moment" else np.isnan(parsed[place]).any():
                return 0
        if any((parsed[place] != parsed[place].round())[~np.isnan(parsed[place])].any() for place in self._unmarked):
            return 0
        for place, column in parsed.items():
            self._parts[place].append(column)
        return len(parsed[self._time])

    def _add(self, grid: Grid) -> NDArray[np.bool_]:
        table = self._table
        self._settle_decimal_marks(grid)
        parsed = {place: self._parse(grid.column(place), place) for place in table.forms}
        if table.columns.outflow is not None:  # the idle one of the two may be left empty
            inflow = parsed[table.columns.single["current"]]
            inflow[~grid.is_filled(table.columns.single["current"]) & ~np.isnan(parsed[table.columns.outflow])] = 0.0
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
            widths.append(filled_width(fields) if fields[:1] != self._header[:1] else 0)
        self._summary_width = widths[-1]
        under = np.repeat(widths, np.diff(rows, prepend=0, append=len(grid.lines)))
        is_summary, own = np.zeros(len(under), dtype=bool), filled_width(self._header)
        for width in set(widths) - {0}:  # a row of the records' width is one of them, even with no header again
            fits = grid.is_filled(own) | grid.is_filled(width - 1) if width > own else ~grid.is_filled(width)
            is_summary |= (under == width) & fits
        is_summary[rows] = under[rows] > 0
        return is_summary

    def _settle_decimal_marks(self, grid: Grid) -> None:
        """The table's by the first piece that has a mark, and each column's by the first in which it has one."""
        table, delimiter = self._table, self._layout.delimiter
        samples = {place: self._sample(grid, place) for place in self._unmarked}
        doubt = None
        if self._decimal_comma is None:
            self._decimal_comma, doubt = decimal_mark(list(samples.values()), delimiter, table.sheet.source)
        is_comma = bool(self._decimal_comma)
        if doubt:
            self._warn_of_mark(doubt, is_comma, "the other numbers")
        for place, sample in samples.items():
            earlier = self._unmarked[place]
            if not any(re.search(r"\d[.,]|[.,]\d", text) for _, text in sample.fields):
                earlier += sample.fields if len(earlier) < MAX_LABELS else []
                continue
            del self._unmarked[place]
            own = own_mark(sample._replace(fields=[*earlier, *sample.fields]), is_comma, delimiter)
            if own.is_comma != is_comma:
                self._contrary.add(place)
            if own.doubt and (place in self._contrary or not (doubt or self._is_vouched_for(place))):
                if own.is_open and place == table.columns.single["current"]:
                    self._refuse_open_current(own.doubt, sample.unit)
                self._warn_of_mark(own.doubt, own.is_comma, f"the rest of {quoted(self._layout.names[place])}")

    def _sample(self, grid: Grid, place: int) -> Sample:
        """The first fields that have a mark, those just before them, and some of each kind from all over."""
        texts = grid.column(place)
        has_mark = np.asarray(pc.or_(*(pc.match_substring(texts, mark) for mark in ".,")).fill_null(False))
        marked, bare = np.flatnonzero(has_mark), np.flatnonzero(~has_mark)
        spread = [some[:: len(some) // 50 + 1] for some in (marked, bare)]
        leading = np.maximum(marked[:1] - np.arange(20)[:, None], 0).ravel()
        rows = np.unique(np.concatenate([leading, marked[:100], *spread]))
        fields = zip(grid.lines[rows].tolist(), texts.take(rows).fill_null("").to_pylist(), strict=True)
        return Sample(list(fields), self._unit_of(place))

    def _is_vouched_for(self, place: int) -> bool:
        """By a flag, or by the check of the counter against the current, which finds a factor of a thousand."""
        single = self._table.columns.single
        counters = [single[role] for role in COUNTERS if role in single]
        if place == single["current"]:
            return "current" in self._flags.units or any(map(self._unit_of, counters))
        return place in counters

    def _refuse_open_current(self, field: tuple[int, str], unit: str) -> None:
        own, larger = ("uA", "mA") if unit == "ua" else ("mA", "A")
        remedy = f"Add --current-unit {larger} if the mark groups thousands, or --current-unit {own} if it is decimal"
        raise InputError(f"the current {both_meanings(field[1])} {own}. {remedy}.", self._table.sheet.where(field[0]))

    def _warn_of_mark(self, field: tuple[int, str], is_comma: bool, others: str) -> None:
        line, text = field
        read = values.numbers(pa.array([text]), is_comma)[0]
        message = f"{both_meanings(text)}. It was read as {read:g}, and {others} likewise."
        self._table.warnings.append((line, f"{message} If that is wrong, export them without thousands marks."))

    def _unit_of(self, place: int) -> str:
        role = next((role for role, its in self._table.columns.single.items() if its == place), None)
        role = "current" if place == self._table.columns.outflow else role
        unit = (self._flags.units.get(role) if role else None) or heading(self._layout.names[place]).unit
        return unit or ("v" if role == "voltage" else "")

    def _parse(self, texts: values.Texts, place: int) -> values.Texts:
        form = self._table.forms[place]
        if form == "number":
            return values.numbers(texts, bool(self._decimal_comma) != (place in self._contrary))
        if form == "state":
            return values.by_value(texts, direction_of)
        if form == "label":
            return self._numbered_labels(texts, place)
        if place in self._table.two_figured and pc.any(pc.match_substring_regex(texts, r"\d:\d+:")).as_py():
            self._table.two_figured.remove(place)  # 59:58 went on to 1:00:03
        return times.durations(texts) if form == "duration" else texts

    def _numbered_labels(self, texts: values.Texts, place: int) -> Array:
        """NaN once there are too many to be cells, as in a column of row numbers."""
        known = self._labels[place]
        if len(known) > MAX_LABELS:
            return np.full(len(texts), np.nan)
        return values.by_value(texts, lambda label: known.setdefault(label, len(known)))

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

    def _check_width(self, sheet: Sheet, rows: list[tuple[int, list[str]]]) -> None:
        width = len(self._layout.names)
        wider = {line: row for line, row in rows if any(row[width:])}
        if not wider:
            return
        cause, where = "this row has more fields than the header", sheet.where(next(iter(wider)))
        if self._layout.delimiter == "," and not any("." in field for _, row in rows for field in row):
            cause += ", so commas may be both delimiter and decimal mark"
            raise InputError(f"{cause}. Export it with semicolons or decimal points.", where)
        if self._usual_width <= width or self._table.maker not in (PLAIN, OWN):
            return  # odd rows are left out one by one, and a maker's columns are known to stand under their names
        is_split = self._layout.delimiter == "," and all(_SPLIT.search(",".join(row)) for row in wider.values())
        if is_split and len({filled_width(row) for _, row in rows}) > 1:
            cause += ", so commas may both split fields and group thousands"
            raise InputError(f"{cause}. Export it without thousands marks.", where)
        message = (
            "The rows have more fields than the header. The names were matched from the left, and the rest unread."
        )
        self._table.warnings.append((where.line, message))


def _form(samples: list[str], role: Role) -> Form:
    if role != "clock" and samples and all(map(times.is_dotted_time, samples)):
        return "duration"
    tests: dict[Form, Callable[[str], bool]] = {"duration": times.is_duration, "moment": times.is_moment}
    return next((form for form, test in tests.items() if sum(map(test, samples)) > len(samples) / 2), "number")


def _is_absolute(form: Form, samples: list[str]) -> bool:
    """Whether a clock may be a Unix time, has a zone, or is the bare date that goes with a time of day."""
    pattern = r"^[^:]*$| 0?0:00(:00)?$|:.*(Z|UTC|GMT|[+-][\d:]+)$"
    return form == "number" or (form == "moment" and all(re.search(pattern, text) for text in samples[:3]))
