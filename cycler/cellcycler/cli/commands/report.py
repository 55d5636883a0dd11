"""`cycler report`."""

from pathlib import Path
from typing import Annotated

import typer

from cellcycler.cli.commands.analyse import ActiveMass, Anode, MaxVoltage, MinVoltage, Radius
from cellcycler.cli.commands.grade import Cycle, Definition, MaxResistance, MaxSelfDischarge, MinCapacity, Pack, Rated
from cellcycler.cli.registry import app


@app.command()
def report(
    sessions: Annotated[list[Path], typer.Argument(metavar="SESSION", help="One session, or several to compare.")],
    out: Annotated[Path | None, typer.Option(metavar="FILE.html", help="By default, beside the session.")] = None,
    pack: Pack = None,
    min_capacity: MinCapacity = "80%",
    max_resistance: MaxResistance = None,
    max_self_discharge: MaxSelfDischarge = None,
    rated: Rated = None,
    cell: Definition = None,
    cycle: Cycle = None,
    active_mass: ActiveMass = None,
    anode: Anode = False,
    radius: Radius = None,
    min_voltage: MinVoltage = None,
    max_voltage: MaxVoltage = None,
) -> None:
    """Write the results as one web page that works offline."""
    from cellcycler.views.report import write_report

    path = write_report(
        sessions,
        out,
        pack=pack,
        cell=cell,
        cycle=cycle,
        rated=rated,
        min_capacity=min_capacity,
        max_resistance=max_resistance,
        max_self_discharge=max_self_discharge,
        active_mass=active_mass,
        anode=anode,
        radius=radius,
        min_voltage=min_voltage,
        max_voltage=max_voltage,
    )
    print(f"Wrote {path}")
