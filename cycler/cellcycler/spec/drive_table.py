"""Reads a table of current or power against time from a CSV file."""

import csv
import math
import re
from pathlib import Path

from cellcycler.spec import quantities as q
from cellcycler.spec.document import Table
from cellcycler.spec.errors import InputError, Where, quoted
from cellcycler.spec.steps import MAX_TABLE_ROWS
from cellcycler.spec.text import read_text

MAX_BYTES = 20_000_000
MAX_TITLE_ROWS = 50

_HEADER = re.compile(r"(test time|time|t|current|i|power|p|c rate|rate) ?(\w*)")
_KINDS = {"test time": q.TIME, "time": q.TIME, "t": q.TIME, "current": q.CURRENT, "i": q.CURRENT}
_KINDS |= {"power": q.POWER, "p": q.POWER, "c rate": q.C_RATE, "rate": q.C_RATE}
_EXAMPLE = 'Start with a header such as "time_s,current_a", "time_s,power_w" or "time_s,c_rate".'

_Column = tuple[int, q.Kind, float]


def read_drive_table(path: Path, named_at: Where) -> Table:
    """The rows as `Points` takes them, with times from zero."""
    if not path.is_file():
        raise InputError(f'there is no table file "{path}". Check the name and the folder.', named_at)
    lines = read_text(path, MAX_BYTES).replace("\0", "").split("\n")
    first, delimiter, clock, level = _find_header(lines, path)
    seconds: list[float] = []
    values: list[float] = []
    for number, line in enumerate(lines[first:], first + 1):
        fields = _split(line, delimiter)
        if not any(fields) or re.match(r"#(\s|$)", line):  # a comment, but not a spreadsheet's #REF!
            continue
        where = Where(str(path), number)
        if any(fields[len(_split(lines[first - 1], delimiter)) :]):
            raise InputError("this row is wider than the header. Use decimal points, or semicolons between.", where)
        if len(seconds) == MAX_TABLE_ROWS:
            raise InputError(f"the table is over the limit of {MAX_TABLE_ROWS} rows. Thin it out.", where)
        time_s = _value(fields, clock, where)
        if seconds and time_s <= seconds[-1]:
            raise InputError(f"the time {time_s:g} s is not after the row before. Times must rise.", where)
        seconds.append(time_s)
        values.append(_value(fields, level, where))
    if len(seconds) < 2:
        raise InputError("a table needs two rows or more; the last one's time is its end.", Where(str(path), first))
    table = Table(named_at)
    table.update(unit=level[1].unit, seconds=[s - seconds[0] for s in seconds], values=values, file=path.name)
    return table


def _find_header(lines: list[str], path: Path) -> tuple[int, str, _Column, _Column]:
    for number, line in enumerate(lines[:MAX_TITLE_ROWS], 1):
        for delimiter in ",;\t|":
            columns = [column for entry in enumerate(_split(line, delimiter)) if (column := _column(*entry))]
            clocks = [column for column in columns if column[1] is q.TIME]
            levels = [column for column in columns if column[1] is not q.TIME]
            if len(clocks) == 1 and len(levels) == 1:
                return number, delimiter, clocks[0], levels[0]
            if clocks and levels:
                raise InputError(
                    "there are several time, current or power columns. Keep one.", Where(str(path), number)
                )
    raise InputError(f"no time and current or power columns with units were found. {_EXAMPLE}", Where(str(path), 1))


def _column(index: int, heading: str) -> _Column | None:
    words = " ".join(re.sub(r"[#_/()\[\],-]", " ", heading.lower().replace("µ", "u")).split())
    if match := _HEADER.fullmatch(words):
        kind = _KINDS[match[1]]
        unit = match[2].replace("ampere", "a").replace("watt", "w") or ("c" if kind is q.C_RATE else "")
        if kind is q.CURRENT and unit == "c":
            kind = q.C_RATE
        if unit in kind.scales:
            return index, kind, float(kind.scales[unit])
    return None


def _split(line: str, delimiter: str) -> list[str]:
    fields = next(csv.reader([line[:10_000]], delimiter=delimiter), []) if '"' in line else line.split(delimiter)
    return [field.strip() for field in fields]


def _value(fields: list[str], column: _Column, where: Where) -> float:
    index, kind, scale = column
    text = fields[index] if index < len(fields) else ""
    try:
        if "_" not in text and math.isfinite(value := float(text.replace(",", ".").replace("−", "-")) * scale):
            return value
    except ValueError:
        pass
    raise InputError(f"the {kind.name} is {quoted(text)}, which is no number. Mend or delete the row.", where)
