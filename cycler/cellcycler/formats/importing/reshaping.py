"""Rewrites the rows of layouts that are not one record to a line and one field to a name."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

from cellcycler.formats.importing.headers import heading
from cellcycler.formats.importing.layout import Layout, filled_width, is_value, split

_DATE_THEN_TIME = re.compile(r"(?<![^ \n])(\d{1,4}[-/.]\d\d?[-/.]\d{1,4}) +(?=\d\d?:\d\d)")


def named_sensors(layout: Layout, rows: list[str]) -> Layout:
    """Maccor calls any extra input `Aux #1`, and gives its unit in the next column of each row."""
    names, fields = list(layout.names), split(rows[0], layout.delimiter) if rows else []
    for place, (name, unit) in enumerate(zip(layout.names[1:], fields[1:], strict=False)):
        if name.lower() == "units" and unit in ("C", "°C", "F", "K"):
            names[place] += f" temperature [{unit}]"
    return replace(layout, names=names)


def has_split_dates(layout: Layout, rows: list[str]) -> bool:
    """Whether spaces divide both the fields and, under a single name, a date from its time."""
    dated = (row for row in rows if _DATE_THEN_TIME.search(row))
    return layout.delimiter == " " and len(split(next(dated, ""), " ")) > len(layout.names)


def join_dates(text: str) -> str:
    return _DATE_THEN_TIME.sub(r"\1_", text)


def block_starts(names: list[str]) -> list[int]:
    """The places at which the header begins again, if each of its parts has a current."""
    starts = [place for place, name in enumerate(names) if name and name == names[0]]
    return starts if len(starts) == sum(heading(name).key == "current" for name in names) else starts[:1]


def stacked(layout: Layout, starts: list[int], pieces: Iterable[str]) -> tuple[Layout, Iterator[str]]:
    """Blocks of columns that stand side by side, put one under another."""
    blocks = [io.StringIO() for _ in starts]
    writers = [csv.writer(block, delimiter=layout.delimiter, lineterminator="\n") for block in blocks]
    width = starts[1]
    for piece in pieces:
        for line in piece.split("\n"):
            fields = split(line, layout.delimiter, max_columns=None)
            for start, writer in zip(starts, writers, strict=True):
                if sum(map(is_value, row := fields[start : start + width])) > 1:
                    writer.writerow(row)
    return replace(layout, names=layout.names[:width]), (text for block in blocks if (text := block.getvalue()))


def with_row_names(layout: Layout, rows: list[str]) -> Layout:
    """R begins each row with its quoted number, and gives that column no name."""
    numbered = rf'"\d+"{re.escape(layout.delimiter)}'
    rows = [row for row in rows if row.strip()]
    has_names = all(re.match(numbered, row) and not re.match(numbered + r'"-?[\d.]+"', row) for row in rows)
    if rows and has_names and all(filled_width(split(row, layout.delimiter)) == len(layout.names) + 1 for row in rows):
        return replace(layout, names=["", *layout.names])
    return layout
