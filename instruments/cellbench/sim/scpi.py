"""The grammar of SCPI: messages, headers and parameters."""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cache, lru_cache
from typing import NamedTuple

MAX_CHANNELS = 1000
"""In one channel list."""

ERRORS = {
    0: "No error",
    -101: "Invalid character",
    -102: "Syntax error",
    -103: "Invalid separator",
    -104: "Data type error",
    -108: "Parameter not allowed",
    -109: "Missing parameter",
    -112: "Program mnemonic too long",
    -113: "Undefined header",
    -114: "Header suffix out of range",
    -121: "Invalid character in number",
    -131: "Invalid suffix",
    -138: "Suffix not allowed",
    -141: "Invalid character data",
    -151: "Invalid string data",
    -161: "Invalid block data",
    -200: "Execution error",
    -211: "Trigger ignored",
    -213: "Init ignored",
    -214: "Trigger deadlock",
    -221: "Settings conflict",
    -222: "Data out of range",
    -223: "Too much data",
    -224: "Illegal parameter value",
    -230: "Data corrupt or stale",
    -241: "Hardware missing",
    -350: "Queue overflow",
    -363: "Input buffer overrun",
    -410: "Query INTERRUPTED",
    -420: "Query UNTERMINATED",
}


class ScpiError(Exception):
    """An entry for an instrument's error queue."""

    def __init__(self, code: int, text: str | None = None) -> None:
        self.code = code
        self.text = text or ERRORS[code]
        super().__init__(code, self.text)


class Unit(NamedTuple):
    """One command of a message, with its header in capitals and from the root."""

    header: tuple[str, ...]
    query: bool
    parameters: tuple[str, ...]


_HEADER = re.compile(r"[ \t]*(\*[A-Za-z]+|:?[A-Za-z]\w*(?::[A-Za-z]\w*)*)(\?)?", re.ASCII)
_PARAMETER = re.compile(r"""[ \t]*("(?:[^"]|"")*+"|'(?:[^']|'')*+'|\([^();]*\)|[^,;"'()#]+|#[HhQqBb]\w+)[ \t]*""")
_BLOCK = re.compile(r"[ \t]*#([1-9])([0-9]+)")
_NUMBER = re.compile(r"([+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[Ee][+-]?[0-9]+)?)[ \t]*([A-Za-z]*)")
_SPAN = re.compile(r" *([0-9]{1,5})(?: *: *([0-9]{1,5}))? *")
_NODE = re.compile(r"(\[)?:?([*A-Za-z0-9]+)(#)?:?\]?")
_PREFIXES = {"": 1.0, "K": 1e3, "M": 1e-3, "U": 1e-6}


def parse(message: str) -> Iterator[Unit]:
    """Yields the commands of one message, without its terminator, and raises `ScpiError` at the first bad one."""
    path: tuple[str, ...] = ()
    position = 0
    message = message.rstrip(" \t")
    while position < len(message):
        found = _HEADER.match(message, position)
        if found is None:
            raise ScpiError(-102 if message[position:].lstrip(" \t")[0] in ":;*?," else -101)
        name = found[1].upper()
        header = tuple(name.lstrip(":").split(":"))
        if any(len(node) > 12 for node in header):
            raise ScpiError(-112)
        if name[0] != "*":
            header = header if name[0] == ":" else path + header
            path = header[:-1]
        parameters, position = _parameters(message, found.end())
        yield Unit(header, bool(found[2]), parameters)
        position += 1


def _parameters(message: str, position: int) -> tuple[tuple[str, ...], int]:
    """Returns them with the position of the `;` or the end that follows."""
    rest = message[position:].lstrip(" \t")
    if not rest or rest[0] == ";":
        return (), len(message) - len(rest)
    if message[position] not in " \t":
        raise ScpiError({",": -103, ":": -102}.get(rest[0], -101))
    parameters = []
    while True:
        parameter, position = _parameter(message, position)
        parameters.append(parameter)
        if position == len(message) or message[position] == ";":
            return tuple(parameters), position
        if message[position] != ",":
            raise ScpiError(-151 if message[position] in "\"'" else -103)
        position += 1


