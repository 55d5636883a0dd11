"""Other projects' drivers, unmodified, set and read the simulated instruments through pyvisa-py."""

from contextlib import closing, contextmanager

import pytest
from pytest import approx

from cellbench.clock import RealClock
from cellbench.sim.server import BenchServer
from instruments.sim.rigs import one_instrument

pytest.importorskip("pymeasure")
pytest.importorskip("qcodes")
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


@contextmanager
def served(role, model, channel=None):
    """The cell is 1.2 V behind 10 mohm. Afterwards the instrument must have no error to report."""
    rig = one_instrument(role, model, channel=channel, clock=RealClock(), delays=False)
    with BenchServer(rig.bench) as server:
        yield server.addresses[role], rig.bench
    assert "No error" in rig.bench.ports[role].instrument.next_error()


@contextmanager
def pymeasure(driver, *place):
    with served(*place) as (address, bench):
        instrument = driver(address, visa_library="@py", read_termination="\n", write_termination="\n")
        with closing(instrument.adapter.connection):
            yield instrument, bench


@contextmanager
def qcodes(driver, *place, **options):
    with served(*place) as (address, bench), closing(driver("judge", address, visalib="@py", **options)) as instrument:
        yield instrument, bench


def test_pymeasure_charges_with_an_e36312a():
    from pymeasure.instruments.keysight import KeysightE36312A

    with pymeasure(KeysightE36312A, "supply", "keysight-e36312a", 2) as (supply, bench):
        output = supply.ch_2
        output.voltage_setpoint, output.current_limit, output.output_enabled = 5, 0.5, True
        assert (output.current, output.voltage, bench.current_a) == approx((0.5, 1.925, 0.5), abs=1e-3)


def test_pymeasure_charges_with_an_hmp4040():
    from pymeasure.instruments.rohdeschwarz import HMP4040

    with pymeasure(HMP4040, "supply", "rs-hmp4040", 3) as (supply, bench):
        supply.selected_channel = 3
        supply.voltage, supply.current = 5, 2
        supply.selected_channel_active, supply.output_enabled = True, True
        assert (supply.measured_current, supply.max_current, bench.current_a) == (2, 10.01, 2)


def test_pymeasure_discharges_with_a_2400():
    from pymeasure.instruments.keithley import Keithley2400

    with pymeasure(Keithley2400, "load", "keithley-2400") as (smu, bench):
        smu.source_mode = "current"
        smu.compliance_voltage, smu.source_current, smu.source_enabled = 2, -0.1, True
        assert (smu.voltage, bench.current_a) == approx((1.195, -0.1), abs=1e-4)


def test_pymeasure_charges_with_a_2450():
    from pymeasure.instruments.keithley import Keithley2450

    with pymeasure(Keithley2450, "supply", "keithley-2450") as (smu, bench):
        smu.apply_current(current_range=0.1, compliance_voltage=2)
        smu.measure_voltage()
        smu.source_current = 0.1
        smu.enable_source()
        assert (smu.voltage, bench.current_a) == approx((1.205, 0.1), abs=1e-4)


def test_pymeasure_reads_a_2000():
    from pymeasure.instruments.keithley import Keithley2000

    with pymeasure(Keithley2000, "scanner", "keithley-2000") as (meter, _):
        meter.measure_voltage(max_voltage=10)
        meter.voltage_nplc = 5
        assert (meter.voltage, meter.voltage_nplc) == (1.2, 5)


def test_pymeasure_reads_a_channel_of_a_daq6510():
    from pymeasure.instruments.keithley import KeithleyDAQ6510

    with pymeasure(KeithleyDAQ6510, "scanner", "keithley-daq6510") as (meter, _):
        meter.measure_voltage(nplc=2, voltage=10, auto_range=False)
        meter.close_channel(101)
        assert (meter.voltage, meter.voltage_nplc) == (1.2, 2)


@pytest.mark.parametrize("model", ["34461A", "34465A"])
def test_qcodes_reads_a_keysight_multimeter(model):
    from qcodes.instrument_drivers import Keysight

    with qcodes(getattr(Keysight, f"Keysight{model}"), "scanner", f"keysight-{model.lower()}") as (meter, _):
        meter.range(10)
        meter.NPLC(1)
        assert (meter.volt(), meter.NPLC(), meter.autorange()) == (1.2, 1, "OFF")


def test_qcodes_reads_a_2000():
    from qcodes.instrument_drivers.Keithley import Keithley2000

    with qcodes(Keithley2000, "scanner", "keithley-2000") as (meter, _):
        meter.mode("dc voltage")
        meter.nplc(2)
        assert (meter.amplitude(), meter.nplc()) == (1.2, 2)


def test_qcodes_discharges_with_a_2450():
    from qcodes.instrument_drivers.Keithley import Keithley2450

    with qcodes(Keithley2450, "load", "keithley-2450") as (smu, bench):
        smu.source.function("voltage")
        smu.source.limit(1e-3)
        smu.source.voltage(1.0)
        smu.sense.function("current")
        smu.output_enabled(True)
        assert (smu.sense.current(), smu.source.limit_tripped(), bench.current_a) == (-1e-3, True, -1e-3)


def test_qcodes_charges_with_a_dp832():
    from qcodes.instrument_drivers.rigol import RigolDP832

    with qcodes(RigolDP832, "supply", "rigol-dp832", 2, terminator="\n") as (supply, bench):
        supply.ch2.set_voltage(5)
        supply.ch2.set_current(1.5)
        supply.ch2.state("on")
        assert (supply.ch2.current(), supply.ch2.mode(), bench.current_a) == (1.5, "ConstantCurrent", 1.5)
