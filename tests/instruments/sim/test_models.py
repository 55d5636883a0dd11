"""The quirks and ratings of each model. The one cell is 1.2 V behind 10 mohm, with 40 mohm of wiring."""

import math
from dataclasses import replace

import pytest
from pytest import approx
from pyvisa import VisaIOError

from cellbench.sim.models.catalogue import MODELS
from cellbench.wiring import Endpoint, Wiring
from instruments.sim.rigs import Rig, one_instrument, reference_wiring

LOADS = [name for name, model in MODELS.items() if model.fills == ("load",)]


@pytest.mark.parametrize("model", LOADS)
def test_every_load_sinks_what_it_is_set_to(model):
    rig = one_instrument("load", model)
    if not model.startswith(("siglent", "rigol")):
        assert rig.error_after("load", "CURR 2") == -221
        rig.send("load", "SYST:REM")
    rig.send("load", "FUNC CURR", "SOUR:CURR 2", "INP ON")
    assert (rig.number("load", "MEAS:CURR?"), rig.number("load", "MEAS:VOLT?")) == approx((2, 1.1), abs=1e-4)


@pytest.mark.parametrize(("commands", "current_a"), [("VOLT;VOLT 1.1", 2), ("RES;RES 0.55", 2), ("POW;POW 2.2", 2)])
def test_other_modes_of_a_load(commands, current_a):
    rig = one_instrument("load", "siglent-sdl1030x")
    rig.load.write(f"FUNC {commands};INP ON")
    assert rig.bench.current_a == approx(-current_a)


def test_sdl_clamps_silently_joins_replies_and_switches_off_with_the_mode():
    rig = one_instrument("load", "siglent-sdl1030x")
    rig.send("load", "CURR:IRANG 5", "CURR 9", "INP ON")
    assert rig.ask("load", "CURR?;INP?;FUNC?") == "5.0001CURRENT"
    assert rig.error_after("load", "CURR:IRANG 30") == -221
    rig.send("load", "FUNC CURR")
    assert (rig.bench.outputs_on(), rig.ask("load", "SYST:ERR?")) == ([], "+0, No error")


def test_sdl_loses_part_of_a_burst_and_drops_a_second_client():
    rig = Rig()
    for current_a in (1, 2, 3, 4):
        rig.load.write(f"CURR {current_a}")
    rig.clock.sleep(1)
    assert rig.number("load", "CURR?") == 3
    with pytest.raises(VisaIOError):
        rig.open("load").query("*IDN?")


def test_over_current_protection_trips_a_load_and_shows_in_its_status():
    rig = one_instrument("load", "bk-8600")
    rig.send("load", "SYST:REM", "CURR:PROT:LEV 1;STAT ON", "CURR 2", "INP ON")
    assert (rig.ask("load", "INP?"), rig.number("load", "STAT:QUES:COND?")) == ("0", 2 + 8192)


def test_load_on_timer_ends_a_discharge_alone():
    rig = one_instrument("load", "itech-it8811")
    rig.send("load", "SYST:REM", "INP:TIM:DEL 36;STAT ON")
    rig.discharge(1)
    rig.clock.sleep(100)
    assert rig.truth("discharge_ah") == approx([0.01])


def test_rigol_load_starts_on_its_low_range_and_needs_cr_lf_on_serial():
    rig = one_instrument("load", "rigol-dl3021")
    assert (rig.error_after("load", "CURR 5"), rig.ask("load", "FUNC?")) == (-222, "CC")
    serial = one_instrument("load", "rigol-dl3021", "ASRL1::INSTR")
    with pytest.raises(VisaIOError, match="TMO"):
        serial.ask("load", "INP?")


def test_n5700_keeps_its_voltage_between_its_protections():
    rig = Rig()
    rig.send("supply", "VOLT 10", "VOLT:PROT:LEV 10.5", "VOLT:LIM:LOW 9")
    refused = ("VOLT 10.1", "VOLT:PROT:LEV 10.4", "VOLT 5", "VOLT:PROT:LEV 111", "CURR 8")
    assert [rig.error_after("supply", text) for text in refused] == [351, 352, 353, -222, -222]


def test_n5700_ocp_trips_on_entering_cc():
    rig = Rig().put_in()
    rig.send("supply", "CURR:PROT:STAT ON")
    rig.charge(1, 10)
    assert (rig.bench.outputs_on(), rig.number("supply", "STAT:QUES:COND?")) == ([], 2)


