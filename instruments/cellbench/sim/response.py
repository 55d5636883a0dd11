"""Makes a load start late and a supply ramp."""

import math
from collections.abc import Callable
from functools import partial

from cellbench.sim.circuit import Circuit
from cellbench.sim.drive import Drive, LoadDrive, SupplyDrive
from cellbench.sim.imperfections import Imperfections
from cellbench.sim.rig import Timeline

MOST_STAIRS = 25
"""A ramp is a flight of stairs with the same charge: this many from nothing, and fewer for a smaller change."""

OnTrip = Callable[[str], None]


class Response:
    """Switching off, and every setting but the current, acts at once."""

    def __init__(self, circuit: Circuit, timeline: Timeline, untidy: Imperfections) -> None:
        self._circuit, self._timeline, self._untidy = circuit, timeline, untidy
        self._load, self._supply = LoadDrive(), SupplyDrive()
        """As last set."""
        self._load_starts_s = -math.inf
        self._ramps = 0

    def drive(self, time_s: float, drive: Drive, on_trip: OnTrip) -> None:
        if isinstance(drive, LoadDrive):
            self._set_load(time_s, drive._replace(floor_v=self._untidy.load_floor_v), on_trip)
        elif isinstance(drive, SupplyDrive) and self._untidy.supply_ramp_s:
            self._set_supply(time_s, drive, on_trip)
        else:
            self._circuit.drive(time_s, drive, on_trip)

    def _set_load(self, time_s: float, drive: LoadDrive, on_trip: OnTrip) -> None:
        self._load = drive
        if drive.on and not self._circuit.load.on and self._untidy.load_delay_s:
            self._load_starts_s = time_s + self._untidy.load_delay_s
            self._timeline.at(self._load_starts_s, partial(self._start_load, on_trip))
        self._circuit.drive(time_s, drive._replace(max_a=0.0) if time_s < self._load_starts_s else drive, on_trip)

    def _start_load(self, on_trip: OnTrip, time_s: float) -> None:
        if self._circuit.load.on and time_s == self._load_starts_s:
            self._circuit.drive(time_s, self._load, on_trip)

    def _set_supply(self, time_s: float, drive: SupplyDrive, on_trip: OnTrip) -> None:
        present, was_set_a = self._circuit.supply, self._supply.current_a
        from_a, self._supply = present.current_a if present.on else 0.0, drive
        self._circuit.drive(time_s, drive._replace(current_a=from_a) if drive.on else drive, on_trip)
        if drive.on and (not present.on or drive.current_a != was_set_a):
            self._ramps += 1
            change_a = drive.current_a - from_a
            stairs = max(math.ceil(MOST_STAIRS * abs(change_a) / max(from_a, drive.current_a, 1e-12)), 1)
            for stair in range(1, stairs + 1):
                at_s = time_s + self._untidy.supply_ramp_s * (stair - 0.5) / stairs
                level_a = drive.current_a - change_a * (stairs - stair) / stairs
                self._timeline.at(at_s, partial(self._climb, self._ramps, level_a, on_trip))

    def _climb(self, ramp: int, level_a: float, on_trip: OnTrip, time_s: float) -> None:
        if ramp == self._ramps and self._circuit.supply.on:
            self._circuit.drive(time_s, self._supply._replace(current_a=level_a), on_trip)
