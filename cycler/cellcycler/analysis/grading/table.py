"""Cells from a plain table: one row each, with a capacity and perhaps a resistance and a self-discharge."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import TYPE_CHECKING

from cellcycler.analysis.grading.results import GradedCell
from cellcycler.formats.importing import read_table
from cellcycler.spec import quantities as q
from cellcycler.spec.errors import InputError, Where, quoted, suggest
from cellcycler.wording import listed, one_line

if TYPE_CHECKING:
    from pandas import DataFrame

MAX_CELLS = 25_000

_IDENTITY = (("serial", "sn", "barcode"), ("id", "name", "label"), ("cell", "battery", "no", "nr", "number"))
_UNMEASURED = ("", "-", "–", "na", "n/a", "#n/a", "nan", "none", "null", "<na>")
_NOT_A_CAPACITY = {"rated", "nominal", "rating", "charge", "charged"}
_RATED = {"rated", "nominal", "rating", "original", "design", "designed", "spec", "specified", "datasheet", "label"}
_RATED |= {"labeled", "labelled", "advertised", "claimed", "stated", "typical", "factory", "nennkapazität"}
_DEMANDED = {
    "min",
    "minimum",
    "max",
    "maximum",
    "limit",
    "target",
    "expected",
    "required",
    "loss",
    "lost",
    "difference",
}
_MEASURED = {"measured", "actual", "tested", "real", "result", "gemessen"}


@dataclass(frozen=True)
class _Column:
    header: str
    kind: q.Kind
    unit: str | None

    def value(self, entry: object, where: Where) -> float | None:
        text = _text(entry)
        if text.lower() in _UNMEASURED:
            return None
        if re.fullmatch(r"[+-]?[\d.,]+(e[+-]?\d+)?", text.lower()):
            if self.unit is None:
                example = f"{one_line(self.header, 40)} ({self.kind.example.split()[-1]})"
                raise InputError(f'{quoted(self.header)} has no unit. Put it in the header, as in "{example}".', where)
            text = f"{text} {self.unit}"
        try:
            value = q.parse(text, self.kind).value
        except ValueError as error:
            raise InputError(f"{quoted(self.header)} {error}", where) from None
        if value < 0 and self.kind is not q.SHARE:
            raise InputError(f"{quoted(self.header)} is {quoted(text)}. Write it without a minus sign.", where)
        return value


def read_cells(path: Path, column: str | None, warnings: list[str], given_ah: float | None = None) -> list[GradedCell]:
    """`given_ah` is the rating, if the user gave one."""
    frame = read_table(path)
    headers = list(frame.columns)
    if not 0 < len(frame) <= MAX_CELLS:
        raise InputError(
            f"the table has {len(frame):,} rows. Give it 1 to {MAX_CELLS:,}, a cell each.", Where(str(path))
        )
    capacity = _capacity_column(headers, column, path, warnings)
    resistance = _best(_columns(headers, q.RESISTANCE, {"resistance", "ir", "dcir", "acir", "esr"}))
    leak = _best([_Column(header, q.SHARE, "%") for header in headers if {"self", "month"} <= set(_words(header))])
    ratings = [item for item in _columns(headers, q.CHARGE, set()) if _has(item, _RATED) and item != capacity]
    rating = _best([item for item in ratings if _has(item, {"rated", "nominal"})] or ratings)
    _settle_thousands(frame, capacity, rating, given_ah, path=path, warnings=warnings)
    identity = _identity_column(headers, [item.header for item in (capacity, resistance, leak, rating) if item])

    cells: list[GradedCell] = []
    lines: dict[str, int] = {}
    for line, row in zip(frame.index, frame.to_dict("records"), strict=True):
        where = Where(str(path), int(line))
        name = (_text(row[identity]) if identity else "") or f"line {line}"
        if lines.setdefault(name, line) != line:
            remedy = "Give each cell one row. A time series becomes a session with: cycler import"
            raise InputError(f"the cell {quoted(name)} is also on line {lines[name]}. {remedy}", where)
        capacity_ah, resistance_ohm, loss, rated_ah = (
            item.value(row[item.header], where) if item else None for item in (capacity, resistance, leak, rating)
        )
        cell = GradedCell(name, str(path), capacity_ah=capacity_ah, rated_ah=rated_ah, resistance_ohm=resistance_ohm)
        cell.self_discharge_percent_per_month = None if loss is None else 100 * loss
        if capacity_ah is None:
            cell.notes.append("no capacity in the table")
        else:
            cell.basis = f"the column {quoted(capacity.header)}"
        cells.append(cell)
    return cells


def _capacity_column(headers: list[str], wanted: str | None, path: Path, warnings: list[str]) -> _Column:
    if wanted is not None:
        for header in headers:
            if _words(header) == _words(wanted):
                return _Column(header, q.CHARGE, _unit(header, q.CHARGE))
        raise InputError(f"there is no column {quoted(wanted)}. {suggest(wanted, headers)}", Where(str(path)))
    if {"time", "timestamp"} & {word for header in headers for word in _words(header)} and any(
        "current" in _words(header) for header in headers
    ):
        raise InputError("this is a log, not a table of cells. Make it a session with: cycler import", Where(str(path)))
    found = _columns(headers, q.CHARGE, {"capacity", "cap"})
    found = [item for item in found if not _has(item, _NOT_A_CAPACITY)]
    found = [item for item in found if not _has(item, _RATED | _DEMANDED) or _has(item, _MEASURED)] or found
    found = [item for item in found if item.unit] or found
    best = _best(found)
    if best is None:
        names = listed(map(quoted, headers))
        raise InputError(f'no capacity among {names}. Head one "capacity (mAh)", or give --column.', Where(str(path)))
    if len(found) > 1:
        others = listed(quoted(item.header) for item in found if item is not best)
        which = "last" if best is found[-1] else "measured"
        warnings.append(f"The table also has {others}; the {which} capacity was used. Choose with --column.")
    if _has(best, _RATED) and not _has(best, _MEASURED):
        warnings.append(f"{quoted(best.header)} was graded, though it may be a rating. Choose with --column.")
    return best


def _settle_thousands(
    frame: "DataFrame",
    capacity: _Column,
    rating: _Column | None,
    given_ah: float | None,
    *,
    path: Path,
    warnings: list[str],
) -> None:
    """2.950 mAh is a coin cell, or a cell of 2950 mAh. A rating tells which."""

    def usual_ah(column: _Column) -> float:
        numbers = [entry for entry in frame[column.header].tolist() if isinstance(entry, int | float) and entry > 0]
        return median(numbers or [0.0]) * float(q.CHARGE.scales.get(column.unit or "", 0))

    ambiguous = [
        item for item in (capacity, rating) if item and item.header in frame.attrs["ambiguous"] and item.unit != "ah"
    ]
    if not ambiguous:
        return
    sure = [usual_ah(item) for item in (rating, capacity) if item and item not in ambiguous]
    known_ah = given_ah or next(iter(sure), None)
    for item in ambiguous:
        doubt = f"numbers of {quoted(item.header)} could have three decimals, or a mark between their thousands"
        if known_ah and usual_ah(item) < known_ah / 100:
            frame[item.header] = [
                round(1000 * x) if isinstance(x, float) and x < 1000 else x for x in frame[item.header]
            ]
            warnings.append(f"The {doubt}. They were read as thousands, to fit {q.Quantity(known_ah, 'Ah')}.")
        elif not known_ah and not frame.attrs["decimal_comma"] and frame.attrs["delimiter"] == ";":
            raise InputError(f"the {doubt}. Give --rated, or write them without the mark.", Where(str(path)))
        elif not known_ah and not frame.attrs["decimal_comma"] and item.unit:
            warnings.append(f"The {doubt}. They were read as decimals; --rated would settle it.")


def _identity_column(headers: list[str], measured: list[str]) -> str | None:
    free = [header for header in headers if header not in measured and not _unit(header, q.CHARGE)]
    return next((header for words in _IDENTITY for header in free if set(words) & set(_words(header))), None)


def _columns(headers: list[str], kind: q.Kind, names: set[str]) -> list[_Column]:
    columns = [_Column(header, kind, _unit(header, kind)) for header in headers]
    return [item for item in columns if item.unit or names & set(_words(item.header))]


def _best(columns: list[_Column]) -> _Column | None:
    """What was measured before what was promised, a unit before none, and otherwise the last."""

    def rank(item: _Column) -> tuple[bool, ...]:
        return _has(item, _MEASURED), not _has(item, _RATED | _DEMANDED), item.unit is not None

    return max(reversed(columns), key=rank, default=None)


def _has(column: _Column, words: set[str]) -> bool:
    return not words.isdisjoint(_words(column.header))


def _unit(header: str, kind: q.Kind) -> str | None:
    words = _words(header)
    return None if words[-1:] == ["g"] else next((word for word in words if word in kind.scales), None)  # not mAh/g


def _words(header: str) -> list[str]:
    """In lower case, with a unit such as `mA.h` or `milli ohm` as one word."""
    text = re.sub(r"(?<=[a-z]{3})(?<!milli)(?=m?(Ah|Ohm))", " ", header).lower().replace("µ", "u").replace("μ", "u")
    text = " ".join(re.findall(r"[^\W_]+", text.replace("milli", "m")))
    return re.sub(r"\b([mu]?) ?(?:(a) ?(h)|(ohms?|ω))\b", r" \1\2\3\4", text).split()


def _text(entry: object) -> str:
    if entry is None or (isinstance(entry, float) and math.isnan(entry)):
        return ""
    return str(int(entry) if isinstance(entry, float) and entry.is_integer() else entry).strip()
