"""A session's readings, events and status as MQTT messages. docs/alerts.md lists the topics and fields."""

import math
import socket
import time
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

from cellcycler.engine.events import Event
from cellcycler.engine.progress import Progress
from cellcycler.spec.profile import Estimation
from cellcycler.views.notify.alerts import DEATH, Undelivered
from cellcycler.views.notify.feed import Feed
from cellcycler.views.notify.mqtt import Connection, Message, topic_level
from cellcycler.views.notify.settings import Broker

READINGS_EVERY_S = 1.0


def host_topic(broker: Broker) -> str:
    return f"{broker.prefix}/{topic_level(socket.gethostname())}"


class Telemetry:
    name = "MQTT"

    def __init__(self, feed: Feed, broker: Broker) -> None:
        self.feed = feed
        self._broker = broker
        self._info = info = feed.session.info
        self._root = f"{host_topic(broker)}/{topic_level(feed.session.path.stem)}"
        self._labels = {"host": socket.gethostname(), "session": feed.session.path.stem, "simulated": info.simulated}
        self._connection: Connection | None = None
        self._shown: tuple[int, str] | None = None
        self._shown_at = -math.inf

    def deliver(self, progress: Progress) -> None:
        try:
            if self._connection is None:
                will = Message(f"{self._root}/status", self._labels | {"status": "lost"}, retain=True)
                self._connection = Connection(self._broker, f"{self._root} {self.feed.session.path.resolve()}", will)
                self._shown = None
            self._publish(self._connection, progress)
        except Undelivered:
            self._connection = None
            raise

    def close(self) -> None:
        if self._connection is not None:
            self._connection.close()

    def _publish(self, connection: Connection, progress: Progress) -> None:
        state = (progress.scans, progress.status)
        new_status = self._shown is None or self._shown[1] != progress.status
        if new_status or (state != self._shown and time.monotonic() >= self._shown_at + READINGS_EVERY_S):
            connection.publish([*self._readings(progress), self._status(progress)])
            self._shown, self._shown_at = state, time.monotonic()
        for events, position in self.feed.pages(None, self.feed.position):
            connection.publish(self._event(event, progress) for event in events)
            self.feed.delivered(position)
        if death := self.feed.death:
            fields = {"number": None, "kind": "died", "time_s": death.time_s, "cell": None, "message": DEATH}
            connection.publish([self._message("event", fields | {"device_id": None, "data": {}}, death, death.time_s)])
            self.feed.death_delivered()
        connection.publish([])

    def _readings(self, progress: Progress) -> Iterator[Message]:
        method = ((self._info.profile or {}).get("soc") or {}).get("method") or Estimation().method
        for cell in progress.cells if progress.scans else []:
            fields = {
                "device_id": cell.id,
                "cell": cell.cell,
                "soc_percent": _scaled(cell.soc, 100),
                "voltage_mv": _scaled(cell.voltage_v, 1e3),
                "current_ma": _scaled(progress.current_a if cell.state == "in" else 0.0, 1e3),
                "temperature_c": _scaled(cell.temperature_c, 1),
                "soc_algorithm_version": None if cell.soc is None else f"{method}/{self._info.version}",
                "state": cell.state,
                "cycle": progress.cycle,
                "step_mah": _scaled(cell.step_ah, 1e3),
            }
            yield self._message(f"cell/{cell.cell}", fields, progress, progress.time_s)

    def _status(self, progress: Progress) -> Message:
        fields = {key: getattr(progress, key) for key in ("status", "reason", "time_s", "cycle", "remaining_s")}
        fields |= {"name": self._info.name, "step": progress.step_label}
        return self._message("status", fields, progress, progress.time_s)._replace(retain=True)

    def _event(self, event: Event, progress: Progress) -> Message:
        fields = {key: getattr(event, key) for key in ("number", "kind", "time_s", "cell", "message", "data")}
        fields["device_id"] = dict(zip(self._info.cells, self._info.ids, strict=True)).get(event.cell or 0)
        return self._message("event", fields, progress, event.time_s)

    def _message(self, topic: str, fields: dict[str, Any], progress: Progress, time_s: float) -> Message:
        if self._info.has_virtual_time or progress.unix_s is None:
            unix_s = time.time()  # a simulation's own clock runs into the future
        else:
            unix_s = progress.unix_s - (progress.time_s - time_s)
        stamp = datetime.fromtimestamp(unix_s, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
        return Message(f"{self._root}/{topic}", {"timestamp_utc": stamp} | fields | self._labels)


def _scaled(value: float | None, factor: float) -> float | None:
    return None if value is None else round(value * factor, 3)
