"""`cycler grade`, and the thresholds that it shares with `cycler report`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from cellcycler.cli.registry import JsonOption, app

MinCapacity = Annotated[str, typer.Option(metavar="AMOUNT", help="The least that passes: 80% of the rating, or 3.2Ah.")]
MaxResistance = Annotated[str | None, typer.Option(metavar="OHMS", help="The most that passes, such as 50mohm.")]
MaxSelfDischarge = Annotated[str | None, typer.Option(metavar="PERCENT", help="The most that passes, per month.")]
Pack = Annotated[str | None, typer.Option(metavar="LAYOUT", help="Match cells for a pack, such as 4s2p.")]
Rated = Annotated[str | None, typer.Option(metavar="AH", help="The rated capacity, such as 2500mAh.")]
Definition = Annotated[str | None, typer.Option("--cell", metavar="CELL", help="A cell definition, for an import.")]
Cycle = Annotated[int | None, typer.Option(metavar="N", min=0, help="Grade on this cycle's full discharge.")]


@app.command()
def grade(
    sources: Annotated[list[Path], typer.Argument(metavar="SESSION", help="Sessions, or tables of capacities.")],
    pack: Pack = None,
    min_capacity: MinCapacity = "80%",
    max_resistance: MaxResistance = None,
    max_self_discharge: MaxSelfDischarge = None,
    rated: Rated = None,
    cell: Definition = None,
    cycle: Cycle = None,
    column: Annotated[str | None, typer.Option(metavar="HEADER", help="A table's column of capacities.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Pass or fail cells, and match them for a pack."""
    from cellcycler.analysis.grading import grade_cells
    from cellcycler.views.grades import grading_text

    grading = grade_cells(
        sources,
        min_capacity=min_capacity,
        max_resistance=max_resistance,
        max_self_discharge=max_self_discharge,
        rated=rated,
        cell=cell,
        cycle=cycle,
        column=column,
        pack=pack,
    )
    print(json.dumps(grading.plain(), indent=2) if as_json else grading_text(grading))
