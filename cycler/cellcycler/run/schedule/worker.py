"""The scheduler's side of a worker, the process that drives one bench. They exchange lines of JSON."""

import json
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from cellbench import forks
from cellcycler.run.live.guard import detached
from cellcycler.run.schedule.queue_file import Entry

Message = dict[str, Any]


class Worker:
    """Puts what the process says in `inbox`: `ready`, `started` and `ended` for each run, and at last `gone`."""

    def __init__(self, lock: Path, inbox: "SimpleQueue[tuple[Worker, Message]]") -> None:
        self.lock = lock
        self.entry: Entry | None = None
        self._order: Message | None = None
        self._is_ready = False
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "cellcycler.run.schedule.worker_process", str(lock)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            **detached(),
        )
        assert self._process.stdin
        forks.withhold(self, self._process.stdin.fileno())
        threading.Thread(target=self._listen, args=[inbox], daemon=True).start()

    def assign(self, entry: Entry, order: Message) -> None:
        self.entry, self._order = entry, order
        if self._is_ready:
            self.hand_over()

    def hand_over(self) -> None:
        """Only once the process holds its lock, by which a later scheduler knows that the order may be under way."""
        self._is_ready = True
        if self._order is not None:
            self.send(self._order)
            self._order = None

    def send(self, message: Message) -> None:
        assert self._process.stdin
        with suppress(OSError, ValueError):
            self._process.stdin.write(json.dumps(message).encode() + b"\n")
            self._process.stdin.flush()

    def dismiss(self) -> None:
        """It ends its run with the outputs off, and leaves. The system does the same for us if we die."""
        assert self._process.stdin
        forks.forget(self)
        with suppress(OSError):
            self._process.stdin.close()

    def _listen(self, inbox: "SimpleQueue[tuple[Worker, Message]]") -> None:
        assert self._process.stdout
        with suppress(OSError, ValueError), self._process.stdout as lines:
            for line in lines:
                if line.startswith(b'{"is": '):  # a library may print as it is imported
                    inbox.put((self, json.loads(line)))
        inbox.put((self, {"is": "gone", "problem": f"Its process ended with status {self._process.wait()}."}))
