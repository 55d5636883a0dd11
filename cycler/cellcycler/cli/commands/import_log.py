"""`cycler import`."""

import os
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cellcycler.cli.registry import app
from cellcycler.spec.errors import InputError, Where, quoted

if TYPE_CHECKING:
    from cellcycler.session.reader import Session


def _option(metavar: str, description: str) -> Any:
    return typer.Option(metavar=metavar, help=description, show_default=False)


@app.command("import")
def import_(
    logs: Annotated[
        list[Path], typer.Argument(metavar="LOG...", help="Files, folders or patterns.", show_default=False)
    ],
    out: Annotated[str, _option("SESSION", "The session file to make, or a folder for several.")],
    cell: Annotated[str | None, _option("CELL", "A cell definition to store: a path or a built-in name.")] = None,
    id: Annotated[str | None, _option("TEXT", "The cell's serial number.")] = None,
    time: Annotated[str | None, _option("COLUMN", "The name or number of the column of time.")] = None,
    current: Annotated[str | None, _option("COLUMN", "The column of current.")] = None,
    voltage: Annotated[list[str] | None, _option("COLUMN", "The column of voltage. Repeat it for each cell.")] = None,
    temperature: Annotated[list[str] | None, _option("COLUMN", "The column of temperature, likewise.")] = None,
    counter: Annotated[str | None, _option("COLUMN", "The column of the cycler's own amp-hour count.")] = None,
    state: Annotated[str | None, _option("COLUMN", "The column that says charge or discharge.")] = None,
    time_unit: Annotated[
        str | None, _option("UNIT", "s, ms, min, h or d. For a time such as 09:05, h:min or min:s.")
    ] = None,
    current_unit: Annotated[str | None, _option("UNIT", "A, mA or uA.")] = None,
    voltage_unit: Annotated[str | None, _option("UNIT", "V or mV.")] = None,
    counter_unit: Annotated[str | None, _option("UNIT", "Ah, mAh or uAh.")] = None,
    sign: Annotated[str | None, _option("WHICH", "charge-positive or discharge-positive.")] = None,
    sheet: Annotated[str | None, _option("NAME", "The one sheet of a workbook to read.")] = None,
    join: Annotated[bool, typer.Option("--join", help="The files are the parts of one test.")] = False,
) -> None:
    """Turn another cycler's log into a session.

    Arbin, Maccor, Neware, BioLogic, Digatron, Novonix, Basytec, Landt, Bitrode, iCharger, BDF and plain tables are
    recognised by their content. Flags are needed only for what a file does not show.

    Several files, a folder or a pattern become a session each in the folder --out, or with --join one session.
    """
    from cellcycler.formats.importing import import_log
    from cellcycler.formats.importing.finding import find_logs, is_many

    read = partial(
        import_log,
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
    if join:
        parts = find_logs(logs)
        print(f"Joining {len(parts)} {'file' if len(parts) == 1 else 'files'}.", flush=True)
        _describe(read(parts, Path(out), join=True))
    elif is_many(logs) or Path(out).is_dir() or out.endswith(("/", os.sep)):
        if id is not None and is_many(logs):
            raise InputError("--id names one cell, but each file becomes a session. Leave it out, or add --join.")
        _import_each(find_logs(logs), Path(out), read)
    else:
        _describe(read(logs[0], Path(out)))


def _import_each(logs: list[Path], folder: Path, read: Callable[[Path, Path], "Session"]) -> None:
    from cellcycler.formats.importing.finding import session_names

    if not folder.is_dir() and (folder.exists() or folder.suffix.lower() == ".sqlite"):
        remedy = "Name a folder for them, or add --join if they are the parts of one test"
        raise InputError(f"each file becomes a session of its own. {remedy}.", Where(str(folder)))
    failed = []
    for number, (log, name) in enumerate(zip(logs, session_names(logs), strict=True), 1):
        print(f"[{number}/{len(logs)}] {log}", flush=True)
        try:
            _describe(read(log, folder / name))
        except InputError as error:
            print(error, file=sys.stderr)
            failed.append(log.name)
    print(f"Imported {len(logs) - len(failed)} of {len(logs)}.", flush=True)
    if failed:
        raise InputError(f"Not imported: {', '.join(failed[:20])}{' and more' if failed[20:] else ''}.")


def _describe(session: "Session") -> None:
    from cellcycler.spec.quantities import Quantity, format_duration

    progress, source = session.progress(), session.info.source or {}
    first = progress.cells[0]
    cells = f" of {len(progress.cells)} cells" if len(progress.cells) > 1 else ""
    print(f"{source['format']}: {progress.scans:,} rows{cells} over {format_duration(progress.time_s)}.")
    charge, discharge = (Quantity(amp_hours, "Ah") for amp_hours in (first.charge_ah, first.discharge_ah))
    print(f"Charge {charge}, discharge {discharge}, by {source['count']}.")
    if source["left_out"]:
        print(f"Temperatures not used: {', '.join(map(quoted, source['left_out']))}.")
    print(f"Wrote {session.path}", flush=True)
    for warning in progress.warnings:
        print(f"Warning: {warning}", file=sys.stderr)
