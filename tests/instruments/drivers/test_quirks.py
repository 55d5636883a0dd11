"""Exact exchanges, where a manual or a user's report calls for them."""

from contextlib import closing
from dataclasses import replace

import pytest

from cellbench.clock import RealClock
from cellbench.errors import SetupError, StateError
from cellbench.rack import open_rack
from cellbench.sim.faults import Fault
from cellbench.sim.models import loads, supplies
from cellbench.sim.models.catalogue import MODELS
from cellbench.wiring import Endpoint, Wiring
from instruments.drivers.benches import SMUS, Bench, Server, rest_v, wiring_of

REFERENCE = {"scanner": "keysight-34970a", "bypass": "keysight-34970a", "ammeter": "keysight-34461a"}


def settings_in(messages):
    return [message for message in messages if "?" not in message]


def test_scan_is_four_queries_and_lasts_as_long_as_its_slowest_instrument():
    bench = Bench(wiring_of(20, **REFERENCE)).prepared()
    rack = bench.rack
    start_s = bench.clock.now()
    bench.measure("scanner")
    alone_s = bench.clock.now() - start_s

    def scan():
        rack.voltmeter.trigger(), rack.ammeter.trigger(), rack.load.read(), rack.ammeter.fetch(), rack.voltmeter.fetch()

    assert bench.sent(scan) == ["READ?", "READ?", "MEAS:VOLT?", "MEAS:CURR?"]
    assert bench.clock.now() - start_s == pytest.approx(2 * alone_s)


@pytest.mark.parametrize(("load", "supply"), [("bk-8600", "keysight-n5749a"), ("rigol-dl3021", "rs-hmp4040")])
def test_sources_read_together_give_what_they_give_alone(load, supply):
    bench = Bench(wiring_of(load=load, supply=supply)).prepared()
    both = [bench.start("load"), bench.rack.supply]
    assert bench.rack.read_sources(both) == [source.read() for source in both]


def test_sources_on_separate_links_are_asked_before_either_is_awaited():
    bench = Bench(wiring_of()).prepared()
    asked = bench.sent(lambda: bench.rack.read_sources([bench.rack.load, bench.rack.supply]))
    assert asked == ["MEAS:VOLT?", "MEAS:VOLT?", "MEAS:CURR?", "MEAS:CURR?"]


def test_siglent_load_is_waited_for_after_a_setting_and_spared_a_repeat():
    bench = Bench(wiring_of()).prepared()
    assert bench.sent(lambda: bench.rack.load.set_current(0.7504)) == ["CURR 0.7504", "*OPC?", "CURR?"]
    assert bench.sent(lambda: bench.rack.load.set_current(0.7504)) == []


def test_setting_that_is_silently_clamped_is_refused():
    load = Bench(wiring_of()).prepared().rack.load
    with pytest.raises(StateError, match="refused CURR 9: its current is still 5"):
        load.set_current(9)


@pytest.mark.parametrize("current_a", [-1, 31, float("nan"), float("inf")])
def test_impossible_current_is_never_sent(current_a):
    bench = Bench(wiring_of()).prepared()
    before = bench.sent()
    with pytest.raises(StateError, match="0 to 30 A"):
        bench.rack.load.set_current(current_a)
    assert bench.sent() == before


def test_n5700_protection_rises_before_the_voltage_and_falls_after_it():
    bench = Bench(wiring_of()).prepared()
    limit = bench.rack.supply.set_voltage_limit
    assert settings_in(bench.sent(lambda: limit(50))) == ["VOLT:PROT:LEV 53.5", "VOLT 50"]
    assert settings_in(bench.sent(lambda: limit(2))) == ["VOLT 2", "VOLT:PROT:LEV 5"]
    assert settings_in(bench.sent(lambda: limit(100))) == ["VOLT:PROT:LEV 106.5", "VOLT 100"]


def test_protection_is_not_lowered_onto_a_charged_output_capacitor():
    state = {"*IDN": "Agilent Technologies,N5749A,1,A.01.08", "MEAS:VOLT": "16"}

    def answer(message):
        if message.endswith("?"):
            return f"{state[message[:-1]]}\n".encode()
        state.update([message.split()])

    with Server(answer) as server:
        wiring = Wiring({"supply": Endpoint("keysight-n5749a", server.address)}, 1)
        with closing(open_rack(wiring, "@py", RealClock())) as rack:
            rack.supply.set_voltage_limit(50)
            rack.supply.set_voltage_limit(4)
            with pytest.raises(StateError, match="stays off"):
                rack.supply.switch_on()
            state["MEAS:VOLT"] = "4"
            rack.supply.switch_on()
    assert settings_in(server.heard) == ["VOLT:PROT:LEV 53.5", "VOLT 50", "VOLT 4", "VOLT:PROT:LEV 5", "OUTP ON"]


