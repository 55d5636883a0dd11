"""Checks the bench against itself, and judges when a problem has lasted long enough to be a fault."""

from cellcycler.engine.checking.current_check import CurrentCheck
from cellcycler.engine.checking.sensor_check import STRIKES, SensorCheck
from cellcycler.engine.checking.string_check import StringCheck
from cellcycler.engine.counting.measurements import Measurements
from cellcycler.engine.counting.metering import Metering
from cellcycler.engine.findings import Findings
from cellcycler.engine.messages import Flow, Scan, Setup
from cellcycler.engine.per_cell import Mask
from cellcycler.engine.saved import Saved
from cellcycler.spec.cell import Cell

SETTLING_S = 1.5
"""After a change of current, a source may take this long to get there and to read it back."""


class BenchCheck(Saved):
    _state = ("_strikes", "_struck_hot", "_settles_s", "string_check", "_sensor_check")

    def __init__(self, setup: Setup, cell: Cell, measured: Measurements, metering: Metering) -> None:
        self._metering = metering
        self._current_check = CurrentCheck(setup, cell, metering)
        self._strikes, self._struck_hot = 0, False
        self._settles_s = 0.0
        """Until when the present problem may be only the bench settling."""
        self.string_check = StringCheck(setup, cell, measured)
        self._sensor_check = SensorCheck(measured)

    def forget(self) -> None:
        self._strikes, self.string_check.drop = 0, None

    def inspect(self, scan: Scan, flow: Flow, healthy: Mask) -> Findings:
        findings, set_a = Findings(), flow.set_a
        now_a = self._metering.current_a(scan, set_a)
        self._current_check.check(findings, scan, flow, now_a)
        self.string_check.check(findings, scan, flow, now_a)
        if findings.problem:
            self._strike(findings, scan, flow)
        elif set_a or not self._struck_hot:
            self._strikes, self._struck_hot = 0, False
        self._sensor_check.judge(findings, scan, healthy, set_a)
        return findings

    def _strike(self, findings: Findings, scan: Scan, flow: Flow) -> None:
        is_on = bool(flow.set_a)
        if not self._strikes:
            self._settles_s = (scan.started_s or scan.stopped_s or scan.time_s) + (SETTLING_S if flow.jumped else 0.0)
        if scan.time_s < self._settles_s and not findings.is_urgent:
            self._strikes, findings.needs_cold = 1, False
            return
        self._strikes, self._struck_hot = self._strikes + 1, self._struck_hot or is_on
        findings.is_fault, findings.miscounts = self._strikes >= STRIKES, is_on or findings.stray
