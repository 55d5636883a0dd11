"""Connects to an SQLite file."""

import sqlite3
from pathlib import Path


def connect(path: Path, mode: str, timeout_s: float = 5.0) -> sqlite3.Connection:
    """Transactions are explicit. The file is never created."""
    uri = path.resolve().as_uri()
    if not uri.startswith("file:///"):
        uri = uri.replace("file://", "file:////", 1)  # SQLite takes a Windows share only without an authority
    database = sqlite3.connect(
        f"{uri}?{mode}", uri=True, timeout=timeout_s, isolation_level=None, check_same_thread=False
    )
    database.execute("PRAGMA fullfsync = ON")  # on macOS a plain fsync leaves the data in the drive's cache
    return database
