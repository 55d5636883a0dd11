"""Each cell's capacity, resistance and self-discharge, from a session."""

from collections.abc import Sequence

from cellcycler.analysis.capacity import Discharge
from cellcycler.analysis.conditions import capacity_at_25c, typical
from cellcycler.analysis.grading.results import GradedCell
from cellcycler.analysis.self_discharge import drifts_mv_per_day, storage_test, stored_s
from cellcycler.analysis.study import Study
from cellcycler.engine.events import FLAGS
from cellcycler.engine.progress import CellProgress
from cellcycler.wording import amp_hours


def graded_discharge(study: Study, column: int, cycle: int | None = None) -> Discharge | None:
    """The last under the conditions of grading, or the last in `cycle` if that is given."""
    wanted = study.graded(column)
    if cycle is not None:
        wanted = [each for each in study.discharges[column] if each.cycle == cycle]
        wanted = [each for each in wanted if not stored_s(each, study.long_rests)] or wanted
    return wanted[-1] if wanted else None


def measure(study: Study, cycle: int | None = None) -> list[GradedCell]:
    """The session's cells, not yet judged."""
    session, cycles = study.session, study.session.cycle_results()
    limited = {event.cell for event in session.log(kinds=["limit"])}
    drifts = drifts_mv_per_day(session, study.long_rests)
    graded = [graded_discharge(study, column, cycle) for column in range(len(study.info.cells))]

    cells = []
    for column, (state, discharge) in enumerate(zip(study.progress.cells, graded, strict=True)):
        cell = GradedCell(state.id or str(state.cell), str(session.path), state.cell, study.info.simulated)
        cell.rated_ah, cell.drift_mv_per_day = study.rated_ah, drifts[column]
        if stood := storage_test(study.discharges[column], study.long_rests):
            cell.self_discharge_percent_per_month = stood.loss_percent_per_month
        if discharge:
            _take_capacity(cell, discharge, study, [each for each in graded if each])
        else:
            scope = "" if cycle is None else f" in cycle {cycle}"
            cell.notes.append(f"no full discharge from charged to a cutoff{scope}")
        resistances = {result.cycle: ohm for result in cycles if (ohm := result.resistance_ohm[column]) is not None}
        cell.resistance_ohm = resistances.get(cell.cycle or 0, next(reversed(resistances.values()), None))
        _note_exit(cell, state, state.cell in limited)
        cells.append(cell)
    return cells


def _take_capacity(cell: GradedCell, discharge: Discharge, study: Study, of_all: Sequence[Discharge]) -> None:
    conditions = discharge.conditions
    cell.capacity_ah, cell.energy_wh, cell.cycle = discharge.ah, discharge.wh, discharge.cycle
    cell.current_a, cell.temperature_c = conditions.current_a, conditions.temperature_c
    cell.capacity_25c_ah = capacity_at_25c(discharge.ah, conditions, study.definition)
    shared = typical([each.conditions for each in of_all if each.conditions.is_like(conditions)])
    cell.basis = f"the discharge of cycle {discharge.cycle}, at {shared.words(study.rated_ah)}"
    if discharge.steps > 1:
        cell.basis += f", in {discharge.steps} steps"
    if discharge.charged_s is None:
        cell.basis += ", from the charge that the cell came with"
    if stored_s(discharge, study.long_rests):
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
