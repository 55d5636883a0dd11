"""What a schedule would do, worked out from the expected durations by the scheduler's own rules."""

import time
from pathlib import Path
from typing import Any

from cellcycler.run.schedule.agenda import GRACE_S, HORIZON_RUNS, Agenda, Turn
from cellcycler.run.schedule.bookings import load_programme
from cellcycler.run.schedule.opening import open_queue, virtual_now
from cellcycler.run.schedule.queue_file import Entry, QueueFile
from cellcycler.spec.quantities import format_duration

LAST_UNIX = 32_503_680_000.0
"""The year 3000, beyond which Windows cannot name a date."""


def plan_schedule(schedule: str | Path, *, sim: bool = False, out: str | Path | None = None) -> dict[str, Any]:
    """Validates every job and returns the timeline, given what the queue in `out` has done. Writes nothing.

    The result has `schedule`, `timezone`, `runs`, `clashes` and `warnings`. Each run has `name`, `run`, `profile`,
    `bench`, `state`, `start_unix`, `end_unix`, `duration_s` and `note`. Raises `InputError` for whatever a run would
    refuse. With `sim` it is the timeline of a rehearsal.
    """
    programme = load_programme(schedule, sim=sim, dry_run=True)
    queue = open_queue(programme, QueueFile.of(programme.path, programme.folder_for(out), sim=sim), sim=sim)
    now_unix = virtual_now(programme, queue) if sim else time.time()
    agenda = Agenda(programme.bookings, queue.jobs, now_unix, "from the start" if sim else "from now")
    states = _finish_under_way(agenda, now_unix)
    clashes = []
    agenda.refresh()
    while turns := agenda.turns():
        turn = turns[0]._replace(start_unix=min(max(turns[0].start_unix, 0.0 if sim else now_unix), LAST_UNIX))
        entry = turn.entry
        if clash := _clash(agenda, turn, now_unix):
            clashes.append(clash)
        if not agenda.miss_if_late(entry, turn.start_unix):
            entry.start_unix = turn.start_unix
            _finish(entry, turn.start_unix + turn.booking.job.plan.duration_s)
            states[entry.id] = "queued"
        agenda.refresh()
    endless = [each.spec.name for each in programme.bookings if each.spec.is_endless]
    runs = [_row(entry, states.get(entry.id, entry.state)) for entry in queue.jobs]
    return {
        "schedule": programme.schedule.name,
        "timezone": programme.schedule.timezone,
        "runs": sorted(runs, key=lambda run: run["start_unix"] or float("inf")),
        "clashes": clashes,
        "warnings": [*programme.warnings, *(f"{name} never ends; {HORIZON_RUNS} runs are shown." for name in endless)],
    }


def _finish_under_way(agenda: Agenda, now_unix: float) -> dict[str, str]:
    """Supposes that what runs, or will be resumed, completes. Returns the true states."""
    states: dict[str, str] = {}
    for entry in agenda.entries:
        booking = agenda.bookings.get(entry.key)
        will_resume = entry.is_resumable and booking and booking.resume
        if entry.state == "running" or will_resume:
            states[entry.id] = entry.state
            done_s = (entry.end_unix or now_unix) - (entry.start_unix or now_unix)
            _finish(entry, now_unix + max((booking.job.plan.duration_s if booking else 0.0) - done_s, 0.0))
    return states


def _finish(entry: Entry, end_unix: float) -> None:
    entry.state, entry.began, entry.end_unix = "completed", True, min(end_unix, LAST_UNIX)


def _clash(agenda: Agenda, turn: Turn, now_unix: float) -> str | None:
    """A job with a time of its own that cannot start then. A job without one merely queues."""
    entry, due_unix = turn.entry, turn.entry.due_unix
    if due_unix is None or turn.start_unix <= due_unix + GRACE_S:
        return None
    if turn.start_unix > max(turn.ready_unix, now_unix):
        used = agenda.runs_on(turn.booking.places)
        busy = dict.fromkeys(run.name for run in used if (run.end_unix or 0.0) > due_unix)
        cause = f"{entry.bench} is busy with {', '.join(busy)}"
    elif turn.start_unix > now_unix:
        cause = f"it comes after {', '.join(entry.after)}"
    else:
        cause = "that time has passed"
    late = f"starts {format_duration(turn.start_unix - due_unix)} late"
    result = late if turn.booking.may_be_late else "is missed"
    return f"{entry.name} is due at {turn.booking.clock.label(due_unix)}, but {cause}. It {result}."


def _row(entry: Entry, state: str) -> dict[str, Any]:
    row = {key: getattr(entry, key) for key in ("name", "run", "profile", "bench", "start_unix", "note")}
    end_unix = entry.end_unix if entry.began else None
    return row | {"state": state, "end_unix": end_unix, "duration_s": end_unix and end_unix - row["start_unix"]}
