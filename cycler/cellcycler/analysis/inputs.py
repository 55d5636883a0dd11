"""Sessions, cells and settings as the analyses take them."""

from collections.abc import Iterable
from pathlib import Path

from cellcycler.session.reader import Session, open_session
from cellcycler.spec.base import Measured
from cellcycler.spec.cell import Cell, load_cell
from cellcycler.spec.errors import InputError, Where

Source = str | Path | Session
Definition = str | Path | Cell | None


def require_scans(session: Session) -> int:
    if not (count := session.scan_count()):
        raise InputError("this session has no readings yet. Try again once it has run.", Where(str(session.path)))
    return count


def unique_sources(sources: Source | Iterable[Source]) -> list[Path | Session]:
    """A file that is named twice counts once."""
    unique: dict[Path, Path | Session] = {}
    for source in [sources] if isinstance(sources, Source) else sources:
        item = source if isinstance(source, Session) else Path(source)
        unique.setdefault((item.path if isinstance(item, Session) else item).resolve(), item)
    if not unique:
        raise InputError("there is nothing to read. Name at least one session.")
    return list(unique.values())


def open_all(sources: Source | Iterable[Source]) -> list[Session]:
    opened = [open_session(source) for source in ([sources] if isinstance(sources, Source) else sources)]
    if not opened:
        raise InputError("no session is named. Name at least one.")
    return list({session.path.resolve(): session for session in opened}.values())


def definition_of(session: Session) -> Cell | None:
    return None if session.info.cell is None else Cell.model_validate(session.info.cell)


def cell_for(session: Session, cell: Definition, flag: str = "--cell") -> Cell:
    """The definition named, or else the one that the session holds."""
    if cell is not None:
        return cell if isinstance(cell, Cell) else load_cell(cell, where=Where(flag))
    if (own := definition_of(session)) is None:
        remedy = f"Name one, as in {flag} li-ion-3ah."
        raise InputError(f"this session holds no cell definition. {remedy}", Where(str(session.path)))
    return own


def setting(flag: str, value: str | float, unit: str, measured: Measured, capacity_ah: float = 1.0) -> float:
    """A quantity as users write it, or a plain number in `unit`."""
    written = value if isinstance(value, str) else f"{value * 100 if unit == '%' else value} {unit}"
    try:
        return measured.read(written).amperes(capacity_ah)
    except ValueError as error:
        raise InputError(f"the value {error}", Where(flag)) from None
