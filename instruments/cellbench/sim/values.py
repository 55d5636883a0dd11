"""The kinds of value that an instrument's settings hold: how each is read from a parameter and given back."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any

from cellbench.sim import scpi
from cellbench.sim.scpi import ScpiError


@dataclass(frozen=True)
class Value:
    name: str
    default: Any
    _: KW_ONLY
    per_channel: bool = False

    def read(self, parameter: str) -> Any:
        raise NotImplementedError

    def show(self, value: Any, number_format: str) -> str:
        return str(value)


@dataclass(frozen=True, kw_only=True)
class Numeric(Value):
    clamps: bool = False
    """Takes the nearest limit in place of a value out of range, with no error."""
    form: str | None = None

    def named(self, parameter: str, low: float, high: float) -> float:
        word = scpi.keyword(parameter, ("MINimum", "MAXimum", "DEFault"))
        return float({"MIN": low, "MAX": high, "DEF": self.default}[word])

    def show(self, value: float, number_format: str) -> str:
        return (self.form or number_format) % value


@dataclass(frozen=True)
class Number(Numeric):
    low: float
    high: float
    unit: str = ""

    def read(self, parameter: str) -> float:
        if parameter[0].isalpha():
            return self.named(parameter, self.low, self.high)
        value = scpi.number(parameter, self.unit)
        if not self.clamps and not self.low <= value <= self.high:
            raise ScpiError(-222)
        return min(max(value, self.low), self.high)


@dataclass(frozen=True)
class Count(Number):
    """A number of triggers, which may be INFinity."""

    def read(self, parameter: str) -> float:
        return math.inf if scpi.is_keyword(parameter, "INFinity") else super().read(parameter)

    def show(self, value: float, number_format: str) -> str:
        return "+9.9E37" if value == math.inf else super().show(value, number_format)


@dataclass(frozen=True)
class Steps(Numeric):
    """A range or the like: a value selects the first step that holds it."""

    steps: tuple[float, ...]
    unit: str = ""

    def read(self, parameter: str) -> float:
        if parameter[0].isalpha():
            return self.named(parameter, self.steps[0], self.steps[-1])
        value = abs(scpi.number(parameter, self.unit))
        if value > self.steps[-1] and not self.clamps:
            raise ScpiError(-222)
        return next((step for step in self.steps if value <= step), self.steps[-1])


@dataclass(frozen=True)
class Flag(Value):
    replies: tuple[str, str] = ("0", "1")

    def read(self, parameter: str) -> bool:
        return scpi.boolean(parameter)

    def show(self, value: bool, number_format: str) -> str:
        off, on = self.replies
        return on if value else off


@dataclass(frozen=True)
class Choice(Value):
    """Holds the short form of a keyword."""

    choices: tuple[str, ...]
    replies: tuple[str, ...] | None = None
    """What each choice reads back as, where that is not its short form."""

    def read(self, parameter: str) -> str:
        return scpi.keyword(parameter, self.choices)

    def show(self, value: str, number_format: str) -> str:
        if self.replies is None:
            return value
        return self.replies[[scpi.short_form(choice) for choice in self.choices].index(value)]


@dataclass(frozen=True)
class Function(Value):
    """A quoted header such as 'VOLT:DC'. Holds and gives back the first item of the pair whose pattern matches."""

    patterns: tuple[tuple[str, str], ...]

    def read(self, parameter: str) -> str:
        header = scpi.string(parameter).upper().split(":")
        for name, pattern in self.patterns:
            if scpi.match(pattern, header) is not None:
                return name
        raise ScpiError(-224)

    def show(self, value: str, number_format: str) -> str:
        return f'"{value}"'
