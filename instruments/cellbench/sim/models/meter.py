"""What simulated meters and scanners share: inputs, ranges, thermocouples and the time that a reading takes."""

import math
import statistics
from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

from cellbench.sim.instrument import OVERLOAD, Instrument, Measurement, defaults
from cellbench.sim.rig import Rig, Signals
from cellbench.sim.scpi import ScpiError
from cellbench.wiring import Endpoint, Role, Wiring

FRONT = 0
"""The channel number of a meter's own terminals."""
MAX_WAITING = 10_000
"""Measurements asked for and not yet taken."""
FILTER_READINGS = 10
JUNCTION_C = 23.0
SEEBECK_UV_PER_C = {"B": 0.1, "E": 61.0, "J": 52.0, "K": 41.0, "N": 27.0, "R": 6.0, "S": 6.0, "T": 41.0}
FUNCTIONS = (
    ("VOLT:AC", "VOLTage:AC"),
    ("CURR:AC", "CURRent:AC"),
    ("RES", "RESistance"),
    ("FRES", "FRESistance"),
    ("FREQ", "FREQuency"),
    ("TEMP", "TEMPerature"),
)
"""Besides DC volts and amperes, whose names differ between makers."""


class Sweep(NamedTuple):
    """A list of channels, worked out once for as long as the settings stay."""

    channels: tuple[int, ...]
    signals: tuple[int, ...]
    settings: tuple[dict[str, Any], ...]
    limits: tuple[float, ...]
    plain: bool
    """No reading needs converting."""
    duration_s: float
    template: str


def wire_inputs(wiring: Wiring, roles: Mapping[Role, Endpoint]) -> dict[int, int]:
    """The signal on each channel of the instrument that has these roles."""
    signals = Signals(wiring.holders)
    inputs = {}
    if "scanner" in roles:
        inputs[FRONT] = 0 if wiring.holders == 1 else signals.unwired
        inputs |= {channel: holder for holder, channel in enumerate(wiring.voltage_channels)}
        inputs |= dict(zip(wiring.temperature_channels, signals.temperatures, strict=False))
        if wiring.electrode_channel is not None:
            inputs[wiring.electrode_channel] = signals.electrode
    if "ammeter" in roles:
        inputs[roles["ammeter"].channel or FRONT] = signals.shunt
    return inputs


