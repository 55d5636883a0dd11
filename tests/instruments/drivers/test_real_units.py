"""Firmware faults, panel settings and unconfirmed facts: each driver works under every reading."""

from dataclasses import replace
from pathlib import Path

import pytest
from pytest import approx

from cellbench import catalogue
from cellbench.clock import RealClock
from cellbench.errors import SetupError, StateError
from cellbench.rack import open_rack, switch_off_bench
from cellbench.sim.faults import Fault
from cellbench.sim.models.quirks import QUIRKS
from cellbench.wiring import Endpoint, LinkSettings, Wiring
from cellcycler import replay_session
from cellcycler.run.commissioning.find import draft_bench, find_instruments
from cellcycler.spec.bench import load_bench
from instruments.drivers.benches import FAULT_S, MAPS, Bench, Server, fault, rest_v, wiring_of
from rehearsal import assert_left_safe, rehearse, truth
from run.commissioning.kinds import changed, mapped, smu

CYCLE = [{"discharge": "0.5 A", "until": {"time": "72 s"}}, {"charge": "0.5 A", "until": {"time": "72 s"}}]
WAV, STUCK = "dl3000_mode_reads_wav", "dl3000_stuck_in_list_mode"
PORT = "ASRL1::INSTR"
K2700 = changed("scanner", model="keithley-2700", address=PORT, temperature="201-220") | {"bypass": None}
SERIAL_2400 = smu("keithley-2400") | {"load": {"model": "keithley-2400", "address": PORT}}
BENCHES = {
    WAV: changed("load", model="rigol-dl3031"),
    "it8812b_rated_as_it8812": changed("load", model="itech-it8812b"),
    "it8812c_rated_as_it8812": changed("load", model="itech-it8812c"),
    "e36312a_at_least_2ma": changed("supply", model="keysight-e36312a"),
    "daq970a_slots_from_1": changed("scanner", model="keysight-daq970a"),
    "daq970a_slots_in_hundreds": changed("scanner", model="keysight-daq970a"),
    "keithley_2000_at_4800_baud": changed("ammeter", model="keithley-2000", address=PORT),
    "keithley_2000_endless_average": changed("ammeter", model="keithley-2000"),
    "keithley_2700_open_check_on": K2700,
    "keithley_2700_replies_end_in_cr": K2700,
    "keithley_2400_replies_end_in_cr": SERIAL_2400,
    "keithley_2450_off_state_by_function": smu("keithley-2450"),
}


def assert_cycled(session):
    assert session.status == "completed"
    (cell,) = truth(session)["cells"]
    assert (cell["discharge_ah"], cell["charge_ah"]) == approx((0.01, 0.01), rel=0.03)
    assert_left_safe(session)


@pytest.mark.parametrize("quirk", [quirk for quirk in QUIRKS if quirk != STUCK])
def test_healthy_unit_cycles_and_replays_with_each_quirk(tmp_path, quirk):
    session = rehearse(tmp_path, CYCLE, cells=1, bench=BENCHES[quirk], soc="60 %", quirks=[quirk])
    assert_cycled(session)
    assert replay_session(session).difference is None


def test_every_quirk_is_documented():
    page = (Path(__file__).parents[3] / "docs" / "instruments.md").read_text("utf-8")
    assert [name for name in QUIRKS if f"`{name}`" not in page] == []


def test_dl3000_that_admits_being_stuck_is_refused_before_any_current():
    with pytest.raises(StateError, match=r"stuck in its LIST mode.* off and on at the mains"):
        Bench(wiring_of(load="rigol-dl3031"), quirks=(STUCK,)).prepared()


def test_dl3000_that_hides_being_stuck_is_found_out_by_its_current():
    bench = Bench(wiring_of(load="rigol-dl3031"), quirks=(WAV, STUCK)).prepared()
    load = bench.start("load")
    load.verify()  # a healthy one may still be starting
    bench.clock.sleep(2)
    with pytest.raises(StateError, match=r"draws 0.000 A instead of 0.5 A.* off and on at the mains"):
        load.verify()


def test_run_on_a_stuck_dl3000_faults_having_named_the_remedy(tmp_path):
    session = rehearse(tmp_path, CYCLE, cells=1, bench=BENCHES[WAV], soc="60 %", quirks=[WAV, STUCK])
    assert session.status == "faulted"
    assert any("off and on at the mains" in event.message for event in session.log())
    assert_left_safe(session)


@pytest.mark.parametrize("faults", [(), (Fault("cell_open", cell=1),)], ids=["healthy", "open loop"])
def test_dl3000_that_reads_wav_is_not_blamed_wrongly(faults):
    bench = Bench(wiring_of(load="rigol-dl3031"), *faults, quirks=(WAV,)).prepared()
    load = bench.start("load")
    bench.clock.sleep(5)
    load.verify()
    assert bench.sim.current_a == approx(0 if faults else -0.5)


