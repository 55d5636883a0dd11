"""Puts a set of new files into a folder, all or none."""

import os
import re
import secrets
from contextlib import suppress
from pathlib import Path
from typing import Self

from cellcycler.spec.errors import InputError, Where

_MAX_PART_BYTES = 60
_WINDOWS_DEVICE = re.compile(r"con|prn|aux|nul|(com|lpt)[\d¹²³]", re.IGNORECASE)


def name_part(text: str) -> str:
    """A user's text as part of a file name on any system. Different texts may give the same part."""
    part = re.sub(r"[^\w-]+", "_", text).strip("_-")
    return part.encode()[:_MAX_PART_BYTES].decode(errors="ignore")


class Folder:
    """Files are written under passing names, and get their own at `publish`."""

    def __init__(self, path: Path, stem: str) -> None:
        self._path = path
        stem = name_part(stem) or "session"
        self._stem = f"{stem}_" if _WINDOWS_DEVICE.fullmatch(stem) else stem
        self._drafts: dict[Path, Path] = {}
        self._new_folders = [folder for folder in (path, *path.parents) if not os.path.lexists(folder)]
        self._published: list[Path] = []
        self._is_whole = False

    def __enter__(self) -> Self:
        if os.path.lexists(self._path) and not self._path.is_dir():
            raise InputError("this is a file. Name a folder to export into.", Where(str(self._path)))
        try:
            self._path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot be created ({error.strerror}). Check the path.", Where(str(self._path))) from None
        return self

    def claim(self, ending: str) -> Path:
        """Where to write the file whose name is the session's with this ending."""
        return self.claim_name(f"{self._stem}{ending}")

    def claim_name(self, name: str) -> Path:
        target = self._path / name
        if os.path.lexists(target):
            raise _exists(target)
        self._drafts[target] = self._path / f".{secrets.token_hex(8)}.part"
        return self._drafts[target]

    def publish(self) -> list[Path]:
        for target, draft in self._drafts.items():
            try:
                target.open("xb").close()
            except FileExistsError:
                raise _exists(target) from None
            self._published.append(target)
            draft.replace(target)
        self._is_whole = True
        return self._published

    def __exit__(self, *exception: object) -> None:
        if self._is_whole:
            return
        for path in (*self._drafts.values(), *self._published):
            with suppress(OSError):
                path.unlink()
        for folder in self._new_folders:
            with suppress(OSError):
                folder.rmdir()
        if isinstance(error := exception[1], OSError):
            cause = f"the export cannot be written ({error.strerror or error})"
            raise InputError(f"{cause}. Check rights and free space.", Where(str(self._path))) from None


def _exists(target: Path) -> InputError:
    return InputError(
        "this file exists, and is never overwritten. Move it, or choose another --out.", Where(str(target))
    )
