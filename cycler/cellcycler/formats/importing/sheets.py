"""Opens text, gzip, parquet and binary files alike: as sheets of text that arrive in pieces of whole lines."""

import gzip
import io
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, cast

from cellcycler.formats.importing.binary import kinds
from cellcycler.spec.errors import InputError, Where
from cellcycler.spec.text import encoding_of

MAX_BYTES = 4_000_000_000
MAX_LINE = 1_000_000
PIECE = 4_000_000

_AS_TEXT = "Export it as text, CSV or xlsx"
_BINARY = {
    b"SQLite format 3": f"a database. A session needs no import. Otherwise: {_AS_TEXT}",
    b"MATLAB ": "a MATLAB file. Save its table as CSV",
    b"\x89HDF": "an HDF5 file. Save its table as CSV",
}
_CONTROL = bytes(code for code in range(32) if code not in b"\0\t\n\r\f\x1a")


@dataclass(frozen=True)
class Sheet:
    source: str
    """The file, and in a workbook the sheet, for messages."""
    name: str
    read: Callable[[], Iterator[str]]
    notes: tuple[str, ...] = ()
    """What the library that decoded it had to say."""

    def where(self, line: int | None = None) -> Where:
        return Where(self.source, line)

    def pieces(self, max_size: int = MAX_BYTES) -> Iterator[str]:
        size = 0
        with _plain_errors(self.where()):
            for piece in self.read():
                size += len(piece)
                if size > max_size:
                    raise InputError(f"the table is over the limit of {max_size / 1e6:g} MB. Split it.", self.where())
                yield piece


@contextmanager
def open_sheets(path: Path) -> Iterator[list[Sheet]]:
    where = Where(str(path))
    with ExitStack() as stack:
        with _plain_errors(where):
            if path.is_dir():
                raise InputError("this is a folder. Name a file.", where)
            file: IO[bytes] = stack.enter_context(path.open("rb"))
            if not file.seekable():
                file = io.BytesIO(file.read(MAX_BYTES // 10))
            if _head(file, 2) == b"\x1f\x8b":
                file = cast(IO[bytes], stack.enter_context(gzip.GzipFile(fileobj=file)))
            sheets = _sheets(file, where, stack)
        yield sheets


@contextmanager
def _plain_errors(where: Where) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError("no such file. Check the name and the folder.", where) from None
    except PermissionError:
        raise InputError("cannot be read. Check its rights, and close any program that holds it.", where) from None
    except Exception as error:  # gzip, zip and parquet libraries raise nearly anything on a damaged file
        cause = ascii(str(error)[:80] or type(error).__name__)
        raise InputError(f"the file is damaged or cut short ({cause}). Copy or export it again.", where) from None


def _head(file: IO[bytes], size: int) -> bytes:
    file.seek(0)
    head = file.read(size)
    file.seek(0)
    return head


def _sheets(file: IO[bytes], where: Where, stack: ExitStack) -> list[Sheet]:
    head = _head(file, 1_000_000)
    kind = _archive_kind(file, where) if head.startswith(b"PK\x03\x04") else kinds.by_start(head)
    if kind:
        return _decoded(file, kind, where, stack)
    if head.startswith(b"PAR1"):
        return [Sheet(where.source, "", lambda: _parquet(file))]
    if not head.strip():
        raise InputError("the file is empty. Export it again.", where)
    encoding = encoding_of(head if len(head) < 1_000_000 else head[: head.rfind(b"\n") + 1])
    start = head[:4096].decode(encoding, errors="replace").encode()
    controls = len(start) - len(start.translate(None, _CONTROL))
    binary = controls > len(start) / 50 or start.count(0) > len(start) / 10
    for mark, description in _BINARY.items():
        if mark in head[:32] and (binary or b"\0" in head[:200] or not mark.isascii()):
            raise InputError(f"this is {description}.", where)
    if binary:
        raise InputError(f"this is a binary file. {_AS_TEXT} with the cycler's own software.", where)
    return [Sheet(where.source, "", lambda: _text(file, encoding, where))]


def _text(file: IO[bytes], encoding: str, where: Where) -> Iterator[str]:
    file.seek(0)
    text = io.TextIOWrapper(file, encoding=encoding, errors="replace")
    try:
        while piece := text.read(PIECE):
            rest = text.readline(MAX_LINE)
            if len(rest) == MAX_LINE:
                raise InputError(f"a line is over {MAX_LINE:,} characters long. Export the table as CSV.", where)
            piece += rest
            for stray in "\ufeff\0\x1a":
                if stray in piece:  # far quicker than replacing nothing
                    piece = piece.replace(stray, "")
            yield piece
    finally:
        if not file.closed:
            text.detach()


def _archive_kind(file: IO[bytes], where: Where) -> kinds.Kind:
    members = zipfile.ZipFile(file).infolist()
    kind = kinds.by_members([member.filename for member in members])
    if kind is None:
        raise InputError("this is an archive, or a spreadsheet other than xlsx. Unpack it, or save it as xlsx.", where)
    if sum(member.file_size for member in members) > MAX_BYTES:
        raise InputError(f"the file unpacks to over {MAX_BYTES / 1e6:g} MB. Split it.", where)
    return kind


def _decoded(file: IO[bytes], kind: kinds.Kind, where: Where, stack: ExitStack) -> list[Sheet]:
    from cellcycler.formats.importing.binary.decoding import decode

    folder = Path(stack.enter_context(TemporaryDirectory(prefix="cellcycler-", ignore_cleanup_errors=True)))
    file.seek(0)
    sheets = []
    for name, path, notes in decode(file, kind, folder, where):
        source = f"{where.source}[{name}]" if name else where.source
        read = partial(_text, stack.enter_context(path.open("rb")), "utf-8", where)
        sheets.append(Sheet(source, name, read, tuple(notes)))
    return sheets


def _parquet(file: IO[bytes]) -> Iterator[str]:
    from pyarrow import csv as arrow_csv
    from pyarrow import parquet

    for index, batch in enumerate(parquet.ParquetFile(file).iter_batches(20_000)):
        text = io.BytesIO()
        arrow_csv.write_csv(batch, text, arrow_csv.WriteOptions(include_header=index == 0))
        yield text.getvalue().decode()
