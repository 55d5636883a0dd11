"""Finds the queue that belongs to a schedule."""

import time

from cellcycler.run.schedule.bookings import Programme, relative_name
from cellcycler.run.schedule.queue_file import Queue, QueueFile
from cellcycler.spec.errors import InputError, Where


def open_queue(programme: Programme, file: QueueFile, *, sim: bool) -> Queue:
    """The queue so far, or an empty one. A schedule that has been moved keeps its queue."""
    folder = file.path.parent
    queue = Queue(programme.schedule.name, relative_name(programme.path, folder), sim, [])
    if (saved := file.read()) is not None:
        other = folder / saved.file
        if saved.simulated != sim or (other.is_file() and not other.samefile(programme.path)):
            cause = f"this is the queue of {'a rehearsal of ' if saved.simulated else ''}{other.resolve()}"
            raise InputError(f"{cause}. Rename {programme.path}, or use another --out.", Where(str(file.path)))
        queue.jobs = saved.jobs
    return queue


def virtual_now(programme: Programme, queue: Queue) -> float:
    """How far a rehearsal has come."""
    reached = [entry.end_unix or entry.start_unix or 0.0 for entry in queue.jobs if entry.began]
    return max(reached) if reached else programme.rehearsal_start(time.time())
