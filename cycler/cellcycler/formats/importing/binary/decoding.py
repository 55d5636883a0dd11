"""Runs a library on a binary file in a process of its own, since a damaged file can make one crash, hang or swell."""

import json
import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, NamedTuple

import psutil

from cellcycler.formats.importing.binary.kinds import REPORT, Kind
from cellcycler.spec.errors import InputError, Where

MAX_BYTES = 1_000_000_000
BASE_TIME_S, TIME_S_PER_MB = 20.0, 10.0
BASE_MEMORY_MB, MEMORY_PER_MB = 500.0, 100.0


class Decoded(NamedTuple):
    name: str
    path: Path
    """Of UTF-8 text with tabs."""
    notes: list[str]


def decode(file: IO[bytes], kind: Kind, folder: Path, where: Where) -> list[Decoded]:
    """The library reads a copy in `folder`, under the suffix that it expects."""
    copy = folder / f"log{kind.suffix}"
    with copy.open("wb") as target:
        while piece := file.read(1 << 24):
            if target.tell() + len(piece) > MAX_BYTES:
                cause = f"this is {kind.description} over the limit of {MAX_BYTES / 1e6:g} MB"
                raise InputError(f"{cause}. Instead, {kind.otherwise}.", where)
            target.write(piece)
    overrun = _run(kind, copy)
    report: dict[str, Any] = {"error": overrun or "its reader crashed"}
    with suppress(OSError, ValueError):
        report = json.loads((folder / REPORT).read_text(encoding="utf-8"))
    if "missing" in report:
        needs = f'the "{kind.extra}" extra' if kind.extra else kind.library
        raise InputError(
            f"this is {kind.description}, which needs {needs}: pip install {kind.library}\nOr {kind.otherwise}.", where
        )
    if "error" in report:
        cause = (
            f"this is {kind.description}, but damaged or cut short, or of a version that {kind.library} does not know"
        )
        raise InputError(f"{cause} ({ascii(report['error'][:80])[1:-1]}). Copy it again, or {kind.otherwise}.", where)
    return [Decoded(page["name"], folder / page["file"], page["notes"]) for page in report["pages"]]


def _run(kind: Kind, path: Path) -> str | None:
    """Returns the limit that it passed, if any."""
    size_mb = path.stat().st_size / 1e6
    time_s, memory_mb = BASE_TIME_S + TIME_S_PER_MB * size_mb, BASE_MEMORY_MB + MEMORY_PER_MB * size_mb
    command = [sys.executable, "-P", "-m", str(__package__), kind.module, str(path)]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    quiet = subprocess.DEVNULL
    deadline = time.monotonic() + time_s
    with subprocess.Popen(command, env=environment, stdin=quiet, stdout=quiet, stderr=quiet) as process:
        try:
            while process.poll() is None:
                if time.monotonic() > deadline:
                    return f"reading it took over {time_s:.0f} s"
                if _memory_mb(process.pid) > memory_mb:
                    return f"reading it took over {memory_mb:.0f} MB"
                time.sleep(0.02)
        finally:
            if process.poll() is None:
                for member in _family(process.pid):
                    with suppress(psutil.Error):
                        member.kill()
    return None


def _family(pid: int) -> list[psutil.Process]:
    """On Windows a virtual environment's Python only starts the real one."""
    with suppress(psutil.Error):
        process = psutil.Process(pid)
        return [*(process.children() if sys.platform == "win32" else ()), process]
    return []


def _memory_mb(pid: int) -> float:
    with suppress(psutil.Error):
        return sum(member.memory_info().rss for member in _family(pid)) / 1e6
    return 0.0
