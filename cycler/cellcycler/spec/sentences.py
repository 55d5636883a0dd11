"""Reads PyBaMM's step sentences, such as "Discharge at C/2 for 1 hour or until 3.0 V"."""

import re

from cellcycler.spec import quantities as q
from cellcycler.spec.document import Table, Text
from cellcycler.spec.errors import InputError, quoted

MAX_LENGTH = 200
OPEN_REST = "24 h"  # as in PyBaMM; the plan shows it

_SENTENCE = re.compile(
    r"(?:rest|(?P<action>charge|discharge|hold) at (?P<level>.+?))"
    r"(?: for (?P<time>.+?))?(?:(?: or)? until (?P<side>[<>]?) ?(?P<limit>.+?))?(?: \((?P<period>.+) period\))?",
    re.IGNORECASE,
)
_EXAMPLE = 'Write it like "Discharge at C/2 for 1 hour or until 3.0 V", or as keys, like "rest: 30 min".'
_LIMITS = {"V": "voltage", "A": "current", "C": "current"}


def from_sentence(sentence: Text) -> Table:
    """The step's mapping, with every key placed at the sentence."""
    where = sentence.where
    parts = _SENTENCE.fullmatch(" ".join(sentence.split())) if len(sentence) <= MAX_LENGTH else None
    if parts is None:
        raise InputError(f"{quoted(sentence)} is not a step. {_EXAMPLE}", where)
    if not parts["time"] and not parts["limit"]:
        raise InputError(f'{quoted(sentence)} has no end. Add "for" or "until". {_EXAMPLE}', where)
    step, until = Table(where), Table(where)
    if not parts["action"]:
        step["rest"] = Text.at(parts["time"] or OPEN_REST, where)
    else:
        action = parts["action"].lower()
        is_voltage = _unit(parts["level"], sentence) == "V"
        if action == "hold" and not is_voltage:
            action = "discharge"  # PyBaMM counts discharge as positive
        step["hold" if is_voltage else action] = Text.at(parts["level"], where)
        if parts["time"]:
            until["time"] = Text.at(parts["time"], where)
    if parts["limit"]:
        key = _LIMITS.get(_unit(parts["limit"], sentence))
        if key is None or (key == "current" and parts["side"] == ">"):
            raise InputError(f'{quoted(sentence)}: "until" takes a voltage or a falling current. {_EXAMPLE}', where)
        if key == "voltage" and parts["side"]:
            along = (parts["side"] == ">" and "charge" in step) or (parts["side"] == "<" and "discharge" in step)
            key = key if along else "voltage_above" if parts["side"] == ">" else "voltage_below"
        until[key] = Text.at(parts["limit"], where)
    if until:
        step["until"] = until
    if parts["period"]:
        step["sample_every"] = Text.at(parts["period"], where)
    return step


def _unit(quantity: str, sentence: Text) -> str:
    try:
        return q.parse(quantity, q.CURRENT, q.C_RATE, q.VOLTAGE, q.POWER, q.RESISTANCE).unit
    except ValueError:
        cause = f"{quoted(quantity)} is no current, C-rate, voltage, power or resistance"
        raise InputError(f"in {quoted(sentence)}, {cause}. {_EXAMPLE}", sentence.where) from None
