"""What meters share: one input as a voltmeter, one input on a shunt as an ammeter, or a scanner."""

import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from cellbench import replies, visa
from cellbench.drivers.base import Driver, Setting, Value, retried
from cellbench.drivers.model import Model
from cellbench.errors import SetupError
from cellbench.roles import Channel
from cellbench.wiring import Role, Wiring

UNSEEN_OPEN_THERMOCOUPLE = "A broken thermocouple may read as room temperature, and hide a hot cell"
_OVER_RANGE = 1.25
_THERMOCOUPLES = tuple("BEJKNRST")


def function_name(reply: bytes) -> str:
    """A meter's function, with one spelling for DC volts."""
    name = replies.word(reply)
    return "VOLT:DC" if name in ("VOLT", "VOLTAGE", "VOLTAGE:DC") else name


_FUNCTION = Setting("function", 'FUNC "{}"', "FUNC?", parse=function_name)


def range_for(value: float, ranges: Sequence[float]) -> float:
    """The smallest range that holds a value, or else the largest."""
    return next((top for top in ranges if value <= top), ranges[-1])


def channel_list(channels: Iterable[int]) -> str:
    return f"(@{','.join(str(int(channel)) for channel in sorted(channels))})"


def on_channels(name: str, header: str, listed: str, parse: Callable[[bytes], Value] = replies.flag) -> Setting:
    """A setting that each channel of a list has for itself. It reads back as MIXED unless all agree."""

    def shared(reply: bytes) -> Value:
        values = set(map(parse, re.split(rb"[,;]", reply)))
        return values.pop() if len(values) == 1 else "MIXED"

    return Setting(name, f"{header} {{}},{listed}", f"{header}? {listed}", parse=shared)


def sense_channels(wiring: Wiring) -> tuple[int, ...]:
    electrode = () if wiring.electrode_channel is None else (wiring.electrode_channel,)
    return (*wiring.voltage_channels, *wiring.temperature_channels, *electrode)


def check_one_input(model: Model, role: Role, wiring: Wiring) -> None:
    if wiring.holders > 1:
        raise SetupError(
            f"The {model.name} has one input, but the bench has {wiring.holders} cells. "
            "Use a scanner, such as the keysight-34970a.",
            role,
        )
    if wiring.temperature_channels or wiring.electrode_channel is not None:
        extra = "temperature" if wiring.temperature_channels else "a reference electrode"
        raise SetupError(
            f"The {model.name} has one input, so it cannot measure {extra} as well. Remove that, or use a scanner.",
            role,
        )


def only_voltage(meter: Driver, channels: Sequence[Channel]) -> Channel:
    """The one channel that a meter with one input can be asked for."""
    if [channel.kind for channel in channels] != ["voltage"]:
        raise SetupError(f"{meter.link.name} has one input, for one voltage. Use a scanner.", meter.role)
    return channels[0]


