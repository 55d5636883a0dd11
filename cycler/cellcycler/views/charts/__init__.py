"""Every chart, described once as plain data. The report and `cycler plot` both draw these.

A new one is a function of a `Scope` that returns a `Chart`, and a line in `CHARTS`.
"""

from collections.abc import Callable
from typing import NamedTuple

from cellcycler.analysis.tables import TABLES
from cellcycler.views.charts import by_cycle, characteristics, over_time, sweeps
from cellcycler.views.charts.scope import Scope
from cellcycler.views.pages.chart import Chart


class Kind(NamedTuple):
    draw: Callable[[Scope], Chart]
    needs: str
    """Why a session may have nothing to show in it, and the test that would."""


_READINGS = "it has no readings yet"
_CYCLES = "no cycle has ended. Any cycling gives it"
CHARTS = {
    "capacity": Kind(by_cycle.capacity, "it has no full discharge. The capacity-check profile gives it"),
    "life": Kind(by_cycle.life, _CYCLES),
    "efficiency": Kind(
        by_cycle.efficiency, "no discharge follows a whole charge. The coulombic-efficiency profile gives it"
    ),
    "rate": Kind(characteristics.rate, TABLES["rate"].needs),
    "pulses": Kind(characteristics.pulses, TABLES["pulses"].needs),
    "power": Kind(
        characteristics.power, "it needs pulses of 10 s, as in the hppc profile, and voltage limits, as from --cell"
    ),
    "ocv": Kind(characteristics.ocv, TABLES["ocv"].needs),
    "ici": Kind(characteristics.ici, TABLES["ici"].needs),
    "diffusion": Kind(characteristics.diffusion, TABLES["gitt"].needs),
    "self-discharge": Kind(over_time.standing, TABLES["self-discharge"].needs),
    "orbit": Kind(by_cycle.end_of_discharge, "no discharge has ended. The low-orbit profile gives it"),
    "voltage": Kind(over_time.voltage, _READINGS),
    "current": Kind(over_time.current, _READINGS),
    "curves": Kind(sweeps.curves, "it has no charge or discharge. Any cycling gives it"),
    "dqdv": Kind(sweeps.dqdv, TABLES["dqdv"].needs),
    "dvdq": Kind(sweeps.dvdq, TABLES["dvdq"].needs),
    "resistance": Kind(by_cycle.resistance, "only a run records a resistance for each cycle. Try the pulses chart"),
    "peak-voltage": Kind(by_cycle.peak_voltage, "it has no charge. Any cycling gives it"),
    "temperature": Kind(over_time.temperature, "no temperature was recorded. Give the bench's scanner `temperature`"),
    "chamber": Kind(over_time.chamber, "no chamber's temperature was recorded. Give the bench a `chamber`"),
    "electrode": Kind(over_time.electrode, "no third electrode was recorded. Give the bench's scanner `electrode`"),
    "string": Kind(over_time.string, _READINGS),
    "soc": Kind(over_time.soc, "it has no state of charge. Give --cell, or see the net chart"),
    "net": Kind(over_time.net, "it has a state of charge in place of the net charge. See the soc chart"),
}
PANELS = {"time": ("voltage", "current")}
"""Plots of several charts, one above the other."""
