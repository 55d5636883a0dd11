"""What every model must do, through the simulated instruments."""

import math

import pytest

from cellbench.errors import BadReplyError, NoReplyError, PassingError, StateError
from cellbench.rack import switch_off_bench
from cellbench.sim.models import multimeters
from cellbench.sim.models.catalogue import MODELS
from instruments.drivers.benches import CELL_OHM, MAPPED, SCANNERS, SMUS, Bench, fault, models, rest_v, wiring_of

sources = pytest.mark.parametrize(("role", "model"), models("load", "supply"))
measuring = pytest.mark.parametrize(("role", "model"), models("load", "supply", "scanner", "ammeter"))
media = pytest.mark.parametrize("medium", ["socket", "bus", "serial"])
SPOILT = [("late_reply", medium) for medium in ("socket", "bus", "serial")]
SPOILT += [("garbled_reply", "serial"), ("short_reply", "socket"), ("empty_reply", "bus"), ("nan_reply", "socket")]
SIGN = {"load": -1, "supply": 1}

SDL = ["FUNC RES", "CURR:IRANG 5", "CURR 4", "VOLT:ON 30", "VOLT:LATC ON", "CURR:PROT:LEV 0.1", "CURR:PROT:STAT ON"]
ITECH = ["SYST:REM", "FUNC RES", "VOLT:ON 30", "CURR:PROT:LEV 0.1", "CURR:PROT:STAT ON", "POW:PROT:LEV 1"]
SMU = [":OUTP:SMOD NORM", ":SOUR:FUNC VOLT", ":SOUR:VOLT 3.1", ":OUTP ON"]
HOSTILE = {
    "sdl": [*SDL, "BATT:FUNC", "INP ON"],
    "dl30": ["FUNC RES", "CURR:VON 30", "CURR:ILIM 0.1", "CURR:VLIM 1", "FUNC:MODE BATT", "INP ON"],
    "bk-": [*ITECH, "INP ON"],
    "it88": [*ITECH, "INP:TIM:DEL 1", "INP:TIM ON", "FUNC:MODE LIST", "INP ON"],
    "2380": [*ITECH[:-1], "INP ON"],
    "n57": ["VOLT 20", "VOLT:LIM:LOW 15", "CURR 0.1", "CURR:PROT:STAT ON", "OUTP ON"],
    "e363": ["VOLT 1, (@1)", "CURR 0.1, (@1)", "VOLT:PROT 2", "CURR:PROT:STAT ON", "OUTP ON, (@1)", "INST:NSEL 3"],
    "dp832": [":SOUR1:VOLT 5", ":OUTP:OCP:VAL CH1,0.1", ":OUTP:OCP CH1,ON", ":OUTP:OVP:VAL CH1,2", ":OUTP CH1,ON"],
    "spd": ["CH1:VOLT 5", "CH1:CURR 0.1", "OUTP CH1,ON"],
    "hmp": ["INST:NSEL 1", "VOLT 1", "CURR 0.1", "FUSE ON", "VOLT:PROT:LEV 2", "OUTP ON", "INST:NSEL 4"],
    "2400": [*SMU, ":FORM:ELEM TIME"],
    "2450": [*SMU, ":SOUR:VOLT:READ:BACK OFF"],
    MAPPED: ["ISET 2", "OUT 1"],
}


def running(role, model, *faults, medium="socket"):
    """A bench of one cell with 0.5 A flowing."""
    bench = Bench(wiring_of(medium=medium, **{role: model}), *faults).prepared()
    bench.start(role if role in SIGN else "load")
    return bench


@sources
@media
def test_source_passes_the_current_that_was_set_and_ends_off(role, model, medium):
    bench = running(role, model, medium=medium)
    source = bench.driver(role)
    assert bench.sim.current_a == pytest.approx(0.5 * SIGN[role])
    diode_v = 0.7 if role == "supply" and model not in SMUS else 0.0
    terminals_v = rest_v(1) + SIGN[role] * 0.5 * (CELL_OHM + 0.04) + diode_v
    assert source.read() == pytest.approx((terminals_v, 0.5), abs=0.03)
    source.set_current(0.25)
    bench.clock.sleep(1)
    assert bench.sim.current_a == pytest.approx(0.25 * SIGN[role])
    source.verify()
    source.switch_off()
    source.verify()
    assert bench.sim.outputs_on() == []
    assert bench.sim.truth()["hazards"] == []
    assert " ! " not in bench.trace.getvalue()


