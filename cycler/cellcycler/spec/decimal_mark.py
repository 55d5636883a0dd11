"""Tells whether a table writes 1.5 or 1,5, and so whether its 1.500 is one and a half or fifteen hundred."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from cellcycler.spec.errors import InputError, Where, quoted

_OTHER = {",": ".", ".": ","}
_EITHER = re.compile(r"[(−+-]?[1-9]\d{0,2}([.,])\d{3}[)-]?")
_GROUPS = re.compile(r"[−+-]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})+")
_FRACTION = re.compile(r"[(−+-]?(\d[\d.,\s]*)?([.,])\d+([eE][+-]?\d+)?[)-]?")
_HUNDREDS = re.compile(r"[−+-]?[1-9]\d\d")


class Sample(NamedTuple):
    """Some of a column's fields, each with its line."""

    fields: Sequence[tuple[int, str]]
    unit: str = ""
    """In lower case."""


class Verdict(NamedTuple):
    is_comma: bool | None
    """None if there are only whole numbers."""
    doubt: tuple[int, str] | None = None
    """The line and text of a field that the table does not prove, and that would make sense the other way too."""


def decimal_mark(columns: Sequence[Sample], delimiter: str, source: str) -> Verdict:
    sure: Counter[str] = Counter()
    either: Counter[str] = Counter()
    for column in columns:
        for _, text in column.fields:
            if mark := ambiguous_mark(text):
                either[mark] += 1
            elif mark := _certain_mark(text):
                sure[mark] += 1
    if sure:
        return Verdict(sure[","] > 0 and (sure[","] + either[","] >= sure["."] + either["."] or not sure["."]))
    if not either:
        return Verdict(None)
    mark = max(".,", key=either.__getitem__)
    marked = [(column, field) for column in columns if (field := _first_with(mark, column))]
    if any(column.unit in ("v", "volt", "volts") for column, _ in marked):  # no battery has a thousand volts
        return Verdict(mark == ",")
    if any(_passes_a_thousand(column) for column, _ in marked):
        return Verdict(mark == ".")
    for column, field in marked:
        if column.unit == "mv":  # nor does one stay at a few millivolts
            return Verdict(mark == ".", field)
    if mark == "," and delimiter != ";":
        line, text = marked[0][1]
        raise InputError(f"{both_meanings(text)}. Save the table with decimal points.", Where(source, line))
    # Where semicolons divide the fields, a point usually groups thousands.
    small = [field for column, field in marked if column.unit in ("ma", "ua", "mah", "uah", "mw", "ms")]
    return Verdict(mark == ",", small[0] if small and (mark, delimiter) == (".", ";") else None)


def ambiguous_mark(text: str) -> str | None:
    """The mark of a number such as 1.500, which may start its decimals or group its thousands."""
    either = _EITHER.fullmatch(text)
    return either[1] if either else None


def both_meanings(text: str) -> str:
    whole, fraction = re.sub("[.,]", "", text), text.replace(",", ".").rstrip("0").rstrip(".")
    return f"{quoted(text)} could mean {whole} or {fraction}"


def _certain_mark(text: str) -> str | None:
    if len(text) > 40:
        return None
    if groups := _GROUPS.fullmatch(text):
        return _OTHER[groups[1]]
    fraction = _FRACTION.fullmatch(text)
    return fraction[2] if fraction and text.count(fraction[2]) == 1 else None


def _first_with(mark: str, column: Sample) -> tuple[int, str] | None:
    return next((field for field in column.fields if ambiguous_mark(field[1]) == mark), None)


def _passes_a_thousand(column: Sample) -> bool:
    """Whether it has numbers such as 950 beside 1.050, and no 1050."""
    whole = [text for _, text in column.fields if text.lstrip("−+-").isdecimal()]
    return any(map(_HUNDREDS.fullmatch, whole)) and all(len(text.lstrip("−+-")) < 4 for text in whole)
