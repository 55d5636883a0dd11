"""Passes short, small currents through cells that may be unknown, and watches them all the while."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from cellbench.errors import StateError
from cellcycler.engine.messages import Decision, Scan
from cellcycler.engine.per_cell import PerCell, weights_of
from cellcycler.run.commissioning.request import Request
from cellcycler.run.live.connection import connected
from cellcycler.run.live.preflight import measure_refresh
from cellcycler.run.live.rig import Rig, patiently
from cellcycler.run.live.signals import Signals
from cellcycler.run.live.site import RealSite, Site
from cellcycler.run.wiring import loop_ohm_of
from cellcycler.spec.cell import load_cell
from cellcycler.spec.quantities import Quantity

SETTLE_S = 0.15
GROWTH = 5.0
CHOSEN_STEP_V = 0.15
"""How far a current that the user chose may move a cell."""
DIODE_SLACK_V = 0.6
ANY_CELL_C = 60.0
SIMULATED_CELL = "nicd-4ah"


class UnsafeError(StateError):
    """The current was stopped, or not started, for a cell's sake."""


@dataclass(frozen=True)
class Response:
    """What changed under a current, as means. Currents are charge positive."""

    set_a: float
    rounds: int
    step_v: PerCell
    source_step_v: float
    source_a: float
    ammeter_a: float | None
    ammeter_zero_a: float | None
    scan_s: float

    @property
    def error(self) -> float:
        """The standard error of a step, per volt of noise."""
        return math.sqrt(1 / self.rounds + 1 / (self.rounds + 1))