@sources
def test_source_works_whatever_state_it_was_left_in(role, model):
    bench = Bench(wiring_of(**{role: model}))
    bench.by_hand(role, *next(messages for part, messages in HOSTILE.items() if part in model), "NO:SUCH:COMMAND")
    bench.prepared()
    assert bench.sim.outputs_on() == []
    source = bench.start(role)
    bench.clock.sleep(60)
    assert bench.sim.current_a == pytest.approx(0.5 * SIGN[role])
    assert source.read().current_a == pytest.approx(0.5, abs=0.002)
    source.verify()


@sources
def test_voltage_limit_stops_the_current_without_the_pc(role, model):
    bench = running(role, model)
    diode_v = 0.0 if model in SMUS else 0.5
    bench.driver(role).set_voltage_limit(rest_v(1) + diode_v)
    bench.clock.sleep(5)
    assert bench.sim.current_a == pytest.approx(0, abs=1e-3)


@sources
def test_opening_and_closing_leave_the_output_alone(role, model):
    bench = running(role, model)
    bench.rack.close()
    assert all("?" in message for message in bench.sent(lambda: bench.open().rack.close()))
    assert bench.sim.current_a == pytest.approx(0.5 * SIGN[role])


@sources
def test_bench_can_be_switched_off_by_a_process_that_prepared_nothing(role, model):
    bench = running(role, model)
    bench.rack.close()
    asked_s = bench.clock.now()
    assert switch_off_bench(bench.wiring, bench.sim.visa, bench.clock) == []
    assert bench.sim.outputs_on() == []
    assert bench.sim.current_a == 0
    assert bench.sim.last_off_s - asked_s < 0.5


@sources
def test_lost_command_is_sent_again_and_timed_by_the_one_that_arrived(role, model):
    bench = running(role, model, fault("lost_command", role))
    bench.reach_fault()
    off_s = bench.driver(role).switch_off()
    assert bench.sim.outputs_on() == []
    assert off_s == pytest.approx(bench.sim.last_off_s, abs=1e-6)


@sources
@pytest.mark.parametrize("what", ["panel_change", "output_off", "protection_trip"])
def test_verify_notices_what_happened_to_a_source(role, model, what):
    bench = running(role, model, fault(what, role))
    bench.driver(role).verify()
    bench.reach_fault()
    with pytest.raises(StateError, match=r"front panel|tripped"):
        bench.driver(role).verify()


@pytest.mark.parametrize(("role", "model"), [pair for pair in models("scanner", "ammeter") if MAPPED not in pair])
def test_verify_notices_a_meter_changed_by_hand(role, model):
    bench = running(role, model, fault("panel_change", role))
    bench.reach_fault()
    with pytest.raises(StateError, match="front panel"):
        bench.driver(role).verify()


def test_meter_without_a_function_query_is_used_all_the_same(monkeypatch):
    class Older(multimeters.Sdm3055):
        lacks = (*multimeters.Sdm3055.lacks, "[SENSe:]FUNCtion[:ON]?")

    monkeypatch.setitem(MODELS, "siglent-sdm3055", Older)
    bench = running("ammeter", "siglent-sdm3055")
    assert "FUNC?" not in bench.sent(bench.rack.ammeter.verify)
    assert abs(bench.measure("ammeter")[0]) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("role", "model"), models("load", "supply") + [pair for pair in models("scanner", "ammeter") if MAPPED not in pair]
)
def test_verify_notices_a_reboot(role, model):
    bench = running(role, model, fault("reboot", role), medium="bus")
    bench.reach_fault()
    bench.clock.sleep(10)
    with pytest.raises(StateError, match="restarted"):
        try:
            bench.driver(role).verify()
        except NoReplyError:  # the old connection died with it
            bench.driver(role).verify()


