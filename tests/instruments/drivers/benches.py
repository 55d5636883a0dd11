"""Small simulated benches, opened through the real drivers, whose readings can be worked out by hand."""

import io
import socket
import threading
from contextlib import suppress

import numpy as np

from cellbench import catalogue
from cellbench.clock import VirtualClock
from cellbench.rack import open_rack
from cellbench.roles import Channel
from cellbench.sim.bench import SimulatedBench
from cellbench.sim.faults import Fault
from cellbench.sim.settings import Settings
from cellbench.wiring import Endpoint, Wiring

FAULT_S = 1000.0
"""Faults strike long after preparing is over."""
CELL_OHM = 0.01

SOURCE_MAP = {
    "identity": "acme",
    "errors": "SYST:ERR?",
    "ratings": {"voltage": "30 V", "current": "5 A", "power": "100 W"},
    "output": {"on": "OUT 1", "off": "OUT 0", "query": "OUT?"},
    "current": {"set": "ISET {value}", "query": "ISET?"},
    "measure_voltage": "VOUT?",
    "measure_current": "IOUT?",
}
MAPS = {
    "load": SOURCE_MAP | {"cutoff": {"set": "VON {value}", "query": "VON?"}},
    "supply": SOURCE_MAP
    | {"voltage": {"set": "VSET {value}", "query": "VSET?"}, "ovp": {"set": "OVP {value}", "query": "OVP?"}},
    "scanner": {"measure_voltage": "MEAS:VOLT? (@{channel})", "measure_temperature": "MEAS:TEMP? (@{channel})"},
    "ammeter": {"measure_current": "MEAS:CURR?"},
    "bypass": {"relay": {"on": "CLOSE {channel}", "off": "OPEN {channel}", "query": "STATE? {channel}"}},
    "chamber": {"temperature": {"set": "TEMP {value}", "query": "TEMP?"}, "measure_temperature": "MEAS:TEMP?"},
}
MAPPED = "my-instrument"
SMUS = ["keithley-2400", "keithley-2450"]
SCANNERS = ["keysight-34970a", "keysight-34972a", "keysight-daq970a", "keithley-2700", "keithley-daq6510", MAPPED]
ADDRESSES = {"socket": "TCPIP::{role}.invalid::5025::SOCKET", "bus": "GPIB0::{n}::INSTR", "serial": "ASRL{n}::INSTR"}


def models(*roles):
    return [(role, model) for role in roles for model in [*catalogue.model_names(role), MAPPED]]


def rest_v(holder):
    return 3.0 + 0.1 * holder


class SteadyCells:
    """Cell n rests at 3 + 0.1 n V and 20 + n °C, whatever has flowed."""

    over_voltage_v = 6.0
    ambient_c = 25.0

    def __init__(self, count):
        holders = np.arange(1, count + 1)
        self.emf_v = rest_v(holders)
        self.temperature_c = 20.0 + holders
        self.capacity_ah, self.soc, self.electrode_v = np.full((3, count), 0.5)
        self.resistance_ohm = np.full(count, CELL_OHM)

    def step(self, current_a, duration_s):
        pass


def wiring_of(holders=1, medium="socket", channel=None, **chosen):
    """A load and a supply, and whatever else is chosen. Roles given the same model share one instrument."""
    names = {"load": "siglent-sdl1030x", "supply": "keysight-n5749a"} | chosen
    if smu := next((model for model in chosen.values() if model in SMUS), None):
        names |= {"load": smu, "supply": smu}
    instruments = {}
    for n, (role, model) in enumerate(names.items(), 1):
        address = ADDRESSES[medium].format(role=role, n=n)
        if model == MAPPED:
            instruments[role] = Endpoint(model, address, command_map=MAPS[role])
        else:
            shared = next((other for other in instruments.values() if other.model == model), None)
            instruments[role] = shared or Endpoint(model, address, channel if role == "supply" else None)
    scans = names.get("scanner") in SCANNERS
    first_thermocouple = 301 if "keysight" in names.get("scanner", "") else 201
    return Wiring(
        instruments,
        holders,
        voltage_channels=tuple(range(101, 101 + holders)) if scans else (),
        temperature_channels=tuple(range(first_thermocouple, first_thermocouple + holders)) if scans else (),
        relay_channels=tuple(range(201, 201 + holders)) if "bypass" in names else (),
        shunt_ohm=0.01 if "ammeter" in names and not smu else None,
    )


