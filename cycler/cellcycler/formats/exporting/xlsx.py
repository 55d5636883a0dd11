"""A workbook of a session's tables.

Its XML is made a column at a time by Arrow. The spreadsheet libraries go cell by cell, which takes minutes.
"""

import json
import zipfile
from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cellcycler.analysis.study import Study
from cellcycler.formats.exporting.folder import Folder
from cellcycler.formats.exporting.metadata import describe
from cellcycler.formats.exporting.tables import Batches, analyses_of, is_text, records_of

MAX_SHEET_ROWS = 1_048_576
MAX_CELL_TEXT = 32_000

_XML = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n'
_SCHEMAS = "http://schemas.openxmlformats.org"
_MAIN = f"{_SCHEMAS}/spreadsheetml/2006/main"
_LINK = f"{_SCHEMAS}/officeDocument/2006/relationships"
_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml"
_SHEET_START = (
    f'{_XML}<worksheet xmlns="{_MAIN}"><sheetViews><sheetView workbookViewId="0">'
    '<pane ySplit="1" topLeftCell="A2" activePane="bottomLeft" state="frozen"/></sheetView></sheetViews>'
    '<sheetFormatPr defaultColWidth="16" defaultRowHeight="15"/><sheetData>'
)
_ESCAPES = (
    (r"_(x[0-9A-Fa-f]{4}_)", r"_x005F_\1"),
    (r"[\x00-\x08\x0b-\x1f\x{fffe}\x{ffff}]", "\ufffd"),
    ("&", "&amp;"),
    ("<", "&lt;"),
    (">", "&gt;"),
)


def write_xlsx(study: Study, names: Sequence[str], folder: Folder) -> None:
    put_workbook(folder.claim(".xlsx"), records_of(study) | {"about": _about(study)} | analyses_of(study, names))


def put_workbook(path: Path, tables: dict[str, Batches]) -> None:
    names = []
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book:
        for table, batches in tables.items():
            for part, pieces in groupby(_by_sheet(batches), key=lambda piece: piece[0]):
                names.append(f"{table} {part + 1}" if part else table)
                _write_sheet(book, len(names), (batch for _, batch in pieces))
        for name, text in _index(names).items():
            book.writestr(name, _XML + text)


def _about(study: Study) -> Batches:
    rows = []
    for key, value in describe(study).items():
        for item in value if isinstance(value, list) else [value]:
            text = item if isinstance(item, str) else json.dumps(item, ensure_ascii=False)
            rows += [(key, text[start : start + MAX_CELL_TEXT]) for start in range(0, len(text), MAX_CELL_TEXT)]
    yield pa.table({"key": [key for key, _ in rows], "value": [text for _, text in rows]})


def _by_sheet(batches: Batches) -> Iterator[tuple[int, Any]]:
    """Cuts the batches where a sheet is full, and numbers each piece by its sheet."""
    room, done = MAX_SHEET_ROWS - 1, 0
    for batch in batches:
        while True:
            piece = batch.slice(0, room - done % room)
            yield done // room, piece
            done, batch = done + len(piece), batch.slice(len(piece))
            if not len(batch):
                break


def _write_sheet(book: zipfile.ZipFile, number: int, batches: Batches) -> None:
    with book.open(f"xl/worksheets/sheet{number}.xml", "w") as sheet:
        for index, batch in enumerate(batches):
            if index == 0:
                sheet.write(_SHEET_START.encode() + _rows(pa.table({name: [name] for name in batch.column_names})))
            sheet.write(_rows(batch))
        sheet.write(b"</sheetData></worksheet>")


def _rows(batch: Any) -> bytes:
    if not len(batch):
        return b""
    rows = pc.binary_join_element_wise("<row>", *map(_cells, batch.columns), "</row>", "").combine_chunks()
    end = np.frombuffer(rows.buffers()[1], np.int32)[len(rows)]
    return bytes(rows.buffers()[2][:end])


def _cells(column: Any) -> Any:
    """Text is always an inline string, which a spreadsheet never runs."""
    if is_text(column):
        start, end = '<c t="inlineStr"><is><t xml:space="preserve">', "</t></is></c>"
        column = pc.utf8_slice_codeunits(column, 0, MAX_CELL_TEXT)
        for pattern, replacement in _ESCAPES:
            column = pc.replace_substring_regex(column, pattern, replacement)
    elif pa.types.is_boolean(column.type):
        start, end, column = '<c t="b"><v>', "</v></c>", column.cast(pa.int8())
    else:
        start, end = "<c><v>", "</v></c>"
        column = pc.if_else(pc.is_finite(column), column, None) if pa.types.is_floating(column.type) else column
    return pc.binary_join_element_wise(start, column.cast(pa.string()), end, "").fill_null("<c/>")


def _index(names: list[str]) -> dict[str, str]:
    """The parts that tell a spreadsheet program where the sheets are."""
    numbers = range(1, len(names) + 1)
    types = "".join(
        f'<Override PartName="/xl/worksheets/sheet{n}.xml" ContentType="{_TYPE}.worksheet+xml"/>' for n in numbers
    )
    sheets = "".join(f'<sheet name="{names[n - 1]}" sheetId="{n}" r:id="rId{n}"/>' for n in numbers)
    return {
        "[Content_Types].xml": f'<Types xmlns="{_SCHEMAS}/package/2006/content-types">'
        '<Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/>'
        '<Default Extension="xml" ContentType="application/xml"/>'
        f'<Override PartName="/xl/workbook.xml" ContentType="{_TYPE}.sheet.main+xml"/>{types}</Types>',
        "_rels/.rels": _links("officeDocument", ["xl/workbook.xml"]),
        "xl/workbook.xml": f'<workbook xmlns="{_MAIN}" xmlns:r="{_LINK}"><bookViews><workbookView/></bookViews>'
        f"<sheets>{sheets}</sheets></workbook>",
        "xl/_rels/workbook.xml.rels": _links("worksheet", [f"worksheets/sheet{n}.xml" for n in numbers]),
    }


def _links(kind: str, targets: list[str]) -> str:
    links = (f'<Relationship Id="rId{n}" Type="{_LINK}/{kind}" Target="{to}"/>' for n, to in enumerate(targets, 1))
    return f'<Relationships xmlns="{_SCHEMAS}/package/2006/relationships">{"".join(links)}</Relationships>'
