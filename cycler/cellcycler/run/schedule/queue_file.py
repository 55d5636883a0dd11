"""The queue on disk: `NAME.queue.json`, which anybody may read, and a hidden folder of locks and requests."""

import json
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from filelock import FileLock, Timeout
from pydantic import TypeAdapter

from cellcycler.session.disk import sync_folder, write_through
from cellcycler.spec.errors import InputError, Where
from cellcycler.spec.text import read_text

FORMAT_VERSION = 1
SUFFIX = ".queue.json"
MAX_BYTES = 50_000_000

State = Literal["queued", "running", "completed", "faulted", "interrupted", "stopped", "missed", "skipped", "held"]
PENDING = ("queued", "held", "skipped")
"""The states of a run that has not started. They follow from the file and the other runs."""


@dataclass
class Entry:
    """One run of a job."""

    name: str
    profile: str = ""
    bench: str = ""
    state: State = "queued"
    start_unix: float | None = None
    after: list[str] = field(default_factory=list)
    session: str | None = None
    note: str = ""
    run: int = 1
    end_unix: float | None = None
    due_unix: float | None = None
    """The time that `at` or `cron` asks for."""
    queued_unix: float = 0.0
    began: bool = False
    """Saved before any current flows, so a run without it may be tried afresh."""
    released: bool = False
    has_faulted: bool = False
    places: list[str] = field(default_factory=list)
    timing: str = ""
    id: str = field(default_factory=lambda: uuid.uuid4().hex)

    @property
    def key(self) -> str:
        return self.name.casefold()

    @property
    def holds_bench(self) -> bool:
        return self.state in ("faulted", "interrupted") and not self.released

    @property
    def is_resumable(self) -> bool:
        """After a fault the run is a person's, even if they resume it and then interrupt it."""
        return self.state == "interrupted" and not self.released and not self.has_faulted

    def requeue(self) -> None:
        self.state, self.note, self.session = "queued", "", None
        self.start_unix, self.end_unix = self.due_unix, None

    def release(self) -> None:
        if self.began:
            self.released, self.note = True, f"{self.note} The bench was released.".strip()
        else:
            self.requeue()


@dataclass
class Queue:
    schedule: str
    file: str
    """The schedule file, as seen from the queue's folder."""
    simulated: bool
    jobs: list[Entry]

    def plain(self) -> dict[str, Any]:
        return {"format": FORMAT_VERSION, **vars(self), "jobs": [dict(vars(entry)) for entry in self.jobs]}


class QueueInUseError(InputError):
    """A scheduler is running this queue."""


class QueueFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.private = path.with_name(f".{path.stem}")

    @classmethod
    def of(cls, schedule: Path, folder: Path, *, sim: bool) -> "QueueFile":
        return cls(folder / f"{schedule.stem}{'.sim' if sim else ''}{SUFFIX}")

    def read(self) -> Queue | None:
        if not self.path.exists():
            return None
        where = Where(str(self.path))
        try:
            data = json.loads(read_text(self.path, MAX_BYTES))
            if data["format"] > FORMAT_VERSION:
                raise InputError("a newer cellcycler wrote this queue. Upgrade cellcycler.", where)
            return TypeAdapter(Queue).validate_python(data)
        except (ValueError, TypeError, KeyError, RecursionError):
            remedy = "Restore it from a backup, or take the finished jobs out of the schedule and delete it."
            raise InputError(f"this queue is damaged, so it is unknown which jobs have run. {remedy}", where) from None

    def write(self, queue: Queue) -> None:
        """All or nothing, and on the disk when it returns."""
        draft = self.private / "draft"
        write_through(draft, json.dumps(queue.plain(), indent=1) + "\n")
        for _ in range(20):
            with suppress(PermissionError):  # Windows refuses while a reader has the file open
                draft.replace(self.path)
                break
            time.sleep(0.05)
        else:
            draft.replace(self.path)
        sync_folder(self.path.parent)

    @contextmanager
    def owned(self, wait_s: float) -> Iterator[None]:
        """Only the owner writes the queue. The system frees the lock when its process dies."""
        self.private.mkdir(parents=True, exist_ok=True)
        try:
            held = FileLock(self.private / "scheduler.lock").acquire(timeout=wait_s)
        except Timeout:
            cause = "another scheduler is running this queue"
            raise QueueInUseError(f"{cause}. Stop it first, or let it go on.", Where(str(self.path))) from None
        with held:
            yield

    def worker_lock(self, number: int) -> Path:
        return self.private / f"worker-{number}.lock"

    def has_workers(self) -> bool:
        for path in self.private.glob("worker-*.lock"):
            try:
                with FileLock(path).acquire(timeout=0):
                    pass
            except Timeout:
                return True
        return False

    def release_request(self, entry: Entry) -> Path:
        """The file by which another process asks the owner to release this run's bench."""
        return self.private / f"{entry.id.encode().hex()[:64]}.release"

    def release_requests(self) -> set[Path]:
        return set(self.private.glob("*.release"))
