"""Turns times on a wall clock into instants.

A time that the clocks skip means the instant at which they jump. A time that they repeat means its first occurrence.
"""

import math
from datetime import datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

from cronsim import CronSim


class WallClock:
    def __init__(self, zone: str | None) -> None:
        """None is the PC's zone."""
        self.name = zone or "local"
        self._zone = ZoneInfo(zone) if zone else None
        self.next_firing = lru_cache(maxsize=8)(self._next_firing)  # a pending run asks again at every tick

    def instant(self, wall: datetime) -> float:
        if wall.tzinfo is not None:
            return wall.timestamp()
        while self.reading(unix := wall.replace(tzinfo=self._zone).timestamp()) != wall:
            wall = wall.replace(second=0) + timedelta(minutes=1)
        return unix

    def reading(self, unix: float) -> datetime:
        return datetime.fromtimestamp(unix, self._zone).replace(tzinfo=None, fold=0)

    def _next_firing(self, cron: str, earliest_unix: float) -> float:
        """Cron is matched against bare clock readings, so that no reading fires twice."""
        readings = CronSim(cron, self.reading(math.ceil(earliest_unix) - 1))
        return next(unix for unix in map(self.instant, readings) if unix >= earliest_unix)

    def label(self, unix: float) -> str:
        moment = datetime.fromtimestamp(unix, self._zone).astimezone(self._zone)
        name = moment.tzname() or ""
        zone = name if len(name) <= 5 else f"{moment:%z}"  # Windows spells the name out
        return f"{moment:%a %Y-%m-%d %H:%M} {zone}"
