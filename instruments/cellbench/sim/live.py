"""Connects simulated instruments to a circuit with cells in it."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial

from cellbench.sim.circuit import Circuit
from cellbench.sim.drive import Drive
from cellbench.sim.faults import Fault
from cellbench.sim.holders import Holders
from cellbench.sim.response import Response
from cellbench.sim.rig import Reading, Timeline
from cellbench.sim.sensors import Sensors
from cellbench.sim.settings import Settings
from cellbench.sim.source import Cells
from cellbench.wiring import Role, Wiring

CONTACT_TRAVEL_S = 0.015
CHAMBER_LAG_S = 300.0
CHAMBER_TICK_S = 10.0


class LiveRig:
    exact = False

    def __init__(self, wiring: Wiring, cells: Cells, timeline: Timeline, settings: Settings, origin_s: float) -> None:
        self.wiring, self.timeline = wiring, timeline
        self.holders = Holders(wiring, cells, settings)
        self.circuit = Circuit(wiring, self.holders, settings, timeline.clock.now(), origin_s)
        self.sensors = Sensors(wiring, self.circuit, settings)
        self._response = Response(self.circuit, timeline, settings.untidy)
        self.coils = dict(self.holders.coils)
        """As commanded; the contacts follow a moment later."""
        self.room_c = cells.ambient_c
        self.chamber_c: float | None = None
        self.chamber_moving = False

    def set_faults(self, time_s: float, faults: Sequence[Fault]) -> None:
        self.circuit.set_faults(time_s, faults)
        self.sensors.set_faults(faults)

    def drive(self, time_s: float, drive: Drive, on_trip: Callable[[str], None]) -> None:
        self._response.drive(time_s, drive, on_trip)

    def observe(self, time_s: float) -> None:
        self.circuit.observe(time_s)

    def regulating(self, time_s: float, role: Role) -> bool:
        circuit = self.circuit
        circuit.observe(time_s)
        if circuit.smu.connected:
            return circuit.steady and circuit.holders.closed
        return circuit.steady and (circuit.load_a if role == "load" else circuit.supply_a) > 0

    def read_source(self, time_s: float, role: Role) -> Reading:
        return self.sensors.read_source(time_s, role)

    def read_smu(self, time_s: float, roles: Sequence[Role]) -> Reading:
        return self.sensors.read_smu(time_s, roles)

    def expect_scan(self, time_s: float) -> None:
        self.circuit.scan_s = time_s

    def read_signals(self, time_s: float, signals: tuple[int, ...]) -> list[float]:
        return self.sensors.read_signals(time_s, signals)

    def energised(self, channel: int) -> bool:
        return self.coils.get(channel, False)

    def energise(self, time_s: float, coils: Mapping[int, bool]) -> None:
        moves = {
            channel: state
            for channel, state in coils.items()
            if channel in self.holders.coils and state != self.coils[channel]
        }
        self.coils.update(coils)
        if moves:
            self.sensors.disturb()
        if moves and self.timeline.delays:
            self.timeline.at(time_s + CONTACT_TRAVEL_S, partial(self.circuit.move_relays, coils=moves))
        elif moves:
            self.circuit.move_relays(time_s, moves)

    def hazard(self, time_s: float, what: str) -> None:
        self.circuit.hazard(time_s, what)

    def set_chamber(self, time_s: float, temperature_c: float | None) -> None:
        self.chamber_c = temperature_c
        if not self.chamber_moving:
            self.chamber_moving = True
            self.timeline.at(time_s + CHAMBER_TICK_S, self._move_chamber)

    def read_chamber(self, time_s: float) -> float:
        return self.holders.cells.ambient_c

    def _move_chamber(self, time_s: float) -> None:
        self.circuit.advance(time_s)
        cells = self.holders.cells
        target_c = self.room_c if self.chamber_c is None else self.chamber_c
        left_c = (cells.ambient_c - target_c) * math.exp(-CHAMBER_TICK_S / CHAMBER_LAG_S)
        self.chamber_moving = abs(left_c) > 0.005
        cells.ambient_c = target_c + left_c * self.chamber_moving
        if self.chamber_moving:
            self.timeline.at(time_s + CHAMBER_TICK_S, self._move_chamber)
