"""Finds a cell that takes charge without storing it. A nickel cell does so by nature, and is not judged."""

import math

import numpy as np

from cellcycler.engine.counting.measurements import Measurements
from cellcycler.engine.findings import Breach
from cellcycler.engine.per_cell import Mask, PerCell, indices
from cellcycler.engine.saved import Saved
from cellcycler.spec.cell import Cell
from cellcycler.spec.quantities import Quantity

RESTED_S = 1800.0
DOUBT_V = 0.04
"""How far a cell's rested voltage may be above the definition's at the same state of charge."""
ROOM_BY_VOLTAGE = ((0.0, 0.25, 0.45), (0.0, 0.25, 1.0))
"""The room that the definition gives, and the most that is then believed. Curves agree only near their top."""
ROOM_RATIO = 1.3
"""How much more a cell may hold than its rating, with its first charge's losses."""
BEYOND_FULL_PER_V = 1.5
"""The share of the rating for each volt that a cell is charged beyond the definition's curve."""
FLOAT_C = 0.01
"""A sound cell may take this C-rate for ever."""
STEADY_AFTER_S = 30.0
BREAK_S = 5.0
TAPERED = 0.9
AT_HOLD_V = 0.01
NEARLY_FULL = 0.2
"""The share of the rating still to come, below which a taper must taper."""
POLARISATION = 2.0
"""As a cell warms on charge, its voltage may fall by this many times the step that the current gave it."""
SOFT_SHORT = "It may have a soft short"


class SoftShort(Saved):
    _state = ("_room_ah", "_counted_ah", "_last_s", "_is_charging", "_peak", "_stall")

    def __init__(self, cell: Cell, measured: Measurements) -> None:
        self._cell, self._limits, self._measured = cell, cell.limits, measured
        self._capacity_ah = max(cell.capacity_ah, cell.max_step_capacity_ah / 1.5)
        self._socs = np.linspace(0, 1, 101)
        self._ocv_v = np.maximum.accumulate(cell.model.branches_v(self._socs)[1])
        self._room_ah: PerCell | None = None
        """What each cell had room for when this charge began, by the definition; None if no charge is under way."""
        self._counted_ah: PerCell = np.zeros(measured.count)
        """Its count then, plus what it has taken since as a float."""
        self._last_s = -math.inf
        """When charge last flowed."""
        self._is_charging = False
        self._peak: tuple[float, PerCell] | None = None
        """A current, and each cell's highest voltage since at no less than that."""
        self._stall: tuple[float, int, PerCell] | None = None
        """The current, the string and the counts when a taper last made headway."""

    def check(self, healthy: Mask, before_v: PerCell, hold_v: float | None) -> list[Breach]:
        """`before_v` is the scan before's, or zero."""
        measured, was_charging = self._measured, self._is_charging
        self._is_charging = measured.current_a > 0
        if measured.current_a < 0 or (not was_charging and measured.time_s - self._last_s > RESTED_S):
            self._room_ah = None
        if not self._is_charging or self._cell.is_nickel:
            return []
        if not was_charging and measured.edge_s - self._last_s > BREAK_S:
            self._peak = None
        self._last_s = measured.time_s
        if self._room_ah is None:
            self._begin(before_v)
        assert self._room_ah is not None
        if measured.current_a < FLOAT_C * self._capacity_ah:
            self._counted_ah = self._counted_ah + measured.weights * measured.current_a * measured.interval_s / 3600
            self._stall = None
            return []
        inside, taken_ah = healthy & (measured.weights > 0), measured.charge_ah - self._counted_ah
        found = self._overfull(inside, taken_ah, self._room_ah)
        if measured.time_s - measured.edge_s > STEADY_AFTER_S:
            found += self._falling(inside)
        if hold_v is not None and hold_v > self._ocv_v[-1] - 3 * DOUBT_V:
            is_held = inside & (measured.voltage_v > hold_v - AT_HOLD_V)
            found += self._stalled(is_held & (self._room_ah - taken_ah < NEARLY_FULL * self._capacity_ah))
        return found

    def _begin(self, before_v: PerCell) -> None:
        soc = np.interp(before_v - DOUBT_V, self._ocv_v, self._socs)
        room = np.interp(1 - soc, *ROOM_BY_VOLTAGE)
        self._room_ah, self._counted_ah = room * self._capacity_ah, self._measured.charge_ah
        self._peak = self._stall = None

    def _overfull(self, inside: Mask, taken_ah: PerCell, room_ah: PerCell) -> list[Breach]:
        over_ah = taken_ah - ROOM_RATIO * room_ah - self._limits.max_excess_charge * self._capacity_ah
        if not (inside & (over_ah > 0)).any():
            return []
        beyond_v = np.maximum(self._measured.voltage_v - self._ocv_v[-1], 0.0)
        cause = "has taken {} where it had room for about {}, past its max_excess_charge. " + SOFT_SHORT
        return [
            Breach(index, "max_excess_charge", cause.format(_amount(taken_ah[index]), _amount(room_ah[index])))
            for index in indices(inside & (over_ah > BEYOND_FULL_PER_V * beyond_v * self._capacity_ah))
        ]

    def _falling(self, inside: Mask) -> list[Breach]:
        measured, voltage_v = self._measured, self._measured.voltage_v
        if self._peak is None or measured.current_a <= TAPERED * self._peak[0]:
            self._peak = measured.current_a, voltage_v
        peak_v = np.maximum(self._peak[1], voltage_v) * inside
        self._peak = max(self._peak[0], measured.current_a), peak_v
        fall_v = (
            peak_v - voltage_v - self._limits.max_fall_v - POLARISATION * measured.current_a * measured.resistance_ohm
        )
        cause = "fell from {:.3f} V to {:.3f} V on charge, more than its max_voltage_fall. " + SOFT_SHORT
        return [
            Breach(index, "max_voltage_fall", cause.format(peak_v[index], voltage_v[index]))
            for index in indices(inside & (fall_v > 0))
        ]

    def _stalled(self, is_held: Mask) -> list[Breach]:
        measured = self._measured
        if not is_held.any():
            return []
        stall = self._stall
        if stall is None or stall[1] != measured.string or measured.current_a < TAPERED * stall[0]:
            stall = self._stall = measured.current_a, measured.string, measured.charge_ah
        stalled_ah = measured.charge_ah - stall[2]
        cause = (
            "took {} at the held voltage while the current did not taper, past its max_stalled_charge. " + SOFT_SHORT
        )
        return [
            Breach(index, "max_stalled_charge", cause.format(_amount(stalled_ah[index])))
            for index in indices(is_held & (stalled_ah > self._limits.max_stalled_charge * self._capacity_ah))
        ]


def _amount(amp_hours: float) -> Quantity:
    return Quantity(float(f"{amp_hours:.3g}"), "Ah")
