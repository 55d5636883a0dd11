"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

Profile = Annotated[str, typer.Argument(metavar="PROFILE", help="A file, or a name from `cycler profiles`.")]
BenchArgument = Annotated[str, typer.Argument(metavar="BENCH", help="A bench file, or a built-in name.")]
Bench = Annotated[str | None, typer.Option("--bench", metavar="BENCH", help="A bench file, or a built-in name.")]
Sim = Annotated[bool, typer.Option("--sim", help="Rehearse on simulated instruments and cells.")]
Out = Annotated[str | None, typer.Option("--out", metavar="SESSION", help="The session file to write.")]
Changes = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a value of the profile, such as recharge=130%."),
]
Cells = Annotated[
    str | None,
    typer.Option(
        "--cells", metavar="LIST", help="The filled holders: a count (4), holders (1-4,7) or serials (1=A01,7=B02)."
    ),
]
Speed = Annotated[float | None, typer.Option("--speed", metavar="N", help="Simulate at N times real time.")]
Trace = Annotated[Path | None, typer.Option("--trace", metavar="FILE", help="Add the SCPI exchange to this file.")]
