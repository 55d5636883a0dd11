"""`cycler schedule` and `release`."""

import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from cellcycler.cli import options
from cellcycler.cli.registry import app


@app.command()
def schedule(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A schedule file, or the built-in `example`.")],
    sim: options.Sim = False,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="DIR", help="For the sessions and the queue; else beside FILE.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Check every job and print the timeline.")] = False,
) -> None:
    """Run profiles at set times, in order, or by cron."""
    from cellcycler.run.schedule import plan_schedule, run_schedule
    from cellcycler.views.notify import check_notify_settings, start_follower
    from cellcycler.views.terminal.parts import make_console, plain
    from cellcycler.views.terminal.schedule import print_outcome, print_timeline

    console = make_console()
    if dry_run:
        print_timeline(console, plan_schedule(file, sim=sim, out=out))
        return
    for warning in check_notify_settings():
        print(f"Note: {warning}", file=sys.stderr)

    def say(text: str) -> None:
        with suppress(OSError):  # the jobs go on without a terminal
            print(plain(text).plain, flush=True)

    try:
        queue = run_schedule(file, sim=sim, out=out, on_start=lambda run: start_follower(run.path), on_message=say)
    except KeyboardInterrupt:
        say("The scheduler has ended, and so have its jobs. The same command goes on with the queue.")
        raise typer.Exit(130) from None
    with suppress(OSError, SystemExit):
        print_outcome(console, queue)
    raise typer.Exit(3 if queue["status"] == "faulted" else 0)


@app.command()
def release(
    bench: Annotated[
        str | None, typer.Argument(metavar="BENCH", help="Its name or file, or the job that holds it.")
    ] = None,
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="The schedule's folder of sessions.")] = Path(),
    sim: Annotated[bool, typer.Option("--sim", help="Release a rehearsal's bench.")] = False,
) -> None:
    """Release a bench that a faulted job holds."""
    from cellcycler.run.schedule import release_bench

    print(f"Released the bench that {', '.join(release_bench(bench, out, sim=sim))} held.")
