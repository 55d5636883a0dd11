"""Figures by cycle: for each cycle's number, one value for each cell, or None."""

from collections.abc import Sequence

from cellcycler.analysis.capacity import Discharge
from cellcycler.engine.progress import CycleResult

MAX_EFFICIENCY = 1.1
"""A cycle that gives back more than this began partly charged."""

ByCycle = dict[int, list[float | None]]


def discharged_ah(discharges: Sequence[Sequence[Discharge]], finished: Sequence[CycleResult]) -> ByCycle:
    """Each cell's last full discharge of each cycle; in a test without any, all that each cycle discharged."""
    if not any(discharges):
        return {cycle.cycle: [ah or None for ah in cycle.discharge_ah] for cycle in finished}
    found: ByCycle = {}
    for place, of_cell in enumerate(discharges):
        for discharge in of_cell:
            found.setdefault(discharge.cycle, [None] * len(discharges))[place] = discharge.ah
    return dict(sorted(found.items()))


def efficiency_percent(finished: Sequence[CycleResult]) -> tuple[ByCycle, bool]:
    """Amp-hours out over amp-hours in, and whether any was left out for passing `MAX_EFFICIENCY`."""
    found: ByCycle = {}
    any_left_out = False
    for cycle in finished:
        pairs = list(zip(cycle.discharge_ah, cycle.charge_ah, strict=True))
        found[cycle.cycle] = [100 * out / in_ah if 0 < out <= MAX_EFFICIENCY * in_ah else None for out, in_ah in pairs]
        any_left_out |= any(0 < MAX_EFFICIENCY * in_ah < out for out, in_ah in pairs)
    return found, any_left_out