@pytest.mark.parametrize(
    ("model", "commands", "query"),
    [
        ("keysight-e36312a", ["VOLT 5, (@{n})", "CURR 0.5, (@{n})", "OUTP ON, (@{n})"], "MEAS:CURR? (@2)"),
        ("rigol-dp832", [":SOUR{n}:VOLT 5", ":SOUR{n}:CURR 0.5", ":OUTP CH{n},ON"], ":MEAS:CURR? CH2"),
        ("siglent-spd3303x", ["CH{n}:VOLT 5", "CH{n}:CURR 0.5", "OUTP CH{n},ON"], "MEAS:CURR? CH2"),
        ("rs-hmp4040", ["INST OUT{n}", "VOLT 5", "CURR 0.5", "OUTP:SEL ON", "OUTP:GEN ON"], "MEAS:CURR?"),
    ],
)
def test_only_the_wired_output_of_a_supply_drives_the_string(model, commands, query):
    rig = one_instrument("supply", model, channel=2)
    for output, current_a in ((1, 0), (2, 0.5)):
        rig.send("supply", *(text.format(n=output) for text in commands))
        assert (rig.bench.current_a, rig.number("supply", query)) == (current_a, current_a)


def test_each_output_has_its_own_rating():
    rig = one_instrument("supply", "keysight-e36312a")
    assert [rig.error_after("supply", f"VOLT 7,(@{output})") for output in (1, 2)] == [-222, 0]
    assert rig.number("supply", "CURR? MAX,(@2)") == 1.03


def test_ovp_trips_as_the_cell_rises():
    rig = one_instrument("supply", "rigol-dp832")
    rig.send("supply", "VOLT 5", "CURR 1", "OUTP:OVP:VAL CH1,2", "OUTP:OVP CH1,ON")
    rig.supply.write("OUTP CH1,ON")
    rig.clock.sleep(3600)
    assert [rig.ask("supply", query) for query in ("OUTP? CH1", "OUTP:OVP:QUES? CH1")] == ["OFF", "YES"]
    assert rig.truth("charge_ah") == approx([(2 - 0.7 - 0.05 - 1.2) / 0.4 * 4], abs=0.005)


def test_spd_needs_pauses_and_has_no_opc():
    rig = one_instrument("supply", "siglent-spd3303x")
    with pytest.raises(VisaIOError, match="TMO"):
        rig.supply.query("*IDN?")
    rig.supply.write("CH1:VOLT 5")
    rig.supply.write("CH1:CURR 2")
    rig.clock.sleep(0.2)
    rig.send("supply", "OUTP CH1,ON")
    assert [rig.ask("supply", query) for query in ("CH1:CURR?", "SYST:STAT?")] == ["1.000", "0x0015"]
    assert rig.error_after("supply", "*OPC?") == -113


def test_34970a_sorts_its_scan_list_and_each_conf_replaces_it():
    rig = Rig()
    rig.send("scanner", "CONF:VOLT:DC 10,(@101:102)", "CONF:TEMP TC,K,(@301)")
    assert rig.ask("scanner", "ROUT:SCAN?") == "#16(@301)"
    rig.send("scanner", "ROUT:SCAN (@301,102)", "FORM:READ:CHAN ON")
    assert rig.ask("scanner", "READ?") == "+1.20000000E+00,102,+2.50000000E+01,301"
    refused = ("READ? (@101)", "CONF:VOLT:DC (@201)", "ROUT:CLOS (@401)", "ROUT:CLOS (@103)")
    assert [rig.error_after("scanner", text) for text in refused] == [-108, 112, 111, -221]


@pytest.mark.parametrize("command", ["*RST", "SYST:CPON 200", "INST:DMM ON", "ROUT:CLOS:EXCL (@220)"])
def test_34970a_commands_that_open_every_relay(command):
    rig = Rig().put_in()
    rig.send("scanner", command)
    assert rig.bench.in_string == (False,) * 4


def test_reading_past_the_range_is_an_overload_and_a_wrong_thermocouple_type_misreads():
    rig = Rig()
    assert rig.number("scanner", "MEAS:VOLT:DC? 0.1,(@101)") == 9.9e37
    assert rig.number("scanner", "MEAS:TEMP? TC,J,(@301)") == approx(23 + 2 * 41 / 52)


def test_third_electrode_and_a_separate_relay_mainframe():
    relays = Endpoint("keysight-daq970a", "GPIB0::10::INSTR")
    rig = Rig(replace(reference_wiring(bypass=relays), electrode_channel=120)).put_in(2)
    assert (rig.number("scanner", "MEAS:VOLT:DC? (@120)"), rig.bench.in_string) == (0.125, (False, True, False, False))
    assert [rig.ask(role, "SYST:CTYP? 200").split(",")[1] for role in ("scanner", "bypass")] == ["0", "DAQM903A"]


