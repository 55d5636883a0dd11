"""Instruments as their last user left them: each state does harm, and each driver undoes it."""

from dataclasses import replace

import pytest
from pytest import approx

from cellbench import catalogue
from cellbench.errors import InstrumentError, SetupError, StateError
from cellbench.sim.faults import Fault
from cellbench.sim.models import keithley_meters, loads
from cellbench.sim.models.catalogue import MODELS
from instruments.drivers.benches import CELL_OHM, FAULT_S, SCANNERS, SMUS, Bench, fault, rest_v, wiring_of
from rehearsal import assert_left_safe, bench_file, rehearse, truth

ROLES = ("load", "supply", "scanner", "ammeter")
PLACES = [(role, model) for role in ROLES for model in catalogue.model_names(role)]
STATES = [(role, model, state) for role, model in PLACES for state in MODELS[model].left_overs]
MULTIPLEXERS = [model for model in SCANNERS if model in MODELS]


def results(bench, role):
    """True currents and what the role reads, through a start, a change of current and a rest."""
    source, sign = ("supply", 1) if role == "supply" else ("load", -1)
    found = []
    driver = bench.start(source, 0.5)
    for current_a in (0.5, 0.25):
        driver.set_current(current_a)
        bench.clock.sleep(10)
        found += [sign * bench.sim.current_a, *bench.measure(role)]
    driver.switch_off()
    bench.clock.sleep(5)
    return [*found, *bench.measure(role), bench.sim.current_a]


def expected(role, model):
    """By Ohm's law, with 40 mohm of wiring."""

    def reading(current_a):
        if role == "ammeter":
            return [-current_a]
        is_smu = model in SMUS
        drop_v = current_a * (CELL_OHM if role == "scanner" and not is_smu else CELL_OHM + 0.04)
        if role == "scanner":
            return [rest_v(1) - drop_v, 21] if model in SCANNERS else [rest_v(1) - drop_v]
        if role == "load":
            return [rest_v(1) - drop_v, current_a]
        if is_smu:
            return [rest_v(1) + drop_v, current_a]
        return [rest_v(1) + drop_v + 0.7, current_a] if current_a else None

    return [0.5, *reading(0.5), 0.25, *reading(0.25), *(reading(0) or [])]


def works(bench, role, model):
    wanted = expected(role, model)
    found = results(bench, role)
    return found[: len(wanted)] == approx(wanted, abs=1e-3) and found[-1] == approx(0, abs=1e-7)


@pytest.mark.parametrize(("role", "model", "state"), STATES)
def test_driver_undoes_each_state(role, model, state):
    bench = Bench(wiring_of(**{role: model})).leave(role, state)
    assert "No error" in bench.sim.ports[role].instrument.next_error()
    assert works(bench.prepared(), role, model)
    bench.driver(role).verify()
    assert (bench.sim.truth()["hazards"], bench.rack.notes) == ([], [])
    assert " ! " not in bench.trace.getvalue()


@pytest.mark.parametrize(("role", "model"), PLACES)
def test_driver_undoes_all_states_at_once(role, model):
    bench = Bench(wiring_of(**{role: model})).leave(role, *MODELS[model].left_overs)
    assert works(bench.prepared(), role, model)
    assert bench.sim.truth()["hazards"] == []


SEEN_ELSEWHERE = {
    "tracking",
    "restart after a mains failure",
    "no open-thermocouple check",
    "low voltage range",
    "slow",
}
SET_AT_EACH_START = {"another output selected", "low voltage limit"}


def shows_in_a_plain_test(role, model, state):
    if state in SEEN_ELSEWHERE | SET_AT_EACH_START or (role, state) == ("load", "low range"):  # which holds 0.5 A
        return False
    if model in SMUS:
        return role == "supply" and state != "filter"
    if model == "keithley-2700":  # a scan does not use the settings of the meter's own input
        return state not in MODELS["keithley-2000"].left_overs
    return role != "ammeter"


@pytest.mark.parametrize(("role", "model", "state"), [case for case in STATES if shows_in_a_plain_test(*case)])
def test_each_state_spoils_a_test_if_it_is_left(role, model, state):
    bench = Bench(wiring_of(**{role: model})).prepared()
    if role in ("load", "supply"):
        bench.driver(role).set_voltage_limit(4.5 if role == "supply" else 2.0)  # so that the start leaves it alone
    bench.leave(role, state)
    if issubclass(MODELS[model], loads.Bk8600):
        bench.by_hand(role, "SYST:REM")
    try:
        is_spoilt = not works(bench, role, model)
    except InstrumentError:
        is_spoilt = True
    assert is_spoilt


