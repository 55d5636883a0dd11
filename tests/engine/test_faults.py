"""What goes wrong on a bench: a bad cell is taken out, a bad bench stops, and the record says why."""

import numpy as np
import pytest

import cellcycler
from bench_faults import cases, try_bench_fault
from fault_campaign import try_case
from rehearsal import assert_left_safe, bench_file, rehearse, removals, truth

CYCLE = [{"discharge": "1C", "until": {"voltage": "1.0 V"}}, {"charge": "1C", "until": {"recharge": "110 %"}}]
SOCS = ["12 %", "8 %", "14 %"]


def with_fault(folder, what, at="95 s", profile=None, **details):
    return rehearse(folder, CYCLE, soc=SOCS, profile=profile, faults=[{"what": what, "at": at, **details}])


def assert_counts_hold(session):
    for cell, true in zip(session.summary()["cells"], truth(session)["cells"], strict=True):
        for key in ("charge_ah", "discharge_ah"):
            assert 0.999 * cell[key] <= true[key] <= 1.001 * cell[key] + cell[f"gap_{key}"]


@pytest.mark.parametrize(
    ("what", "words"),
    [
        ("cell_missing", "Cell 2 reads .* missing"),
        ("cell_reversed", "Cell 2 reads .* reversed"),
        ("relay_welded", "Cell 2 .* welded"),
        ("relay_stuck_out", "Cell 2 does not enter"),
        ("thermocouple_open", "Cell 2's thermocouple"),
    ],
)
def test_a_bad_holder_is_named_before_any_current(tmp_path, what, words):
    trace = tmp_path / "trace.txt"
    with pytest.raises(cellcycler.InputError, match=words):
        rehearse(tmp_path, CYCLE, faults=[{"what": what, "cell": 2}], run={"trace": trace})
    assert not [
        line for line in trace.read_text(encoding="utf-8").splitlines() if "INP ON" in line or "OUTP ON" in line
    ]
    assert not list(tmp_path.glob("*.sqlite"))


@pytest.mark.parametrize(
    ("what", "limit"),
    [
        ("sense_loose", "sense"),
        ("frozen_reading", "frozen"),
        ("thermocouple_open", "thermocouple"),
        ("cell_hot", "max_temperature"),
        ("cell_short", "min_voltage"),
        ("cell_missing", "min_voltage"),
    ],
)
def test_one_bad_cell_is_taken_out_and_the_others_go_on(tmp_path, what, limit):
    session = with_fault(tmp_path, what, cell=3)
    assert session.status == "completed"
    assert [cell["out"] for cell in session.summary()["cells"]] == [None, None, limit]
    (only,) = removals(session, cell=3)
    assert only["reason"] == "limit"
    assert only["time_s"] < 95 + 45
    assert [row["reason"] for row in removals(session, cell=1)] == ["voltage", "recharge"]


def test_a_loose_sense_wire_near_the_cutoff_does_not_pass_for_the_cutoff(tmp_path):
    session = with_fault(tmp_path, "sense_loose", cell=3, value="0.95 V")
    assert [row["reason"] for row in removals(session, cell=3)] == ["limit"]


def test_a_cell_that_warms_quickly_is_out_before_it_is_hot(tmp_path):
    session = with_fault(tmp_path, "cell_hot", cell=1, value="6 C")
    assert session.summary()["cells"][0]["out"] == "max_temperature_rise"


def test_a_profile_can_ask_that_one_bad_cell_stops_all(tmp_path):
    session = with_fault(tmp_path, "cell_hot", cell=3, profile={"on_limit": "stop"})
    assert session.status == "faulted"
    assert "Cell 3" in session.summary()["reason"]
    assert session.summary()["duration_s"] < 110
    assert_left_safe(session)


def test_the_same_voltage_is_a_cutoff_in_one_profile_and_a_limit_in_another(tmp_path):
    steps = [{"discharge": "1C", "until": {"voltage": "1.05 V"}}, {"rest": "10 s"}]
    as_cutoff = rehearse(tmp_path, steps, cells=1, soc="10 %")
    steps[0]["until"] = {"time": "1 h"}
    as_limit = rehearse(
        tmp_path, steps, cells=1, soc="10 %", cell={"like": "nicd-4ah", "limits": {"min_voltage": "1.05 V"}}
    )
    assert (as_cutoff.status, removals(as_cutoff)[0]["reason"]) == ("completed", "voltage")
    assert (as_limit.status, removals(as_limit)[0]["reason"]) == ("faulted", "limit")
    assert removals(as_limit)[0]["ah"] == pytest.approx(removals(as_cutoff)[0]["ah"], rel=0.01)


def test_the_time_backstop_ends_a_step_that_never_does(tmp_path):
    cell = {"like": "nicd-4ah", "limits": {"max_step_time": "2 min"}}
    session = rehearse(tmp_path, [{"discharge": "C/10", "until": {"voltage": "1.0 V"}}], cell=cell, cells=1)
    assert session.summary()["cells"][0]["out"] == "max_step_time"
    assert session.summary()["duration_s"] < 135


def test_a_cold_lithium_cell_is_not_charged(tmp_path):
    session = rehearse(tmp_path, ["Charge at C/2 until 4.1 V"], cell="li-ion-3ah", soc="50 %", ambient="-5 C")
    assert {cell["out"] for cell in session.summary()["cells"]} == {"min_charge_temperature"}
    assert truth(session)["cells"][0]["charge_ah"] == 0


def test_a_limit_without_a_sensor_is_announced_and_recorded(tmp_path):
    scanner = {"model": "keysight-34970a", "address": "GPIB0::9::INSTR", "voltage": "101-103"}
    session = rehearse(tmp_path, [{"rest": "10 s"}], bench={"scanner": scanner})
    assert "temperature limits are not checked" in session.log(kinds=["warning"])[0].message


