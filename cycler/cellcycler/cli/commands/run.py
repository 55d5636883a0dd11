"""`cycler run`, `resume` and `replay`."""

import json
import sys
from typing import Annotated

import typer

from cellcycler.cli import options
from cellcycler.cli.registry import JsonOption, SessionArgument, app


@app.command()
def run(
    profile: options.Profile,
    bench: options.Bench = None,
    sim: options.Sim = False,
    out: options.Out = None,
    changes: options.Changes = None,
    cells: options.Cells = None,
    speed: options.Speed = None,
    trace: options.Trace = None,
) -> None:
    """Run a profile on a bench, or rehearse it with --sim."""
    from cellcycler.cli.watching import watch_run
    from cellcycler.run.start import run_profile
    from cellcycler.spec.overrides import split_settings

    settings = split_settings(changes or ())
    watch_run(
        lambda on_start: run_profile(
            profile, bench, sim=sim, out=out, changes=settings, cells=cells, speed=speed, trace=trace, on_start=on_start
        )
    )


@app.command()
def resume(
    session: SessionArgument,
    bench: options.Bench = None,
    speed: options.Speed = None,
    trace: options.Trace = None,
    accept_cells: Annotated[
        bool, typer.Option("--accept-cells", help="Go on even if a cell's voltage or serial number has changed.")
    ] = False,
) -> None:
    """Let a paused run go on, or continue one that died."""
    from cellcycler.cli.watching import watch_run
    from cellcycler.run.resume import resume_session
    from cellcycler.session.left_on import alert_of
    from cellcycler.spec.errors import InputError

    if alert := alert_of(session):
        print(alert, file=sys.stderr, flush=True)
    try:
        watch_run(
            lambda on_start: resume_session(
                session, bench=bench, speed=speed, trace=trace, on_start=on_start, accept_cells=accept_cells
            )
        )
    except InputError as error:
        raise InputError(str(error).removeprefix(f"{alert}\n")) from None  # it has been said
    print("The run goes on.")


@app.command()
def replay(
    session: SessionArgument,
    profile: Annotated[
        str | None, typer.Option("--profile", metavar="PROFILE", help="Show where this profile would have acted.")
    ] = None,
    changes: options.Changes = None,
    twin: Annotated[bool, typer.Option("--twin", help="Fit each cell, and run the profile on those models.")] = False,
    out: options.Out = None,
    speed: options.Speed = None,
    trace: options.Trace = None,
    as_json: JsonOption = False,
) -> None:
    """Run a session again against simulated instruments."""
    from cellcycler.run.replay.modes import replay_session
    from cellcycler.spec.overrides import split_settings
    from cellcycler.views.terminal.live import Display
    from cellcycler.views.terminal.parts import make_console
    from cellcycler.views.terminal.results import print_removals, print_results

    console, settings = make_console(), split_settings(changes or ())
    with Display(console) as display:
        watch = display.follow if (speed or twin) and console.is_terminal and not as_json else None
        result = replay_session(
            session, profile, changes=settings, twin=twin, out=out, speed=speed, trace=trace, on_start=watch
        )
    if as_json:
        print(json.dumps(vars(result), indent=1))
    elif result.summary and twin:
        print_results(console, result.summary)
    elif result.summary:
        print_removals(console, result.summary)
        for note in [*(fault["message"] for fault in result.summary["faults"]), *result.summary["warnings"]]:
            console.print(note, style="yellow")
    elif result.difference:
        print(f"The replay diverged. {result.difference}")
    elif result.note:
        print(f"Every reading and count matched, in {result.scans:,} scans. {result.note}")
    else:
        print(f"Every decision matched, in {result.scans:,} scans.")
    raise typer.Exit(4 if result.difference else 3 if result.summary and result.summary["status"] == "faulted" else 0)
