"""Shows a test while it runs. A thread reads the session, so a slow or closed terminal cannot hold up the run."""

import threading
from contextlib import suppress
from typing import Self

from rich.console import Console
from rich.live import Live

from cellcycler.engine.events import EventKind
from cellcycler.run.control import read_status
from cellcycler.session.reader import Session
from cellcycler.spec.errors import InputError
from cellcycler.views.terminal.status import bench_readings, event_line, status_view

REFRESH_S = 0.3
HEIGHT = 30
_NOTABLE: tuple[EventKind, ...] = ("warning", "limit", "fault", "guard", "gap", "wait", "alarm", "command", "notice")


class Display:
    """Give `follow` to a run as its `on_start`. Outside a terminal it prints a line for each step and notable event."""

    def __init__(self, console: Console) -> None:
        self._console = console
        self._done = threading.Event()
        self._thread: threading.Thread | None = None
        self.session: Session | None = None

    def follow(self, session: Session) -> None:
        self.session = session
        self._thread = threading.Thread(target=self._show, args=(session,), daemon=True)
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._done.set()
        if self._thread:
            self._thread.join(3)

    def _show(self, session: Session) -> None:
        with suppress(OSError, InputError, SystemExit):
            if self._console.is_terminal and not self._console.is_dumb_terminal:
                self._animate(session)
            else:
                self._narrate(session)

    def _animate(self, session: Session) -> None:
        console = self._console
        for warning in session.progress().warnings:
            console.print(f"Note: {warning}", style="yellow")
        with Live(console=console, auto_refresh=False, transient=True, redirect_stderr=False) as live:
            while True:
                status = read_status(session) | bench_readings(session)
                room = min(max(console.height, 24), HEIGHT) - len(status["cells"]) - (9 if status["reason"] else 8)
                events = session.log(kinds=[*_NOTABLE, "removal"], last=min(max(room, 0), 6))
                live.update(status_view(status, events, ascii_only=console.options.ascii_only), refresh=True)
                if self._done.wait(REFRESH_S):
                    return

    def _narrate(self, session: Session) -> None:
        revivals = [event for event in session.log(kinds=["command"]) if event.data["action"] == "revive"]
        seen, is_last = revivals[-1].number - 1 if revivals else 0, False
        self._console.print(f"Recording to {session.path}", soft_wrap=True)
        while not is_last:
            is_last = self._done.wait(REFRESH_S)
            if events := session.log(after=seen, kinds=[*_NOTABLE, "step"]):
                self._console.file.write("".join(f"{event_line(event).plain}\n" for event in events))
                self._console.file.flush()
                seen = events[-1].number
