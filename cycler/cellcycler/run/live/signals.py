"""Turns Ctrl-C, SIGTERM and a closed terminal into a flag, so that no exchange and no shutdown is ever cut short."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any, Self

_CAUSES = {
    "SIGINT": "Ctrl-C was pressed.",
    "SIGBREAK": "Ctrl-Break was pressed.",
    "SIGTSTP": "Ctrl-Z was pressed.",
    "SIGQUIT": "The process was told to quit.",
    "SIGTERM": "The process was told to end.",
    "SIGHUP": "The terminal was closed.",
}
_entered: list["Signals"] = []


class Signals:
    def __init__(self) -> None:
        self.cause = ""
        """Why the run must end; empty until a signal comes."""
        self._earlier: dict[int, Any] = {}
        self._may_interrupt = False

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for name in _CAUSES:
                number = getattr(signal, name, None)
                is_nohup = name == "SIGHUP" and number and signal.getsignal(number) is signal.SIG_IGN
                if number is not None and not is_nohup:
                    self._earlier[number] = signal.signal(number, self._note)
            _entered.append(self)
        return self

    def __exit__(self, *exception: object) -> None:
        for number, handler in self._earlier.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        if self in _entered:
            _entered.remove(self)

    @contextmanager
    def interrupting(self) -> Iterator[None]:
        """In here the first signal also raises `KeyboardInterrupt`. It is for code that touches no instrument."""
        self._may_interrupt = True
        try:
            yield
        finally:
            self._may_interrupt = False

    def _note(self, number: int, frame: FrameType | None) -> None:
        self.cause = self.cause or _CAUSES[signal.Signals(number).name]
        if self._may_interrupt:
            self._may_interrupt = False
            raise KeyboardInterrupt


def _restore_in_child() -> None:
    """A forked child never looks at the flag, so it could not be ended."""
    for signals in _entered[::-1]:
        signals.__exit__()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_restore_in_child)
