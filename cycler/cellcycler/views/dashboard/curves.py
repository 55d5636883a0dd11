"""The curves of a live page. They come from a sample of the scans, so their cost does not grow with the test."""

from typing import Literal

from cellcycler.session.reader import Session
from cellcycler.views.pages.chart import Chart, cell_names, series, time_axis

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
    current = [series(None, "String", x, readings.string_current_a)]
    charts["current"] = Chart("Current", x_label, "Current, A", {"": current}, min_y_span=0.01)
    if latest - first > POINTS:
        charts["voltage"].note = f"{len(readings)} of {latest - first:,} scans are drawn. The report keeps every peak."
    return charts
