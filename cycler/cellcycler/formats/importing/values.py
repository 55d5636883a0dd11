"""Columns of text as numbers, durations and moments. What cannot be read becomes NaN."""

import datetime
import re
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cellcycler.session.blocks import Array
from cellcycler.spec.errors import InputError, Where, quoted

Texts: TypeAlias = Any
"""An Arrow array of strings, in which an empty field is null."""

OVERLOAD = 1e30  # meters write 9.9e37 for a reading that they could not take

_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?$"
_GROUPED = r"^[+-]?[1-9]\d{{0,2}}([{0}]\d{{3}})+([{1}]\d*)?$"
_DECIMAL = r"[(−+-]?(\d[\d{0}\s]*)?[{1}]\d+([eE][+-]?\d+)?[)-]?"
_DURATION = r"^:?(?:(?P<d>\d+)(?: ?d(?:ays?)?,? *|[-.: ]))??(?:(?P<h>\d+):)?(?P<m>\d+):(?P<s>\d+(?:[.,]\d*)?)$"
_MOMENT = (
    r"^(?P<date>\d{1,4}[-/. ](?:\d{1,2}|[A-Za-z]{3,9})[-/. ]\d{1,4})"
    r"(?:[ T,_]+(?P<h>\d{1,2}):(?P<m>\d{1,2})(?::(?P<s>\d{1,2}(?:[.,]\d+)?))?"
    r" ?(?P<half>[AaPp][Mm])? ?(?P<zone>Z|UTC|[+-]\d\d(?::?\d\d)?)?)?$"
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def has_decimal_comma(fields: Iterable[tuple[int, str]], delimiter: str, source: str) -> bool | None:
    """Whether these fields, each with its line, write 1.5 as 1,5. None if they hold only whole numbers."""
    sure: Counter[str] = Counter()
    doubtful: dict[str, list[tuple[int, str]]] = {",": [], ".": []}
    for line, field in fields:
        for mark, other in (",.", ".,") if len(field) < 40 else ():
            if re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}[{mark}]\d{{3}}", field):
                doubtful[mark].append((line, field))
            elif re.fullmatch(_DECIMAL.format(other, mark), field):
                sure[mark] += 1
    commas, points = (sure[mark] + len(doubtful[mark]) for mark in ",.")
    if sure[","] or (delimiter == ";" and not sure["."] and commas):
        return commas >= points
    if points or not commas:
        return False if points else None
    line, field = doubtful[","][0]
    choices = f"{field.replace(',', '')} or {field.replace(',', '.')}"
    raise InputError(f"{quoted(field)} could mean {choices}. Save the table with decimal points.", Where(source, line))


def numbers(texts: Texts, decimal_comma: bool | None = False) -> Array:
    if decimal_comma and pc.any(pc.match_substring(texts, ".")).as_py():
        grouped = pc.match_substring_regex(texts, _GROUPED.format(".", ","))
        if pc.all(pc.or_(grouped, pc.invert(pc.match_substring(texts, ".")))).as_py():
            texts = pc.replace_substring(texts, ".", "")
    if decimal_comma:
        texts = pc.replace_substring(texts, ",", ".")
    try:
        parsed = pc.cast(texts, pa.float64())
    except pa.ArrowInvalid:
        parsed = _odd_numbers(texts)
    values = parsed.to_numpy(zero_copy_only=False)
    return np.where(np.abs(values) < OVERLOAD, values, np.nan)


def _odd_numbers(texts: Texts) -> Any:
    """As spreadsheets may show them: with thousands grouped, full-width digits, or a minus as (1) or 1-."""
    plain = pc.match_substring_regex(texts, _NUMBER)
    if not pc.any(pc.and_not(pc.match_substring_regex(texts, r"\p{Nd}"), plain)).as_py():
        return pc.cast(pc.if_else(plain, texts, None), pa.float64())
    texts = pc.replace_substring(pc.utf8_normalize(texts, "NFKC"), "−", "-")
    texts = pc.replace_substring_regex(texts, r"^\((.*)\)$|^(.*)-$", r"-\1\2")
    grouped = pc.match_substring_regex(texts, _GROUPED.format(",' ’", "."))
    texts = pc.if_else(grouped, pc.replace_substring_regex(texts, r"[^\d.+-]", ""), texts)
    return pc.cast(pc.if_else(pc.match_substring_regex(texts, _NUMBER), texts, None), pa.float64())


