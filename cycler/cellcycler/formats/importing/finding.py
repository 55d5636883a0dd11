"""Finds the logs that a file, folder or pattern stands for, and names their sessions."""

import glob
import os
import re
from collections import Counter
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path

from cellcycler.spec.errors import InputError, Where

MAX_FILES = 10_000
_NO_LOG = re.compile(
    r"^(\.|~\$)|^(thumbs\.db|desktop\.ini)$|\.(sqlite(\W\w+)?|md|pdf|png|jpe?g|svg|html|json|ya?ml|docx|py|mps|mpl|sdu|lock|ldb)$"
)
"""What lies beside logs in a folder: sessions, notes, pictures, and the cyclers' own settings."""


def is_many(names: Sequence[Path]) -> bool:
    """Whether these may stand for several files, however many they do today."""
    return len(names) != 1 or names[0].is_dir() or _is_pattern(names[0])


def find_logs(names: Sequence[Path]) -> list[Path]:
    """Each once, with part 2 before part 10. A name that matches nothing is kept, to fail in its turn."""
    found: dict[str, Path] = {}
    for name in names:
        if name.is_dir() or _is_pattern(name):
            paths = name.iterdir() if name.is_dir() else map(Path, glob.iglob(str(name), recursive=True))  # noqa: PTH207
            logs = [path for path in paths if path.is_file() and not _NO_LOG.search(path.name.lower())]
            if not logs and len(names) == 1:
                cause = "there is no log here. Check the name, or add a pattern such as **/*.csv."
                raise InputError(cause, Where(str(name)))
        else:
            logs = [name]
        for path in sorted(logs or [name], key=_natural_order):
            found.setdefault(os.path.realpath(path), path)
    if len(found) > MAX_FILES:
        raise InputError(f"these are {len(found):,} files, over the limit of {MAX_FILES:,}. Import them in lots.")
    return list(found.values())


def session_names(logs: Sequence[Path]) -> list[str]:
    """Each log's stem. Where two share that, they keep their suffixes, and if need be their folders."""
    stems = Counter(log.stem.casefold() for log in logs)
    names = [log.stem if stems[log.stem.casefold()] == 1 else log.name for log in logs]
    twins = Counter(name.casefold() for name in names)
    folders = [log.absolute().parent.parts[1:] for log in logs]
    shared = len(list(takewhile(lambda level: len(set(level)) == 1, zip(*folders, strict=False))))
    return [
        f"{name if twins[name.casefold()] == 1 else '_'.join([*folder[shared:], name])}.sqlite"
        for name, folder in zip(names, folders, strict=True)
    ]


def _is_pattern(name: Path) -> bool:
    return not os.path.lexists(name) and re.search(r"[*?]|\[.+\]", str(name)) is not None


def _natural_order(path: Path) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(path).casefold())
