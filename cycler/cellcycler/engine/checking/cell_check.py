"""Judges the cells, on readings from a bench that is sound."""

from typing import NamedTuple

import numpy as np

from cellcycler.engine.checking.idle_cells import Runaway, Sag
from cellcycler.engine.checking.limits import Limits
from cellcycler.engine.checking.soft_short import SoftShort
from cellcycler.engine.checking.voltage_lead import VoltageLead
from cellcycler.engine.counting.measurements import Measurements
from cellcycler.engine.findings import Breach, Findings, Remark
from cellcycler.engine.messages import Setup
from cellcycler.engine.per_cell import Mask, PerCell
from cellcycler.engine.program.tree import Task
from cellcycler.engine.saved import Saved
from cellcycler.spec.cell import Cell


class CellFindings(NamedTuple):
    breaches: list[Breach]
    remarks: list[Remark]
    fault: str = ""
    """Why the whole test must stop, with no cell blamed for good."""
    is_unconfirmed: bool = False
    """A reading is past a limit, so no current may start before another confirms it or not."""
    has_jumped: bool = False
    needs_cold: bool = False
    """A reading is past a limit while the bench is in doubt."""


class CellCheck(Saved):
    _state = ("limits", "_runaway", "_sag", "_soft_short", "_voltage_lead", "_before_v", "_beyond")

    def __init__(self, setup: Setup, cell: Cell, measured: Measurements) -> None:
        self._setup, self._measured = setup, measured
        self._nothing_v = 0.15 * cell.nominal_voltage_v
        self.limits = Limits(cell, measured)
        self._runaway, self._sag = Runaway(cell, measured), Sag(cell, measured)
        self._soft_short, self._voltage_lead = SoftShort(cell, measured), VoltageLead(cell, measured)
        self._before_v: PerCell = np.zeros(measured.count)
        self._beyond: list[int] = []
        """The cells that the last scan put past a limit."""

    def forget(self) -> None:
        """Nothing was seen for a while. A cell that was running away still counts as such until it cools."""
        self.limits.forget()
        self._sag.restart()

    def check(self, findings: Findings, healthy: Mask, task: Task | None) -> CellFindings:
        measured, in_chamber_step = self._measured, task is not None and task.kind == "chamber"
        limits = self.limits.check(healthy, in_chamber_step=in_chamber_step)
        if runaway := self._runaway.check(healthy, findings.no_temperature, in_chamber_step=in_chamber_step):
            return CellFindings([], [], f"{self._setup.name_of(runaway.cell)} {runaway.cause}.")
        if not findings.is_sound:
            dead = [] if findings.after_fault else self._dead(limits.breaches, healthy)
            return CellFindings(dead, [], needs_cold=bool(limits.breaches))
        breaches, is_unconfirmed = self._confirmed(limits.breaches)
        if findings.doubted is not None:  # a scanner that misreads a voltage may misread a temperature too
            doubted = findings.doubted
            breaches = [each for each in breaches if each.limit == "max_temperature" or not doubted[each.cell]]
        if fault := self._meter_fault(breaches, healthy):
            return CellFindings([], [], fault)
        if in_chamber_step:
            self._sag.restart()
        before_v, self._before_v = self._before_v, measured.voltage_v
        ahead, remarks = self._voltage_lead.check(healthy)
        breaches += ahead + self._soft_short.check(healthy, before_v, task.hold_v if task else None)
        remarks += self._sag.check(healthy)
        return CellFindings(
            breaches, remarks, is_unconfirmed=is_unconfirmed or limits.is_unconfirmed, has_jumped=limits.has_jumped
        )

    def _confirmed(self, breaches: list[Breach]) -> tuple[list[Breach], bool]:
        """Under current, the string's voltage confirms the reading of a cell in it. Any other needs a second scan."""
        earlier, self._beyond = self._beyond, [breach.cell for breach in breaches]
        carrying = self._measured.string if self._measured.current_a else 0
        confirmed = [
            breach
            for breach in breaches
            if carrying >> breach.cell & 1 or breach.cell in earlier or "temperature" in breach.limit
        ]
        return confirmed, len(confirmed) < len(breaches)

    def _dead(self, breaches: list[Breach], healthy: Mask) -> list[Breach]:
        """One cell that reads nothing twice, among others that read as before, is itself what upsets the string."""
        measured, earlier, self._beyond = self._measured, self._beyond, [breach.cell for breach in breaches]
        has_moved = healthy & (np.abs(measured.voltage_v - measured.sound_v) > self._nothing_v)
        has_moved |= healthy & (np.abs(measured.voltage_v) < self._nothing_v)
        if np.count_nonzero(has_moved) > 1 or np.count_nonzero(healthy) < 2:
            return []
        return [
            each for each in breaches if each.cell in earlier and abs(measured.voltage_v[each.cell]) < self._nothing_v
        ]

    def _meter_fault(self, breaches: list[Breach], healthy: Mask) -> str:
        """With every cell bypassed nothing checks the scanner, and most cells do not fail at one instant."""
        cells = {breach.cell for breach in breaches}
        if self._measured.string or len(cells) <= np.count_nonzero(healthy) / 2:
            return ""
        first = f"{self._setup.name_of(breaches[0].cell)} {breaches[0].cause}"
        others = f", and {len(cells) - 1} more with it" if len(cells) > 1 else ""
        return f"{first}, at rest{others}. Check the cells and the scanner."
