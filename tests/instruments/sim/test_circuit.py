"""Four half-full linear cells are 4.8 V behind 40 mohm, in a loop of another 50 mohm."""

import gc
import json
import math
import weakref

import numpy as np
import pytest
from pytest import approx
from pyvisa import VisaIOError

from cellbench.clock import VirtualClock
from cellbench.errors import SetupError
from cellbench.sim.faults import Fault
from cellbench.sim.playback import PlaybackBench
from cellbench.wiring import Endpoint
from instruments.sim.rigs import LinearCells, Rig, one_instrument, reference_wiring

OHM = 0.09


@pytest.fixture
def rig():
    return Rig().put_in()


def scan(rig):
    rig.scanner.write("READ?")
    rig.ammeter.write("READ?")
    return rig.number("load", "MEAS:VOLT?"), float(rig.ammeter.read()), rig.scanner.read()


def prepare_scan(rig):
    rig.send("scanner", f"CONF:VOLT:DC 10,(@101:{100 + rig.wiring.holders})")
    rig.send("ammeter", "CONF:VOLT:DC 0.1", "VOLT:NPLC 1")
    return rig


def test_each_instrument_sees_its_own_part_of_the_loop(rig):
    assert rig.number("load", "MEAS:VOLT?") == approx(4.8)
    rig.discharge(2)
    assert rig.number("load", "MEAS:VOLT?") == approx(4.8 - 2 * OHM, abs=1e-4)
    assert rig.volts() == approx([1.18] * 4, abs=1e-4)
    assert rig.number("ammeter", "READ?") == approx(-0.02)


def test_true_counts_run_from_command_to_command_in_the_string_only():
    rig = Rig().put_in(1, 3)
    rig.discharge(2)
    rig.clock.sleep(1800)
    rig.send("load", "INP OFF")
    rig.charge(1, 10)
    rig.clock.sleep(900)
    assert rig.truth("discharge_ah") == approx([1, 0, 1, 0], rel=1e-9)
    assert rig.truth("charge_ah") == approx([0.25, 0, 0.25, 0], rel=1e-9)
    assert rig.truth("discharge_wh")[0] == approx(1.15 - 0.02)
    assert rig.truth("charge_wh")[0] == approx(0.25 * (1.1125 + 0.01))
    assert rig.hazards() == []


def test_count_is_exact_when_the_current_stops_in_the_middle_of_a_scan(rig):
    prepare_scan(rig).discharge(3.6)
    rig.clock.sleep(10)
    rig.scanner.write("READ?")
    rig.load.write("MEAS:VOLT?")
    rig.load.write("INP OFF")
    assert rig.truth("discharge_ah") == approx([0.01] * 4, rel=1e-9)
    assert float(rig.scanner.read().split(",")[0]) == approx(1.199, abs=1e-5)


def test_supply_crosses_over_to_an_exponential_taper(rig):
    rig.charge(2, 5.9)
    cc_s = (5.9 - 0.7 - 2 * OHM - 4.8) / 1.6 * 4 * 3600 / 2
    tau_s = OHM * 4 * 3600 / 1.6
    rig.clock.sleep(cc_s - 5)
    assert (rig.bench.current_a, rig.number("supply", "STAT:OPER:COND?")) == (2, 1024)
    rig.clock.sleep(5 + tau_s)
    assert (rig.bench.current_a, rig.number("supply", "STAT:OPER:COND?")) == (approx(2 / math.e, rel=1e-3), 256)
    assert rig.truth("charge_ah")[0] == approx(2 * (cc_s + tau_s * (1 - 1 / math.e)) / 3600, rel=1e-4)


def test_diode_blocks_a_low_supply_which_then_shows_its_own_voltage(rig):
    rig.charge(1, 3)
    assert (rig.bench.current_a, rig.number("supply", "MEAS:VOLT?")) == (0, 3)


def test_output_capacitor_runs_down_and_faster_with_the_setting_lowered():
    left_v = []
    for off in ("OUTP OFF", "OUTP OFF;VOLT 0"):
        rig = Rig().put_in()
        rig.charge(1, 10)
        rig.supply.write(off)
        rig.clock.sleep(0.05)
        left_v.append(rig.number("supply", "MEAS:VOLT?"))
    start_v = 4.8 + 0.7
    assert left_v == approx([start_v / math.e, start_v * math.exp(-50 / 15)], rel=1e-4)


def test_load_runs_out_of_voltage():
    rig = Rig().put_in(2)
    rig.discharge(20)
    assert rig.bench.current_a == approx(-1.2 / (0.06 + 0.025))


def test_last_nickel_cell_holds_c_over_2_with_the_default_wiring():
    rig = Rig(reference_wiring(20), LinearCells(20, soc=0.0), wiring_ohm=None).put_in(7)
    rig.discharge(2)
    assert rig.bench.current_a == -2


def test_load_is_held_to_its_power_rating():
    rig = Rig(reference_wiring(20)).put_in()
    rig.discharge(25)
    assert rig.number("load", "MEAS:POW?") == approx(300, rel=1e-6)


