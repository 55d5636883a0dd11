"""Time for a bench: the real thing, or a virtual clock that jumps over every wait."""

import sys
import time
from typing import Protocol


class Clock(Protocol):
    def now(self) -> float:
        """Seconds on a scale that never jumps when the wall clock is set."""

    def unix(self) -> float:
        """Wall-clock time, for labels only."""

    def sleep(self, duration_s: float) -> None: ...


class RealClock:
    """Keeps counting while the PC sleeps, so that a sleep shows as a gap. Every process reads the same scale."""

    def now(self) -> float:
        if sys.platform == "linux":
            return time.clock_gettime(time.CLOCK_BOOTTIME)
        elif sys.platform == "win32":
            return time.perf_counter()
        else:
            return time.clock_gettime(time.CLOCK_MONOTONIC)

    def unix(self) -> float:
        return time.time()

    def sleep(self, duration_s: float) -> None:
        if duration_s > 0:
            time.sleep(duration_s)


class VirtualClock:
    """Advances only when something waits: at once, or at `speed` times real time."""

    def __init__(self, speed: float | None = None, start_s: float = 0.0, start_unix: float | None = None) -> None:
        self._now_s = start_s
        self.set_unix(start_unix)
        self._speed = speed
        self._due = time.monotonic()

    def now(self) -> float:
        return self._now_s

    def set_unix(self, unix_s: float | None) -> None:
        """Sets the date and time that it is now; None takes the PC's."""
        self._unix_at_zero = (time.time() if unix_s is None else unix_s) - self._now_s

    def pace(self, speed: float | None) -> None:
        self._speed = speed

    def unix(self) -> float:
        return self._unix_at_zero + self._now_s

    def sleep(self, duration_s: float) -> None:
        if duration_s <= 0:
            return
        self._now_s += duration_s
        if self._speed is not None:
            real_now = time.monotonic()
            # Time spent computing counts towards the wait, but a long stall is not made up for in a rush.
            self._due = max(self._due, real_now - 0.25) + duration_s / self._speed
            if self._due > real_now:
                time.sleep(self._due - real_now)
