"""Each cell's removals joined into whole charges and discharges, and those paired for efficiency."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import accumulate, groupby
from typing import NamedTuple

from cellcycler.engine.events import Event

LEAST_TURN = 0.03
"""A reversal of less than this share of the cell's swing is a pulse, and ends no charge or discharge."""
MOST_RUNS_IN_A_SWING = 5
MAX_FIRST_EFFICIENCY = 1.02
"""A cell that gives back more than this of the test's first charge began partly charged."""
SHORT_OF_THE_END = 0.1

_CUT_OFF = ("limit", "operator", "skip", "gap")


class HalfCycle:
    """From one turn of a cell's charge count to the next. Its counts are net of the pulses within it."""

    __slots__ = ("ah", "kind", "last", "removals", "wh")

    def __init__(self, kind: str, removals: Sequence[Event]) -> None:
        self.kind, self.removals, self.last = kind, removals, removals[-1]
        self.ah = self.wh = 0.0
        for removal in removals:
            sign = 1 if removal.data["kind"] == kind else -1
            self.ah += sign * removal.data["ah"]
            self.wh += sign * (removal.data.get("wh") or 0.0)

    @property
    def cycle(self) -> int:
        return int(self.last.data["cycle"])

    @property
    def end_v(self) -> float:
        return float(self.last.data.get("voltage_v") or 0.0)

    @property
    def flags(self) -> frozenset[str]:
        return frozenset(flag for removal in self.removals for flag in removal.data.get("flags", ()))


class Efficiency(NamedTuple):
    coulombic: float
    energy: float | None


def half_cycles_by_cell(removals: Iterable[Event]) -> dict[int | None, list[HalfCycle]]:
    of_cell: dict[int | None, list[Event]] = defaultdict(list)
    for removal in sorted(removals, key=lambda event: event.time_s):
        of_cell[removal.cell].append(removal)
    return {cell: _half_cycles(own) for cell, own in of_cell.items()}


def efficiencies(halves: Sequence[HalfCycle], *, anode: bool) -> dict[int, Efficiency]:
    """By the cycle in which each discharge ends: it over the charge before it. An anode's charge over its discharge."""
    totals: dict[int, tuple[float, float, float, float]] = {}
    for place in range(1, len(halves)):
        taken, returned = halves[place - 1], halves[place]
        if returned.kind != ("charge" if anode else "discharge") or min(taken.ah, returned.ah) <= 0:
            continue
        began_partly_charged = place == 1 and returned.ah > MAX_FIRST_EFFICIENCY * taken.ah
        is_unfinished = place == len(halves) - 1 and place > 1 and _stops_short(returned, taken, halves[place - 2])
        is_doubtful = returned.last.data["reason"] in _CUT_OFF or _is_suspect(taken) or _is_suspect(returned)
        if not (began_partly_charged or is_unfinished or is_doubtful):
            in_ah, out_ah, in_wh, out_wh = totals.get(cycle := returned.cycle, (0.0, 0.0, 0.0, 0.0))
            totals[cycle] = in_ah + taken.ah, out_ah + returned.ah, in_wh + taken.wh, out_wh + returned.wh
    return {
        cycle: Efficiency(out_ah / in_ah, out_wh / in_wh if in_wh > 0 and not anode else None)
        for cycle, (in_ah, out_ah, in_wh, out_wh) in totals.items()
    }


def _is_suspect(half: HalfCycle) -> bool:
    return any("suspect" in removal.data.get("flags", ()) for removal in half.removals)


def _stops_short(returned: HalfCycle, taken: HalfCycle, earlier: HalfCycle) -> bool:
    """Whether it ended well before the voltage at which the one before it did, as where a log is cut."""
    swing_v = taken.end_v - earlier.end_v
    return bool(swing_v) and (returned.end_v - earlier.end_v) / swing_v > SHORT_OF_THE_END


def _half_cycles(removals: Sequence[Event]) -> list[HalfCycle]:
    moved_ah = [event.data["ah"] if event.data["kind"] == "charge" else -event.data["ah"] for event in removals]
    net_ah = list(accumulate(moved_ah))
    least_ah = LEAST_TURN * _swing_ah(moved_ah, net_ah)
    halves, kind, first, farthest = [], removals[0].data["kind"], 0, 0
    for place, removal in enumerate(removals):
        beyond_ah = (net_ah[place] - net_ah[farthest]) * (1 if kind == "charge" else -1)
        if removal.data["kind"] == kind and beyond_ah >= 0:
            farthest = place
        elif beyond_ah < -least_ah:
            halves.append(HalfCycle(kind, removals[first : farthest + 1]))
            kind, first, farthest = removal.data["kind"], farthest + 1, place
    return [*halves, HalfCycle(kind, removals[first : farthest + 1])]


def _swing_ah(moved_ah: Sequence[float], net_ah: Sequence[float]) -> float:
    """The most that moved one way. Pulses may break a discharge into runs, and over many cycles the count drifts."""
    longest_run_ah = max(abs(sum(run)) for _, run in groupby(moved_ah, lambda ah: ah > 0))
    deepest_ah = max(top - net for top, net in zip(accumulate(net_ah, max), net_ah, strict=True))
    return max(longest_run_ah, min(deepest_ah, MOST_RUNS_IN_A_SWING * longest_run_ah))
