"""USB addresses and missing USB support, with stand-ins for the devices that pyvisa-py would find."""

import sys
from types import SimpleNamespace

import pytest
import pyvisa
from pyvisa.constants import InterfaceType
from pyvisa_py.sessions import Session

from cellbench import catalogue, visa
from cellbench.clock import VirtualClock
from cellbench.errors import SetupError
from cellbench.rack import open_rack
from cellbench.wiring import Endpoint, Wiring
from cellcycler.run.commissioning.find import draft_bench, find_instruments
from cellcycler.spec.bench import load_bench
from instruments.drivers.benches import Bench

LISTED = "USB0::62700::5168::SPD3XSIM1\0\0\0\0::0::INSTR"
WRITTEN = "USB0::0xF4EC::0x1430::SPD3XSIM1::0::INSTR"
USB = (InterfaceType.usb, "INSTR")


class Forbidden:
    idVendor, idProduct = 0x1AB1, 0x0E11

    @property
    def serial_number(self):
        raise ValueError("The device has no langid")


@pytest.fixture
def plug_in(monkeypatch):
    """Makes pyvisa-py see these addresses and devices on USB, and no other bus."""

    def plug(addresses=(), devices=(), issues=()):
        bus = SimpleNamespace(list_resources=lambda: list(addresses))
        monkeypatch.setattr(Session, "iter_valid_session_classes", lambda: [(USB, bus)])
        monkeypatch.setattr(Session, "iter_session_classes_issues", lambda: list(issues))
        usbtmc = SimpleNamespace(find_tmc_devices=lambda: list(devices))
        monkeypatch.setitem(sys.modules, "pyvisa_py.protocols.usbtmc", usbtmc)
        return pyvisa.ResourceManager("@py")

    return plug


@pytest.mark.parametrize("address", [LISTED, "usb::0xf4ec::0x1430::SPD3XSIM1", "USB0::62700::5168::SPD3XSIM1::INSTR"])
def test_spellings_of_one_usb_instrument_are_one_address(address):
    assert visa.address_key(address) == visa.address_key(WRITTEN)
    assert visa.address_key(address) != visa.address_key(WRITTEN.replace("SIM1", "SIM2"))


def test_two_models_at_two_spellings_of_one_address_are_refused():
    places = {"load": Endpoint("bk-8600", WRITTEN), "supply": Endpoint("rigol-dp832", LISTED)}
    with pytest.raises(SetupError, match="same address"):
        catalogue.check_wiring(Wiring(places, 1))


def test_padded_serial_number_is_drafted_without_its_nuls_and_opened_with_them(plug_in, monkeypatch, tmp_path):
    wiring = Wiring({"supply": Endpoint("siglent-spd3303x", WRITTEN)}, 1)
    bench, manager = Bench(wiring), plug_in([LISTED])

    def open_as_listed(address, **options):
        if address != LISTED:
            raise ValueError("No device found.")
        return bench.sim.visa.open_resource(WRITTEN)

    monkeypatch.setattr(manager, "open_resource", open_as_listed)
    monkeypatch.setattr(manager.visalib, "write", bench.sim.visa.visalib.write)
    monkeypatch.setattr(manager.visalib, "read", bench.sim.visa.visalib.read)
    found = find_instruments(visa=manager, clock=bench.clock)
    assert [(each.address, each.model) for each in found] == [(WRITTEN, "siglent-spd3303x")]
    text = draft_bench(found) + 'scanner: {model: keithley-2000, address: "GPIB0::1::INSTR"}\n'
    (tmp_path / "bench.yaml").write_text(text, "utf-8")
    assert load_bench(tmp_path / "bench.yaml")[0].supply.address == WRITTEN
    assert "SPD3303X" in open_rack(wiring, manager, bench.clock).identities["supply"]


def test_find_says_that_it_cannot_see_usb(plug_in, cycler):
    plug_in(issues=[(USB, "Please install PyUSB")])
    status, printed = cycler("bench", "find", "--visa", "@py")
    assert status == 2
    assert "pip install pyusb" in printed


def test_find_names_a_device_that_it_may_not_open_and_no_other(plug_in):
    (found,) = find_instruments(visa=plug_in(devices=[Forbidden(), SimpleNamespace(serial_number="1")]))
    assert "0x1AB1::0x0E11 cannot be opened" in str(found)


def test_run_says_why_a_usb_instrument_is_out_of_reach(plug_in, monkeypatch):
    def refuse(address, **options):
        raise ValueError("No device found.")

    manager = plug_in(devices=[Forbidden()])
    monkeypatch.setattr(manager, "open_resource", refuse)
    with pytest.raises(SetupError, match="0x1AB1::0x0E11 cannot be opened"):
        open_rack(
            Wiring({"load": Endpoint("rigol-dl3021", "USB0::0x1AB1::0x0E11::DL3A1::INSTR")}, 1), manager, VirtualClock()
        )
