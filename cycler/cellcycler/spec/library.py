"""Finds a profile, cell, bench or schedule by its path or its built-in name."""

from contextlib import suppress
from importlib import resources
from pathlib import Path
from typing import Literal

from cellcycler.spec.document import Table
from cellcycler.spec.errors import InputError, Where, quoted, suggest

Shelf = Literal["profile", "cell", "bench", "schedule", "starter"]

_FOLDERS: dict[Shelf, str] = {
    "profile": ".",
    "cell": "cells",
    "bench": "benches",
    "schedule": "schedules",
    "starter": "starter",
}
_OWN_KEYS = {
    "profile": {"steps", "cell"},
    "cell": {"like", "chemistry", "limits"},
    "bench": {"load", "supply", "scanner"},
    "schedule": {"jobs"},
}


def built_in(shelf: Shelf) -> dict[str, Path]:
    # An editable install holds a stale copy of the built-in files, so a checkout's own come first.
    package = Path(__file__).resolve().parents[1]
    root = package.parents[1] / "profiles"
    if package.parent.name != "cycler" or not root.is_dir():
        root = Path(str(resources.files("cellcycler_profiles") / "cells")).parent
    return {path.stem: path for path in sorted((root / _FOLDERS[shelf]).glob("*.yaml"))}


def locate(shelf: Shelf, name: str | Path, folder: Path = Path(), where: Where | None = None) -> Path:
    """A file in `folder` comes before a built-in of the same name."""
    text = str(name).strip()
    shelved = built_in(shelf)
    for spelling in (text, text.replace("\\", "/")):
        try:
            path = folder / Path(spelling).expanduser()
            if path.is_file():
                return path
        except (OSError, ValueError, RuntimeError):
            break
    if text.lower() in shelved:
        return shelved[text.lower()]
    with suppress(OSError, ValueError):
        if (folder / f"{text}.yaml").is_file():
            raise InputError(f'there is no {shelf} {quoted(text)}. Did you mean "{text}.yaml"?', where)
    if Path(text).suffix or len(Path(text).parts) > 1:
        raise InputError(f'there is no {shelf} file "{folder / text}". Check the name and the folder.', where)
    raise InputError(f"{quoted(text)} is neither a file nor a built-in {shelf}. {suggest(text, shelved)}", where)


def refuse_other_kind(document: Table, wanted: Shelf) -> None:
    kinds = [kind for kind, keys in _OWN_KEYS.items() if document.keys() & keys]
    if kinds and wanted not in kinds:
        raise InputError(f"this is a {kinds[0]} file, not a {wanted}. Name a {wanted} here.", document.where)
