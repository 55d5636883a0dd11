"""Each cell's capacity, resistance and self-discharge, from a session."""

from cellcycler.analysis.capacity import Discharge, full_discharges
from cellcycler.analysis.grading.results import GradedCell
from cellcycler.analysis.segments import find_rests, read_steps
from cellcycler.analysis.self_discharge import LONG_REST_S, drifts_mv_per_day, loss_in_storage, stored_s
from cellcycler.engine.events import FLAGS
from cellcycler.engine.progress import CellProgress
from cellcycler.session.reader import Session
from cellcycler.spec.cell import Cell
from cellcycler.wording import amp_hours


def measure(session: Session, definition: Cell | None, cycle: int | None = None) -> list[GradedCell]:
    """The session's cells, not yet judged. The capacity is that of the last full discharge, in `cycle` if given."""
    progress, cycles = session.progress(), session.cycle_results()
    limited = {event.cell for event in session.log(kinds=["limit"])}
    rests = find_rests(read_steps(session, progress), LONG_REST_S)
    drifts = drifts_mv_per_day(session, rests)

    cells = []
    for column, discharges in enumerate(full_discharges(session, definition, cycle)):
        state = progress.cells[column]
        cell = GradedCell(state.id or str(state.cell), str(session.path), state.cell, session.info.simulated)
        cell.rated_ah = None if definition is None else definition.capacity_ah
        cell.drift_mv_per_day = drifts[column]
        cell.self_discharge_percent_per_month = loss_in_storage(discharges, rests)
        wanted = [discharge for discharge in discharges if cycle in (None, discharge.cycle)]
        if wanted:
            fresh = [discharge for discharge in wanted if not stored_s(discharge, rests)]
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
        cell.notes.insert(0, "taken out by a safety limit" + (f" ({state.note})" if state.note else ""))
    elif state.state == "out":
        cell.out = "operator"
        cell.notes.insert(0, "taken out before the end of the test")
