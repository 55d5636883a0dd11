"""How another terminal asks a run for something: a row in the session, which the run answers."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any

from cellcycler.session.database import reading
from cellcycler.session.sqlite import connect
from cellcycler.spec.errors import InputError, Where


def post_request(path: Path, action: str, cell: int | None) -> int:
    return _change(path, "INSERT INTO requests (action, cell) VALUES (?, ?)", action, cell)


def withdraw_request(path: Path, number: int) -> None:
    _change(path, "UPDATE requests SET answer = '{}' WHERE number = ? AND answer IS NULL", number)


def answer_to(path: Path, number: int) -> dict[str, Any] | None:
    with reading(path) as database:
        text = database.execute("SELECT answer FROM requests WHERE number = ?", (number,)).fetchone()[0]
    return None if text is None else dict(json.loads(text))


def _change(path: Path, statement: str, *values: object) -> int:
    try:
        with closing(connect(path, "mode=rw", timeout_s=10)) as database:
            return database.execute(statement, values).lastrowid or 0
    except sqlite3.Error as error:
        raise InputError(f"the session cannot be written ({error}). Check its rights.", Where(str(path))) from None
