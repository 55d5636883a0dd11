"""Charts of whatever was recorded, against time."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from cellcycler.engine.events import Event
from cellcycler.views.charts.scope import Scope
from cellcycler.views.charts.timelines import Timeline, envelope
from cellcycler.views.pages.chart import Chart, Series, series, time_axis

MAX_GAPS = 100
MAX_CYCLES_DRAWN = 60
STANDING_POINTS = 400


def voltage(scope: Scope) -> Chart:
    chart = _chart(scope, scope.timelines.get("voltage_v"), "Voltage against time", "Voltage, V", 0.01)
    chosen = scope.study.chosen_cycles
    every = removals = [event for event in scope.study.removals if chosen is None or event.data["cycle"] in chosen]
    chart.wide, chart.note = True, "A dot marks each removal, and a cross one by a safety limit."
    if len(every) > scope.detail.marks:
        limits = [event for event in every if event.data["reason"] == "limit"]
        cycles = {sweep.cycle for sweep, _ in scope.sweeps} if scope.detail.marks else set()
        shown = [event for event in every if event.data["cycle"] in cycles and event.data["reason"] != "limit"]
        removals = shown[-scope.detail.marks :] + limits
        chart.note = f"Of {len(every):,} removals, those by a limit and those of a few cycles are marked."
    if scope.study.progress.scans > 2 * scope.detail.buckets:
        chart.note += " The lines are thinned, with their peaks kept."
    for view in chart.views.values():
        view += removal_marks(scope, [(event, event.time_s / scope.time_unit_s) for event in removals], scope.columns)
    return chart


def current(scope: Scope) -> Chart:
    unit = scope.current
    timeline = scope.timelines.get("current_a")
    chart = _chart(scope, timeline, "Current", f"Current, {unit.name}", 0.01, unit.scale, shared="String")
    chart.note = "Through the string; charge is positive. A bypassed cell carries none."
    return chart


def temperature(scope: Scope) -> Chart:
    return _chart(scope, scope.timelines.get("temperature_c"), "Temperature", "Temperature, °C", 2.0)


def chamber(scope: Scope) -> Chart:
    return _chart(scope, scope.timelines.get("ambient_c"), "Chamber", "Temperature, °C", 2.0, shared="Chamber")


def electrode(scope: Scope) -> Chart:
    return _chart(scope, scope.timelines.get("electrode_v"), "Third electrode", "Signal, V", 0.01, shared="Electrode")


def string(scope: Scope) -> Chart:
    timeline = scope.timelines.get("string_voltage_v")
    chart = _chart(scope, timeline, "String voltage", "Voltage, V", 0.01, shared="String")
    chart.note = "The sum of the cells that are in the string."
    return chart


def soc(scope: Scope) -> Chart:
    chart = _chart(scope, scope.soc, "State of charge", "State of charge, %", 5.0, 100)
    chart.note = scope.soc_note
    return chart


def net(scope: Scope) -> Chart:
    label = f"Net charge since the start, {scope.charge.name}"
    chart = _chart(scope, scope.timelines.get("net_ah"), "Charge held", label, 0.0, scope.charge.scale)
    chart.note = scope.soc_note
    return chart


def standing(scope: Scope) -> Chart:
    """The longest rest."""
    rest = max(scope.study.long_rests, key=lambda rest: rest.duration_s, default=None)
    label, unit_s = time_axis(rest.duration_s if rest else 0.0)
    lines = []
    if rest and rest.last_scan > rest.first_scan:
        scans = np.linspace(rest.first_scan + 1, rest.last_scan, STANDING_POINTS).astype(int)
        readings = scope.study.session.readings_at(scans)
        x = (readings.time_s - rest.start_s) / unit_s
        lines = [series(column, scope.names[column], x, readings.voltage_v[:, column]) for column in scope.columns]
    note = "The first half includes relaxation, so the drift is taken from the second."
    return Chart("Voltage while standing", label, "Voltage, V", {"": lines}, note, min_y_span=0.002)


def removal_marks(scope: Scope, placed: Sequence[tuple[Event, float]], columns: Sequence[int]) -> Iterator[Series]:
    for column in columns:
        cell = scope.study.info.cells[column]
        for by_limit in (False, True):
            own = [item for item in placed if item[0].cell == cell and (item[0].data["reason"] == "limit") == by_limit]
            if own:
                x, y = [x for _, x in own], [event.data.get("voltage_v") for event, _ in own]
                text = [f"left the {event.data['kind']}: {event.data['reason']}" for event, _ in own]
                yield series(column, scope.names[column], x, y, "limits" if by_limit else "removals", text=text)


def _chart(
    scope: Scope, timeline: Timeline | None, title: str, label: str, span: float, scale: float = 1.0, shared: str = ""
) -> Chart:
    """`shared` names the one line of a reading that belongs to no cell."""
    if timeline is None:
        return Chart(title, scope.time_label, label, {"": []})
    longest = sorted(scope.gaps, key=lambda gap: gap[0] - gap[1])[:MAX_GAPS]
    middles_s = np.sort([(start_s + end_s) / 2 for start_s, end_s in longest])
    steps = scope.shown_steps
    left_out = [(one.end_s, other.start_s) for one, other in pairwise(steps) if other.start_s > one.end_s]
    cycles = len({step.cycle for step in steps})
    is_dense = cycles > MAX_CYCLES_DRAWN  # the cycles would merge into one block of ink
    lines = []
    for column in [0] if shared else scope.columns:
        whole = (timeline.time_s[:, column], timeline.values[:, column].copy())
        for start_s, end_s in left_out:
            whole[1][(whole[0] > start_s) & (whole[0] <= end_s)] = np.nan
        for time_s, values in envelope(*whole, stretches=cycles // 2) if is_dense else [whole]:
            if np.isfinite(values).any():
                breaks = np.searchsorted(time_s, middles_s)  # no line is drawn across a gap
                x, y = np.insert(time_s, breaks, middles_s), np.insert(values * scale, breaks, np.nan)
                lines.append(
                    series(None if shared else column, shared or scope.names[column], x / scope.time_unit_s, y)
                )
    if scope.study.chosen_cycles is not None and steps:
        longest = [gap for gap in longest if steps[0].start_s <= gap[0] <= steps[-1].end_s]
    gaps = [(start_s / scope.time_unit_s, end_s / scope.time_unit_s) for start_s, end_s in longest]
    view = "highest and lowest of every few cycles" if is_dense else ""
    return Chart(title, scope.time_label, label, {view: lines}, min_y_span=span, gaps=gaps)
