"""Checks the current against what was asked, and the meters of current against each other."""

from cellcycler.engine.counting.metering import Metering
from cellcycler.engine.findings import Findings
from cellcycler.engine.messages import Flow, Scan, Setup
from cellcycler.spec.cell import Cell

CURRENT_TOLERANCE = 0.02
LOAD_FLOOR_V = 1.5
"""Under this voltage a load may be unable to draw its set current."""


class CurrentCheck:
    def __init__(self, setup: Setup, cell: Cell, metering: Metering) -> None:
        self._setup, self._metering = setup, metering
        self._max_a = (cell.max_discharge_current_a, cell.max_charge_current_a)

    def check(self, findings: Findings, scan: Scan, flow: Flow, now_a: float) -> None:
        if flow.set_a:
            self._check_current(findings, scan, flow.set_a, flow.decided.limit_v, now_a)
        else:
            self._check_no_current(findings, scan)

    def _check_no_current(self, findings: Findings, scan: Scan) -> None:
        for meter, raw_a in (("ammeter", scan.ammeter_a), ("load", scan.load_a), ("supply", scan.supply_a)):
            reading_a = self._metering.reading_a(meter, raw_a)
            if reading_a is not None and abs(reading_a) > self._setup.current_error_a:
                findings.stray = True
                findings.problem = (
                    f"The {meter} reads {abs(reading_a):.4g} A with both outputs off. "
                    "Check that nothing else is connected to the string, and that meter."
                )

    def _check_current(self, findings: Findings, scan: Scan, set_a: float, limit_v: float, now_a: float) -> None:
        source, setup = "supply" if set_a > 0 else "load", self._setup
        wanted_a, found_a = abs(set_a), now_a if set_a > 0 else -now_a
        tolerance_a = CURRENT_TOLERANCE * wanted_a + setup.current_error_a
        second_a = None if scan.ammeter_a is None else self._metering.source_a(scan, set_a)
        idle_a = self._metering.source_a(scan, -set_a) if scan.ammeter_a is None else None
        most_a = self._max_a[set_a > 0] * (1 + CURRENT_TOLERANCE)
        is_excess = found_a > most_a + (setup.current_error_a if second_a is None else setup.ammeter_error_a)
        if second_a is not None and abs(second_a - now_a) > tolerance_a:
            remedy = "Swap the shunt's sense wires." if abs(second_a + now_a) < tolerance_a else "Check the shunt."
            findings.problem = f"The ammeter reads {now_a:.4g} A, but the {source} reads {second_a:.4g} A. {remedy}"
            is_excess |= abs(second_a) > most_a + setup.current_error_a
        elif idle_a is not None and abs(idle_a) > setup.current_error_a:
            findings.problem, is_excess = "The load and the supply both carry current. Check both.", True
        elif is_excess or abs(found_a - wanted_a) > tolerance_a:
            if set_a > 0:
                at_limit = (scan.supply_v or 0.0) >= 0.99 * limit_v - 0.1
            else:
                at_limit = (scan.load_v or 0.0) <= max(1.01 * limit_v + 0.1, LOAD_FLOOR_V)
            findings.limited = at_limit and tolerance_a < found_a < wanted_a
            if not findings.limited:
                findings.problem = (
                    f"The current is {found_a:.4g} A, but the {source} was set to {wanted_a:.4g} A. "
                    f"Check the {source}, the fuses and the wiring."
                )
        findings.needs_cold = findings.is_urgent = is_excess
