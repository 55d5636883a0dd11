"""Several sessions on the same axes."""

from collections.abc import Sequence
from statistics import median

from cellcycler.views.pages.chart import Chart, Series, cell_names, series
from cellcycler.views.report.charts import cycle_lines
from cellcycler.views.report.subject import Subject
from cellcycler.views.report.timelines import thinned

CYCLE_BUCKETS = 500


def comparison_charts(subjects: Sequence[Subject], names: Sequence[str]) -> dict[str, Chart]:
    capacities, resistances, fades, curves = [], [], [], []
    for place, (subject, name) in enumerate(zip(subjects, names, strict=True)):
        cells = subject.grading.cells
        name += " (simulated)" if subject.info.simulated else ""
        x, text = [name] * len(cells), cell_names(subject.info)
        capacities.append(series(place, name, x, [cell.capacity_ah for cell in cells], "dots", text=text))
        milliohms = [cell.resistance_ohm and 1e3 * cell.resistance_ohm for cell in cells]
        resistances.append(series(place, name, x, milliohms, "dots", text=text))
        fades += _median_fade(place, name, subject)
        curves += _median_discharge(place, name, subject)
    dots = "A dot for each cell."
    charts = {
        "capacity": Chart("Capacity", "", "Capacity, Ah", {"": capacities}, dots, x_kind="name"),
        "resistance": Chart("Resistance", "", "Resistance, mΩ", {"": resistances}, dots, x_kind="name"),
        "fade": Chart("Discharge by cycle", "Cycle", "Discharged, Ah", {"": fades}, "The median.", x_kind="count"),
        "sweeps": Chart("Graded discharge", "Discharged, Ah", "Voltage, V", {"": curves}, "Of the median cell."),
    }
    return {key: chart for key, chart in charts.items() if not chart.is_empty}


def _median_fade(place: int, name: str, subject: Subject) -> list[Series]:
    known = {cycle: [ah for ah in row if ah is not None] for cycle, row in subject.discharged_ah.items()}
    return cycle_lines({cycle: [median(row)] for cycle, row in known.items() if row}, [name], CYCLE_BUCKETS, place)


def _median_discharge(place: int, name: str, subject: Subject) -> list[Series]:
    ranked = sorted((cell.capacity_ah, column) for column, cell in enumerate(subject.grading.cells) if cell.capacity_ah)
    if not ranked:
        return []
    capacity_ah, column = ranked[len(ranked) // 2]
    ends_s = [discharge.end_s for discharge in subject.discharges[column] if discharge.ah == capacity_ah]
    return [
        series(place, name, *thinned(curves[column], 300))
        for sweep, curves in subject.sweeps
        if sweep.kind == "discharge" and ends_s and sweep.start_s < ends_s[-1] <= sweep.end_s
    ]
