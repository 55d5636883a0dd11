"""Capacity is a full discharge: from charged to a cutoff near empty, with nothing unobserved on the way."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from statistics import median

from cellcycler.analysis.conditions import Conditions, read_conditions
from cellcycler.analysis.segments import IDLE_KINDS, Segment
from cellcycler.engine.events import Event
from cellcycler.session.half_cycles import HalfCycle
from cellcycler.session.reader import Session
from cellcycler.spec.cell import Cell

EMPTY_SOC = 0.06
FULL_SOC = 0.9
FULL_SOC_LFP = 0.99  # under charge, the plateau alone lifts LFP above its rested voltage at 90 %
KNEE = 0.92  # of the discharge's mean voltage; a discharge to storage voltage ends at about 0.96
SAME_CUTOFF = 1.01
NEAR_TOP = 0.96  # of the highest voltage that a log's large charges reached
LARGE_SHARE = 0.5  # of another step: a smaller charge was cut short, whatever voltage it reached
NICKEL_RECHARGE = 1.1  # a nickel cell that gets back only what it gave runs down
MAX_UNOBSERVED = 0.01  # of the count
NEAR_CUTOFF_V = 0.1  # where the load could pull the cell no lower

Gaps = Sequence[tuple[float, float]]
"""The time of each, and the most that may have flowed in it."""

_AT_A_VOLTAGE = ("voltage", "voltage_below", "current", "soc", "log")
_NICKEL_IS_FULL = ("minus_dv", "electrode", "temperature", "temperature_rise")


@dataclass(frozen=True)
class Discharge:
    ah: float
    wh: float
    span: Segment
    conditions: Conditions
    charged_s: float | None
    """When the charge before it ended. None if the cell came to the test charged."""
    steps: int
    flags: frozenset[str]
    unobserved_ah: float
    total_ah: float
    """All that the cell had given in the test when it ended."""

    @property
    def cycle(self) -> int:
        return self.span.cycle


@dataclass(frozen=True)
class Passage:
    """A charge or discharge, and whether it reached the ends of the cell's range."""

    half: HalfCycle
    span: Segment
    starts_full: bool = False
    ends_full: bool = False
    to_empty: HalfCycle | None = None
    """The part of a discharge up to its last cutoff near empty."""


class Landmarks:
    """Where one cell is full and empty: by its definition if there is one, or else by the shape of its own log."""

    def __init__(self, definition: Cell | None, halves: Sequence[HalfCycle], cutoffs_v: dict[int, float]) -> None:
        """`cutoffs_v` is by the step's count."""
        self._rated_ah = None if definition is None else definition.capacity_ah
        self._is_nickel = definition is not None and definition.is_nickel
        self._cutoffs_v = cutoffs_v
        self._has_curve = definition is not None
        self._empty_v: float | None = None
        self._full_v: float | None = None
        self._rested_full_v: float | None = None
        charges = [half for half in halves if half.kind == "charge"]
        self._largest_charge_ah = max((charge.ah for charge in charges), default=0.0)
        if definition is not None:
            branches_v = definition.model.branches_v
            self._empty_v = float(branches_v(EMPTY_SOC)[0])
            self._full_v = float(branches_v(FULL_SOC_LFP if definition.chemistry == "lfp" else FULL_SOC)[1])
            self._rested_full_v = float(branches_v(FULL_SOC)[0])
            return
        if large := [charge for charge in charges if charge.ah >= LARGE_SHARE * self._largest_charge_ah]:
            top_v = max(_voltage_v(step) for charge in large for step in charge.removals)
            self._full_v = self._rested_full_v = NEAR_TOP * top_v
        # A fast discharge has no knee, but ends at the cutoff of those that have.
        if ends_v := [half.end_v for half in halves if half.kind == "discharge" and half.end_v and _has_knee(half)]:
            self._empty_v = SAME_CUTOFF * median(ends_v)

    def came_charged(self, first_v: float | None, first: HalfCycle) -> bool:
        """By its first voltage, or because it then gave about as much as it can hold."""
        if self._rested_full_v is None or (first_v is not None and first_v >= self._rested_full_v):
            return True
        return first.kind == "discharge" and first.ah >= FULL_SOC * (self._rated_ah or self._largest_charge_ah)

    def fills(self, charge: HalfCycle, was_full: bool, owed_ah: float) -> bool:
        """Whether a charge left the cell full. The discharge before it took `owed_ah`, perhaps from full."""
        moved_ah = charge.ah
        if self._rated_ah is not None and moved_ah >= self._rated_ah:
            return True
        if was_full and moved_ah >= owed_ah * (NICKEL_RECHARGE if self._is_nickel else 1.0):
            return True
        for step in charge.removals:
            reason = step.data["reason"]
            if (self._is_nickel and reason in _NICKEL_IS_FULL) or (reason == "recharge" and was_full):
                return True
            cut_short = reason == "log" and moved_ah < LARGE_SHARE * owed_ah
            if reason != "recharge" and not cut_short and self._full_v is not None and _voltage_v(step) >= self._full_v:
                return True
        return False

    def up_to_empty(self, discharge: HalfCycle) -> HalfCycle | None:
        for count in range(len(discharge.removals), 0, -1):
            if self._empties(part := HalfCycle(discharge.kind, discharge.removals[:count])):
                return part
        return None

    def _empties(self, discharge: HalfCycle) -> bool:
        last, end_v = discharge.last.data, discharge.end_v
        if last["kind"] != "discharge" or last.get("voltage_v") is None or "ended_by_another" in last.get("flags", ()):
            return False
        if last["reason"] == "load_floor":
            cutoff_v = self._cutoffs_v.get(last.get("step", 0))
            if cutoff_v is None or end_v > cutoff_v + NEAR_CUTOFF_V:
                return False
            end_v = min(end_v, cutoff_v)
        elif last["reason"] not in _AT_A_VOLTAGE:
            return False
        if self._empty_v is not None and end_v <= self._empty_v:
            return True
        return not self._has_curve and _has_knee(discharge)


