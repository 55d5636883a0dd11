"""Finds the columns that use a point or comma otherwise than the rest of their table."""

import re
from typing import NamedTuple

from cellcycler.spec.decimal_mark import Sample, ambiguous_mark

_VOLTS = ("v", "volt", "volts")
_SMALL_UNITS = ("ma", "ua", "mamps", "mah", "uah", "mw", "ms")
_MOST_MILLIVOLTS = 50
"""No battery stays under this."""
_DECIMAL = re.compile(r"[−+-]?\d*([.,])\d+([eE][+-]?\d+)?")


class OwnMark(NamedTuple):
    is_comma: bool
    """Whether the column's decimal mark is the comma, so that a point groups its thousands."""
    doubt: tuple[int, str] | None = None
    """A field that could be read either way, and is worth a warning."""
    is_open: bool = False
    """Neither reading of that field is far likelier."""


def own_mark(column: Sample, is_comma: bool, delimiter: str) -> OwnMark:
    """`is_comma` is the table's decimal mark, which holds unless the column's own numbers or unit speak against it."""
    marked = [(line, text) for line, text in column.fields if re.search(r"\d[.,]|[.,]\d", text)]
    either = [field for field in marked if ambiguous_mark(field[1])]
    if len(either) < len(marked):
        decimals = [_DECIMAL.fullmatch(text) for _, text in marked if not ambiguous_mark(text)]
        is_other = all(found and (found[1] == ",") != is_comma for found in decimals)
        is_stray = any((ambiguous_mark(text) == ",") == is_comma for _, text in either)
        return OwnMark(is_comma != (is_other and not is_stray))
    if len({ambiguous_mark(text) for _, text in either}) != 1:
        return OwnMark(is_comma)
    first = either[0]
    has_commas = ambiguous_mark(first[1]) == ","
    if column.unit in _VOLTS:
        return OwnMark(has_commas)
    whole = {int(text) for _, field in column.fields if (text := field.lstrip("−+-")).isdecimal() and len(text) < 20}
    if has_commas != is_comma:
        return OwnMark(is_comma, first if column.unit == "a" and not any(whole) else None)
    if max(whole, default=0) >= 1000:
        return OwnMark(is_comma)
    # Whoever writes 1.500 for one and a half writes 950.000, and not 950.
    is_padded = any(text.endswith("0") for _, text in either)
    hundreds = sum(number >= 100 for number in whole)
    climbs_past = hundreds >= 3 and max(whole) >= 500 and any(re.match(r"\D?1\D", text) for _, text in either)
    if climbs_past or (is_padded and hundreds and column.unit != "a") or _are_few_millivolts(column, either, whole):
        return OwnMark(not is_comma, first)
    if column.unit in _SMALL_UNITS and delimiter != "," and is_padded and whole:
        return OwnMark(not is_comma, first) if any(whole) else OwnMark(is_comma, first, is_open=True)
    return OwnMark(is_comma, first if column.unit in _SMALL_UNITS and (delimiter, is_comma) == (";", False) else None)


def _are_few_millivolts(column: Sample, either: list[tuple[int, str]], whole: set[int]) -> bool:
    leads = [re.split("[.,]", text)[0] for _, text in either]
    are_few = all(lead.isdecimal() and int(lead) < _MOST_MILLIVOLTS for lead in leads)
    return column.unit == "mv" and are_few and not any(whole)
