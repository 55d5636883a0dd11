"""Writes a session. What is added becomes part of it, all or nothing, at `commit`."""

import json
import os
import sqlite3
from collections.abc import Iterable, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, Self

from filelock import FileLock, Timeout

from cellcycler.engine.events import Event
from cellcycler.engine.status import OVER
from cellcycler.session.database import format_of, reading
from cellcycler.session.disk import sync_folder
from cellcycler.session.format import FORMAT_VERSION, SCHEMA, Info, Row
from cellcycler.session.left_on import drop_off_mark
from cellcycler.session.lock import lock_of
from cellcycler.session.sqlite import connect
from cellcycler.spec.errors import InputError, Where

RESERVE_BYTES = 1_000_000

_ADD_EVENT = "INSERT INTO events (scan, time_s, kind, cell, message, data) VALUES (?, ?, ?, ?, ?, ?)"


class RecordError(OSError):
    """The session could not be written. What was committed before is whole."""

    is_busy = False
    """Another program has the file locked, so a later try may work."""


def refuse_existing(path: Path) -> None:
    if path.is_dir():
        raise InputError("this is a folder. Name a file, such as test.sqlite.", Where(str(path)))
    if os.path.lexists(path):
        raise InputError("this file exists, and a session is never overwritten. Choose another name.", Where(str(path)))


