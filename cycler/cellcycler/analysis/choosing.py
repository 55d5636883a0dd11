"""Lists of cells and cycles, as users write them."""

import re
from collections.abc import Iterable, Sequence

from cellcycler.analysis.study import Study
from cellcycler.session.reader import Session
from cellcycler.spec.errors import InputError, Where, quoted

_RANGE = re.compile(r"(\d{1,9})(?: *- *(\d{1,9}))?", re.ASCII)


def choose_cells(session: Session, cells: str | int | Iterable[int | str] | None) -> list[int]:
    """The columns of these numbers, ranges of numbers and serial numbers; of all the cells if none is given."""
    if cells is None:
        return list(range(len(session.info.cells)))
    columns = []
    for item in _items(cells, "--cells"):
        bounds = _RANGE.fullmatch(item)
        inside = []
        if bounds and bounds[2] and item not in session.info.ids:
            inside = [cell for cell in session.info.cells if int(bounds[1]) <= cell <= int(bounds[2])]
        columns += [session.column_of(cell) for cell in inside] or [session.column_of(item)]
    return sorted(set(columns))


def choose_cycles(studies: Sequence[Study], cycles: str | int | Iterable[int] | None) -> set[int] | None:
    if cycles is None:
        return None
    known = {step.cycle for study in studies for step in study.steps}
    chosen: set[int] = set()
    for item in _items(cycles, "--cycles"):
        if not (bounds := _RANGE.fullmatch(item)):
            raise InputError(f"{quoted(item)} is no cycle. Write numbers, such as 1,10,50-55.", Where("--cycles"))
        if not (inside := {cycle for cycle in known if int(bounds[1]) <= cycle <= int(bounds[2] or bounds[1])}):
            remedy = f"Choose from {min(known)} to {max(known)}." if known else "Leave this out."
            raise InputError(f"there is no cycle {item}. {remedy}", Where("--cycles"))
        chosen |= inside
    return chosen


def _items(written: str | int | Iterable[int | str], flag: str) -> list[str]:
    parts = str(written).split(",") if isinstance(written, str | int) else map(str, written)
    if not (items := [part.strip() for part in parts if part.strip()]):
        raise InputError("the list is empty. Write numbers, such as 1-3,7.", Where(flag))
    return items