def is_duration(text: str) -> bool:
    return len(text) < 60 and re.match(_DURATION, text, re.ASCII) is not None


def is_moment(text: str) -> bool:
    return re.match(_MOMENT, text, re.ASCII) is not None


def durations(texts: Texts) -> Array:
    """Seconds from `1d 02:03:04.5`, `1-02:03:04`, `:1:02:03:04`, `26:03:04` or `03:04.5`."""
    texts = pc.replace_substring_regex(texts, r"(:\d\d:\d\d):(\d{3})$", r"\1.\2") if _has_colon_ms(texts) else texts
    parts = pc.extract_regex(texts, _DURATION)
    return _part(parts, "d") * 86400 + _part(parts, "h") * 3600 + _part(parts, "m") * 60 + _part(parts, "s")


def _has_colon_ms(texts: Texts) -> bool:
    return bool(pc.any(pc.match_substring_regex(texts[:50], r":\d\d:\d\d:\d{3}$")).as_py())


def moments(texts: Texts) -> tuple[Array, bool]:
    """Seconds since 1970 on the clock that wrote them, and whether they name their time zone and so are Unix times.

    Of the possible orders of day, month and year, the one that reads most rows with the least jumping is taken.
    """
    parts = pc.extract_regex(texts, _MOMENT)
    hours = _part(parts, "h")
    half = by_value(pc.struct_field(parts, "half"), lambda text: {"am": 0, "pm": 12}.get(text.lower(), np.nan))
    hours = np.where(np.isnan(half), hours, hours % 12 + half)
    zone_s = by_value(pc.struct_field(parts, "zone"), _zone_s)
    seconds = hours * 3600 + _part(parts, "m") * 60 + _part(parts, "s") - np.nan_to_num(zone_s)
    dates = pc.struct_field(parts, "date")
    readings = [by_value(dates, lambda text, order=order: _date_s(text, order)) for order in ("mdy", "dmy", "ymd")]
    days = min(readings, key=lambda days: (np.isnan(days).sum(), np.abs(np.diff(days[~np.isnan(days)])).sum()))
    return days + seconds, bool(np.isfinite(zone_s).any())


def _part(parts: Any, name: str) -> Array:
    texts = pc.struct_field(parts, name)
    return numbers(pc.replace_substring(pc.if_else(pc.equal(texts, ""), "0", texts), ",", "."))


def by_value(texts: Texts, convert: Callable[..., float]) -> Array:
    """Converts each distinct text once."""
    coded = pc.dictionary_encode(texts)
    table = np.array([*map(convert, coded.dictionary.to_pylist()), np.nan], dtype=float)
    return table[coded.indices.fill_null(-1).to_numpy()]  # type: ignore[no-any-return]


def _zone_s(zone: str) -> float:
    if zone[:1] not in ("+", "-"):
        return 0.0 if zone else np.nan
    offset_s = int(zone[1:3]) * 3600 + int(zone[3:].lstrip(":") or 0) * 60
    return -offset_s if zone[0] == "-" else offset_s


def _date_s(text: str, order: str) -> float:
    fields = dict(zip(order, re.split("[-/. ]", text), strict=True))
    try:
        month = int(fields["m"]) if fields["m"].isdigit() else _MONTHS.index(fields["m"][:3].lower()) + 1
        year = int(fields["y"]) + (2000 if len(fields["y"]) <= 2 else 0)
        return (datetime.date(year, month, int(fields["d"])) - datetime.date(1970, 1, 1)).days * 86400.0
    except ValueError:
        return np.nan
