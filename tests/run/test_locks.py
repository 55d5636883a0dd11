"""One instrument has one lock, however its address is spelt. No name is really looked up."""

import hashlib
import socket
import sys
import threading
import time

import pytest
from filelock import FileLock

import cellcycler
from cellbench import addresses
from cellbench.wiring import Endpoint, Wiring
from cellcycler.run.live import locks
from cellcycler.run.schedule.bookings import load_programme
from rehearsal import bench_file, profile_file, write

NAMES = {"load.example": ["192.0.2.7", "2001:db8::7"], "alias.example": ["192.0.2.7"], "pc.example": ["::1"]}


@pytest.fixture(autouse=True)
def asked(monkeypatch, tmp_path):
    names, over = [], threading.Event()

    def resolve(name, *arguments, **options):
        names.append(name)
        if name.startswith("slow"):
            over.wait()
        if name not in NAMES:
            raise socket.gaierror("unknown")
        return [(0, 0, 0, "", (number, 0)) for number in NAMES[name]]

    monkeypatch.setattr(socket, "getaddrinfo", resolve)
    monkeypatch.setattr(addresses, "_look_ups", {})
    monkeypatch.setattr(locks, "_folder", lambda: tmp_path)
    yield names
    over.set()


def lock(address):
    return locks.bench_lock(Wiring({"load": Endpoint("siglent-sdl1030x", address)}, holders=1), wait_s=0)


def is_free(address):
    try:
        with lock(address):
            return True
    except locks.BenchInUseError:
        return False


@pytest.mark.parametrize(
    ("held", "other"),
    [
        ("TCPIP::127.0.0.1::40001::SOCKET", "TCPIP0::LocalHost::40001::SOCKET"),
        ("TCPIP::127.0.0.1::40001::SOCKET", "tcpip1::127.000.000.001::040001::socket"),
        ("TCPIP::127.0.0.1::40001::SOCKET", "TCPIP::[::1]::40001::SOCKET"),
        ("TCPIP::127.1::40001::SOCKET", "TCPIP::pc.example::40001::SOCKET"),
        ("TCPIP::192.0.2.7::5025::SOCKET", "TCPIP::Load.Example.::INSTR"),
        ("TCPIP::alias.example::hislip0::INSTR", "TCPIP::load.example::5555::SOCKET"),
        ("TCPIP::[2001:DB8:0::7]::inst0::INSTR", "TCPIP::load.example"),
        ("TCPIP::192.0.2.10::INSTR", "TCPIP::192.000.002.010::5025::SOCKET"),
        ("TCPIP::unknown.example::INSTR", "TCPIP0::UNKNOWN.example::5025::SOCKET"),
        ("TCPIP::192.0.2.7::gpib0,5::INSTR", "TCPIP::load.example::GPIB0,05"),
        ("COM3", "ASRL3::INSTR"),
        ("ASRLCOM3::INSTR", "asrl03"),
        ("GPIB::09", "gpib0::9::instr"),
        ("USB0::0x1AB1::0x0E11::DL1::INSTR", "USB::6833::3601::dl1::0::INSTR"),
    ],
)
def test_another_spelling_is_kept_off(held, other):
    with lock(held):
        assert not is_free(other)
    assert is_free(other)


@pytest.mark.parametrize(
    ("held", "other"),
    [
        ("TCPIP::127.0.0.1::5025::SOCKET", "TCPIP::localhost::5555::SOCKET"),
        ("TCPIP::192.0.2.7::5025::SOCKET", "TCPIP::192.0.2.70::5025::SOCKET"),
        ("TCPIP::192.0.2.7::4001::SOCKET", "TCPIP::192.0.2.7::4002::SOCKET"),
        ("TCPIP::192.0.2.7::gpib0,5::INSTR", "TCPIP::192.0.2.7::gpib0,6::INSTR"),
        ("TCPIP::192.0.2.7::inst0::INSTR", "TCPIP::192.0.2.7::inst1::INSTR"),
        ("TCPIP::unknown.example::INSTR", "TCPIP::unheard.example::INSTR"),
        ("COM3", "ASRL30::INSTR"),
        ("GPIB0::9::INSTR", "GPIB1::9::INSTR"),
        ("USB0::0x1AB1::0x0E11::DL01::INSTR", "USB0::0x1AB1::0x0E11::DL1::INSTR"),
    ],
)
def test_another_instrument_is_free(held, other):
    with lock(held):
        assert is_free(other)


@pytest.mark.skipif(sys.platform == "win32", reason="its ports are no paths")
def test_a_serial_port_is_one_through_a_symlink(tmp_path):
    (tmp_path / "By-Id").symlink_to(tmp_path / "ttyUSB0")
    with lock(f"ASRL{tmp_path}/ttyUSB0::INSTR"):
        assert [is_free(f"ASRL{tmp_path}/{name}::INSTR") for name in ("By-Id", "ttyUSB1")] == [False, True]


def test_a_resolver_that_never_answers_is_waited_for_once(monkeypatch, asked):
    monkeypatch.setattr(addresses, "LOOK_UP_S", 0.1)
    since = time.monotonic()
    with lock("TCPIP::slow.example::INSTR"):
        assert not is_free("TCPIP::SLOW.example::5025::SOCKET")
    assert (time.monotonic() - since < 2, asked) == (True, ["slow.example"])


def test_a_run_of_the_last_release_keeps_us_off(tmp_path):
    name = hashlib.sha256(b"TCPIP0::LOAD.EXAMPLE::5025::SOCKET").hexdigest()[:24]
    with FileLock(tmp_path / f"{name}.lock"):
        assert not is_free("TCPIP::load.example::5025::SOCKET")


def test_only_a_real_schedule_looks_names_up_and_finds_one_bench(tmp_path, asked):
    profile, jobs = profile_file(tmp_path, [{"rest": "1 s"}]), []
    for host in ("load.example", "192.0.2.7"):
        load = {"model": "siglent-sdl1030x", "address": f"TCPIP::{host}::5025::SOCKET"}
        bench = bench_file(tmp_path, 1, dict.fromkeys(["supply", "scanner", "bypass", "ammeter"]) | {"load": load})
        jobs.append({"name": host, "profile": profile.name, "bench": bench.name})
        cellcycler.check_profile(profile, bench)
        cellcycler.run_profile(profile, bench, sim=True, out=tmp_path / f"{host}.sqlite")
    plan = write(tmp_path, "plan", {"jobs": jobs})
    cellcycler.plan_schedule(plan)
    load_programme(plan, sim=True)
    assert asked == []
    first, second = load_programme(plan, sim=False).bookings
    assert first.places == second.places
