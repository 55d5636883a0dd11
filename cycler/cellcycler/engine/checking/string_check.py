"""Checks that the string is made of the cells that the relays were told to put in, and measures its wiring."""

import math

import numpy as np

from cellcycler.engine.counting.measurements import Measurements
from cellcycler.engine.findings import Findings, unless_sound
from cellcycler.engine.messages import Flow, Scan, Setup
from cellcycler.engine.per_cell import greatest, indices, weights_of
from cellcycler.engine.saved import Saved
from cellcycler.spec.cell import Cell
from cellcycler.spec.quantities import Quantity

STEADY_AFTER_S = 10.0
LEAST_STEP_V = 0.0015
NOTHING_V = 0.05
DIODE_DOUBT_V = 0.7
"""A diode's drop is only roughly known."""


class StringCheck(Saved):
    _state = ("loop_ohm", "drop")

    def __init__(self, setup: Setup, cell: Cell, measured: Measurements) -> None:
        self._setup, self._measured = setup, measured
        self._wide_v = setup.string_tolerance_v or 0.4 * cell.nominal_voltage_v
        """Less than any one cell, and more than a load's voltmeter errs."""
        self.loop_ohm = [setup.loop_ohm, setup.loop_ohm]
        """The resistance outside the cells as last measured, on discharge and on charge."""
        self.drop: tuple[float, float] | None = None
        """The voltage lost in the wiring at the last sound scan, and the current then."""

    def check(self, findings: Findings, scan: Scan, flow: Flow, now_a: float) -> None:
        measured, set_a = self._measured, flow.set_a
        weights = weights_of(scan.string, measured.count)
        string_v = float(scan.voltage_v.dot(weights))
        if math.isnan(string_v):
            findings.doubted = np.isnan(scan.voltage_v)
            string_v = float(np.where(findings.doubted, measured.voltage_v, scan.voltage_v).dot(weights))
        source_v = scan.supply_v if set_a > 0 else scan.load_v
        if not self._setup.has_scanner and abs(string_v) < NOTHING_V < greatest(measured.sound_v) and scan.string:
            findings.problem = f"The cell reads {string_v:.3f} V: the loop is open. Check its fuse, holder and leads."
            findings.needs_cold, findings.limited = True, False
            return
        if source_v is None or findings.stray:
            return
        source_v -= self._setup.diode_v if set_a > 0 else 0.0
        size_a, drop_v = abs(now_a) if set_a else 0.0, source_v - string_v if set_a > 0 else string_v - source_v
        is_new = self.drop is None or flow.jumped or scan.string != measured.string
        if self._setup.has_scanner and not self._adds_up(findings, scan, set_a, (drop_v, size_a), is_new=is_new):
            if findings.needs_cold and not findings.is_urgent:
                findings.problem = self._explain(scan, source_v, string_v, size_a)
                findings.is_of_string = True
            self.drop = None if is_new else self.drop
            return
        self.drop = drop_v, size_a
        if set_a and not findings.problem and (is_new or findings.limited) and size_a > self._setup.current_error_a:
            self.loop_ohm[set_a > 0] = min(max(drop_v / size_a, 0.0), self._setup.max_loop_ohm)
        if set_a and not measured.current_a and not findings.problem and self._setup.has_scanner:
            self._check_response(findings, scan, now_a)

    def _adds_up(
        self, findings: Findings, scan: Scan, set_a: float, drop: tuple[float, float], *, is_new: bool
    ) -> bool:
        """The voltage at the source must be the sum of the cells in the string, less what the wiring takes."""
        (drop_v, size_a), wide_v, loop_ohm = drop, self._wide_v, self.loop_ohm[set_a > 0]
        if is_new or self.drop is None:
            expected_v, tolerance_v = size_a * loop_ohm, math.inf
        else:
            expected_v = self.drop[0] + (size_a - self.drop[1]) * loop_ohm
            is_steady = scan.time_s - self._measured.edge_s > STEADY_AFTER_S
            tolerance_v = 0.1 * wide_v + 0.08 if is_steady else wide_v
        margin_v = wide_v + DIODE_DOUBT_V if set_a > 0 and self._setup.diode_v else wide_v
        is_possible = -margin_v <= drop_v <= size_a * self._setup.max_loop_ohm + margin_v
        if is_possible and abs(drop_v - expected_v) <= tolerance_v:
            return True
        culprit = self._misread_cell(scan, expected_v - drop_v if set_a > 0 else drop_v - expected_v)
        if culprit is not None:
            findings.doubted = (np.arange(self._measured.count) == culprit) | np.isnan(scan.voltage_v)
        elif not is_possible or abs(drop_v - expected_v) > wide_v:
            findings.needs_cold, findings.limited = True, False
        else:
            return True  # a contact has changed a little
        return False

    def _misread_cell(self, scan: Scan, excess_v: float) -> int | None:
        """The one cell whose reading jumped by what the sum has too much, while the string's voltage did not."""
        cells = indices((weights_of(scan.string, self._measured.count) > 0) & ~np.isnan(scan.voltage_v))
        if not cells or not self._measured.is_read[cells].all():
            return None
        jumps_v = (scan.voltage_v - self._measured.voltage_v)[cells]
        misses_v = np.abs(jumps_v - (np.median(jumps_v) if len(cells) > 2 else 0.0) - excess_v)
        return cells[misses_v.argmin()] if misses_v.min() < 0.4 * abs(excess_v) else None

    def _check_response(self, findings: Findings, scan: Scan, now_a: float) -> None:
        """When current starts, the cells in the string must answer with a step of voltage, and no other cell may.

        Crossed relays leave the string's voltage as expected, so only this shows them.
        """
        inside = weights_of(scan.string, self._measured.count) > 0
        steps_v = (scan.voltage_v - self._measured.voltage_v) * math.copysign(1, now_a)
        outside_v, inside_v = np.where(inside, 0.0, steps_v), np.where(inside, steps_v, math.inf)
        carrying, idle = int(np.nan_to_num(outside_v).argmax()), int(np.nan_to_num(inside_v, nan=math.inf).argmin())
        least_v = max(
            0.3 * abs(now_a) * self._measured.resistance_ohm[carrying], LEAST_STEP_V + 8 * self._setup.noise_v
        )
        if outside_v[carrying] > least_v and inside_v[idle] < 0.25 * outside_v[carrying]:
            cells = self._setup.cells
            findings.needs_cold, findings.is_urgent, findings.limited = True, True, False
            findings.problem = (
                f"Bypassed cell {cells[carrying]} carries the current, and cell {cells[idle]} does not: "
                "their relay channels or sense wires are swapped. Check with: cycler bench test"
            )

    def _explain(self, scan: Scan, source_v: float, string_v: float, size_a: float) -> str:
        found = f"The string reads {source_v:.2f} V, but its cells add up to {string_v:.2f} V"
        allowed = unless_sound("string_voltage", "lag")
        if size_a > self._setup.current_error_a:
            loop = Quantity(float(f"{abs(source_v - string_v) / size_a:.2g}"), "ohm")
            allowed = f"If the loop is sound and has {loop}, state that as wiring in the bench file."
        if size_a or (abs(source_v) < self._wide_v and scan.string.bit_count() > 1):
            return f"{found}: the loop is open or has a bad contact. Check the fuses, relays and wiring. {allowed}"
        if source_v > string_v:
            return f"{found}: a bypassed cell is still in it. Check for a welded relay. {allowed}"
        return f"{found}: a cell is missing from it. Check for a stuck relay or a blown fuse. {allowed}"
