"""Excel workbooks, through python-calamine."""

import datetime
from collections.abc import Iterator
from pathlib import Path

from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from cellcycler.formats.importing.binary.kinds import Page


def decode(path: Path) -> Iterator[Page]:
    with CalamineWorkbook.from_path(path) as book:
        for sheet in book.sheets_metadata:
            if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible:
                yield Page(sheet.name, _rows(book.get_sheet_by_name(sheet.name)))


def _rows(sheet: CalamineSheet) -> Iterator[list[object]]:
    """With the empty columns on the left, so that a column has the number that its owner sees."""
    if sheet.start is not None:
        margin: list[object] = [""] * sheet.start[1]
        for row in sheet.iter_rows():
            yield margin + list(map(_plain, row[-sheet.width :]))


def _plain(value: object) -> object:
    if isinstance(value, float):
        return int(value) if value.is_integer() and abs(value) < 1e18 else value
    if isinstance(value, str):
        return value.replace("\r", "").replace("\n", " ")
    if isinstance(value, datetime.date) and value.year == 1900:  # a duration of over a day, styled as a time
        moment = datetime.datetime.fromisoformat(value.isoformat())
        value = moment - datetime.datetime(1899, 12, 31 if moment.month < 3 else 30)
    return f"0:0:{value.total_seconds():f}" if isinstance(value, datetime.timedelta) else value
