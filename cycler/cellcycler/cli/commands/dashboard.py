"""`cycler dashboard`."""

from pathlib import Path
from typing import Annotated

import typer

from cellcycler.cli.registry import app


@app.command()
def dashboard(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of sessions.")] = Path(),
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Where to listen; see CYCLER_DASHBOARD_TOKEN.")
    ] = "127.0.0.1",
    port: Annotated[int, typer.Option(metavar="N", min=0, max=65535, help="0 takes any free port.")] = 8350,
) -> None:
    """Watch every test in a folder from a browser."""
    from cellcycler.views.dashboard import serve_dashboard

    serve_dashboard(folder, host=host, port=port, on_ready=lambda url: print(f"{url}  (Ctrl-C ends it)", flush=True))
