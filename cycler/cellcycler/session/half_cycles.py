"""Each cell's removals joined into whole charges and discharges, and those paired for efficiency."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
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


@dataclass(frozen=True)
class HalfCycle:
    """From one turn of a cell's charge count to the next. Its counts are net of the pulses within it."""

    kind: str
    removals: Sequence[Event]

    @property
    def ah(self) -> float:
        return self._net("ah")

    @property
    def wh(self) -> float:
        return self._net("wh")

    @property
    def last(self) -> Event:
        return self.removals[-1]

    @property
    def cycle(self) -> int:
        return int(self.last.data["cycle"])

    @property
    def end_v(self) -> float:
        return float(self.last.data.get("voltage_v") or 0.0)

    @property
    def flags(self) -> frozenset[str]:
        return frozenset(flag for removal in self.removals for flag in removal.data.get("flags", ()))

    def _net(self, key: str) -> float:
        total = 0.0
        for removal in self.removals:
            amount = removal.data.get(key) or 0.0
            total += amount if removal.data["kind"] == self.kind else -amount
        return total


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
    totals: dict[int, list[tuple[HalfCycle, HalfCycle]]] = defaultdict(list)
    for place in range(1, len(halves)):
        taken, returned = halves[place - 1 : place + 1]
        if returned.kind != ("charge" if anode else "discharge") or min(taken.ah, returned.ah) <= 0:
            continue
        began_partly_charged = place == 1 and returned.ah > MAX_FIRST_EFFICIENCY * taken.ah
        is_unfinished = place == len(halves) - 1 and place > 1 and _stops_short(returned, taken, halves[place - 2])
        is_doubtful = returned.last.data["reason"] in _CUT_OFF or "suspect" in taken.flags | returned.flags
        if not (began_partly_charged or is_unfinished or is_doubtful):
            totals[returned.cycle].append((taken, returned))
    found = {}
    for cycle, pairs in totals.items():
        in_ah, out_ah = (sum(half.ah for half in side) for side in zip(*pairs, strict=True))
        in_wh, out_wh = (sum(half.wh for half in side) for side in zip(*pairs, strict=True))
        found[cycle] = Efficiency(out_ah / in_ah, out_wh / in_wh if in_wh > 0 and not anode else None)
    return found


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
