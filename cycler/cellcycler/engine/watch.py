"""Checks the bench against itself: each meter against another, and the current against what was asked."""

import math
from dataclasses import dataclass, field

import numpy as np

from cellcycler.engine.exchange import Mask, Scan, Setup, indices, weights_of
from cellcycler.engine.limits import Breach
from cellcycler.engine.metering import Metering
from cellcycler.engine.saved import Saved
from cellcycler.engine.sensing import STRIKES, Sensing
from cellcycler.engine.tally import Tally
from cellcycler.spec.cell import Cell

CURRENT_TOLERANCE = 0.02
LOAD_FLOOR_V = 1.5
"""Under this voltage a load may be unable to draw its set current."""
STEADY_AFTER_S = 10.0
LEAST_STEP_V = 0.0015
STRING_FAULT = "The string reads"
"""How the reason starts when the string is not the sum of its cells."""


@dataclass
class Verdict:
    problem: str = ""
    """What is wrong with the bench, as a sentence."""
    is_fault: bool = False
    """The problem has lasted, so the test must stop."""
    needs_cold: bool = False
    """Only a scan without current can tell more."""
    miscounts: bool = False
    stray: bool = False
    """Current flows with the outputs off, so no relay may move."""
    limited: bool = False
    """The source is at its voltage limit and gives less current than it is set to."""
    doubted: Mask | None = None
    broken: list[Breach] = field(default_factory=list)