def test_states_are_drawn_from_the_seed_and_only_when_asked_for():
    def shorts(**settings):
        return [Bench(wiring_of(), seed=seed, **settings).by_hand("load", "SHOR?") for seed in range(16)]

    assert set(shorts()) == {"0"}
    assert set(shorts(left_over=True)) == {"0", "1"}
    assert shorts(left_over=True) == shorts(left_over=True)


@pytest.mark.parametrize(("written", "states"), [({}, True), ({"left_over": False}, False)])
def test_rehearsal_has_left_overs_unless_the_bench_file_says_not(tmp_path, monkeypatch, written, states):
    left = []
    monkeypatch.setattr(loads.Sdl1030x, "leave", lambda self, states: left.extend(states))
    rehearse(tmp_path, [{"rest": "1 s"}], **written)
    assert bool(left) == states


def test_short_left_on_would_draw_the_whole_range():
    bench = Bench(wiring_of()).leave("load", "short")
    bench.by_hand("load", "CURR 0.5", "INP ON")
    assert bench.sim.current_a == approx(-30)


@pytest.mark.parametrize("model", ["siglent-sdl1030x", "bk-8600", "keithley-2380-120-60"])
def test_short_chosen_at_the_panel_is_noticed_before_the_next_start(model):
    bench = Bench(wiring_of(load=model)).prepared()
    bench.rack.load.verify()
    with pytest.raises(StateError, match="short-circuit mode is ON"):
        bench.leave("load", "short").rack.load.verify()


def test_load_that_cannot_confirm_its_short_mode_is_still_told_and_the_user_too(monkeypatch):
    class Mute(loads.Bk8600):
        lacks = ("[SOURce:]INPut:SHORt[:STATe]?",)

    monkeypatch.setitem(MODELS, "bk-8600", Mute)
    bench = Bench(wiring_of(load="bk-8600")).leave("load", "short").prepared()
    assert works(bench, "load", "bk-8600")
    assert ["short-circuit mode is OFF" in note for note in bench.rack.notes] == [True]


@pytest.mark.parametrize("model", MULTIPLEXERS)
def test_open_thermocouple_is_never_a_temperature(model):
    bench = Bench(wiring_of(2, scanner=model), Fault("thermocouple_open", FAULT_S, cell=2))
    bench.leave("scanner", *MODELS[model].left_overs).prepared()
    assert bench.measure("scanner") == approx([3.1, 3.2, 21, 22])
    bench.reach_fault()
    assert bench.measure("scanner") == approx([3.1, 3.2, 21, float("nan")], nan_ok=True)


def test_2700_that_cannot_check_for_open_thermocouples_says_so(monkeypatch):
    class Blind(keithley_meters.Keithley2700):
        lacks = tuple(f"[SENSe#:]TEMPerature[:TCouple]:ODETect{mark}" for mark in ("", "?"))

    monkeypatch.setitem(MODELS, "keithley-2700", Blind)
    notes = Bench(wiring_of(scanner="keithley-2700")).prepared().rack.notes
    assert ["hide a hot cell" in note for note in notes] == [True]


@pytest.mark.parametrize("message", ["TEMP:TC:ODET OFF", "UNIT:TEMP F"])
def test_2700_whose_temperature_settings_change_in_mid_test_is_noticed(message):
    bench = Bench(wiring_of(scanner="keithley-2700")).prepared()
    bench.by_hand("scanner", message)
    with pytest.raises(StateError, match="front panel"):
        bench.rack.voltmeter.verify()


def test_2700_reads_a_lone_cell_without_a_scan_list_and_opens_its_channel_afterwards():
    wiring = replace(wiring_of(scanner="keithley-2700"), temperature_channels=())
    bench = Bench(wiring, fault("panel_change", "scanner"))
    bench.leave("scanner", *MODELS["keithley-2700"].left_overs).prepared()
    assert bench.measure("scanner") == approx([rest_v(1)])
    bench.rack.voltmeter.verify()
    bench.reach_fault()
    with pytest.raises(StateError, match="front panel"):
        bench.rack.voltmeter.verify()
    bench.rack.close()
    assert bench.by_hand("scanner", "ROUT:CLOS?") == "(@)"


