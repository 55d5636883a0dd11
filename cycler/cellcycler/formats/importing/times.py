"""Columns of text as durations and moments. What cannot be read becomes NaN."""

import datetime
import re
from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np
import pyarrow.compute as pc

from cellcycler.formats.importing.values import Texts, by_value, numbers
from cellcycler.session.blocks import Array

ORDERS = ("mdy", "dmy", "ymd")

# Each pattern is read by both Python and Arrow.
_DURATION = r"^:?(?:(?P<d>\d+)(?: ?d(?:ays?)?,? *|[-.: ]))??(?:(?P<h>\d+):)?(?P<m>\d+):(?P<s>\d+(?:[.,]\d*)?)$"
_DOTTED = r"^\d\d?\.[0-5]\d\.[0-5]\d$"
_MONTHS = (
    "ja|ene",
    "fe|fé",
    "mar|mär|mrz",
    "ap|av|ab",
    "ma[yi]",
    "jun|juin",
    "jul|juil",
    "au|ao|ag",
    "se",
    "o[ck]",
    "no",
    "d[eéi]",
)
_DATE = (
    r"\d{1,4}[-/. ] ?(?:\d{1,2}|[A-Za-zäéû]{3,9}\.?)[-/. ] ?\d{1,4}\.?"
    r"|(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[A-Za-z]*\.?[ /-]+\d{1,2},?[ /-]+\d{2,4}"
)
_MOMENT = (
    rf"^(?:(?P<date>{_DATE})(?:[ T,_-]+|$))?"
    r"(?:(?P<h>\d{1,2}):(?P<m>\d{1,2})(?::(?P<s>\d{1,2}(?:[.,]\d+)?))?"
    r" ?(?:(?P<half>[AaPp])\.? ?[Mm]\.?)? ?(?P<zone>Z|UTC|GMT|(?:UTC|GMT)?[+-]\d\d(?::?\d\d)?)?(?: ?[A-Z]{1,3}T)?)?$"
)
_TIME_OF_DAY = r"\d\d?:\d\d(?::[\d.,]+)?(?: ?[AaPp][Mm])?"
_RESPELLINGS = (
    ("[\u00a0\u202f]| at | um ", " "),
    (r" Uhr$|^(?i:mon|tue|wed|thu|fri|sat|sun|mo|di|mi|do|fr|sa|so)[A-Za-z]*\.?,? +", ""),
    (r"(\d)(?:st|nd|rd|th)\b", r"\1"),
    (r"^(\d+)[年년] ?(\d+)[月월] ?(\d+)[日일] ?", r"\1-\2-\3 "),
    (r"(?:上午|午前|오전) ?([\d:.]+)$", r"\1 AM"),
    (r"(?:下午|午後|오후) ?([\d:.]+)$", r"\1 PM"),
    (r"^(\d{4})(\d\d)(\d\d)[ T_-](\d\d):?(\d\d):?(\d\d)", r"\1-\2-\3 \4:\5:\6"),
    (r"^(20\d\d)(0[1-9]|1[0-2])([0-3]\d)([0-2]\d)([0-5]\d)([0-5]\d)$", r"\1-\2-\3 \4:\5:\6"),
    (r"^(\d+[-/.]\d+[-/.]\d+)[ T_-](\d\d?)[-._](\d\d)[-._](\d\d)", r"\1 \2:\3:\4"),
    (r"^(\d+[-/.]\d+[-/.]\d+) (\d\d?)\.(\d\d)$", r"\1 \2:\3"),
    (r"(:\d\d:\d\d):(\d{3})$", r"\1.\2"),
    (r"(\d) ?h ?(\d\d?) ?m(?:in)? ?([\d.]+) ?s$", r"\1:\2:\3"),
    (r"(\d) ?h ?(\d\d)$", r"\1:\2:00"),
    (r"(^| )(\d\d?) ?([AaPp][Mm])$", r"\1\2:00 \3"),
    (rf"^(.+) ({_TIME_OF_DAY})(?: [A-Z]{{3,4}})? (\d{{4}})$", r"\1 \3 \2"),
    (rf"^({_TIME_OF_DAY}),? +({_DATE})$", r"\2 \1"),
    (r"^(\d\d?[/-]\d\d?) (\d\d?:)", r"\1/2000 \2"),
)
"""Each turns another way of writing a moment into one that `_MOMENT` reads."""


