"""Charts of single charges and discharges: a cycle at a time, or overlaid."""

from collections.abc import Callable, Sequence

from cellcycler.analysis.curves import Curve
from cellcycler.analysis.segments import Segment
from cellcycler.analysis.tables.differential import at_main_current, dq_dv, dv_dq
from cellcycler.engine.events import Event
from cellcycler.session.blocks import Array
from cellcycler.views.charts.over_time import removal_marks
from cellcycler.views.charts.scope import Scope
from cellcycler.views.charts.timelines import thinned
from cellcycler.views.pages.chart import Chart, Series, series
from cellcycler.wording import amperes, c_rate

OVERLAID = "Cycles overlaid"
Points = tuple[Array, Array] | None


def curves(scope: Scope) -> Chart:
    unit = scope.charge
    views = _views(scope, lambda sweep, curve: (curve.ah * unit.scale, curve.voltage_v))
    for sweep, _ in scope.sweeps if scope.detail.marks else ():
        placed = [(event, ah * unit.scale) for event, ah in _removals_in(sweep, scope.study.removals)]
        if (view := views.get(f"Cycle {sweep.cycle}")) is not None:
            view += removal_marks(scope, placed[-scope.detail.marks // 10 :], scope.columns)
    note = "Charges and discharges, each counted from zero."
    return Chart("Voltage against amp-hours", f"Charge moved, {unit.name}", "Voltage, V", views, note)


def dqdv(scope: Scope) -> Chart:
    def points(sweep: Segment, whole: Curve) -> Points:
        if not (curve := at_main_current(whole, scope.study.largest_ah)):
            return None
        found, sign = dq_dv(curve), 1 if sweep.kind == "charge" else -1
        return found["voltage_v"], sign * scope.charge.scale * found["dqdv_ah_per_v"]

    note = "At each step's main current: charge above zero, discharge below."
    label = f"dQ/dV, {scope.charge.name}/V".replace("/g/V", "/(g V)")
    return Chart("Differential capacity, dQ/dV", "Voltage, V", label, _views(scope, points), note)


def dvdq(scope: Scope) -> Chart:
    unit = scope.charge

    def points(sweep: Segment, whole: Curve) -> Points:
        if not (curve := at_main_current(whole, scope.study.largest_ah)):
            return None
        found, sign = dv_dq(curve), 1 if sweep.kind == "charge" else -1
        slope = found["dvdq_v_per_ah"]
        kept = slope <= 4 * slope[len(slope) // 10 : -len(slope) // 10].mean()
        return unit.scale * found["ah"][kept], sign * slope[kept] / unit.scale

    note = "Charge above zero, discharge below. The steep ends are left out."
    label = f"dV/dQ, V/{unit.name}".replace("V/mAh/g", "V g/mAh")
    return Chart("Differential voltage, dV/dQ", f"Charge moved, {unit.name}", label, _views(scope, points), note)


def _views(scope: Scope, points: Callable[[Segment, Curve], Points]) -> dict[str, list[Series]]:
    """One for each cycle and one of them all. The last is shown first: the graded cycle, or the overlay."""
    by_cycle: dict[int, list[Series]] = {}
    for sweep, of_cells in scope.sweeps:
        for column in scope.columns:
            if (found := points(sweep, of_cells[column])) and len(found[0]):
                line = series(column, scope.names[column], *thinned(*found, scope.detail.curve_points))
                by_cycle.setdefault(sweep.cycle, []).append(line)
    in_order = sorted(by_cycle, key=lambda cycle: cycle == scope.graded_cycle)
    views = {f"Cycle {cycle}": by_cycle[cycle] for cycle in in_order}
    if len(by_cycle) < 2:
        return views
    rates = scope.rows("rate").groupby("cycle")["current_a"].median().to_dict()
    overlay = []
    for place, (cycle, lines) in enumerate(by_cycle.items()):
        legend = f"Cycle {cycle}"
        if cycle in rates:
            legend += (
                f", {c_rate(rates[cycle] / rated_ah) if (rated_ah := scope.study.rated_ah) else amperes(rates[cycle])}"
            )
        overlay += [line | {"shade": place / (len(by_cycle) - 1), "legend": legend} for line in lines]
    return views | {OVERLAID: overlay} if scope.overlays else {OVERLAID: overlay} | views


def _removals_in(sweep: Segment, removals: Sequence[Event]) -> list[tuple[Event, float]]:
    """Each with the amp-hours that its cell had moved in the sweep."""
    moved_ah: dict[int | None, float] = {}
    placed = []
    for event in removals:
        is_alike = event.data["kind"] == sweep.kind and event.data["cycle"] == sweep.cycle
        if is_alike and sweep.start_s <= event.time_s <= sweep.end_s:
            moved_ah[event.cell] = moved_ah.get(event.cell, 0.0) + event.data["ah"]
            placed.append((event, moved_ah[event.cell]))
    return placed
