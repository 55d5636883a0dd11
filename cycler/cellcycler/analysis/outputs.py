"""Writes a result as one file, without harm to any other."""

import os
from collections.abc import Iterable
from pathlib import Path

from cellcycler.spec.errors import InputError, Where


def claim(path: str | Path, start: str) -> Path:
    """Refuses to replace any file but an earlier result of the same kind, which begins with `start`."""
    path = Path(path)
    if path.is_dir():
        raise InputError("this is a folder. Name a file.", Where(str(path)))
    if path.exists():
        if not path.is_file():
            raise InputError("this is not an ordinary file. Choose another name.", Where(str(path)))
        with path.open("rb") as file:
            if file.read(len(start)) not in (start.encode(), b""):
                raise InputError("this file exists, and holds something else. Choose another name.", Where(str(path)))
    return path


def write_whole(path: Path, pieces: Iterable[str] | bytes, remedy: str = "Check the path.") -> None:
    """The file is either complete or as it was."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            if isinstance(pieces, bytes):
                draft.write_bytes(pieces)
            else:
                with draft.open("w", encoding="utf-8", errors="replace", newline="\n") as file:
                    file.writelines(pieces)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot be written ({error.strerror}). {remedy}", Where(str(path))) from None
