"""A whole simulated bench behind a pyvisa resource manager."""

from functools import partial
from typing import Any

from cellbench.clock import Clock, RealClock
from cellbench.sim.faults import KINDS, Fault, check_fault
from cellbench.sim.holders import COUNTS
from cellbench.sim.live import LiveRig
from cellbench.sim.models.catalogue import build_ports, leave_as_used
from cellbench.sim.models.source import SourceInstrument
from cellbench.sim.rig import Timeline
from cellbench.sim.settings import Settings
from cellbench.sim.source import Cells
from cellbench.sim.visa import resource_manager
from cellbench.wiring import Role, Wiring

REBOOT_S = 2.0
START_UP_S = 60.0
"""Longer than a run takes to connect to the bench and set it up."""
_DEFAULT_SETTINGS = Settings()
_SOURCES: tuple[Role, ...] = ("load", "supply")
_OF_THE_CIRCUIT = ("frozen_reading", "current_error", "meter_error")
"""The faults that name an instrument but act on the circuit or its sensors."""


class SimulatedBench:
    """Every method may be called from any thread.

    Faults and hazards are timed on the clock's own scale, or from the bench's creation on a `RealClock`.
    """

    def __init__(self, wiring: Wiring, cells: Cells, clock: Clock, settings: Settings = _DEFAULT_SETTINGS) -> None:
        for fault in settings.faults:
            check_fault(fault, wiring)
        self.wiring = wiring
        self.timeline = Timeline(clock, delays=settings.delays)
        self._origin_s = clock.now() if isinstance(clock, RealClock) else 0.0
        self._rig = LiveRig(wiring, cells, self.timeline, settings, self._origin_s)
        self._ports = build_ports(self._rig, settings.quirks)
        if settings.left_over:
            leave_as_used(self._ports.values(), settings.seed)
        self.ports = {role: port for port in self._ports.values() for role in port.instrument.roles}
        self.visa = resource_manager(self._ports)
        self._faults = settings.faults
        self._plan_faults(fired=[])

    def catch_up(self) -> float:
        """Lets everything happen that is due, and returns the time."""
        with self.timeline.lock:
            now_s = self.timeline.clock.now()
            self.timeline.run_until(now_s)
            self._rig.circuit.observe(now_s)
            return now_s

    def _glance(self) -> float:
        """As `catch_up`, but a rehearsal that is looked at just after a scan goes on as if it had not been."""
        if isinstance(self.timeline.clock, RealClock):
            return self.catch_up()
        now_s = self.timeline.clock.now()
        self.timeline.run_until(now_s)
        self._rig.circuit.glance(now_s)
        return now_s

    @property
    def current_a(self) -> float:
        """The true current, charge positive."""
        self.catch_up()
        return self._rig.circuit.current_a

    @property
    def in_string(self) -> tuple[bool, ...]:
        """Where each holder's contacts truly are."""
        self.catch_up()
        return tuple(self._rig.holders.contacts)

    def outputs_on(self) -> list[Role]:
        with self.timeline.lock:
            self._glance()
            sources = {role: self.ports[role].instrument for role in _SOURCES if role in self.ports}
            return [role for role, each in sources.items() if isinstance(each, SourceInstrument) and each.wired["on"]]

    def truth(self) -> dict[str, Any]:
        """What really happened, whatever the meters said."""
        with self.timeline.lock:
            now_s = self._glance()
            circuit, holders = self._rig.circuit, self._rig.holders
            columns = [*holders.counts(now_s - circuit.time_s), holders.cells.soc, holders.cells.capacity_ah]
            rows = zip(holders.numbers, *(column.tolist() for column in columns), strict=True)
            return {
                "cells": [dict(zip(("cell", *COUNTS, "soc", "capacity_ah"), row, strict=True)) for row in rows],
                "hazards": [dict(hazard) for hazard in circuit.hazards],
            }

    @property
    def last_off_s(self) -> float | None:
        """The clock time at which the last output went off."""
        return self._rig.circuit.last_off_s

    def snapshot(self) -> dict[str, Any]:
        """The state of cells, relays, truth, faults and noise, as data that JSON can hold."""
        with self.timeline.lock:
            rig, now_s = self._rig, self.timeline.clock.now()
            self.timeline.run_until(now_s)
            spent = {fault for port in self._ports.values() for fault in port.spent}
            return {
                "circuit": rig.circuit.snapshot(now_s),
                "energised": [channel for channel, energised in rig.coils.items() if energised],
                "fired": [index for index, fault in enumerate(self._faults) if fault in spent],
                "noise": [rig.sensors.noise.block, rig.sensors.noise.index],
                "ambient_c": rig.holders.cells.ambient_c,
                "chamber_c": rig.chamber_c,
            }

    def restore(self, snapshot: dict[str, Any]) -> None:
        """Takes up a snapshot of a bench like this one at the clock's present time, with all outputs off."""
        with self.timeline.lock:
            rig, now_s = self._rig, self.timeline.clock.now()
            self.timeline.clear()
            for port in self._ports.values():
                for link in port.links:
                    link.clear()
                if isinstance(port.instrument, SourceInstrument):
                    port.instrument.now_s = now_s
                    port.instrument.switch_off()
            rig.circuit.restore(now_s, snapshot["circuit"])
            rig.coils = dict.fromkeys(rig.coils, False) | dict.fromkeys(snapshot["energised"], True)
            rig.holders.coils = {channel: rig.coils[channel] for channel in rig.holders.coils}
            rig.sensors.noise.seek(*snapshot["noise"])
            rig.holders.cells.ambient_c = snapshot["ambient_c"]
            rig.chamber_moving = False
            if "chamber" in self.ports:
                rig.set_chamber(now_s, snapshot["chamber_c"])
            fired = [fault for index, fault in enumerate(self._faults) if index in snapshot["fired"]]
            self._plan_faults(fired=[fault for fault in fired if KINDS[fault.what].lasts != "state"])

    def clear_at(self, *, of_circuit: bool) -> float:
        """The first time from now at which a run could start without meeting a fault that ends by itself.

        The instruments' faults count always, and those of the circuit and its sensors only if `of_circuit`.
        """
        clear_s = self.timeline.clock.now()
        for fault in sorted(self._faults, key=lambda fault: fault.at_s):
            start_s = self._origin_s + fault.at_s
            lasts_s = _reboot_s(fault) if fault.what == "reboot" else fault.for_s
            if lasts_s is None or (_acts_on_circuit(fault) and not of_circuit):
                continue
            if start_s <= clear_s + (0.0 if _acts_on_circuit(fault) else START_UP_S):
                clear_s = max(clear_s, start_s + lasts_s)
        return clear_s

    def close(self) -> None:
        self.visa.close()

    def _plan_faults(self, fired: list[Fault]) -> None:
        now_s = self._rig.circuit.time_s
        self._in_circuit: list[Fault] = []
        for port in self._ports.values():
            port.faults.clear()
            port.spent = [fault for fault in fired if fault.instrument and self.ports[fault.instrument] is port]
        for fault in self._faults:
            start_s = self._origin_s + fault.at_s
            if fault in fired or (fault.for_s is not None and start_s + fault.for_s <= now_s):
                continue
            if start_s <= now_s and _acts_on_circuit(fault):
                self._in_circuit.append(fault)
            else:
                self.timeline.at(max(start_s, now_s), partial(self._begin, fault))
            if fault.for_s is not None:
                self.timeline.at(start_s + fault.for_s, partial(self._end, fault))
        self._rig.set_faults(now_s, tuple(self._in_circuit))

    def _begin(self, fault: Fault, time_s: float) -> None:
        if _acts_on_circuit(fault) or fault.instrument is None:
            self._in_circuit.append(fault)
            self._rig.set_faults(time_s, tuple(self._in_circuit))
            return
        port = self.ports[fault.instrument]
        instrument = port.instrument
        instrument.now_s = time_s
        (port.spent if KINDS[fault.what].lasts == "event" else port.faults).append(fault)
        if fault.what in ("disconnect", "reboot"):
            port.drop_links()
        if fault.what == "reboot":
            port.down_until_s = time_s + _reboot_s(fault)
            instrument.power_cycle()
        elif fault.what == "panel_change":
            instrument.change_by_hand(fault.instrument, fault.value)
            instrument.apply()
        elif isinstance(instrument, SourceInstrument) and fault.what == "output_on":
            instrument.switch_on_by_hand()
        elif fault.what == "card_missing":
            instrument.seat_card(fault.instrument, present=False)
        elif isinstance(instrument, SourceInstrument) and fault.what in ("output_off", "protection_trip"):
            instrument.switch_off(tripped=fault.what == "protection_trip")

    def _end(self, fault: Fault, time_s: float) -> None:
        if _acts_on_circuit(fault) or fault.instrument is None:
            self._in_circuit.remove(fault)
            self._rig.set_faults(time_s, tuple(self._in_circuit))
            return
        port = self.ports[fault.instrument]
        port.faults.remove(fault)
        if fault.what == "card_missing":
            port.instrument.seat_card(fault.instrument, present=True)


def _reboot_s(fault: Fault) -> float:
    return REBOOT_S if fault.value is None else fault.value


def _acts_on_circuit(fault: Fault) -> bool:
    return fault.instrument is None or fault.what in _OF_THE_CIRCUIT
