"""Sound benches that are slow, coarse or noisy are left alone, and a fault on one is still caught."""

import json
import random

import numpy as np
import pytest

import cellcycler
from rehearsal import assert_left_safe, bench_file, profile_file, rehearse, removals, truth
from untidy_benches import imperfections, try_healthy

LI = "li-ion-3ah"
CYCLE = [{"discharge": "1C", "until": {"voltage": "1.0 V"}}, {"charge": "1C", "until": {"recharge": "110 %"}}]
CC_CV = [{"charge": "1C", "hold": "4.2 V", "until": {"current": "C/10"}}]
PULSES = [{"pulse": [{"discharge": "2 A", "for": "3 s"}, {"rest": "3 s"}], "times": 30}]
ONE_CELL = {"scanner": None, "bypass": None, "ammeter": None}
SLOWEST = {"load_refresh": "1 s", "supply_refresh": "1 s", "load_delay": "1 s", "supply_ramp": "1 s", "averaging": True}


def only(folder, steps, **keys):
    """On a bench with just these imperfections."""
    return rehearse(folder, steps, typical=False, **keys)


def assert_sound(session, rel=0.001, flags=()):
    summary = session.summary()
    assert (summary["status"], summary["faults"]) == ("completed", [])
    assert {flag for cell in summary["cells"] for flag in cell["flags"]} <= set(flags)
    for cell, true in zip(summary["cells"], truth(session)["cells"], strict=True):
        for key in ("charge_ah", "discharge_ah"):
            assert cell[key] == pytest.approx(true[key], rel=rel, abs=1e-6)
    assert_left_safe(session)
    assert cellcycler.replay_session(session).difference is None


@pytest.mark.parametrize(("seed", "refresh"), [(0, "0.25 s"), (1, "0.4 s"), (2, "0.5 s"), (3, "1 s")])
def test_a_load_that_reads_slowly_is_not_taken_for_a_stuck_relay(tmp_path, seed, refresh):
    assert_sound(only(tmp_path, CYCLE, soc=["6 %", "8 %", "10 %"], seed=seed, load_refresh=refresh))


@pytest.mark.parametrize("slow", [{"supply_refresh": "0.5 s"}, {"supply_ramp": "0.5 s"}, SLOWEST])
def test_a_slow_supply_holds_four_uneven_cells_at_their_voltage(tmp_path, slow):
    session = only(tmp_path, CC_CV, cell=LI, cells=4, soc=["80 %", "85 %", "88 %", "95 %"], **slow)
    assert_sound(session)
    assert [row["reason"] for row in removals(session)] == ["current"] * 4
    assert session.scans().voltage_v.max() < 4.21


@pytest.mark.parametrize("seed", range(3))
def test_one_cell_read_slowly_to_a_millivolt_is_not_frozen(tmp_path, seed):
    slow = {"load_refresh": "0.5 s", "supply_refresh": "0.3 s", "resolution": "1 mV", "current_resolution": "1 mA"}
    session = rehearse(
        tmp_path, CC_CV, cell=LI, cells=1, bench=ONE_CELL, soc="85 %", seed=seed, ideal_meters=True, **slow
    )
    assert_sound(session, rel=0.003)
    assert session.scans().voltage_v.max() < 4.21


def test_a_frozen_reading_is_still_found_on_such_a_bench(tmp_path):
    faults = [{"what": "frozen_reading", "instrument": "load", "at": "60 s"}]
    session = only(tmp_path, CC_CV, cell=LI, cells=1, bench=ONE_CELL, soc="50 %", faults=faults, **SLOWEST)
    assert session.status == "faulted"
    assert "frozen" in session.summary()["reason"]


