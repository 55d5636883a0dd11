"""Tells whoever watches a scheduler what has changed, once each."""

import os
import shlex
import subprocess
import time
from collections.abc import Callable
from pathlib import Path

from cellcycler.run.schedule.agenda import GRACE_S
from cellcycler.run.schedule.bookings import Programme
from cellcycler.run.schedule.queue_file import Entry
from cellcycler.run.schedule.wall_clock import WallClock


class Commentary:
    def __init__(self, say: Callable[[str], object], programme: Programme, folder: Path, *, sim: bool) -> None:
        self._say, self._programme, self._folder, self._sim = say, programme, folder, sim
        self._clock = WallClock(programme.schedule.timezone)
        self._told: dict[str, object] = {}
        self._remarks: dict[str, str] = {}

    def begin(self, entries: list[Entry]) -> None:
        for warning in self._programme.warnings:
            self._say(f"Note: {warning}")
        done = [entry for entry in entries if entry.released or entry.state in ("completed", "stopped")]
        self._told = {entry.id: _news(entry, False) for entry in done}
        if done:
            runs = "1 run is" if len(done) == 1 else f"{len(done)} runs are"
            self._say(f"Going on with the queue in {self._folder}, where {runs} finished and will not be repeated.")

    def remark(self, topic: str, text: str) -> None:
        if text and self._remarks.get(topic) != text:
            self._say(text)
        self._remarks[topic] = text

    def follow(self, entries: list[Entry], will_resume: Callable[[Entry], bool]) -> None:
        told, self._told = self._told, {entry.id: _news(entry, will_resume(entry)) for entry in entries}
        for entry in entries:
            if self._told[entry.id] == told.get(entry.id) or (self._sim and entry.state == "queued"):
                continue
            self._say(self._line(entry))
            if will_resume(entry):
                self._say("  The file says resume: true, so the scheduler will carry it on.")
            elif entry.holds_bench:
                self._say(f"  {self._remedy(entry)}")

    def _line(self, entry: Entry) -> str:
        unix = (entry.end_unix or entry.start_unix) if self._sim and entry.session else None
        stamp = "" if self._sim and unix is None else f"{self._clock.label(unix or time.time())}  "
        what = f"{stamp}{entry.name} on {entry.bench}: {entry.state}"
        if entry.state == "queued" and entry.due_unix:
            what += f" for {self._clock.label(entry.due_unix)}"
        elif entry.state == "queued" and entry.after:
            what += f" after {', '.join(entry.after)}"
        elif entry.state == "running":
            what += f" into {self._folder / str(entry.session)}"
            if not self._sim and entry.due_unix and (entry.start_unix or 0.0) > entry.due_unix + GRACE_S:
                what += f", late for {self._clock.label(entry.due_unix)}"
        return f"{what}. {entry.note}".strip()

    def _remedy(self, entry: Entry) -> str:
        release = _command("release", entry.bench, "--out", str(self._folder), *(["--sim"] if self._sim else []))
        if not entry.began:
            return f"It holds the bench. Mend the cause, then try it again with: {release}"
        resume = _command("resume", str(self._folder / str(entry.session)))
        return f"It holds the bench. Check the cells, then finish it with: {resume}  or give it up with: {release}"


def _news(entry: Entry, will_resume: bool) -> object:
    return entry.state, entry.released, will_resume


def _command(*words: str) -> str:
    return (subprocess.list2cmdline if os.name == "nt" else shlex.join)(["cycler", *words])
