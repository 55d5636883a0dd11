"""Splits many lines into fields at once. Rows may differ in width, which CSV libraries refuse or read slowly."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from cellcycler.formats.importing.values import Texts

_NEWLINE, _QUOTE = b'\n"'


class Grid:
    def __init__(self, text: str, delimiter: str, first_line: int) -> None:
        if delimiter == " ":
            text = re.sub(r" ?\n ?", "\n", re.sub(r"[ \t]+", " ", text)).strip(" ")
        self.is_cut = not text.endswith("\n")
        if self.is_cut:
            text += "\n"
        self._data = text.encode(errors="replace")
        self._padding = f' \t\n"\u00a0{delimiter}'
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
        texts = pc.utf8_trim(self._fields.take(pa.array(self._first + index, mask=missing)), self._padding)
        return pc.if_else(pc.equal(texts, ""), None, texts)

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
