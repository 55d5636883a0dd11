"""Several sessions on the same axes."""

from collections.abc import Sequence

from cellcycler.analysis.curves import read_curves
from cellcycler.analysis.grading.measure import graded_discharge
from cellcycler.views.charts.timelines import extremes, thinned
from cellcycler.views.pages.chart import Chart, Series, series
from cellcycler.views.report.subject import Subject

CYCLE_BUCKETS = 500


def comparison_charts(subjects: Sequence[Subject], names: Sequence[str]) -> dict[str, Chart]:
    capacities, resistances, fades, curves = [], [], [], []
    for place, (subject, name) in enumerate(zip(subjects, names, strict=True)):
        cells, scope = subject.grading.cells, subject.scope
        name += " (simulated)" if subject.info.simulated else ""
        x = [name] * len(cells)
        amounts = [cell.capacity_ah and scope.charge.scale * cell.capacity_ah for cell in cells]
        capacities.append(series(place, name, x, amounts, "dots", text=scope.names))
        ohms = [cell.resistance_ohm and scope.resistance.scale * cell.resistance_ohm for cell in cells]
        resistances.append(series(place, name, x, ohms, "dots", text=scope.names))
        fades += _median_fade(place, name, subject)
        curves += _median_discharge(place, name, subject)
    dots, charge, ohm = "A dot for each cell.", subjects[0].scope.charge.name, subjects[0].scope.resistance.name
    of_like = "The median cell, in each session's like cycles."
    charts = {
        "capacity": Chart("Capacity", "", f"Capacity, {charge}", {"": capacities}, dots, x_kind="name"),
        "resistance": Chart("Resistance", "", f"Resistance, {ohm}", {"": resistances}, dots, x_kind="name"),
        "life": Chart("Capacity by cycle", "Cycle", f"Discharged, {charge}", {"": fades}, of_like, x_kind="count"),
        "curves": Chart("Graded discharge", f"Discharged, {charge}", "Voltage, V", {"": curves}, "Of the median cell."),
    }
    return {key: chart for key, chart in charts.items() if not chart.is_empty}


def unlike_conditions(subjects: Sequence[Subject], names: Sequence[str]) -> str:
    """A warning, if the sessions have no rate and temperature in common."""
    found = [(name, each.study, each.study.grading) for name, each in zip(names, subjects, strict=True)]
    known = [conditions for _, _, conditions in found if conditions]
    if all(known[0].is_like(conditions) for conditions in known):
        return ""
    words = "; ".join(f"{name} at {each.words(study.rated_ah)}" for name, study, each in found if each)
    return f"These capacities were measured under different conditions: {words}."


def _median_fade(place: int, name: str, subject: Subject) -> list[Series]:
    medians = subject.scope.rows("cycles").query("like").groupby("cycle")["capacity_ah"].median()
    if medians.empty:
        return []
    amounts = subject.scope.charge.scale * medians.to_numpy()[:, None]
    x, y = extremes(medians.index.to_numpy(float), amounts, -(-len(medians) // CYCLE_BUCKETS))
    return [series(place, name, x[:, 0], y[:, 0], "points" if len(x) <= 40 else "line")]


def _median_discharge(place: int, name: str, subject: Subject) -> list[Series]:
    study, scope = subject.study, subject.scope
    graded = [(column, each) for column in scope.columns if (each := graded_discharge(study, column, scope.cycle))]
    if not graded:
        return []
    column, discharge = sorted(graded, key=lambda item: item[1].ah)[len(graded) // 2]
    curve = read_curves(study.session, discharge.span)[column]
    return [series(place, name, *thinned(scope.charge.scale * curve.ah, curve.voltage_v, 300))]
