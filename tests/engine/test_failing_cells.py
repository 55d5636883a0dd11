"""The cell or its sensor is what fails. Each check catches its fault, and leaves a sound cell alone."""

import numpy as np
import pytest

import cellcycler
from cellbench.sim.circuit import Circuit
from cellcycler.run.rehearsal.site import SimulatedSite
from rehearsal import CHAMBER, assert_left_safe, bench_file, rehearse, removals, truth

LI = "li-ion-3ah"
CC_CV = [{"charge": "C/2", "hold": "4.2 V", "until": {"current": "C/20"}}]
DISCHARGE = [{"discharge": "C/2", "until": {"voltage": "1.0 V"}}]
SLOW = {"load_refresh": "0.8 s", "supply_refresh": "0.6 s", "averaging": True, "supply_ramp": "0.5 s"}


@pytest.fixture
def true_range_v(monkeypatch):
    """The lowest and highest voltage that any cell truly had."""
    found, watch = [np.inf, -np.inf], Circuit._watch

    def watching(circuit):
        found[:] = min(found[0], circuit.holders.voltage_v.min()), max(found[1], circuit.holders.voltage_v.max())
        watch(circuit)

    monkeypatch.setattr(Circuit, "_watch", watching)
    return found


def outs(session):
    return {cell["cell"]: cell["out"] for cell in session.summary()["cells"] if cell["out"]}


def flags(session):
    return {cell["cell"]: cell["flags"] for cell in session.summary()["cells"] if cell["flags"]}


def assert_untouched(session):
    assert (session.status, outs(session), flags(session)) == ("completed", {}, {})


# An open sense lead


@pytest.mark.parametrize(("count", "bench"), [(2, {}), (20, {}), (4, SLOW)])
def test_a_lithium_cell_behind_an_open_sense_lead_is_named_before_its_limit(tmp_path, true_range_v, count, bench):
    capacities = ["3 Ah", "1.5 Ah", *["3 Ah"] * (count - 2)]
    faults = [{"what": "sense_open", "cell": 2, "at": "30 s"}]
    session = rehearse(tmp_path, CC_CV, cell=LI, cells=count, soc="86 %", capacities=capacities, faults=faults, **bench)
    assert (session.status, outs(session)) == ("completed", {2: "sense"})
    assert true_range_v[1] < 4.25
    assert cellcycler.replay_session(session).difference is None


def test_a_nickel_cell_behind_one_is_not_reversed(tmp_path, true_range_v):
    faults = [{"what": "sense_open", "cell": 7, "at": "30 s"}]
    socs = ["15 %" if holder == 7 else "30 %" for holder in range(1, 21)]
    session = rehearse(tmp_path, DISCHARGE, cells=20, soc=socs, faults=faults)
    assert (session.status, outs(session)) == ("completed", {7: "sense"})
    assert true_range_v[0] > 0.9


def test_a_lead_that_is_open_from_the_start_is_refused(tmp_path):
    with pytest.raises(cellcycler.InputError, match=r"Cell 2 reads 3\.\d+ V, but its relay gives the load 3\.\d+ V"):
        rehearse(tmp_path, CC_CV, cell=LI, soc=["50 %", "60 %", "50 %"], faults=[{"what": "sense_open", "cell": 2}])


def test_without_relays_the_drift_stops_the_test_and_points_at_the_cell(tmp_path, true_range_v):
    faults = [{"what": "sense_open", "cell": 3, "at": "30 s"}]
    session = rehearse(tmp_path, DISCHARGE, bench={"bypass": None}, soc=["40 %", "30 %", "12 %"], faults=faults)
    assert (session.status, outs(session)) == ("faulted", {})
    assert "Cell 3 reads most like the channel before it" in session.summary()["reason"]
    assert true_range_v[0] > 0.7


@pytest.mark.parametrize("bench", [{}, {"bypass": None}])
def test_contacts_that_warm_up_are_not_taken_for_one(tmp_path, monkeypatch, bench):
    solve = Circuit._solve

    def warming(circuit):  # 0.2 ohm more in the first 20 minutes, which is 0.3 V
        circuit._leads_ohm = 0.1 + 0.2 * min(max(circuit.time_s - 600, 0) / 1200, 1)
        solve(circuit)

    monkeypatch.setattr(Circuit, "_solve", warming)
    steps = [{"charge": "C/2", "until": {"capacity": "0.6 Ah"}}]
    session = rehearse(tmp_path, steps, cell=LI, cells=6, soc="50 %", bench=bench | {"wiring": "0.3 ohm"})
    assert_untouched(session)
    assert sum(bool(row.stopped_s) for row in session.rows()) > 2  # the drift was seen, and looked into
    assert [cell["charge_ah"] for cell in truth(session)["cells"]] == pytest.approx([0.6] * 6, rel=0.002)


