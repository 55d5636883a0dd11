"""Turns the bytes of a reply into values. Every parser raises `ValueError` for anything that it cannot vouch for."""

import math
import re

OVERLOAD = 9e37
"""From this magnitude up, a number is an instrument's code for "overload" or "no value"."""

# float() also takes "nan", "inf" and "1_0", none of which can be spelt with these.
_NUMERIC = b"0123456789+-.eE, \t\r\n"
_FLAGS = {b"ON": True, b"YES": True, b"OFF": False, b"NO": False}
_ERROR = re.compile(rb"\s*([+-]?\d{1,6})(?:[\s,][ -~\s]*)?")
_CHANNEL_LIST = re.compile(rb"(?:#\d+)?\(@([\d,: ]*)\)")
# A reply that only a fixed format would give, and how all replies in that format end.
_FORMS = (
    (re.compile(rb"[eE][+-]0+[0-4]$"), re.compile(rb"[eE][+-]\d\d+$")),
    (re.compile(rb"\.\d{2,}0$"), re.compile(rb"\.\d{3,}$|\d{5}$|[eE][+-]?\d+$")),
)


def number(reply: bytes) -> float:
    if reply.translate(None, _NUMERIC):
        raise ValueError
    value = float(reply)
    if not -OVERLOAD < value < OVERLOAD:
        raise ValueError
    return value


def count(reply: bytes) -> float:
    """A count that may be endless, which an instrument answers with the overload code."""
    (value,) = numbers(reply, 1)
    return OVERLOAD if math.isnan(value) else value


def numbers(reply: bytes, count: int) -> list[float]:
    """Exactly `count` comma-separated numbers, with NaN for each overload code."""
    values = list(map(float, reply.split(b",")))
    if len(values) != count or reply.translate(None, _NUMERIC):
        raise ValueError
    if math.hypot(*values) >= OVERLOAD:
        if any(map(math.isinf, values)):
            raise ValueError
        return [value if abs(value) < OVERLOAD else math.nan for value in values]
    return values


class Readings:
    """Parses the replies to one measurement query, and learns their form so as to refuse one that was cut short.

    "+5.000" is a fine number, but not from an instrument that has been sending "+5.00000000E-01".
    """

    def __init__(self, largest: float = OVERLOAD) -> None:
        self._largest = largest
        self._ending: re.Pattern[bytes] | None = None

    def one(self, reply: bytes) -> float:
        value = number(reply)
        if abs(value) > self._largest:
            raise ValueError
        self._check_end(reply, value)
        return value

    def several(self, reply: bytes, count: int) -> list[float]:
        values = numbers(reply, count)
        self._check_end(reply, values[-1])
        return values

    def _check_end(self, reply: bytes, last: float) -> None:
        if self._ending is None:
            self._ending = next((ending for proof, ending in _FORMS if proof.search(reply[-24:])), None)
        elif not self._ending.search(reply, len(reply) - 5) and abs(last) > 0:
            raise ValueError  # but zero and overload may have spellings of their own


def flag(reply: bytes) -> bool:
    named = _FLAGS.get(reply.strip().upper())
    if named is not None:
        return named
    value = number(reply)
    if value not in (0, 1):
        raise ValueError
    return value == 1


def register(reply: bytes) -> int:
    value = number(reply)
    if value < 0 or not value.is_integer():
        raise ValueError
    return int(value)


def word(reply: bytes) -> str:
    """A keyword or string, in capitals and without its quotes."""
    text = reply.decode("ascii").strip().strip("\"'").upper()
    if not text or not text.isprintable():
        raise ValueError
    return text


def queued_error(reply: bytes) -> tuple[int, str]:
    """The code and the whole text of a reply to `SYST:ERR?`."""
    match = _ERROR.fullmatch(reply)
    if match is None:
        raise ValueError
    return int(match[1]), printable(reply)


def channel_list(reply: bytes) -> tuple[int, ...]:
    """The channels of `(@101,103:105)`, bare or in a block, in ascending order."""
    match = _CHANNEL_LIST.fullmatch(reply.strip().strip(b'"'))
    if match is None:
        raise ValueError
    channels: list[int] = []
    for part in match[1].split(b",") if match[1].strip() else ():
        ends = [int(end) for end in part.split(b":")]
        if len(ends) > 2 or max(ends) > 9999:
            raise ValueError
        channels.extend(range(min(ends), max(ends) + 1))
    return tuple(sorted(channels))


def printable(message: bytes, limit: int = 120) -> str:
    """A message as one line of plain text, free of terminal control codes."""
    text = message.strip().decode("latin-1").encode("unicode_escape").decode("ascii")
    return text if len(text) <= limit else f"{text[:limit]}..."
