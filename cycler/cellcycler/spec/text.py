"""Decodes text files as people really save them. Every reader of users' files starts here."""

import codecs
import locale
import re
from pathlib import Path

from cellcycler.spec.errors import InputError, Where

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_QUOTED_LINE = re.compile(r'^"((?:[^"\n]|"")*+)"[,;\t ]*$', re.MULTILINE)


def read_bytes(path: Path, max_bytes: int) -> bytes:
    where = Where(str(path))
    try:
        if path.is_dir():
            raise InputError("this is a folder. Name a file.", where)
        with path.open("rb") as file:
            if file.peek(16).startswith(b"SQLite format 3"):
                raise InputError("this is a session, not a text file. Read it with: cycler summary", where)
            too_large = path.stat().st_size > max_bytes
            data = b"" if too_large else file.read(max_bytes + 1)
    except FileNotFoundError:
        raise InputError("no such file. Check the name and the folder.", where) from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read ({getattr(error, 'strerror', error)}). Check the path.", where) from None
    if too_large or len(data) > max_bytes:
        raise InputError(f"the file is over the limit of {max_bytes / 1e6:g} MB. Split it.", where)
    return data


def decode(data: bytes) -> str:
    """Text with LF line ends: by its byte-order mark, or UTF-16, UTF-8 or a legacy code page, tried in that order."""
    text = data.decode(encoding_of(data), errors="replace").lstrip("\ufeff").rstrip("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def read_text(path: Path, max_bytes: int) -> str:
    data = read_bytes(path, max_bytes)
    text = decode(data)
    if encoding_of(data) == "cp949" != locale.getencoding().lower() and sum(not char.isascii() for char in text) < 8:
        cause = "this is not UTF-8, and its few foreign characters could be Chinese or Korean"
        raise InputError(f"{cause}. Save it as UTF-8.", Where(str(path)))
    return text


def has_quoted_lines(head: str) -> bool:
    """Whether rows were saved whole as one field, as a spreadsheet does with a delimiter that it did not expect."""
    lines = [line for line in head[:200_000].split("\n")[:-1][-50:] if re.search(r"\d", line)]
    inner = [quoted[1] for line in lines if (quoted := _QUOTED_LINE.fullmatch(line))]
    is_row = [re.search(r"[;\t|]|,.*,|\D,|,\D|\.\d+,|,\d+\.|\d +\S+ +-?\d", line) is not None for line in inner]
    return sum(is_row) > len(lines) / 2 or (sum(is_row) > 1 and lines[-1].startswith('"') and all(is_row[-2:]))


def unquote_lines(text: str) -> str:
    return _QUOTED_LINE.sub(lambda line: line[1].replace('""', '"'), text)


def encoding_of(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    if head[1::2].count(0) > len(head) / 4:
        return "utf-16-le"
    if head[0::2].count(0) > len(head) / 4:
        return "utf-16-be"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return "utf-8" if _has_stray_bytes(data) else _code_page(data)
    return "utf-8"


def _has_stray_bytes(data: bytes) -> bool:
    """Whether it is UTF-8 but for a byte or two. A code page hardly ever spells a valid sequence by chance."""
    foreign = re.sub(r"[\x00-\x7f]+", "", data[:1_000_000].decode("utf-8", errors="replace"))
    return len(foreign) >= 3 * foreign.count("\ufffd") > 0


def _code_page(data: bytes) -> str:
    """Western Windows text, unless words made of foreign bytes show another script."""
    sample = b"\n".join(line for line in data[:1_000_000].splitlines() if not line.isascii())[:20_000]
    foreign = [byte > 127 for byte in sample]
    if not any(all(foreign[start : start + 4]) for start in range(len(foreign) - 3)):
        return "cp1252"
    if (own := locale.getencoding().lower()) in ("cp936", "cp932", "cp949", "cp950", "cp1251", "cp1253"):
        return own  # a few words cannot tell Chinese from Korean, but this PC's own code page is the likeliest
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=["gb18030", "cp932", "cp949", "cp1251", "cp1253", "cp1252"]).best()
    if best and best.encoding == "cp949" and re.search("[\u4e00-\u9fff]", str(best)):
        return "gb18030"  # Chinese read as Korean is full of hanja, which Korean rarely uses
    return best.encoding if best else "cp1252"
