"""The scheduler: hands each run to a worker when its turn comes, and keeps the queue on disk true."""

import os
import time
from collections import Counter
from collections.abc import Callable
from contextlib import nullcontext
from itertools import count
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

from cellcycler.run.live.locks import BenchInUseError, bench_lock
from cellcycler.run.live.on_start import OnStart, call_on_start
from cellcycler.run.live.signals import Signals
from cellcycler.run.live.site import awake
from cellcycler.run.schedule.agenda import Agenda, Turn
from cellcycler.run.schedule.bookings import Programme, load_programme
from cellcycler.run.schedule.commentary import Commentary
from cellcycler.run.schedule.opening import open_queue, virtual_now
from cellcycler.run.schedule.queue_file import Entry, QueueFile
from cellcycler.run.schedule.sessions import catch_up, session_name
from cellcycler.run.schedule.worker import Message, Worker
from cellcycler.session.disk import network_warnings
from cellcycler.session.reader import Session
from cellcycler.spec.errors import InputError, Where

TICK_S = 0.25
MAX_RESUMES = 5
"""For one run, while one scheduler lasts."""
RESUME_PAUSE_S = 15.0
"""After a power cut the instruments may come up later than the PC."""
REHEARSAL_WORKERS = max(2, os.cpu_count() or 1)


def run_schedule(
    schedule: str | Path,
    *,
    sim: bool = False,
    out: str | Path | None = None,
    on_start: OnStart | None = None,
    on_message: Callable[[str], object] | None = None,
) -> dict[str, Any]:
    """Runs the jobs of a schedule that have not run yet, and returns the queue as its file holds it.

    `schedule` is a path or a built-in name. The sessions and the queue go into the folder `out`, or beside the file.
    With `sim` the benches are simulated and nothing waits. `on_start` is called with each session before its first
    current, and `on_message` with a line for each thing that happens.

    The result also has `folder`, and `status`, which is `faulted` if a job faulted or a bench is held, and otherwise
    `completed`. Raises `InputError` with nothing switched on, and after Ctrl-C `KeyboardInterrupt`, once all is off.
    """
    programme = load_programme(schedule, sim=sim)
    file = QueueFile.of(programme.path, programme.folder_for(out), sim=sim)
    if file.path.parent.is_file():
        raise InputError("this is a file. Name a folder for the sessions.", Where(str(file.path.parent)))
    programme.warnings.extend(network_warnings(file.path.parent))
    commentary = Commentary(on_message or (lambda text: None), programme, file.path.parent, sim=sim)
    with Signals() as signals, file.owned(wait_s=1.0), nullcontext() if sim else awake():
        # The workers of a scheduler that was killed are switching off, and their sessions are not final yet.
        while file.has_workers() and not signals.cause:
            commentary.remark("workers", "Waiting for the jobs of the last scheduler to end.")
            time.sleep(TICK_S)
        result = None if signals.cause else Scheduler(programme, file, sim, on_start, commentary).run(signals)
    if result is None or signals.cause:
        raise KeyboardInterrupt
    return result


