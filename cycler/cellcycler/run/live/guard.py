"""The run's side of the guard: starts the process that switches the bench off if the run dies or hangs."""

import json
import math
import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from cellbench import forks
from cellbench.errors import StateError
from cellcycler.spec.bench import Bench

BEAT, IDLE, STAND_DOWN, READY = b".", b"z", b"q", b"ready\n"
BEAT_EVERY_S = 0.25
BY_HAND = "SWITCH THE BENCH OFF BY HAND."


def detached() -> dict[str, Any]:
    """Arguments for `Popen` that keep a process out of reach of this terminal's Ctrl-C and of its closing."""
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW}
    return {"start_new_session": True}


class Guard:
    """The guard reads a pipe from us. The system closes that pipe when we die, however we die."""

    def __init__(self, bench: Bench, session: Path | None) -> None:
        self._orders = {"bench": bench.written(), "session": session and str(session.resolve())}
        self._beat_at = 0.0
        self._process = self._start()

    def beat(self) -> None:
        if time.monotonic() - self._beat_at < BEAT_EVERY_S:
            return
        self._beat_at = time.monotonic()
        if not self._send(BEAT):
            self._process.wait()
            self._process = self._start()  # somebody killed it

    def idle(self) -> None:
        """Until the next beat, silence is no hang. The outputs must be off."""
        self._send(IDLE)
        self._beat_at = -math.inf

    def stand_down(self) -> None:
        if self._send(STAND_DOWN):
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(2)

    def let_go(self) -> None:
        """Unless it was stood down, the guard now switches the bench off."""
        assert self._process.stdin
        forks.forget(self)
        with suppress(OSError):
            self._process.stdin.close()

    def _start(self) -> "subprocess.Popen[bytes]":
        self._process = process = subprocess.Popen(
            [sys.executable, "-P", "-m", "cellcycler.run.live.guard_process"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            bufsize=0,
            **detached(),
        )
        assert process.stdin and process.stdout
        forks.forget(self)
        forks.withhold(self, process.stdin.fileno())
        self._send(json.dumps(self._orders | {"pid": os.getpid()}).encode() + b"\n")
        with process.stdout:
            if process.stdout.readline() != READY:
                raise StateError("The guard process did not start, so no current may flow. Reinstall cellcycler.")
        return process

    def _send(self, message: bytes) -> bool:
        assert self._process.stdin
        try:
            self._process.stdin.write(message)
        except (OSError, ValueError):
            return False
        return True