def find_passages(
    halves: Sequence[HalfCycle],
    steps: Sequence[Segment],
    landmarks: Landmarks,
    first_v: float | None,
    cycle: int | None,
) -> Iterator[Passage]:
    """One cell's. If the test begins with a discharge in `cycle`, the cell is taken to have come charged."""
    if not halves:
        return
    loaded = [step for step in steps if step.kind not in IDLE_KINDS]
    first_scans = [step.first_scan for step in loaded]
    vouched_for = halves[0].kind == "discharge" and halves[0].removals[0].data["cycle"] == cycle
    full = was_full = vouched_for or landmarks.came_charged(first_v, halves[0])
    owed_ah, scan, time_s = 0.0, 0, 0.0
    for half in halves:
        place = bisect_left(first_scans, scan)
        if place < len(loaded) and loaded[place].first_scan <= half.last.scan:
            scan, time_s = loaded[place].first_scan, loaded[place].start_s
        span = Segment(half.kind, half.cycle, time_s, half.last.time_s, scan, half.last.scan)
        scan, time_s = span.last_scan, span.end_s
        if half.kind == "charge":
            full = full or landmarks.fills(half, was_full, owed_ah)
            yield Passage(half, span, ends_full=full)
        else:
            yield Passage(half, span, starts_full=full, to_empty=landmarks.up_to_empty(half))
            owed_ah, full, was_full = half.ah, False, full


def full_discharges(session: Session, passages: Sequence[Sequence[Passage]]) -> list[list[Discharge]]:
    """Each cell's, in time order."""
    gaps = session.log(kinds=["gap"])
    found = [
        list(_observed(own, [(gap.time_s, _unobserved_ah(gap, column)) for gap in gaps]))
        for column, own in enumerate(passages)
    ]
    conditions = read_conditions(session, [[(each.span, each.ah) for each in own] for own in found])
    return [
        [replace(each, conditions=read) for each, read in zip(own, of_cell, strict=True)]
        for own, of_cell in zip(found, conditions, strict=True)
    ]


def step_cutoffs_v(session: Session) -> dict[int, float]:
    """The lowest voltage that each step of a run was to reach, by its count."""
    from cellcycler.engine.program.tree import compile_profile
    from cellcycler.spec.profile import Profile

    if session.info.profile is None:
        return {}
    floors_v = {task.id: task.floor_v for task in compile_profile(Profile.model_validate(session.info.profile)).tasks()}
    steps = [step.data for step in session.log(kinds=["step"])]
    return {step["count"]: floors_v[step["id"]] for step in steps if step.get("id") in floors_v}


def _observed(passages: Sequence[Passage], gaps: Gaps) -> Iterator[Discharge]:
    """The conditions of each are yet to be read."""
    charged_s, total_ah = None, 0.0
    for passage in passages:
        if passage.half.kind == "charge":
            charged_s = passage.span.end_s
            continue
        total_ah += passage.half.ah
        half = passage.to_empty
        if not passage.starts_full or half is None or "suspect" in half.flags or _misses_steps(half, gaps):
            continue
        span = passage.span._replace(cycle=half.cycle, end_s=half.last.time_s, last_scan=half.last.scan)
        unseen_ah = 0.0
        if "gap" in half.flags:
            unseen_ah = sum(ah for time_s, ah in gaps if (charged_s or 0.0) < time_s <= span.end_s)
        if half.ah > 0 and unseen_ah <= MAX_UNOBSERVED * half.ah:
            steps, unread = _count_steps(half), Conditions(0.0, None)
            yield Discharge(half.ah, half.wh, span, unread, charged_s, steps, half.flags, unseen_ah, total_ah)


def _misses_steps(half: HalfCycle, gaps: Gaps) -> bool:
    """A log of pulses may leave out the discharges between them."""
    first = half.removals[0]
    return first.data["reason"] == "log" and any(first.time_s < time_s < half.last.time_s for time_s, _ in gaps)


def _has_knee(discharge: HalfCycle) -> bool:
    ah = discharge.ah
    return ah > 0 and discharge.end_v <= KNEE * discharge.wh / ah


def _count_steps(half: HalfCycle) -> int:
    return sum(removal.data["kind"] == half.kind for removal in half.removals)


def _unobserved_ah(gap: Event, column: int) -> float:
    bounds = [gap.data.get(key) for key in ("low_ah", "high_ah")]
    return max(abs(bound[column]) if bound else float("inf") for bound in bounds)


def _voltage_v(removal: Event) -> float:
    return float(removal.data.get("voltage_v") or 0.0)
