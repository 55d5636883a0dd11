"""The curves of a live page. They come from a sample of the scans, so their cost does not grow with the test."""

from typing import Literal

import numpy as np

from cellcycler.session.reader import Session
from cellcycler.views.pages.chart import Chart, cell_names, series, time_axis
from cellcycler.wording import unit_for

Span = Literal["step", "cycle", "test"]
POINTS = 500


def live_charts(session: Session, span: Span) -> dict[str, Chart]:
    starts = [] if span == "test" else session.log(kinds=[span], last=2)
    latest = session.scan_count()
    first = max((event.scan for event in starts if event.scan < latest), default=0)
    readings = session.sample(POINTS, after=first)
    x_label, unit_s = time_axis(float(readings.time_s[-1]) if len(readings) else 0.0)
    x, names = readings.time_s / unit_s, cell_names(session.info)
    charts = {}
    for key, title, label, values, least_span in (
        ("voltage", "Voltage", "Voltage, V", readings.voltage_v, 0.01),
        ("temperature", "Temperature", "Temperature, °C", readings.temperature_c, 2.0),
        ("soc", "State of charge", "State of charge, %", 100 * readings.soc, 5.0),
    ):
        lines = [series(place, name, x, values[:, place]) for place, name in enumerate(names)]
        charts[key] = Chart(title, x_label, label, {"": lines}, wide=key == "voltage", min_y_span=least_span)
    unit = unit_for(float(np.nanmax(np.abs(readings.string_current_a), initial=0.0)), "A")
    for key, title, label, values, least_span in (
        ("current", "Current", f"Current, {unit.name}", unit.scale * readings.string_current_a, 0.01),
        ("string", "String voltage", "Voltage, V", readings.string_voltage_v, 0.01),
        ("electrode", "Third electrode", "Signal, V", readings.electrode_v, 0.01),
        ("chamber", "Chamber", "Temperature, °C", readings.ambient_c, 2.0),
    ):
        if key != "string" or len(names) > 1:
            charts[key] = Chart(title, x_label, label, {"": [series(None, title, x, values)]}, min_y_span=least_span)
    if latest - first > POINTS:
        charts["voltage"].note = f"{len(readings)} of {latest - first:,} scans are drawn. The report keeps every peak."
    return charts
