"""What `run`, `resume` and `replay` share: the display while it lasts, then the results and the exit status."""

import sys
from collections.abc import Callable
from contextlib import suppress

import typer

from cellcycler.run.start import OnStart
from cellcycler.session.reader import Session
from cellcycler.session.writer import RecordError
from cellcycler.views.notify import check_notify_settings, start_follower
from cellcycler.views.terminal.live import Display
from cellcycler.views.terminal.parts import make_console
from cellcycler.views.terminal.results import print_results

EXIT_STATUS = {"faulted": 3, "interrupted": 130}


def watch_run(run: Callable[[OnStart], object]) -> None:
    """Does nothing more if `run` starts no session."""
    console = make_console()
    for warning in check_notify_settings():
        print(f"Note: {warning}", file=sys.stderr)

    def on_start(session: Session) -> None:
        start_follower(session.path)
        display.follow(session)

    try:
        with Display(console) as display:
            run(on_start)
    except KeyboardInterrupt:
        if display.session is None:
            raise typer.Exit(130) from None
    except RecordError as error:
        print(f"{error.filename}: {error.strerror}", file=sys.stderr)
        raise typer.Exit(3) from None
    if display.session is None:
        return
    summary = display.session.brief()
    with suppress(OSError, SystemExit, KeyboardInterrupt):  # the terminal may be gone
        print_results(console, summary)
        is_resumable = summary["status"] in EXIT_STATUS and not all(cell["out"] for cell in summary["cells"])
        path = display.session.path
        console.print(f"Continue with: cycler resume {path}" if is_resumable else f"Session: {path}", soft_wrap=True)
        if summary["status"] == "faulted":
            print(f"The test faulted: {summary['reason']}", file=sys.stderr)
        if (log := path.with_name(f"{path.name}-wal")).exists() and log.stat().st_size:
            print(f"Another program has the session open, so keep {log} with it: it holds scans.", file=sys.stderr)
    raise typer.Exit(EXIT_STATUS.get(summary["status"], 0))
