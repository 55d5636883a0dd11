"""Alerts through apprise. Whatever has happened since the last message goes into the next, so nobody is flooded."""

import math
import socket
import time
from dataclasses import dataclass, field

from cellcycler.engine.events import Event, EventKind
from cellcycler.engine.progress import Progress
from cellcycler.spec.quantities import format_duration
from cellcycler.views.notify.feed import Feed
from cellcycler.views.notify.settings import Service
from cellcycler.wording import one_line

URGENT_EVERY_S = 5.0
SIMULATED_EVERY_S = 60.0
ROUTINE_EVERY_S = 600.0
MAX_LINES = 20

DEATH = "The run's process died. Check that the bench is off, then continue with: cycler resume"

_KINDS: tuple[EventKind, ...] = ("guard", "fault", "limit", "end", "wait", "alarm")
_TOPICS = {  # most pressing first: the headline, and apprise's type of message
    "guard": ("the guard acted", "failure"),
    "died": ("the run died", "failure"),
    "faulted": ("faulted", "failure"),
    "fault": ("bench fault", "failure"),
    "interrupted": ("interrupted", "warning"),
    "limit": ("cell removed by a limit", "warning"),
    "stopped": ("stopped", "warning"),
    "completed": ("finished", "success"),
    "wait": ("waiting for the operator", "warning"),
    "alarm": ("state of charge", "info"),
}
_RANK = {topic: rank for rank, topic in enumerate(_TOPICS)}


class Undelivered(Exception):
    """The message is safe to show: it holds no secret."""


@dataclass
class _Digest:
    position: int
    """The last event that was looked at."""
    lines: list[tuple[int, float, str]] = field(default_factory=list)
    topics: set[str] = field(default_factory=set)
    count: int = 0

    def add(self, topic: str, time_s: float, text: str) -> None:
        self.topics.add(topic)
        self.count += 1
        self.lines = sorted([*self.lines, (_RANK[topic], time_s, text)])[:MAX_LINES]

    def body(self) -> list[str]:
        lines = [f"At {format_duration(s)}: {text}" for _, s, text in sorted(self.lines, key=lambda line: line[1])]
        return [*lines, f"And {self.count - len(lines):,} more."] if self.count > len(lines) else lines


def send_alert(service: Service, title: str, body: str, level: str) -> None:
    try:
        sent = service.apprise.notify(body=body, title=title, notify_type=level, body_format="text")
    except Exception:  # whatever a plug-in raises may quote its URL
        sent = False
    if not sent:
        raise Undelivered("the service cannot be reached, or refused the message")


class Alerts:
    def __init__(self, feed: Feed, service: Service) -> None:
        self.feed, self.name = feed, service.name
        self._service = service
        self._digest = _Digest(feed.position)
        self._sent_at = -math.inf

    def deliver(self, progress: Progress) -> None:
        digest, feed = self._digest, self.feed
        for events, position in feed.pages(_KINDS, digest.position):
            for event in events:
                topic = event.data.get("status") if event.kind == "end" else event.kind
                digest.add(topic if topic in _TOPICS else "stopped", event.time_s, self._line(event))
            digest.position = position
        topics = digest.topics | ({"died"} if feed.death else set())
        if topics and progress.status in ("running", "paused") and time.monotonic() < self._next_at(topics):
            return
        if topics:
            self._send(sorted(topics, key=_RANK.__getitem__), progress)
        feed.delivered(digest.position)
        feed.death_delivered()
        self._digest = _Digest(digest.position)

    def close(self) -> None:
        """There is no connection to end."""

    def _next_at(self, topics: set[str]) -> float:
        if topics == {"alarm"}:
            return self._sent_at + ROUTINE_EVERY_S
        return self._sent_at + (SIMULATED_EVERY_S if self.feed.session.info.has_virtual_time else URGENT_EVERY_S)

    def _line(self, event: Event) -> str:
        info, text = self.feed.session.info, event.message
        serial = dict(zip(info.cells, info.ids, strict=True)).get(event.cell or 0, "")
        return one_line(text if serial in text else f"{text} (cell {event.cell}: {serial})")

    def _send(self, topics: list[str], progress: Progress) -> None:
        session = self.feed.session
        headlines = [_TOPICS[topic][0] for topic in topics if topic != "fault" or "faulted" not in topics]
        label = "[simulated] " if session.info.simulated else ""
        title = f"{label}{one_line(session.info.name, 60)}: {', '.join(headlines[:2])}"
        lines = self._digest.body()
        if self.feed.death:
            lines.insert(0, DEATH)
        # Some services drop the title, so the body says it too if the run is simulated.
        lines.append(f"{label}{one_line(session.path.name)} on {socket.gethostname()} is {progress.status}.")
        send_alert(self._service, title, "\n".join(lines), _TOPICS[topics[0]][1])
        self._sent_at = time.monotonic()
