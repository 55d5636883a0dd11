"""`cycler export`."""

from pathlib import Path
from typing import Annotated

import typer

from cellcycler.cli.registry import SessionArgument, app


@app.command()
def export(
    session: SessionArgument,
    format: Annotated[str, typer.Option(metavar="bdf|csv|parquet|xlsx", help="BDF is one file per cell.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write into. No file is overwritten.")],
) -> None:
    """Write a session as files for other programs."""
    from cellcycler.formats.exporting import export_session

    for path in export_session(session, format, out):
        print(path)
