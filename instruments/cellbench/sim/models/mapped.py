"""A simulated instrument that knows exactly the commands of a user's command map."""

import math
import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

from cellbench.command_map import CommandMap, Level, Switch, read_command_map
from cellbench.errors import SetupError
from cellbench.sim import scpi
from cellbench.sim.drive import LoadDrive, SupplyDrive
from cellbench.sim.instrument import Call, Instrument, Measurement, Reply
from cellbench.sim.models.meter import FRONT, wire_inputs
from cellbench.sim.models.source import SourceInstrument
from cellbench.sim.rig import Rig, Signals
from cellbench.sim.scpi import ScpiError
from cellbench.wiring import Endpoint, Role

READING_S = 0.025
CHAMBER_SPAN_C = (-70.0, 180.0)

Handler = Callable[[int, str], Reply | None]
"""Takes the channel and the value, where the command has them."""


class MappedInstrument(SourceInstrument):
    """Can be a meter, relay board and chamber at once, and one of load and supply."""

    number_format = "%+.8E"
    setting_s = 0.01

    def __init__(self, rig: Rig, roles: Mapping[Role, Endpoint]) -> None:
        if "load" in roles and "supply" in roles:
            raise SetupError(
                f"the {roles['load'].model} cannot be simulated as both load and supply from a command map. "
                "To rehearse this bench, give the two roles different addresses."
            )
        super().__init__(rig, roles)
        self._maps = {role: read_command_map(role, endpoint.command_map) for role, endpoint in roles.items()}
        self._source = next((role for role in roles if role in ("load", "supply")), None)
        self._signals = Signals(rig.wiring.holders)
        self._inputs = wire_inputs(rig.wiring, {role: place for role, place in roles.items() if role == "scanner"})
        self._chamber_c: float | None = None
        self._handlers: list[tuple[re.Pattern[str], Handler, bool]] = []
        for role, commands in self._maps.items():
            self._learn_role(role, commands, roles[role].channel or 1)
        for role, commands in self._maps.items():
            self._learn_housekeeping(commands, roles[role])
        self._find = lru_cache(maxsize=256)(self._search)

    def restore_defaults(self) -> None:
        super().restore_defaults()
        self.values.update(on=False, current_a=0.0, voltage_v=0.0, von_v=0.0, ovp_v=math.inf)
        self.values.update(chamber_c=25.0, chamber_on=False, chamber_set=False)

    def _learn(self, template: str | None, handler: Handler, channel: int | None = None, *, sets: bool = False) -> None:
        if template is not None:
            pattern = re.escape(" ".join(template.split()))
            pattern = pattern.replace(r"\{channel\}", str(channel) if channel else "(?P<channel>[0-9]{1,6})", 1)
            pattern = pattern.replace(r"\{channel\}", str(channel) if channel else "(?P=channel)")
            pattern = pattern.replace(r"\{value\}", "(?P<value>[-+.0-9Ee]+)", 1).replace(r"\{value\}", "(?P=value)")
            self._handlers.append((re.compile(pattern, re.IGNORECASE), handler, sets))

    def _learn_level(self, level: Level | None, name: str, span: tuple[float, float], channel: int) -> None:
        def write(_: int, text: str) -> None:
            if not span[0] <= scpi.number(text) <= span[1]:
                raise ScpiError(-222)
            self.values[name] = scpi.number(text)
            if name == "chamber_c":
                self.values["chamber_set"] = True

        if level is not None:
            self._learn(level.set, write, channel, sets=True)
            self._learn(level.query, lambda *_: self.number_format % min(self.values[name], span[1]), channel)

    def _learn_switch(self, switch: Switch | None, name: str, channel: int) -> None:
        if switch is not None:
            self._learn(switch.on, lambda *_: self.values.update({name: True}), channel, sets=True)
            self._learn(switch.off, lambda *_: self.values.update({name: False}), channel, sets=True)
            self._learn(switch.query, lambda *_: scpi.flag_text(self.values[name]), channel)

    def _learn_role(self, role: Role, commands: CommandMap, channel: int) -> None:
        signals = self._signals
        if role == self._source and (ratings := commands.ratings):
            self._learn_switch(commands.output, "on", channel)
            self._learn_level(commands.current, "current_a", (0, ratings.max_current_a), channel)
            self._learn_level(commands.voltage, "voltage_v", (0, ratings.max_voltage_v), channel)
            self._learn_level(commands.cutoff, "von_v", (0, ratings.max_voltage_v), channel)
            self._learn_level(commands.ovp, "ovp_v", (0, 1.1 * ratings.max_voltage_v), channel)
            self._learn(commands.measure_voltage, lambda *_: self._say(self._terminals()[0]), channel)
            self._learn(commands.measure_current, lambda *_: self._say(self._terminals()[1]), channel)
        elif role == "ammeter":
            self._learn(commands.measure_voltage, lambda *_: self._measure(signals.shunt), channel)
            self._learn(commands.measure_current, lambda *_: self._measure(signals.current), channel)
        elif role == "scanner":
            self._learn(commands.measure_voltage, self._measure_voltage)
            self._learn(commands.measure_temperature, self._measure_temperature)
        elif role == "bypass" and (relay := commands.relay):
            self._learn(relay.on, lambda number, _: self.rig.energise(self.now_s, {number: True}), sets=True)
            self._learn(relay.off, lambda number, _: self.rig.energise(self.now_s, {number: False}), sets=True)
            self._learn(relay.query, lambda number, _: scpi.flag_text(self.rig.energised(number)))
        elif role == "chamber":
            self._learn_level(commands.temperature, "chamber_c", CHAMBER_SPAN_C, channel)
            self._learn_switch(commands.output, "chamber_on", channel)
            self._learn(commands.measure_temperature, lambda *_: self._say(self.rig.read_chamber(self.now_s)), channel)

    def _learn_housekeeping(self, commands: CommandMap, endpoint: Endpoint) -> None:
        identity = f"{commands.identity or endpoint.model},simulated".encode("ascii", "replace").decode("ascii")
        self._learn(commands.identify, lambda *_: identity)
        self._learn(commands.errors, lambda *_: self.next_error())
        for template in (*commands.setup, commands.local):
            self._learn(template, lambda *_: None, endpoint.channel or 1, sets=True)

    def calls(self, message: str) -> tuple[Call, ...]:
        return self._find(message)

    def _search(self, message: str) -> tuple[Call, ...]:
        message = " ".join(message.split())
        for pattern, handler, sets in self._handlers:
            if found := pattern.fullmatch(message):
                fields = found.groupdict()
                return (Call(_call, (handler, int(fields.get("channel", FRONT)), fields.get("value", "")), 0, sets),)
        return (Call(Instrument.refuse, (-113,)),) if message else ()

    def _say(self, reading: float) -> Measurement:
        return Measurement(self.reading(reading, self.number_format))

    def _terminals(self) -> tuple[float, float]:
        return self.rig.read_source(self.now_s, self._source or "load")

    def _measure(self, signal: int) -> Measurement:
        self.spend(READING_S)
        return self._say(self.rig.read_signals(self.now_s, (signal,))[0])

    def _measure_voltage(self, channel: int, _: str) -> Measurement:
        wired = self._inputs.get(channel, self._signals.unwired)
        return self._measure(self._signals.unwired if wired in self._signals.temperatures else wired)

    def _measure_temperature(self, channel: int, _: str) -> Measurement:
        temperatures = self._signals.temperatures
        wired = temperatures[0] if channel == FRONT else self._inputs.get(channel, self._signals.broken)
        return self._measure(wired if wired in temperatures else self._signals.broken)

    def drive(self) -> LoadDrive | SupplyDrive:
        values, ratings = self.values, self._maps[self._source or "load"].ratings
        assert ratings is not None
        if self._source == "supply":
            return SupplyDrive(
                on=values["on"],
                voltage_v=values["voltage_v"],
                current_a=values["current_a"],
                max_w=ratings.max_power_w,
                trip_v=values["ovp_v"],
            )
        return LoadDrive(
            on=values["on"],
            level=values["current_a"],
            von_v=values["von_v"],
            latch=False,
            max_a=ratings.max_current_a,
            max_w=ratings.max_power_w,
            trip_v=1.05 * ratings.max_voltage_v,
        )

    def apply(self) -> None:
        if self._source is not None:
            super().apply()
        if chamber := self._maps.get("chamber"):
            running = self.values["chamber_on" if chamber.output else "chamber_set"]
            wanted_c = self.values["chamber_c"] if running else None
            if wanted_c != self._chamber_c:
                self._chamber_c = wanted_c
                self.rig.set_chamber(self.now_s, wanted_c)

    def change_by_hand(self, role: Role, value: float | None) -> None:
        """A mapped meter has no settings that could be changed."""
        if role == self._source:
            self.values["current_a"] = (1.5 * self.values["current_a"] or 0.1) if value is None else value
        elif role == "chamber":
            self.values["chamber_c"] += 10
        elif role == "bypass":
            self.flip_first_relay()


def _call(_: Instrument, handler: Handler, *arguments: Any) -> Reply | None:
    return handler(*arguments)