@pytest.mark.parametrize("refresh", ["0.25 s", "0.4 s", "0.5 s"])
def test_short_pulses_are_counted_and_give_resistances_without_an_ammeter(tmp_path, refresh):
    session = only(tmp_path, PULSES, cell=LI, cells=1, bench=ONE_CELL, soc="50 %", load_refresh=refresh)
    assert_sound(session, rel=0.004)
    assert truth(session)["cells"][0]["discharge_ah"] == pytest.approx(2 * 3 * 30 / 3600, rel=0.004)
    assert "there is no ammeter" in session.summary()["warnings"][-1]
    assert session.cycles().resistance_ohm.between(0.04, 0.1).all()  # the cell's 30 mohm or so, and the leads' 32


@pytest.mark.parametrize(("bench", "rel"), [({}, 0.005), ({"ammeter": None}, 0.02)])
def test_a_pulse_that_starts_late_is_given_and_counted_in_full(tmp_path, bench, rel):
    session = only(tmp_path, PULSES, cell=LI, bench=bench, soc="50 %", load_delay="0.7 s", load_refresh="0.3 s")
    assert_sound(session, rel=rel)
    assert truth(session)["cells"][0]["discharge_ah"] == pytest.approx(2 * 3 * 30 / 3600, rel=rel)


def test_twenty_worn_contacts_need_no_word_in_the_bench_file(tmp_path):
    socs = [f"{5 + 0.1 * index:.1f} %" for index in range(20)]
    assert_sound(only(tmp_path, CYCLE, cells=20, soc=socs, contacts="70 mohm"), flags=["current_not_held"])


def test_a_loop_beyond_belief_is_measured_and_resumed_with_its_wiring_stated(tmp_path):
    steps, worn = [{"discharge": "1 A", "until": {"capacity": "50 mAh"}}], {"cells": 6, "wiring": "3 ohm"}
    session = only(tmp_path, steps, **worn)
    assert session.status == "faulted"
    assert "has 3 ohm, state that as wiring" in session.summary()["reason"]
    cellcycler.resume_session(session, bench=bench_file(tmp_path, bench={"wiring": "3 ohm"}, typical=False, **worn))
    assert session.status == "completed"
    assert [cell["discharge_ah"] for cell in truth(session)["cells"]] == pytest.approx([0.05] * 6, rel=0.001)
    assert cellcycler.replay_session(session).difference is None


@pytest.mark.parametrize("idle", ["2 V", "4 V"])
def test_a_supply_that_leakage_holds_up_keeps_no_relay_from_moving(tmp_path, idle):
    assert_sound(only(tmp_path, CYCLE, soc=["6 %", "8 %", "10 %"], idle_voltage=idle, run_down="0.5 s"))


def test_a_supply_that_stays_high_does_until_the_bench_file_allows_it(tmp_path):
    with pytest.raises(cellcycler.InstrumentError, match=r"still shows 8\.00 V.* idle_voltage"):
        only(tmp_path, CYCLE, soc="6 %", idle_voltage="8 V")
    assert_sound(only(tmp_path, CYCLE, soc="6 %", idle_voltage="8 V", bench={"tolerances": {"idle_voltage": "9 V"}}))


@pytest.mark.parametrize("bench", [{}, {"ammeter": None}])
def test_the_last_cell_ends_where_the_load_can_pull_no_lower(tmp_path, bench):
    session = rehearse(
        tmp_path, CYCLE, cells=2, bench=bench, soc=["8 %", "16 %"], load_floor="1 V", load_refresh="0.5 s"
    )
    assert_sound(session, rel=0.004, flags=["current_not_held"])
    first, last = removals(session, "discharge")
    assert (first["reason"], first["flags"]) == ("voltage", [])
    assert (last["reason"], last["flags"]) == ("load_floor", ["current_not_held"])
    assert 1.0 < last["voltage_v"] < 1.02


@pytest.mark.parametrize("fault", [{"what": "output_off", "instrument": "load"}, {"what": "relay_open", "cell": 1}])
def test_a_fault_near_that_floor_does_not_pass_for_it(tmp_path, fault):
    near_s = removals(rehearse(tmp_path, CYCLE[:1], cells=1, soc="8 %", load_floor="1 V"))[0]["time_s"] - 20
    session = rehearse(
        tmp_path, CYCLE[:1], cells=1, soc="8 %", load_floor="1 V", faults=[fault | {"at": f"{near_s} s"}]
    )
    assert (session.status, removals(session)) == ("faulted", [])


