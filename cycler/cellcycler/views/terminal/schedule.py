"""A schedule's timeline, and how its queue stands."""

from collections import Counter
from typing import Any

from rich.console import Console

from cellcycler.run.schedule.wall_clock import WallClock
from cellcycler.spec.quantities import format_duration
from cellcycler.views.terminal.parts import STATUS_STYLES, plain, print_notes, table_of


def print_timeline(console: Console, plan: dict[str, Any]) -> None:
    clock = WallClock(plan["timezone"])
    has_states = any(run["state"] != "queued" for run in plan["runs"])
    repeated = {run["name"] for run in plan["runs"] if run["run"] > 1}
    headings = ("Start", "Job", "Bench", "Profile", "About", *(["State"] if has_states else []))
    table = table_of(*headings, left=("Start", "Job", "Bench", "Profile", "State"))
    for column in table.columns[1:4]:
        column.no_wrap, column.overflow = False, "fold"
    for run in plan["runs"]:
        table.add_row(
            clock.label(run["start_unix"]) if run["start_unix"] else "-",
            plain(f"{run['name']} #{run['run']}" if run["name"] in repeated else run["name"]),
            plain(run["bench"]),
            plain(run["profile"]),
            format_duration(run["duration_s"]) if run["duration_s"] else "-",
            *([plain(run["state"], STATUS_STYLES.get(run["state"], ""))] if has_states else []),
        )
    console.print(plain(plan["schedule"], "bold"))
    console.print(table)
    stuck = [f"{run['name']}: {run['note']}" for run in plan["runs"] if run["state"] in ("held", "skipped")]
    print_notes(console, [*plan["warnings"], *stuck])
    for clash in plan["clashes"]:
        console.print(plain(f"Clash: {clash}", "bold yellow"), soft_wrap=True)
    ends = [run["end_unix"] for run in plan["runs"] if run["end_unix"]]
    end = f" The last run shown ends about {clock.label(max(ends))}." if ends else ""
    console.print(f"Every job is valid{'' if plan['clashes'] else ', and all start on time'}.{end}", soft_wrap=True)


def print_outcome(console: Console, queue: dict[str, Any]) -> None:
    states = Counter(job["state"] for job in queue["jobs"])
    tally = ", ".join(f"{count} {state}" for state, count in states.items())
    line = f"{queue['schedule']}: {tally}. The sessions are in {queue['folder']}"
    console.print(plain(line, STATUS_STYLES[queue["status"]]), soft_wrap=True)
