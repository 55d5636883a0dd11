"""Linear cells and small benches whose behaviour can be worked out by hand."""

from dataclasses import replace

import numpy as np

from cellbench.clock import VirtualClock
from cellbench.sim.bench import SimulatedBench
from cellbench.sim.settings import Settings
from cellbench.wiring import Endpoint, Wiring

LOAD = Endpoint("siglent-sdl1030x", "TCPIP::load.invalid::5025::SOCKET")
SUPPLY = Endpoint("keysight-n5749a", "TCPIP::supply.invalid::5025::SOCKET")
SCANNER = Endpoint("keysight-34970a", "GPIB0::9::INSTR")
AMMETER = Endpoint("keysight-34461a", "TCPIP::dmm.invalid::5025::SOCKET")


class LinearCells:
    """1.0 V empty, 1.4 V full, 10 mohm."""

    over_voltage_v = 1.6

    def __init__(self, count, capacity_ah=4.0, soc=0.5):
        self.ambient_c = 25.0
        self.capacity_ah = np.full(count, capacity_ah)
        self.resistance_ohm = np.full(count, 0.01)
        self.temperature_c = np.full(count, 25.0)
        self.electrode_v = np.full(count, 0.125)
        self.steps = 0
        self.restore({"soc": [soc] * count})

    def step(self, current_a, duration_s):
        self.steps += 1
        self.soc = self.soc + current_a * (duration_s / 3600) / self.capacity_ah
        self.emf_v = 1.0 + 0.4 * self.soc

    def snapshot(self):
        return {"soc": self.soc.tolist()}

    def restore(self, snapshot):
        self.soc = np.array(snapshot["soc"])
        self.emf_v = 1.0 + 0.4 * self.soc


def reference_wiring(holders=4, **instruments):
    places = {"load": LOAD, "supply": SUPPLY, "scanner": SCANNER, "bypass": SCANNER, "ammeter": AMMETER} | instruments
    places = {role: place for role, place in places.items() if place}

    def channels(first):
        return tuple(range(first, first + holders))

    return Wiring(
        places,
        holders,
        voltage_channels=channels(101),
        temperature_channels=channels(301),
        relay_channels=channels(201) if "bypass" in places else (),
        shunt_ohm=0.01 if "ammeter" in places else None,
    )


class Rig:
    """A bench with ideal meters and a loop of 50 mohm with the shunt, whose instruments are attributes by role."""

    def __init__(self, wiring=None, cells=None, clock=None, **settings):
        self.wiring = wiring or reference_wiring()
        self.settings = Settings(**{"ideal_meters": True, "wiring_ohm": 0.04} | settings)
        self.cells = cells or LinearCells(len(self.settings.filled or range(self.wiring.holders)))
        self.clock = clock or VirtualClock()
        self.bench = SimulatedBench(self.wiring, self.cells, self.clock, self.settings)

    def __getattr__(self, role):
        setattr(self, role, self.open(role))
        return getattr(self, role)

    def open(self, role):
        address = self.wiring.instruments[role].address
        return self.bench.visa.open_resource(address, read_termination="\n", write_termination="\n", encoding="latin-1")

    def send(self, role, *commands):
        """Sends each command and expects no error."""
        for text in commands:
            assert self.error_after(role, text) == 0, text

    def error_after(self, role, text):
        getattr(self, role).write(text)
        self.clock.sleep(0.2 if "spd" in self.wiring.instruments[role].model else 0)
        return int(self.ask(role, "SYST:ERR?").replace(",", " ").split()[0])

    def ask(self, role, query):
        getattr(self, role).write(query)
        self.clock.sleep(0.02 if "spd" in self.wiring.instruments[role].model else 0)
        return getattr(self, role).read()

    def numbers(self, role, query):
        return [float(field) for field in self.ask(role, query).split(",")]

    def number(self, role, query):
        (value,) = self.numbers(role, query)
        return value

    def put_in(self, *holders):
        """Leaves exactly these holders in the string, or all."""
        for holder, channel in enumerate(self.wiring.relay_channels, 1):
            self.send("bypass", f"ROUT:{'CLOS' if holder in holders or not holders else 'OPEN'} (@{channel})")
        self.clock.sleep(0.05)
        return self

    def discharge(self, current_a):
        self.send("load", f"CURR {current_a}")
        self.load.write("INP ON")

    def charge(self, current_a, voltage_v):
        self.send("supply", f"VOLT {voltage_v}", f"CURR {current_a}")
        self.supply.write("OUTP ON")

    def volts(self):
        return self.numbers("scanner", f"MEAS:VOLT:DC? (@101:{100 + self.wiring.holders})")

    def truth(self, key):
        return [cell[key] for cell in self.bench.truth()["cells"]]

    def hazards(self):
        return [(hazard["what"], hazard["cell"]) for hazard in self.bench.truth()["hazards"]]


def one_instrument(role, model, address="GPIB0::1::INSTR", channel=None, **settings):
    """One cell, no relays, and this model in this role."""
    wiring = Wiring({role: Endpoint(model, address, channel)}, 1)
    if role == "scanner":
        first = 1 if model == "keithley-2000" else 101
        wiring = replace(wiring, voltage_channels=(first,), temperature_channels=(first + 1,))
    return Rig(wiring, **settings)
