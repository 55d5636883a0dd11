"""The tests in a folder. A file is read again only when it may have changed, however many people watch."""

import json
import os
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache, partial
from pathlib import Path

from cellcycler.engine.progress import Progress
from cellcycler.session.reader import Session, open_session
from cellcycler.spec.errors import InputError
from cellcycler.spec.text import read_text

SESSION_SUFFIXES = (".sqlite", ".sqlite3", ".db")
QUEUE_SUFFIX = ".queue.json"
MAX_QUEUE_BYTES = 50_000_000
FRESH_S = 1.0
QUEUE_REREAD_S = 30.0
STALE_GRACE_S = 20.0

_COMPANIONS = ("", "-wal", "-shm", "-journal", ".lock")


@dataclass(frozen=True)
class Test:
    """A session as it stood a moment ago."""

    name: str
    written_unix: float
    signature: object
    session: Session | None = None
    progress: Progress | None = None
    problem: str = ""
    """Why it cannot be read."""
    has_died: bool = False
    read_at: float = field(default_factory=time.monotonic)

    @property
    def is_live(self) -> bool:
        return self.progress is not None and self.progress.status in ("running", "paused")

    @property
    def age_s(self) -> float:
        """By the real clock, since a simulation's own runs fast."""
        return max(0.0, time.time() - self.written_unix)

    @property
    def state(self) -> str:
        if self.progress is None:
            return "unreadable"
        if self.has_died:
            return "died"
        if self.progress.status == "paused" and self.session and self.session.info.has_virtual_time:
            return "paused"  # its clock stands still, so no scan is due
        late = self.age_s > 1.5 * (self.progress.next_scan_s or 0.0) + STALE_GRACE_S
        return "stale" if self.is_live and late else self.progress.status

    @property
    def end_unix(self) -> float | None:
        """When it should finish, if its clock is the real one."""
        if self.state != "running" or not self.progress or not self.session or self.session.info.has_virtual_time:
            return None
        return None if self.progress.remaining_s is None else self.written_unix + self.progress.remaining_s

    @property
    def share_done(self) -> float | None:
        if self.progress is None or self.progress.remaining_s is None:
            return None
        return self.progress.time_s / ((self.progress.time_s + self.progress.remaining_s) or 1.0)


@dataclass(frozen=True)
class Job:
    """A scheduled test that has no session."""

    schedule: str
    state: str
    note: str
    name: str = ""
    profile: str = ""
    bench: str = ""
    start_unix: float | None = None
    after: list[str] = field(default_factory=list)


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path.resolve()
        self._tests: dict[str, Test] = {}
        self._lock = threading.Lock()

    def tests(self) -> list[Test]:
        """The most recently written first."""
        names = [name for name in self._names() if name.lower().endswith(SESSION_SUFFIXES)]
        tests = [test for name in names if (test := self._current(name))]
        with self._lock:
            self._tests = {test.name: test for test in tests}
        return sorted(tests, key=lambda test: -test.written_unix)

    def test(self, name: str) -> Test | None:
        """A name from outside is only ever compared with the folder's own listing."""
        return self._current(name) if name.lower().endswith(SESSION_SUFFIXES) and name in self._names() else None

    def jobs(self) -> list[Job]:
        jobs: list[Job] = []
        for name in self._names():
            if name.endswith(QUEUE_SUFFIX) and self._real_file(name):
                jobs += _read_queue(self.path / name, _stamp(self.path / name), time.monotonic() // QUEUE_REREAD_S)
        return sorted(jobs, key=lambda job: (job.state in ("missed", "skipped"), job.start_unix or float("inf")))

    def _names(self) -> list[str]:
        try:
            return sorted(path.name for path in self.path.iterdir() if path.name.isprintable())
        except OSError:
            return []

    def _real_file(self, name: str) -> Path | None:
        real = Path(os.path.realpath(self.path / name))
        return real if real.is_relative_to(self.path) and real.is_file() else None

    def _current(self, name: str) -> Test | None:
        with self._lock:
            real = self._real_file(name)
            if real is None or any(Path(f"{real}{suffix}").is_symlink() for suffix in _COMPANIONS):
                return None
            stamps = [stamp for suffix in ("", "-wal") if (stamp := _stamp(Path(f"{real}{suffix}")))]
            known = self._tests.get(name)
            if known is not None:
                settled = known.signature == stamps and known.progress is not None and not known.is_live
                if settled or time.monotonic() - known.read_at < FRESH_S:
                    return known
            self._tests[name] = _read_test(name, real, stamps)
            return self._tests[name]


def _stamp(path: Path) -> tuple[float, int] | None:
    """None for an empty file, such as the write-ahead log that a mere reader makes."""
    with suppress(OSError):
        if (status := path.stat()).st_size:
            return status.st_mtime, status.st_size
    return None


def _read_test(name: str, path: Path, stamps: list[tuple[float, int]]) -> Test:
    test = partial(Test, name, written_unix=max((stamp[0] for stamp in stamps), default=0.0), signature=stamps)
    try:
        session = open_session(path)
        progress = session.progress()
        by_guard = progress.status == "interrupted" and any(event.kind == "guard" for event in session.log(last=1))
        return test(session=session, progress=progress, has_died=by_guard or progress.has_died)
    except InputError as error:
        return test(problem=str(error).removeprefix(f"{path}: "))
    except (OSError, ValueError, TypeError, KeyError):
        return test(problem="this session is damaged. Use a backup.")


@lru_cache(maxsize=32)
def _read_queue(path: Path, stamp: object, period: float) -> list[Job]:
    """Read again when its stamp changes, and each period in case a read failed."""
    try:
        queue = json.loads(read_text(path, MAX_QUEUE_BYTES))
        return [
            Job(
                schedule=str(queue.get("schedule", "")),
                **{key: str(job.get(key) or "") for key in ("name", "profile", "bench", "state", "note")},
                start_unix=None if job.get("start_unix") is None else float(job["start_unix"]),
                after=[str(name) for name in job.get("after") or []],
            )
            for job in queue["jobs"]
            if job["state"] in ("queued", "held") or not job.get("session")
        ]
    except (InputError, ValueError, TypeError, KeyError, AttributeError, RecursionError):
        return [Job(path.name, state="unreadable", note="This queue file cannot be read.")]
