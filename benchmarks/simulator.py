"""What the simulated bench costs without the cell model: one full scan, and served benches at rest."""

import time
from contextlib import ExitStack

import numpy as np

from cellbench.clock import RealClock, VirtualClock
from cellbench.sim.bench import SimulatedBench
from cellbench.sim.server import BenchServer
from cellbench.wiring import Endpoint, Wiring

SCANNER = Endpoint("keysight-34970a", "GPIB0::9::INSTR")
WIRING = Wiring(
    {
        "load": Endpoint("siglent-sdl1030x", "TCPIP::load.invalid::5025::SOCKET"),
        "supply": Endpoint("keysight-n5749a", "TCPIP::supply.invalid::5025::SOCKET"),
        "ammeter": Endpoint("keysight-34461a", "TCPIP::dmm.invalid::5025::SOCKET"),
        "scanner": SCANNER,
        "bypass": SCANNER,
    },
    holders=20,
    voltage_channels=tuple(range(101, 121)),
    relay_channels=tuple(range(201, 221)),
    temperature_channels=tuple(range(301, 321)),
    shunt_ohm=0.01,
)
SET_UP = {
    "scanner": "ROUT:CLOS (@201:220);:CONF:VOLT:DC 10,(@101:120);:CONF:TEMP TC,K,(@301:320);"
    ":TEMP:TRAN:TC:CHEC ON;:ROUT:SCAN (@101:120,301:320)",
    "ammeter": "CONF:VOLT:DC 0.1;:VOLT:NPLC 1",
    "load": "CURR 2;INP ON",
}


class UnchangingCells:
    ambient_c, over_voltage_v = 25.0, 2.0
    capacity_ah, soc, emf_v, resistance_ohm, temperature_c, electrode_v = np.outer((4, 1, 1.2, 0.01, 25, 0), [1] * 20)

    def step(self, current_a, duration_s):
        pass


def scan_us():
    clock = VirtualClock()
    bench = SimulatedBench(WIRING, UnchangingCells(), clock)
    library, queries, instruments = bench.visa.visalib, [], []
    for role, message in SET_UP.items():
        instruments.append(bench.visa.open_resource(WIRING.instruments[role].address, read_termination="\n"))
        assert "No error" in instruments[-1].query(message + ";:SYST:ERR?")
        queries.append((instruments[-1].session, b"MEAS:VOLT?\n" if role == "load" else b"READ?\n"))
    times_s = []
    for _ in range(50):
        started_s = time.process_time()
        for _ in range(200):
            for session, query in queries:
                library.write(session, query)
            for session, _ in reversed(queries):
                library.read(session, 4096)
            clock.sleep(9)
        times_s.append((time.process_time() - started_s) / 200)
    return 1e6 * min(times_s)


def idle_percent(benches=16, duration_s=5):
    with ExitStack() as servers:
        for _ in range(benches):
            servers.enter_context(BenchServer(SimulatedBench(WIRING, UnchangingCells(), RealClock())))
        started_s = time.process_time()
        time.sleep(duration_s)
        return 100 * (time.process_time() - started_s) / duration_s


if __name__ == "__main__":
    print(f"One scan of 20 voltages, 20 temperatures, shunt and load: {scan_us():.0f} µs (target: 80 µs)")
    print(f"16 served benches with no client: {idle_percent():.2f} % of one core (target: 2 %)")
