"""Splits many lines into fields at once: by Arrow if they are regular, or by `Grid`, whose rows may differ."""

import re
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyarrow import csv

from cellcycler.formats.importing.values import Texts

_NEWLINE, _QUOTE = b'\n"'


class Shape(NamedTuple):
    delimiter: str
    width: int
    named: int
    """How many of the fields have a name. The rest must be empty."""
    decimal_comma: bool


def read_regular(text: str, shape: Shape, numeric: set[int], textual: set[int]) -> dict[int, Any] | None:
    """These columns, as floats and as texts. None unless all lines have this shape, and all numbers are plain."""
    mark = "," if shape.decimal_comma else "."
    if shape.delimiter in (" ", mark) or '"' in text or not text.endswith("\n"):
        return None
    spare = set(range(shape.named, shape.width))
    types = {str(place): pa.float64() if place in numeric else pa.string() for place in numeric | textual | spare}
    data = text.encode(errors="replace")
    try:
        table = csv.read_csv(
            pa.py_buffer(data),
            csv.ReadOptions(
                use_threads=False, block_size=len(data) + 1, column_names=list(map(str, range(shape.width)))
            ),
            csv.ParseOptions(delimiter=shape.delimiter, quote_char=False, ignore_empty_lines=False),
            csv.ConvertOptions(
                column_types=types, include_columns=list(types), null_values=[""], decimal_point=mark, check_utf8=False
            ),
        )
    except pa.ArrowInvalid:
        return None
    columns = {int(name): table[name].combine_chunks() for name in types}
    columns |= {place: _trimmed(columns[place], shape.delimiter) for place in textual | spare}
    if any(columns[place].null_count < len(table) for place in spare):
        return None
    return {place: columns[place] for place in numeric | textual}


def _trimmed(texts: Texts, delimiter: str) -> Texts:
    texts = pc.utf8_trim(texts, f' \t\n"\u00a0{delimiter}')
    return pc.if_else(pc.equal(texts, ""), None, texts)


class Grid:
    def __init__(self, text: str, delimiter: str, first_line: int) -> None:
        if delimiter == " ":
            text = re.sub(r" ?\n ?", "\n", re.sub(r"[ \t]+", " ", text)).strip(" ")
        self.is_cut = not text.endswith("\n")
        if self.is_cut:
            text += "\n"
        self._data = text.encode(errors="replace")
        self._delimiter = delimiter
        codes = np.frombuffer(self._data, np.uint8)
        ends = np.flatnonzero((codes == ord(delimiter)) | (codes == _NEWLINE))
        if '"' in text:
            ends = _outside_quotes(codes, ends)
        self._offsets = np.concatenate([[0], ends + 1]).astype(np.int32)
        self._fields = pa.StringArray.from_buffers(len(ends), pa.py_buffer(self._offsets), pa.py_buffer(self._data))
        after = np.flatnonzero(codes[ends] == _NEWLINE) + 1
        self._first = np.concatenate([[0], after[:-1]])
        self.widths: NDArray[np.int64] = after - self._first
        self.lines = first_line + np.arange(len(after))

    def column(self, index: int) -> Texts:
        missing = self.widths <= index
        return _trimmed(self._fields.take(pa.array(self._first + index, mask=missing)), self._delimiter)

    def is_filled(self, index: int) -> NDArray[np.bool_]:
        return np.asarray(self.column(index).is_valid())

    def text(self, row: int) -> str:
        start, end = self._offsets[[self._first[row], self._first[row] + self.widths[row]]]
        return self._data[start : end - 1].decode()


def _outside_quotes(codes: NDArray[np.uint8], ends: NDArray[np.int64]) -> NDArray[np.int64]:
    """A quote never reaches past its line, so a stray one spoils one row at most."""
    quotes = np.searchsorted(np.flatnonzero(codes == _QUOTE), ends)
    is_newline = codes[ends] == _NEWLINE
    before_line = np.maximum.accumulate(np.where(is_newline, quotes, 0))
    return ends.compress((quotes - before_line) % 2 == 0)
