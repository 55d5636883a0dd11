"""Each cell's capacity, resistance and self-discharge, from a session."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cellcycler.analysis.full_discharges import Discharge, full_discharges
from cellcycler.analysis.grading.results import GradedCell
from cellcycler.engine.events import FLAGS, Event
from cellcycler.engine.progress import CellProgress
from cellcycler.session.reader import Session
from cellcycler.spec.cell import Cell
from cellcycler.wording import amp_hours

DAY_S = 86_400.0
MONTH_S = 30 * DAY_S
MIN_DRIFT_REST_S = 12 * 3600.0
MIN_STORAGE_S = DAY_S
DRIFT_SCANS = 500


class Rest(NamedTuple):
    start_s: float
    end_s: float
    first_scan: int
    last_scan: int

    @property
    def duration_s(self) -> float:
        return self.end_s - self.start_s


def definition_of(session: Session) -> Cell | None:
    return None if session.info.cell is None else Cell.model_validate(session.info.cell)


def discharges_of(session: Session, definition: Cell | None, cycle: int | None = None) -> list[list[Discharge]]:
    """Each cell's full discharges, in time order."""
    removals: dict[int | None, list[Event]] = defaultdict(list)
    for removal in sorted(session.log(kinds=["removal"]), key=lambda event: event.time_s):
        removals[removal.cell].append(removal)
    gaps, first_v = session.log(kinds=["gap"]), _first_voltages_v(session)
    found = []
    for column, cell in enumerate(session.info.cells):
        unobserved = [(gap.time_s, _unobserved_ah(gap, column)) for gap in gaps]
        found.append(list(full_discharges(removals[cell], definition, first_v[column], unobserved, cycle)))
    return found


def measure(session: Session, definition: Cell | None, cycle: int | None = None) -> list[GradedCell]:
    """The session's cells, not yet judged. The capacity is that of the last full discharge, in `cycle` if given."""
    progress, cycles = session.progress(), session.cycle_results()
    limited = {event.cell for event in session.log(kinds=["limit"])}
    rests = _long_rests(session, progress.time_s, progress.scans)
    drifts = _drifts_mv_per_day(session, rests)

    cells = []
    for column, (state, discharges) in enumerate(
        zip(progress.cells, discharges_of(session, definition, cycle), strict=True)
    ):
        cell = GradedCell(state.id or str(state.cell), str(session.path), state.cell, session.info.simulated)
        cell.rated_ah = None if definition is None else definition.capacity_ah
        cell.drift_mv_per_day = drifts[column]
        cell.self_discharge_percent_per_month = _loss_in_storage(discharges, rests)
        wanted = [discharge for discharge in discharges if cycle in (None, discharge.cycle)]
        if wanted:
            fresh = [discharge for discharge in wanted if not _stored_s(discharge, rests)]
            _take_capacity(cell, (fresh or wanted)[-1], stored=not fresh)
        else:
            scope = "" if cycle is None else f" in cycle {cycle}"
            cell.notes.append(f"no full discharge from charged to a cutoff{scope}")
        resistances = {result.cycle: ohm for result in cycles if (ohm := result.resistance_ohm[column]) is not None}
        cell.resistance_ohm = resistances.get(cell.cycle or 0, next(reversed(resistances.values()), None))
        _note_exit(cell, state, state.cell in limited)
        cells.append(cell)
    return cells


def _take_capacity(cell: GradedCell, discharge: Discharge, stored: bool) -> None:
    cell.capacity_ah, cell.cycle = discharge.ah, discharge.cycle
    cell.basis = f"the discharge of cycle {discharge.cycle}"
    if discharge.steps > 1:
        cell.basis += f", in {discharge.steps} steps"
    if discharge.charged_s is None:
        cell.basis += ", from the charge that the cell came with"
    if stored:
        cell.basis += ", after a day or more of rest"
    if "current_not_held" in discharge.flags:
        cell.notes.append(FLAGS["current_not_held"])
    if discharge.unobserved_ah:
        cell.notes.append(f"up to {amp_hours(discharge.unobserved_ah)} more may have flowed in a gap")


def _note_exit(cell: GradedCell, state: CellProgress, limited: bool) -> None:
    if limited:
        cell.out = "limit"
        cell.notes.insert(0, "taken out by a safety limit" + f" ({state.note})" * bool(state.note))
    elif state.state == "out":
        cell.out = "operator"
        cell.notes.insert(0, "taken out before the end of the test")


def _unobserved_ah(gap: Event, column: int) -> float:
    bounds = [gap.data.get(key) for key in ("low_ah", "high_ah")]
    return max(abs(bound[column]) if bound else float("inf") for bound in bounds)


def _first_voltages_v(session: Session) -> list[float | None]:
    first = next(session.blocks(until=1), None)
    return [None] * len(session.info.cells) if first is None else first.voltage_v[0].tolist()


def _long_rests(session: Session, end_s: float, scans: int) -> list[Rest]:
    """Not those after a discharge, in which the voltage recovers."""
    rests: list[Rest] = []
    last_kind = None
    for step, following in pairwise([*session.log(kinds=["step"]), Event(end_s, "end", "", scan=scans)]):
        if step.data.get("kind") != "rest":
            last_kind = step.data.get("kind")
        elif last_kind == "discharge":
            continue
        elif rests and rests[-1].end_s == step.time_s:
            rests[-1] = rests[-1]._replace(end_s=following.time_s, last_scan=following.scan)
        else:
            rests.append(Rest(step.time_s, following.time_s, step.scan, following.scan))
    return [rest for rest in rests if rest.duration_s >= MIN_DRIFT_REST_S]


def _stored_s(discharge: Discharge, rests: Sequence[Rest]) -> float:
    """How long the cell stood charged before it, if that was long enough to matter."""
    since_s = discharge.charged_s or 0.0
    stood_s = sum(rest.duration_s for rest in rests if since_s < rest.end_s <= discharge.end_s)
    return stood_s if stood_s >= MIN_STORAGE_S * 0.999 else 0.0


def _loss_in_storage(discharges: Sequence[Discharge], rests: Sequence[Rest]) -> float | None:
    """Percent a month: a discharge after storage against the one before, which followed its charge at once."""
    for before, after in reversed(list(pairwise(discharges))):
        if (stood_s := _stored_s(after, rests)) and not _stored_s(before, rests) and before.ah > 0:
            return 100 * (1 - after.ah / before.ah) * MONTH_S / stood_s
    return None


def _drifts_mv_per_day(session: Session, rests: Sequence[Rest]) -> list[float | None]:
    """The fall in voltage over the second half of the longest rest. The first half is left to relaxation."""
    drifts: list[float | None] = [None] * len(session.info.cells)
    if not rests:
        return drifts
    rest = max(rests, key=lambda rest: rest.duration_s)
    middle = (rest.first_scan + rest.last_scan) // 2
    stride = max(1, (rest.last_scan - middle) // DRIFT_SCANS)
    parts = [
        np.column_stack([block.time_s, block.voltage_v])[block.time_s < rest.end_s][::stride]
        for block in session.blocks(middle, rest.last_scan)
    ]
    if parts:
        time_s, *voltages_v = np.vstack(parts).T
        for column, voltage_v in enumerate(voltages_v):
            good = np.isfinite(voltage_v)
            if len(set(time_s[good])) >= 3:
                drifts[column] = -1e3 * float(np.polyfit((time_s[good] - time_s[0]) / DAY_S, voltage_v[good], 1)[0])
    return drifts
