"""Reads the description of an instrument that has no driver of its own."""

import difflib
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

from cellbench.errors import SetupError
from cellbench.roles import Ratings
from cellbench.wiring import Role

_LONGEST_COMMAND = 200
_MOST_SETUP_COMMANDS = 50
_QUANTITY = re.compile(r"\s*([0-9]{1,9}(?:\.[0-9]{1,12})?)\s*([kmuµμ]?)([VAWvaw])\s*")
_PREFIXES = {"k": 1e3, "": 1.0, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6}
_RATING_UNITS = {"voltage": "V", "current": "A", "power": "W", "resolution": "A"}
_RESETS = re.compile(r"\*RST|\*RCL|:?SYST(?:EM)?:(?:CPON|PRES)", re.IGNORECASE)

_EXAMPLES = {
    "identify": '"*IDN?"',
    "identity": "ACME,EL-100",
    "errors": '"SYST:ERR?"',
    "setup": '["SYST:REM", "FUNC CURR"]',
    "local": '"SYST:LOC"',
    "ratings": "{voltage: 60 V, current: 10 A, power: 150 W}",
    "output": '{on: "OUTP ON", off: "OUTP OFF", query: "OUTP?"}',
    "current": '{set: "CURR {value}", query: "CURR?"}',
    "voltage": '{set: "VOLT {value}", query: "VOLT?"}',
    "cutoff": '{set: "VOLT:ON {value}", query: "VOLT:ON?"}',
    "ovp": '{set: "VOLT:PROT {value}", query: "VOLT:PROT?"}',
    "temperature": '{set: "TEMP {value}", query: "TEMP?"}',
    "relay": '{on: "ROUT:CLOS (@{channel})", off: "ROUT:OPEN (@{channel})", query: "ROUT:CLOS? (@{channel})"}',
    "measure_voltage": '"MEAS:VOLT?"',
    "measure_current": '"MEAS:CURR?"',
    "measure_temperature": '"MEAS:TEMP?"',
}
_SOURCE_KEYS = ("ratings", "output", "current", "measure_voltage", "measure_current")
_REQUIRED: dict[Role, tuple[str, ...]] = {
    "load": _SOURCE_KEYS,
    "supply": (*_SOURCE_KEYS, "voltage"),
    "scanner": ("measure_voltage",),
    "ammeter": (),
    "bypass": ("relay",),
    "chamber": ("temperature", "measure_temperature"),
}


class Switch(NamedTuple):
    on: str
    off: str
    query: str


class Level(NamedTuple):
    set: str
    query: str


@dataclass(frozen=True)
class CommandMap:
    """Commands are templates in which only `{value}` and `{channel}` stand for anything."""

    identify: str = "*IDN?"
    identity: str | None = None
    errors: str | None = None
    setup: tuple[str, ...] = ()
    local: str | None = None
    ratings: Ratings | None = None
    output: Switch | None = None
    current: Level | None = None
    voltage: Level | None = None
    cutoff: Level | None = None
    ovp: Level | None = None
    temperature: Level | None = None
    relay: Switch | None = None
    measure_voltage: str | None = None
    measure_current: str | None = None
    measure_temperature: str | None = None


class _MistakeError(Exception):
    """What is wrong with one entry."""

    def __init__(self, message: str, ending: str = ".") -> None:
        super().__init__(message + ending)


def read_command_map(role: Role, data: Any) -> CommandMap:
    """Raises `SetupError`, naming the key, for a map that is malformed or lacks what the role needs."""
    with _blaming(role):
        entries = _entries(data, "commands", _EXAMPLES, ())
    fields = {}
    for key, value in entries.items():
        with _blaming(role, key):
            fields[key] = _read_entry(key, value)
    for key in _REQUIRED[role]:
        if key not in fields:
            raise _refusal(role, f'"{key}" is missing.', key)
    if role == "ammeter" and ("measure_current" in fields) == ("measure_voltage" in fields):
        mistake = 'give one of "measure_current", and "measure_voltage" for a meter on a shunt.'
        raise _refusal(role, mistake, "measure_current")
    if role in ("scanner", "bypass") and any(map(_RESETS.match, fields.get("setup", ()))):
        raise _refusal(role, '"setup" resets the instrument, which may move relays. Remove that command.')
    return CommandMap(**fields)


