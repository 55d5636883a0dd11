"""Watches the cells that carry no current, also those that are out of the test."""

import math

import numpy as np

from cellcycler.engine.counting.measurements import Measurements
from cellcycler.engine.findings import Breach, Remark
from cellcycler.engine.per_cell import Mask, PerCell, indices
from cellcycler.engine.saved import Saved
from cellcycler.spec.cell import Cell

WARMING_WINDOW_S = 150.0
FIRST_MARK_S = 300.0
LONGEST_SPAN_S = 3600.0
RELAXING_S = 2400.0
"""Sooner than this after its current, a cell's voltage may fall that much faster."""
SLOWING = 0.7
"""Relaxation slows down by more than this from one span to the next, which is twice as long."""
LOOK_EVERY_S = 30.0


class Runaway(Saved):
    """Finds a cell that goes on warming after it was taken out."""

    _state = ("_coolest_c", "_marks")

    def __init__(self, cell: Cell, measured: Measurements) -> None:
        self._limits, self._measured = cell.limits, measured
        self._coolest_c: PerCell = np.full(measured.count, math.nan)
        self._marks: list[tuple[float, PerCell]] = []

    def check(self, healthy: Mask, lost: Mask | None, *, in_chamber_step: bool) -> Breach | None:
        measured, limits, now_c = self._measured, self._limits, self._measured.temperature_c
        if now_c is None or np.count_nonzero(healthy) == measured.count:
            return None
        if lost is not None:
            now_c = np.where(lost, math.nan, now_c)
        self._coolest_c = np.where(healthy | np.isnan(now_c), math.nan, np.fmin(self._coolest_c, now_c))
        if in_chamber_step or not self._marks or measured.time_s - self._marks[-1][0] >= WARMING_WINDOW_S:
            self._marks = [*([] if in_chamber_step else self._marks[-1:]), (measured.time_s, now_c)]
        risen_c = now_c - self._coolest_c
        if not (has_risen := risen_c >= limits.max_idle_warming_c).any():
            return None
        then_s, then_c = self._marks[0]
        lately_c = np.nan_to_num(now_c - then_c)
        air_c = max(float(np.median(lately_c[healthy])), 0.0) if healthy.any() else 0.0
        is_quick = (lately_c - air_c >= limits.max_idle_warming_c) & (measured.time_s - then_s < 3 * WARMING_WINDOW_S)
        for index in indices(has_risen & (is_quick | (now_c >= limits.max_temperature_c))):
            warmed = f"has warmed by {risen_c[index]:.1f} °C, to {now_c[index]:.1f} °C, with no current through it"
            remedy = "It may be in thermal runaway, or have another cell's thermocouple. Keep clear until it cools"
            return Breach(index, "max_idle_warming", f"{warmed}. {remedy}")
        return None


class Sag(Saved):
    """Finds a cell whose voltage keeps falling without current, where relaxation would slow down."""

    _state = ("_idle_since_s", "_mark_s", "_mark_v", "_fall_v_per_s", "_counted_ah", "_looked_s", "_flagged")

    def __init__(self, cell: Cell, measured: Measurements) -> None:
        self._most_v_per_s, self._measured = cell.limits.max_sag_v_per_s, measured
        self._empty_v = cell.ocv_v(0.02)
        unknown = np.full(measured.count, math.nan)
        self._idle_since_s = self._mark_s = self._mark_v = self._fall_v_per_s = self._counted_ah = unknown
        self._looked_s = -math.inf
        self._flagged: Mask = np.zeros(measured.count, dtype=bool)

    def restart(self) -> None:
        self._counted_ah = np.full(self._measured.count, math.nan)

    def check(self, healthy: Mask) -> list[Remark]:
        measured, time_s = self._measured, self._measured.time_s
        if time_s - self._looked_s < LOOK_EVERY_S:
            return []
        counted_ah = measured.charge_ah + measured.discharge_ah
        has_flowed, self._counted_ah, self._looked_s = counted_ah != self._counted_ah, counted_ah, time_s
        self._idle_since_s = np.where(has_flowed, time_s, self._idle_since_s)
        self._mark_s = np.where(has_flowed, math.nan, self._mark_s)
        idle_s, span_s = time_s - self._idle_since_s, time_s - self._mark_s
        is_due = np.where(np.isnan(span_s), idle_s >= FIRST_MARK_S, span_s >= np.minimum(idle_s / 2, LONGEST_SPAN_S))
        if not is_due.any():
            return []
        fall_v_per_s = (self._mark_v - measured.voltage_v) / span_s
        most_v_per_s = self._most_v_per_s * np.maximum(RELAXING_S / np.maximum(idle_s, 1.0), 1.0)
        sags = is_due & (fall_v_per_s > most_v_per_s) & (fall_v_per_s >= SLOWING * self._fall_v_per_s)
        sags &= measured.voltage_v > self._empty_v  # a cell that was never charged drifts as it is wetted
        self._mark_s = np.where(is_due, time_s, self._mark_s)
        self._mark_v = np.where(is_due, measured.voltage_v, self._mark_v)
        self._fall_v_per_s = np.where(is_due, fall_v_per_s, self._fall_v_per_s)
        news, self._flagged = indices(sags & healthy & ~self._flagged), self._flagged | sags
        cause = "is losing {:.0f} mV an hour with no current, more than its max_sag. It may have a soft short"
        return [Remark(index, "sagging", cause.format(3.6e6 * fall_v_per_s[index])) for index in news]
