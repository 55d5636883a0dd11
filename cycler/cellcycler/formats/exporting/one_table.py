"""One table of an analysis, as one file."""

import json
from pathlib import Path

from pandas import DataFrame

from cellcycler.formats.exporting.folder import Folder
from cellcycler.formats.exporting.tables import arrow, put_csv, put_parquet
from cellcycler.formats.exporting.xlsx import put_workbook
from cellcycler.spec.errors import InputError, Where

SUFFIXES = (".csv", ".json", ".parquet", ".xlsx")


def as_json(frame: DataFrame) -> str:
    """A list of rows, with every digit, and null for what was not measured."""
    return json.dumps(frame.astype(object).where(frame.notna(), None).to_dict("records"))


def check_name(path: Path) -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise InputError("name a file that ends in .csv, .json, .parquet or .xlsx.", Where(str(path)))


def write_table(frame: DataFrame, name: str, path: Path) -> None:
    """In the format of the file's ending. No file is overwritten."""
    check_name(path)
    with Folder(path.parent, path.stem) as folder:
        draft = folder.claim_name(path.name)
        match path.suffix.lower():
            case ".json":
                draft.write_text(as_json(frame) + "\n", encoding="utf-8")
            case ".csv":
                put_csv(draft, arrow(frame))
            case ".parquet":
                put_parquet(draft, arrow(frame))
            case _:
                put_workbook(draft, {name: arrow(frame)})
        folder.publish()
