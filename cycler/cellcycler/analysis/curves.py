"""Voltage against amp-hours, and dQ/dV, for the charges and discharges of a few cycles."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from cellcycler.engine.events import Event
from cellcycler.session.blocks import Array
from cellcycler.session.reader import Session

SWEEPS_PER_CYCLE = 4
WORKING_POINTS = 4000
STEADY_CURRENT = 0.1
SMOOTHING_BINS = 1.5


@dataclass
class Sweep:
    """Steps that move charge the same way, with at most rests between them."""

    kind: str
    cycle: int
    start_s: float
    end_s: float
    first_scan: int
    last_scan: int
    curves: list["Curve"] = field(default_factory=list)


@dataclass
class Curve:
    """One cell's readings under current. All are unsigned."""

    ah: Array
    voltage_v: Array
    current_a: Array

    def thinned(self, points: int) -> tuple[Array, Array]:
        """Readings spaced evenly along the drawn line, so that the steep ends keep their shape."""
        if len(self.ah) <= points:
            return self.ah, self.voltage_v
        moves = [np.abs(np.diff(axis, prepend=axis[0])) / (np.ptp(axis) or 1.0) for axis in (self.ah, self.voltage_v)]
        length = np.hypot(*moves).cumsum()
        even = np.searchsorted(length, np.linspace(0, length[-1], points)).clip(max=len(length) - 1)
        kept = np.unique([*even, len(length) - 1, self.voltage_v.argmin(), self.voltage_v.argmax()])
        return self.ah[kept], self.voltage_v[kept]

    def differential(self, bins: int) -> tuple[Array, Array]:
        """Voltage and dQ/dV at the main current: the amp-hours that passed in each band of voltage, smoothed.

        Counting needs no division by a voltage step, so a flat plateau or a noisy meter gives no spike.
        """
        moved_ah, current_a = np.diff(self.ah), self.current_a
        if len(moved_ah) < 10 or moved_ah.sum() <= 0:
            return np.empty(0), np.empty(0)
        order = current_a[1:].argsort()
        main_a = current_a[1:][order][np.searchsorted(moved_ah[order].cumsum(), moved_ah.sum() / 2)]
        steady = np.abs(current_a - main_a) <= STEADY_CURRENT * main_a
        pairs = steady[:-1] & steady[1:]
        start_v, end_v = self.voltage_v[:-1][pairs], self.voltage_v[1:][pairs]
        if pairs.sum() < 10 or np.ptp(end_v) < 0.005:
            return np.empty(0), np.empty(0)
        shares = (np.arange(16) + 0.5) / 16  # each interval's charge is spread over the voltages that it crossed
        crossed_v = start_v[:, None] + (end_v - start_v)[:, None] * shares
        counts_ah, edges_v = np.histogram(crossed_v.ravel(), bins, weights=np.repeat(moved_ah[pairs] / 16, 16))
        kernel = np.exp(-0.5 * (np.arange(-5, 6) / SMOOTHING_BINS) ** 2)
        smooth_ah = np.convolve(np.pad(counts_ah, 5, mode="symmetric"), kernel / kernel.sum(), "valid")
        return (edges_v[:-1] + edges_v[1:]) / 2, smooth_ah / np.diff(edges_v)


def read_sweeps(session: Session, end: Event, cycles: int, graded: int | None) -> list[Sweep]:
    """The longest sweeps of the graded cycle, and of others spread from the first to the last."""
    by_cycle: dict[int, list[Sweep]] = {}
    for sweep in _find(session.log(kinds=["step"]), end):
        by_cycle.setdefault(sweep.cycle, []).append(sweep)
    numbers = list(by_cycle)
    chosen = {numbers[round(place)] for place in np.linspace(0, len(numbers) - 1, cycles)} if numbers else set()
    sweeps = []
    for cycle in sorted(chosen | ({graded} & set(numbers)), key=lambda number: number or 0):
        longest = sorted(by_cycle[cycle or 0], key=lambda sweep: sweep.start_s - sweep.end_s)[:SWEEPS_PER_CYCLE]
        sweeps += sorted(longest, key=lambda sweep: sweep.start_s)
    for sweep in sweeps:
        sweep.curves = _read_curves(session, sweep)
    return sweeps


def _find(steps: list[Event], end: Event) -> list[Sweep]:
    sweeps: list[Sweep] = []
    previous = None
    for step, following in pairwise([*steps, end]):
        kind, cycle = step.data.get("kind"), step.data.get("cycle", 0)
        if kind in ("rest", "wait"):
            continue
        if kind in ("charge", "discharge") and previous == (kind, cycle):
            sweeps[-1].end_s, sweeps[-1].last_scan = following.time_s, following.scan
        elif kind in ("charge", "discharge"):
            sweeps.append(Sweep(kind, cycle, step.time_s, following.time_s, step.scan, following.scan))
        previous = (kind, cycle)
    return sweeps


def _read_curves(session: Session, sweep: Sweep) -> list[Curve]:
    sign = 1 if sweep.kind == "charge" else -1
    stride = max(1, (sweep.last_scan - sweep.first_scan) // WORKING_POINTS)
    total_ah = np.zeros(len(session.info.cells))
    parts: list[list[Array]] = [[np.empty((0, 3))] for _ in session.info.cells]
    for block in session.blocks(sweep.first_scan, sweep.last_scan):
        ah = total_ah + (block.charge_ah if sign > 0 else block.discharge_ah).cumsum(axis=0)
        total_ah, current_a = ah[-1], sign * block.current_a
        for column, found in enumerate(parts):
            rows = np.flatnonzero((current_a[:, column] > 0) & np.isfinite(block.voltage_v[:, column]))
            rows = np.union1d(rows[::stride], rows[-1:])
            found.append(np.column_stack([values[rows, column] for values in (ah, block.voltage_v, current_a)]))
    return [Curve(*np.vstack(found).T) for found in parts]
