"""Words and numbers, written alike in every view and message."""

from collections.abc import Iterable
from typing import NamedTuple

BLANK = "–"


class Unit(NamedTuple):
    name: str
    scale: float
    """How many of it make the base unit."""


def unit_for(largest: float, base: str) -> Unit:
    """The prefix that shows a coin cell's figures as well as a large cell's."""
    if 0 < largest < 1e-4:
        return Unit(f"µ{base}", 1e6)
    return Unit(f"m{base}", 1e3) if 0 < largest < 0.1 else Unit(base, 1.0)


def one_line(text: object, limit: int = 300) -> str:
    """A user's text without line breaks or terminal control codes."""
    line = "".join(char if char.isprintable() else " " for char in str(text)[: limit + 1])
    return line if len(line) <= limit else f"{line[: limit - 1]}…"


def figure(value: float | None, digits: int = 3, scale: float = 1.0) -> str:
    return BLANK if value is None else f"{value * scale:z.{digits}f}"


def amp_hours(value_ah: float | None) -> str:
    """With its unit, and enough digits for a coin cell."""
    if value_ah is None:
        return BLANK
    return f"{value_ah * 1e3:.4g} mAh" if 0 < abs(value_ah) < 0.1 else f"{value_ah:z.3f} Ah"


def amperes(value_a: float) -> str:
    for unit, scale in (("A", 1.0), ("mA", 1e3)):
        if abs(value_a) * scale >= 0.9995:
            return f"{significant(value_a * scale, 3)} {unit}"
    return f"{significant(value_a * 1e6, 3)} µA"


def ohms(value_ohm: float) -> str:
    value, unit = (value_ohm * 1e3, "mΩ") if abs(value_ohm) < 0.9995 else (value_ohm, "Ω")
    return f"{value:.0f} {unit}" if abs(value) >= 99.95 else f"{value:#.3g} {unit}"


def c_rate(rate: float) -> str:
    """Such as `C/5` or `1.5C`, to within what a meter reads."""
    hours = 1 / rate
    return f"C/{hours:.0f}" if hours > 1.5 and abs(hours / round(hours) - 1) < 0.03 else f"{significant(rate, 2)}C"


def significant(value: float, digits: int) -> str:
    """Without an exponent for thousands, or zeros at the end."""
    return f"{float(f'{value:.{digits}g}'):zg}"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(items: Iterable[object], limit: int = 8) -> str:
    """Such as `3, 7 and 9`."""
    words = [str(item) for item in items]
    if len(words) > limit:
        words[limit - 1 :] = [f"{len(words) - limit + 1} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
