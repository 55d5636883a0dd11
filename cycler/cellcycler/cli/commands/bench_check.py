"""`cycler bench test` and `bench calibrate`."""

import json
import sys
import threading
from typing import Annotated

import typer

from cellcycler.cli import options
from cellcycler.cli.registry import JsonOption, bench

_Cell = Annotated[str | None, typer.Option("--cell", metavar="CELL", help="The cells in the holders, if known.")]
_Current = Annotated[
    str | None, typer.Option("--current", metavar="I", help="The most current to use, such as 500mA or C/5.")
]


@bench.command()
def test(
    file: options.BenchArgument,
    sim: options.Sim = False,
    cell: _Cell = None,
    cells: options.Cells = None,
    current: _Current = None,
    as_json: JsonOption = False,
) -> None:
    """Check the wiring at a small current."""
    from cellcycler.run.commissioning.check import check_bench
    from cellcycler.views.terminal.bench import print_check
    from cellcycler.views.terminal.parts import make_console

    slow = "Checking the wiring, which takes several seconds a cell. Ctrl-C switches off."
    notice = threading.Timer(3, print, [slow], {"file": sys.stderr})
    if not sim:
        notice.start()
    try:
        result = check_bench(file, sim=sim, cell=cell, cells=cells, current=current)
    finally:
        notice.cancel()
    if as_json:
        print(json.dumps(result, indent=1))
    else:
        print_check(make_console(), result)
    raise typer.Exit(0 if result["sound"] else 3)


@bench.command()
def calibrate(
    file: options.BenchArgument,
    sim: options.Sim = False,
    cell: _Cell = None,
    cells: options.Cells = None,
    current: _Current = None,
    reference: Annotated[
        str | None,
        typer.Option(metavar="WHAT", help="A second meter's model, or typed, load, supply, none; truth with --sim."),
    ] = None,
    address: Annotated[str | None, typer.Option(metavar="VISA", help="The second meter's address.")] = None,
    shunt: Annotated[
        str | None, typer.Option(metavar="R", help="The shunt that it is across. Otherwise it is in series.")
    ] = None,
    reading: Annotated[
        list[str] | None, typer.Option(metavar="I", help="A reference value, once for each current, for scripts.")
    ] = None,
    hold: Annotated[str, typer.Option(metavar="TIME", help="How long each current flows.")] = "10 s",
    as_json: JsonOption = False,
) -> None:
    """Measure the current's offset, noise and gain."""
    from cellcycler.run.commissioning.calibrate import calibrate_bench
    from cellcycler.views.terminal.bench import print_calibration
    from cellcycler.views.terminal.parts import make_console

    result = calibrate_bench(
        file,
        sim=sim,
        cell=cell,
        cells=cells,
        current=current,
        reference=reference,
        address=address,
        shunt=shunt,
        readings=reading or (),
        hold=hold,
        ask=_ask if sys.stdin and sys.stdin.isatty() else None,
        tell=None if sim else lambda line: print(line, file=sys.stderr),
    )
    if as_json:
        print(json.dumps(result, indent=1))
    else:
        print_calibration(make_console(), result)


def _ask(question: str) -> str:
    print(question, end=" ", file=sys.stderr, flush=True)
    if not (answer := sys.stdin.readline()):
        raise KeyboardInterrupt
    return answer.strip()