class Scheduler:
    def __init__(
        self, programme: Programme, file: QueueFile, sim: bool, on_start: OnStart | None, commentary: Commentary
    ) -> None:
        self._file, self._folder, self._sim = file, file.path.parent, sim
        self._on_start, self._commentary = on_start, commentary
        self._queue = open_queue(programme, file, sim=sim)
        self._workers: list[Worker] = []
        self._inbox: SimpleQueue[tuple[Worker, Message]] = SimpleQueue()
        self._resumes: Counter[str] = Counter()
        self._resume_at: dict[str, float] = {}
        self._released_before = {entry.id for entry in self._queue.jobs if entry.released}
        commentary.begin(self._queue.jobs)
        self._follow_sessions()
        now_unix = virtual_now(programme, self._queue) if sim else time.time()
        self._agenda = Agenda(programme.bookings, self._queue.jobs, now_unix, "from the start" if sim else "none")
        file.write(self._queue)
        self._saved = self._queue.plain()

    def run(self, signals: Signals) -> dict[str, Any]:
        entries = self._queue.jobs
        try:
            while not signals.cause:
                self._follow_sessions()
                self._serve_releases()
                self._resume_due()
                self._start_due()
                self._publish()
                if not self._has_work():
                    break
                self._hear(signals)
        finally:
            self._dismiss_workers(signals)
        failed = [entry for entry in entries if entry.holds_bench or entry.released]
        status = "faulted" if any(entry.id not in self._released_before for entry in failed) else "completed"
        return self._queue.plain() | {"status": status, "folder": str(self._folder)}

    def _has_work(self) -> bool:
        states = {entry.state for entry in self._queue.jobs}
        if states & {"queued", "running"} or any(map(self._will_resume, self._queue.jobs)):
            self._commentary.remark("held", "")
            return True
        if "held" in states:
            then = "Release the bench, then start again." if self._sim else "Waiting for a release."
            self._commentary.remark("held", f"Only held jobs are left. {then}")
        return "held" in states and not self._sim

    def _follow_sessions(self) -> None:
        ours = {worker.entry.id for worker in self._workers if worker.entry}
        for entry in self._queue.jobs:
            if (entry.state == "running" or entry.holds_bench) and entry.id not in ours:
                catch_up(entry, self._folder)

    def _serve_releases(self) -> None:
        if requests := self._file.release_requests():
            for entry in self._queue.jobs:
                if entry.holds_bench and self._file.release_request(entry) in requests:
                    entry.release()
            if self._publish():
                for request in requests:
                    request.unlink(missing_ok=True)

    def _will_resume(self, entry: Entry) -> bool:
        booking = self._agenda.bookings.get(entry.key)
        is_wanted = entry.is_resumable and booking is not None and booking.resume
        return is_wanted and self._resumes[entry.id] < MAX_RESUMES

    def _resume_due(self) -> None:
        for entry in filter(self._will_resume, self._queue.jobs):
            if self._sim or time.monotonic() >= self._resume_at.get(entry.id, 0.0):
                self._resumes[entry.id] += 1
                entry.state, entry.note, entry.end_unix = "running", "Resumed.", None
                self._free_worker().assign(entry, {"session": str(self._folder.absolute() / str(entry.session))})

    def _start_due(self) -> None:
        while True:
            self._agenda.refresh()
            turn = self._rehearsal_turn() if self._sim else self._real_turn()
            if turn is None:
                return
            if not self._agenda.miss_if_late(turn.entry, turn.start_unix) and not self._start(turn):
                return

    def _real_turn(self) -> Turn | None:
        now_unix = time.time()
        waiting = [entry for entry in self._queue.jobs if entry.state in ("queued", "held")]
        missed = [self._agenda.miss_if_late(entry, now_unix) for entry in waiting]
        if any(missed):
            self._agenda.refresh()
        due = (turn for turn in self._agenda.turns(now_unix) if turn.start_unix <= now_unix)
        return next(filter(self._has_bench, due), None)

    def _has_bench(self, turn: Turn) -> bool:
        try:
            with bench_lock(turn.booking.job.wiring, wait_s=0):
                return True
        except BenchInUseError:
            self._commentary.remark(
                turn.entry.id, f"{turn.entry.name} waits, since another run on this PC has its bench."
            )
            return False

    def _rehearsal_turn(self) -> Turn | None:
        """Each bench keeps its own virtual time, and runs ahead only where no other bench can change its order."""
        running = sum(entry.state == "running" for entry in self._queue.jobs)
        turns = self._agenda.turns() if running < REHEARSAL_WORKERS else []
        return next((turn for turn in turns if turn.is_certain or not running), None)

    def _start(self, turn: Turn) -> bool:
        entry, job = turn.entry, turn.booking.job
        used = sorted(self._agenda.runs_on(turn.booking.places), key=lambda run: run.end_unix or 0.0)
        name = session_name(turn, self._folder, {run.session for run in self._queue.jobs}, sim=self._sim)
        entry.state, entry.session, entry.start_unix = "running", name, turn.start_unix
        if not self._publish():
            entry.requeue()
            return False
        folder = self._folder.absolute()
        order: Message = {"session": str(folder / name)}
        order["job"] = {
            "profile": job.profile.written(),
            "bench": job.bench.written(),
            "holders": list(job.holders.items()),
            "bench_file": job.bench_file and str(job.bench_file.absolute()),
        }
        if self._sim:
            latest = {run.key: run.session for run in used}.values()
            earlier = [str(folder / str(run.session)) for run in reversed(used) if run.session in latest]
            order["rehearsal"] = {"start_unix": turn.start_unix, "earlier": earlier}
        self._free_worker().assign(entry, order)
        return True

    def _free_worker(self) -> Worker:
        """A rehearsal's workers serve again, since starting one takes longer than most rehearsed jobs."""
        if self._sim and (idle := [worker for worker in self._workers if worker.entry is None]):
            return idle[0]
        taken = {worker.lock for worker in self._workers}
        lock = next(lock for lock in map(self._file.worker_lock, count(1)) if lock not in taken)
        self._workers.append(Worker(lock, self._inbox))
        return self._workers[-1]

    def _hear(self, signals: Signals, *, is_leaving: bool = False) -> None:
        try:
            worker, message = self._inbox.get(timeout=TICK_S)
        except Empty:
            return
        entry = worker.entry
        if message["is"] == "gone":
            worker.dismiss()
            self._workers.remove(worker)
        if message["is"] == "ready":
            worker.hand_over()
        elif entry and message["is"] == "started":
            entry.began = True
            self._publish()
            if self._on_start and not is_leaving:
                call_on_start(self._on_start, Session(self._folder / str(entry.session)), signals)
            if not signals.cause:
                worker.send({})
        elif entry:
            worker.entry = None
            if not self._sim:
                worker.dismiss()
            catch_up(entry, self._folder, "" if is_leaving else message.get("problem", ""))
            self._resume_at[entry.id] = time.monotonic() + RESUME_PAUSE_S

    def _dismiss_workers(self, signals: Signals) -> None:
        for worker in self._workers:
            worker.dismiss()
        while self._workers:
            self._hear(signals, is_leaving=True)
        self._publish()

    def _publish(self) -> bool:
        """Returns whether the disk has the queue. If it has not, the running jobs go on but no other starts."""
        self._agenda.refresh()
        if (plain := self._queue.plain()) != self._saved:
            try:
                self._file.write(self._queue)
            except OSError as error:
                cause = f"{self._file.path} cannot be written ({error.strerror})"
                self._commentary.remark("disk", f"{cause}. No job starts until it can.")
                return False
            self._saved = plain
        self._commentary.follow(self._queue.jobs, self._will_resume)
        return True
