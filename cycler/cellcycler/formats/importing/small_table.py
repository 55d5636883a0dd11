"""Reads a user's small table, such as a list of capacities, into a frame."""

import csv
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from cellcycler.formats.importing.headers import heading
from cellcycler.formats.importing.layout import Layout, find_any, is_total, split
from cellcycler.formats.importing.marks import own_mark
from cellcycler.formats.importing.sheets import Sheet, open_sheets
from cellcycler.formats.importing.values import numbers
from cellcycler.spec.decimal_mark import Sample, ambiguous_mark, decimal_mark
from cellcycler.spec.errors import InputError, Where
from cellcycler.spec.text import has_quoted_lines, unquote_lines

if TYPE_CHECKING:
    from pandas import DataFrame

MAX_TABLE_BYTES = 50_000_000


def read_table(path: str | Path) -> "DataFrame":
    """The table in a text file, or the first in a workbook, indexed by each row's line in the file.

    Columns have their names as written, or "1", "2" and so on without a header. A column of numbers is numeric, with
    NaN for an empty field. In any other column numbers are floats and the rest is text, so a caller can name a bad
    line. Serial numbers with leading zeros stay text. `attrs["ambiguous"]` lists the columns whose decimals could all
    be thousands instead, as in 2.950; `attrs` also has the `delimiter`, and whether there is a `decimal_comma`.
    """
    with open_sheets(Path(path)) as sheets:
        for sheet in sheets:
            text = "".join(sheet.pieces(MAX_TABLE_BYTES))
            lines = (unquote_lines(text) if has_quoted_lines(text) else text).split("\n")
            if layout := find_any(lines):
                return _frame(sheet, layout, _rows(sheet, layout, lines))
    raise InputError("there is no table here. It needs a header and rows with numbers.", Where(str(path)))


def _rows(sheet: Sheet, layout: Layout, lines: list[str]) -> dict[int, list[str]]:
    body = [(" ".join(line.split()) if layout.delimiter == " " else line) + "\n" for line in [*lines, ""]]
    reader = csv.reader(body[layout.first_line - 1 :], delimiter=layout.delimiter, skipinitialspace=True)
    header = split(lines[layout.header_line - 1], layout.delimiter) if layout.header_line else None
    width, line, rows = len(layout.names), layout.first_line, {}
    try:
        for fields in reader:
            if fields and layout.first_line + reader.line_num > len(body):
                raise csv.Error
            fields = [field.strip() for field in fields]
            if any(fields[width:]):
                cause = f"this row has {len(fields)} fields, but the header has {width}"
                raise InputError(f"{cause}. Put quotes around a field that holds the delimiter.", sheet.where(line))
            is_comment = fields and fields[0].startswith(("#", "```")) and not any(fields[1:])
            if any(fields) and fields != header and not is_comment:
                rows[line] = (fields + [""] * width)[:width]
            line = layout.first_line + reader.line_num
    except csv.Error:
        raise InputError("a quote is never closed, or a field is too long. Mend it.", sheet.where(line)) from None
    while rows and is_total(rows[next(reversed(rows))][:1]):
        rows.popitem()
    return rows


def _frame(sheet: Sheet, layout: Layout, rows: dict[int, list[str]]) -> "DataFrame":
    import pandas as pd

    head = list(rows.items())[:2000]
    samples = [
        Sample([(line, fields[index]) for line, fields in head], heading(name).unit)
        for index, name in enumerate(layout.names)
    ]
    decimal_comma = decimal_mark(samples, layout.delimiter, sheet.source).is_comma
    ambiguous = []
    columns: dict[str, Any] = {}
    for index, name in enumerate(layout.names):
        texts = [fields[index] or None for fields in rows.values()]
        if name or any(texts):
            unique = name if name and name not in columns else f"{name} ({index + 1})".lstrip()
            own = own_mark(samples[index], bool(decimal_comma), layout.delimiter)
            columns[unique] = _column(texts, own.is_comma)
            if {ambiguous_mark(text) for text in texts if text and re.search(r"\d[.,]\d", text)} == {
                "," if own.is_comma else "."
            }:
                ambiguous.append(unique)
    frame = pd.DataFrame(columns, index=pd.Index(list(rows), name="line"))
    frame.attrs.update(ambiguous=ambiguous, delimiter=layout.delimiter, decimal_comma=bool(decimal_comma))
    return frame


def _column(texts: list[str | None], decimal_comma: bool | None) -> Any:
    if any(text and text.isdigit() and (len(text) > 15 or (len(text) > 1 and text[0] == "0")) for text in texts):
        return np.array(texts, dtype=object)
    values = numbers(pa.array(texts, pa.string()), decimal_comma)
    if np.isnan(values).sum() > texts.count(None):
        return np.array([t if np.isnan(v) else v for t, v in zip(texts, values.tolist(), strict=True)], dtype=object)
    whole = all(text and text.lstrip("-").isdigit() for text in texts)
    return values.astype(np.int64) if whole else values
