"""`cycler bench serve` and `bench off`."""

import time
from pathlib import Path
from typing import Annotated

import typer

from cellcycler.cli import options
from cellcycler.cli.registry import bench


@bench.command()
def serve(
    file: options.BenchArgument = "reference",
    out: Annotated[Path, typer.Option(metavar="FILE", help="The bench file to write.")] = Path("served.yaml"),
    cell: Annotated[str, typer.Option("--cell", metavar="CELL", help="The cells in the holders.")] = "nicd-4ah",
    cells: options.Cells = None,
    serial: Annotated[list[str] | None, typer.Option(metavar="ROLE", help="Put it on a pseudo-terminal.")] = None,
    truth: Annotated[Path | None, typer.Option(metavar="FILE", help="Keep the circuit's truth here, as JSON.")] = None,
) -> None:
    """Offer simulated instruments on loopback TCP ports."""
    from cellcycler.run.commissioning.benches import serve_bench
    from cellcycler.run.live.signals import Signals

    with (
        Signals() as signals,
        serve_bench(file, out, cell=cell, cells=cells, serial=serial or (), truth=truth) as server,
    ):
        for role, address in server.addresses.items():
            print(f"{role:8} {address}")
        filled = f" --cells {cells}" if cells else ""
        print(f"Serving until Ctrl-C. In another terminal: cycler run PROFILE --bench {out}{filled}", flush=True)
        while not signals.cause:
            time.sleep(0.1)


@bench.command()
def off(
    file: Annotated[str, typer.Argument(metavar="BENCH", help="A bench file, a built-in name, or a session.")],
) -> None:
    """Switch a bench's load and supply off."""
    from cellcycler.run.switch_off import switch_off

    switch_off(file)
    print("The bench confirms that its outputs are off.")
