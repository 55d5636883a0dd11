"""The session as a queue: each receiver reads on from its own bookmark, so nothing piles up in memory."""

import hashlib
import json
import threading
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path

from cellcycler.engine.events import Event, EventKind
from cellcycler.engine.progress import Progress
from cellcycler.session.reader import Session

PAGE = 100


def beside(session: Path, suffix: str) -> Path:
    real = session.resolve()
    return real.with_name(f"{real.name}.notify{suffix}")


class Bookmarks:
    """What each receiver has had. They are kept beside the session, so that a resumed run repeats nothing."""

    def __init__(self, session: Session) -> None:
        self._path = beside(session.path, "")
        self._identity = hashlib.sha256(repr(session.info).encode()).hexdigest()
        self._lock = threading.Lock()
        self._marks: dict[str, int] = {}
        with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
            stored = json.loads(self._path.read_text(encoding="utf-8"))
            if stored["session"] == self._identity:  # and not an earlier session of the same name
                self._marks = {name: int(mark) for name, mark in stored["marks"].items()}

    def get(self, name: str) -> int:
        return self._marks.get(name, 0)

    def set(self, marks: dict[str, int]) -> None:
        with self._lock, suppress(OSError):  # a full disk must not stop the alert about a full disk
            self._marks |= marks
            draft = self._path.with_name(self._path.name + ".new")
            draft.write_text(json.dumps({"session": self._identity, "marks": self._marks}), encoding="utf-8")
            draft.replace(self._path)


class Feed:
    """What one receiver has not had yet, as of the last `look`."""

    def __init__(self, session: Session, bookmarks: Bookmarks, receiver: str) -> None:
        self.session = session
        self._bookmarks, self._receiver = bookmarks, receiver
        self.latest = 0
        self.death: Progress | None = None
        """The last state of a run that died, until the receiver has been told."""

    @property
    def position(self) -> int:
        return self._bookmarks.get(self._receiver)

    def look(self) -> Progress:
        progress = self.session.progress()  # first, so that no event up to this state is missed
        self.latest = max((event.number for event in self.session.log(last=1)), default=0)
        if progress.has_died and self._bookmarks.get(f"{self._receiver}: death") != progress.scans + 1:
            self.death = progress
        return progress

    def pages(self, kinds: Collection[EventKind] | None, start: int) -> Iterator[tuple[list[Event], int]]:
        """The events after `start`, a few at a time, each lot with the position after it."""
        for after in range(start, self.latest, PAGE):
            until = min(after + PAGE, self.latest)
            yield self.session.log(after, kinds, until=until), until

    def delivered(self, position: int) -> None:
        if position != self.position:
            self._bookmarks.set({self._receiver: position})

    def death_delivered(self) -> None:
        if self.death is not None:
            self._bookmarks.set({f"{self._receiver}: death": self.death.scans + 1})
            self.death = None
