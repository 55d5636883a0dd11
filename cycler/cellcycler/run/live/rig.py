"""The bench as the engine sees it: it scans the filled holders, and carries out decisions by switching cold."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TypeVar

import numpy as np

from cellbench.clock import Clock
from cellbench.errors import InstrumentError, PassingError, StateError
from cellbench.rack import Rack
from cellbench.roles import Channel, Source, SourceReading, Verifiable
from cellbench.wiring import Wiring
from cellcycler.engine.messages import Decision, Scan
from cellcycler.engine.per_cell import PerCell, weights_of
from cellcycler.run.live.run_down import RunDown
from cellcycler.run.live.settling import Settling
from cellcycler.run.tolerances import Allowance

LOOSENED_V = 0.1
STRING_V = 0.3
"""Until the cells are known: how far the string may be from their sum."""
SURE_STOP_S = 1.0
"""An output that takes longer to confirm that it is off may have missed the first command."""

T = TypeVar("T")


def patiently(read: Callable[[], T]) -> T:
    for _ in range(2):
        try:
            return read()
        except PassingError:
            continue
    return read()


class Rig:
    """Times are those of the test: the clock's, less `origin_s`. Bit 0 of a string is the first filled holder."""

    def __init__(self, rack: Rack, wiring: Wiring, holders: Sequence[int], clock: Clock, allowance: Allowance) -> None:
        self.rack, self.wiring, self.holders, self.clock, self.allowance = rack, wiring, list(holders), clock, allowance
        self.origin_s = 0.0
        self.set_a = 0.0
        self.string = 0 if rack.relays else (1 << len(self.holders)) - 1
        self.sources: list[Source] = [source for source in (rack.load, rack.supply) if source]
        self.settling = Settling(rack, clock, allowance)
        self.run_down = RunDown(rack, self.settling, clock, allowance, has_diode=wiring.diode_v > 0)
        self.string_tolerance_v = STRING_V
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
        self._read_a = 0.0
        """The current at the last scan, as its meter read it."""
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

    def response_s(self) -> dict[str, float]:
        """What the engine must allow for: from a change of each source until a scan shows it, and a voltage's age."""
        rack, timings = self.rack, self.settling.timing
        found = {"age_s": 0.0 if rack.voltmeter else timings[self.sources[0]].lag_s}
        found["lag_s"] = max(timing.stale_s for timing in timings.values())
        for name, source in (("load_s", rack.load), ("supply_s", rack.supply)):
            timing = timings[source] if source else None
            if timing and timing.measured_arrival_s is not None:
                lag_s = timing.stale_s if rack.ammeter else timing.lag_s
                found[name] = max(timing.arrival_s("start"), timing.arrival_s("change")) + max(lag_s, found["age_s"])
        return found

    def scan(self) -> Scan:
        """Waits until the readings count. The meters then integrate while the sources are asked."""
        rack, count = self.rack, len(self.holders)
        voltmeter, ammeter = rack.voltmeter, rack.ammeter
        sources = self._sources_to_read()
        self._await_readings(sources)
        start_s = self.clock.now()
        if voltmeter:
            voltmeter.trigger()
        if ammeter:
            ammeter.trigger()
        readings = dict(zip(sources, self.settling.read(sources), strict=True))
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
            voltage_v = np.array([readings[sources[0]].voltage_v])
        ambient_c = rack.chamber.read_temperature() if rack.chamber else None
        middle_s = (start_s + self.clock.now()) / 2
        self._look_again(readings, voltage_v, ammeter_a)
        load, supply = (readings.get(source) if source else None for source in (rack.load, rack.supply))
        stopped_s, started_s, self.stopped_s, self._started_s = self.stopped_s, self._started_s, None, None
        self._voltage_v = voltage_v
        if ammeter_a is not None:
            self._read_a = ammeter_a
        elif self.set_a:
            self._read_a = math.copysign(1, self.set_a) * readings[self._source(self.set_a)].current_a
        return Scan(
            time_s=middle_s - self.origin_s,
            ready_s=self.now(),
            string=self.string,
            voltage_v=voltage_v,
            temperature_c=temperature_c,
            ammeter_a=ammeter_a,
            load_v=_known(load.voltage_v) if load else None,
            load_a=load.current_a if load else None,
            supply_v=_known(supply.voltage_v) if supply else None,
            supply_a=supply.current_a if supply else None,
            electrode_v=electrode_v,
            ambient_c=ambient_c,
            stopped_s=stopped_s,
            started_s=started_s,
        )

    def string_voltage(self, expected_v: float | None = None, within_v: float | None = None) -> float:
        """At the load, with no current. What is expected is accepted at once, so it must differ from the last."""
        load, settling = self._source(-1.0), self.settling
        if expected_v is None:
            settling.await_surely(load)
        (reading,) = settling.read([load])
        return (reading if expected_v is None else self._agreeing(load, reading, expected_v, within_v)).voltage_v

    def _sources_to_read(self) -> list[Source]:
        """An idle source is left alone where other meters cover for it."""
        rack = self.rack
        if len(self.sources) == 1 or rack.sources_are_one or (self.set_a and rack.voltmeter and rack.ammeter):
            return [self._source(self.set_a) if self.set_a else self.sources[0]]
        return self.sources

    def _await_readings(self, sources: list[Source]) -> None:
        rack = self.rack
        self._follow()
        if not self.set_a or len(sources) > 1:
            self.settling.follow_stop()
        meters = [] if rack.voltmeter else sources[:1]
        if self.set_a and not (rack.ammeter and rack.voltmeter):
            meters.append(self._source(self.set_a))
        self.settling.await_meters(meters, is_voltmeter=not rack.voltmeter)

    def _look_again(self, readings: dict[Source, SourceReading], voltage_v: PerCell, ammeter_a: float | None) -> None:
        load = self.rack.load
        if self.set_a and ammeter_a is not None:
            source, allowance = self._source(self.set_a), self.allowance
            tolerance_a = 0.8 * (allowance.current * abs(self.set_a) + allowance.offset_a)
            agreeing = self.settling.look_again(
                source, readings[source], lambda reading: abs(reading.current_a - abs(ammeter_a)) <= tolerance_a
            )
            readings[source] = self.settling.read_whole(source, agreeing, ammeter_a)
        elif not self.set_a and load and self.rack.voltmeter:
            string_v = float(voltage_v.dot(weights_of(self.string, len(voltage_v))))
            readings[load] = self._agreeing(load, readings[load], string_v)

    def _agreeing(
        self, load: Source, reading: SourceReading, expected_v: float, within_v: float | None = None
    ) -> SourceReading:
        tolerance_v = within_v or 0.5 * self.string_tolerance_v
        return self.settling.look_again(load, reading, lambda new: not abs(new.voltage_v - expected_v) > tolerance_v)

    def _follow(self) -> None:
        if (started_s := self.settling.follow()) is not None:
            self._started_s = started_s - self.origin_s

    def apply(self, decision: Decision, wait_until: Callable[[float], bool] = lambda time_s: True) -> None:
        """`wait_until` returns false if the decision is no longer wanted."""
        self.is_unsure = True
        self._carry_out(decision, wait_until)
        self.is_unsure = False
        self._follow()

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
        if decision.act_s is not None and current_a and not self.rack.ammeter:
            shift_s = self.settling.timing[self._source(current_a)].shift_s("start" if is_start else "change")
            if not wait_until(self.now() + shift_s):
                return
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
            source = self._source(self.set_a)
            off_s = source.switch_off()
            self.settling.stopped(source, off_s, self.set_a)
            self.stopped_s = off_s - self.origin_s
            if self._started_s is not None:  # it may have been expected to arrive later
                self._started_s = min(self._started_s, self.stopped_s - 1e-6)
            self.set_a, self.off_by_s = 0.0, self.now()
            self.is_timed = was_timed and self.off_by_s - start_s < SURE_STOP_S

    def switch_off(self) -> list[InstrumentError]:
        """Every source, whatever fails. Returns an error for each that did not confirm it."""
        with suppress(InstrumentError):
            self.stop()
        errors = self.rack.switch_off()
        self.run_down.expect(self.sources)  # after a failure nothing is taken on trust
        if not errors and self.set_a:
            self.settling.stopped(self._source(self.set_a), self.clock.now(), self.set_a)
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
        if not moves:
            self.string = string
            return
        if self.set_a:
            raise StateError("A relay cannot move while current flows.")
        voltage_v = np.fmax(self._voltage_v, 0.0)
        before_v, after_v = (voltage_v.dot(weights_of(bits, len(voltage_v))) for bits in (self.string, string))
        self.run_down.confirm(min(before_v, after_v))
        # Cells go in before others come out, so that the string is never shorter than at either end.
        for is_in in (True, False):
            if channels := [channel for channel in moves if moves[channel] == is_in]:
                self._coils = {channel: state for channel, state in self._coils.items() if channel not in channels}
                relays.move(channels, energised=is_in == wiring.energised_is_in)
                self._coils |= dict.fromkeys(channels, is_in)
        self.clock.sleep(wiring.relay_settle_s)
        self.string = string
        self.settling.switched()
        if self.rack.load and abs(after_v - before_v) < self.string_tolerance_v:
            self.settling.await_known_lag(self.rack.load)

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

    def _arm(self, decision: Decision) -> None:
        source = self._source(decision.current_a)
        source.set_voltage_limit(decision.limit_v)
        source.set_current(abs(decision.current_a))
        self._limit_v = decision.limit_v

    def _start(self, current_a: float) -> None:
        source = self._source(current_a)
        self.run_down.expect([source])
        # Should the read-back fail, the output may be on all the same.
        self.set_a, self._started_s = current_a, self.now()
        self._started_s = self.settling.changed(source, "start", source.switch_on(), 0.0, current_a) - self.origin_s

    def _adjust(self, decision: Decision) -> None:
        source, allowance, at_s = self._source(self.set_a), self.allowance, None
        is_held_back = abs(self.set_a) - abs(self._read_a) > allowance.current * abs(self.set_a) + allowance.offset_a
        step_a = decision.current_a - (self._read_a if is_held_back else self.set_a)
        if decision.limit_v != self._limit_v:
            source.set_voltage_limit(decision.limit_v)
            if is_held_back and math.copysign(1, self.set_a) * (decision.limit_v - self._limit_v) > LOOSENED_V:
                at_s = self.clock.now()
            self._limit_v = decision.limit_v
        if decision.current_a != self.set_a:
            self.set_a, self._started_s = decision.current_a, self.now()
            at_s = source.set_current(abs(self.set_a))
        if at_s is not None:
            self._started_s = self.settling.changed(source, "change", at_s, self._read_a, step_a) - self.origin_s


def _known(value: float) -> float | None:
    return None if math.isnan(value) else value