@pytest.mark.parametrize("model", ["rigol-dl3021", "rigol-dp832"])
def test_rigol_that_is_sought_on_another_port_names_its_own(model):
    role = next(iter(catalogue.model_named(model).drivers))
    with Server(lambda message: False) as server, pytest.raises(SetupError, match="listens on port 5555"):
        open_rack(Wiring({role: Endpoint(model, server.address)}, 1), "@py", RealClock())


@pytest.mark.parametrize("model", ["IT8812", "IT8812B", "IT8812C", "IT8813"])
def test_itech_models_are_told_apart(model):
    assert catalogue.recognise(f"ITECH Ltd., {model}, 1, 1.39-1.42") == f"itech-{model.lower()}"
    assert catalogue.recognise("ITECH Ltd., IT8813B, 1, 1.39-1.42") is None


def test_itech_with_less_than_its_listed_rating_gives_what_it_has_and_refuses_more():
    load = Bench(wiring_of(load="itech-it8812c"), quirks=("it8812c_rated_as_it8812",)).open().rack.load
    load.prepare(25, 4.5)
    with pytest.raises(StateError, match="refused CURR:RANG 50"):
        load.prepare(50, 4.5)


def test_itech_with_too_little_power_for_the_test_is_refused(monkeypatch):
    bench = Bench(wiring_of(load="itech-it8811"))
    load = bench.open().rack.load
    monkeypatch.setattr(load, "model", catalogue.model_named("itech-it8813"))  # as when it calls itself IT88XX
    load.prepare(10, 15)
    with pytest.raises(SetupError, match="at 150 W, but the test may need 200 W"):
        load.prepare(10, 20)


def test_2450_is_high_impedance_as_either_source_when_switched_off_after_a_restart():
    bench = Bench(
        wiring_of(load="keithley-2450"), fault("reboot", "load"), quirks=("keithley_2450_off_state_by_function",)
    )
    bench.clock.sleep(FAULT_S + 10)
    assert switch_off_bench(bench.wiring, bench.sim.visa, bench.clock) == []
    assert [bench.by_hand("load", f"OUTP:{name}:SMOD?") for name in ("VOLT", "CURR")] == ["HIMP", "HIMP"]


def test_guard_switches_off_a_2400_whose_replies_end_in_cr_at_once():
    bench = Bench(wiring_of(medium="serial", load="keithley-2400"), quirks=("keithley_2400_replies_end_in_cr",))
    bench.prepared().start("load")
    bench.rack.close()
    asked_s = bench.clock.now()
    assert switch_off_bench(bench.wiring, bench.sim.visa, bench.clock) == []
    assert bench.sim.outputs_on() == []
    assert bench.sim.last_off_s - asked_s < 0.5


def test_baud_rate_that_the_bench_states_is_the_only_one_tried():
    def bench_at(baud_rate):
        wiring = wiring_of(medium="serial", scanner="keithley-2000")
        meter = replace(wiring.instruments["scanner"], link=LinkSettings(baud_rate=baud_rate))
        wiring = replace(wiring, instruments={**wiring.instruments, "scanner": meter})
        return Bench(wiring, quirks=("keithley_2000_at_4800_baud",))

    assert bench_at(4800).prepared().measure("scanner") == approx([rest_v(1)])
    with pytest.raises(SetupError, match="serial settings"):
        bench_at(9600).open()


def test_2000_as_shipped_is_found(tmp_path):
    bench = Bench(wiring_of(medium="serial", scanner="keithley-2000"), quirks=("keithley_2000_at_4800_baud",))
    draft_bench(find_instruments(visa=bench.sim.visa, clock=bench.clock), out=tmp_path / "bench.yaml")
    scanner = load_bench(tmp_path / "bench.yaml")[0].scanner
    assert (scanner.model, scanner.baud_rate) == ("keithley-2000", 4800)


@pytest.mark.parametrize("output", ["OUT{channel}", "OUT"])
def test_mapped_supply_runs_on_its_second_channel_and_warns_if_the_map_ignores_it(tmp_path, output):
    commands = MAPS["supply"] | {"output": {"on": f"{output} 1", "off": f"{output} 0", "query": f"{output}?"}}
    bench = {"supply": mapped("supply", channel=2, commands=commands)}
    session = rehearse(tmp_path, CYCLE, cells=1, bench=bench, soc="60 %", run={"trace": tmp_path / "trace"})
    assert_cycled(session)
    assert f"> {output.format(channel=2)} 1" in (tmp_path / "trace").read_text("utf-8")
    assert any("is given channel 2" in event.message for event in session.log()) == (output == "OUT")
