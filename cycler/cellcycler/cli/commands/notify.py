"""`cycler notify`."""

from pathlib import Path
from typing import Annotated

import typer

from cellcycler.cli.registry import app


@app.command()
def notify(
    session: Annotated[Path | None, typer.Argument(metavar="SESSION", help="A session to follow.")] = None,
    test: Annotated[bool, typer.Option("--test", help="Send one test message to every receiver.")] = False,
) -> None:
    """Send a session's alerts and telemetry, or a test message.

    Runs do this by themselves when CYCLER_ALERT_URLS or CYCLER_MQTT_URL is set.
    """
    from cellcycler.spec.errors import InputError
    from cellcycler.views.notify import follow_session, send_test_message

    if test == (session is not None):
        raise InputError("give either a session to follow or --test.")
    if session is not None:
        delivered = follow_session(session)
        print("Everything was delivered." if delivered else "Not everything was delivered.")
    else:
        results = send_test_message()
        for receiver, problem in results.items():
            print(f"{receiver}: {problem or 'delivered'}.")
        delivered = not any(results.values())
    raise typer.Exit(0 if delivered else 3)