@pytest.mark.parametrize("model", SMUS)
def test_smu_rests_on_a_range_that_holds_the_cell_even_if_it_is_lowered_in_mid_test(model):
    bench = Bench(wiring_of(load=model)).prepared()
    bench.start("load").switch_off()
    bench.leave("load", "low voltage range")
    assert bench.measure("load") == approx([rest_v(1), 0])
    assert bench.sim.current_a == 0


@pytest.mark.parametrize("model", SMUS)
@pytest.mark.parametrize("state", ["slow", "filter"])
def test_smu_left_slow_reads_at_one_mains_cycle(model, state):
    def reading_s(bench):
        bench.start("load")
        start_s = bench.clock.now()
        bench.measure("load")
        return bench.clock.now() - start_s

    assert reading_s(Bench(wiring_of(load=model)).prepared().leave("load", state)) > 0.5
    assert reading_s(Bench(wiring_of(load=model)).leave("load", state).prepared()) < 0.1


def test_n5700_left_to_restart_stays_off_after_a_mains_failure():
    def is_on_afterwards(bench):
        bench.start("supply")
        bench.reach_fault()
        return bench.sim.outputs_on() == ["supply"]

    state = "restart after a mains failure"
    assert is_on_afterwards(Bench(wiring_of(), fault("reboot", "supply")).prepared().leave("supply", state))
    assert not is_on_afterwards(Bench(wiring_of(), fault("reboot", "supply")).leave("supply", state).prepared())


@pytest.mark.parametrize(
    ("model", "message"), [("keysight-e36312a", "VOLT 20, (@3)"), ("rigol-dp832", ":SOUR1:VOLT 20")]
)
def test_supply_left_tracking_does_not_follow_its_other_output(model, message):
    def limit_v(bench):
        bench.rack.supply.set_voltage_limit(4.5)
        return float(bench.by_hand("supply", message, "INST:NSEL 2", "VOLT?"))

    assert limit_v(Bench(wiring_of(supply=model, channel=2)).prepared().leave("supply", "tracking")) == 20
    assert limit_v(Bench(wiring_of(supply=model, channel=2)).leave("supply", "tracking").prepared()) == 4.5


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("keysight-e36312a", "OUTP:PAIR SER"),
        ("keysight-e36312a", "OUTP:PAIR PAR"),
        ("siglent-spd3303x", "OUTP:TRACK 1"),
        ("siglent-spd3303x", "OUTP:TRACK 2"),
    ],
)
def test_supply_with_joined_outputs_is_refused(model, message):
    bench = Bench(wiring_of(supply=model, channel=2))
    bench.by_hand("supply", message)
    with pytest.raises(SetupError, match="series or parallel") as raised:
        bench.prepared()
    assert (raised.value.role, bench.sim.outputs_on()) == ("supply", [])


def test_e36312a_whose_other_outputs_are_joined_is_used_and_its_switch_off_is_not_delayed():
    bench = Bench(wiring_of(supply="keysight-e36312a"))
    bench.by_hand("supply", "OUTP:PAIR PAR", "OUTP:DEL:FALL 60, (@1)")
    assert works(bench.prepared(), "supply", "keysight-e36312a")
    assert (bench.by_hand("supply", "OUTP:PAIR?"), float(bench.by_hand("supply", "OUTP:DEL:FALL? (@1)"))) == ("PAR", 0)


@pytest.mark.parametrize("model", ["keysight-34461a", "keysight-34465a"])
def test_truevolt_on_a_cell_has_its_high_input_resistance(model):
    assert Bench(wiring_of(scanner=model)).prepared().by_hand("scanner", "VOLT:IMP:AUTO?") == "1"


@pytest.mark.parametrize("seed", range(6))
def test_whole_run_counts_right_from_any_start(tmp_path, seed):
    steps = [{"discharge": "1 A", "until": {"time": "36 s"}}, {"charge": "1 A", "until": {"time": "36 s"}}]
    session = rehearse(tmp_path, steps, cells=2, soc="60 %", seed=seed)
    for cell in truth(session)["cells"]:
        assert (cell["discharge_ah"], cell["charge_ah"]) == approx((0.01, 0.01), rel=0.05)
    assert_left_safe(session)


def test_unknown_quirk_is_refused_with_its_place(tmp_path, cycler):
    path = bench_file(tmp_path, quirks=["dl3000_mode_reads_wave"])
    status, printed = cycler("bench", "test", path, "--sim")
    assert status == 2
    assert f'{path.name}:1: unknown quirk "dl3000_mode_reads_wave". Did you mean "dl3000_mode_reads_wav"?' in printed
