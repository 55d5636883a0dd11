"""Turns Ctrl-C, SIGTERM and a closed terminal into a flag, so that no exchange and no shutdown is ever cut short."""

import signal
import threading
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


class Signals:
    def __init__(self) -> None:
        self.cause = ""
        """Why the run must end; empty until a signal comes."""
        self._earlier: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for name in _CAUSES:
                number = getattr(signal, name, None)
                is_nohup = name == "SIGHUP" and number and signal.getsignal(number) is signal.SIG_IGN
                if number is not None and not is_nohup:
                    self._earlier[number] = signal.signal(number, self._note)
        return self

    def __exit__(self, *exception: object) -> None:
        for number, handler in self._earlier.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _note(self, number: int, frame: FrameType | None) -> None:
        self.cause = self.cause or _CAUSES[signal.Signals(number).name]