@pytest.mark.parametrize(
    ("role", "model", "what", "medium"),
    [
        (role, model, what, medium)
        for role, model in models("load", "supply", "scanner", "ammeter")
        for what, medium in SPOILT
    ],
)
def test_spoilt_reply_never_becomes_a_reading(role, model, what, medium):
    bench = running(role, model, fault(what, role), medium=medium)
    if what == "short_reply" and role in SIGN:
        bench.driver(role).switch_off()
        bench.clock.sleep(5)
        bench.measure(role)  # zeros show the form of its replies
        bench.start(role)
    healthy = bench.measure(role)
    bench.driver(role).verify()  # so that the next reply is a measurement on every model
    bench.reach_fault()
    with pytest.raises(PassingError):
        bench.measure(role)
    for _ in range(3):
        assert bench.measure(role) == pytest.approx(healthy)
    bench.driver(role).verify()


@measuring
def test_overload_is_never_a_number(role, model):
    bench = running(role, model, fault("overload", role))
    bench.reach_fault()
    if role == "scanner" and model not in (*SMUS, "keithley-daq6510"):  # whose replies hold more than the channel
        assert any(map(math.isnan, bench.measure(role)))
    else:
        with pytest.raises(BadReplyError):
            bench.measure(role)


@pytest.mark.parametrize(("role", "model"), [pair for pair in models("load", "supply") if pair[1] not in SMUS])
@pytest.mark.parametrize("what", ["silent", "disconnect"])
def test_one_failing_instrument_does_not_spare_the_other(role, model, what):
    other = "load" if role == "supply" else "supply"
    bench = running(role, model, fault(what, other))
    bench.reach_fault()
    asked_s = bench.clock.now()
    (error,) = bench.rack.switch_off()
    assert f"The {other}" in str(error)
    assert bench.sim.outputs_on() == []
    assert bench.sim.last_off_s - asked_s < 0.5


@pytest.mark.parametrize(("role", "model"), models("scanner"))
@media
def test_voltmeter_reads_the_cell(role, model, medium):
    bench = running(role, model, medium=medium)
    assert bench.measure(role)[0] == pytest.approx(rest_v(1) - 0.5 * CELL_OHM, abs=0.03 if model in SMUS else 1e-5)
    bench.driver(role).verify()


@pytest.mark.parametrize("model", SCANNERS)
def test_scanner_answers_in_the_order_given_not_its_own(model):
    bench = Bench(wiring_of(3, scanner=model))
    bench.channels = [bench.channels[index] for index in (5, 2, 0, 3, 1, 4)]
    assert bench.prepared().measure("scanner") == pytest.approx([23, 3.3, 3.1, 21, 3.2, 22])


@pytest.mark.parametrize(("role", "model"), models("ammeter"))
def test_ammeter_counts_charge_as_positive(role, model):
    bench = running(role, model)
    assert bench.measure(role) == pytest.approx([-0.5])
    bench.rack.load.switch_off()
    bench.start("supply", 0.25)
    assert bench.measure(role) == pytest.approx([0.25])


@pytest.mark.parametrize(("role", "model"), models("bypass"))
def test_relays_move_only_when_told_and_only_those_named(role, model):
    bench = Bench(wiring_of(3, scanner=model, bypass=model), fault("panel_change", role)).prepared()
    relays = bench.rack.relays
    relays.move({203, 201}, energised=True)
    assert bench.sent(lambda: relays.move([], energised=False)) == []
    bench.rack.close()
    relays = bench.prepared().rack.relays
    bench.clock.sleep(0.1)
    assert bench.sim.in_string == (True, False, True)
    relays.move([201], energised=False)
    bench.clock.sleep(0.1)
    assert bench.sim.in_string == (False, False, True)
    relays.verify()
    bench.reach_fault()
    with pytest.raises(StateError, match="moved relay"):
        relays.verify()


def test_chamber_reaches_its_setpoint():
    bench = Bench(wiring_of(chamber=MAPPED)).prepared()
    bench.clock.sleep(7200)
    assert bench.rack.chamber.read_temperature() == pytest.approx(30, abs=0.1)
    bench.rack.chamber.verify()
