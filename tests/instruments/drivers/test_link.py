"""The link through pyvisa-py and real loopback sockets, and through the simulator where time matters."""

import re
import socket
import sys
import threading
from contextlib import closing
from dataclasses import replace

import pytest
import pyvisa

from cellbench import replies
from cellbench.clock import RealClock
from cellbench.errors import BadReplyError, NoReplyError, SetupError
from cellbench.link import Link
from cellbench.rack import open_rack, switch_off_bench
from cellbench.roles import Channel
from cellbench.sim.bench import SimulatedBench
from cellbench.sim.server import BenchServer
from cellbench.sim.settings import Settings
from cellbench.wiring import Endpoint, LinkSettings, Wiring
from instruments.drivers.benches import Bench, Server, SteadyCells, fault, wiring_of

SDL = b"Siglent Technologies,SDL1030X,1,1.1\n"
N5700 = b"Agilent Technologies,N5749A,1,A.01.08,REV:B\n"


def link_to(server, timeout_s=2.0):
    return closing(Link(pyvisa.ResourceManager("@py"), server.address, LinkSettings(timeout_s), RealClock()))


def answering(table, identity=SDL):
    return Server(lambda message: identity if message == "*IDN?" else table.get(message))


def test_late_reply_on_a_socket_is_not_the_next_answer():
    given_up = threading.Event()

    def answer(message):
        if message == "A?":
            given_up.wait(5)
        return {"*IDN?": SDL, "A?": b"1\n", "B?": b"2\r\n"}[message]

    with Server(answer) as server, link_to(server, 0.3) as link:
        with pytest.raises(NoReplyError, match=r"within 0\.3 s"):
            link.query(b"A?\n", replies.number)
        given_up.set()
        assert link.query(b"B?\n", replies.number) == 2


def test_reply_so_late_that_the_marker_times_out_too_is_not_a_later_answer():
    bench = Bench(wiring_of(medium="serial"), fault("late_reply", "supply", value=7.0)).prepared()
    healthy = bench.start("supply").read()
    bench.reach_fault()
    for _ in range(3):  # 7 s are three time-outs of 2 s and part of a fourth
        with pytest.raises(NoReplyError):
            bench.rack.supply.read()
    assert [bench.rack.supply.read() for _ in range(3)] == [healthy] * 3


@pytest.mark.filterwarnings("ignore::pyvisa.errors.VisaIOWarning")
@pytest.mark.parametrize("junk", [b"1\xff\n", b"1.\x002\n7\n8\n", b"9" * 9000 + b"\n", b"\n"])
def test_junk_is_refused_and_leaves_nothing_behind(junk):
    with answering({"A?": junk, "B?": b"2\n"}) as server, link_to(server) as link:
        with pytest.raises(BadReplyError) as raised:
            link.query(b"A?\n", replies.number)
        assert str(raised.value).isprintable()
        assert link.query(b"B?\n", replies.number) == 2


def test_closed_peer_is_reported_as_such_not_as_a_time_out():
    with answering({"A?": False, "B?": b"2\n"}) as server, link_to(server, 10) as link:
        with pytest.raises(NoReplyError, match="closed the connection"):
            link.query(b"A?\n", replies.number)
        assert link.query(b"B?\n", replies.number) == 2


