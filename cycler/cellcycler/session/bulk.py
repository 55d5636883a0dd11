"""Inserts scans many to a statement, which SQLite takes about twice as fast as one by one."""

from collections.abc import Iterable, Sequence
from typing import Any

MAX_PARAMETERS = 999
"""What any build of SQLite allows."""


def bulk_inserts(
    columns: dict[str, list[Any]], constants: dict[str, int]
) -> list[tuple[str, Iterable[Sequence[object]]]]:
    """Statements, each with its sets of parameters."""
    width = len(columns)
    flat: list[object] = [None] * sum(map(len, columns.values()))
    for place, column in enumerate(columns.values()):
        flat[place::width] = column
    head = f"INSERT OR FAIL INTO scans ({', '.join([*columns, *constants])}) VALUES "
    row = f"({', '.join([*'?' * width, *(f'{value:d}' for value in constants.values())])})"
    rows = MAX_PARAMETERS // width
    size = rows * width
    whole = len(flat) - len(flat) % size
    return [
        (head + ", ".join([row] * rows), (flat[start : start + size] for start in range(0, whole, size))),
        (head + row, (flat[start : start + width] for start in range(whole, len(flat), width))),
    ]
