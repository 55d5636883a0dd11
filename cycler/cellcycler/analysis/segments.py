"""A session cut into steps, and its steps joined into sweeps and rests. Runs and imported logs are cut alike."""

from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

from cellcycler.engine.events import Event
from cellcycler.engine.progress import Progress
from cellcycler.session.reader import Session

IDLE_KINDS = ("rest", "wait", "chamber")


class Segment(NamedTuple):
    """It holds the scans numbered above `first_scan` and up to `last_scan`."""

    kind: str
    cycle: int
    start_s: float
    end_s: float
    first_scan: int
    last_scan: int
    step: int = 0
    """The count of its first step."""
    type: str = ""

    @property
    def duration_s(self) -> float:
        return self.end_s - self.start_s

    def through(self, later: "Segment") -> "Segment":
        return self._replace(end_s=later.end_s, last_scan=later.last_scan)


def read_steps(session: Session, progress: Progress) -> list[Segment]:
    """Each lasts until the next begins, and the last as far as `progress` has come."""
    own_row = 1 if session.info.origin == "import" else 0  # an imported step's event follows its first row
    steps = [step for step in session.log(kinds=["step"]) if step.scan <= progress.scans]
    end = Event(progress.time_s, "end", "", scan=progress.scans + own_row)
    return [
        Segment(
            kind=step.data.get("kind", ""),
            cycle=step.data.get("cycle", 0),
            start_s=step.time_s,
            end_s=following.time_s,
            first_scan=max(step.scan - own_row, 0),
            last_scan=max(following.scan - own_row, 0),
            step=step.data.get("count", 0),
            type=step.data.get("type", ""),
        )
        for step, following in pairwise([*steps, end])
    ]


def find_sweeps(steps: Iterable[Segment]) -> list[Segment]:
    """Steps of one cycle that move charge the same way, with at most rests between them."""
    sweeps: list[Segment] = []
    previous = None
    for step in steps:
        if step.kind in IDLE_KINDS:
            continue
        if step.kind in ("charge", "discharge") and previous == (step.kind, step.cycle):
            sweeps[-1] = sweeps[-1].through(step)
        elif step.kind in ("charge", "discharge"):
            sweeps.append(step)
        previous = (step.kind, step.cycle)
    return sweeps


def find_rests(steps: Iterable[Segment], least_s: float) -> list[Segment]:
    """Unbroken rests, but not those after a discharge, in which the voltage recovers."""
    rests: list[Segment] = []
    last_kind = None
    for step in steps:
        if step.kind != "rest":
            last_kind = step.kind
        elif last_kind == "discharge":
            continue
        elif rests and rests[-1].end_s == step.start_s:
            rests[-1] = rests[-1].through(step)
        else:
            rests.append(step)
    return [rest for rest in rests if rest.duration_s >= least_s]
