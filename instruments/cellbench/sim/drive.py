"""What loads, supplies and source-measure units do electrically, given the string that they face."""

import math
from typing import Literal, NamedTuple

UNBOUNDED = math.inf


class LoadDrive(NamedTuple):
    on: bool = False
    mode: str = "CURR"
    level: float = 0.0
    von_v: float = 0.0
    latch: bool = True
    min_ohm: float = 0.03
    max_a: float = UNBOUNDED
    max_w: float = UNBOUNDED
    trip_v: float = UNBOUNDED
    trip_a: float = UNBOUNDED
    trip_w: float = UNBOUNDED
    floor_v: float = 0.0
    """The voltage under which it can draw nothing."""

    def draw(self, emf_v: float, ohm: float, latched: bool) -> tuple[float, float]:
        """The current, and how far the string's voltage can move before that changes (0 if it follows it)."""
        floor_v = self.floor_v if latched else max(self.von_v, self.floor_v)
        if emf_v <= floor_v:
            return 0.0, floor_v - emf_v
        most_a = min(self.max_a, emf_v / (ohm + self.min_ohm), (emf_v - floor_v) / ohm)
        most_a = min(most_a, _current_at_power(emf_v, ohm, self.max_w))
        if self.mode == "CURR":
            if self.level > most_a:
                return most_a, 0.0
            return self.level, emf_v - self.level * ohm - max(floor_v, self.level * self.min_ohm)
        if self.mode == "VOLT":
            wanted_a = max(0.0, emf_v - self.level) / ohm
        elif self.mode == "RES":
            wanted_a = emf_v / (ohm + self.level)
        else:
            wanted_a = _current_at_power(emf_v, ohm, self.level)
        return min(wanted_a, most_a), 0.0

    @property
    def may_trip_later(self) -> bool:
        return self.on and self.mode != "CURR"

    def trips(self, voltage_v: float, current_a: float) -> str | None:
        if voltage_v > self.trip_v:
            return "voltage"
        if current_a > self.trip_a:
            return "current"
        return "power" if voltage_v * current_a > self.trip_w else None


class SupplyDrive(NamedTuple):
    on: bool = False
    voltage_v: float = 0.0
    current_a: float = 0.0
    max_w: float = UNBOUNDED
    trip_v: float = UNBOUNDED
    trips_in_cc: bool = False

    def push(self, emf_v: float, ohm: float) -> tuple[float, float]:
        """As `LoadDrive.draw`. The diode's drop is part of `emf_v`."""
        if self.voltage_v <= emf_v:
            return 0.0, emf_v - self.voltage_v
        most_a = (self.voltage_v - emf_v) / ohm
        if self.max_w < self.voltage_v * self.current_a:
            most_a = min(most_a, (math.sqrt(emf_v**2 + 4 * ohm * self.max_w) - emf_v) / (2 * ohm))
        if self.current_a > most_a:
            return most_a, 0.0
        return self.current_a, self.voltage_v - emf_v - self.current_a * ohm

    @property
    def may_trip_later(self) -> bool:
        return self.on and (self.trip_v < self.voltage_v or self.trips_in_cc)

    def trips(self, voltage_v: float, in_cc: bool) -> str | None:
        if voltage_v > self.trip_v:
            return "voltage"
        return "current" if in_cc and self.trips_in_cc else None


class SmuDrive(NamedTuple):
    """Four quadrants and no diode. An SMU that is off but not `connected` has its output relay open."""

    on: bool = False
    connected: bool = False
    function: Literal["VOLT", "CURR"] = "VOLT"
    level: float = 0.0
    limit: float = 0.0
    four_wire: bool = False
    max_a: float = 1.05

    @property
    def may_trip_later(self) -> bool:
        return False

    def push(self, emf_v: float, ohm: float) -> tuple[float, float]:
        """As `LoadDrive.draw`, charge positive. `ohm` is the resistance between the points that it senses."""
        if self.function == "VOLT":
            wanted_a = (self.level - emf_v) / ohm
            if abs(wanted_a) < self.limit:
                return wanted_a, 0.0
            return math.copysign(self.limit, wanted_a), (abs(wanted_a) - self.limit) * ohm
        voltage_v = emf_v + self.level * ohm
        if abs(voltage_v) <= self.limit:
            return self.level, self.limit - abs(voltage_v)
        # Holding a limit below the battery's own voltage takes whatever current that needs.
        clamped_a = (math.copysign(self.limit, voltage_v) - emf_v) / ohm
        return min(max(clamped_a, -self.max_a), self.max_a), 0.0


Drive = LoadDrive | SupplyDrive | SmuDrive


class OutputCapacitor:
    """A supply's output voltage on its way down: through a bleeder, or actively while above the voltage setting."""

    DOWN_PROGRAM_S = 0.015

    def __init__(self, bleed_s: float) -> None:
        self._bleed_s = bleed_s
        self.hold(0.0, 0.0, 0.0)

    def hold(self, time_s: float, voltage_v: float, setting_v: float) -> None:
        self._since_s, self._voltage_v, self._setting_v = time_s, voltage_v, setting_v

    def voltage_v(self, time_s: float) -> float:
        elapsed_s = max(0.0, time_s - self._since_s)
        start_v = self._voltage_v
        if start_v > self._setting_v:
            pulled_v = start_v * math.exp(-elapsed_s / self.DOWN_PROGRAM_S)
            if pulled_v >= self._setting_v:
                return pulled_v
            elapsed_s -= self.DOWN_PROGRAM_S * math.log(start_v / self._setting_v)
            start_v = self._setting_v
        return start_v * math.exp(-elapsed_s / self._bleed_s)


def _current_at_power(emf_v: float, ohm: float, power_w: float) -> float:
    discriminant = emf_v * emf_v - 4 * ohm * power_w
    return 2 * power_w / (emf_v + math.sqrt(discriminant)) if discriminant >= 0 else UNBOUNDED
