"""Charts of one figure for each cycle, or for each cell."""

import numpy as np
import pandas as pd

from cellcycler.analysis.tables.life import END_OF_LIFE, fade_of
from cellcycler.session.blocks import Array
from cellcycler.views.charts.scope import Scope
from cellcycler.views.charts.timelines import extremes
from cellcycler.views.pages.chart import Chart, Series, Shape, series

MOST_POINTS_MARKED = 40


def capacity(scope: Scope) -> Chart:
    unit, bars = scope.charge, []
    cells = [scope.grading.cells[column] for column in scope.columns if column < len(scope.grading.cells)]
    for column, cell in zip(scope.columns, cells, strict=False):
        height = cell.capacity_ah and cell.capacity_ah * unit.scale
        shape: Shape = "failed bar" if cell.grade == "fail" else "bar"
        bars.append(series(column, scope.names[column], [str(cell.cell)], [height], shape))
    chart = Chart("Capacity per cell", "Cell", f"Capacity, {unit.name}", {"": bars}, x_kind="name")
    rated_ah = scope.study.rated_ah
    levels = ((rated_ah, "rating"), (scope.thresholds.min_capacity_ah(rated_ah), "pass mark"))
    chart.levels = [(level_ah * unit.scale, label) for level_ah, label in levels if level_ah]
    if any(cell.grade == "fail" for cell in cells):
        chart.note = "A hatched bar is a cell that fails."
    return chart


def life(scope: Scope) -> Chart:
    study, unit, lines = scope.study, scope.charge, []
    label = f"Discharged, {unit.name}"
    if study.cycling is None:
        note = "No discharge was a full one, so these are the amp-hours of each finished cycle, not capacities."
        frame = scope.rows("cycles").query("complete and discharge_ah > 0")
        return _chart("Discharge by cycle", label, _lines(scope, frame, "discharge_ah", unit.scale), note)
    for column in scope.columns:
        name, like = scope.names[column], study.like(column, study.cycling)
        if like:
            fade = fade_of(like)
            lines.append(_line(scope, column, *_chosen(scope, fade.cycles, fade.ah * unit.scale)))
        ends = {each.span.last_scan for each in like}
        if others := [
            (each.cycle, each.ah * unit.scale) for each in study.discharges[column] if each.span.last_scan not in ends
        ]:
            x, y = _chosen(scope, *np.array(others).T)
            lines.append(series(column, name, x, y, "others", legend="Reference or unlike cycles"))
    lives = scope.rows("life")
    for column, own in scope.by_cell(lives) if study.chosen_cycles is None else ():
        row, name = own.iloc[0], scope.names[column]
        if pd.notna(row["knee_cycle"]):
            fade = fade_of(study.like(column, study.cycling))
            y = np.interp([row["knee_cycle"]], fade.cycles, fade.smooth_ah) * unit.scale
            lines.append(series(column, name, [row["knee_cycle"]], y, "knee", legend="Knee"))
        if pd.notna(row["trend_cycles_to_80"]):
            x = row[["last_cycle", "trend_cycles_to_80"]].to_numpy(float)
            y = np.array([row["last_ah"], END_OF_LIFE * row["first_ah"]]) * unit.scale
            lines.append(series(column, name, x, y, dashed=True, legend="Trend, not measured"))
    chart = _chart("Capacity by cycle", label, lines, f"Full discharges at {study.cycling.words(study.rated_ah)}.")
    if len(lives):
        first = float(lives["first_ah"].median()) * unit.scale
        chart.min_y_span = 0.02 * first
        if lives["retained_percent"].min() < 90:
            chart.levels = [(END_OF_LIFE * first, "80 %")]
            if len(lives) > 1:
                chart.note += " The 80 % mark is that of the median cell."
    return chart


def efficiency(scope: Scope) -> Chart:
    frame = scope.rows("cycles")
    note = "Each discharge over the charge before it."
    if scope.study.is_anode:
        note = "Each charge over the discharge before it, as for an anode."
    elif frame["like"].sum() > frame["efficiency"].notna().sum() / 2:
        is_unlike = frame["capacity_ah"].notna() & ~frame["like"]
        frame = frame[frame["like"] & ~is_unlike.groupby(frame["cell"]).shift(fill_value=False)]
        if is_unlike.any():
            note += " Unlike cycles are left out, each with the one after it."
    if any(event.data["reason"] == "recharge" for event in scope.study.removals):
        note += " A percent recharge fixes this ratio."
    chart = _chart("Coulombic efficiency", "Efficiency, %", _lines(scope, frame, "efficiency", 100, digits=7), note)
    chart.min_y_span = 0.5
    return chart


def resistance(scope: Scope) -> Chart:
    lines = _lines(scope, scope.rows("cycles"), "resistance_ohm", scope.resistance.scale)
    return _chart(
        "Resistance by cycle", f"Resistance, {scope.resistance.name}", lines, "The voltage step over the current step."
    )


def peak_voltage(scope: Scope) -> Chart:
    frame = scope.rows("cycles")
    chart = _chart(
        "Peak voltage by cycle", "Voltage, V", _lines(scope, frame, "peak_voltage_v"), "The highest while charging."
    )
    if len(scope.names) > 1 and len(string := frame.drop_duplicates("cycle").dropna(subset="string_peak_v")):
        line = series(None, "String", string["cycle"].to_numpy(), string["string_peak_v"].to_numpy(), "points")
        chart.views = {"String": [line], "Cells": chart.views[""]}
    chart.min_y_span = 0.02
    return chart


def end_of_discharge(scope: Scope) -> Chart:
    lines = []
    for column in scope.columns:
        halves = [each.half for each in scope.study.passages[column] if each.half.kind == "discharge"]
        if ends := [(half.cycle, half.end_v) for half in halves if half.end_v]:
            lines.append(_line(scope, column, *_chosen(scope, *np.array(ends).T)))
    chart = _chart(
        "End-of-discharge voltage", "Voltage, V", lines, "It falls if the charges do not keep the cell full."
    )
    chart.min_y_span = 0.02
    return chart


def _chart(title: str, label: str, lines: list[Series], note: str) -> Chart:
    return Chart(title, "Cycle", label, {"": lines}, note, x_kind="count")


def _lines(scope: Scope, frame: pd.DataFrame, key: str, scale: float = 1.0, digits: int = 5) -> list[Series]:
    return [
        _line(scope, column, own["cycle"].to_numpy(float), scale * own[key].to_numpy(float), digits)
        for column, own in scope.by_cell(frame.dropna(subset=key))
    ]


def _line(scope: Scope, column: int, cycles: Array, values: Array, digits: int = 5) -> Series:
    x, y = extremes(cycles, values[:, None], -(-len(cycles) // max(1, scope.detail.buckets // 4)))
    shape: Shape = "points" if len(x) <= MOST_POINTS_MARKED else "line"
    return series(column, scope.names[column], x[:, 0], y[:, 0], shape, digits=digits)


def _chosen(scope: Scope, cycles: Array, values: Array) -> tuple[Array, Array]:
    if scope.study.chosen_cycles is None:
        return cycles, values
    kept = np.isin(cycles, list(scope.study.chosen_cycles))
    return cycles[kept], values[kept]