def test_34970a_is_configured_before_its_scan_list_and_never_reset():
    sent = settings_in(Bench(wiring_of(2, **REFERENCE)).prepared().sent())
    assert sent.index("CONF:VOLT:DC 10,(@101,102)") < sent.index("CONF:TEMP TC,K,(@301,302)")
    assert sent.index("CONF:TEMP TC,K,(@301,302)") < sent.index("ROUT:SCAN (@101,102,301,302)")
    assert not [message for message in sent if message.startswith(("*RST", "SYST:CPON", "INST:DMM", "ROUT:CLOS"))]


def test_sense_channel_cannot_be_closed_as_a_relay():
    relays = Bench(wiring_of(2, **REFERENCE)).prepared().rack.relays
    with pytest.raises(SetupError, match="no bypass relay on channel 101"):
        relays.move([101, 102], energised=True)
    with pytest.raises(SetupError, match="34901A in slot 100"):
        relays.prepare([101])


def test_error_left_in_the_queue_is_named():
    bench = Bench(wiring_of()).prepared()
    bench.by_hand("supply", "NO:SUCH:COMMAND")
    with pytest.raises(StateError, match="-113"):
        bench.rack.supply.verify()


@pytest.mark.parametrize(
    ("model", "role"), [("keysight-34970a", "scanner"), ("keysight-34970a", "bypass"), ("keithley-2700", "scanner")]
)
def test_missing_card_is_named(model, role):
    wiring = wiring_of(2, **{"scanner": model, role: model})
    with pytest.raises(SetupError, match=r"no (multiplexer )?card in slot") as raised:
        Bench(wiring, Fault("card_missing", instrument=role)).open()
    assert raised.value.role == role


def test_wrong_model_is_named_with_the_right_one():
    bench = Bench(wiring_of(load="rigol-dl3021"))
    claimed = Endpoint("bk-8600", bench.wiring.instruments["load"].address)
    bench.wiring = replace(bench.wiring, instruments={"load": claimed})
    with pytest.raises(SetupError, match=r"calls itself \"RIGOL.* model to rigol-dl3021"):
        bench.open()


def test_unit_without_the_unconfirmed_commands_still_runs_and_says_what_it_lacks(monkeypatch):
    class Load(loads.Bk8600):
        lacks = ("*ESR?", "STATus:QUEStionable:CONDition?")
        lacks += tuple(
            f"[SOURce:]{name}[:STATe]{mark}" for name in ("VOLTage:LATCh", "INPut:TIMer") for mark in ("", "?")
        )

    class Supply(supplies.N5749a):
        lacks = ("*ESR?", "STATus:OPERation:CONDition?")

    monkeypatch.setitem(MODELS, "bk-8600", Load)
    monkeypatch.setitem(MODELS, "keysight-n5749a", Supply)
    bench = Bench(wiring_of(load="bk-8600")).prepared()
    bench.start("load").verify()
    bench.rack.supply.verify()
    assert bench.sim.current_a == pytest.approx(-0.5)
    assert ["latch off" in note for note in bench.rack.notes] == [True]


@pytest.mark.parametrize("model", ["keysight-e36312a", "rigol-dp832", "siglent-spd3303x", "rs-hmp4040"])
def test_second_channel_of_a_supply_is_used_when_named(model):
    bench = Bench(wiring_of(supply=model, channel=2)).prepared()
    assert bench.start("supply").read().current_a == pytest.approx(0.5)
    assert bench.sim.current_a == pytest.approx(0.5)
    assert bench.rack.switch_off() == []
    assert bench.sim.outputs_on() == []


@pytest.mark.parametrize("model", SMUS)
def test_smu_passes_microamps_and_one_role_does_not_upset_the_other(model):
    bench = Bench(wiring_of(scanner=model, ammeter=model)).prepared()
    rack = bench.rack
    assert rack.sources_are_one
    assert rack.load.read() == pytest.approx((rest_v(1), 0), abs=1e-6)
    bench.start("supply", 12.5e-6)
    rack.load.switch_off()
    rack.load.prepare(1e-3, 4.5)
    rack.load.verify()
    assert bench.sim.current_a == pytest.approx(12.5e-6)
    assert bench.measure("ammeter") == pytest.approx([12.5e-6])
    assert [reading.current_a for reading in rack.read_sources([rack.load, rack.supply])] == pytest.approx([0, 12.5e-6])
    with pytest.raises(StateError, match="at once"):
        rack.load.switch_on()
    rack.supply.switch_off()
    assert bench.measure("scanner") == pytest.approx([rest_v(1)])
    assert bench.sim.current_a == 0
    rack.close()
    assert (bench.by_hand("load", ":OUTP?"), bench.by_hand("load", ":OUTP:SMOD?")) == ("0", "HIMP")
    assert bench.sim.truth()["hazards"] == []


@pytest.mark.parametrize("model", ["keysight-e36312a", "rs-hmp4040"])
def test_supply_left_tripped_says_so(model):
    bench = Bench(wiring_of(supply=model))
    bench.by_hand("supply", "INST:NSEL 1", "VOLT 5", "CURR 0.1", "VOLT:PROT:LEV 2", "OUTP ON")
    with pytest.raises(StateError, match=r"tripped its over-voltage protection.* front panel"):
        bench.prepared().start("supply")
