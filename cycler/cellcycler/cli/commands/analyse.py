"""`cycler analyse` and `cycler plot`, and the options that say what an imported log does not."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from cellcycler.cli.commands.grade import Definition, Rated
from cellcycler.cli.registry import JsonOption, SessionArgument, app

Cells = Annotated[str | None, typer.Option(metavar="LIST", help="Only these cells: 1-3,7 or serial numbers.")]
Cycles = Annotated[str | None, typer.Option(metavar="LIST", help="Only these cycles, such as 1,10,50-55.")]
ActiveMass = Annotated[str | None, typer.Option(metavar="MASS", help="For mAh/g, such as 8.1mg.")]
Anode = Annotated[bool, typer.Option("--anode", help="It is an anode half cell: efficiency is charge over discharge.")]
Radius = Annotated[str | None, typer.Option(metavar="LENGTH", help="The particles', for GITT and ICI, such as 1.8um.")]
MinVoltage = Annotated[str | None, typer.Option(metavar="VOLTS", help="The limit for pulse power on discharge.")]
MaxVoltage = Annotated[str | None, typer.Option(metavar="VOLTS", help="The limit for pulse power on charge.")]


@app.command()
@app.command("analyze", hidden=True)
def analyse(
    session: SessionArgument,
    table: Annotated[str | None, typer.Argument(metavar="[TABLE]", help="Such as cycles, pulses or life.")] = None,
    as_json: JsonOption = False,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write it as .csv, .json, .parquet or .xlsx.")
    ] = None,
    cells: Cells = None,
    cycles: Cycles = None,
    cell: Definition = None,
    rated: Rated = None,
    active_mass: ActiveMass = None,
    anode: Anode = False,
    radius: Radius = None,
    min_voltage: MinVoltage = None,
    max_voltage: MaxVoltage = None,
) -> None:
    """Print a table of results, or list those that the session has."""
    from cellcycler.analysis import tables
    from cellcycler.formats.exporting import one_table
    from cellcycler.spec.errors import InputError
    from cellcycler.views.terminal.answers import table_text

    if table is None and (out or cells or cycles):
        raise InputError("--out, --cells and --cycles need a table. Name one, as in: cycler analyse SESSION cycles")
    if out:
        one_table.check_name(out)
    frame = tables.analyse(
        session,
        table,
        cells=cells,
        cycles=cycles,
        cell=cell,
        rated=rated,
        active_mass=active_mass,
        anode=anode,
        radius=radius,
        min_voltage=min_voltage,
        max_voltage=max_voltage,
    )
    if out and table:
        one_table.write_table(frame, tables.table_name(table), out)
    if as_json:
        print(one_table.as_json(frame))
    elif out:
        print(f"Wrote {out}")
    elif table:
        print(table_text(frame))
    else:
        lines = [f"{name:<16}{about}" for name, about in frame.itertuples(index=False)]
        print("\n".join(lines) or "The session has no readings yet, and so no table.")
    for note in frame.attrs.get("notes", ()):
        print(f"Note: {note}", file=sys.stderr)


@app.command()
def plot(
    sessions: Annotated[list[Path], typer.Argument(metavar="SESSION...", help="One session, or several to compare.")],
    chart: Annotated[
        str, typer.Argument(metavar="CHART", help="Such as time, curves, life, dqdv, pulses, rate or ocv.")
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .png, .svg, .pdf or .html file.", show_default=False)],
    cells: Cells = None,
    cycles: Cycles = None,
    cell: Definition = None,
    rated: Rated = None,
    active_mass: ActiveMass = None,
    anode: Anode = False,
    radius: Radius = None,
    min_voltage: MinVoltage = None,
    max_voltage: MaxVoltage = None,
) -> None:
    """Draw one chart, for a paper or a slide."""
    from cellcycler.views.charts.plot import plot as write_plot

    write_plot(
        sessions,
        chart,
        out,
        cells=cells,
        cycles=cycles,
        cell=cell,
        rated=rated,
        active_mass=active_mass,
        anode=anode,
        radius=radius,
        min_voltage=min_voltage,
        max_voltage=max_voltage,
    )
    print(f"Wrote {out}")
