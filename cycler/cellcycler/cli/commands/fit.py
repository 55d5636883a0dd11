"""`cycler fit`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from cellcycler.cli.registry import app


@app.command()
def fit(
    sessions: Annotated[list[Path], typer.Argument(metavar="SESSION", help="Tests of one cell, ours or imported.")],
    out: Annotated[Path, typer.Option(metavar="FILE.yaml", help="The cell definition to write.")],
    like: Annotated[
        str | None, typer.Option(metavar="CELL", help="A cell of this chemistry. By default, the session's own.")
    ] = None,
    only: Annotated[str | None, typer.Option(metavar="N", help="The number or serial of the cell in a string.")] = None,
) -> None:
    """Fit a cell definition to slow cycles, pulse tests and drive cycles."""
    from cellcycler.analysis.fitting import fit_cell

    found = fit_cell(sessions, like, only=only, out=out)
    cell, model = found.cell, found.cell.model
    print(f"Capacity {cell.capacity_ah:.4g} Ah, charge efficiency {model.charge_efficiency * 100:.2f} %.")
    for table in model.resistance:
        print(f"Series resistance at half charge and {table.temperature_c:g} C: {table.at(0.5)[0] * 1e3:.3g} mohm.")
    print(f"Voltage error {found.rms_error_v * 1e3:.1f} mV rms.\n\n  rms mV  above 15 %  max mV  starts at  session")
    for each in found.records:
        errors = f"{each.rms_error_v * 1e3:8.1f}{each.rms_above_knee_v * 1e3:12.1f}{each.max_error_v * 1e3:8.0f}"
        print(f"{errors}{each.start_soc * 100:9.1f} %  {each.name}")
    print(f"\nWrote {out}. Its limits were copied, not measured: check them against the data sheet.")
    for note in found.notes:
        print(f"Note: {note}", file=sys.stderr)
