"""Counts a recorded run again from its readings and its recorded decisions, whichever rules made those."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cellcycler.engine.counting.metering import Moved, integrate
from cellcycler.engine.events import Event
from cellcycler.engine.messages import Scan, Setup
from cellcycler.engine.per_cell import PerCell, greatest, weights_of
from cellcycler.session.format import Row

TOTALS = ("charge_ah", "discharge_ah", "charge_wh", "discharge_wh")
JUMP_V = 0.02
DOUBTED_SCANS = 8
"""The run may have doubted a voltage that jumped, for so many scans, and counted energy at the one before."""
ROUNDING = 1e-9


class Recount:
    """Each method returns what does not add up, or None."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._count = setup, len(setup.cells)
        self.set_a = self.limit_v = self._decided_a = self._last_a = 0.0
        self._last: Row | None = None
        self._zero_range_a = {meter: (zero_a, zero_a) for meter, zero_a in setup.zero_a.items()}
        self._zero_a: dict[str, float] = {}
        """The zero of each meter since the last scan without current."""
        self.voltage_v: PerCell = np.zeros(self._count)
        self.totals = np.zeros((len(TOTALS), self._count))
        self._step_start = self._cycle_start = self.totals.copy()
        self._doubt_wh: PerCell = np.zeros(self._count)
        self._jumps_v: PerCell = np.zeros(self._count)
        self._doubted_until = 0
        self._recent_v: deque[PerCell] = deque(maxlen=2 * DOUBTED_SCANS)
        self._place: tuple[int, int] | None = None
        """The cycle and the number of the step."""
        self._owing = 0
        """The cells that have had current in this step, and no removal yet."""

    def current_at(self, row: Row) -> float:
        """The current that was set when this row, the next, was read."""
        if row.started_s is not None and (row.stopped_s is None or row.started_s >= row.stopped_s):
            return self._decided_a
        return self.set_a if row.stopped_s is None else 0.0

    def take(self, row: Row, scan: Scan) -> str | None:
        last, current_a, was_on = self._last, row.current_a or 0.0, bool(self.set_a)
        moved = integrate(last.time_s, self._last_a, scan, current_a, was_on) if last else Moved()
        self._add(row.scan, moved, scan.voltage_v)
        self.set_a = self.current_at(row)
        self._last, self._last_a = row, current_a
        self._decided_a, self.limit_v = row.set_current_a or 0.0, row.set_limit_v or 0.0
        self._recent_v.append(self.voltage_v)
        if self.set_a:
            self._owing |= row.in_string
        if self._place and (row.cycle, row.step) != self._place:
            return f"it is recorded in cycle {row.cycle} and step {row.step}, but the events say otherwise"
        if not self._is_as_read(scan, current_a):
            return f"the current is recorded as {current_a}, which is not what its meter read"
        for recorded, counted in ((row.before_ah, moved.before_ah), (row.after_ah, moved.after_ah)):
            if not math.isclose(recorded, counted, rel_tol=ROUNDING, abs_tol=1e-15):
                return f"a charge is recorded as {recorded}, but the readings give {counted}"
        return None

    def note(self, event: Event) -> str | None:
        data = event.data
        if event.kind == "command" and data["off_s"] is not None:
            self.set_a = self._decided_a = self._last_a = 0.0
        elif event.kind == "step" or (event.kind == "end" and data["status"] == "completed"):
            if self._owing:
                return f"cell {self._setup.cells[self._owing.bit_length() - 1]}'s removal is missing before it"
            if event.kind == "step":
                self._step_start, self._place = self.totals.copy(), (data["cycle"], data["count"])
        elif event.kind == "cycle":
            found, self._cycle_start = self.compare_cycle(data), self.totals.copy()
            return found
        elif event.kind == "removal":
            index = self._setup.cells.index(event.cell or 0)
            self._owing &= ~(1 << index)
            is_read = not self._recent_v or any(data["voltage_v"] == each_v[index] for each_v in self._recent_v)
            if not is_read or f"ended by {data['reason']}," not in event.message:
                return f'the record has "{event.message}" with a reason or voltage that is not its own'
            in_ah, out_ah, in_wh, out_wh = (self.totals - self._step_start)[:, index].tolist()
            for key, counted in (("ah", abs(in_ah - out_ah)), ("wh", abs(in_wh - out_wh))):
                if not self._agrees(key, index, data[key], counted):
                    return f'the record has "{event.message}" with {data[key]} as {key}, but the scans give {counted}'
        return None

    def compare_cycle(self, result: Mapping[str, Any]) -> str | None:
        return self._compare(result, self.totals - self._cycle_start, f" in cycle {result['cycle']}")

    def compare_totals(self, recorded: Mapping[str, Sequence[float]]) -> str | None:
        return self._compare(recorded, self.totals, "")

    def _compare(self, recorded: Mapping[str, Any], counts: PerCell, when: str) -> str | None:
        for key, each in zip(TOTALS, counts.tolist(), strict=True):
            for index, (cell, value, counted) in enumerate(zip(self._setup.cells, recorded[key], each, strict=True)):
                if not self._agrees(key, index, value, counted):
                    return f"cell {cell}'s {key}{when} is recorded as {value}, but replays as {counted}"
        return None

    def _agrees(self, key: str, index: int, recorded: float, counted: float) -> bool:
        slack = ROUNDING * float(self.totals[:, index].max()) + 1e-15
        return abs(recorded - counted) <= (slack + self._doubt_wh.item(index) if key.endswith("wh") else slack)

    def _add(self, number: int, moved: Moved, read_v: PerCell) -> None:
        before_v, voltage_v = self.voltage_v, np.where(np.isnan(read_v), self.voltage_v, read_v)
        self.voltage_v = voltage_v
        if self._last is None:
            return
        weights, jumps_v = weights_of(self._last.in_string, self._count), np.abs(voltage_v - before_v)
        if greatest(jumps_v) > JUMP_V:
            self._jumps_v = jumps_v + self._jumps_v if number <= self._doubted_until else jumps_v
            self._doubted_until = number + DOUBTED_SCANS
        for part_ah, part_v in ((moved.before_ah, before_v), (moved.after_ah, voltage_v)):
            if part_ah:
                each_ah, way = abs(part_ah) * weights, 0 if part_ah > 0 else 1
                self.totals[way] += each_ah
                self.totals[way + 2] += each_ah * part_v
                if number <= self._doubted_until:
                    self._doubt_wh = self._doubt_wh + 2 * each_ah * self._jumps_v

    def _is_as_read(self, scan: Scan, current_a: float) -> bool:
        """The zero taken off a reading must be among what its meter read at rest, and stay put while current flows."""
        raw_a = {"ammeter": scan.ammeter_a, "load": scan.load_a, "supply": scan.supply_a}
        if not self.set_a and not current_a:
            self._zero_a = {}
            for meter, reading_a in raw_a.items():
                if reading_a is not None:
                    low_a, high_a = self._zero_range_a.get(meter, (0.0, 0.0))
                    self._zero_range_a[meter] = min(low_a, reading_a), max(high_a, reading_a)
            return True
        if not self.set_a and scan.ammeter_a is None:
            return abs(current_a) <= 1.2 * (abs(scan.load_a or 0.0) + abs(scan.supply_a or 0.0))  # a stray current
        meter = "ammeter" if scan.ammeter_a is not None else "supply" if self.set_a > 0 else "load"
        zero_a = (raw_a[meter] or 0.0) - (-current_a if meter == "load" else current_a) * self._setup.gain.get(
            meter, 1.0
        )
        low_a, high_a = self._zero_range_a.get(meter, (0.0, 0.0))
        slack_a = ROUNDING * abs(current_a) + 1e-15
        is_constant = abs(zero_a - self._zero_a.setdefault(meter, zero_a)) <= 2 * slack_a + 1e-12
        return is_constant and low_a - slack_a <= zero_a <= high_a + slack_a
