"""The error for anything wrong in what a user gave us."""

import difflib
from collections.abc import Iterable
from typing import NamedTuple


class Where(NamedTuple):
    """A place in a file, or just the name of a file or flag."""

    source: str
    line: int | None = None
    parameter: str = ""
    """The parameter that the value came from."""

    def __str__(self) -> str:
        place = self.source if self.line is None else f"{self.source}:{self.line}"
        return f"{place}: parameter {self.parameter}" if self.parameter else place


class InputError(Exception):
    """Bad input, found before anything was switched on. The message gives place, cause and remedy."""

    def __init__(self, message: str, where: Where | None = None) -> None:
        super().__init__(message if where is None else f"{where}: {message}")


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or lists them all."""
    names = sorted(choices)
    nearest = difflib.get_close_matches(word.lower()[:80], names, n=1, cutoff=0.7)
    if nearest:
        return f'Did you mean "{nearest[0]}"?'
    return f"Use one of: {', '.join(names)}." if names else "Remove it."


def quoted(value: object) -> str:
    """A user's value for a message: short, on one line, and free of terminal control codes."""
    text = "".join(char if char.isprintable() else "?" for char in str(value)[:61])
    return f'"{text[:60]}..."' if len(text) > 60 else f'"{text}"'
