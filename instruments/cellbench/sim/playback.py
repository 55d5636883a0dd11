"""Simulated instruments that answer with recorded readings, to the last bit."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from cellbench.clock import Clock
from cellbench.sim.drive import Drive, LoadDrive, SupplyDrive
from cellbench.sim.models.catalogue import build_ports
from cellbench.sim.rig import Reading, Signals, Timeline
from cellbench.sim.visa import resource_manager
from cellbench.wiring import Role, Wiring


class _Recording:
    exact = True

    def __init__(self, wiring: Wiring, clock: Clock) -> None:
        self.wiring = wiring
        self.timeline = Timeline(clock, delays=False)
        self.signals = Signals(wiring.holders)
        self.values = np.zeros(self.signals.count)
        self.values[self.signals.broken] = math.nan
        self.sources = {"load": Reading(0.0, 0.0), "supply": Reading(0.0, 0.0)}
        self.current_a = 0.0
        self.chamber_c: float | None = None
        self._chamber_setting_c = 25.0
        self._on = {"load": False, "supply": False}
        self._coils: dict[int, bool] = {}

    def drive(self, time_s: float, drive: Drive, on_trip: Callable[[str], None]) -> None:
        if not isinstance(drive, SupplyDrive):
            self._on["load"] = drive.on
        if not isinstance(drive, LoadDrive):
            self._on["supply"] = drive.on

    def observe(self, time_s: float) -> None:
        pass

    def regulating(self, time_s: float, role: Role) -> bool:
        return self._on[role]

    def read_source(self, time_s: float, role: Role) -> Reading:
        return self.sources[role]

    def read_smu(self, time_s: float, roles: Sequence[Role]) -> Reading:
        """One reading serves all of an SMU's roles, so the cell's voltage and the counted current come first."""
        charging = "load" not in roles or (self.current_a > 0 and "supply" in roles)
        voltage_v, current_a = self.sources["supply" if charging else "load"]
        if "scanner" in roles or "scanner" not in self.wiring.instruments:
            voltage_v = float(self.values[0])
        if "ammeter" in roles or "ammeter" not in self.wiring.instruments:
            return Reading(voltage_v, self.current_a)
        return Reading(voltage_v, current_a if charging else -current_a)

    def expect_scan(self, time_s: float) -> None:
        pass

    def read_signals(self, time_s: float, signals: tuple[int, ...]) -> list[float]:
        readings: list[float] = self.values[list(signals)].tolist()
        return readings

    def energised(self, channel: int) -> bool:
        return self._coils.get(channel, False)

    def energise(self, time_s: float, coils: Mapping[int, bool]) -> None:
        self._coils.update(coils)

    def hazard(self, time_s: float, what: str) -> None:
        pass

    def set_chamber(self, time_s: float, temperature_c: float | None) -> None:
        if temperature_c is not None:
            self._chamber_setting_c = temperature_c

    def read_chamber(self, time_s: float) -> float:
        return self._chamber_setting_c if self.chamber_c is None else self.chamber_c


class PlaybackBench:
    """The instruments of a simulated bench, with a recording in place of its circuit. They take no time."""

    def __init__(self, wiring: Wiring, clock: Clock) -> None:
        self._recording = _Recording(wiring, clock)
        self.visa = resource_manager(build_ports(self._recording))

    def present(
        self,
        *,
        voltage_v: ArrayLike,
        temperature_c: ArrayLike | None,
        electrode_v: float | None,
        current_a: float,
        load: tuple[float, float],
        supply: tuple[float, float],
        chamber_c: float | None = None,
    ) -> None:
        """Sets what the instruments answer from now on. NaN answers as an overload.

        Arrays have one entry per holder. `load` and `supply` are volts and amperes in the instrument's own direction.
        Without `chamber_c` a chamber answers with its setting.
        """
        recording = self._recording
        signals, values, holders = recording.signals, recording.values, recording.wiring.holders
        values[:holders] = voltage_v
        values[holders : 2 * holders] = math.nan if temperature_c is None else temperature_c
        values[signals.electrode] = math.nan if electrode_v is None else electrode_v
        values[signals.shunt] = _shunt_v(float(current_a), recording.wiring.shunt_ohm or 1.0)
        values[signals.current] = recording.current_a = float(current_a)
        recording.sources = {"load": Reading(*map(float, load)), "supply": Reading(*map(float, supply))}
        recording.chamber_c = None if chamber_c is None else float(chamber_c)

    def close(self) -> None:
        self.visa.close()


def _shunt_v(current_a: float, shunt_ohm: float) -> float:
    """The product can round so that dividing it again misses the current by a bit; a neighbour then hits it."""
    product_v = current_a * shunt_ohm
    candidates = (product_v, math.nextafter(product_v, math.inf), math.nextafter(product_v, -math.inf))
    return next((voltage_v for voltage_v in candidates if voltage_v / shunt_ohm == current_a), product_v)
