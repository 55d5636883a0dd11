"""Finds a cell whose voltage runs far ahead of its charge, as an LFP cell's does among Li-ion ones once it is full.

A worn cell's runs ahead evenly, and polarisation and a first charge slow down. So the evidence is clear only
if the rise steepens, or goes on so high up the curve that no first charge explains it.
"""

import math

import numpy as np

from cellcycler.engine.counting.measurements import Measurements
from cellcycler.engine.findings import Breach, Remark
from cellcycler.engine.per_cell import Mask, PerCell, greatest, indices
from cellcycler.engine.saved import Saved
from cellcycler.spec.cell import Cell

SPAN_V = 0.04
"""The lead is measured over each rise of this much."""
FLAG_SHARE = 0.25
POLARISING_S = 120.0
STEEPENING = 2.0
EVEN = 0.9
HIGH_SOC = 0.6
RACING_V = 0.1
POLARISATION = 3.0
"""How many times its first step a current may move a voltage soon after."""
SAME_CURRENT = 0.05


class VoltageLead(Saved):
    _state = ("_current_a", "_mark_v", "_mark_ah", "_leads", "_least", "_high", "_flagged")

    def __init__(self, cell: Cell, measured: Measurements) -> None:
        self._most, self._measured = cell.limits.max_voltage_lead, measured
        self._applies = cell.chemistry == "li-ion"  # the others' curves end steeply by nature
        self._usual_v_per_ah = (cell.ocv_v(0.9) - cell.ocv_v(0.2)) / (0.7 * cell.capacity_ah)
        self._from_v = cell.ocv_v(0.2)
        self._current_a = 0.0
        self._mark_v = self._mark_ah = self._least = np.zeros(measured.count)
        self._high_v, self._full_v = cell.ocv_v(HIGH_SOC), cell.ocv_v(1.0)
        self._high: tuple[PerCell, PerCell, float] | None = None
        """Each cell's voltage and count when it was first high, or a good while ago; and the most current since."""
        self._leads: list[PerCell] = []
        """Over the last three spans, the latest last."""
        self._flagged: Mask = np.zeros(measured.count, dtype=bool)

    def check(self, healthy: Mask) -> tuple[list[Breach], list[Remark]]:
        measured, voltage_v = self._measured, self._measured.voltage_v
        if not self._applies or measured.current_a <= 0:
            self._current_a, self._high = 0.0, None if measured.current_a else self._high
            return [], []
        racing = self._racing() * healthy
        if abs(measured.current_a - self._current_a) > SAME_CURRENT * measured.current_a:
            self._current_a, self._mark_v, self._mark_ah = measured.current_a, voltage_v, measured.charge_ah
            self._leads, self._least = [np.zeros(measured.count)] * 3, np.full(measured.count, math.inf)
        rise_v = (voltage_v - self._mark_v) * measured.weights
        if greatest(rise_v) < SPAN_V and greatest(racing) <= self._most:
            return [], []
        is_due = (rise_v >= SPAN_V) & healthy
        lead = rise_v / np.maximum(measured.charge_ah - self._mark_ah, 1e-15) / self._usual_v_per_ah
        self._leads = [
            np.where(is_due, new, old) for old, new in zip(self._leads, [*self._leads[1:], lead], strict=True)
        ]
        self._least = np.where(is_due, np.minimum(self._least, lead), self._least)
        self._mark_v = np.where(is_due, voltage_v, self._mark_v)
        self._mark_ah = np.where(is_due, measured.charge_ah, self._mark_ah)
        return self._judge(is_due & (voltage_v > self._from_v + 2 * SPAN_V), racing)

    def _racing(self) -> PerCell:
        """The lead high up the curve, whatever the current does, once the rise is more than polarisation can give."""
        measured = self._measured
        emf_v = measured.voltage_v - measured.current_a * measured.weights * measured.resistance_ohm
        if greatest(emf_v) < self._high_v:
            self._high = None
            return np.zeros(measured.count)
        from_v, from_ah, most_a = self._high or (emf_v, measured.charge_ah, 0.0)
        usual_v, most_a = (measured.charge_ah - from_ah) * self._usual_v_per_ah, max(most_a, measured.current_a)
        is_fresh = (from_v < self._high_v) | (usual_v > SPAN_V)
        self._high = np.where(is_fresh, emf_v, from_v), np.where(is_fresh, measured.charge_ah, from_ah), most_a
        rise_v = emf_v - from_v
        is_telling = (rise_v > RACING_V + POLARISATION * most_a * measured.resistance_ohm) & (from_v < self._full_v)
        return np.where(is_telling & ~is_fresh, rise_v / np.maximum(usual_v, 1e-9), 0.0)

    def _judge(self, cells: Mask, racing: PerCell) -> tuple[list[Breach], list[Remark]]:
        measured, (first, second, last) = self._measured, self._leads
        is_racing = (racing > self._most) & (last >= EVEN * second)
        steepens = np.minimum(second, last) > np.maximum(self._most, STEEPENING * self._least)
        is_clear = (cells & steepens) | is_racing
        is_ahead = cells & (np.minimum(first, second) > FLAG_SHARE * self._most) & (last > EVEN * first)
        flagged = is_clear | (is_ahead & (measured.time_s - measured.edge_s > POLARISING_S))
        news, self._flagged = indices(flagged & ~self._flagged), self._flagged | flagged

        def rises(index: int) -> str:
            lead = f"{max(last[index], racing[index]):.0f} times as fast as its charge explains"
            return f"is at {measured.voltage_v[index]:.3f} V and rising {lead}"

        wrong = "past its max_voltage_lead. It may be of another chemistry"
        return (
            [Breach(index, "max_voltage_lead", f"{rises(index)}, {wrong}") for index in indices(is_clear)],
            [
                Remark(index, "voltage_ahead", f"{rises(index)}. Check that it is the right kind of cell")
                for index in news
            ],
        )
