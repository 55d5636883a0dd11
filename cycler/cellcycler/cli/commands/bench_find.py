"""`cycler bench find`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from cellcycler.cli.registry import bench


@bench.command()
def find(
    addresses: Annotated[
        list[str] | None,
        typer.Argument(metavar="ADDRESS", help="VISA addresses to ask. Otherwise USB, GPIB and serial ports."),
    ] = None,
    visa: Annotated[str | None, typer.Option(metavar="LIBRARY", help="The VISA library, such as @py.")] = None,
    network: Annotated[bool, typer.Option("--network", help="Also search the local network, by broadcast.")] = False,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the draft here instead of printing.")] = None,
) -> None:
    """Identify instruments and draft a bench file. Sends them nothing but *IDN?."""
    from cellcycler.run.commissioning.find import draft_bench, find_instruments
    from cellcycler.spec.errors import InputError

    found = find_instruments(addresses or (), visa, network=network)
    if not any(instrument.identity for instrument in found):
        remedy = (
            "Check the addresses and cables, and that the instruments are on and no other program is using them."
            if addresses
            else "Check the cables. For one on the network, give its address, such as TCPIP::192.0.2.7::5025::SOCKET."
        )
        raise InputError("\n".join([*map(str, found), f"No instrument answered. {remedy}"]))
    for instrument in found:  # kept apart from a printed draft, so that it can be redirected
        print(instrument, file=sys.stdout if out else sys.stderr)
    draft = draft_bench(found, visa, out)
    print(f"Wrote {out}. Check it against your wiring, then run: cycler bench test {out}" if out else f"\n{draft}")
