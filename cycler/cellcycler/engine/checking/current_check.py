"""Checks the current against what was asked, and the meters of current against each other."""

from cellcycler.engine.counting.measurements import Measurements
from cellcycler.engine.counting.metering import Metering
from cellcycler.engine.findings import Findings, unless_sound
from cellcycler.engine.messages import Flow, Scan, Setup
from cellcycler.engine.saved import Saved
from cellcycler.spec.cell import Cell

WEAK_LOAD_V = 0.5
"""Within this much of its floor, a load may be unable to draw its set current."""
AT_LIMIT_V = 0.1
TELLING_FALL_V = 0.04
STALLED_SHARE = 0.03
MOST_EXCESS = 0.02
"""Over the cell's own limit, whatever the bench is allowed."""


class CurrentCheck(Saved):
    _state = ("_held_back",)

    def __init__(self, setup: Setup, cell: Cell, measured: Measurements, metering: Metering) -> None:
        self._setup, self._measured, self._metering = setup, measured, metering
        self._max_a = (cell.max_discharge_current_a, cell.max_charge_current_a)
        self._held_back: tuple[float, float] | None = None
        """The load's voltage and current when it was first seen to give less than it was set to."""

    def check(self, findings: Findings, scan: Scan, flow: Flow, now_a: float) -> None:
        if flow.set_a:
            self._check_current(findings, scan, flow, now_a)
        else:
            self.check_no_current(findings, scan)
        if not findings.limited and not findings.problem:
            self._held_back = None

    def check_no_current(self, findings: Findings, scan: Scan) -> None:
        for meter, raw_a in (("ammeter", scan.ammeter_a), ("load", scan.load_a), ("supply", scan.supply_a)):
            reading_a = self._metering.reading_a(meter, raw_a)
            if reading_a is not None and abs(reading_a) > self._setup.current_error_a:
                findings.stray = True
                findings.problem = (
                    f"The {meter} reads {abs(reading_a):.4g} A with both outputs off. Check that nothing else is "
                    f"connected to the string, and that meter. {unless_sound('current_offset', 'lag')}"
                )

    def _check_current(self, findings: Findings, scan: Scan, flow: Flow, now_a: float) -> None:
        set_a, setup = flow.set_a, self._setup
        source = "supply" if set_a > 0 else "load"
        wanted_a, found_a = abs(set_a), now_a if set_a > 0 else -now_a
        tolerance_a = setup.current_tolerance * wanted_a + setup.current_error_a
        second_a = None if scan.ammeter_a is None else self._metering.source_a(scan, set_a)
        idle_a = self._metering.source_a(scan, -set_a) if scan.ammeter_a is None else None
        most_a = self._max_a[set_a > 0] * (1 + min(setup.current_tolerance, MOST_EXCESS))
        is_excess = found_a > most_a + (setup.current_error_a if second_a is None else setup.ammeter_error_a)
        is_held_back = found_a < wanted_a and self._is_at_limit(scan, flow)
        apart_a = 0.0 if second_a is None else abs(second_a - now_a)
        if apart_a > tolerance_a and is_held_back and apart_a <= tolerance_a + self._drift_a(scan, now_a):
            findings.is_unsure, apart_a = True, 0.0
        if second_a is not None and apart_a > tolerance_a:
            remedy = "Swap the shunt's sense wires."
            if abs(second_a + now_a) >= tolerance_a:
                remedy = f"Check the shunt. {unless_sound('current', 'lag')}"
            findings.problem = f"The ammeter reads {now_a:.4g} A, but the {source} reads {second_a:.4g} A. {remedy}"
            is_excess |= abs(second_a) > most_a + setup.current_error_a
        elif idle_a is not None and abs(idle_a) > setup.current_error_a:
            cause = f"The load and the supply both carry current, the idle one {abs(idle_a):.4g} A"
            findings.problem, is_excess = f"{cause}. Check both. {unless_sound('current_offset', 'lag')}", True
        elif is_excess or abs(found_a - wanted_a) > tolerance_a:
            is_at_floor = set_a < 0 and (scan.load_v or 0.0) <= setup.load_floor_v + AT_LIMIT_V
            findings.limited = is_held_back and found_a > (-tolerance_a if is_at_floor else tolerance_a)
            if findings.limited and set_a < 0 and not self._follows_voltage(scan, flow, found_a):
                findings.limited = is_held_back = False
            findings.stalled = findings.limited and is_at_floor and found_a < STALLED_SHARE * wanted_a + tolerance_a
            if not findings.limited:
                keys = ("load_floor",) if set_a < 0 and is_held_back else ("current", "ramp")
                findings.problem = (
                    f"The current is {found_a:.4g} A, but the {source} was set to {wanted_a:.4g} A. "
                    f"Check the {source}, the fuses and the wiring. {unless_sound(*keys)}"
                )
        findings.needs_cold = findings.is_urgent = is_excess

    def _is_at_limit(self, scan: Scan, flow: Flow) -> bool:
        limit_v = flow.decided.limit_v
        if flow.set_a > 0:
            return (scan.supply_v or 0.0) >= 0.99 * limit_v - AT_LIMIT_V
        return (scan.load_v or 0.0) <= max(1.01 * limit_v + AT_LIMIT_V, self._setup.load_floor_v + WEAK_LOAD_V)

    def _follows_voltage(self, scan: Scan, flow: Flow, found_a: float) -> bool:
        """A load that is short of voltage draws less as that falls. One whose current stays put has another fault."""
        load_v = scan.load_v or 0.0
        if self._held_back is None or flow.decided.limit_v > load_v - AT_LIMIT_V:
            self._held_back = load_v, found_a
        first_v, first_a = self._held_back
        return first_v - load_v < TELLING_FALL_V or found_a < 0.99 * first_a

    def _drift_a(self, scan: Scan, now_a: float) -> float:
        """How far a current that follows the string's voltage may have moved since the source measured it."""
        interval_s = max(scan.time_s - self._measured.time_s, 1e-3)
        return abs(now_a - self._measured.current_a) * max(1.0, 2 * self._setup.lag_s / interval_s)