class Probe:
    def __init__(self, request: Request, site: Site, rig: Rig, step_v: float) -> None:
        self.request, self.site, self.rig = request, site, rig
        self.step_v = CHOSEN_STEP_V if request.is_chosen else step_v
        """How far the current is meant to move a cell's voltage."""
        self.watched = list(range(len(rig.holders)))
        """The cells whose readings can be trusted."""
        self._signals = Signals()
        self._rest_v: PerCell = np.zeros(len(rig.holders))

    @property
    def direction(self) -> int:
        """Discharge where the bench can, which any cell will take."""
        return -1 if self.rig.rack.load else 1

    def name(self, index: int) -> str:
        holder = self.rig.holders[index]
        serial = self.request.holders[holder]
        return f"Cell {holder}" if serial == str(holder) else f"Cell {holder} ({serial})"

    @contextmanager
    def live(self) -> Iterator[None]:
        """Current may flow only in here, where the guard stands by and signals wait for the outputs to be off."""
        with Signals() as self._signals:
            self.site.protect(None)
            try:
                yield
            finally:
                if errors := self.rig.switch_off():
                    raise StateError("\n".join([*map(str, errors), "SWITCH THE BENCH OFF BY HAND."]))
                self.site.leave_off()
        if self._signals.cause:
            raise KeyboardInterrupt

    def heed(self) -> None:
        if self._signals.cause:
            raise KeyboardInterrupt
        self.site.beat()

    def prepare(self) -> None:
        request = self.request
        self.rig.settling.keep_waiting = self._keep_waiting
        patiently(lambda: self.rig.prepare(request.most_a, request.most_a, request.max_cell_v))
        measure_refresh(self.rig)

    def _keep_waiting(self) -> bool:
        self.site.beat()
        return not self._signals.cause

    def invert_relays(self) -> None:
        rig = self.rig
        wiring = replace(rig.wiring, energised_is_in=not rig.wiring.energised_is_in)
        self.rig = Rig(rig.rack, wiring, rig.holders, rig.clock, rig.allowance)
        self.rig.settling = rig.settling
        self.rig.run_down = rig.run_down

    def switch(self, string: int) -> None:
        self.heed()
        if self.rig.rack.load is None:
            self.rig.switch(0)  # runs the supply right down, whichever cell comes next
        self.rig.switch(string)

    def scan(self) -> Scan:
        self.heed()
        scan = patiently(self.rig.scan)
        if self.rig.set_a:
            self._watch(scan, self.rig.set_a)
        return scan

    @contextmanager
    def flowing(self, current_a: float, rest: Scan) -> Iterator[None]:
        """The source's own voltage limit stands just beyond where the cells should go. Scan at once, and often."""
        self._rest_v = rest.voltage_v
        self._watch(rest, current_a)
        decision = Decision(current_a, self.rig.string, 0.0, self._limit_v(current_a, rest))
        try:
            self.rig.apply(decision)
            self.rig.clock.sleep(SETTLE_S)
            yield
        finally:
            self.rig.stop()
        self.rig.clock.sleep(SETTLE_S)

    def pulses(self, current_a: float, most: int) -> Iterator[Response]:
        """The response so far, after each pulse. A rest on both sides of each cancels a cell's drift."""
        rests, pulses = [self.scan()], []
        for rounds in range(1, most + 1):
            with self.flowing(current_a, rests[-1]):
                pulses.append(self.scan())
            rests.append(self.scan())
            on, off = (np.mean([_row(scan, current_a) for scan in scans], axis=0) for scans in (pulses, rests))
            source_v, source_a, ammeter_a = (on - off)[:3].tolist()
            has_ammeter = self.rig.rack.ammeter is not None
            yield Response(
                current_a,
                rounds,
                (on - off)[3:],
                source_v,
                source_a,
                ammeter_a if has_ammeter else None,
                float(off[2]) if has_ammeter else None,
                float(np.median([2 * (scan.ready_s - scan.time_s) for scan in pulses])),
            )

    def respond(self, current_a: float, rounds: int) -> Response:
        return list(self.pulses(current_a, rounds))[-1]

    def find_current(self, direction: int, most_a: float) -> float:
        """Rises from the least current to `most_a`, or until it moves a cell by `step_v` or halfway to its limit."""
        rest, current_a = self.scan(), self.request.least_a
        inside = [index for index in self.watched if self.rig.string >> index & 1]
        aim_v = min(self.step_v, self.room_v(rest, direction, inside) / 2)
        while current_a < most_a:
            step_v = float(np.abs(self.respond(direction * current_a, 1).step_v[self.watched]).max())
            next_a = min(most_a, current_a * min(GROWTH, aim_v / max(step_v, 1e-9)))
            if next_a < most_a and next_a < 1.5 * current_a:
                return direction * float(f"{max(next_a, self.request.least_a):.2g}")
            current_a = next_a
        return direction * most_a

    def room_v(self, scan: Scan, direction: int, cells: list[int]) -> float:
        """How far the nearest of these cells is from its limit."""
        if self.request.cell is None or not cells:
            return math.inf
        limits, voltage_v = self.request.cell.limits, scan.voltage_v[cells]
        return float(min(limits.max_voltage_v - voltage_v if direction > 0 else voltage_v - limits.min_voltage_v))

    @property
    def _swing_v(self) -> float:
        return 2 * self.step_v + 0.1

    def _limit_v(self, current_a: float, rest: Scan) -> float:
        rig = self.rig
        inside = weights_of(rig.string, len(rig.holders))
        string_v = rest.load_v
        if string_v is None:  # the relay may be another cell's
            string_v = float(inside.sum() * rest.voltage_v[self.watched].max())
        margin_v = float(inside.sum()) * self._swing_v + 2 * abs(current_a) * loop_ohm_of(self.request.bench)
        if current_a < 0:
            return round(max(string_v - margin_v, string_v / 2, 0.0), 3)
        assert rig.rack.supply
        diode_v = rig.wiring.diode_v and rig.wiring.diode_v + DIODE_SLACK_V
        return round(min(string_v + margin_v + diode_v, rig.rack.supply.ratings.max_voltage_v), 3)

    def _watch(self, scan: Scan, current_a: float) -> None:
        cell, amount = self.request.cell, Quantity(abs(current_a), "A")
        hottest_c = cell.limits.max_temperature_c if cell else ANY_CELL_C
        for index in self.watched:
            name, voltage_v = self.name(index), scan.voltage_v.item(index)
            moved_v = abs(voltage_v - self._rest_v.item(index))
            if math.isnan(moved_v):
                raise UnsafeError(f"{name}'s voltage channel went into overload. Check its sense wires.")
            if moved_v > self._swing_v:
                remedy = "Check its contacts and sense wires; a very small cell needs a source-measure unit."
                raise UnsafeError(f"{name} moved by {moved_v:.2f} V at {amount}, so the current was stopped. {remedy}")
            if self.rig.string >> index & 1 and self.room_v(scan, 1 if current_a > 0 else -1, [index]) <= 0:
                raise UnsafeError(f"{name} is at its limit, with {voltage_v:.3f} V. Use cells that are part charged.")
            if scan.temperature_c is not None and scan.temperature_c[index] > hottest_c:
                cause = f"{name} reads {scan.temperature_c[index]:.0f} C, above {hottest_c:g} C"
                raise UnsafeError(f'{cause}. Let it cool, or check "thermocouple" in the bench file.')


def _row(scan: Scan, set_a: float) -> PerCell:
    """The source's voltage and current, the ammeter's current, and the cells' voltages."""
    if set_a > 0 and scan.supply_a is not None:
        source_v, source_a = scan.supply_v, scan.supply_a
    else:  # at rest, a source-measure unit is read as the load
        source_v, source_a = scan.load_v, -(scan.load_a or 0.0)
    return np.array([source_v or 0.0, source_a, scan.ammeter_a or 0.0, *scan.voltage_v])


def site_of(request: Request, *, sim: bool) -> Site:
    if not sim:
        return RealSite(request.bench, request.wiring)
    from cellcycler.run.rehearsal.site import SimulatedSite, cells_of

    holders = list(request.holders)
    cells = cells_of(request.bench, request.cell or load_cell(SIMULATED_CELL), holders)
    return SimulatedSite(request.bench, request.wiring, holders, cells)


@contextmanager
def probing(request: Request, site: Site, step_v: float) -> Iterator[Probe]:
    """The bench, locked and identified."""
    with connected(site, request.bench, request.wiring, list(request.holders)) as rig:
        site.begin()
        yield Probe(request, site, rig, step_v)
