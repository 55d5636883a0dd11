"""Where a run takes place. A site gives it a clock and a VISA backend; nothing above knows which kind it is."""

import math
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, Protocol

from cellbench.clock import Clock, RealClock
from cellbench.visa import Visa
from cellbench.wiring import Wiring
from cellcycler.run.live.guard import Guard
from cellcycler.run.live.locks import bench_lock
from cellcycler.session.left_on import mark_off, mark_on
from cellcycler.session.reader import Session
from cellcycler.spec.bench import Bench

NAP_S = 0.05
"""The longest that a run sleeps, in real time, before it looks for signals."""


class Site(Protocol):
    simulated: bool
    attended: bool
    """Whether anybody could answer a step that waits for the operator."""
    commit_every_s: float
    """In real time; 0 commits every scan."""
    nap_s: float
    """On the site's clock."""

    @property
    def clock(self) -> Clock: ...

    @property
    def visa(self) -> Visa: ...

    def occupy(self) -> AbstractContextManager[None]:
        """Keeps other runs off the bench."""

    def begin(self) -> float:
        """Returns the clock's reading at the test's time zero, which is now."""

    def restore(self, session: Session) -> float:
        """In place of `begin`, for a test that began in another process."""

    def protect(self, session: Path | None) -> None:
        """From now until `occupy` ends, the bench is switched off if this process dies."""

    def idle(self) -> AbstractContextManager[None]:
        """In here the outputs are off, so the run may be silent for any time."""

    def expect_current(self) -> None:
        """From now until `leave_off`, the protected session says that the bench may be on, should its guard die too."""

    def beat(self) -> None: ...

    def leave_off(self) -> None:
        """The outputs are confirmed off, so nothing need act when `occupy` ends."""

    def set_paused(self, paused: bool) -> None: ...

    def state(self) -> dict[str, Any]:
        """What the session must hold for `resume`, by key."""


class RealSite:
    simulated = False
    attended = True
    commit_every_s = 0.0
    nap_s = NAP_S

    def __init__(self, bench: Bench, wiring: Wiring) -> None:
        self.clock = RealClock()
        self.visa = bench.visa
        self._bench, self._wiring = bench, wiring
        self._guard: Guard | None = None
        self._session: Path | None = None
        self._origin_s = math.nan

    @contextmanager
    def occupy(self) -> Iterator[None]:
        try:
            with bench_lock(self._wiring), awake():
                yield
        finally:
            if self._guard:
                self._guard.let_go()  # after the lock, which it needs in order to act

    def begin(self) -> float:
        self._origin_s = self.clock.now()
        return self._origin_s

    def protect(self, session: Path | None) -> None:
        self._guard, self._session = Guard(self._bench, session), session

    @contextmanager
    def idle(self) -> Iterator[None]:
        if self._guard:
            self._guard.idle()
        yield
        self.beat()

    def expect_current(self) -> None:
        if self._session:
            mark_on(self._session, self._bench.written())

    def beat(self) -> None:
        if self._guard:
            self._guard.beat()

    def leave_off(self) -> None:
        if self._session:
            mark_off(self._session)
        if self._guard:
            self._guard.stand_down()

    def set_paused(self, paused: bool) -> None:
        pass

    def state(self) -> dict[str, Any]:
        now_s = self.clock.now()
        return {
            "clock": {"boot": _boot(), "now_s": now_s, "unix_s": self.clock.unix(), "time_s": now_s - self._origin_s}
        }

    def restore(self, session: Session) -> float:
        """The wall clock serves only across a restart of the PC."""
        saved, now_s = session.state("clock"), self.clock.now()
        with session.needing("clock"):
            by_clock_s, by_wall_s = now_s - saved["now_s"], self.clock.unix() - saved["unix_s"]
            same_boot = saved["boot"] == _boot() if saved["boot"] else abs(by_clock_s - by_wall_s) < 5
            self._origin_s = float(now_s - saved["time_s"] - max(by_clock_s if same_boot else by_wall_s, 0.0))
        return self._origin_s


def _boot() -> str | None:
    with suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text(encoding="ascii").strip()
    return None


@contextmanager
def awake() -> Iterator[None]:
    """Keeps the PC from sleeping where the system allows. A sleep that happens anyway is recorded as a gap."""
    with ExitStack() as stack:
        with suppress(Exception):
            from wakepy import keep

            stack.enter_context(keep.running(on_fail="pass"))
        yield
