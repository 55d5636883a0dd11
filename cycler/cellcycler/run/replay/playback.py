"""Plays recorded scans through simulated instruments and the real drivers."""

import math
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext
from pathlib import Path

import numpy as np

from cellbench.clock import VirtualClock
from cellbench.rack import open_rack
from cellbench.sim.playback import PlaybackBench
from cellbench.wiring import Wiring
from cellcycler.engine.messages import Decision, Scan
from cellcycler.engine.per_cell import PerCell
from cellcycler.run.live.connection import open_trace
from cellcycler.run.live.rig import Rig
from cellcycler.session.format import TEMPERATURE_TYPE, VOLTAGE_TYPE, Row


class Playback:
    def __init__(self, bench: PlaybackBench, rig: Rig) -> None:
        self._bench, self.rig = bench, rig
        self._places = np.array(rig.holders) - 1
        self._command = (0.0, rig.string, 0.0)

    def steer(self, current_a: float, string: int, limit_v: float) -> None:
        """Sends the instruments what the recorded run sent them."""
        if (current_a, string, limit_v) == self._command:
            return
        self._command, nothing = (current_a, string, limit_v), (0.0, 0.0)
        zeros = np.zeros(self.rig.wiring.holders)
        self._bench.present(
            voltage_v=zeros, temperature_c=zeros, electrode_v=0.0, current_a=0.0, load=nothing, supply=nothing
        )
        if string != self.rig.string:
            self.rig.apply(Decision(0.0, string, 0.0))
        self.rig.apply(Decision(current_a, string, 0.0, limit_v))

    def read(self, row: Row, ammeter_a: float | None) -> Scan:
        """What the drivers read when the instruments answer with this row, at the row's own times."""
        source_a = row.supply_a if row.load_a is None else -row.load_a
        self._bench.present(
            voltage_v=self._by_holder(np.frombuffer(row.voltage_v, VOLTAGE_TYPE)),
            temperature_c=self._temperatures(row),
            electrode_v=row.electrode_v,
            current_a=(source_a or 0.0) if ammeter_a is None else ammeter_a,
            load=(row.load_v or 0.0, row.load_a or 0.0),
            supply=(row.supply_v or 0.0, row.supply_a or 0.0),
            chamber_c=row.ambient_c,
        )
        scan = self.rig.scan()
        return scan._replace(
            time_s=row.time_s,
            ready_s=row.time_s if row.ready_s is None else row.ready_s,
            string=row.in_string,
            load_v=None if row.load_v is None else scan.load_v,
            supply_v=None if row.supply_v is None else scan.supply_v,
            stopped_s=row.stopped_s,
            started_s=row.started_s,
        )

    def _temperatures(self, row: Row) -> PerCell | None:
        return (
            None if row.temperature_c is None else self._by_holder(np.frombuffer(row.temperature_c, TEMPERATURE_TYPE))
        )

    def _by_holder(self, values: PerCell) -> PerCell:
        spread = np.full(self.rig.wiring.holders, math.nan)
        spread[self._places] = values
        return spread


@contextmanager
def playing(wiring: Wiring, holders: list[int], trace: str | Path | None) -> Iterator[Playback]:
    clock = VirtualClock()
    with (
        closing(PlaybackBench(wiring, clock)) as bench,
        nullcontext() if trace is None else open_trace(Path(trace)) as log,
        closing(open_rack(wiring, bench.visa, clock, log)) as rack,
    ):
        yield Playback(bench, Rig(rack, wiring, holders, clock))
