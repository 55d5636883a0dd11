"""Charts against rate and against state of charge."""

import numpy as np
import pandas as pd

from cellcycler.analysis.tables.pulses import like_pulses
from cellcycler.views.charts.scope import Scope
from cellcycler.views.pages.chart import Chart, Series, series
from cellcycler.wording import amperes

MOST_KINDS_OF_PULSE = 6
MOST_POINTS = 400
MOST_POINTS_MARKED = 60
RESISTANCES = {
    "At the first reading": "resistance_ohm",
    "At the end of the pulse": "resistance_end_ohm",
    "At 10 s": "resistance_10s_ohm",
}


def rate(scope: Scope) -> Chart:
    unit, lines = scope.charge, []
    for column, own in scope.by_cell(scope.rows("rate")):
        at_temperatures = [rows for _, rows in own.groupby("peukert_exponent", sort=False)]
        for place, rows in enumerate(at_temperatures):
            line = series(column, scope.names[column], rows["c_rate"], unit.scale * rows["capacity_ah"], "points")
            if len(at_temperatures) > 1:
                line |= {"shade": place / (len(at_temperatures) - 1), "legend": _degrees(scope.rows("rate"), rows)}
            lines.append(line)
    note = " ".join(scope.rows("rate").attrs["notes"])
    return Chart(
        "Capacity against rate", "Discharge rate, C", f"Capacity, {unit.name}", {"": lines}, note, x_kind="log"
    )


def pulses(scope: Scope) -> Chart:
    unit, frame = scope.resistance, scope.rows("pulses")
    views = {title: lines for title, key in RESISTANCES.items() if (lines := _pulse_lines(scope, key, unit.scale))}
    note = "The change of voltage from before the pulse, over the change of current."
    chart = Chart("Pulse resistance", _soc_label(scope, frame), f"Resistance, {unit.name}", views, note)
    chart.names_view = True
    return chart


def power(scope: Scope) -> Chart:
    frame, lines = scope.rows("pulses"), _pulse_lines(scope, "power_w", scope.power.scale)
    note = " ".join(note for note in frame.attrs["notes"] if note.startswith("Pulse power"))
    return Chart("Pulse power", _soc_label(scope, frame), f"Power for 10 s, {scope.power.name}", {"": lines}, note)


def ocv(scope: Scope) -> Chart:
    frame = scope.rows("ocv")
    is_rested = bool((frame["method"] == "rest").all())
    title = "Open-circuit voltage" if is_rested else "Voltage under a slow current"
    lines = _branches(scope, frame, frame["branch"] == "charge", "voltage_v")
    return Chart(title, _soc_label(scope, frame), "Voltage, V", {"": lines}, " ".join(frame.attrs["notes"]))


def ici(scope: Scope) -> Chart:
    unit, frame = scope.resistance, scope.rows("ici")
    lines = _branches(scope, frame, frame["current_a"] > 0, "resistance_ohm", unit.scale)
    note = "From each interruption, with the part that follows the root of time taken out."
    return Chart("Resistance by ICI", _soc_label(scope, frame), f"Resistance, {unit.name}", {"": lines}, note)


def diffusion(scope: Scope) -> Chart:
    method = "ici" if len(scope.rows("ici")) else "gitt"
    frame = scope.rows(method)
    key, label = ("diffusivity_m2_per_s", "D, m²/s") if scope.study.radius_m else ("diffusion_rate_per_s", "D/r², 1/s")
    lines = _branches(scope, frame, frame["current_a"] > 0, key)
    note = "It is that of one electrode only in a half cell."
    return Chart(f"Diffusion by {method.upper()}", _soc_label(scope, frame), label, {"": lines}, note, y_is_log=True)


def _pulse_lines(scope: Scope, key: str, scale: float) -> list[Series]:
    """One cell shows each kind of pulse in a shade. Several show the main kind each way, at each temperature."""
    frame = scope.rows("pulses")
    kinds = like_pulses(frame.dropna(subset=key))
    if len(scope.columns) > 1:
        mains: dict[bool, float] = {}
        for rows in kinds:
            mains.setdefault(rows["current_a"].median() > 0, rows["current_a"].median())
        kinds = [rows for rows in kinds if np.isclose(list(mains.values()), rows["current_a"].median(), 0.1, 0).any()]
    kinds = sorted(kinds[:MOST_KINDS_OF_PULSE], key=lambda rows: rows["current_a"].median())
    is_shaded = len(kinds) > len({rows["current_a"].median() > 0 for rows in kinds})
    lines = []
    for place, rows in enumerate(kinds):
        current_a = rows["current_a"].median()
        legend = f"{amperes(abs(current_a))} {'charge' if current_a > 0 else 'discharge'}"
        if np.ptp(frame["temperature_c"].dropna().to_numpy() if frame["temperature_c"].count() else [0]) > 8:
            legend += f", {_degrees(frame, rows)}"
        style: Series = {"legend": legend, "dashed": bool(current_a > 0)}
        if is_shaded:
            style["shade"] = place / (len(kinds) - 1)
        lines += [_line(scope, column, frame, own, key, scale) | style for column, own in scope.by_cell(rows)]
    return lines


def _branches(
    scope: Scope, frame: pd.DataFrame, is_charge: "pd.Series[bool]", key: str, scale: float = 1.0
) -> list[Series]:
    lines = []
    for charges, rows in frame.groupby(is_charge):
        style = {"legend": "Charge" if charges else "Discharge", "dashed": bool(charges)}
        lines += [_line(scope, column, frame, own, key, scale) | style for column, own in scope.by_cell(rows)]
    return lines


def _line(scope: Scope, column: int, whole: pd.DataFrame, rows: pd.DataFrame, key: str, scale: float) -> Series:
    """It breaks where the state of charge turns back, as when a test is repeated."""
    rows = rows.iloc[:: -(-len(rows) // MOST_POINTS)]
    x = (100 * rows["soc"] if whole["soc"].notna().all() else scope.charge.scale * rows["net_ah"]).to_numpy(float)
    steps = np.diff(x)
    returns = 1 + np.flatnonzero(steps * np.sign(np.median(steps) if len(steps) else 0) < -0.2 * np.ptp(x))
    y = np.insert(scale * rows[key].to_numpy(float), returns, np.nan)
    is_few = len(x) <= MOST_POINTS_MARKED
    return series(column, scope.names[column], np.insert(x, returns, np.nan), y, "points" if is_few else "line")


def _soc_label(scope: Scope, frame: pd.DataFrame) -> str:
    return "State of charge, %" if frame["soc"].notna().all() else f"Net charge since the start, {scope.charge.name}"


def _degrees(whole: pd.DataFrame, rows: pd.DataFrame) -> str:
    """Of all the cells in those cycles, so that each cell's line gets the same words."""
    near = whole[
        whole["cycle"].isin(rows["cycle"]) & ((whole["temperature_c"] - rows["temperature_c"].median()).abs() < 4)
    ]
    return f"{near['temperature_c'].median():z.0f} °C"
