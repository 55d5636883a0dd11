"""What simulated instruments are connected to: a circuit with cells in it, or a recording."""

import heapq
import itertools
import math
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Protocol

from cellbench.clock import Clock
from cellbench.sim.drive import Drive
from cellbench.wiring import Role, Wiring


class Timeline:
    """Runs things that are due, in order, whenever somebody looks. Nothing happens in the background."""

    def __init__(self, clock: Clock, *, delays: bool) -> None:
        self.clock = clock
        self.delays = delays
        self.lock = threading.RLock()
        self._due: list[tuple[float, int, Callable[[float], None]]] = []
        self._order = itertools.count()

    def __len__(self) -> int:
        return len(self._due)

    @property
    def next_s(self) -> float:
        return self._due[0][0] if self._due else math.inf

    def at(self, time_s: float, action: Callable[[float], None]) -> None:
        heapq.heappush(self._due, (time_s, next(self._order), action))

    def run_until(self, time_s: float) -> None:
        due = self._due
        while due and due[0][0] <= time_s:
            due_s, _, action = heapq.heappop(due)
            action(due_s)

    def clear(self) -> None:
        self._due.clear()


class Signals:
    """Numbers everything that a meter's input can be wired to. Holders' voltages come first, from 0."""

    def __init__(self, holders: int) -> None:
        self.temperatures = range(holders, 2 * holders)
        self.electrode, self.shunt, self.unwired, self.broken = range(2 * holders, 2 * holders + 4)
        self.current = self.broken + 1
        """In amperes, for an ammeter with a shunt of its own."""
        self.count = self.current + 1


class Reading(NamedTuple):
    voltage_v: float
    current_a: float
    """Into a load, or out of a supply or SMU."""


class Rig(Protocol):
    wiring: Wiring
    timeline: Timeline
    exact: bool
    """Readings are a recording's, to be passed on with every digit."""

    def drive(self, time_s: float, drive: Drive, on_trip: Callable[[str], None]) -> None:
        """Applies a source's settings. If a protection switches it off, `on_trip` is told which."""

    def observe(self, time_s: float) -> None:
        """Lets protections act on all that has happened by now."""

    def regulating(self, time_s: float, role: Role) -> bool:
        """Whether the source holds the current that it is set to, rather than being at a voltage."""

    def read_source(self, time_s: float, role: Role) -> Reading: ...

    def read_smu(self, time_s: float, roles: Sequence[Role]) -> Reading: ...

    def expect_scan(self, time_s: float) -> None:
        """Announces a call of `read_signals`, so that one step of the cell model can serve the whole scan."""

    def read_signals(self, time_s: float, signals: tuple[int, ...]) -> list[float]:
        """NaN is an open thermocouple or a recorded overload."""

    def energised(self, channel: int) -> bool: ...

    def energise(self, time_s: float, coils: Mapping[int, bool]) -> None: ...

    def hazard(self, time_s: float, what: str) -> None: ...

    def set_chamber(self, time_s: float, temperature_c: float | None) -> None: ...

    def read_chamber(self, time_s: float) -> float: ...
