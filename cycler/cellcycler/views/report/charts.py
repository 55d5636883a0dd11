"""The charts of one session."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from cellcycler.analysis.curves import Curve
from cellcycler.analysis.cycles import MAX_EFFICIENCY, ByCycle, efficiency_percent
from cellcycler.analysis.differential import dq_dv
from cellcycler.analysis.segments import Segment
from cellcycler.engine.events import Event
from cellcycler.session.blocks import Array
from cellcycler.views.pages.chart import Chart, Series, Shape, cell_names, series, time_axis
from cellcycler.views.report.subject import Subject
from cellcycler.views.report.timelines import envelope, extremes, thinned

MAX_GAPS = 100
MAX_CYCLES_DRAWN = 60


def session_charts(subject: Subject) -> dict[str, Chart]:
    """Without those that would be empty."""
    charts = {
        "capacity": _capacity(subject),
        "voltage": _voltage(subject),
        "current": _over_time(subject, "current_a", "Current", "Current, A", 0.01),
        "sweeps": _curves(subject),
        "dqdv": _differential(subject),
        "fade": _fade(subject),
        "efficiency": _efficiency(subject),
        "resistance": _resistance(subject),
        "temperature": _over_time(subject, "temperature_c", "Temperature", "Temperature, °C", 2.0),
        "soc": _over_time(subject, "soc", "State of charge", "State of charge, %", 5.0, scale=100),
        "net": _over_time(subject, "net_ah", "Charge held", "Net charge since the start, Ah", 0.0),
    }
    charts["current"].note = "Through the string; charge is positive. A bypassed cell carries none."
    charts["soc"].note = charts["net"].note = subject.soc_note
    return {name: chart for name, chart in charts.items() if not chart.is_empty}


def _capacity(subject: Subject) -> Chart:
    bars = [
        series(place, name, [str(cell.cell)], [cell.capacity_ah], "failed bar" if cell.grade == "fail" else "bar")
        for place, (name, cell) in enumerate(zip(cell_names(subject.info), subject.grading.cells, strict=True))
    ]
    chart = Chart("Capacity per cell", "Cell", "Capacity, Ah", {"": bars}, wide=True, x_kind="name")
    levels = ((subject.grading.cells[0].rated_ah, "rating"), (subject.pass_mark_ah, "pass mark"))
    chart.levels = [(level_ah, label) for level_ah, label in levels if level_ah]
    if any(cell.grade == "fail" for cell in subject.grading.cells):
        chart.note = "A hatched bar is a cell that fails."
    return chart


def _over_time(subject: Subject, key: str, title: str, label: str, span: float, scale: float = 1.0) -> Chart:
    x_label, unit_s = time_axis(subject.progress.time_s)
    longest = sorted(subject.gaps, key=lambda gap: gap[0] - gap[1])[:MAX_GAPS]
    middles_s = np.sort([(start_s + end_s) / 2 for start_s, end_s in longest])
    is_dense = len(subject.cycles) > MAX_CYCLES_DRAWN  # the cycles would merge into one block of ink
    lines = []
    if timeline := subject.timelines.get(key):
        for place, name in enumerate(["String"] if key == "current_a" else cell_names(subject.info)):
            whole = (timeline.time_s[:, place], timeline.values[:, place])
            for time_s, values in envelope(*whole, stretches=len(subject.cycles) // 2) if is_dense else [whole]:
                if np.isfinite(values).any():
                    breaks = np.searchsorted(time_s, middles_s)  # no line is drawn across a gap
                    x, y = np.insert(time_s, breaks, middles_s) / unit_s, np.insert(values * scale, breaks, np.nan)
                    lines.append(series(None if key == "current_a" else place, name, x, y))
    gaps = [(start_s / unit_s, end_s / unit_s) for start_s, end_s in longest]
    view = "highest and lowest of every few cycles" if is_dense else ""
    return Chart(title, x_label, label, {view: lines}, min_y_span=span, gaps=gaps)


def _voltage(subject: Subject) -> Chart:
    chart = _over_time(subject, "voltage_v", "Voltage against time", "Voltage, V", 0.01)
    unit_s = time_axis(subject.progress.time_s)[1]
    removals, chart.wide = subject.removals, True
    chart.note = "A dot marks each removal, and a cross one by a safety limit."
    if len(removals) > subject.detail.marks:
        cycles = {sweep.cycle for sweep, _ in subject.sweeps}
        limits = [event for event in removals if event.data["reason"] == "limit"]
        shown = [event for event in removals if event.data["cycle"] in cycles and event.data["reason"] != "limit"]
        removals = shown[-subject.detail.marks :] + limits
        chart.note = f"Of {len(subject.removals):,} removals, those by a limit and those of a few cycles are marked."
    if subject.progress.scans > 2 * subject.detail.buckets:
        chart.note += " The lines are thinned, with their peaks kept."
    for view in chart.views.values():
        view += _marks(subject, [(event, event.time_s / unit_s) for event in removals])
    return chart


def _marks(subject: Subject, placed: Sequence[tuple[Event, float]]) -> Iterable[Series]:
    for place, (cell, name) in enumerate(zip(subject.info.cells, cell_names(subject.info), strict=True)):
        for by_limit in (False, True):
            own = [item for item in placed if item[0].cell == cell and (item[0].data["reason"] == "limit") == by_limit]
            if own:
                x, y = [x for _, x in own], [event.data.get("voltage_v") for event, _ in own]
                text = [f"left the {event.data['kind']}: {event.data['reason']}" for event, _ in own]
                yield series(place, name, x, y, "limits" if by_limit else "removals", text=text)


def _curves(subject: Subject) -> Chart:
    def draw(sweep: Segment, curves: list[Curve]) -> list[Series]:
        lines = _lines(subject, [thinned(curve, subject.detail.curve_points) for curve in curves])
        return [*lines, *_marks(subject, _removals_in(sweep, subject.removals)[-subject.detail.marks // 10 :])]

    note = "Charges and discharges, each counted from zero. A dot marks each removal."
    return Chart("Voltage against amp-hours", "Charge moved, Ah", "Voltage, V", _by_sweep(subject, draw), note)


def _differential(subject: Subject) -> Chart:
    def draw(sweep: Segment, curves: list[Curve]) -> list[Series]:
        sign = 1 if sweep.kind == "charge" else -1
        found = [dq_dv(curve, min(subject.detail.curve_points, 200)) for curve in curves]
        return _lines(subject, [(voltage_v, sign * ah_per_v) for voltage_v, ah_per_v in found])

    note = "At each step's main current: charge above zero, discharge below."
    return Chart("Differential capacity, dQ/dV", "Voltage, V", "dQ/dV, Ah/V", _by_sweep(subject, draw), note)


def _by_sweep(subject: Subject, draw: Callable[[Segment, list[Curve]], list[Series]]) -> dict[str, list[Series]]:
    """A view for each cycle. The graded one comes last, and so is shown first."""
    views: dict[str, list[Series]] = {}
    for sweep, curves in sorted(subject.sweeps, key=lambda item: item[0].cycle == subject.graded_cycle):
        if drawn := draw(sweep, curves):
            views.setdefault(f"Cycle {sweep.cycle}", []).extend(drawn)
    return views


def _lines(subject: Subject, points: Sequence[tuple[Array, Array]]) -> list[Series]:
    names = cell_names(subject.info)
    return [series(place, names[place], x, y) for place, (x, y) in enumerate(points) if len(x)]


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


def cycle_lines(values: ByCycle, names: Sequence[str], buckets: int, first_place: int = 0) -> list[Series]:
    if not values:
        return []
    x, y = np.array(list(values), dtype=float), np.array(list(values.values()), dtype=float)
    cycles, kept = extremes(x, y, -(-len(x) // buckets))
    shape: Shape = "points" if len(x) <= 40 else "line"
    lines = []
    for column, name in enumerate(names):
        known = np.isfinite(kept[:, column])
        lines.append(series(first_place + column, name, cycles[known, column], kept[known, column], shape))
    return lines


def _by_cycle(subject: Subject, values: ByCycle) -> dict[str, list[Series]]:
    return {"": cycle_lines(values, cell_names(subject.info), max(1, subject.detail.buckets // 4))}


def _fade(subject: Subject) -> Chart:
    title, note = "Capacity by cycle", "Each cycle's last full discharge."
    if not any(subject.discharges):
        title = "Discharge by cycle"
        note = "No discharge was a full one, so these are the amp-hours of each finished cycle, not capacities."
    return Chart(title, "Cycle", "Discharged, Ah", _by_cycle(subject, subject.discharged_ah), note, x_kind="count")


def _efficiency(subject: Subject) -> Chart:
    values, any_left_out = efficiency_percent(subject.finished_cycles)
    note = "Amp-hours out over amp-hours in, within each finished cycle."
    if any(event.data["reason"] == "recharge" for event in subject.removals):
        note += " A percent recharge fixes this ratio."
    if any_left_out:
        note += f" A cycle over {100 * MAX_EFFICIENCY:.0f} % began partly charged, and is left out."
    views = _by_cycle(subject, values)
    return Chart("Efficiency by cycle", "Cycle", "Efficiency, %", views, note, x_kind="count", min_y_span=0.5)


def _resistance(subject: Subject) -> Chart:
    values = {cycle.cycle: [ohm and 1e3 * ohm for ohm in cycle.resistance_ohm] for cycle in subject.cycles}
    note = "The voltage step over the current step."
    return Chart("Resistance by cycle", "Cycle", "Resistance, mΩ", _by_cycle(subject, values), note, x_kind="count")
