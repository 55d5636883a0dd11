"""A test's status, and the changes that it may go through."""

from cellcycler.engine.events import Event
from cellcycler.engine.progress import Status
from cellcycler.engine.saved import Saved

OVER: tuple[Status, ...] = ("completed", "stopped", "faulted", "interrupted")

NEXT: dict[Status, tuple[Status, ...]] = {
    "running": ("paused", *OVER),
    "paused": ("running", *OVER),
    "interrupted": ("running", "stopped", "faulted"),
    "faulted": ("running", "stopped"),
    "completed": ("faulted",),  # an output did not confirm that it was off
    "stopped": ("faulted",),
}


class RunState(Saved):
    _state = ("status", "cause", "ending", "alert")

    def __init__(self, events: list[Event]) -> None:
        self._events = events
        self.status: Status = "running"
        self.cause = ""
        self.ending: Status | None = None
        """The status that the test takes once its current is off and counted."""
        self.alert = ""
        """What to tell the operator while an output may still be on."""

    @property
    def reason(self) -> str:
        return f"{self.cause} {self.alert}".strip()

    @property
    def is_over(self) -> bool:
        return self.status in OVER

    def become(self, status: Status, cause: str) -> None:
        if status != self.status and status not in NEXT[self.status]:
            raise RuntimeError(f"A test that is {self.status} cannot become {status}.")
        self.status, self.cause = status, cause

    def revive(self) -> None:
        self.become("running", "")
        self.ending, self.alert = None, ""

    def end(self, status: Status, cause: str) -> None:
        """The first cause stands, unless a fault follows something milder."""
        if self.ending is None or self.is_over or (status == "faulted" and self.ending != "faulted"):
            self.ending, self.cause = status, cause

    def fault(self, cause: str, time_s: float) -> None:
        self._events.append(Event(time_s, "fault", cause))
        self.end("faulted", cause)

    def finish(self, time_s: float) -> None:
        self.become(self.ending or "faulted", self.cause)
        self.alert = ""
        verb = f"was {self.status}" if self.status in ("stopped", "interrupted") else self.status
        self._events.append(
            Event(time_s, "end", f"The test {verb}. {self.cause}".strip(), data={"status": self.status})
        )

    def left_on(self, alert: str, time_s: float) -> None:
        self._events.append(Event(time_s, "fault", alert))
        self.become("faulted", self.cause)
        self.alert = alert

    def guarded(self, message: str, *, is_off: bool) -> None:
        """The guard has acted for a run that could not."""
        if self.status == "faulted" and is_off:
            self.cause, self.alert = f"{self.cause} {message}", ""
        elif self.status in ("running", "paused", "interrupted"):
            self.become("interrupted", message if is_off else "")
            self.alert = "" if is_off else message