class Meter(Instrument):
    """The settings of each input include "function", "range_v", "auto_range" and "nplc".

    They may include "filter", a "null" of "null_v", and a "scale" of "gain".
    """

    fills: ClassVar[tuple[Role, ...]] = ("scanner", "ammeter")
    ranges_v: ClassVar[tuple[float, ...]]
    query_s = 0.002
    overhead_s: ClassVar[float] = 0.002

    def __init__(self, rig: Rig, roles: Mapping[Role, Endpoint]) -> None:
        self._signals = Signals(rig.wiring.holders)
        self.inputs = wire_inputs(rig.wiring, roles)
        super().__init__(rig, roles)

    def restore_defaults(self) -> None:
        super().restore_defaults()
        self._channels: dict[int, dict[str, Any]] = {}
        self._sweeps: dict[tuple[int, ...], Sweep] = {}
        self._recent: dict[int, deque[float]] = defaultdict(lambda: deque(maxlen=FILTER_READINGS))
        self.memory: Measurement | None = None

    def channel(self, number: int) -> dict[str, Any]:
        if number not in self._channels:
            self._channels[number] = defaults(type(self), per_channel=True)
        return self._channels[number]

    def reset_channel(self, number: int, function: str) -> dict[str, Any]:
        self._channels.pop(number, None)
        settings = self.channel(number)
        settings["function"] = function
        return settings

    def store(self, values: dict[str, Any], name: str, value: Any) -> None:
        values[name] = value
        if name == "range_v":
            values["auto_range"] = False

    def apply(self) -> None:
        self._sweeps.clear()

    def change_by_hand(self, role: Role, value: float | None) -> None:
        self.channel(FRONT)["function"] = "VOLT:AC"

    def sweep(self, channels: tuple[int, ...]) -> Sweep:
        if channels not in self._sweeps:
            if len(self._sweeps) > 64:
                self._sweeps.clear()
            # Some models keep for the whole instrument what others keep for each channel.
            shared = {name: self.values[name] for name in ("unit", "open_check") if name in self.values}
            settings = tuple(shared | self.channel(channel) for channel in channels)
            thermocouple = self.rig.wiring.thermocouple
            self._sweeps[channels] = Sweep(
                channels=channels,
                signals=tuple(map(self.signal, channels, settings)),
                settings=settings,
                limits=tuple(map(self._limit, settings)),
                plain=all(_is_plain(each, thermocouple) for each in settings),
                duration_s=sum(map(self.reading_s, settings)),
                template=",".join(["%r" if self.rig.exact else self.number_format] * len(channels)),
            )
        return self._sweeps[channels]

    def reading_s(self, settings: dict[str, Any]) -> float:
        return float(settings["nplc"] / 50 * (2 if settings.get("auto_zero") else 1) + self.overhead_s)

    def signal(self, channel: int, settings: dict[str, Any]) -> int:
        signals, function = self._signals, settings["function"]
        wired = self.inputs.get(channel, signals.unwired)
        if function in ("VOLT", "VOLT:DC"):
            return signals.unwired if wired in signals.temperatures else wired
        if function == "TEMP":
            return wired if wired in signals.temperatures and settings.get("probe") == "TC" else signals.broken
        return signals.broken if function.endswith("RES") else signals.unwired

    def _limit(self, settings: dict[str, Any]) -> float:
        if settings["function"] == "TEMP" or self.rig.exact:
            return math.inf
        return float(1.2 * (self.ranges_v[-1] if settings["auto_range"] else settings["range_v"]))

    def measure(self, sweep: Sweep, count: int = 1) -> Measurement:
        """Keeps the instrument busy for `count` sweeps, and takes each one's readings at its middle."""
        if len(self.rig.timeline) > MAX_WAITING:
            raise ScpiError(-363)
        measurement = self.memory = Measurement()

        def sample(time_s: float) -> None:
            text = self.describe(sweep, self._readings(sweep, time_s), time_s)
            measurement.text = f"{measurement.text},{text}" if measurement.text else text

        for _ in range(count):
            middle_s = self.spend(sweep.duration_s)
            if sweep.signals[0] != self._signals.shunt:
                self.rig.expect_scan(middle_s)
            self.rig.timeline.at(middle_s, sample)
        self.rig.timeline.run_until(self.now_s)
        return measurement

    def _readings(self, sweep: Sweep, time_s: float) -> Sequence[float]:
        readings = self.rig.read_signals(time_s, sweep.signals)
        if not sweep.plain:
            readings = list(map(self._converted, readings, sweep.settings))
            readings = list(map(self._processed, readings, sweep.settings, sweep.channels))
        return [
            reading if -limit <= reading <= limit else _overload(reading)
            for reading, limit in zip(readings, sweep.limits, strict=True)
        ]

    def _converted(self, reading: float, settings: dict[str, Any]) -> float:
        if settings["function"] != "TEMP" or self.rig.exact:
            return reading
        if math.isnan(reading) and not settings.get("open_check", True):
            # With nothing to measure, the meter sees no voltage and reports its own junction.
            reading = JUNCTION_C
        fitted = SEEBECK_UV_PER_C.get(self.rig.wiring.thermocouple, 41.0)
        junction_c = JUNCTION_C if settings.get("junction", "INT") == "INT" else 0.0
        reading = junction_c + (reading - JUNCTION_C) * fitted / SEEBECK_UV_PER_C[settings.get("thermocouple", "K")]
        return {"F": reading * 1.8 + 32, "K": reading + 273.15}.get(settings.get("unit", "C")[0], reading)

    def _processed(self, reading: float, settings: dict[str, Any], channel: int) -> float:
        """What a moving average, a relative offset and scaling make of a reading."""
        if settings.get("filter"):
            self._recent[channel].append(reading)
            reading = statistics.fmean(self._recent[channel])
        if settings.get("null"):
            reading -= settings["null_v"]
        return reading * float(settings["gain"]) if settings.get("scale") else reading

    def describe(self, sweep: Sweep, readings: Sequence[float], time_s: float) -> str:
        return sweep.template % tuple(readings)


def _overload(reading: float) -> float:
    return -OVERLOAD if reading < 0 else OVERLOAD


def _is_plain(settings: dict[str, Any], thermocouple: str) -> bool:
    if settings.get("filter") or settings.get("null") or settings.get("scale"):
        return False
    if settings["function"] != "TEMP":
        return True
    wanted = {"thermocouple": thermocouple, "open_check": True, "junction": "INT", "unit": "C"}
    found = settings | {"unit": settings.get("unit", "C")[0]}
    return all(found.get(name, value) == value for name, value in wanted.items())