def _refusal(role: Role, mistake: str, key: str | None = None) -> SetupError:
    example = f" For example, {key}: {_EXAMPLES[key]}" if key else ""
    return SetupError(f"In the {role}'s command map, {mistake}{example}", role)


@contextmanager
def _blaming(role: Role, key: str | None = None) -> Iterator[None]:
    try:
        yield
    except _MistakeError as mistake:
        raise _refusal(role, str(mistake), key) from None


def _read_entry(key: str, value: Any) -> Any:
    if key == "ratings":
        return _ratings(value)
    if key == "setup":
        commands = [value] if isinstance(value, str) else value
        if not isinstance(commands, list | tuple) or len(commands) > _MOST_SETUP_COMMANDS:
            raise _MistakeError(f'"setup" must be a list of at most {_MOST_SETUP_COMMANDS} commands')
        return tuple(_order(command, key) for command in commands)
    if key in ("output", "relay"):
        parts = _entries(value, key, Switch._fields, Switch._fields)
        needs = "{channel}" if key == "relay" else None
        on, off = (_order(parts[part], f"{key}.{part}", needs) for part in ("on", "off"))
        if on == off:
            raise _MistakeError(f'"{key}.on" and "{key}.off" are the same command')
        return Switch(on, off, _template(parts["query"], f"{key}.query", needs))
    if key in ("current", "voltage", "cutoff", "ovp", "temperature"):
        parts = _entries(value, key, Level._fields, Level._fields)
        return Level(_order(parts["set"], f"{key}.set", "{value}"), _template(parts["query"], f"{key}.query"))
    if key in ("identify", "identity", "errors", "local") and "{" in str(value):
        raise _MistakeError(f'"{key}" must be plain text, without braces')
    return _order(value, key) if key == "local" else _template(value, key)


def _entries(data: Any, name: str, known: Collection[str], required: Collection[str]) -> Mapping[str, Any]:
    if not isinstance(data, Mapping):
        raise _MistakeError(f'"{name}" must be a mapping of keys to values')
    prefix = "" if name == "commands" else f"{name}."
    for key in data:
        if key not in known:
            shown = "".join(char if char.isprintable() else "?" for char in str(key)[:60])
            nearest = difflib.get_close_matches(shown, list(known), n=1)
            remedy = f'Did you mean "{nearest[0]}"?' if nearest else f"Use one of: {', '.join(known)}."
            raise _MistakeError(f'"{prefix}{shown}" is not a key. {remedy}', ending="")
    for key in required:
        if key not in data:
            reason = ", and every setting must be read back" if key == "query" else ""
            raise _MistakeError(f'"{prefix}{key}" is missing{reason}')
    return data


def _template(text: Any, key: str, needs: str | None = None) -> str:
    if not isinstance(text, str) or not text.strip():
        raise _MistakeError(f'"{key}" must be text, in quotes if it has braces or commas')
    text = text.strip()
    if len(text) > _LONGEST_COMMAND or not (text.isascii() and text.isprintable()) or ";" in text:
        raise _MistakeError(f'"{key}" must be one command of at most {_LONGEST_COMMAND} ASCII characters, without ";"')
    if needs is not None and needs not in text:
        raise _MistakeError(f'"{key}" must have {needs} where the number goes')
    allowed = ("{value}", "{channel}") if needs == "{value}" else ("{channel}",)
    if re.search("[{}]", re.sub("|".join(map(re.escape, allowed)), "", text)):
        raise _MistakeError(f'"{key}" may have braces only in {" and ".join(allowed)}')
    return str(text)


def _order(text: Any, key: str, needs: str | None = None) -> str:
    """A command that gets no reply."""
    command = _template(text, key, needs)
    if "?" in command:
        raise _MistakeError(f'"{key}" must not be a query, since nothing would read its reply')
    return command


def _ratings(data: Any) -> Ratings:
    values = {"resolution": 0.001}
    for key, text in _entries(data, "ratings", _RATING_UNITS, ("voltage", "current", "power")).items():
        match = _QUANTITY.fullmatch(text) if isinstance(text, str) else None
        if match is None or match[3].upper() != _RATING_UNITS[key] or float(match[1]) == 0:
            raise _MistakeError(f'"ratings.{key}" must be a number above zero, with the unit {_RATING_UNITS[key]}')
        values[key] = float(match[1]) * _PREFIXES[match[2]]
    error_a = max(2 * values["resolution"], 0.001 * values["current"])
    return Ratings(values["voltage"], values["current"], values["power"], values["resolution"], error_a)
