"""One change of current, as a meter sees it happen."""

from dataclasses import dataclass, field
from itertools import pairwise

ARRIVED_SHARE = 0.01
MOVED_SHARE = 0.1


@dataclass
class Edge:
    """Currents are as that meter reads them, charge positive."""

    at_s: float
    """When it was commanded."""
    from_a: float
    to_a: float
    slack_a: float
    """A difference that the meter cannot be trusted to show."""
    readings: list[tuple[float, float]] = field(default_factory=list)

    @property
    def has_moved(self) -> bool:
        return bool(self.readings) and abs(self.readings[-1][1] - self.from_a) > self._near_a(MOVED_SHARE)

    @property
    def is_gradual(self) -> bool:
        """Whether any reading lay well between the first current and the last."""
        end_a, near_a = self.readings[-1][1], self._near_a(MOVED_SHARE)
        return any(min(abs(now_a - self.from_a), abs(now_a - end_a)) > near_a for _, now_a in self.readings)

    def is_over(self, steady_s: float) -> bool:
        """Whether it has arrived, has gone further, or has stayed for this long somewhere on the way."""
        now_s, now_a = self.readings[-1]
        short_a = self.to_a - now_a if self.to_a > self.from_a else now_a - self.to_a
        return short_a <= self._near_a(ARRIVED_SHARE) or (self.has_moved and now_s - self._arrived()[0] >= steady_s)

    def delay_s(self) -> float:
        """To the sudden step that would have moved the same charge. None is seen if the first reading shows it all."""
        arrived_s, before = self._arrived()
        if not before or not self.has_moved:
            return 0.0
        end_a = self.readings[-1][1]
        points = [(self.at_s, self.from_a), *before, (arrived_s, end_a)]
        missing = sum((t1 - t0) * (end_a - (a0 + a1) / 2) for (t0, a0), (t1, a1) in pairwise(points))
        return min(max(missing / (end_a - self.from_a), 0.0), arrived_s - self.at_s)

    def arrival_s(self) -> float:
        arrived_s, before = self._arrived()
        return arrived_s - self.at_s if before else 0.0

    def _arrived(self) -> tuple[float, list[tuple[float, float]]]:
        """Since when the reading has been what it is now, and the readings before that."""
        readings, first = self.readings, len(self.readings) - 1
        while first and abs(readings[first - 1][1] - readings[-1][1]) <= self._near_a(ARRIVED_SHARE):
            first -= 1
        return readings[first][0], readings[:first]

    def _near_a(self, share: float) -> float:
        return max(share * abs(self.to_a - self.from_a), self.slack_a)
