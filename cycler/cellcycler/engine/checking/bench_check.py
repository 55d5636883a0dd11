"""Checks the bench against itself, and judges when a problem has lasted long enough to be a fault."""

import numpy as np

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

RESTED_S = 60.0
JUMP_SHARE = 0.08
"""Of the nominal voltage. An eighth of that is enough if it puts a cell past a limit, which relaxing never does."""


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
        self._limits, self._jump_v = cell.limits, JUMP_SHARE * cell.nominal_voltage_v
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

    def inspect(self, scan: Scan, flow: Flow, healthy: Mask, *, after_fault: bool) -> Findings:
        findings, set_a = Findings(after_fault=after_fault), flow.set_a
        if scan.string != self._measured.string:
            self._changed_s = scan.time_s
        elif (edge_s := scan.started_s or scan.stopped_s) is not None:
            self._changed_s = edge_s
        now_a = self._metering.current_a(scan, set_a)
        self._current_check.check(findings, scan, flow, now_a)
        self.string_check.check(findings, scan, flow, now_a)
        if not scan.string and not findings.problem:
            self._check_scanner(findings, scan, healthy)
        elif self._strikes and not (set_a or findings.problem or self._setup.has_scanner):
            self._check_only_voltmeter(findings, scan)
        findings.stalled &= findings.limited
        if findings.problem:
            self._strike(findings, scan, flow)
        elif set_a or not self._struck_hot:
            self._strikes, self._struck_hot = 0, False
        self._sensor_check.judge(findings, scan, healthy, set_a)
        self.drift_check.check(findings, scan, flow, now_a, healthy)
        return findings

    def _check_scanner(self, findings: Findings, scan: Scan, healthy: Mask) -> None:
        """With every cell bypassed no other meter reads them, but most resting cells do not jump at one instant."""
        jumps_v = np.abs(scan.voltage_v - self._measured.sound_v)[healthy]
        is_rested = scan.time_s - self._measured.edge_s > RESTED_S
        is_past = ((scan.voltage_v >= self._limits.max_voltage_v) | (scan.voltage_v <= self._limits.min_voltage_v))[
            healthy
        ]
        least_v = self._jump_v / 8 if (is_past & (jumps_v > self._jump_v / 8)).any() else self._jump_v
        if is_rested and np.count_nonzero(jumps_v > least_v) > len(jumps_v) / 2:
            jump_v = np.nanmax(jumps_v)
            findings.problem = (
                f"Most readings have jumped at rest, by up to {jump_v:.3f} V. Check the scanner and the cells."
            )

    def _check_only_voltmeter(self, findings: Findings, scan: Scan) -> None:
        """Across an open loop the load reads what is left on the supply."""
        read_v, sound_v = scan.voltage_v.item(0), self._measured.sound_v.item(0)
        if abs(read_v - sound_v) > self._jump_v:
            found = f"The current went wrong, and the load now reads {read_v:.3f} V in place of {sound_v:.3f} V"
            findings.problem = f"{found}: the loop may be open. Check the cell's fuse, holder and leads."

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
