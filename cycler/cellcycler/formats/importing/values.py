"""Columns of text as numbers. What cannot be read becomes NaN."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cellcycler.session.blocks import Array

Texts: TypeAlias = Any
"""An Arrow array of strings, in which an empty field is null."""

OVERLOAD = 1e30  # meters write 9.9e37 for a reading that they could not take

_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?$"
_GROUPED = r"^[+-]?[1-9]\d{{0,2}}([{0}]\d{{3}})+([{1}]\d*)?$"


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
    return readings(parsed)


def readings(parsed: Any) -> Array:
    """From an Arrow array of floats."""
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


def by_value(texts: Texts, convert: Callable[..., float]) -> Array:
    """Converts each distinct text once."""
    coded = pc.dictionary_encode(texts)
    table = np.array([*map(convert, coded.dictionary.to_pylist()), np.nan], dtype=float)
    return table[coded.indices.fill_null(-1).to_numpy()]  # type: ignore[no-any-return]
