"""Capacity is a full discharge: from charged to a cutoff near empty, with nothing unobserved on the way."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

from cellcycler.engine.events import Event
from cellcycler.session.reader import Session
from cellcycler.spec.cell import Cell

EMPTY_SOC = 0.06
FULL_SOC = 0.9
FULL_SOC_LFP = 0.99  # under charge, the plateau alone lifts LFP above its rested voltage at 90 %
KNEE = 0.92  # of the discharge's mean voltage; a discharge to storage voltage ends at about 0.96
NEAR_TOP = 0.96  # of the highest voltage that a log's large charges reached
LARGE_SHARE = 0.5  # of another step: a smaller charge was cut short, whatever voltage it reached
MAX_UNOBSERVED = 0.01  # of the count

Steps = Sequence[Event]
"""Their removals of one cell."""
Gaps = Sequence[tuple[float, float]]
"""The time of each, and the most that may have flowed in it."""

_AT_A_VOLTAGE = ("voltage", "voltage_below", "current", "soc", "log")
_NICKEL_IS_FULL = ("minus_dv", "electrode", "temperature", "temperature_rise")


@dataclass(frozen=True)
class Discharge:
    ah: float
    cycle: int
    end_s: float
    charged_s: float | None
    """When the charge before it ended. None if the cell came to the test charged."""
    steps: int
    flags: frozenset[str]
    unobserved_ah: float


class Landmarks:
    """Where one cell is full and empty: by its definition if there is one, or else by the shape of its own log."""

    def __init__(self, definition: Cell | None, runs: Sequence[Steps]) -> None:
        self._rated_ah = None if definition is None else definition.capacity_ah
        self._is_nickel = definition is not None and definition.is_nickel
        self._empty_v: float | None = None
        self._full_v: float | None = None
        self._rested_full_v: float | None = None
        charges = [run for run in runs if run[0].data["kind"] == "charge"]
        self._largest_charge_ah = max(map(_moved_ah, charges), default=0.0)
        if definition is not None:
            branches_v = definition.model.branches_v
            self._empty_v = float(branches_v(EMPTY_SOC)[0])
            self._full_v = float(branches_v(FULL_SOC_LFP if definition.chemistry == "lfp" else FULL_SOC)[1])
            self._rested_full_v = float(branches_v(FULL_SOC)[0])
        elif charges:
            large = [run for run in charges if _moved_ah(run) >= LARGE_SHARE * self._largest_charge_ah]
            self._full_v = self._rested_full_v = NEAR_TOP * max(_voltage_v(step) for run in large for step in run)

    def came_charged(self, first_v: float | None, first_run: Steps) -> bool:
        """By its first voltage, or because it then gave about as much as it can hold."""
        if self._rested_full_v is None or (first_v is not None and first_v >= self._rested_full_v):
            return True
        holds_ah = self._rated_ah or self._largest_charge_ah
        return first_run[0].data["kind"] == "discharge" and _moved_ah(first_run) >= FULL_SOC * holds_ah

    def fills(self, charge: Steps, was_full: bool, owed_ah: float) -> bool:
        """Whether a charge left the cell full. The discharge before it took `owed_ah`, perhaps from full."""
        if self._rated_ah is not None and _moved_ah(charge) >= self._rated_ah:
            return True
        if was_full and _moved_ah(charge) >= owed_ah:
            return True
        for step in charge:
            reason = step.data["reason"]
            if (self._is_nickel and reason in _NICKEL_IS_FULL) or (reason == "recharge" and was_full):
                return True
            cut_short = reason == "log" and _moved_ah(charge) < LARGE_SHARE * owed_ah
            if reason != "recharge" and not cut_short and self._full_v is not None and _voltage_v(step) >= self._full_v:
                return True
        return False

    def empties(self, discharge: Steps) -> bool:
        last = discharge[-1]
        if last.data["reason"] not in _AT_A_VOLTAGE or last.data.get("voltage_v") is None:
            return False
        if "ended_by_another" in last.data.get("flags", ()):
            return False
        if self._empty_v is not None:
            return _voltage_v(last) <= self._empty_v
        ah, wh = (sum(step.data.get(key) or 0.0 for step in discharge) for key in ("ah", "wh"))
        return ah > 0 and _voltage_v(last) <= KNEE * wh / ah


def full_discharges(session: Session, definition: Cell | None, cycle: int | None = None) -> list[list[Discharge]]:
    """Each cell's, in time order. If the test begins with `cycle`, the cells are taken to have come charged."""
    removals: dict[int | None, list[Event]] = defaultdict(list)
    for removal in sorted(session.log(kinds=["removal"]), key=lambda event: event.time_s):
        removals[removal.cell].append(removal)
    gaps, first = session.log(kinds=["gap"]), next(session.blocks(until=1), None)
    found = []
    for column, cell in enumerate(session.info.cells):
        first_v = None if first is None else float(first.voltage_v[0, column])
        unobserved = [(gap.time_s, _unobserved_ah(gap, column)) for gap in gaps]
        found.append(list(_of_one_cell(removals[cell], definition, first_v, unobserved, cycle)))
    return found


def _of_one_cell(
    removals: Steps, definition: Cell | None, first_v: float | None, gaps: Gaps, trusted_cycle: int | None
) -> Iterator[Discharge]:
    runs = [list(run) for _, run in groupby(removals, lambda removal: removal.data["kind"])]
    if not runs:
        return
    landmarks = Landmarks(definition, runs)
    vouched_for = runs[0][0].data["kind"] == "discharge" and runs[0][0].data["cycle"] == trusted_cycle
    full = was_full = vouched_for or landmarks.came_charged(first_v, runs[0])
    charged_s, owed_ah = None, 0.0
    for steps in runs:
        if steps[0].data["kind"] == "charge":
            full, charged_s = full or landmarks.fills(steps, was_full, owed_ah), steps[-1].time_s
            continue
        owed_ah = _moved_ah(steps)
        while full and steps and not landmarks.empties(steps):
            steps.pop()
        if full and steps and not _misses_steps(steps, gaps):
            discharge = _joined(steps, charged_s, gaps)
            if "suspect" not in discharge.flags and discharge.unobserved_ah <= MAX_UNOBSERVED * discharge.ah:
                yield discharge
        full, was_full = False, full


def _misses_steps(steps: Steps, gaps: Gaps) -> bool:
    """A log of pulses may leave out the discharges between them."""
    return steps[0].data["reason"] == "log" and any(steps[0].time_s < time_s < steps[-1].time_s for time_s, _ in gaps)


def _joined(steps: Steps, charged_s: float | None, gaps: Gaps) -> Discharge:
    last = steps[-1]
    flags = frozenset(flag for step in steps for flag in step.data.get("flags", ()))
    return Discharge(
        ah=_moved_ah(steps),
        cycle=last.data["cycle"],
        end_s=last.time_s,
        charged_s=charged_s,
        steps=len(steps),
        flags=flags,
        unobserved_ah=sum(ah for time_s, ah in gaps if (charged_s or 0.0) < time_s <= last.time_s and "gap" in flags),
    )


def _unobserved_ah(gap: Event, column: int) -> float:
    bounds = [gap.data.get(key) for key in ("low_ah", "high_ah")]
    return max(abs(bound[column]) if bound else float("inf") for bound in bounds)


def _voltage_v(removal: Event) -> float:
    return float(removal.data.get("voltage_v") or 0.0)


def _moved_ah(steps: Steps) -> float:
    return float(sum(step.data["ah"] for step in steps))
