"""Words and numbers, written alike in every view and message."""

from collections.abc import Iterable

BLANK = "–"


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


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(items: Iterable[object], limit: int = 8) -> str:
    """Such as `3, 7 and 9`."""
    words = [str(item) for item in items]
    if len(words) > limit:
        words[limit - 1 :] = [f"{len(words) - limit + 1} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
