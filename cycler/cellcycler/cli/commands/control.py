"""`cycler status`, `pause`, `skip`, `remove`, `stop` and `summary`."""

import json
import sys
from typing import Annotated

import typer

from cellcycler.cli.commands.analyse import ActiveMass, Anode
from cellcycler.cli.registry import JsonOption, SessionArgument, app


@app.command()
def status(
    session: SessionArgument,
    reset_peak: Annotated[bool, typer.Option("--reset-peak", help="Read the peak monitor and reset it.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Show where a test stands."""
    from cellcycler.run.control import read_status

    found = read_status(session, reset_peak=reset_peak)
    _print_alert(found["alert"], as_json=as_json)
    if as_json:
        print(json.dumps(found, indent=1))
        return
    from cellcycler.session.reader import open_session
    from cellcycler.views.terminal.parts import make_console
    from cellcycler.views.terminal.status import bench_readings, status_view

    make_console().print(status_view(found | bench_readings(open_session(session)), peaks=True))


@app.command()
def pause(session: SessionArgument) -> None:
    """Switch a run's current off until it is resumed."""
    from cellcycler.run.control import pause_session

    pause_session(session)
    print(f"Paused. Go on with: cycler resume {session}")


@app.command()
def skip(session: SessionArgument) -> None:
    """End a run's present step for every cell."""
    from cellcycler.run.control import skip_step

    skip_step(session)
    print("The step was skipped.")


@app.command()
def remove(
    session: SessionArgument,
    cell: Annotated[str, typer.Argument(metavar="CELL", help="Its number or serial number.")],
) -> None:
    """Take one cell out for the rest of a run."""
    from cellcycler.run.control import remove_cell

    remove_cell(session, cell)
    print(f"Cell {cell} is out for the rest of the test.")


@app.command()
def stop(session: SessionArgument) -> None:
    """End a run for good."""
    from cellcycler.run.control import stop_session
    from cellcycler.session.left_on import alert_of

    stop_session(session)
    _print_alert(alert_of(session), as_json=False)
    print("The test was stopped.")


@app.command()
def summary(
    session: SessionArgument,
    removals: Annotated[bool, typer.Option("--removals", help="List each time that a cell ended a step.")] = False,
    as_json: JsonOption = False,
    active_mass: ActiveMass = None,
    anode: Anode = False,
) -> None:
    """Print the test's answer, and its results per cell and cycle."""
    from cellcycler.session.reader import open_session

    opened = open_session(session)
    results = opened.summary(anode=anode) if as_json or removals else opened.brief()
    _print_alert(results["alert"], as_json=as_json)
    if as_json:
        from pydantic_core import to_json  # several times quicker than `json` on a thousand cycles

        text = to_json(results).decode()
        print(text if text.isascii() else json.dumps(results))
        return
    from cellcycler.views.terminal.parts import make_console
    from cellcycler.views.terminal.results import print_cycles, print_heading, print_removals

    console = make_console()
    if removals:
        print_removals(console, results)
        return
    from cellcycler.analysis.question import question_of
    from cellcycler.analysis.study import Given, Study
    from cellcycler.views.answers import answer_of
    from cellcycler.views.terminal.answers import print_answer

    study = Study(opened, Given(active_mass=active_mass, anode=anode))
    print_heading(console, results)
    question = question_of(study)
    print_answer(console, question, answer_of(study, question), len(opened.info.cells))
    print_cycles(console, results, in_total=question in ("pulse", "open-circuit"))


def _print_alert(alert: str | None, *, as_json: bool) -> None:
    """On one line, so that its command can be copied."""
    if alert:
        print(alert, file=sys.stderr if as_json else sys.stdout, flush=True)