def check_card_channels(model: Model, role: Role, channels: Sequence[int], slots: int) -> None:
    for channel in channels:
        if not (1 <= channel // 100 <= slots and 1 <= channel % 100 <= 20):
            valid = ", ".join(f"{slot}01-{slot}20" for slot in range(1, slots + 1))
            raise SetupError(f"The {model.name} has no channel {channel} for this use. Choose from {valid}.", role)


class Meter(Driver):
    """A meter with a single input."""

    ranges_v: tuple[float, ...]
    read_query = "READ?"

    def set_up(self) -> None:
        self._read_query = self.link.encode(self.read_query)
        self._parser = replies.Readings()

    def configure(self, range_v: float) -> None:
        """Sets DC volts on a fixed range, with one reading for each `read_query`."""
        raise NotImplementedError

    def watch_function(self) -> None:
        """Makes `verify` notice another function than DC volts, if the unit can tell which it is on."""
        self.check_errors()
        if self.probe(_FUNCTION.query, function_name) is not None:
            self.watch(_FUNCTION, "VOLT:DC")
            if change := retried(lambda: self._change_in(_FUNCTION)):
                raise self.fault(f"refused to measure DC volts: {change}")

    def trigger(self) -> None:
        self.link.request(self._read_query)

    def _prepare(self, max_voltage_v: float) -> None:
        range_v = range_for(max_voltage_v, self.ranges_v)
        self._parser = replies.Readings(_OVER_RANGE * range_v)
        self.configure_afresh(lambda: self.configure(range_v))


class OneInputVoltmeter(Meter):
    @classmethod
    def check_wiring(cls, model: Model, role: Role, wiring: Wiring) -> None:
        check_one_input(model, role, wiring)

    def prepare(self, channels: Sequence[Channel]) -> None:
        self._prepare(only_voltage(self, channels).max_voltage_v)

    def fetch(self) -> NDArray[np.float64]:
        return self.link.reply(self._read_query, self._voltage)

    def _voltage(self, reply: bytes) -> NDArray[np.float64]:
        return np.array(self._parser.several(reply, 1))


class ShuntAmmeter(Meter):
    @classmethod
    def check_wiring(cls, model: Model, role: Role, wiring: Wiring) -> None:
        if not wiring.shunt_ohm:
            raise SetupError(
                f"The {model.name} measures current across a shunt. Give its resistance, such as shunt: 10 mohm.", role
            )

    def prepare(self, max_current_a: float) -> None:
        self._prepare(max_current_a * abs(self.wiring.shunt_ohm or 0.0))

    def fetch(self) -> float:
        return self.link.reply(self._read_query, self._current)

    def _current(self, reply: bytes) -> float:
        return self._parser.one(reply) / (self.wiring.shunt_ohm or 1.0)


class Scanner(Driver):
    """A meter behind multiplexer cards of 20 channels, which it scans in ascending order."""

    slots: int
    fewest_scanned = 1
    """With fewer channels than this, the one channel stays closed instead of being scanned."""
    ranges_v: tuple[float, ...]
    read_query = "READ?"

    def set_up(self) -> None:
        self._read_query = self.link.encode(self.read_query)
        self._parser = replies.Readings()
        self._count = 0
        self._scan_list: tuple[str, tuple[int, ...]] | None = None
        self._order: NDArray[np.intp] | None = None

    @classmethod
    def check_wiring(cls, model: Model, role: Role, wiring: Wiring) -> None:
        if not wiring.voltage_channels:
            raise SetupError(f"The {model.name} needs a channel for each cell, such as voltage: 101-120.", role)
        check_card_channels(model, role, sense_channels(wiring), cls.slots)
        if wiring.temperature_channels and wiring.thermocouple.upper() not in _THERMOCOUPLES:
            raise SetupError(f"The {model.name} takes thermocouples of type {', '.join(_THERMOCOUPLES)} only.", role)
        if both := set(wiring.voltage_channels) & set(wiring.temperature_channels):
            raise SetupError(f"Channel {min(both)} cannot measure both voltage and temperature. Use another.", role)

    def configure(self, voltages: dict[float, str], temperatures: str | None, scanned: Sequence[int]) -> None:
        """Sets up the scan from the channel list of each voltage range and that of the thermocouples."""
        raise NotImplementedError

    def prepare(self, channels: Sequence[Channel]) -> None:
        scanned = sorted({channel.number for channel in channels})
        check_card_channels(self.model, self.role, scanned, self.slots)
        by_range: dict[float, set[int]] = {}
        for channel in channels:
            if channel.kind == "voltage":
                by_range.setdefault(range_for(channel.max_voltage_v, self.ranges_v), set()).add(channel.number)
        temperatures = {channel.number for channel in channels if channel.kind == "temperature"}
        order = [scanned.index(channel.number) for channel in channels]
        self._count = len(scanned)
        self._order = None if order == list(range(len(scanned))) else np.array(order)

        per_channel_s = 0.07
        if visa.is_serial(self.link.address):
            per_channel_s += 160 / (self.link.settings.baud_rate or 9600)  # 16 characters of 10 bits
        self.link.allow(self.model.timeout_s + per_channel_s * len(scanned))
        voltages = {top: channel_list(numbers) for top, numbers in by_range.items()}
        thermocouples = channel_list(temperatures) if temperatures else None
        self.configure_afresh(lambda: self.configure(voltages, thermocouples, scanned))

    def trigger(self) -> None:
        self.link.request(self._read_query)

    def fetch(self) -> NDArray[np.float64]:
        return self.link.reply(self._read_query, self._readings)

    def watch_scan_list(self, query: str, scanned: Sequence[int]) -> None:
        """Reads the scan list back, now and in `verify`, if the instrument can tell it."""
        self.check_errors()
        if self.probe(query, replies.channel_list) is not None:
            self._scan_list = query, tuple(scanned)
            retried(self.check_condition)

    def check_condition(self) -> None:
        if self._scan_list is None:
            return
        query, scanned = self._scan_list
        if self.ask(query, replies.channel_list) == scanned:
            return
        found = self.ask(query, replies.channel_list)  # asking twice keeps one corrupted digit from ending a test
        if found != scanned:
            raise self.fault(
                f"has the scan list {channel_list(found)} instead of {channel_list(scanned)}. "
                "It was changed at the front panel or restarted"
            )

    def _readings(self, reply: bytes) -> NDArray[np.float64]:
        values = np.array(self._in_scan_order(reply))
        return values if self._order is None else values[self._order]

    def _in_scan_order(self, reply: bytes) -> list[float]:
        return self._parser.several(reply, self._count)