class SessionWriter:
    """Holds the session's lock until it is closed. A `durable` writer's commits survive a power cut."""

    def __init__(self, path: Path, *, durable: bool, lock: FileLock | None = None) -> None:
        """Opens an existing session to add to it. `lock` is its lock, if the caller already holds that."""
        with reading(path) as database:
            self._is_older = format_of(database) < FORMAT_VERSION
        self.path = path
        self._reserve = path.with_name(path.name + ".reserve")
        self._lock, self._file = lock or lock_of(path), path.stat()
        self._rows: list[Row] = []
        self._events: list[tuple[object, ...]] = []
        self._state: dict[str, str] = {}
        self._answers: list[tuple[str, int]] = []
        try:
            if lock is None:
                self._lock.acquire(timeout=1.0)
        except Timeout:
            raise InputError("another process is writing this session. Stop it first.", Where(str(path))) from None
        try:
            self._database = connect(path, "mode=rw")
            self._database.execute("PRAGMA journal_mode = WAL")
            self._database.execute(f"PRAGMA synchronous = {'FULL' if durable else 'OFF'}")
            self.scans: int = self._database.execute("SELECT coalesce(max(scan), 0) FROM scans").fetchone()[0]
            if durable:
                # A copy of the main file alone then lacks only the last few scans.
                self._database.execute("PRAGMA wal_autocheckpoint = 50")
                self._database.execute("PRAGMA busy_timeout = 1000")
                self._reserve.write_bytes(os.urandom(RESERVE_BYTES))
        except (sqlite3.Error, OSError) as error:
            self._release()
            raise InputError(f"cannot be written ({error}). Check rights and free space.", Where(str(path))) from None

    @classmethod
    def create(cls, path: Path, info: Info, *, durable: bool, state: dict[str, Any] | None = None) -> Self:
        """A new session, which has its `state` from the first instant that it can be read."""
        refuse_existing(path)
        draft, lock = path.with_name(f".{path.name}.{os.getpid()}"), lock_of(path)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(b"")
            with closing(connect(draft, "mode=rw")) as database:
                database.executescript(f"PRAGMA synchronous = {'FULL' if durable else 'OFF'}; BEGIN; {SCHEMA}")
                values = {"info": vars(info), **(state or {})}
                database.executemany("INSERT INTO state VALUES (?, ?)", [(k, _json(v)) for k, v in values.items()])
                database.execute("COMMIT")
            lock.acquire(timeout=1.0)
            refuse_existing(path)  # under the lock, so that two runs cannot both pass
            draft.rename(path)
            if durable:
                sync_folder(path.parent)
        except (OSError, sqlite3.Error, InputError) as error:
            lock.release()
            with suppress(OSError):
                draft.unlink()
            refuse_existing(path)
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"cannot be created ({cause}). Check the path and free space.", Where(str(path))) from None
        try:
            return cls(path, durable=durable, lock=lock)
        except InputError:
            path.unlink()
            raise

    def check_place(self) -> None:
        """A file that has been moved can still be written, but nobody could find it to stop the run."""
        with suppress(OSError):
            if os.path.samestat(self.path.stat(), self._file):
                return
        raise RecordError(None, "the session was moved, renamed or deleted while it was being written", str(self.path))

    def add_row(self, row: Row) -> None:
        self._rows.append(row)
        self.scans = row.scan

    def add_event(self, event: Event) -> None:
        """It follows the rows added so far, unless it names its own `scan`."""
        scan = event.scan or self.scans
        self._events.append((scan, event.time_s, event.kind, event.cell, event.message, _json(event.data)))

    def set_state(self, key: str, value: object) -> None:
        """`progress` is what readers see; `engine`, `stretches`, `simulator` and `truth` belong to runs."""
        self._state[key] = _json(value)

    def write_columns(self, columns: dict[str, Any]) -> None:
        """Commits many rows at once, given as arrays for these columns of `Row`."""
        from cellcycler.session.bulk import bulk_inserts

        with suppress(sqlite3.Error):  # a write-ahead log would write every page twice
            self._database.execute("PRAGMA journal_mode = TRUNCATE")
            if not self.scans and len(columns["time_s"]) > 20_000:  # and larger pages take fewer writes
                self._database.executescript("PRAGMA page_size = 32768; VACUUM")
        self._transact(bulk_inserts(columns))
        self.scans = self._database.execute("SELECT coalesce(max(scan), 0) FROM scans").fetchone()[0]

    def open_requests(self) -> list[tuple[int, str, int | None]]:
        """Number, action and cell of what other terminals have asked for."""
        try:
            found = self._database.execute("SELECT number, action, cell FROM requests WHERE answer IS NULL").fetchall()
        except sqlite3.Error as error:
            raise self._failure(error) from None
        answered = {number for _, number in self._answers}
        return [request for request in found if request[0] not in answered]

    def answer(self, request: int, text: str) -> None:
        self._answers.append((text, request))

    def commit(self) -> None:
        """After a `RecordError` everything is still pending, and the reserve of disk space is free for one more try."""
        self._transact(
            [
                (_add_rows(Row._fields), self._rows),
                (_ADD_EVENT, self._events),
                ("INSERT OR REPLACE INTO state VALUES (?, ?)", self._state.items()),
                ("UPDATE requests SET answer = ? WHERE number = ?", self._answers),
            ]
        )
        self._rows, self._events, self._state, self._answers = [], [], {}, []

    def drop_pending(self) -> None:
        self.scans -= len(self._rows)
        self._rows, self._events, self._state, self._answers = [], [], {}, []

    def close(self) -> None:
        """Leaves one self-contained file. What was not committed is dropped."""
        with suppress(sqlite3.Error, OSError):
            query = "SELECT json_extract(value, '$.status') FROM state WHERE key = 'progress'"
            if any(status in OVER for (status,) in self._database.execute(query).fetchall()):
                drop_off_mark(self.path)
        with suppress(sqlite3.Error):
            self._database.execute("PRAGMA synchronous = FULL")
            self._database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            self._database.execute("PRAGMA journal_mode = DELETE")
        self._database.close()
        self._release()

    def discard(self) -> None:
        """Closes and deletes a session that came to nothing."""
        self.close()
        for suffix in ("", "-wal", "-shm"):
            self.path.with_name(self.path.name + suffix).unlink(missing_ok=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _transact(self, statements: Sequence[tuple[str, Iterable[Sequence[object]]]]) -> None:
        try:
            self._database.execute("BEGIN IMMEDIATE")
            for statement, rows in statements:
                if rows:
                    self._database.executemany(statement, rows)
            if self._is_older:  # what we add, the release that began it could not read
                self._database.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
            self._database.execute("COMMIT")
            self._is_older = False
        except sqlite3.Error as error:
            with suppress(sqlite3.Error):
                self._database.execute("ROLLBACK")
            raise self._failure(error) from None

    def _failure(self, error: sqlite3.Error) -> RecordError:
        is_busy = getattr(error, "sqlite_errorcode", 0) & 0xFF == sqlite3.SQLITE_BUSY
        remedy = "Close the program that has it locked" if is_busy else "Make room on the disk"
        failure = RecordError(None, f"the session cannot be written ({error}). {remedy}, then resume", str(self.path))
        failure.is_busy = is_busy
        if not failure.is_busy:
            with suppress(OSError):
                self._reserve.unlink()
        return failure

    def _release(self) -> None:
        with suppress(OSError):
            self._reserve.unlink()
        self._lock.release()
        with suppress(OSError):
            Path(self._lock.lock_file).unlink()


def _add_rows(names: Sequence[str]) -> str:
    return f"INSERT INTO scans ({', '.join(names)}) VALUES ({', '.join('?' * len(names))})"


def _json(value: object) -> str:
    return json.dumps(value, separators=(",", ":"))
