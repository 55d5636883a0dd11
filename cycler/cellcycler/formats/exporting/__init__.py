"""A session as files for other programs."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from cellcycler.analysis.study import Given, Study
from cellcycler.analysis.tables import TABLES, require, table_name
from cellcycler.formats.exporting.bdf import write_bdf
from cellcycler.formats.exporting.folder import Folder
from cellcycler.formats.exporting.tables import write_csv, write_parquet
from cellcycler.formats.exporting.xlsx import write_xlsx
from cellcycler.session.reader import Session
from cellcycler.spec.errors import InputError, quoted, suggest

FORMATS: dict[str, Callable[[Study, Sequence[str], Folder], None]] = {
    "bdf": write_bdf,
    "csv": write_csv,
    "parquet": write_parquet,
    "xlsx": write_xlsx,
}


def export_session(
    session: str | Path | Session,
    format: str,
    out: str | Path,
    *,
    tables: str | Iterable[str] | None = None,
    cell: str | Path | None = None,
    active_mass: str | None = None,
    anode: bool = False,
) -> list[Path]:
    """Writes the session into the folder `out` as "bdf", "csv", "parquet" or "xlsx", and returns the new files.

    Beside the records go the `tables` of `analyse`: by default all that the session has, or "none". The other arguments
    are those of `analyse`. Either all the files appear or none. No file is overwritten. A running test is exported as
    far as it has got.
    """
    if format.lower() not in FORMATS:
        raise InputError(f"--format is {quoted(format)}. {suggest(format, FORMATS)}")
    study, names = Study(session, Given(cell, active_mass=active_mass, anode=anode)), list(TABLES)
    if tables is not None:
        written = tables.split(",") if isinstance(tables, str) else tables
        names = [table_name(name) for name in written if name.strip().lower() != "none"]
        if names and format.lower() == "bdf":
            raise InputError("BDF holds readings alone. For --tables, use csv, parquet or xlsx.")
        for name in names:
            require(study, name)
    with Folder(Path(out), study.session.path.stem) as folder:
        FORMATS[format.lower()](study, names, folder)
        return folder.publish()
