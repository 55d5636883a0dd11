"""Steps whose level changes with time. Times here are on the step's own timer."""

from bisect import bisect_right
from itertools import accumulate

from cellcycler.engine.program.tree import Level, Task
from cellcycler.engine.saved import Saved
from cellcycler.spec.steps import Pulse


class Pattern(Saved):
    _state = ("value", "unit", "ends_s", "parts")

    def __init__(self, task: Task) -> None:
        self._task = task
        self._starts_s = [0.0, *accumulate(task.durations_s)]
        self.value, self.unit = 0.0, "A"
        self.ends_s = 0.0
        """When the present level gives way to the next."""
        self.parts = 0
        """How many levels have been started."""

    @property
    def level(self) -> Level:
        return Level(self.value, self.unit)

    def total_s(self) -> float:
        """When the whole pattern ends."""
        raise NotImplementedError

    def advance(self, earliest_s: float, shortest_s: float) -> None:
        """Moves to the next level, which cannot start before `earliest_s` or be shorter than `shortest_s`."""
        raise NotImplementedError


class Pulses(Pattern):
    """Every pulse is given in full; one that the bench cannot time is longer than asked."""

    def total_s(self) -> float:
        passes, part = divmod(self.parts, len(self._task.levels))
        return self.ends_s + (self._task.times - passes) * self._starts_s[-1] - self._starts_s[part]

    def advance(self, earliest_s: float, shortest_s: float) -> None:
        part = self.parts % len(self._task.levels)
        self.value, self.unit = self._task.levels[part]
        self.ends_s = max(self.ends_s, earliest_s) + self._task.durations_s[part]
        self.parts += 1


class Rows(Pattern):
    """A table keeps its time. Rows that the bench cannot time are averaged, which keeps their charge."""

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self._sums = [0.0, *accumulate(lv.value * s for lv, s in zip(task.levels, task.durations_s, strict=True))]
        self.unit = task.levels[0].unit

    def total_s(self) -> float:
        return self._starts_s[-1] * self._task.times

    def advance(self, earliest_s: float, shortest_s: float) -> None:
        start_s = self.ends_s
        passes, row, _ = self._locate(start_s + 1e-9)
        row_ends_s = passes * self._starts_s[-1] + self._starts_s[row + 1]
        self.ends_s = min(max(row_ends_s, max(start_s, earliest_s) + shortest_s), self.total_s())
        if self.ends_s <= row_ends_s:
            self.value = self._task.levels[row].value
        else:
            self.value = (self._sum_to(self.ends_s) - self._sum_to(start_s)) / (self.ends_s - start_s)
        self.parts += 1

    def _locate(self, time_s: float) -> tuple[float, int, float]:
        passes, within_s = divmod(time_s, self._starts_s[-1])
        row = min(bisect_right(self._starts_s, within_s), len(self._task.levels)) - 1
        return passes, row, within_s - self._starts_s[row]

    def _sum_to(self, time_s: float) -> float:
        passes, row, into_s = self._locate(time_s)
        return passes * self._sums[-1] + self._sums[row] + self._task.levels[row].value * into_s


def pattern_of(task: Task) -> Pattern | None:
    if not task.durations_s:
        return None
    return Pulses(task) if isinstance(task.spec, Pulse) else Rows(task)
