"""Inserts scans many to a statement, which takes well under half as long as one by one."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

_PARAMETERS = 950
"""Any build of SQLite allows 999."""
_LONG_STEP = 1000

Columns = dict[str, NDArray[Any]]
Statement = tuple[str, Iterable[Sequence[object]]]


def bulk_inserts(columns: Columns) -> list[Statement]:
    """A column with two dimensions becomes blobs, a row each. SQLite numbers the scans, and stores NaN as NULL."""
    changes = np.any([np.diff(column) != 0 for column in columns.values() if column.dtype.kind == "i"], axis=0)
    edges = [0, *(np.flatnonzero(changes) + 1).tolist(), len(changes) + 1]
    if len(edges) > len(changes) / _LONG_STEP:
        return _inserts(columns)
    # Within a step the whole numbers stay the same, and need not be bound for each row.
    steps = ({name: column[start:stop] for name, column in columns.items()} for start, stop in pairwise(edges))
    return [statement for step in steps for statement in _inserts(step)]


def _inserts(columns: Columns) -> list[Statement]:
    blobs = {name: column for name, column in columns.items() if column.ndim == 2}
    whole = {name: column for name, column in columns.items() if column.dtype.kind == "i"}
    shared = {name: int(column[0]) for name, column in whole.items() if (column == column[0]).all()}
    varying = [name for name in columns if name not in blobs and name not in shared]
    numbers = np.column_stack([columns[name] for name in varying])

    # Making a Python object of each small blob is the slowest part, so SQLite cuts them from a large one.
    place = f"column{len(varying) + 1}"
    cuts = [f"substr(?, {place} * {blob[0].nbytes} + 1, {blob[0].nbytes})" for blob in blobs.values()]
    selected = ", ".join([*"?" * len(shared), *cuts, *(f"column{number + 1}" for number in range(len(varying)))])
    head = f"INSERT OR FAIL INTO scans ({', '.join([*shared, *blobs, *varying])}) SELECT {selected}"

    def parameters(starts: range, size: int) -> Iterator[list[object]]:
        for start in starts:
            rows = slice(start, start + size)
            yield [
                *shared.values(),
                *(blob[rows].tobytes() for blob in blobs.values()),
                *numbers[rows].ravel().tolist(),
            ]

    def statement(starts: range, size: int) -> Statement:
        values = ", ".join(f"({'?, ' * len(varying)}{row})" for row in range(size))
        return f"{head} FROM (VALUES {values})", parameters(starts, size)

    size = min(_PARAMETERS // len(varying), 200)
    even = len(numbers) - len(numbers) % size
    return [statement(range(0, even, size), size), statement(range(even, len(numbers)), 1)]
