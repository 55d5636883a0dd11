"""Drivers that take their commands from a command map."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from cellbench import replies
from cellbench.command_map import Level, Switch, read_command_map
from cellbench.drivers.base import Driver, Setting, Value
from cellbench.drivers.meter import check_one_input
from cellbench.drivers.model import Model
from cellbench.drivers.relays import RelayDriver
from cellbench.drivers.source import LoadDriver, SourceDriver, SupplyDriver
from cellbench.errors import SetupError
from cellbench.roles import Channel
from cellbench.wiring import Endpoint, Role, Wiring

T = TypeVar("T")


def _given(entry: T | None) -> T:
    """An entry that `read_command_map` has already required of this role."""
    assert entry is not None
    return entry


def _at(template: str | None, channel: int) -> str:
    return _given(template).replace("{channel}", str(int(channel)))


@dataclass(frozen=True, eq=False)
class _OnOff(Setting):
    off_command: str = ""

    def spell(self, value: Value) -> str:
        return self.command if value else self.off_command


class _Mapped(Driver):
    event_query = None

    def set_up(self) -> None:
        endpoint = self.wiring.instruments[self.role]
        self.commands = read_command_map(self.role, endpoint.command_map)
        self.error_query = self.commands.errors
        self.local_command = self.commands.local
        self._channel = endpoint.channel or 1
        self.adopt_commands()
        super().set_up()

    def adopt_commands(self) -> None:
        pass

    def begin(self) -> None:
        super().begin()
        self.command(*(_at(command, self._channel) for command in self.commands.setup))
        self._is_remote = True

    def level(self, name: str, level: Level | None, resolution: float) -> Setting:
        command, query = (_at(template, self._channel) for template in _given(level))
        return Setting(name, command.replace("{value}", "{}"), query, resolution)

    def switch(self, name: str, switch: Switch | None) -> Setting:
        on, off, query = (_at(template, self._channel) for template in _given(switch))
        return _OnOff(name, on, query, off_command=off)


class _MappedSource(_Mapped, SourceDriver):
    def adopt_commands(self) -> None:
        setup = [_at(command, self._channel) for command in self.commands.setup]
        self.remote_command = next((command for command in setup if re.match("(?i):?SYST.*REM", command)), None)
        if self._channel != 1 and not any("{channel}" in text for text in _given(self.commands.output)):
            self.notes.append(
                f'{self.link.name} is given channel {self._channel}, but "output" in its command map has no '
                "{channel}. Check that those commands switch that channel, whichever is selected."
            )
        self.output = self.switch("output", self.commands.output)
        self.current = self.level("current", self.commands.current, self.ratings.min_current_a)
        self.voltage_query = _at(self.commands.measure_voltage, self._channel)
        self.current_query = _at(self.commands.measure_current, self._channel)

    @property
    def channel(self) -> int:
        return 1  # every channel has the map's one set of ratings


class MappedLoad(_MappedSource, LoadDriver):
    def adopt_commands(self) -> None:
        super().adopt_commands()
        if self.commands.cutoff is not None:
            self.cut_off = self.level("cut-off voltage", self.commands.cutoff, 0.1)
        else:
            self.notes.append(f'{self.link.name} has no "cutoff" in its command map, so it cannot stop on its own.')

    def configure(self, max_current_a: float, max_voltage_v: float) -> None:
        self.apply(self.current, 0.0)
        self.set_voltage_limit(0.0)

    def set_voltage_limit(self, voltage_v: float) -> None:
        if self.commands.cutoff is not None:
            super().set_voltage_limit(voltage_v)


class MappedSupply(_MappedSource, SupplyDriver):
    def adopt_commands(self) -> None:
        super().adopt_commands()
        self.voltage = self.level("voltage", self.commands.voltage, 0.01)
        if self.commands.ovp is not None:
            self.ovp = self.level("over-voltage protection", self.commands.ovp, 0.1)
            self.lowest_ovp_v = max(1.0, 0.1 * self.ratings.max_voltage_v)  # few supplies take a lower level

    def configure(self, max_current_a: float, max_voltage_v: float) -> None:
        self.start_from_zero(max_voltage_v)


class MappedVoltmeter(_Mapped):
    """Asks for one channel after another. Only the first overlaps with other instruments."""

    _queries: Sequence[bytes] = ()

    @classmethod
    def check_wiring(cls, model: Model, role: Role, wiring: Wiring) -> None:
        commands = read_command_map(role, wiring.instruments[role].command_map)
        if "{channel}" not in _given(commands.measure_voltage):
            if wiring.holders > 1 or wiring.electrode_channel is not None:
                check_one_input(model, role, wiring)
        elif not wiring.voltage_channels:
            raise SetupError(f"The {model.name} needs a channel for each cell, such as voltage: 1-8.", role)
        if wiring.temperature_channels and (
            commands.measure_temperature is None
            or (wiring.holders > 1 and "{channel}" not in commands.measure_temperature)
        ):
            raise SetupError(
                f'The {model.name} has temperature channels, so its command map needs "measure_temperature", such as '
                '"MEAS:TEMP? (@{channel})".',
                role,
            )

    def prepare(self, channels: Sequence[Channel]) -> None:
        templates = {"voltage": self.commands.measure_voltage, "temperature": self.commands.measure_temperature}
        self._queries = [self.link.encode(_at(templates[channel.kind], channel.number)) for channel in channels]
        self._parsers = [partial(replies.Readings().several, count=1) for _ in channels]
        self.begin()
        self.check_errors()

    def trigger(self) -> None:
        self.link.request(self._queries[0])

    def fetch(self) -> NDArray[np.float64]:
        values = self.link.reply(self._queries[0], self._parsers[0])
        for query, parse in zip(self._queries[1:], self._parsers[1:], strict=True):
            values += self.link.query(query, parse)
        return np.array(values)


class MappedAmmeter(_Mapped):
    def adopt_commands(self) -> None:
        direct = self.commands.measure_current
        self._query = self.link.encode(_at(direct or self.commands.measure_voltage, self._channel))
        self._parse = replies.Readings().one
        self._units_per_amp = 1.0 if direct else self.wiring.shunt_ohm or 1.0

    @classmethod
    def check_wiring(cls, model: Model, role: Role, wiring: Wiring) -> None:
        if read_command_map(role, wiring.instruments[role].command_map).measure_voltage and not wiring.shunt_ohm:
            raise SetupError(f"The {model.name} measures a shunt. Give its resistance, such as shunt: 10 mohm.", role)

    def prepare(self, max_current_a: float) -> None:
        self.begin()
        self.check_errors()

    def trigger(self) -> None:
        self.link.request(self._query)

    def fetch(self) -> float:
        return self.link.reply(self._query, self._parse) / self._units_per_amp


class MappedRelays(_Mapped, RelayDriver):
    def drive(self, channels: Collection[int], energised: bool) -> None:
        relay = _given(self.commands.relay)
        for channel in channels:
            self.write(_at(relay.on if energised else relay.off, channel))

    def states(self, channels: Sequence[int]) -> list[bool]:
        return [self.ask(_at(_given(self.commands.relay).query, channel), replies.flag) for channel in channels]


class MappedChamber(_Mapped):
    _has_begun = False

    def adopt_commands(self) -> None:
        self._setpoint = self.level("temperature setpoint", self.commands.temperature, 0.1)
        self._parse = replies.Readings().one
        self._running = self.switch("output", self.commands.output) if self.commands.output else None

    def set_temperature(self, temperature_c: float) -> None:
        if not self._has_begun:
            self.begin()
            self._has_begun = True
        self.apply(self._setpoint, float(temperature_c))
        if self._running is not None:
            self.apply(self._running, True)

    def read_temperature(self) -> float:
        return self.ask(_at(self.commands.measure_temperature, self._channel), self._parse)

    def verify(self) -> None:
        if self._has_begun:
            super().verify()


_DRIVERS: dict[Role, type[Driver]] = {
    "load": MappedLoad,
    "supply": MappedSupply,
    "scanner": MappedVoltmeter,
    "ammeter": MappedAmmeter,
    "bypass": MappedRelays,
    "chamber": MappedChamber,
}


def mapped_model(role: Role, endpoint: Endpoint) -> Model:
    commands = read_command_map(role, endpoint.command_map)
    if endpoint.channel is not None and endpoint.channel < 1:
        raise SetupError(f"The {role} has no channel {endpoint.channel}. Channels are numbered from 1.", role)
    identity = re.escape("".join((commands.identity or "").upper().split()))
    return Model(
        endpoint.model,
        identity,
        {role: _DRIVERS[role]},
        () if commands.ratings is None else (commands.ratings,),
        identity_query=commands.identify,
        timeout_s=3.0,
    )
