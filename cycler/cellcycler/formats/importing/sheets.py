"""Opens text, gzip, xlsx and parquet files alike: as sheets of text that arrive in pieces of whole lines."""

import csv
import datetime
import gzip
import io
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import IO, Any, cast

from cellcycler.spec.errors import InputError, Where
from cellcycler.spec.text import encoding_of

MAX_BYTES = 4_000_000_000
MAX_LINE = 1_000_000
PIECE = 4_000_000

_AS_TEXT = "Export it as text, CSV or xlsx"
_BINARY = {
    b"Standard Jet DB": f"an Arbin .res database. {_AS_TEXT} with MITS Pro's Data Pro",
    b"Standard ACE DB": f"an Access database. {_AS_TEXT}",
    b"BIO-LOGIC MODULAR FILE": "a BioLogic .mpr file. Export it as text (.mpt) with EC-Lab or BT-Lab",
    b"NEWARE": f"a Neware .nda file. {_AS_TEXT} with BTSDA",
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password. Save it as plain xlsx or CSV",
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
    except Exception as error:  # zip, XML and parquet libraries raise nearly anything on a damaged file
        cause = ascii(str(error)[:80] or type(error).__name__)
        raise InputError(f"the file is damaged or cut short ({cause}). Copy or export it again.", where) from None


def _head(file: IO[bytes], size: int) -> bytes:
    file.seek(0)
    head = file.read(size)
    file.seek(0)
    return head


def _sheets(file: IO[bytes], where: Where, stack: ExitStack) -> list[Sheet]:
    head = _head(file, 1_000_000)
    if head.startswith(b"PK\x03\x04"):
        return _workbook(file, where, stack)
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
            yield (piece + rest).replace("\ufeff", "").replace("\0", "").replace("\x1a", "")
    finally:
        if not file.closed:
            text.detach()


def _workbook(file: IO[bytes], where: Where, stack: ExitStack) -> list[Sheet]:
    import openpyxl

    members = zipfile.ZipFile(file).infolist()
    if any(member.filename.endswith(".ndc") for member in members):
        raise InputError(f"this is a Neware .ndax file. {_AS_TEXT} with BTSDA.", where)
    if not any(member.filename.endswith("workbook.xml") for member in members):
        raise InputError("this is an archive, or a spreadsheet other than xlsx. Unpack it, or save it as xlsx.", where)
    if sum(member.file_size for member in members) > MAX_BYTES:
        raise InputError(f"the workbook unpacks to over {MAX_BYTES / 1e6:g} MB. Split it.", where)
    stack.enter_context(warnings.catch_warnings())
    warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which cyclers write badly
    book = openpyxl.load_workbook(file, read_only=True, data_only=True)
    stack.callback(book.close)

    def sheet_of(page: Any) -> Sheet:
        page.reset_dimensions()  # some cyclers state a size of one cell
        return Sheet(f"{where.source}[{page.title}]", page.title, lambda: _as_text(page.iter_rows(values_only=True)))

    return [sheet_of(page) for page in book.worksheets if page.sheet_state == "visible"]


def _parquet(file: IO[bytes]) -> Iterator[str]:
    from pyarrow import csv as arrow_csv
    from pyarrow import parquet

    for index, batch in enumerate(parquet.ParquetFile(file).iter_batches(20_000)):
        text = io.BytesIO()
        arrow_csv.write_csv(batch, text, arrow_csv.WriteOptions(include_header=index == 0))
        yield text.getvalue().decode()


def _as_text(rows: Iterable[Iterable[object]]) -> Iterator[str]:
    rows = iter(rows)
    while batch := list(islice(rows, 5000)):
        text = io.StringIO()
        csv.writer(text, delimiter="\t", lineterminator="\n").writerows(map(_cell_text, row) for row in batch)
        yield text.getvalue()


def _cell_text(value: object) -> object:
    if isinstance(value, str):
        return value.replace("\r", "").replace("\n", " ")
    if isinstance(value, datetime.datetime) and value.year == 1900:  # a duration of over a day, styled as a time
        value -= datetime.datetime(1899, 12, 31 if value.month < 3 else 30)
    return f"0:0:{value.total_seconds():f}" if isinstance(value, datetime.timedelta) else value
