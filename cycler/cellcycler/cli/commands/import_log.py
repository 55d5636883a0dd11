"""`cycler import`."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from cellcycler.cli.registry import app


def _option(metavar: str, description: str) -> Any:
    return typer.Option(metavar=metavar, help=description, show_default=False)


@app.command("import")
def import_(
    log: Annotated[Path, typer.Argument(metavar="LOG", help="A text, CSV or xlsx export.", show_default=False)],
    out: Annotated[Path, _option("SESSION", "The session file to make.")],
    cell: Annotated[str | None, _option("CELL", "A cell definition to store: a path or a built-in name.")] = None,
    id: Annotated[str | None, _option("TEXT", "The cell's serial number.")] = None,
    time: Annotated[str | None, _option("COLUMN", "The name or number of the column of time.")] = None,
    current: Annotated[str | None, _option("COLUMN", "The column of current.")] = None,
    voltage: Annotated[list[str] | None, _option("COLUMN", "The column of voltage. Repeat it for each cell.")] = None,
    temperature: Annotated[list[str] | None, _option("COLUMN", "The column of temperature, likewise.")] = None,
    counter: Annotated[str | None, _option("COLUMN", "The column of the cycler's own amp-hour count.")] = None,
    state: Annotated[str | None, _option("COLUMN", "The column that says charge or discharge.")] = None,
    time_unit: Annotated[str | None, _option("UNIT", "s, ms, min, h or d.")] = None,
    current_unit: Annotated[str | None, _option("UNIT", "A, mA or uA.")] = None,
    voltage_unit: Annotated[str | None, _option("UNIT", "V or mV.")] = None,
    counter_unit: Annotated[str | None, _option("UNIT", "Ah, mAh or uAh.")] = None,
    sign: Annotated[str | None, _option("WHICH", "charge-positive or discharge-positive.")] = None,
    sheet: Annotated[str | None, _option("NAME", "The one sheet of a workbook to read.")] = None,
) -> None:
    """Turn another cycler's export into a session.

    Arbin, Maccor, Neware, BioLogic, Digatron, Novonix, Basytec, Landt, Bitrode, BDF and plain tables are recognised by
    their content. Flags are needed only for what a file does not show.
    """
    from cellcycler.formats.importing import import_log

    session = import_log(
        log,
        out,
        cell=cell,
        id=id,
        time=time,
        current=current,
        voltage=voltage,
        temperature=temperature,
        counter=counter,
        state=state,
        time_unit=time_unit,
        current_unit=current_unit,
        voltage_unit=voltage_unit,
        counter_unit=counter_unit,
        sign=sign,
        sheet=sheet,
    )
    from cellcycler.spec.quantities import Quantity, format_duration

    progress, source = session.progress(), session.info.source or {}
    first = progress.cells[0]
    cells = f" of {len(progress.cells)} cells" if len(progress.cells) > 1 else ""
    print(f"{source['format']}: {progress.scans:,} rows{cells} over {format_duration(progress.time_s)}.")
    charge, discharge = (Quantity(amp_hours, "Ah") for amp_hours in (first.charge_ah, first.discharge_ah))
    print(f"Charge {charge}, discharge {discharge}, by {source['count']}.\nWrote {out}")
    for warning in progress.warnings:
        print(f"Warning: {warning}", file=sys.stderr)