def _parameter(message: str, position: int) -> tuple[str, int]:
    if block := _BLOCK.match(message, position):
        digits = int(block[1])
        end = block.start(2) + digits + int(block[2][:digits])
        if len(block[2]) < digits or end > len(message):
            raise ScpiError(-161)
        return message[position:end].lstrip(" \t"), end
    found = _PARAMETER.match(message, position)
    if found is None or not found[1].strip(" \t"):
        raise ScpiError(-151 if message[position:].lstrip(" \t")[:1] in ('"', "'") else -102)
    return found[1].strip(" \t"), found.end()


def short_form(keyword: str) -> str:
    return "".join(letter for letter in keyword if not letter.islower())


class _Node(NamedTuple):
    forms: tuple[str, str]
    optional: bool
    numbered: bool


@cache
def _nodes(pattern: str) -> tuple[_Node, ...]:
    return tuple(
        _Node((short_form(name), name.upper()), bool(optional), bool(numbered))
        for optional, name, numbered in _NODE.findall(pattern)
    )


def match(pattern: str, header: Sequence[str]) -> int | None:
    """Compares a header with a pattern in a manual's notation, such as `[SOURce#:]VOLTage[:LEVel]`.

    Returns None if they differ, 0 if the header has no numeric suffix where the pattern has `#`, or else the suffix.
    """
    return _match(_nodes(pattern), header)


def _match(nodes: Sequence[_Node], header: Sequence[str]) -> int | None:
    if not nodes:
        return None if header else 0
    node = nodes[0]
    if header:
        name = header[0].rstrip("0123456789") if node.numbered else header[0]
        if name in node.forms and (later := _match(nodes[1:], header[1:])) is not None:
            if name != header[0] and int(header[0][len(name) :]) == 0:
                raise ScpiError(-114)
            return int(header[0][len(name) :] or later)
    return _match(nodes[1:], header) if node.optional else None


def is_keyword(parameter: str, keyword: str) -> bool:
    return parameter.upper() in (short_form(keyword), keyword.upper())


def keyword(parameter: str, choices: Sequence[str]) -> str:
    """The short form of the choice that the parameter spells."""
    for choice in choices:
        if is_keyword(parameter, choice):
            return short_form(choice)
    raise ScpiError(-224 if parameter[0].isalnum() else -104)


def number(parameter: str, unit: str = "") -> float:
    found = _NUMBER.fullmatch(parameter)
    if found is None:
        raise ScpiError(-121 if parameter[0] in "+-.0123456789" else -104)
    value, suffix = float(found[1]), found[2].upper()
    if abs(value) > 9.9e37:
        raise ScpiError(-222)
    if not suffix:
        return value
    if not unit:
        raise ScpiError(-138)
    if not suffix.endswith(unit) or suffix.removesuffix(unit) not in _PREFIXES:
        raise ScpiError(-131)
    return value * _PREFIXES[suffix.removesuffix(unit)]


def boolean(parameter: str) -> bool:
    return keyword(parameter, ("ON", "OFF", "1", "0")) in ("ON", "1")


def flag_text(state: bool) -> str:
    return "1" if state else "0"


def register(bits: Mapping[int, bool]) -> int:
    """The value of a status register, from whether each numbered bit is set."""
    return sum(1 << bit for bit, is_set in bits.items() if is_set)


def string(parameter: str) -> str:
    quote = parameter[0]
    if quote not in "\"'":
        raise ScpiError(-104)
    return parameter[1:-1].replace(quote * 2, quote)


@lru_cache(maxsize=256)
def channel_list(parameter: str) -> tuple[int, ...]:
    """The channels in the order written, each range counting up."""
    if not (parameter.startswith("(@") and parameter.endswith(")")):
        raise ScpiError(-104)
    channels: list[int] = []
    for item in parameter[2:-1].split(",") if parameter[2:-1].strip() else ():
        span = _SPAN.fullmatch(item)
        if span is None:
            raise ScpiError(-102)
        first, last = sorted((int(span[1]), int(span[2] or span[1])))
        if len(channels) + last - first >= MAX_CHANNELS:
            raise ScpiError(-223)
        channels.extend(range(first, last + 1))
    return tuple(channels)


def block(data: str) -> str:
    length = str(len(data))
    return f"#{len(length)}{length}{data}"