def is_duration(text: str) -> bool:
    return len(text) < 60 and re.match(_DURATION, text, re.ASCII) is not None


def is_dotted_time(text: str) -> bool:
    """Such as 09.05.03, which only its column's name tells from a date."""
    return re.match(_DOTTED, text, re.ASCII) is not None


@lru_cache(maxsize=4096)
def is_moment(text: str) -> bool:
    if not 2 < len(text) < 60 or not re.search(r"\d", text):
        return False
    for pattern, replacement in _RESPELLINGS:
        text = re.sub(pattern, replacement, text, flags=re.ASCII)
    return re.match(_MOMENT, text, re.ASCII) is not None


def durations(texts: Texts) -> Array:
    """Seconds from `1d 02:03:04.5`, `1-02:03:04`, `:1:02:03:04`, `26:03:04`, `02.03.04` or `03:04.5`."""
    for odd, pattern, replacement in ((r":\d\d:\d\d:\d{3}$", r":(\d{3})$", r".\1"), (_DOTTED, r"\.", ":")):
        if pc.any(pc.match_substring_regex(texts[:50], odd)).as_py():
            texts = pc.replace_substring_regex(texts, pattern, replacement)
    parts = pc.extract_regex(texts, _DURATION)
    return _part(parts, "d") * 86400 + _part(parts, "h") * 3600 + _part(parts, "m") * 60 + _part(parts, "s")


def moments(texts: Texts, orders: Sequence[str] = ORDERS) -> tuple[Array, bool]:
    """Seconds since 1970 on the clock that wrote them, and whether they name their time zone and so are Unix times.

    Of the possible orders of day, month and year, the one that reads most rows with the least jumping is taken.
    Where no row has a date, they are seconds since midnight.
    """
    parts = pc.extract_regex(texts, _MOMENT)
    if parts.null_count > texts.null_count:
        for pattern, replacement in _RESPELLINGS:
            texts = pc.replace_substring_regex(texts, pattern, replacement)
        parts = pc.extract_regex(texts, _MOMENT)
    hours = _part(parts, "h")
    half = by_value(pc.struct_field(parts, "half"), lambda text: {"a": 0, "p": 12}.get(text.lower(), np.nan))
    hours = np.where(np.isnan(half), hours, hours % 12 + half)
    seconds = hours * 3600 + _part(parts, "m") * 60 + _part(parts, "s")
    dates = pc.struct_field(parts, "date")
    if not pc.any(pc.not_equal(dates, "")).as_py():
        return seconds, False
    zone_s = by_value(pc.struct_field(parts, "zone"), _zone_s)
    readings = [by_value(dates, partial(_date_s, order=order)) for order in orders]
    days = min(readings, key=lambda days: (np.isnan(days).sum(), np.abs(np.diff(days[~np.isnan(days)])).sum()))
    return days + seconds - np.nan_to_num(zone_s), bool(np.isfinite(zone_s).any())


def _part(parts: Any, name: str) -> Array:
    texts = pc.struct_field(parts, name)
    return numbers(pc.replace_substring(pc.if_else(pc.equal(texts, ""), "0", texts), ",", "."))


def _zone_s(zone: str) -> float:
    offset = re.search(r"([+-])(\d\d):?(\d*)", zone)
    if not offset:
        return 0.0 if zone else np.nan
    offset_s = int(offset[2]) * 3600 + int(offset[3] or 0) * 60
    return -offset_s if offset[1] == "-" else offset_s


def _date_s(text: str, order: str) -> float:
    try:
        fields = dict(zip(order, re.findall(r"\w+", text.lower()), strict=True))
        month = int(fields["m"]) if fields["m"].isdigit() else _month(fields["m"])
        year = int(fields["y"]) + (2000 if len(fields["y"]) <= 2 else 0)
        return (datetime.date(year, month, int(fields["d"])) - datetime.date(1970, 1, 1)).days * 86400.0
    except ValueError:
        return np.nan


def _month(name: str) -> int:
    """From 1, or 0 for a word that is no month in English, German, French or Spanish."""
    return next((number for number, start in enumerate(_MONTHS, 1) if re.match(start, name)), 0)
