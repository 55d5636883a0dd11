"""Reads a session, finished or under way."""

import json
import sqlite3
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from cellcycler.engine.events import Event, EventKind
from cellcycler.engine.progress import CycleResult, Progress, Status
from cellcycler.session.blocks import COLUMNS, Block, Readings
from cellcycler.session.database import format_of, reading
from cellcycler.session.format import Info, Row, Stretch
from cellcycler.session.left_on import alert_of, is_marked_off, refusal_of
from cellcycler.session.lock import is_being_written
from cellcycler.session.summary import summarise
from cellcycler.spec.errors import InputError, Where

if TYPE_CHECKING:
    from pandas import DataFrame

DIED = "The run's process ended without closing the session."
_NO_END = 2**62
_AT_ONCE = 20_000
_CURRENTS = [(name, "f8") for name in ("time_s", "current_a", "before_ah", "after_ah")]
_CURRENTS += [("in_string", "i8"), ("cycle", "i4"), ("step", "i4"), ("gap", "i1")]
UNBOUNDED = "Its current may still be flowing, so the counts have no upper bound until the test is resumed or stopped."


def open_session(session: "str | Path | Session") -> "Session":
    """Opens a session file to read. It may still be running."""
    return session if isinstance(session, Session) else Session(Path(session))


class Session:
    """A test's record. Every call reads the file afresh and leaves nothing open, so any thread may use it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with self.needing("description"):
            self.info = Info(**self.state("info"))

    def __repr__(self) -> str:
        return f"Session({str(self.path)!r})"

    @property
    def status(self) -> Status:
        return self.progress().status

    def summary(self, *, anode: bool = False) -> dict[str, Any]:
        """What `cycler summary --json` prints. `anode` says that it is of an anode half cell, if its cell does not."""
        alive = is_being_written(self.path)
        with reading(self.path) as database, self.needing("results"):
            progress = self._progress(database, alive)
            events = _events(database, 0, ("removal", "cycle", "gap", "limit", "fault", "guard"), -1)
            return self._summarise(database, progress, events, anode)

    def scans(self, cell: int | None = None) -> "DataFrame":
        """One row per scan and cell, with each cell's own current and its running counts."""
        from cellcycler.session.frames import scan_frame

        return scan_frame(self.info, self.blocks(), None if cell is None else self.column_of(cell))

    def removals(self) -> "DataFrame":
        """One row each time a cell ended a charge or discharge."""
        from cellcycler.session.frames import removal_frame

        return removal_frame(self.log(kinds=["removal"]))

    def cycles(self) -> "DataFrame":
        """One row per cycle and cell: the `cycles` table of `analyse`."""
        return self._table("cycles")

    def pulses(self) -> "DataFrame":
        """One row per pulse and cell: the `pulses` table of `analyse`, with no rows if there is no pulse."""
        return self._table("pulses")

    def events(self) -> "DataFrame":
        """Everything that happened, in order."""
        from cellcycler.session.frames import event_frame

        return event_frame(self.log())

    # What follows serves the rest of cellcycler and is not part of the public API.

    def brief(self) -> dict[str, Any]:
        """The summary without its removals, and with only the first and last few cycles. Its size is bounded."""
        alive = is_being_written(self.path)
        with reading(self.path) as database, self.needing("results"):
            query = "SELECT max(number) FROM (SELECT number FROM events WHERE kind = 'cycle' ORDER BY number LIMIT 2)"
            early = database.execute(query).fetchone()[0] or 0
            events = _events(database, 0, ["cycle"], -1, early) + _events(database, early, ["cycle"], 4)
            events += _events(database, 0, ("limit", "fault", "guard"), 1000)
            return self._summarise(database, self._progress(database, alive), events)

    def progress(self) -> Progress:
        """Quick on a session of any length. A run that died shows as interrupted."""
        alive = is_being_written(self.path)
        with reading(self.path) as database:
            return self._progress(database, alive)

    def log(
        self, after: int = 0, kinds: Collection[EventKind] | None = None, last: int = -1, until: int = _NO_END
    ) -> list[Event]:
        """Events numbered above `after` and up to `until`, in order: all of them, or the `last` few."""
        with reading(self.path) as database:
            return _events(database, after, kinds, last, until)

    def cycle_results(self) -> list[CycleResult]:
        """Every cycle, including one that is unfinished."""
        with reading(self.path) as database:
            finished = [CycleResult(**event.data) for event in _events(database, 0, ["cycle"], -1)]
            open_cycle = self._progress(database, alive=True).open_cycle
        return finished if open_cycle is None else [*finished, open_cycle]

    def blocks(
        self, after: int = 0, until: int | None = None, size: int = 20_000, columns: str = COLUMNS
    ) -> Iterator[Block]:
        """The scans numbered above `after` and up to `until`, in blocks, so that memory stays flat."""
        until = self.scan_count() if until is None else until
        query = f"SELECT {columns} FROM scans WHERE scan BETWEEN ? AND ? ORDER BY scan"
        good_v = None
        for first in range(after, until, size):
            with reading(self.path) as database:
                rows = database.execute(query, (first, min(first + size, until))).fetchall()
            previous = rows.pop(0) if rows and rows[0][0] == first else None
            if rows:
                block = Block(rows, len(self.info.cells), previous, good_v, columns)
                good_v = block.last_good_v
                yield block

    def traces(self, first: int, until: int, size: int) -> Iterator[Readings]:
        """Only the readings, without their counts, in less time than `blocks` takes."""
        columns = "time_s, current_a, in_string, voltage_v, temperature_c, soc, electrode_v, ambient_c"
        query = f"SELECT {columns} FROM scans WHERE scan > ? AND scan <= ? ORDER BY scan"
        for after in range(first, until, size):
            with reading(self.path) as database:
                rows = database.execute(query, (after, min(after + size, until))).fetchall()
            yield Readings(rows, len(self.info.cells), columns)

    def sample(self, count: int, after: int = 0) -> Readings:
        """At most `count` evenly spread scans, up to the latest. Quick on a session of any length."""
        latest = self.scan_count()
        stride = max(1, -(-(latest - after) // count))
        return self.readings_at(range(latest, after, -stride))

    def readings_at(self, scans: Iterable[int]) -> Readings:
        """Those of these scans that exist, in order and each once."""
        query = f"SELECT {COLUMNS} FROM scans WHERE scan IN (SELECT value FROM json_each(?)) ORDER BY scan"
        with reading(self.path) as database:
            rows = database.execute(query, (json.dumps([int(scan) for scan in scans]),)).fetchall()
        return Readings(rows, len(self.info.cells))

    def gather(self, scans: NDArray[np.intp], *names: str) -> list[NDArray[Any]]:
        """These arrays of `readings_at`, for any number of scans in rising order."""
        parts = []
        for start in range(0, len(scans), _AT_ONCE):
            readings = self.readings_at(scans[start : start + _AT_ONCE].tolist())
            parts.append([getattr(readings, name) for name in names])
        return [np.concatenate(arrays) for arrays in zip(*parts, strict=True)]

    def currents(self, until: int) -> dict[str, NDArray[Any]]:
        """The string's current and counts at every scan, by column. No cell's readings come with them."""
        columns = {name: np.empty(until, kind) for name, kind in _CURRENTS}
        query = f"SELECT {', '.join(columns)} FROM scans WHERE scan > ? AND scan <= ? ORDER BY scan"
        for after in range(0, until, _AT_ONCE):
            with reading(self.path) as database:
                rows = np.array(database.execute(query, (after, min(after + _AT_ONCE, until))).fetchall(), _CURRENTS)
            if len(rows) < min(_AT_ONCE, until - after):
                raise InputError("this session is damaged: it lacks scans. Use a backup.", Where(str(self.path)))
            for name, values in columns.items():
                values[after : after + len(rows)] = rows[name]
        return columns

    def rows(self, after: int = 0) -> Iterator[Row]:
        """The stored rows, whole."""
        query = f"SELECT {', '.join(Row._fields)} FROM scans WHERE scan > ? ORDER BY scan LIMIT 2000"
        while True:
            with reading(self.path) as database:
                rows = database.execute(query, (after,)).fetchall()
            if not rows:
                return
            yield from map(Row._make, rows)
            after = rows[-1][0]

    def stretches(self) -> list[Stretch]:
        """Of a run. Format 1 lists none, since one revision made it all."""
        stored = self.state("stretches")
        return [Stretch(**entry) for entry in stored] if stored else [Stretch(1, self.info.setup or {})]

    def scan_count(self) -> int:
        with reading(self.path) as database:
            return int(database.execute("SELECT coalesce(max(scan), 0) FROM scans").fetchone()[0])

    def state(self, key: str) -> Any:
        with reading(self.path) as database, self.needing(f"saved {key}"):
            return _state(database, key)

    @contextmanager
    def needing(self, part: str) -> Iterator[None]:
        """For code that takes stored state apart, and fails as it may if that is missing or garbled."""
        try:
            yield
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            raise refusal_of(f"this session is damaged: it has lost its {part}. Use a backup.", self.path) from error

    def column_of(self, cell: int | str) -> int:
        """Where a cell, given by number or else by serial number, stands in per-cell arrays."""
        for names in ([str(number) for number in self.info.cells], self.info.ids):
            if str(cell) in names:
                return names.index(str(cell))
        numbers = ", ".join(map(str, self.info.cells))
        raise InputError(f"there is no cell {cell}. Use one of: {numbers}.", Where(str(self.path)))

    def _table(self, name: str) -> "DataFrame":
        from cellcycler.analysis.tables import Study, table_of

        return table_of(Study(self), name)

    def _summarise(
        self, database: sqlite3.Connection, progress: Progress, events: list[Event], anode: bool = False
    ) -> dict[str, Any]:
        summary = summarise(self.info, progress, events, _state(database, "truth"), format_of(database), anode)
        return summary | {"alert": alert_of(self.path)}

    def _progress(self, database: sqlite3.Connection, alive: bool) -> Progress:
        with self.needing("progress"):
            stored = _state(database, "progress")
            if stored is None and self.info.origin != "run":
                raise InputError("this session was never finished. Make it again.", Where(str(self.path)))
            progress = Progress.from_plain(stored)
        if progress.status in ("running", "paused") and not alive and not is_being_written(self.path):
            progress.status, progress.reason, progress.has_died = "interrupted", DIED, True
            if progress.current_a or progress.step_kind in ("charge", "discharge"):
                if not is_marked_off(self.path):
                    progress.warnings.append(UNBOUNDED)
                for cell in (cell for cell in progress.cells if cell.state == "in" and "gap" not in cell.flags):
                    cell.flags.append("gap")
        return progress


def _state(database: sqlite3.Connection, key: str) -> Any:
    found = database.execute("SELECT value FROM state WHERE key = ?", (key,)).fetchone()
    return found and json.loads(found[0])


def _events(
    database: sqlite3.Connection, after: int, kinds: Collection[str] | None, last: int, until: int = _NO_END
) -> list[Event]:
    of_kinds = "" if kinds is None else f"AND kind IN ({', '.join('?' * len(kinds))})"
    rows = database.execute(
        "SELECT time_s, kind, message, cell, data, number, scan FROM events "
        f"WHERE number > ? AND number <= ? {of_kinds} ORDER BY number DESC LIMIT ?",
        (after, until, *(kinds or ()), last),
    ).fetchall()
    rows.reverse()
    data = json.loads(f"[{','.join(row[4] for row in rows)}]")
    return [Event(row[0], row[1], row[2], row[3], item, row[5], row[6]) for row, item in zip(rows, data, strict=True)]
