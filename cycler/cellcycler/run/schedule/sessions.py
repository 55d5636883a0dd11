"""The session of a queued run: its name, and what it says of how the run went."""

import os
import re
from collections.abc import Collection
from itertools import count
from pathlib import Path

from cellcycler.run.schedule.agenda import Turn
from cellcycler.run.schedule.queue_file import Entry
from cellcycler.session.reader import Session
from cellcycler.spec.errors import InputError


def session_name(turn: Turn, folder: Path, taken: Collection[str | None], *, sim: bool) -> str:
    words = re.sub(r"[\W_]+", "-", turn.entry.name.lower())[:40].strip("-") or "job"
    stem = f"{words}-{turn.booking.clock.reading(turn.start_unix):%Y%m%d-%H%M%S}{'-sim' if sim else ''}"
    names = (f"{stem}-{number}.sqlite" if number > 1 else f"{stem}.sqlite" for number in count(1))
    return next(name for name in names if name not in taken and not os.path.lexists(folder / name))


def catch_up(entry: Entry, folder: Path, problem: str = "") -> None:
    """Brings a run that none of our workers has up to date. Its session knows best, since a person may resume it.

    `problem` is why a worker has just failed to start or resume it.
    """
    if entry.session is None:
        return
    path = folder / entry.session
    try:
        session = Session(path)
        progress = session.progress()
    except InputError as error:
        if not entry.began:
            if path.is_file():  # cut off as it was being created
                path.replace(path.with_suffix(".unfinished"))
            entry.requeue()
            if problem:
                entry.state, entry.note = "faulted", f"It could not start. {problem}"
        elif entry.state == "running":
            entry.state, entry.note = "interrupted", str(error)
        return
    entry.began = True
    if progress.status == "running" or progress.status == "paused":
        entry.state, entry.note, entry.end_unix = "running", "Another process is running it.", None
        return
    if progress.status != entry.state or problem:
        entry.note = f"{progress.reason} {problem}".strip()
    entry.state = progress.status
    entry.has_faulted |= progress.status == "faulted"
    by_own_clock = (session.info.started_unix or 0.0) + progress.time_s
    entry.end_unix = by_own_clock if session.info.has_virtual_time else progress.unix_s or by_own_clock