NOISY = {"temperature_noise": "0.3 K", "temperature_spike": "3 K"}


@pytest.mark.parametrize("seed", range(3))
def test_noisy_thermocouples_end_a_nickel_charge_when_it_is_full_and_no_sooner(tmp_path, seed):
    steps = [{"charge": "1C", "until": {"temperature_rise": "1 C/min"}}]
    session = rehearse(tmp_path, steps, cells=8, soc=[f"{40 + 2 * index} %" for index in range(8)], seed=seed, **NOISY)
    assert_sound(session)
    assert [row["reason"] for row in removals(session)] == ["temperature_rise"] * 8
    assert all(cell["soc"] > 0.9 for cell in truth(session)["cells"])
    assert session.cycles().max_temperature_c.max() < 40


def test_one_reading_past_a_temperature_limit_takes_no_cell_out(tmp_path):
    socs = [f"{5 + 0.4 * index:.1f} %" for index in range(12)]  # each bypass may upset a reading
    session = rehearse(tmp_path, CYCLE, cells=12, soc=socs, temperature_spike="40 K")
    assert session.scans().temperature_c.max() > 60
    assert session.cycles().max_temperature_c.max() < 30
    assert_sound(session)


@pytest.mark.parametrize(("rise", "limit"), [("40 C", "max_temperature"), ("8 C", "max_temperature_rise")])
def test_a_cell_that_is_truly_hot_is_still_out_at_once_among_noisy_ones(tmp_path, rise, limit):
    faults = [{"what": "cell_hot", "cell": 2, "at": "95 s", "value": rise}]
    session = rehearse(tmp_path, CYCLE[:1], soc="20 %", faults=faults, **NOISY)
    assert [cell["out"] for cell in session.summary()["cells"]] == [None, limit, None]
    assert removals(session, cell=2)[0]["time_s"] < 95 + 15


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"what": "relay_welded", "cell": 2}, "Cell 2 is still in the string"),
        ({"what": "relay_open", "cell": 2}, "loop is open"),
        ({"what": "current_error", "instrument": "load", "value": "5 %"}, "raise current or ramp"),
        ({"what": "meter_error", "instrument": "ammeter", "value": "-5 %"}, "raise current or lag"),
    ],
)
def test_the_slowest_bench_hides_no_fault(tmp_path, fault, words):
    session = rehearse(tmp_path, CYCLE, soc=["12 %", "8 %", "14 %"], faults=[fault | {"at": "95 s"}], **SLOWEST)
    assert session.status == "faulted"
    assert words in session.summary()["reason"]
    assert np.nanmin(session.scans().voltage_v) > 0.97


@pytest.mark.parametrize(
    ("simulation", "tolerances"),
    [
        ({"faults": [{"what": "current_error", "instrument": "load", "value": "-4 %"}]}, {"current": "5 %"}),
        ({"load_delay": "4.5 s"}, {"ramp": "5 s"}),
        ({"load_floor": "1.2 V"}, {"load_floor": "1.2 V"}),
    ],
)
def test_the_key_that_a_message_names_allows_what_it_blamed(tmp_path, simulation, tolerances):
    blamed = rehearse(tmp_path, CYCLE[:1], cells=2, soc=["8 %", "16 %"], **simulation)
    assert blamed.status == "faulted"
    assert next(iter(tolerances)) in blamed.summary()["reason"].partition("If the bench is sound")[2]
    allowed = rehearse(
        tmp_path, CYCLE[:1], cells=2, soc=["8 %", "16 %"], bench={"tolerances": tolerances}, **simulation
    )
    assert_sound(allowed, flags=["current_not_held"])