def test_interrupt_between_write_and_read_does_not_shift_replies(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    with answering({"A?": b"1\n", "B?": b"2\n"}) as server, link_to(server) as link:
        link.synchronise()
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(pyvisa.ResourceManager("@py").visalib, "read", interrupt)
            link.query(b"A?\n", replies.number)
        assert link.query(b"B?\n", replies.number) == 2


def test_triggered_reply_survives_another_roles_exchange_but_is_given_once():
    with answering({"A?": b"1\n", "B?": b"2\n"}) as server, link_to(server) as link:
        link.request(b"A?\n")
        assert link.query(b"B?\n", replies.number) == 2
        assert link.reply(b"A?\n", replies.number) == 1
        with pytest.raises(NoReplyError):
            link.reply(b"A?\n", replies.number)


@pytest.mark.parametrize("medium", ["socket", "bus", "serial"])
def test_abandoned_scan_is_not_the_next_scan(medium):
    bench = Bench(wiring_of(medium=medium, scanner="keysight-34970a")).prepared()
    bench.rack.voltmeter.trigger()
    bench.clock.sleep(1)
    bench.start("load", 1.0)
    assert bench.measure("scanner")[0] == pytest.approx(3.1 - 1.0 * 0.01)
    bench.rack.voltmeter.verify()


def test_sockets_send_without_delay():
    with answering({}) as server, link_to(server) as link:
        link.synchronise()
        (resource,) = [r for r in pyvisa.ResourceManager("@py").list_opened_resources() if server.address[6:] in str(r)]
        assert resource.get_visa_attribute(pyvisa.constants.ResourceAttribute.tcpip_nodelay)


def test_refused_connection_is_one_clear_message():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"TCPIP::127.0.0.1::{reserved.getsockname()[1]}::SOCKET"
        with pytest.raises(SetupError, match=r"The load .* cannot be reached: .*Check the address") as raised:
            open_rack(Wiring({"load": Endpoint("siglent-sdl1030x", address)}, 1), "@py", RealClock())
    assert raised.value.role == "load"


def test_missing_visa_library_is_one_clear_message(tmp_path):
    with pytest.raises(SetupError, match=r'cannot be loaded .* visa: "@py"'):
        open_rack(wiring_of(), str(tmp_path / "visa.so"), RealClock())


def test_dead_supply_does_not_delay_the_load_and_a_busy_load_is_tried_again(monkeypatch):
    monkeypatch.setattr("cellbench.rack._PATIENCE_S", 0.5)
    hang_ups = [False, False]
    load_is_off = threading.Event()
    waits = []

    def load(message):
        if hang_ups:
            return hang_ups.pop()
        if message == "INP OFF":
            load_is_off.set()
        return {"*IDN?": SDL, "*OPC?": b"1\n", "INP?": b"0\n"}.get(message)

    def supply(message):
        waits.append(load_is_off.wait(4))
        return False

    with Server(load) as first, Server(supply) as second:
        endpoints = {
            "load": Endpoint("siglent-sdl1030x", first.address),
            "supply": Endpoint("keysight-n5749a", second.address, link=LinkSettings(timeout_s=10)),
        }
        (error,) = switch_off_bench(Wiring(endpoints, 1), "@py", RealClock())
    assert "The supply" in str(error)
    assert all(waits)


def test_output_that_stays_on_is_reported():
    with answering({"OUTP?": b"1\n"}, N5700) as server:
        wiring = Wiring({"supply": Endpoint("keysight-n5749a", server.address)}, 1)
        with closing(open_rack(wiring, "@py", RealClock())) as rack:
            (error,) = rack.switch_off()
    assert "still on" in str(error)
    assert server.heard.count("OUTP OFF") == 3


def test_rigol_loads_extra_line_is_not_taken_for_the_current():
    table = {"MEAS:VOLT?": b"7.924678\n0\n", "MEAS:CURR?": b"0.500067\n0"}
    with answering(table, b"RIGOL TECHNOLOGIES,DL3021A,1,00.01\n") as server:
        wiring = Wiring({"load": Endpoint("rigol-dl3021", server.address)}, 1)
        with closing(open_rack(wiring, "@py", RealClock())) as rack:
            assert [rack.load.read(), rack.load.read()] == [(7.924678, 0.500067)] * 2


def test_garbled_first_identity_is_not_kept():
    identities = [SDL, SDL, SDL[:30] + b"\n"]
    with Server(lambda message: identities.pop()) as server, link_to(server) as link:
        link.synchronise()
    assert link.identity == SDL.decode().strip()


def test_trace_has_time_role_and_direction_and_a_broken_one_stops_nothing():
    bench = Bench(wiring_of()).prepared()
    bench.start("load")
    assert re.search(r"^\d+\.\d{4} load > INP\?\n\d+\.\d{4} load < 1$", bench.trace.getvalue(), re.MULTILINE)
    bench.trace.close()
    assert bench.rack.switch_off() == []
    assert bench.sim.outputs_on() == []


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_served_bench_is_driven_over_a_serial_port_and_sockets_and_switched_off_afresh():
    wiring = wiring_of(scanner="keithley-2000")
    sim = SimulatedBench(wiring, SteadyCells(1), RealClock(), Settings(ideal_meters=True, delays=False))
    with BenchServer(sim, serial=["scanner"]) as server:
        served = {role: replace(place, address=server.addresses[role]) for role, place in wiring.instruments.items()}
        wiring = replace(wiring, instruments=served)
        with closing(open_rack(wiring, "@py", RealClock())) as rack:
            rack.load.prepare(1, 5)
            rack.voltmeter.prepare([Channel(1)])
            rack.load.set_current(0.5)
            rack.load.switch_on()
            rack.voltmeter.trigger()
            assert rack.voltmeter.fetch() == pytest.approx([3.1 - 0.5 * 0.01])
        assert server.outputs_on() == ["load"]
        assert switch_off_bench(wiring, "@py", RealClock()) == []
        assert server.outputs_on() == []