@pytest.mark.parametrize(("latch", "taken_ah"), [("OFF", 0.2 / 1.6 * 4), ("ON", 1.9)])
def test_von_stops_a_discharge_only_with_the_latch_off(rig, latch, taken_ah):
    rig.send("load", "VOLT:ON 4.6", f"VOLT:LATC {latch}")
    rig.discharge(0.38)
    rig.clock.sleep(5 * 3600)
    assert rig.truth("discharge_ah")[0] == approx(taken_ah, rel=1e-4)


def test_empty_holder_floats_and_opens_the_loop_when_switched_in():
    rig = Rig(filled=(1, 4)).put_in(1, 2)
    rig.discharge(1)
    assert (rig.bench.current_a, rig.volts()) == (0, approx([1.2, 0, 0, 1.2]))
    assert [cell["cell"] for cell in rig.bench.truth()["cells"]] == [1, 4]


def test_relays_start_in_a_state_that_follows_the_seed():
    states = [Rig(reference_wiring(20), seed=seed).bench.in_string for seed in (1, 1, 2)]
    assert states[0] == states[1] != states[2]
    assert set(states[0]) == {True, False}


def test_contacts_take_time_to_follow_the_command(rig):
    rig.scanner.write("ROUT:OPEN (@202)")
    assert rig.bench.in_string[1]
    rig.clock.sleep(0.02)
    assert rig.bench.in_string == (True, False, True, True)


def test_switching_under_current_is_a_hazard(rig):
    rig.discharge(1)
    assert rig.put_in(1, 2, 4).hazards() == [("relay switched under current", 3)]


@pytest.mark.parametrize(
    ("wait_s", "hazards"), [(0, [("relay switched onto a charged supply", n) for n in (2, 3, 4)]), (0.2, [])]
)
def test_switching_onto_a_charged_supply_is_a_hazard(rig, wait_s, hazards):
    rig.charge(1, 10)
    rig.supply.write("OUTP OFF")
    rig.clock.sleep(wait_s)
    rig.send("scanner", "ROUT:OPEN (@202:204)")
    assert rig.hazards() == hazards


def test_load_and_supply_on_together_is_one_hazard(rig):
    rig.discharge(1)
    rig.charge(3, 10)
    rig.clock.sleep(100)
    assert (rig.bench.current_a, rig.hazards()) == (2, [("load and supply on together", None)])


def test_unwatched_overcharge_is_seen_when_it_happens():
    rig = Rig().put_in(2)
    rig.charge(4, 10)
    rig.clock.sleep(7200)
    (hazard,) = rig.bench.truth()["hazards"]
    assert hazard == {"what": "cell over voltage", "cell": 2, "time_s": approx((1.6 - 0.04 - 1.2) / 0.4 * 3600, abs=16)}


def test_weak_cell_is_reversed_by_the_others(rig):
    rig.cells.capacity_ah[2] = 0.1
    rig.discharge(1)
    rig.clock.sleep(1500)
    assert rig.hazards() == [("cell reversed", 3)]


def test_two_closed_multiplexer_channels_are_a_hazard_and_the_list_is_bounded(rig):
    rig.send("scanner", "ROUT:CLOS (@101)")
    assert rig.hazards() == []
    for _ in range(150):
        rig.send("scanner", "ROUT:CLOS (@102)", "ROUT:OPEN (@102)")
    assert rig.hazards() == [("multiplexer channels shorted", None)] * 100


def test_default_meter_errors():
    rig = prepare_scan(Rig(cells=LinearCells(4, capacity_ah=1e9), ideal_meters=False).put_in())
    rig.discharge(2)
    shunt_v = [rig.number("ammeter", "READ?") for _ in range(400)]
    assert (np.mean(shunt_v), np.std(shunt_v)) == (approx(-0.02 * 1.0002 + 1e-6, abs=4e-7), approx(2e-6, rel=0.15))
    assert np.std([rig.numbers("scanner", "READ?") for _ in range(100)]) == approx(1e-4, rel=0.15)
    assert np.mean([rig.number("load", "MEAS:CURR?") for _ in range(100)]) == approx(2.003, abs=4e-5)


def test_given_errors_apply_to_whatever_measures_the_current():
    errors = {"current_offset_a": 0.005, "current_gain_error": 0.005}
    with_shunt, without = Rig(**errors).put_in(), Rig(reference_wiring(ammeter=None), **errors).put_in()
    for rig in (with_shunt, without):
        rig.discharge(2)
    assert with_shunt.number("ammeter", "READ?") / 0.01 == approx(-2.01 + 0.005)
    assert [rig.number("load", "MEAS:CURR?") for rig in (with_shunt, without)] == [2, 2.015]


