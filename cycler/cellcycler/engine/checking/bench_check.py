"""Checks the bench against itself, and judges when a problem has lasted long enough to be a fault."""

from cellcycler.engine.checking.current_check import CurrentCheck
from cellcycler.engine.checking.drift_check import DriftCheck
from cellcycler.engine.checking.sensor_check import SensorCheck
from cellcycler.engine.checking.string_check import StringCheck
from cellcycler.engine.counting.measurements import Measurements
from cellcycler.engine.counting.metering import Metering
from cellcycler.engine.findings import Findings
from cellcycler.engine.messages import Flow, Scan, Setup
from cellcycler.engine.per_cell import Mask
from cellcycler.engine.saved import Saved
from cellcycler.spec.cell import Cell


class BenchCheck(Saved):
    _state = (
        "_strikes",
        "_struck_hot",
        "_changed_s",
        "_settles_s",
        "_current_check",
        "string_check",
        "drift_check",
        "_sensor_check",
    )

    def __init__(self, setup: Setup, cell: Cell, measured: Measurements, metering: Metering) -> None:
        self._setup, self._measured, self._metering = setup, measured, metering
        self._current_check = CurrentCheck(setup, cell, measured, metering)
        self._strikes, self._struck_hot = 0, False
        self._changed_s = -setup.settle_s
        """When the current or the string last changed."""
        self._settles_s = 0.0
        """Until when the present problem may be only the bench settling."""
        self.string_check = StringCheck(setup, cell, measured)
        self.drift_check = DriftCheck(setup, cell, measured)
        self._sensor_check = SensorCheck(measured, setup.strikes)

    def forget(self) -> None:
        self._strikes, self.string_check.drop = 0, None
        self.drift_check.forget()

    def inspect(self, scan: Scan, flow: Flow, healthy: Mask) -> Findings:
        findings, set_a = Findings(), flow.set_a
        if scan.string != self._measured.string:
            self._changed_s = scan.time_s
        elif (edge_s := scan.started_s or scan.stopped_s) is not None:
            self._changed_s = edge_s
        now_a = self._metering.current_a(scan, set_a)
        self._current_check.check(findings, scan, flow, now_a)
        self.string_check.check(findings, scan, flow, now_a)
        findings.stalled &= findings.limited
        if findings.problem:
            self._strike(findings, scan, flow)
        elif set_a or not self._struck_hot:
            self._strikes, self._struck_hot = 0, False
        self._sensor_check.judge(findings, scan, healthy, set_a)
        self.drift_check.check(findings, scan, flow, now_a, healthy)
        return findings

    def is_calm(self, scan: Scan) -> bool:
        """Whether a scan at rest shows no current. It changes nothing."""
        findings = Findings()
        self._current_check.check_no_current(findings, scan)
        return not findings.problem

    def _strike(self, findings: Findings, scan: Scan, flow: Flow) -> None:
        is_on = bool(flow.set_a)
        if not self._strikes:
            self._settles_s = self._changed_s + self._setup.settle_s
        if scan.time_s < self._settles_s and not findings.is_urgent:
            self._strikes, self._struck_hot, findings.needs_cold = 1, self._struck_hot or is_on, False
            return
        self._strikes, self._struck_hot = self._strikes + 1, self._struck_hot or is_on
        findings.is_fault, findings.miscounts = self._strikes >= self._setup.strikes, is_on or findings.stray