def test_conf_resets_a_multimeters_integration_time():
    rig = Rig()
    rig.send("ammeter", "VOLT:DC:NPLC 1", "CONF:VOLT:DC 0.1")
    assert rig.number("ammeter", "VOLT:NPLC?") == 10


def test_2700_scans_as_many_channels_as_its_sample_count_and_adds_units_unless_told_not_to():
    rig = one_instrument("scanner", "keithley-2700")
    rig.send("scanner", "INIT:CONT OFF", "FUNC 'TEMP',(@102)", "ROUT:SCAN (@101:102)", "ROUT:SCAN:LSEL INT")
    assert rig.ask("scanner", "READ?").startswith("+1.20000000E+00VDC,")
    rig.send("scanner", "FORM:ELEM READ", "SAMP:COUN 2")
    assert rig.numbers("scanner", "READ?") == [1.2, 25]


def test_daq6510_scans_into_its_buffer():
    rig = one_instrument("scanner", "keithley-daq6510")
    rig.send("scanner", "FUNC 'TEMP',(@102)", "TEMP:TC:RJUN:RSEL INT,(@102)", "ROUT:SCAN:CRE (@101:102)")
    assert rig.numbers("scanner", 'INIT;*WAI;:TRAC:DATA? 1, 2, "defbuffer1", READ, CHAN') == [1.2, 101, 25, 102]
    assert rig.error_after("scanner", "TRAC:CLE;DATA? 1, 2") == -222


def smu(model, **settings):
    place = Endpoint(model, "GPIB0::24::INSTR")
    return Rig(Wiring(dict.fromkeys(("load", "supply", "scanner", "ammeter"), place), 1), **settings)


@pytest.mark.parametrize(("model", "drain_a"), [("keithley-2400", 5e-7), ("keithley-2450", 1e-5)])
def test_smu_drains_the_cell_after_a_reset_unless_set_to_high_impedance(model, drain_a):
    rig = smu(model)
    rig.send("load", "*RST", "OUTP:SMOD HIMP")
    rig.clock.sleep(100)
    assert (rig.bench.current_a, rig.hazards()) == (0, [])
    rig.send("load", "*RST")
    rig.clock.sleep(100)
    assert (rig.bench.current_a, rig.hazards()) == (approx(-drain_a), [("SMU draining a cell while off", None)])


def test_2450_keeps_an_off_state_for_each_source_function():
    rig = smu("keithley-2450")
    rig.send("load", "*RST", "OUTP:VOLT:SMOD HIMP", "SOUR:FUNC CURR")
    assert rig.bench.current_a < 0


def test_2450_discharges_at_microamps_against_its_limit():
    rig = smu("keithley-2450", ideal_meters=False)
    rig.send("load", "SOUR:VOLT 1", "SOUR:VOLT:ILIM 10 UA", "OUTP ON")
    assert rig.numbers("load", 'READ? "defbuffer1", SOUR, READ') == approx([1.2, -1e-5], rel=3e-4)
    assert (rig.ask("load", "SOUR:VOLT:ILIM:TRIP?"), rig.bench.outputs_on()) == ("1", ["load", "supply"])


def test_2400_traps():
    rig = smu("keithley-2400")
    assert rig.error_after("load", "READ?") == 803
    rig.send("load", "SOUR:VOLT 1.3", "FORM:ELEM VOLT,CURR,STAT", "OUTP ON")
    assert rig.numbers("load", "READ?") == [1.3, 1.05e-4, 8]
    rig.send("load", "SOUR:FUNC CURR", "SENS:VOLT:PROT 1")
    assert rig.bench.current_a == -1.05


def test_mapped_instrument_knows_only_its_map():
    commands = {
        "errors": "SYST:ERR?",
        "ratings": {"voltage": "30 V", "current": "5 A", "power": "100 W"},
        "output": {"on": "OUT{channel} 1", "off": "OUT{channel} 0", "query": "OUT{channel}?"},
        "current": {"set": "ISET {value}", "query": "ISET?"},
        "measure_voltage": "VOUT?",
        "measure_current": "IOUT?",
    }
    rig = Rig(Wiring({"load": Endpoint("acme", "GPIB0::1::INSTR", 2, command_map=commands)}, 1))
    rig.send("load", "ISET 2", "OUT2 1")
    assert (rig.number("load", "IOUT?"), rig.number("load", "VOUT?")) == approx((2, 1.1), abs=1e-4)
    assert [rig.error_after("load", text) for text in ("ISET 6", "OUT1 0", "*RST")] == [-222, -113, -113]


