"""A session's tables, and their export as CSV and parquet."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import pyarrow as pa
import pyarrow.compute as pc
from pandas import DataFrame
from pyarrow import csv

from cellcycler.analysis.study import Study
from cellcycler.analysis.tables import table_of
from cellcycler.formats.exporting.folder import Folder
from cellcycler.formats.exporting.metadata import describe, write_json
from cellcycler.session.blocks import Block
from cellcycler.session.frames import scan_frame, scan_frames
from cellcycler.session.reader import Session

Batches: TypeAlias = Iterator[Any]
"""One or more Arrow tables with the same columns, in which what was not measured is null."""

ROWS_AT_ONCE = 50_000


def blocks_of(session: Session, until: int) -> Iterator[Block]:
    return session.blocks(until=until, size=min(20_000, max(1, ROWS_AT_ONCE // len(session.info.cells))))


def records_of(study: Study) -> dict[str, Batches]:
    """The four tables that every session has, even if they are empty."""
    session = study.session
    small = {"removals": session.removals(), "cycles": table_of(study, "cycles"), "events": session.events()}
    return {"scans": _scans(session, session.scan_count()), **{name: arrow(frame) for name, frame in small.items()}}


def analyses_of(study: Study, names: Sequence[str]) -> dict[str, Batches]:
    """Those of the named tables that the session has."""
    return {name: arrow(frame) for name in names if name != "cycles" and len(frame := table_of(study, name))}


def _scans(session: Session, until: int) -> Batches:
    if not until:
        yield from arrow(scan_frame(session.info, (), None))
    for frame in scan_frames(session.info, blocks_of(session, until)):
        yield from arrow(frame)


def arrow(frame: DataFrame) -> Batches:
    whole = pa.Table.from_pandas(frame, preserve_index=False, nthreads=1).replace_schema_metadata()
    for start in range(0, max(len(whole), 1), ROWS_AT_ONCE):
        yield whole.slice(start, ROWS_AT_ONCE)


def is_text(column: Any) -> bool:
    return bool(pa.types.is_string(column.type) or pa.types.is_large_string(column.type))


def write_csv(study: Study, names: Sequence[str], folder: Folder) -> None:
    for path, batches in _claim(study, names, folder, "csv"):
        put_csv(path, batches)


def put_csv(path: Path, batches: Batches) -> None:
    with path.open("wb") as file:
        for index, batch in enumerate(batches):
            if index == 0:
                file.write(f"{','.join(batch.column_names)}\n".encode())
            columns = [_never_a_formula(column) if is_text(column) else column for column in batch.columns]
            csv.write_csv(pa.table(columns, batch.column_names), file, csv.WriteOptions(include_header=False))


def _never_a_formula(texts: Any) -> Any:
    """Spreadsheets run a field that starts with one of these signs. Some split fields at a semicolon or tab."""
    return pc.replace_substring_regex(texts, r"(^|[;\t\r\n])([\s\"]*[=+@-])", r"\1'\2")


def write_parquet(study: Study, names: Sequence[str], folder: Folder) -> None:
    for path, batches in _claim(study, names, folder, "parquet"):
        put_parquet(path, batches)


def put_parquet(path: Path, batches: Batches) -> None:
    from pyarrow import parquet

    first = next(batches)
    with path.open("wb") as file, parquet.ParquetWriter(file, first.schema) as writer:
        writer.write_table(first)
        for batch in batches:
            writer.write_table(batch)


def _claim(study: Study, names: Sequence[str], folder: Folder, suffix: str) -> list[tuple[Path, Batches]]:
    tables = records_of(study) | analyses_of(study, names)
    files = [(folder.claim(f"__{name}.{suffix}"), batches) for name, batches in tables.items()]
    write_json(folder.claim(f"__{suffix}_metadata.json"), describe(study))
    return files