@pytest.mark.parametrize(
    "steps",
    [
        [{"pulse": [{"charge": "1C", "for": "5 s"}, {"discharge": "C/5", "for": "3 s"}], "times": 150}],
        [{"repeat": 80, "steps": ["Charge at 1C for 8 s"]}],
        [{"rest": "11 min"}, "Charge at 1C for 10 min"],
    ],
    ids=["pulses", "short steps", "after a bypassed rest"],
)
def test_an_open_lead_is_found_whatever_the_current_does(tmp_path, true_range_v, steps):
    faults = [{"what": "sense_open", "cell": 2, "at": "30 s"}]
    capacities = ["3 Ah", "1 Ah", "3 Ah"]
    session = rehearse(tmp_path, steps, cell=LI, soc=["50 %", "70 %", "50 %"], capacities=capacities, faults=faults)
    assert outs(session) == {2: "sense"}
    assert true_range_v[1] < 4.25


@pytest.mark.parametrize("bench", [{}, SLOW])
def test_a_sound_bench_runs_its_pulses_without_a_break(tmp_path, bench):
    pattern = [{"charge": "1C", "for": "6 s"}, {"charge": "C/5", "for": "6 s"}, {"discharge": "1C", "for": "6 s"}]
    session = rehearse(tmp_path, [{"pulse": pattern, "times": 20}], cell=LI, cells=20, soc="50 %", **bench)
    assert_untouched(session)
    assert [row.current_a for row in session.rows()].count(0.0) == 2


@pytest.mark.parametrize("lasts", [{"for": "11 s"}, {}])
def test_a_scanner_that_reads_a_little_low_ends_no_step(tmp_path, lasts):
    faults = [{"what": "meter_error", "instrument": "scanner", "at": "60 s", "value": "-5 %", **lasts}]
    session = rehearse(tmp_path, ["Discharge at 1C until 3.5 V"], cell=LI, soc="50 %", faults=faults)
    assert outs(session) == {}
    assert all(row["ah"] > 0.2 for row in removals(session))
    assert session.status == "faulted" or len(removals(session)) == 3


def test_one_that_reads_a_little_high_at_rest_costs_no_full_cell(tmp_path):
    faults = [{"what": "meter_error", "instrument": "scanner", "at": "5 min", "value": "4 %"}]
    session = rehearse(tmp_path, [{"rest": "30 min"}], cell=LI, soc=["97 %", "40 %", "40 %"], faults=faults)
    assert (session.status, outs(session)) == ("faulted", {})


# Heat


@pytest.mark.parametrize("per_minute", ["0.5 C", "10 C"])
@pytest.mark.parametrize("crossed", [[], [{"what": "thermocouples_swapped", "cell": 1, "value": "2"}]])
def test_a_cell_that_goes_on_warming_stops_the_whole_test(tmp_path, per_minute, crossed):
    faults = [{"what": "cell_heating", "cell": 2, "at": "1 min", "value": per_minute}, *crossed]
    session = rehearse(tmp_path, ["Charge at C/10 for 3 h"], soc="30 %", faults=faults)
    assert session.status == "faulted"
    assert "with no current through it" in session.log(kinds=["fault"])[0].message
    assert session.scans().temperature_c.max() < 45 + 5 + 3.5  # the limit, max_idle_warming and a spike
    assert_left_safe(session)
    charged_ah = truth(session)["cells"][2]["charge_ah"]
    assert cellcycler.resume_session(session).status == "faulted"
    assert truth(session)["cells"][2]["charge_ah"] == charged_ah


def test_a_cell_that_is_out_may_warm_with_the_chamber(tmp_path):

    steps = ["Discharge at C/10 for 2 min", {"chamber": "50 C"}, "Discharge at C/10 for 10 min"]
    faults = [{"what": "sense_loose", "cell": 2, "at": "30 s"}]
    session = rehearse(
        tmp_path, steps, cell=LI, soc="50 %", bench={"chamber": CHAMBER}, faults=faults, temperature_noise="0.3 K"
    )
    assert (session.status, outs(session)) == ("completed", {2: "sense"})


# A soft short