def test_chamber_moves_the_cells_air_with_a_lag():
    commands = {"temperature": {"set": "TEMP {value}", "query": "TEMP?"}, "measure_temperature": "MEAS?"}
    rig = Rig(reference_wiring(chamber=Endpoint("acme", "GPIB0::1::INSTR", command_map=commands)))
    rig.chamber.write("TEMP 45")
    rig.clock.sleep(301)
    assert rig.number("chamber", "MEAS?") == approx(rig.cells.ambient_c) == approx(45 - 20 / math.e)


@pytest.mark.parametrize("model", ["keithley-2400", "keithley-2450"])
def test_smu_at_zero_amps_drains_a_cell_that_is_above_its_fixed_measuring_range(model):
    rig = smu(model)
    rig.send("load", "SOUR:FUNC CURR", "SENS:VOLT:RANG 2", "OUTP ON")
    assert rig.bench.current_a == 0
    rig.send("load", "SENS:VOLT:RANG 0.2")
    assert rig.bench.current_a == -1.05


@pytest.mark.parametrize("model", ["itech-it8813", "keithley-2380-120-60"])
def test_itech_keeps_its_short_through_input_off_and_then_needs_clearing(model):
    rig = one_instrument("load", model)
    rig.send("load", "SYST:REM", "INP:SHOR ON", "INP OFF")
    assert rig.ask("load", "INP:SHOR?") == "1"
    rig.send("load", "INP:SHOR OFF")
    assert rig.error_after("load", "INP ON") == -221
    rig.send("load", "PROT:CLE", "INP ON")
    assert rig.bench.outputs_on() == ["load"]


def test_itech_in_list_mode_refuses_its_input_with_nothing_in_the_error_queue():
    rig = one_instrument("load", "itech-it8813")
    rig.send("load", "*CLS", "SYST:REM", "FUNC:MODE LIST", "INP ON")
    assert (rig.ask("load", "*ESR?"), rig.ask("load", "INP?")) == ("16", "0")


def test_moving_average_of_ten_lags_a_step():
    rig = Rig(Wiring({"scanner": Endpoint("keithley-2000", "GPIB0::1::INSTR")}, 1))
    rig.send("scanner", "INIT:CONT OFF", "VOLT:AVER:STAT ON")
    assert [rig.number("scanner", "READ?") for _ in range(9)] == [1.2] * 9
    rig.cells.restore({"soc": [1.0]})
    rig.clock.sleep(1)
    assert rig.number("scanner", "READ?") == approx(0.9 * 1.2 + 0.1 * 1.4)


@pytest.mark.parametrize(("mode", "current_a"), [(0, 0.5), (1, 0.5), (2, 1.0)])
def test_spd_shows_joined_outputs_in_its_status(mode, current_a):
    rig = one_instrument("supply", "siglent-spd3303x")
    rig.send("supply", f"OUTP:TRACK {mode}")
    assert int(rig.ask("supply", "SYST:STAT?"), 16) == [0x4, 0xC, 0x8][mode]
    rig.send("supply", "CH1:VOLT 5", "CH1:CURR 0.5", "OUTP CH1,ON")
    assert rig.bench.current_a == current_a


@pytest.mark.parametrize(
    ("quirk", "role", "model", "message"),
    [
        ("e36312a_at_least_2ma", "supply", "keysight-e36312a", "CURR 0.001, (@1)"),
        ("daq970a_slots_from_1", "scanner", "keysight-daq970a", "SYST:CTYP? 100"),
        ("daq970a_slots_in_hundreds", "scanner", "keysight-daq970a", "SYST:CTYP? 1"),
        ("it8812b_rated_as_it8812", "load", "itech-it8812b", "SYST:REM;:VOLT 400"),
        ("keithley_2000_endless_average", "scanner", "keithley-2000", "INIT:CONT OFF;:READ?"),
        ("keithley_2450_off_state_by_function", "load", "keithley-2450", "OUTP:SMOD?"),
    ],
)
def test_quirk_refuses_what_the_usual_unit_takes(quirk, role, model, message):
    def is_refused(**settings):
        instrument = one_instrument(role, model, **settings).bench.ports[role].instrument
        instrument.execute(message, 0.0)
        return "No error" not in instrument.next_error()

    assert (is_refused(), is_refused(quirks=(quirk,))) == (False, True)
