"""`cycler export`."""

from pathlib import Path
from typing import Annotated

import typer

from cellcycler.cli.commands.analyse import ActiveMass, Anode
from cellcycler.cli.commands.grade import Definition
from cellcycler.cli.registry import SessionArgument, app


@app.command()
def export(
    session: SessionArgument,
    format: Annotated[str, typer.Option(metavar="bdf|csv|parquet|xlsx", help="BDF is one file per cell.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write into. No file is overwritten.")],
    tables: Annotated[str | None, typer.Option(metavar="LIST", help="Only these analysis tables, or none.")] = None,
    cell: Definition = None,
    active_mass: ActiveMass = None,
    anode: Anode = False,
) -> None:
    """Write a session as files for other programs."""
    from cellcycler.formats.exporting import export_session

    for path in export_session(session, format, out, tables=tables, cell=cell, active_mass=active_mass, anode=anode):
        print(path)