@pytest.mark.parametrize(
    ("leak", "at", "limit"),
    [
        ("0.3 A", "1 s", "max_stalled_charge"),
        ("1.3 A", "1 s", "max_excess_charge"),
        ("3 A", "15 min", "max_voltage_fall"),
    ],
)
def test_a_lithium_cell_with_a_soft_short_is_out_within_an_amp_hour_and_a_half(tmp_path, leak, at, limit):
    faults = [{"what": "cell_leak", "cell": 2, "at": at, "value": leak}]
    session = rehearse(tmp_path, CC_CV, cell=LI, soc="80 %", faults=faults)
    assert (session.status, outs(session)) == ("completed", {2: limit})
    assert truth(session)["cells"][1]["charge_ah"] < 1.5


def test_one_that_began_empty_is_found_by_its_stalled_taper(tmp_path):
    faults = [{"what": "cell_leak", "cell": 1, "at": "100 min", "value": "0.5 A"}]
    session = rehearse(tmp_path, CC_CV, cell=LI, cells=1, soc="5 %", capacities=["3 Ah"], faults=faults)
    assert outs(session) == {1: "max_stalled_charge"}
    assert truth(session)["cells"][0]["charge_ah"] < 0.95 * 3 + 0.9


@pytest.mark.parametrize(
    "cells",
    [
        {"soc": "0 %", "capacities": ["3.7 Ah"] * 2},
        {"soc": "40 %", "capacities": ["0.6 Ah", "0.3 Ah"]},
        {"soc": "20 %", "ambient": "1 C", "faults": [{"what": "high_resistance", "cell": 1, "value": "0.15 ohm"}]},
    ],
    ids=["large and flat", "worn", "cold and resistive"],
)
def test_an_odd_but_sound_cell_is_charged_to_the_end(tmp_path, cells):
    session = rehearse(tmp_path, [CC_CV[0] | {"charge": "1C"}], cell=LI, cells=2, **cells)
    assert (session.status, outs(session)) == ("completed", {})


def test_a_float_is_no_stalled_taper(tmp_path):
    cell = {"like": LI, "limits": {"max_stalled_charge": "0.1 %"}}  # as if the float went on for a day
    steps = [{"charge": "25 mA", "hold": "4.2 V", "until": {"time": "20 min"}}]
    assert_untouched(
        rehearse(
            tmp_path,
            steps,
            cell=cell,
            cells=1,
            soc="100 %",
            faults=[{"what": "cell_leak", "cell": 1, "value": "25 mA"}],
        )
    )


@pytest.mark.parametrize(("cell", "leak"), [(LI, "0.3 A"), ("nicd-4ah", "2 A")])
def test_a_resting_cell_that_sags_is_flagged_and_the_others_relax_in_peace(tmp_path, cell, leak):
    steps = ["Charge at 1C for 10 min", {"rest": "90 min"}]
    faults = [{"what": "cell_leak", "cell": 2, "at": "11 min", "value": leak}]
    session = rehearse(tmp_path, steps, cell=cell, soc="70 %", faults=faults)
    assert (outs(session), flags(session)) == ({}, {2: ["sagging"]})
    assert "mV an hour" in session.log(kinds=["warning"])[-1].message


# The wrong cell


@pytest.mark.parametrize("soc", ["50 %", "100 %"])
@pytest.mark.parametrize("rate", ["C/10", "1C"])
def test_an_lfp_cell_among_li_ion_ones_is_taken_out(tmp_path, true_range_v, soc, rate):
    steps = [{"charge": rate, "until": {"voltage": "4.2 V", "capacity": "40 %"}}]
    faults = [{"what": "wrong_chemistry", "cell": 2}]
    session = rehearse(tmp_path, steps, cell=LI, soc=["10 %", soc, "10 %"], faults=faults)
    assert (outs(session), flags(session)) == ({2: "max_voltage_lead"}, {2: ["voltage_ahead"]})
    assert session.scans(2).voltage_v.max() < (3.9 if soc == "50 %" else 4.15)


@pytest.mark.parametrize(
    "step", [CC_CV[0] | {"charge": "1C"}, {"pulse": [{"charge": "C/2", "for": "5 s"}, {"rest": "5 s"}], "times": 150}]
)
def test_it_is_found_under_a_held_voltage_or_pulses_too(tmp_path, step):
    faults = [{"what": "wrong_chemistry", "cell": 2}]
    session = rehearse(tmp_path, [step], cell=LI, soc=["70 %", "95 %", "70 %"], faults=faults)
    assert outs(session) == {2: "max_voltage_lead"}


