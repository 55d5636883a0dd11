"""Lets a person release a bench that a faulted or interrupted job holds."""

import time
from pathlib import Path, PurePosixPath

from cellcycler.run.schedule.queue_file import SUFFIX, Entry, QueueFile, QueueInUseError
from cellcycler.run.schedule.sessions import catch_up
from cellcycler.spec.errors import InputError, Where, quoted

PATIENCE_S = 10.0


def release_bench(bench: str | Path | None = None, out: str | Path = ".", *, sim: bool = False) -> list[str]:
    """Lets the jobs that wait for a held bench go on, and returns the names of the jobs that held it.

    `bench` is the bench's name or file, or the name of the job that holds it; it may be left out if one bench is held.
    `out` is the schedule's folder of sessions. With `sim` a rehearsal's bench is released, and never a real one.
    The scheduler may be running or not. A job that had begun is given up; one that could not start is tried again.
    """
    folder = Path(out)
    where = Where(str(folder))
    files = [QueueFile(path) for path in sorted(folder.glob(f"*{SUFFIX}"))]
    if not files:
        raise InputError("there is no queue in this folder. Name the schedule's folder with --out DIR.", where)
    holds = [(file, q.simulated, e) for file in files if (q := file.read()) for e in _holds(q.jobs, folder)]
    ours = [(file, entry) for file, simulated, entry in holds if simulated == sim]
    if not ours:
        other = " A real one is: leave out --sim." if sim else " A rehearsal's is: add --sim."
        raise InputError(f"no {'simulated' if sim else 'real'} bench is held here.{other if holds else ''}", where)
    held = ", ".join(sorted({entry.bench for _, entry in ours}))
    if bench is None and len({entry.bench for _, entry in ours}) > 1:
        raise InputError(f"several benches are held. Name one of: {held}.", where)
    chosen = [(file, entry) for file, entry in ours if bench is None or _answers_to(entry, str(bench))]
    if not chosen:
        raise InputError(f"{quoted(bench)} is not held. Name one of: {held}.", where)
    for file, entry in chosen:
        _release(file, entry)
    return [entry.name for _, entry in chosen]


def _holds(entries: list[Entry], folder: Path) -> list[Entry]:
    """The queue of a scheduler that was killed still says running."""
    for entry in entries:
        if entry.began and (entry.state == "running" or entry.holds_bench):
            catch_up(entry, folder)
    return [entry for entry in entries if entry.holds_bench]


def _answers_to(entry: Entry, name: str) -> bool:
    files = [PurePosixPath(place.removeprefix("file:")).name for place in entry.places if place.startswith("file:")]
    is_file = Path(name).name.casefold() in map(str.casefold, files)
    return is_file or name.strip().casefold() in (entry.bench.casefold(), entry.key)


def _release(file: QueueFile, wanted: Entry) -> None:
    try:
        with file.owned(wait_s=0):
            if (queue := file.read()) is not None:
                for entry in _holds(queue.jobs, file.path.parent):
                    if entry.id == wanted.id:
                        entry.release()
                if not any(entry.holds_bench for entry in queue.jobs):
                    for entry in (entry for entry in queue.jobs if entry.state == "held"):
                        entry.requeue()
                file.write(queue)
    except QueueInUseError:
        request, deadline = file.release_request(wanted), time.monotonic() + PATIENCE_S
        request.touch()
        while request.exists() and time.monotonic() < deadline:
            time.sleep(0.05)
        if request.exists():
            request.unlink(missing_ok=True)
            raise InputError("the scheduler does not answer. Try again.", Where(str(file.path))) from None
