"""What the load's and the supply's terminals have lately been, for instruments whose readings are not new."""

from collections import deque
from typing import NamedTuple

KEPT_S = 8.0


class Terminals(NamedTuple):
    load_v: float
    load_a: float
    supply_v: float
    supply_a: float


class Trail:
    """Between two points the values change evenly. A sudden change is two points at one time."""

    def __init__(self) -> None:
        self._points: deque[tuple[float, Terminals]] = deque()

    def add(self, time_s: float, terminals: Terminals) -> None:
        points = self._points
        points.append((time_s, terminals))
        while len(points) > 2 and points[1][0] < time_s - KEPT_S:
            points.popleft()

    def cut(self, time_s: float) -> None:
        """Forgets what was worked out beyond this time."""
        terminals = self.at(time_s)
        while self._points and self._points[-1][0] > time_s:
            self._points.pop()
        self.add(time_s, terminals)

    def at(self, time_s: float) -> Terminals:
        later_s, later = self._points[-1]
        for point_s, point in reversed(self._points):
            if point_s <= time_s:
                if later_s == point_s:
                    return point
                share = (time_s - point_s) / (later_s - point_s)
                return Terminals._make(old + share * (new - old) for old, new in zip(point, later, strict=True))
            later_s, later = point_s, point
        return later
