"""Sessions, cells and settings as the analyses take them, and the files that they write."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cellcycler.session.blocks import Array, Block
from cellcycler.session.reader import Session, open_session
from cellcycler.soc.record import Record
from cellcycler.spec.base import Measured
from cellcycler.spec.cell import Cell, load_cell
from cellcycler.spec.errors import InputError, Where

Source = str | Path | Session
Definition = str | Path | Cell | None

MAX_READINGS = 1_500_000
"""A longer session is thinned to about this many cell readings. Its counts stay exact."""


@dataclass(frozen=True)
class Measurements:
    """A block of scans, with what the current sensor alone says of the charge since the scan before."""

    block: Block
    dt_s: Array
    current_a: Array
    measured_ah: Array
    carried: NDArray[np.bool_]
    """Which cells were in the string since the scan before."""


def measurements(session: Session) -> Iterator[Measurements]:
    """An import stores the file's own counter, so its current is integrated afresh. A run stores what it measured."""
    last: tuple[Array, Array, NDArray[np.bool_]] | None = None
    for block in session.blocks():
        current_a = np.nan_to_num(block.current_a)
        time_s, before_a, in_string = last or (block.time_s[:1], current_a[:1], block.in_string[:1])
        dt_s = np.diff(block.time_s, prepend=time_s)
        if session.info.origin == "import":
            measured_ah = (np.vstack([before_a, current_a[:-1]]) + current_a) * (dt_s * ~block.gap / 7200)[:, None]
        else:
            measured_ah = block.charge_ah - block.discharge_ah
        yield Measurements(block, dt_s, current_a, measured_ah, np.vstack([in_string, block.in_string[:-1]]))
        last = block.time_s[-1:], current_a[-1:], block.in_string[-1:]


def records_of(session: Session) -> list[Record]:
    """One record for each cell."""
    cells = session.info.cells
    stride = -(-require_scans(session) * len(cells) // MAX_READINGS)
    parts, totals_ah = [], np.zeros((2, 1, len(cells)))
    for each in measurements(session):
        block = each.block
        counts_ah = totals_ah + np.cumsum([each.measured_ah, block.charge_ah - block.discharge_ah], axis=1)
        totals_ah = counts_ah[:, -1:]
        edges = (np.diff(block.step) != 0) | (block.in_string[1:] != block.in_string[:-1]).any(axis=1)
        kept = (block.scan % stride == 0) | np.r_[True, edges] | np.r_[edges, True]
        columns = (block.time_s, each.current_a, block.voltage_v, block.temperature_c, *counts_ah)
        parts.append([column[kept] for column in columns])
    time_s, *per_cell = (np.concatenate(column) for column in zip(*parts, strict=True))
    names = [str(session.path)] if len(cells) == 1 else [f"{session.path}, cell {cell}" for cell in cells]
    return [Record(name, time_s, *(column[:, at].copy() for column in per_cell)) for at, name in enumerate(names)]


def require_scans(session: Session) -> int:
    if not (count := session.scan_count()):
        raise InputError("this session has no readings yet. Try again once it has run.", Where(str(session.path)))
    return count


def open_all(sources: Source | Iterable[Source]) -> list[Session]:
    opened = [open_session(source) for source in ([sources] if isinstance(sources, Source) else sources)]
    if not opened:
        raise InputError("no session is named. Name at least one.")
    return list({session.path.resolve(): session for session in opened}.values())


def cell_for(session: Session, cell: Definition, flag: str = "--cell") -> Cell:
    """The definition named, or else the one that the session holds."""
    if cell is not None:
        return cell if isinstance(cell, Cell) else load_cell(cell, where=Where(flag))
    if session.info.cell is None:
        remedy = f"Name one, as in {flag} li-ion-3ah."
        raise InputError(f"this session holds no cell definition. {remedy}", Where(str(session.path)))
    return Cell.model_validate(session.info.cell)


def setting(flag: str, value: str | float, unit: str, measured: Measured, capacity_ah: float = 1.0) -> float:
    """A quantity as users write it, or a plain number in `unit`."""
    written = value if isinstance(value, str) else f"{value * 100 if unit == '%' else value} {unit}"
    try:
        return measured.read(written).amperes(capacity_ah)
    except ValueError as error:
        raise InputError(f"the value {error}", Where(flag)) from None


def claim(path: str | Path, start: str) -> Path:
    """Refuses to replace any file but an earlier result of the same kind, which begins with `start`."""
    path = Path(path)
    if path.is_dir():
        raise InputError("this is a folder. Name a file.", Where(str(path)))
    if path.exists():
        if not path.is_file():
            raise InputError("this is not an ordinary file. Choose another name.", Where(str(path)))
        with path.open("rb") as file:
            if file.read(len(start)) not in (start.encode(), b""):
                raise InputError("this file exists, and holds something else. Choose another name.", Where(str(path)))
    return path


def write_whole(path: Path, pieces: Iterable[str]) -> None:
    """The file is either complete or as it was."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("w", encoding="utf-8", newline="\n") as file:
                file.writelines(pieces)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot be written ({error.strerror}). Check the path.", Where(str(path))) from None