class Watch(Saved):
    _state = ("loop_ohm", "_strikes", "_struck_hot", "_drop", "_sensing")

    def __init__(self, setup: Setup, cell: Cell, tally: Tally, metering: Metering) -> None:
        self._setup, self._tally, self._metering = setup, tally, metering
        self._cell_v = cell.nominal_voltage_v
        self._max_a = (cell.max_discharge_current_a, cell.max_charge_current_a)
        self._max_loop_ohm = max(3 * setup.loop_ohm, 1.0)
        self.loop_ohm = [setup.loop_ohm, setup.loop_ohm]
        """The resistance outside the cells as last measured, on discharge and on charge."""
        self._strikes, self._struck_hot = 0, False
        self._drop: tuple[float, float] | None = None
        """The voltage lost in the wiring at the last sound scan, and the current then."""
        self._sensing = Sensing(setup, cell, tally)

    def forget(self) -> None:
        self._strikes, self._drop = 0, None

    def inspect(self, scan: Scan, healthy: Mask, set_a: float, limit_v: float, now_a: float, jumped: bool) -> Verdict:
        verdict = Verdict()
        string_v = float(scan.voltage_v.dot(weights_of(scan.string, self._tally.count)))
        if math.isnan(string_v):
            verdict.doubted = np.isnan(scan.voltage_v)
            voltage_v = np.where(verdict.doubted, self._tally.voltage_v, scan.voltage_v)
            string_v = float(voltage_v.dot(weights_of(scan.string, self._tally.count)))
        if set_a:
            self._check_current(verdict, scan, set_a, limit_v, now_a)
        else:
            self._check_no_current(verdict, scan)
        source_v = scan.supply_v if set_a > 0 else scan.load_v
        if self._setup.has_scanner and source_v is not None and not verdict.stray:
            source_v -= self._setup.diode_v if set_a > 0 else 0.0
            self._check_string(verdict, scan, source_v, string_v, now_a if set_a else 0.0, set_a, jumped)
            if set_a and not self._tally.current_a and not verdict.problem:
                self._check_response(verdict, scan, now_a)
        elif set_a and jumped and source_v is not None and abs(now_a) > 0.5 * abs(set_a):
            self._learn(math.copysign(1, set_a) * (source_v - string_v) - self._setup.diode_v * (set_a > 0), now_a)
        blind, wants_probe = self._sensing.judge(verdict.broken, scan, healthy, verdict.doubted, set_a)
        verdict.needs_cold |= wants_probe
        if blind:
            verdict.problem, verdict.is_fault, verdict.needs_cold = blind, True, True
        elif verdict.problem:
            self._strikes, self._struck_hot = self._strikes + 1, self._struck_hot or bool(set_a)
            verdict.is_fault = self._strikes >= STRIKES
            # A source may still be ramping up in the first scan after a change.
            verdict.miscounts = (bool(set_a) or verdict.stray) and (self._strikes > 1 or not jumped)
        elif set_a or not self._struck_hot:
            self._strikes, self._struck_hot = 0, False
        return verdict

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
        source = "supply" if set_a > 0 else "load"
        wanted_a, found_a = abs(set_a), now_a if set_a > 0 else -now_a
        tolerance_a = CURRENT_TOLERANCE * wanted_a + self._setup.current_error_a
        second_a = None if scan.ammeter_a is None else self._metering.source_a(scan, set_a)
        idle_a = self._metering.source_a(scan, -set_a) if scan.ammeter_a is None else None
        if second_a is not None and abs(second_a - now_a) > tolerance_a:
            remedy = "Swap the shunt's sense wires." if abs(second_a + now_a) < tolerance_a else "Check the shunt."
            verdict.problem = f"The ammeter reads {now_a:.4g} A, but the {source} reads {second_a:.4g} A. {remedy}"
        elif idle_a is not None and abs(idle_a) > self._setup.current_error_a:
            verdict.problem, verdict.needs_cold = "The load and the supply both carry current. Check both.", True
        elif abs(found_a - wanted_a) > tolerance_a:
            if set_a > 0:
                at_limit = (scan.supply_v or 0.0) >= 0.99 * limit_v - 0.1
            else:
                at_limit = (scan.load_v or 0.0) <= max(1.01 * limit_v + 0.1, LOAD_FLOOR_V)
            if at_limit and tolerance_a < found_a < wanted_a:
                verdict.limited = True
                return
            verdict.problem = (
                f"The current is {found_a:.4g} A, but the {source} was set to {wanted_a:.4g} A. "
                f"Check the {source}, the fuses and the wiring."
            )
        if verdict.problem and max(abs(now_a), abs(second_a or 0.0)) > self._max_a[set_a > 0] + tolerance_a:
            verdict.needs_cold = True  # over the cell's own limit, so not for one scan more

    def _check_string(
        self, verdict: Verdict, scan: Scan, source_v: float, string_v: float, now_a: float, set_a: float, jumped: bool
    ) -> None:
        """The voltage at the source must be the sum of the cells in the string, less what the wiring takes."""
        sign, size_a, wide_v = -1 if set_a <= 0 else 1, abs(now_a), 0.4 * self._cell_v
        drop_v = sign * (source_v - string_v)
        if self._drop is None or jumped or scan.string != self._tally.string:
            expected_v, tolerance_v = size_a * self.loop_ohm[set_a > 0], math.inf
        else:
            expected_v = self._drop[0] + (size_a - self._drop[1]) * self.loop_ohm[set_a > 0]
            is_steady = scan.time_s - self._tally.edge_s > STEADY_AFTER_S
            tolerance_v = 0.12 + 0.001 * string_v if is_steady else wide_v
        diode_doubt_v = 0.7 * (set_a > 0 and self._setup.diode_v > 0)
        is_possible = -wide_v - diode_doubt_v <= drop_v <= size_a * self._max_loop_ohm + wide_v + diode_doubt_v
        if not is_possible or abs(drop_v - expected_v) > tolerance_v:
            if (culprit := self._misread_cell(scan, sign * (expected_v - drop_v))) is not None:
                verdict.doubted = (np.arange(self._tally.count) == culprit) | np.isnan(scan.voltage_v)
                return
            if not is_possible or abs(drop_v - expected_v) > wide_v:
                verdict.needs_cold, verdict.limited = True, False
                verdict.problem = self._string_problem(scan, source_v, string_v, bool(set_a))
                return
        self._drop = drop_v, size_a
        if (jumped or verdict.limited) and set_a and not verdict.problem:
            self._learn(drop_v, now_a)

    def _check_response(self, verdict: Verdict, scan: Scan, now_a: float) -> None:
        """When current starts, the cells in the string must answer with a step of voltage, and no other cell may.

        Crossed relays leave the string's voltage as expected, so only this shows them.
        """
        inside = weights_of(scan.string, self._tally.count) > 0
        steps_v = (scan.voltage_v - self._tally.voltage_v) * math.copysign(1, now_a)
        outside_v, inside_v = np.where(inside, 0.0, steps_v), np.where(inside, steps_v, math.inf)
        carrying, idle = int(np.nan_to_num(outside_v).argmax()), int(np.nan_to_num(inside_v, nan=math.inf).argmin())
        least_v = max(0.3 * abs(now_a) * self._tally.resistance_ohm[carrying], LEAST_STEP_V)
        if outside_v[carrying] > least_v and inside_v[idle] < 0.25 * outside_v[carrying]:
            cells = self._setup.cells
            verdict.needs_cold, verdict.limited = True, False
            verdict.problem = (
                f"Bypassed cell {cells[carrying]} carries the current, and cell {cells[idle]} does not: "
                "their relay channels or sense wires are swapped. Check with: cycler bench test"
            )

    def _learn(self, drop_v: float, now_a: float) -> None:
        if abs(now_a) > self._setup.current_error_a:
            self.loop_ohm[now_a > 0] = min(max(drop_v / abs(now_a), 0.0), self._max_loop_ohm)

    def _misread_cell(self, scan: Scan, excess_v: float) -> int | None:
        """The one cell whose reading jumped by what the sum has too much, while the string's voltage did not."""
        cells = indices((weights_of(scan.string, self._tally.count) > 0) & ~np.isnan(scan.voltage_v))
        if not cells or not self._tally.is_read[cells].all():
            return None
        jumps_v = (scan.voltage_v - self._tally.voltage_v)[cells]
        misses_v = np.abs(jumps_v - (np.median(jumps_v) if len(cells) > 2 else 0.0) - excess_v)
        return cells[misses_v.argmin()] if misses_v.min() < 0.4 * abs(excess_v) else None

    def _string_problem(self, scan: Scan, source_v: float, string_v: float, is_on: bool) -> str:
        found = f"{STRING_FAULT} {source_v:.2f} V, but its cells add up to {string_v:.2f} V"
        if is_on or (abs(source_v) < 0.4 * self._cell_v and scan.string & (scan.string - 1)):
            return f"{found}: the loop is open or has a bad contact. Check the fuses, relays and wiring."
        if source_v > string_v:
            return f"{found}: a bypassed cell is still in it. Check for a welded relay."
        return f"{found}: a cell is missing from it. Check for a stuck relay or a blown fuse."
