"""Opens a session file, and says plainly when it is not one."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from cellcycler.session.format import APPLICATION_ID, FORMAT_VERSION
from cellcycler.session.left_on import refusal_of
from cellcycler.session.sqlite import connect
from cellcycler.spec.errors import InputError


@contextmanager
def reading(path: Path) -> Iterator[sqlite3.Connection]:
    """One consistent view of a session, which holds up no run."""
    if not path.is_file():
        cause = "this is a folder. Name a session file in it" if path.is_dir() else "no such session. Check the name"
        raise refusal_of(f"{cause}.", path)
    try:
        with closing(_open_to_read(path)) as database:
            _check_format(database, path)
            yield database
    except sqlite3.Error as error:
        if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_NOTADB:
            raise _not_a_session(path) from None
        is_damaged = getattr(error, "sqlite_errorcode", 0) & 0xFF == sqlite3.SQLITE_CORRUPT
        remedy = (
            "It is damaged or cut short. Copy it again, with its -wal file if it has one" if is_damaged else "Try again"
        )
        raise refusal_of(f"the session cannot be read ({error}). {remedy}.", path) from None


def _open_to_read(path: Path) -> sqlite3.Connection:
    database = connect(path, "mode=ro")
    try:
        database.execute("BEGIN")
        database.execute("SELECT 1 FROM sqlite_master LIMIT 1").fetchall()
    except sqlite3.Error as error:
        database.close()
        read_only = error.sqlite_errorcode & 0xFF in (sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY)
        if not read_only or path.with_name(path.name + "-wal").exists():
            raise
        return connect(path, "immutable=1")  # a write-ahead file in a read-only folder
    return database


def format_of(database: sqlite3.Connection) -> int:
    return int(database.execute("PRAGMA user_version").fetchone()[0])


def _check_format(database: sqlite3.Connection, path: Path) -> None:
    if database.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
        raise _not_a_session(path)
    version = format_of(database)
    if not 1 <= version <= FORMAT_VERSION:
        cause = f"this session has format {version}, but this cellcycler reads formats 1 to {FORMAT_VERSION}"
        raise refusal_of(f"{cause}. Upgrade cellcycler.", path)


def _not_a_session(path: Path) -> InputError:
    return refusal_of("this is not a session file. Another cycler's log becomes one with: cycler import", path)