@pytest.fixture
def broken_off(tmp_path):
    """Two nickel cells, early in their recharge."""
    steps = [*DISCHARGE, {"charge": "C/2", "until": {"recharge": "140 %"}}]
    faults = [{"what": "reboot", "instrument": "supply", "at": "25 min"}]
    return rehearse(tmp_path, steps, cells=["A01", "A02"], soc="15 %", faults=faults)


def test_a_cell_that_was_swapped_is_refused_until_it_is_accepted(tmp_path, cycler, broken_off):
    swapped = bench_file(tmp_path, ["A01", "A02"], faults=[{"what": "cell_swapped", "cell": 2, "at": "25 min"}])
    rows = broken_off.scan_count()
    status, printed = cycler("resume", broken_off.path, "--bench", swapped)
    assert (status, broken_off.scan_count(), broken_off.status) == (2, rows, "faulted")
    assert "Cell 2 (A02) reads" in printed
    assert "Cell 1" not in printed
    assert "--accept-cells" in printed
    assert cycler("resume", broken_off.path, "--bench", swapped, "--accept-cells")[0] == 0
    assert "The operator accepted it" in broken_off.summary()["warnings"][-1]


def test_another_racks_file_is_refused(tmp_path, broken_off):
    with pytest.raises(cellcycler.InputError, match=r'Holder 2 has the serial number "B07" .* has "A02"'):
        cellcycler.resume_session(broken_off, bench=bench_file(tmp_path, ["A01", "B07"]))
    assert cellcycler.resume_session(broken_off, bench=bench_file(tmp_path, 2)).status == "completed"


@pytest.mark.parametrize(
    ("cell", "steps", "soc"),
    [
        (LI, ["Discharge at 3C until 2.6 V", "Charge at 1C for 1 min"], "20 %"),
        ("lfp-2ah", ["Charge at 2C until 3.65 V", "Discharge at 1C for 1 min"], "90 %"),
        ("nicd-4ah", ["Charge at 1C for 15 min", "Rest for 1 min"], "85 %"),
    ],
)
@pytest.mark.parametrize("days", [0, 30])
def test_cells_that_have_only_relaxed_are_resumed(tmp_path, monkeypatch, cell, steps, soc, days):

    steep_s = removals(rehearse(tmp_path, steps, cell=cell, cells=1, soc=soc))[0]["time_s"] - 3
    faults = [{"what": "reboot", "instrument": "ammeter", "at": f"{steep_s:.0f} s"}]
    session, restore = rehearse(tmp_path, steps, cell=cell, cells=1, soc=soc, faults=faults), SimulatedSite.restore

    def later(site, opened):
        origin_s = restore(site, opened)
        site.clock.sleep(3600 + 86400 * days)
        return origin_s

    monkeypatch.setattr(SimulatedSite, "restore", later)
    assert session.status == "faulted"
    assert cellcycler.resume_session(session).status == "completed"


# Long rests

LONG_REST = ["Discharge at 1C for 1 min", {"rest": "2 h", "sample_every": "10 min"}, "Discharge at 1C for 1 min"]


def test_a_long_rest_is_checked_often_but_recorded_seldom_with_its_cells_bypassed(tmp_path):
    session = rehearse(tmp_path, LONG_REST, soc="50 %", temperature_spike="0 K", run={"trace": tmp_path / "trace.txt"})
    rows = [row for row in session.rows() if row.step == 2]
    assert_untouched(session)
    assert len(rows) < 20
    assert {row.in_string for row in rows[1:-1]} == {0}
    assert (tmp_path / "trace.txt").read_text(encoding="utf-8").count("READ?") > 2 * 720
    assert cellcycler.replay_session(session).difference is None


@pytest.mark.parametrize("bench", [{}, {"bypass": None}])
def test_a_load_switched_on_by_hand_in_it_drains_no_cell(tmp_path, bench):
    faults = [{"what": "output_on", "instrument": "load", "at": "15 min"}]
    session = rehearse(tmp_path, LONG_REST, soc="5 %", bench=bench, faults=faults)
    assert (session.status, outs(session)) == ("faulted", {})
    assert truth(session)["cells"][0]["discharge_ah"] < 4 * (60 + 13) / 3600
    assert_left_safe(session)


def test_heat_in_it_is_seen_within_ten_seconds(tmp_path):
    faults = [{"what": "cell_hot", "cell": 2, "at": "15 min", "for": "3 min", "value": "65 C"}]
    session = rehearse(tmp_path, LONG_REST, soc="50 %", faults=faults)
    assert 900 < session.log(kinds=["limit"])[0].time_s < 911
    assert outs(session) == {2: "max_temperature"}
