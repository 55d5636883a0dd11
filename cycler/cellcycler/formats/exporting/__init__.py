"""A session as files for other programs."""

from collections.abc import Callable
from pathlib import Path

from cellcycler.formats.exporting.bdf import write_bdf
from cellcycler.formats.exporting.folder import Folder
from cellcycler.formats.exporting.tables import write_csv, write_parquet
from cellcycler.formats.exporting.xlsx import write_xlsx
from cellcycler.session.reader import Session, open_session
from cellcycler.spec.errors import InputError, quoted, suggest

FORMATS: dict[str, Callable[[Session, Folder], None]] = {
    "bdf": write_bdf,
    "csv": write_csv,
    "parquet": write_parquet,
    "xlsx": write_xlsx,
}


def export_session(session: str | Path | Session, format: str, out: str | Path) -> list[Path]:
    """Writes the session into the folder `out` as "bdf", "csv", "parquet" or "xlsx", and returns the new files.

    Either all of them appear or none. No file is overwritten. A running test is exported as far as it has got.
    """
    if format.lower() not in FORMATS:
        raise InputError(f"--format is {quoted(format)}. {suggest(format, FORMATS)}")
    session = open_session(session)
    with Folder(Path(out), session.path.stem) as folder:
        FORMATS[format.lower()](session, folder)
        return folder.publish()
