"""Checks the bench against itself, and judges when a problem has lasted long enough to be a fault."""

from cellcycler.engine.continuity import Continuity
from cellcycler.engine.exchange import Mask, Scan, Setup
from cellcycler.engine.metering import Metering
from cellcycler.engine.saved import Saved
from cellcycler.engine.sensing import STRIKES, Sensing
from cellcycler.engine.tally import Tally
from cellcycler.engine.verdict import Verdict
from cellcycler.spec.cell import Cell

CURRENT_TOLERANCE = 0.02
LOAD_FLOOR_V = 1.5
"""Under this voltage a load may be unable to draw its set current."""
SETTLING_S = 1.5
"""After a change of current, a source may take this long to get there and to read it back."""


class Watch(Saved):
    _state = ("_strikes", "_struck_hot", "_settles_s", "continuity", "_sensing")

    def __init__(self, setup: Setup, cell: Cell, tally: Tally, metering: Metering) -> None:
        self._setup, self._metering = setup, metering
        self._max_a = (cell.max_discharge_current_a, cell.max_charge_current_a)
        self._strikes, self._struck_hot = 0, False
        self._settles_s = 0.0
        """Until when the present problem may be only the bench settling."""
        self.continuity = Continuity(setup, cell, tally)
        self._sensing = Sensing(tally)

    def forget(self) -> None:
        self._strikes, self.continuity.drop = 0, None

    def inspect(self, scan: Scan, healthy: Mask, set_a: float, limit_v: float, now_a: float, jumped: bool) -> Verdict:
        verdict = Verdict()
        if set_a:
            self._check_current(verdict, scan, set_a, limit_v, now_a)
        else:
            self._check_no_current(verdict, scan)
        self.continuity.check(verdict, scan, set_a, now_a, jumped)
        if verdict.problem:
            self._strike(verdict, scan, bool(set_a), jumped)
        elif set_a or not self._struck_hot:
            self._strikes, self._struck_hot = 0, False
        self._sensing.judge(verdict, scan, healthy, set_a)
        return verdict

    def _strike(self, verdict: Verdict, scan: Scan, is_on: bool, jumped: bool) -> None:
        if not self._strikes:
            self._settles_s = (scan.started_s or scan.stopped_s or scan.time_s) + SETTLING_S * jumped
        if scan.time_s < self._settles_s and not verdict.is_urgent:
            self._strikes, verdict.needs_cold = 1, False
            return
        self._strikes, self._struck_hot = self._strikes + 1, self._struck_hot or is_on
        verdict.is_fault, verdict.miscounts = self._strikes >= STRIKES, is_on or verdict.stray

    def _check_no_current(self, verdict: Verdict, scan: Scan) -> None:
        for meter, raw_a in (("ammeter", scan.ammeter_a), ("load", scan.load_a), ("supply", scan.supply_a)):
            reading_a = self._metering.reading_a(meter, raw_a)
            if reading_a is not None and abs(reading_a) > self._setup.current_error_a:
                verdict.stray = True
                verdict.problem = (
                    f"The {meter} reads {abs(reading_a):.4g} A with both outputs off. "
                    "Check that nothing else is connected to the string, and that meter."
                )

    def _check_current(self, verdict: Verdict, scan: Scan, set_a: float, limit_v: float, now_a: float) -> None:
        source, setup = "supply" if set_a > 0 else "load", self._setup
        wanted_a, found_a = abs(set_a), now_a if set_a > 0 else -now_a
        tolerance_a = CURRENT_TOLERANCE * wanted_a + setup.current_error_a
        second_a = None if scan.ammeter_a is None else self._metering.source_a(scan, set_a)
        idle_a = self._metering.source_a(scan, -set_a) if scan.ammeter_a is None else None
        most_a = self._max_a[set_a > 0] * (1 + CURRENT_TOLERANCE)
        is_excess = found_a > most_a + (setup.current_error_a if second_a is None else setup.ammeter_error_a)
        if second_a is not None and abs(second_a - now_a) > tolerance_a:
            remedy = "Swap the shunt's sense wires." if abs(second_a + now_a) < tolerance_a else "Check the shunt."
            verdict.problem = f"The ammeter reads {now_a:.4g} A, but the {source} reads {second_a:.4g} A. {remedy}"
            is_excess |= abs(second_a) > most_a + setup.current_error_a
        elif idle_a is not None and abs(idle_a) > setup.current_error_a:
            verdict.problem, is_excess = "The load and the supply both carry current. Check both.", True
        elif is_excess or abs(found_a - wanted_a) > tolerance_a:
            if set_a > 0:
                at_limit = (scan.supply_v or 0.0) >= 0.99 * limit_v - 0.1
            else:
                at_limit = (scan.load_v or 0.0) <= max(1.01 * limit_v + 0.1, LOAD_FLOOR_V)
            verdict.limited = at_limit and tolerance_a < found_a < wanted_a
            if not verdict.limited:
                verdict.problem = (
                    f"The current is {found_a:.4g} A, but the {source} was set to {wanted_a:.4g} A. "
                    f"Check the {source}, the fuses and the wiring."
                )
        verdict.needs_cold = verdict.is_urgent = is_excess
