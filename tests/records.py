"""Sessions written by hand, from cells whose voltage is a straight line, so that every result is arithmetic."""

import time

import numpy as np

from cellcycler.engine.events import Event
from cellcycler.engine.progress import CellProgress, CycleResult, Progress
from cellcycler.session.format import SOC_TYPE, TEMPERATURE_TYPE, VOLTAGE_TYPE, Info, Row
from cellcycler.session.writer import SessionWriter
from cellcycler.spec.cell import load_cell

NICD = load_cell("nicd-4ah").written()
EMPTY_V, FULL_V = 1.0, 1.4
HOSTILE = ["<script>alert(1)</script>", "=1+1", "../x", '"><img src=x onerror=alert(1)>', "a/+/# %{x}"]


class Record:
    """4 Ah NiCd cells by their rating. Each runs from 1.4 V when full to 1.0 V when empty."""

    def __init__(self, path, capacities_ah, *, ids=None, soc=1.0, resistances_ohm=None, **info):
        self.path, self.capacities_ah = path, np.array(capacities_ah, dtype=float)
        self.cells = list(range(1, len(capacities_ah) + 1))
        self.resistances_ohm = resistances_ohm or [0.01] * len(self.cells)
        ids = ids or [str(cell) for cell in self.cells]
        known = {"name": "test", "origin": "run", "simulated": False, "started_unix": time.time(), "cell": NICD}
        self.info = Info(version="0.1.0", cells=self.cells, ids=ids, **known | info)
        self.progress = Progress("running", [CellProgress(*pair) for pair in zip(self.cells, ids, strict=True)])
        self.soc = np.full(len(self.cells), soc)
        self._flowing = (0.0, 0.0)
        self.bench = {}
        self.writer = SessionWriter.create(path, self.info, durable=False, state={"progress": self.progress.plain()})

    def event(self, kind, message="", cell=None, /, **data):
        self.writer.add_event(Event(self.progress.time_s, kind, message, cell, data))
        return self

    def scan(self, current_a=0.0, inside=None, wait_s=0.0, offset_v=0.0):
        progress, (flowed_a, carried) = self.progress, self._flowing
        inside = np.zeros(len(self.cells), dtype=bool) if inside is None else inside
        moved_ah = flowed_a * wait_s / 3600
        self.soc = self.soc + carried * moved_ah / self.capacities_ah
        voltage_v = EMPTY_V + (FULL_V - EMPTY_V) * self.soc + offset_v
        progress.time_s, progress.scans, progress.current_a = progress.time_s + wait_s, progress.scans + 1, current_a
        progress.unix_s = self.info.started_unix + progress.time_s
        for cell, volts, soc, is_in in zip(progress.cells, voltage_v, self.soc, inside, strict=True):
            cell.voltage_v, cell.soc, cell.temperature_c = float(volts), float(soc), 25.0
            cell.state = cell.state if cell.state == "out" else "in" if is_in else "bypassed"
        bits = sum(1 << int(place) for place in np.flatnonzero(inside))
        readings = (voltage_v, VOLTAGE_TYPE), (np.full(len(inside), 25), TEMPERATURE_TYPE), (self.soc, SOC_TYPE)
        where = (progress.scans, progress.time_s, progress.unix_s, progress.cycle, progress.step_count)
        blobs = (values.astype(stored).tobytes() for values, stored in readings)
        self.writer.add_row(Row(*where, current_a, bits, moved_ah / 2, moved_ah / 2, 0, *blobs, **self.bench))
        self._flowing = (current_a, inside)
        return self

    def step(self, kind):
        progress = self.progress
        progress.step_count, progress.step_label = progress.step_count + 1, kind.capitalize()
        return self.event("step", kind, count=progress.step_count, id=1, kind=kind, cycle=progress.cycle)

    def move(self, to_soc, reason, flags=(), unfinished=()):
        """Takes every cell to this state of charge at 2 A. The `unfinished` get no removal."""
        kind, current_a = ("charge", 2.0) if to_soc > self.soc.max() else ("discharge", -2.0)
        moved_ah = np.abs(to_soc - self.soc) * self.capacities_ah
        mean_v = EMPTY_V + (FULL_V - EMPTY_V) * (to_soc + self.soc) / 2
        ends_s, before_s = moved_ah / 2 * 3600, 0.0
        self.step(kind)
        for at_s in np.union1d(ends_s, np.arange(0, ends_s.max(), 240)):
            self.scan(current_a, ends_s >= at_s, float(at_s - before_s))
            before_s = at_s
            for place in np.flatnonzero(ends_s == at_s):
                if self.cells[place] not in unfinished:
                    counts = {"ah": moved_ah[place], "wh": moved_ah[place] * mean_v[place], "flags": list(flags)}
                    data = {"cycle": self.progress.cycle, "kind": kind, "reason": reason, "id": self.info.ids[place]}
                    data["step"] = self.progress.step_count
                    voltage_v = self.progress.cells[place].voltage_v
                    self.event("removal", "left", self.cells[place], voltage_v=voltage_v, **data | counts)
            if at_s in ends_s:
                self.scan(current_a * bool((ends_s > at_s).any()), ends_s > at_s)
        return self

    def rest(self, hours, falls_v=0.0):
        self.step("rest")
        for share in np.arange(1, 21) / 20:
            self.scan(wait_s=hours * 3600 / 20, offset_v=-share * np.asarray(falls_v))
        return self

    def cycle(self):
        """A full discharge and a percent recharge."""
        self.progress.cycle += 1
        start_s, ah = self.progress.time_s, self.capacities_ah.tolist()
        self.move(0.0, "voltage").move(1.0, "recharge")
        blank = [None] * len(ah)
        result = CycleResult(self.progress.cycle, start_s, self.progress.time_s, ah, ah, ah, ah, blank, [], blank)
        return self.event("cycle", "A cycle ended.", **vars(result) | {"resistance_ohm": self.resistances_ohm})

    def take_out(self, cell):
        self.progress.cells[cell - 1].state = "out"
        return self.event("limit", f"Cell {cell} is too hot.", cell, limit="max_temperature")

    def commit(self):
        self.writer.set_state("progress", self.progress.plain())
        self.writer.commit()
        return self

    def end(self, status="completed", reason=""):
        self.progress.status, self.progress.reason = status, reason
        return self.event("end", f"The test is {status}.", status=status).die()

    def die(self):
        """Leaves the session as a killed run does."""
        self.commit().writer.close()
        return self.path

    def resume(self):
        self.writer = SessionWriter(self.path, durable=False)
        self.progress.status, self.progress.reason = "running", ""
        return self.commit()
