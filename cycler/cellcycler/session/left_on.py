"""Whether a session's run may have left its bench on. The answer must not need the session to be whole.

Before its first current a run writes its bench to `SESSION.bench-on`. Whoever confirms that the outputs are off renames
that to `SESSION.bench-off`, which needs no free space. That file goes once the session itself says that the test ended.
"""

import json
import os
import shlex
import sqlite3
import sys
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from cellcycler.session.disk import sync_folder, write_through
from cellcycler.session.format import Info
from cellcycler.session.lock import is_being_written
from cellcycler.session.sqlite import connect
from cellcycler.spec.errors import InputError, Where

_ON, _OFF, _RESERVE = ".bench-on", ".bench-off", ".reserve"
_WRITE_AHEAD = b"\x02\x02"
"""In the header of an SQLite file. A writer takes the file out of that mode when it closes it."""


def mark_on(session: Path, bench: dict[str, Any]) -> None:
    with suppress(OSError):  # the session still tells, unless it is damaged too
        drop_off_mark(session)
        write_through(_beside(session, _ON), json.dumps(bench))
        sync_folder(session.resolve().parent)


def mark_off(session: Path) -> None:
    with suppress(OSError):
        if _beside(session, _ON).exists():
            _beside(session, _ON).replace(_beside(session, _OFF))
        elif session.is_file():
            _beside(session, _OFF).touch()


def is_marked_off(session: Path) -> bool:
    return _beside(session, _OFF).exists()


def drop_off_mark(session: Path) -> None:
    _beside(session, _OFF).unlink(missing_ok=True)


def is_session(path: Path) -> bool:
    """Also one that is damaged, or of which only a mark is left."""
    with suppress(OSError, ValueError):
        if path.suffix == ".sqlite" or _beside(path, _ON).exists() or is_marked_off(path):
            return True
        return _header(path).startswith(b"SQLite format")
    return False


def may_be_on(session: Path) -> bool:
    """False while a run has the session, since the bench is then in its care."""
    with suppress(OSError, ValueError):
        if is_being_written(session):
            return False
        if _beside(session, _ON).exists():
            return True
        if is_marked_off(session):
            return False
        # An earlier release left no mark, and a session may have been moved without it.
        state = _salvage(session)
        info = _info_of(state)
        if info and (info.origin != "run" or info.has_virtual_time):
            return False
        if info and "status" in state.get("progress", {}):
            return state["progress"]["status"] in ("running", "paused")
        was_never_closed = info is not None and _header(session)[18:20] == _WRITE_AHEAD
        return was_never_closed or _beside(session, _RESERVE).exists()
    return False


def bench_of(session: Path) -> dict[str, Any] | None:
    """The bench of its latest run, as users write it. None for a rehearsal, or if that is lost."""
    for suffix in (_ON, _OFF):
        with suppress(OSError, ValueError, TypeError):
            return dict(json.loads(_beside(session, suffix).read_bytes()))
    state = _salvage(session)
    info = _info_of(state)
    if info is None or info.origin != "run" or info.has_virtual_time:
        return None
    return state.get("bench") or info.bench


def alert_of(session: Path) -> str | None:
    """What to say before anything else, if the bench may be on."""
    if not may_be_on(session):
        return None
    cause = "THE BENCH MAY STILL BE ON: nothing has confirmed that it is off since its run ended."
    if bench_of(session) is None:
        return f"{cause} Switch it off by hand, or put its bench file in place of BENCH in: cycler bench off BENCH"
    return f"{cause} Switch it off with: {off_command(session)}"


def off_command(session: Path) -> str:
    """One that works from any folder."""
    name = str(session.absolute())
    return "cycler bench off " + (f'"{name}"' if sys.platform == "win32" else shlex.quote(name))


def refusal_of(message: str, session: Path) -> InputError:
    """The error for a session that cannot be used as asked. It begins with the alert, if there is one."""
    error, alert = InputError(message, Where(str(session))), alert_of(session)
    return InputError(f"{alert}\n{error}") if alert else error


def _beside(session: Path, suffix: str) -> Path:
    return Path(os.path.realpath(session) + suffix)


def _header(path: Path) -> bytes:
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(100)


def _info_of(state: dict[str, dict[str, Any]]) -> Info | None:
    with suppress(KeyError, TypeError):
        return Info(**state["info"])
    return None


def _salvage(session: Path) -> dict[str, dict[str, Any]]:
    """What can still be read of the state that says where the test stood, and on which bench."""
    state = {}
    for mode in ("mode=ro", "mode=ro&immutable=1"):
        with suppress(sqlite3.Error), closing(connect(session, mode)) as database:
            database.execute("PRAGMA writable_schema = ON")  # lets SQLite read a file that was cut short
            for key in ("info", "bench", "progress"):
                with suppress(sqlite3.Error, ValueError, TypeError):
                    (text,) = database.execute("SELECT value FROM state WHERE key = ?", (key,)).fetchone()
                    state[key] = dict(json.loads(text))
        if state:
            break
    return state
