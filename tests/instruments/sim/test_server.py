import socket
import sys
import time

import pytest
import pyvisa
from pytest import approx

from cellbench.clock import RealClock
from cellbench.errors import SetupError
from cellbench.sim.faults import Fault
from cellbench.sim.server import BenchServer
from instruments.sim.rigs import LinearCells, Rig, reference_wiring


def serve(serial=(), cells=None, **settings):
    return BenchServer(Rig(reference_wiring(bypass=None), cells, RealClock(), **settings).bench, serial)


def visa(server, role):
    manager = pyvisa.ResourceManager("@py")
    return manager.open_resource(server.addresses[role], read_termination="\n", write_termination="\n", timeout=10_000)


def connect(server, role):
    _, host, port, _ = server.addresses[role].split("::")
    assert host == "127.0.0.1"
    return socket.create_connection((host, int(port)), timeout=10)


def test_current_flows_and_is_counted_with_no_client():
    clock = RealClock()
    with serve() as server:
        with visa(server, "load") as load:
            before_s = clock.now()
            load.query("CURR 3.6;INP ON;*OPC?")
            after_s = clock.now()
        time.sleep(0.2)
        assert (server.outputs_on(), server.truth()["last_off_s"]) == (["load"], None)
        with visa(server, "load") as load:
            load.query("INP OFF;*OPC?")
        truth = server.truth()
    assert truth["outputs_on"] == []
    assert truth["last_off_s"] - after_s <= truth["cells"][0]["discharge_ah"] * 1000 <= truth["last_off_s"] - before_s


def test_hazard_is_seen_with_no_client_and_timed_from_the_start():
    with serve(cells=LinearCells(4, capacity_ah=1e-5)) as server:
        with visa(server, "supply") as supply:
            supply.query("VOLT 10;CURR 1;OUTP ON;*OPC?")
        time.sleep(0.1)
        hazard = server.truth()["hazards"][0]
    assert (hazard["what"], hazard["time_s"]) == ("cell over voltage", approx(0, abs=20))


def test_slow_instrument_does_not_hold_up_the_others():
    with serve() as server, visa(server, "scanner") as scanner, visa(server, "load") as load:
        scanner.write("CONF:VOLT:DC (@101:104);:VOLT:NPLC 200;:READ?")
        assert load.query("MEAS:VOLT?") == "4.800000"
        scanner.timeout = 50
        with pytest.raises(pyvisa.VisaIOError, match="TMO"):
            scanner.read()


def test_only_some_instruments_take_a_second_client():
    with serve() as server:
        for role, answer in (("load", b""), ("supply", b"1\n")):
            with connect(server, role), connect(server, role) as second:
                if answer:
                    second.sendall(b"*OPC?\n")
                assert second.recv(99) == answer


def test_next_client_is_let_in_as_soon_as_the_first_has_gone():
    with serve(delays=False) as server:
        for _ in range(30):
            with connect(server, "load") as client:
                client.sendall(b"*OPC?\n")
                assert client.recv(99) == b"1\n"
                client.sendall(b"CURR 1\n")


def test_messages_may_arrive_in_pieces_and_an_endless_one_is_discarded():
    with serve() as server, connect(server, "supply") as client:
        for piece in (b"x" * 100_000, b"\nSYST:", b"ERR?\r", b"\n"):
            client.sendall(piece)
        assert client.recv(99) == b'-363,"Input buffer overrun"\n'


def test_disconnect_counts_from_the_benchs_creation():
    with serve(faults=(Fault("disconnect", 0.3, instrument="load"),)) as server, connect(server, "load") as client:
        assert client.recv(99) == b""


@pytest.mark.skipif(sys.platform == "win32", reason="no pseudo-terminals")
def test_serial_port_can_be_opened_again():
    with serve(serial=["ammeter"], delays=False) as server:
        assert server.addresses["ammeter"].startswith("ASRL")
        for _ in range(2):
            with visa(server, "ammeter") as meter:
                assert "34461A" in meter.query("*IDN?")


def test_serial_role_must_exist():
    with pytest.raises(SetupError, match="no chamber"):
        serve(serial=["chamber"])
