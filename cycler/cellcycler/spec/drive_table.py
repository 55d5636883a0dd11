"""Reads a table of current or power against time from a CSV file."""

import csv
import math
import re
from contextlib import suppress
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

from cellcycler.spec import quantities as q
from cellcycler.spec.decimal_mark import Sample, both_meanings, decimal_mark
from cellcycler.spec.document import Table
from cellcycler.spec.errors import InputError, Where, quoted
from cellcycler.spec.steps import MAX_TABLE_ROWS
from cellcycler.spec.text import has_quoted_lines, read_text, unquote_lines

MAX_BYTES = 20_000_000
MAX_TITLE_ROWS = 50

_HEADER = re.compile(r"(test time|time|t|current|i|power|p|c rate|rate) ?(\w*)")
_KINDS = {"test time": q.TIME, "time": q.TIME, "t": q.TIME, "current": q.CURRENT, "i": q.CURRENT}
_KINDS |= {"power": q.POWER, "p": q.POWER, "c rate": q.C_RATE, "rate": q.C_RATE}
_EXAMPLE = 'Start with a header such as "time_s,current_a", "time_s,power_w" or "time_s,c_rate".'


class _Column(NamedTuple):
    place: int
    kind: q.Kind
    unit: str


class _Header(NamedTuple):
    last_line: int
    delimiter: str
    width: int
    clock: _Column
    level: _Column


def read_drive_table(path: Path, named_at: Where) -> Table:
    """The rows as `Points` takes them, with times from zero."""
    if not path.is_file():
        raise InputError(f'there is no table file "{path}". Check the name and the folder.', named_at)
    text = read_text(path, MAX_BYTES).replace("\0", "")
    lines = (unquote_lines(text) if has_quoted_lines(text) else text).split("\n")
    header = _find_header(lines, path)
    rows = _rows(lines, header, path)
    decimal_comma = _has_decimal_comma(rows, header, path)
    seconds: list[float] = []
    values: list[float] = []
    for number, fields in rows.items():
        where = Where(str(path), number)
        time_s = _value(fields, header.clock, decimal_comma, where)
        if seconds and time_s <= seconds[-1]:
            raise InputError(f"the time {time_s:g} s is not after the row before. Times must rise.", where)
        seconds.append(time_s)
        values.append(_value(fields, header.level, decimal_comma, where))
    if len(seconds) < 2:
        raise InputError(
            "a table needs two rows or more; the last one's time is its end.", Where(str(path), header.last_line)
        )
    table = Table(named_at)
    table.update(unit=header.level.kind.unit, seconds=[s - seconds[0] for s in seconds], values=values, file=path.name)
    return table


def _rows(lines: list[str], header: _Header, path: Path) -> dict[int, list[str]]:
    rows: dict[int, list[str]] = {}
    for number, line in enumerate(lines[header.last_line :], header.last_line + 1):
        fields = _split(line, header.delimiter)
        if not any(fields) or re.match(r"#(\s|$)", line):  # a comment, but not a spreadsheet's #REF!
            continue
        where = Where(str(path), number)
        if any(fields[header.width :]):
            raise InputError("this row is wider than the header. Use decimal points, or semicolons between.", where)
        if len(rows) == MAX_TABLE_ROWS:
            raise InputError(f"the table is over the limit of {MAX_TABLE_ROWS} rows. Thin it out.", where)
        if rows or not _is_units(fields):
            rows[number] = fields + [""] * (header.width - len(fields))
    return rows


def _has_decimal_comma(rows: dict[int, list[str]], header: _Header, path: Path) -> bool:
    """A doubt is refused, since the table sets a current."""
    columns = (header.clock, header.level)
    samples = [Sample([(line, row[column.place]) for line, row in rows.items()], column.unit) for column in columns]
    is_small = header.level.unit in ("ma", "ua", "mw")
    verdict = decimal_mark(samples, header.delimiter if is_small else ";", str(path))
    if verdict.doubt:
        line, text = verdict.doubt
        remedy = "Write it without a thousands mark, or with more or fewer than three decimals"
        raise InputError(f"{both_meanings(text)}. {remedy}.", Where(str(path), line))
    return bool(verdict.is_comma)


def _find_header(lines: list[str], path: Path) -> _Header:
    for number, line in enumerate(lines[:MAX_TITLE_ROWS], 1):
        below = next((after for after in lines[number : number + 3] if after.strip()), "")
        for delimiter in ",;\t|":
            names, units = _split(line, delimiter), _split(below, delimiter)
            units = units if _is_units(units) else []
            named = enumerate(zip_longest(names, units, fillvalue=""))
            found = (_column(place, name) or _column(place, f"{name} {unit}") for place, (name, unit) in named)
            columns = [column for column in found if column]
            clocks = [column for column in columns if column.kind is q.TIME]
            levels = [column for column in columns if column.kind is not q.TIME]
            if len(clocks) == 1 and len(levels) == 1:
                return _Header(number, delimiter, len(names), clocks[0], levels[0])
            if clocks and levels:
                raise InputError(
                    "there are several time, current or power columns. Keep one.", Where(str(path), number)
                )
    raise InputError(f"no time and current or power columns with units were found. {_EXAMPLE}", Where(str(path), 1))


def _words(text: str) -> str:
    return " ".join(re.findall(r"(?:[^\W_]|[?\ufffd])+", re.sub("[µμ]", "u", text.lower())))


def _is_units(fields: list[str]) -> bool:
    return any(_words(field) in q.TIME.scales for field in fields) and not re.search(r"\d", "".join(fields))


def _column(place: int, heading: str) -> _Column | None:
    if match := _HEADER.fullmatch(_words(heading).replace(" in ", " ")):
        kind = _KINDS[match[1]]
        unit = match[2].replace("ampere", "a").replace("watt", "w") or ("c" if kind is q.C_RATE else "")
        if kind is q.CURRENT and unit == "c":
            kind = q.C_RATE
        if unit in kind.scales:
            return _Column(place, kind, unit)
    return None


def _split(line: str, delimiter: str) -> list[str]:
    fields = next(csv.reader([line[:10_000]], delimiter=delimiter), []) if '"' in line else line.split(delimiter)
    return [field.strip() for field in fields]


def _value(fields: list[str], column: _Column, decimal_comma: bool, where: Where) -> float:
    text = fields[column.place]
    number = re.sub(r"(?<=\d)[\s'’](?=\d{3}(?!\d))", "", text.replace("−", "-"))
    group = "." if decimal_comma else ","
    if re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}([{group}]\d{{3}})+([^{group}]\d*)?", number):
        number = number.replace(group, "")
    with suppress(ValueError):
        value = float(number.replace(",", ".")) * float(column.kind.scales[column.unit])
        if "_" not in text and math.isfinite(value):
            return value
    raise InputError(f"the {column.kind.name} is {quoted(text)}, which is no number. Mend or delete the row.", where)
