"""The bench as the engine sees it: it scans the filled holders, and carries out decisions by switching cold."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from cellbench.clock import Clock
from cellbench.errors import InstrumentError, StateError
from cellbench.rack import Rack
from cellbench.roles import Channel, Source, SourceReading, Verifiable
from cellbench.wiring import Wiring
from cellcycler.engine.messages import Decision, Scan
from cellcycler.engine.per_cell import PerCell, weights_of

RUN_DOWN_S = 15.0
RUN_DOWN_POLL_S = 0.005
BLIND_RUN_DOWN_S = 2.0
"""For a supply that cannot measure its voltage while off."""
RUN_DOWN_V = 0.5
SHUNT_ERROR_V = 20e-6
SURE_STOP_S = 1.0
"""An output that takes longer to confirm that it is off may have missed the first command."""


class Rig:
    """Times are those of the test: the clock's, less `origin_s`. Bit 0 of a string is the first filled holder."""

    def __init__(self, rack: Rack, wiring: Wiring, holders: Sequence[int], clock: Clock) -> None:
        self.rack, self.wiring, self.holders, self.clock = rack, wiring, list(holders), clock
        self.origin_s = 0.0
        self.set_a = 0.0
        self.string = 0 if rack.relays else (1 << len(self.holders)) - 1
        self.sources: list[Source] = [source for source in (rack.load, rack.supply) if source]
        self.current_error_a = max(source.ratings.current_error_a for source in self.sources)
        self.ammeter_error_a = SHUNT_ERROR_V / wiring.shunt_ohm if wiring.shunt_ohm else 0.0
        self.is_unsure = False
        """A decision was only partly carried out."""
        self.is_timed = True
        """False once an output went off at an instant that is not known."""
        self.off_by_s = 0.0
        """When the last current was confirmed off."""
        self._limit_v = 0.0
        self.stopped_s: float | None = None
        self._started_s: float | None = None
        self._coils: dict[int, bool] = {}
        """What each relay is known to have been told."""
        self._voltage_v: PerCell = np.zeros(len(self.holders))
        self._to_check = list(self.sources)
        """The sources that may still carry current or charge."""
        self._may_flow = False
        """Whether the ammeter must show no current before the next relay moves."""
        self._chamber_c: float | None = None

    @property
    def instruments(self) -> list[Verifiable]:
        rack = self.rack
        return [*self.sources, *(part for part in (rack.voltmeter, rack.ammeter, rack.relays, rack.chamber) if part)]

    def now(self) -> float:
        return self.clock.now() - self.origin_s

    def prepare(self, max_charge_a: float, max_discharge_a: float, max_cell_v: float) -> None:
        """Switches off first, sets every instrument up, and bypasses every holder, filled or not."""
        rack, wiring = self.rack, self.wiring
        for error in rack.switch_off():
            raise error
        string_v = len(self.holders) * max_cell_v
        for source, current_a in ((rack.load, max_discharge_a), (rack.supply, max_charge_a)):
            if source:
                headroom_v = 2.0 if source is rack.supply and not rack.sources_are_one else 0.0
                source.prepare(max(current_a, source.ratings.min_current_a), string_v + headroom_v)
        if rack.voltmeter:
            rack.voltmeter.prepare(self._channels(max_cell_v))
        if rack.ammeter:
            rack.ammeter.prepare(max(max_charge_a, max_discharge_a, 1e-6))
        if rack.relays:
            rack.relays.prepare(wiring.relay_channels)
            self.switch(0)

    def scan(self) -> Scan:
        """The meters integrate while the sources are asked."""
        rack, count = self.rack, len(self.holders)
        voltmeter, ammeter = rack.voltmeter, rack.ammeter
        start_s = self.clock.now()
        if voltmeter:
            voltmeter.trigger()
        if ammeter:
            ammeter.trigger()
        load, supply = self._read_sources()
        # Twelve digits are more than any meter has, and survive a replay's way through the shunt exactly.
        ammeter_a = float(f"{ammeter.fetch():.12g}") if ammeter else None
        temperature_c = electrode_v = None
        if voltmeter:
            values = voltmeter.fetch()
            voltage_v = values[:count]
            if self.wiring.temperature_channels:
                temperature_c = values[count : 2 * count].astype(np.float32).astype(np.float64)  # as it is stored
            if self.wiring.electrode_channel is not None:
                electrode_v = _known(values.item(-1))
        else:
            voltage_v = np.array([(load or supply or SourceReading(math.nan, 0.0)).voltage_v])
        ambient_c = rack.chamber.read_temperature() if rack.chamber else None
        ready_s = self.clock.now()
        edges, self.stopped_s, self._started_s = (self.stopped_s, self._started_s), None, None
        self._voltage_v = voltage_v
        return Scan(
            (start_s + ready_s) / 2 - self.origin_s,
            ready_s - self.origin_s,
            self.string,
            voltage_v,
            temperature_c,
            ammeter_a,
            _known(load.voltage_v) if load else None,
            load.current_a if load else None,
            _known(supply.voltage_v) if supply else None,
            supply.current_a if supply else None,
            electrode_v,
            ambient_c,
            *edges,
        )

    def read_ammeter(self) -> float:
        """Zero on a bench that has none."""
        if self.rack.ammeter is None:
            return 0.0
        self.rack.ammeter.trigger()
        return self.rack.ammeter.fetch()

    def apply(self, decision: Decision, wait_until: Callable[[float], bool] = lambda time_s: True) -> None:
        """`wait_until` returns false if the decision is no longer wanted."""
        self.is_unsure = True
        self._carry_out(decision, wait_until)
        self.is_unsure = False

    def _carry_out(self, decision: Decision, wait_until: Callable[[float], bool]) -> None:
        current_a = decision.current_a
        if decision.chamber_c != self._chamber_c and decision.chamber_c is not None and self.rack.chamber:
            self.rack.chamber.set_temperature(decision.chamber_c)
            self._chamber_c = decision.chamber_c
        if current_a and decision.string != self.string:
            raise StateError("The string cannot change while current is wanted.")
        is_start = current_a * self.set_a <= 0 and current_a != 0
        if is_start and not (self.set_a and self.rack.sources_are_one):
            self._arm(decision)  # ahead of time, so that the current starts at its instant
        if decision.act_s is not None and not wait_until(decision.act_s):
            return
        if current_a * self.set_a <= 0:
            self.stop()
        if is_start:
            self._arm(decision)
            self._start(current_a)
        elif current_a:
            self._adjust(decision)
        elif decision.string != self.string:
            self.switch(decision.string)

    def stop(self) -> None:
        if self.set_a:
            start_s, was_timed, self.is_timed = self.now(), self.is_timed, False
            self.stopped_s = self._source(self.set_a).switch_off() - self.origin_s
            self.set_a, self.off_by_s = 0.0, self.now()
            self.is_timed = was_timed and self.off_by_s - start_s < SURE_STOP_S

    def switch_off(self) -> list[InstrumentError]:
        """Every source, whatever fails. Returns an error for each that did not confirm it."""
        with suppress(InstrumentError):
            self.stop()
        errors = self.rack.switch_off()
        self._to_check, self._may_flow = list(self.sources), True  # after a failure nothing is taken on trust
        if not errors and self.set_a:
            self.set_a, self.off_by_s = 0.0, self.now()
        return errors

    def forget_edges(self) -> None:
        self.stopped_s, self._started_s, self.is_timed = None, None, True

    def switch(self, string: int) -> None:
        """Moves the relays, once no current flows and the supply holds too little charge to drive any."""
        relays, wiring = self.rack.relays, self.wiring
        if relays is None:
            return
        inside = {holder for index, holder in enumerate(self.holders) if string >> index & 1}
        wanted = {channel: holder in inside for holder, channel in enumerate(wiring.relay_channels, 1)}
        moves = {channel: is_in for channel, is_in in wanted.items() if self._coils.get(channel) != is_in}
        if moves:
            self._confirm_cold(string)
        # Cells go in before others come out, so that the string is never shorter than at either end.
        for is_in in (True, False):
            if channels := [channel for channel in moves if moves[channel] == is_in]:
                self._coils = {channel: state for channel, state in self._coils.items() if channel not in channels}
                relays.move(channels, energised=is_in == wiring.energised_is_in)
                self._coils |= dict.fromkeys(channels, is_in)
        self.clock.sleep(wiring.relay_settle_s if moves else 0.0)
        self.string = string

    def _channels(self, max_cell_v: float) -> list[Channel]:
        wiring = self.wiring
        voltage = [wiring.voltage_channels[holder - 1] if wiring.voltage_channels else 1 for holder in self.holders]
        channels = [Channel(number, "voltage", max(1.1 * max_cell_v, 2.0)) for number in voltage]
        if wiring.temperature_channels:
            channels += [Channel(wiring.temperature_channels[holder - 1], "temperature") for holder in self.holders]
        return channels if wiring.electrode_channel is None else [*channels, Channel(wiring.electrode_channel)]

    def _source(self, current_a: float) -> Source:
        source = self.rack.supply if current_a > 0 else self.rack.load
        if source is None:
            raise StateError(f"This bench has no {'supply' if current_a > 0 else 'load'}.")
        return source

    def _read_sources(self) -> tuple[SourceReading | None, SourceReading | None]:
        """The load's and the supply's readings. An idle source is left alone where other meters cover for it."""
        rack = self.rack
        if len(self.sources) == 1 or rack.sources_are_one or (self.set_a and rack.voltmeter and rack.ammeter):
            source = self._source(self.set_a) if self.set_a else self.sources[0]
            return (source.read(), None) if source is rack.load else (None, source.read())
        load, supply = rack.read_sources(self.sources)
        return load, supply

    def _arm(self, decision: Decision) -> None:
        source = self._source(decision.current_a)
        source.set_voltage_limit(decision.limit_v)
        source.set_current(abs(decision.current_a))
        self._limit_v = decision.limit_v

    def _start(self, current_a: float) -> None:
        source, self._may_flow = self._source(current_a), True
        if source not in self._to_check:
            self._to_check.append(source)
        # Should the read-back fail, the output may be on all the same.
        self.set_a, self._started_s = current_a, self.now()
        self._started_s = source.switch_on() - self.origin_s

    def _adjust(self, decision: Decision) -> None:
        if decision.limit_v != self._limit_v:
            self._source(self.set_a).set_voltage_limit(decision.limit_v)
            self._limit_v = decision.limit_v
        if decision.current_a != self.set_a:
            self.set_a, self._started_s = decision.current_a, self.now()
            self._started_s = self._source(self.set_a).set_current(abs(self.set_a)) - self.origin_s

    def _confirm_cold(self, string: int) -> None:
        if self.set_a:
            raise StateError("A relay cannot move while current flows.")
        voltage_v = np.fmax(self._voltage_v, 0.0)
        shorter_v = min(voltage_v.dot(weights_of(bits, len(voltage_v))) for bits in (string, self.string))
        deadline_s = self.clock.now() + RUN_DOWN_S
        for source in list(self._to_check):
            holds_charge = source is self.rack.supply and self.wiring.diode_v > 0
            safe_v = max(0.9 * shorter_v, RUN_DOWN_V) if holds_charge else math.inf
            while True:
                reading = source.read()
                if abs(reading.current_a) <= 2 * self.current_error_a and not reading.voltage_v > safe_v:
                    break
                if self.clock.now() > deadline_s:
                    name = "supply" if source is self.rack.supply else "load"
                    raise StateError(
                        f"The {name} is off but still shows {reading.voltage_v:.2f} V and {reading.current_a:.3f} A, "
                        "so no relay may move. Check the blocking diode."
                    )
                self.clock.sleep(RUN_DOWN_POLL_S)
            if holds_charge and math.isnan(reading.voltage_v):
                self.clock.sleep(BLIND_RUN_DOWN_S)
            if not holds_charge or not reading.voltage_v > RUN_DOWN_V:
                self._to_check.remove(source)
        if self._may_flow and abs(current_a := self.read_ammeter()) > 3 * (self.current_error_a + self.ammeter_error_a):
            raise StateError(
                f"The ammeter reads {current_a:.4g} A with the outputs off, so no relay may move. Check it."
            )
        self._may_flow = False


def _known(value: float) -> float | None:
    return None if math.isnan(value) else value
