"""A session cut into steps, and its steps joined into sweeps and rests. Runs and imported logs are cut alike."""

from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

from cellcycler.engine.events import Event
from cellcycler.engine.progress import Progress
from cellcycler.session.reader import Session


class Segment(NamedTuple):
    kind: str
    cycle: int
    start_s: float
    end_s: float
    first_scan: int
    last_scan: int

    @property
    def duration_s(self) -> float:
        return self.end_s - self.start_s

    def through(self, later: "Segment") -> "Segment":
        return self._replace(end_s=later.end_s, last_scan=later.last_scan)


def read_steps(session: Session, progress: Progress) -> list[Segment]:
    """Each lasts until the next begins, and the last as far as `progress` has come."""
    end = Event(progress.time_s, "end", "", scan=progress.scans)
    return [
        Segment(
            kind=step.data.get("kind", ""),
            cycle=step.data.get("cycle", 0),
            start_s=step.time_s,
            end_s=following.time_s,
            first_scan=step.scan,
            last_scan=following.scan,
        )
        for step, following in pairwise([*session.log(kinds=["step"]), end])
    ]


def find_sweeps(steps: Iterable[Segment]) -> list[Segment]:
    """Steps of one cycle that move charge the same way, with at most rests between them."""
    sweeps: list[Segment] = []
    previous = None
    for step in steps:
        if step.kind in ("rest", "wait"):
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
