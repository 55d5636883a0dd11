"""A session's four tables, and their export as CSV and parquet."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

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


def tables_of(session: Session) -> dict[str, Batches]:
    small = {"removals": session.removals(), "cycles": session.cycles(), "events": session.events()}
    return {"scans": _scans(session, session.scan_count()), **{name: iter([_arrow(f)]) for name, f in small.items()}}


def _scans(session: Session, until: int) -> Batches:
    if not until:
        yield _arrow(scan_frame(session.info, (), None))
    yield from map(_arrow, scan_frames(session.info, blocks_of(session, until)))


def _arrow(frame: Any) -> Any:
    return pa.Table.from_pandas(frame, preserve_index=False, nthreads=1).replace_schema_metadata()


def is_text(column: Any) -> bool:
    return bool(pa.types.is_string(column.type) or pa.types.is_large_string(column.type))


def write_csv(session: Session, folder: Folder) -> None:
    for path, batches in _claim(session, folder, "csv"):
        with path.open("wb") as file:
            for index, batch in enumerate(batches):
                if index == 0:
                    file.write(f"{','.join(batch.column_names)}\n".encode())
                columns = [_never_a_formula(column) if is_text(column) else column for column in batch.columns]
                csv.write_csv(pa.table(columns, batch.column_names), file, csv.WriteOptions(include_header=False))


def _never_a_formula(texts: Any) -> Any:
    """Spreadsheets run a field that starts with one of these signs. Some split fields at a semicolon or tab."""
    return pc.replace_substring_regex(texts, r"(^|[;\t\r\n])([\s\"]*[=+@-])", r"\1'\2")


def write_parquet(session: Session, folder: Folder) -> None:
    from pyarrow import parquet

    for path, batches in _claim(session, folder, "parquet"):
        first = next(batches)
        with path.open("wb") as file, parquet.ParquetWriter(file, first.schema) as writer:
            writer.write_table(first)
            for batch in batches:
                writer.write_table(batch)


def _claim(session: Session, folder: Folder, suffix: str) -> list[tuple[Any, Batches]]:
    files = [(folder.claim(f"__{name}.{suffix}"), batches) for name, batches in tables_of(session).items()]
    write_json(folder.claim(f"__{suffix}_metadata.json"), describe(session))
    return files