class Bench:
    def __init__(self, wiring, *faults, **settings):
        self.wiring = wiring
        self.clock = VirtualClock()
        self.trace = io.StringIO()
        settings = Settings(ideal_meters=True, wiring_ohm=0.04, faults=faults, **settings)
        self.sim = SimulatedBench(wiring, SteadyCells(wiring.holders), self.clock, settings)
        self.channels = [Channel(number, "voltage", 5.0) for number in wiring.voltage_channels or (1,)]
        self.channels += [Channel(number, "temperature") for number in wiring.temperature_channels]

    def open(self):
        self.rack = open_rack(self.wiring, self.sim.visa, self.clock, self.trace)
        return self

    def prepared(self):
        rack = self.open().rack
        for source in (rack.load, rack.supply):
            source.prepare(1.0, 4.5 * self.wiring.holders)
        if rack.voltmeter:
            rack.voltmeter.prepare(self.channels)
        if rack.ammeter:
            rack.ammeter.prepare(1.0)
        if rack.relays:
            rack.relays.prepare(self.wiring.relay_channels)
        if rack.chamber:
            rack.chamber.set_temperature(30.0)
        return self

    def driver(self, role):
        return getattr(self.rack, {"scanner": "voltmeter", "bypass": "relays"}.get(role, role))

    def start(self, role, current_a=0.5):
        source = self.driver(role)
        source.set_voltage_limit(4.5 * self.wiring.holders if role == "supply" else 2.0)
        source.set_current(current_a)
        source.switch_on()
        self.clock.sleep(1.0)
        return source

    def measure(self, role):
        driver = self.driver(role)
        if role in ("load", "supply"):
            return list(driver.read())
        driver.trigger()
        return np.atleast_1d(driver.fetch()).tolist()

    def reach_fault(self):
        self.clock.sleep(FAULT_S - self.clock.now())

    def by_hand(self, role, *messages):
        """Talks to an instrument past its driver, and returns the last reply."""
        if hasattr(self, "rack"):
            self.driver(role).link.close()  # some instruments take one client only
        address = self.wiring.instruments[role].address
        reply = None
        with self.sim.visa.open_resource(address, read_termination="\n", write_termination="\n") as resource:
            for message in messages:
                resource.write(message)
                self.clock.sleep(0.3)
                reply = resource.read().strip() if "?" in message else None
        return reply

    def leave(self, role, *states):
        """Puts an instrument in these of the states that a last user may leave."""
        instrument = self.sim.ports[role].instrument
        instrument.now_s = self.clock.now()
        instrument.leave(states)
        return self

    def sent(self, action=None):
        """The messages that an action writes, or all so far."""
        start = self.trace.tell() if action else 0
        if action:
            action()
        return [line.split(" > ", 1)[1] for line in self.trace.getvalue()[start:].splitlines() if " > " in line]


def fault(what, role, **more):
    return Fault(what, at_s=FAULT_S, instrument=role, **more)


class Server:
    """An instrument on a loopback port. `answer` returns the bytes of a reply, None for none, or False to hang up."""

    def __init__(self, answer):
        self.answer = answer
        self.heard = []
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"TCPIP::127.0.0.1::{self._listener.getsockname()[1]}::SOCKET"
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                threading.Thread(target=self._serve, args=self._listener.accept()[:1], daemon=True).start()

    def _serve(self, connection):
        with suppress(OSError), connection, connection.makefile("rb") as lines:
            for line in lines:
                self.heard.append(line.strip().decode())
                reply = self.answer(line.strip().decode())
                if reply is False:
                    return
                connection.sendall(reply or b"")