@pytest.mark.parametrize(
    ("what", "details", "words"),
    [
        ("relay_welded", {"cell": 2}, "Cell 2 is still in the string"),
        ("relay_open", {"cell": 2}, "loop is open"),
        ("cell_open", {"cell": 3}, "Cell 3 does not enter"),
        ("relays_swapped", {"cell": 2, "at": "0 s"}, "swapped"),
        ("shunt_reversed", {}, "Swap the shunt"),
        ("current_error", {"instrument": "load"}, "was set to 4 A"),
        ("meter_error", {"instrument": "ammeter"}, "but the load reads"),
        ("frozen_reading", {"instrument": "scanner"}, "frozen"),
        ("panel_change", {"instrument": "load"}, "front panel"),
        ("panel_change", {"instrument": "supply"}, "front panel"),
        ("output_off", {"instrument": "supply", "at": "600 s"}, "OFF instead of ON"),
        ("protection_trip", {"instrument": "load"}, "OFF instead of ON|tripped"),
        ("reboot", {"instrument": "ammeter"}, "restarted"),
        ("silent", {"instrument": "scanner"}, "did not answer"),
    ],
)
def test_a_fault_of_the_bench_stops_everything_and_is_named(tmp_path, what, details, words):
    session = with_fault(tmp_path, what, **details)
    assert session.status == "faulted"
    assert session.events().query("kind == 'fault'").message.str.contains(words).any()
    assert truth(session)["outputs_on"] == []
    assert np.nanmin(session.scans().voltage_v) > 0.98
    assert not any(cell["out"] for cell in session.summary()["cells"])


@pytest.mark.parametrize("instrument", ["scanner", "ammeter", "load"])
@pytest.mark.parametrize("what", ["late_reply", "overload", "nan_reply", "empty_reply", "short_reply", "garbled_reply"])
def test_a_bad_or_late_reply_never_becomes_a_reading(tmp_path, what, instrument):
    session = with_fault(tmp_path, what, instrument=instrument)
    scans = session.scans()
    assert session.status == "completed"
    assert scans.voltage_v.dropna().between(0.99, 1.5).all()
    assert set(scans.current_a.round(1)) == {-4, 0, 4}
    assert scans.soc.between(0, 0.2).all()
    assert all(row["voltage_v"] == pytest.approx(1, abs=0.006) for row in removals(session, "discharge"))
    assert_counts_hold(session)


def test_a_meter_that_falls_silent_stops_the_current_soon_and_the_run_can_resume(tmp_path):
    session = with_fault(tmp_path, "silent", at="600 s", instrument="ammeter")
    assert session.status == "faulted"
    assert "did not answer" in session.summary()["reason"]
    assert session.summary()["gaps"][0]["flowing_s"] < 15
    assert_counts_hold(session)
    cellcycler.resume_session(session, bench=bench_file(tmp_path, soc=SOCS))
    assert session.status == "completed"
    assert_counts_hold(session)
    for cell in session.summary()["cells"]:
        assert cell["charge_ah"] == pytest.approx(1.1 * cell["discharge_ah"], rel=0.001)
    assert cellcycler.replay_session(session).difference is None


def test_a_dead_link_to_one_source_does_not_spare_the_other(tmp_path):
    session = with_fault(tmp_path, "disconnect", instrument="supply")
    assert truth(session)["outputs_on"] == []
    assert "BY HAND" in session.summary()["reason"]


def test_with_the_link_dead_the_loads_own_cut_off_holds_the_string(tmp_path):
    session = rehearse(tmp_path, CYCLE[:1], soc=SOCS)
    limits = {(row.set_string.bit_count(), row.set_limit_v) for row in session.rows() if row.set_current_a}
    assert {cells for cells, _ in limits} == {1, 2, 3}
    assert all(cells * 1.0 - 0.55 < limit_v < cells * 1.0 for cells, limit_v in limits)


def test_a_blown_fuse_can_be_removed_from_a_faulted_run_which_then_goes_on(tmp_path):
    session = with_fault(tmp_path, "cell_open", cell=3)
    cellcycler.remove_cell(session, 3)
    cellcycler.resume_session(session)
    assert session.status == "completed"
    assert [row["reason"] for row in removals(session, cell=3)] == ["operator"]
    assert len(removals(session, "charge")) == 2


@pytest.mark.parametrize("seed", range(16))
def test_a_random_profile_under_random_faults_keeps_every_promise(tmp_path, seed):
    assert try_case(seed, tmp_path)[1] == []


@pytest.mark.parametrize(
    "case", list(cases())[7::53], ids=lambda case: " ".join([case[0], *map(str, case[1].values())])
)
def test_a_fault_of_the_bench_costs_no_cell_and_no_step(tmp_path, case):
    assert try_bench_fault(case, tmp_path) == []


@pytest.mark.parametrize("error", ["20 %", "-20 %"])
@pytest.mark.parametrize(("bench", "at"), [("reference", "5 min"), ("one scanned cell", "40 s")])
def test_a_scanner_that_misreads_is_blamed_and_not_the_cells(tmp_path, bench, at, error):
    fault = {"what": "meter_error", "instrument": "scanner", "value": error, "at": at}
    assert try_bench_fault((bench, fault), tmp_path) == []


def test_an_open_loop_costs_no_cell_where_the_load_is_its_voltmeter(tmp_path):
    assert try_bench_fault(("one cell", {"what": "cell_open", "cell": 1, "at": "790 s"}), tmp_path) == []