def test_instruments_overlap_and_a_scan_steps_the_cells_once():
    rig = prepare_scan(Rig(reference_wiring(20)).put_in())
    rig.discharge(1)
    rig.clock.sleep(9)
    started_s, steps = rig.clock.now(), rig.cells.steps
    cell_v = float(scan(rig)[2].split(",")[0])
    took_s = rig.clock.now() - started_s
    assert (took_s, rig.cells.steps - steps) == (approx(0.5, abs=0.02), 1)
    assert cell_v == approx(1.19 - 0.4 * (9 + took_s / 2) / 3600 / 4, abs=1e-7)


def test_without_delays_nothing_takes_time():
    rig = prepare_scan(Rig(delays=False))
    scan(rig)
    assert rig.clock.now() == 0


def test_read_with_nothing_pending_times_out_on_the_virtual_clock():
    rig = Rig()
    rig.scanner.timeout = 600_000
    with pytest.raises(VisaIOError, match="TMO"):
        rig.scanner.read()
    assert (rig.clock.now(), rig.error_after("scanner", "")) == (600, -420)


def test_unread_reply_is_lost_on_a_bus_but_stays_in_a_socket_until_it_is_reopened():
    rig = Rig()
    rig.scanner.write("*IDN?")
    assert rig.ask("scanner", "SYST:ERR?").startswith("-410")
    rig.supply.write("*IDN?")
    assert "N5749A" in rig.ask("supply", "VOLT?")
    rig.supply.close()
    assert rig.open("supply").query("OUTP?") == "0"


@pytest.mark.parametrize(
    "address", ["ASRL3::INSTR", "USB0::0x2A8D::0x1301::MY1::INSTR", "TCPIP::dmm.invalid", "COM3", "dmm"]
)
def test_any_kind_of_address_is_simulated(address):
    assert one_instrument("scanner", "keysight-34461a", address).number("scanner", "READ?") == 1.2


def test_unknown_address_is_not_found():
    with pytest.raises(VisaIOError, match="RSRC_NFOUND"):
        Rig().bench.visa.open_resource("GPIB0::30::INSTR")


@pytest.mark.parametrize(
    ("model", "message"), [("acme-1", "command map.*sdl1030x"), ("rigol-dp832", "cannot be the load")]
)
def test_model_that_cannot_be_simulated_is_named(model, message):
    with pytest.raises(SetupError, match=message):
        Rig(reference_wiring(load=Endpoint(model, "GPIB0::3::INSTR")))


def test_benches_share_nothing_and_are_freed(rig):
    rig.discharge(1)
    other = Rig()
    assert (rig.bench.outputs_on(), other.ask("load", "INP?")) == (["load"], "0")
    other.bench.close()
    alive = [weakref.ref(each) for each in (other.bench, other.cells, other.bench.visa.visalib)]
    del other
    gc.collect()
    assert [each() for each in alive] == [None] * 3


def test_restored_bench_carries_on_with_outputs_off():
    faults = (Fault("output_off", 5, instrument="load"), Fault("sense_loose", 500, cell=1))
    first = Rig(ideal_meters=False, faults=faults).put_in(1, 2)
    first.clock.sleep(10)
    first.discharge(3.6)
    first.clock.sleep(100)
    snapshot = json.loads(json.dumps(first.bench.snapshot()))
    second = Rig(clock=VirtualClock(start_s=first.clock.now()), ideal_meters=False, faults=faults)
    second.bench.restore(snapshot)
    first.load.write("INP OFF")
    assert (second.bench.outputs_on(), second.bench.in_string) == ([], (True, True, False, False))
    assert second.truth("discharge_ah") == approx([0.1, 0.1, 0, 0])
    assert second.volts() == first.volts()
    second.discharge(1)
    second.clock.sleep(400)
    assert (second.bench.outputs_on(), second.volts()[0]) == (["load"], approx(0, abs=0.01))


def test_playback_answers_with_every_digit_and_takes_no_time():
    wiring, clock = reference_wiring(2), VirtualClock()
    playback = PlaybackBench(wiring, clock)
    currents_a = (np.random.default_rng(1).normal(size=200) / 0.01).tolist()

    def ask(role, query):
        with playback.visa.open_resource(wiring.instruments[role].address, read_termination="\n") as instrument:
            return [float(field) for field in instrument.query(query).split(",")]

    for current_a in currents_a:
        playback.present(
            voltage_v=np.array([1 / 3, math.nan]),
            temperature_c=np.array([math.pi, 20.1]),
            electrode_v=0.0,
            current_a=current_a,
            load=(2 / 3, 0.1 + 0.2),
            supply=(math.e, 1e-17),
        )
        assert ask("ammeter", "READ?")[0] / 0.01 == current_a
    assert ask("scanner", "MEAS:VOLT:DC? (@101:102)") == [1 / 3, 9.9e37]
    assert ask("scanner", "MEAS:TEMP? TC,K,(@301:302)") == [math.pi, 20.1]
    assert ask("load", "MEAS:VOLT?") + ask("load", "MEAS:CURR?") == [2 / 3, 0.1 + 0.2]
    assert ask("supply", "MEAS:VOLT?") + ask("supply", "MEAS:CURR?") == [math.e, 1e-17]
    assert clock.now() == 0
    playback.close()