@pytest.mark.parametrize(
    ("tolerances", "words"),
    [
        ({"current": "50 %"}, "current is 50 %"),
        ({"lag": "1 min"}, "lag is 1 min"),
        ({"string_voltage": "1.1 V"}, "could hide a whole 1.2 V cell"),
        ({"current_offset": "2 A"}, "could hide a real current"),
    ],
)
def test_a_tolerance_that_would_blind_a_check_is_refused(tmp_path, cycler, tolerances, words):
    bench = bench_file(tmp_path, bench={"tolerances": tolerances})
    status, printed = cycler("check", profile_file(tmp_path, CYCLE), "--bench", bench)
    assert status == 2
    assert f"{bench.name}:1:" in printed
    assert words in " ".join(printed.split())


def test_bench_test_measures_the_bench(tmp_path, cycler):
    slow = {"load_refresh": "0.5 s", "load_delay": "0.7 s", "supply_refresh": "0.3 s", "supply_ramp": "0.4 s"}
    file = bench_file(tmp_path, 6, soc="50 %", idle_voltage="2 V", contacts="70 mohm", **slow, **NOISY)
    status, printed = cycler("bench", "test", file, "--sim", "--json")
    result = json.loads(printed)
    load, supply = result["timing"]["load"], result["timing"]["supply"]
    assert status == 0
    assert [load["lag_s"], load["ramp_s"], supply["lag_s"], supply["ramp_s"]] == pytest.approx(
        [0.5, 0.7, 0.3, 0.4], abs=0.07
    )
    assert supply["idle_v"] == pytest.approx(2, abs=0.01)
    assert result["loop_ohm"] == pytest.approx(0.03 + 6 * 0.07 + 0.01, rel=0.05)
    assert result["noise"]["temperature_c"] == pytest.approx(0.3, rel=0.35)
    assert result["noise"]["voltage_v"] == pytest.approx(1e-4, rel=0.35)
    assert (
        f"The load: lag {load['lag_s']:.2f} s, ramp {load['ramp_s']:.2f} s."
        in cycler("bench", "test", file, "--sim")[1]
    )


@pytest.mark.parametrize("seed", range(8))
def test_bench_test_blames_no_sound_bench(tmp_path, seed):
    result = cellcycler.check_bench(
        bench_file(tmp_path, soc="50 %", seed=seed, **imperfections(random.Random(seed))), sim=True
    )
    assert result["problems"] == []


@pytest.mark.parametrize("seed", [1, 2, 6, 17])
def test_a_built_in_profile_runs_on_a_bench_with_every_imperfection(tmp_path, seed):
    assert try_healthy(seed, tmp_path)[2] == []


def test_a_load_that_reads_low_on_one_nickel_cell_does_not_pass_for_one_at_its_floor(tmp_path):
    faults = [{"what": "meter_error", "instrument": "load", "value": "-20 %"}]
    session = rehearse(tmp_path, CYCLE[:1], cells=1, bench=ONE_CELL, faults=faults)
    assert session.status == "faulted"
    assert "suspect" in session.summary()["cells"][0]["flags"]
    assert truth(session)["cells"][0]["soc"] > 0.8


def test_long_leads_do_not_throw_the_only_voltmeter_past_a_limit(tmp_path):
    steps = [{"charge": "2C", "hold": "3.6 V", "until": {"time": "1 min"}}]
    session = rehearse(tmp_path, steps, cell="lfp-2ah", cells=1, bench=ONE_CELL, soc="50 %", contacts="70 mohm")
    assert_sound(session, rel=0.01)
    assert session.scans().voltage_v.max() < 3.61


@pytest.mark.parametrize("rate", ["3C", "4C"])
def test_a_voltage_that_plunges_is_stopped_at_its_cutoff(tmp_path, rate):
    session = rehearse(tmp_path, [f"Discharge at {rate} until 2.0 V"], cell="lfp-2ah", cells=4, soc="20 %")
    assert [row["reason"] for row in removals(session)] == ["voltage"] * 4
    assert session.scans().voltage_v.min() > 1.93
