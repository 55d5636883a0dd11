"""The formation cycler, judged by the simulated circuit's own truth."""

import numpy as np
import pytest

import cellcycler
from rehearsal import assert_left_safe, rehearse, removals, truth

DISCHARGE = {"discharge": "C/2", "until": {"voltage": "1.0 V"}}
RECHARGE = {"charge": "C/2", "until": {"recharge": "110 %"}}


def worst_error(session):
    summary = session.summary()
    pairs = zip(summary["cells"], summary["simulated"]["cells"], strict=True)
    return max(abs(cell[key] / true[key] - 1) for cell, true in pairs for key in ("charge_ah", "discharge_ah"))


@pytest.fixture(scope="module")
def twenty(tmp_path_factory):
    steps = [DISCHARGE, {"rest": "5 min"}, {"charge": "C/5", "until": {"recharge": "140 %"}}]
    return rehearse(tmp_path_factory.mktemp("twenty"), steps, cells=20, soc="40 %")


def test_twenty_unequal_cells_leave_one_by_one_without_a_hazard(twenty):
    assert twenty.status == "completed"
    assert_left_safe(twenty)
    left = removals(twenty, "discharge")
    assert sorted(row["cell"] for row in left) == list(range(1, 21))
    assert len({row["time_s"] for row in left}) > 12
    assert [row["ah"] for row in left] == sorted(row["ah"] for row in left)
    assert all(row["flags"] == [] for row in left)


def test_counts_are_within_a_tenth_of_a_percent_with_ordinary_meters(twenty):
    assert worst_error(twenty) < 0.001


def test_a_voltage_cutoff_overshoots_by_under_5_mv(twenty):
    assert all(0.995 < row["voltage_v"] <= 1.0 for row in removals(twenty, "discharge"))
    assert twenty.scans()["voltage_v"].min() > 0.995


def test_bypassed_cell_stops_counting(twenty):
    first = removals(twenty, "discharge")[0]
    scans = twenty.scans(first["cell"])
    later = scans[(scans.time_s > first["time_s"]) & (scans.step == 1)]
    assert len(later) > 10
    assert (later.current_a == 0).all()
    assert later.discharge_ah.to_numpy() == pytest.approx(first["ah"], rel=1e-12)


def test_rows_add_up_to_the_summary(twenty):
    last = twenty.scans().groupby("cell").last()
    for key in ("charge_ah", "discharge_ah", "charge_wh", "discharge_wh"):
        assert last[key].tolist() == pytest.approx([cell[key] for cell in twenty.summary()["cells"]], rel=1e-9)


def test_limits_are_checked_every_10_s_however_long_sample_every_is(tmp_path):
    session = rehearse(tmp_path, [DISCHARGE], profile={"sample_every": "10 min"}, cells=1, soc="10 %")
    assert np.diff(session.scans().time_s).max() <= 10.01


@pytest.mark.parametrize("sample_every", ["1 s", "60 s"])
def test_each_cell_gets_its_percentage_whatever_the_sampling(tmp_path, sample_every):
    steps = [DISCHARGE | {"discharge": "1C"}, {"charge": "1C", "until": {"recharge": "140 %"}}]
    session = rehearse(tmp_path, steps, profile={"sample_every": sample_every}, soc="20 %", ideal_meters=True)
    assert worst_error(session) < 0.0001
    for cell in truth(session)["cells"]:
        assert 100 * cell["charge_ah"] / cell["discharge_ah"] == pytest.approx(140, abs=0.05)


def test_recharge_counts_add_up_over_steps_and_start_afresh_after_a_charge(tmp_path):
    def moving(kind, **until):
        return {kind: "1C", "until": until}

    steps = [moving("discharge", capacity="0.3 Ah"), moving("discharge", capacity="0.1 Ah")]
    steps += [moving("charge", recharge="100 %"), moving("charge", recharge="140.5 %")]
    steps += [moving("discharge", capacity="0.2 Ah"), moving("charge", recharge="150 %")]
    session = rehearse(tmp_path, steps, cells=1, soc="50 %")
    assert [row["ah"] for row in removals(session, "charge")] == pytest.approx([0.4, 0.162, 0.3], rel=1e-4)
    assert [row["cycle"] for row in removals(session)] == [1, 1, 1, 1, 2, 2]


def test_equal_cells_leave_in_one_scan(tmp_path):
    session = rehearse(tmp_path, [{"discharge": "1C", "until": {"capacity": "0.1 Ah"}}], cells=4)
    assert len({row["time_s"] for row in removals(session)}) == 1
    assert [row["ah"] for row in removals(session)] == pytest.approx([0.1] * 4, rel=1e-6)


def test_an_empty_cell_is_flagged_and_gets_no_recharge(tmp_path):
    session = rehearse(tmp_path, [DISCHARGE, RECHARGE], cells=2, soc=["0 %", "8 %"])
    discharge, charge = removals(session, cell=1)
    assert (discharge["reason"], discharge["flags"]) == ("voltage", ["empty_at_start"])
    assert charge["flags"] == ["nothing_to_return"]
    assert charge["ah"] < 0.04
    assert all(row["flags"] == [] and row["ah"] > 0.2 for row in removals(session, cell=2))
    assert_left_safe(session)


def test_a_cutoff_that_is_never_reached_meets_the_backstop(tmp_path):
    cell = {"like": "nicd-4ah", "limits": {"max_step_capacity": "10 %"}}
    session = rehearse(tmp_path, [{"charge": "C/2", "until": {"voltage": "1.6 V"}}], cell=cell, cells=2, soc="20 %")
    assert session.status == "faulted"
    assert [(row["reason"], round(row["ah"], 1)) for row in removals(session)] == [("limit", 0.4)] * 2
    assert {cell["out"] for cell in session.summary()["cells"]} == {"max_step_capacity"}
    assert_left_safe(session)


def test_a_load_that_runs_out_of_voltage_is_no_fault(tmp_path):
    steps = [DISCHARGE | {"discharge": "1C"}]
    session = rehearse(tmp_path, steps, cells=2, soc=["8 %", "16 %"], wiring="0.3 ohm")
    assert session.status == "completed"
    assert [row["flags"] for row in removals(session)] == [[], ["current_not_held"]]
    counted, true = session.summary()["cells"][1], truth(session)["cells"][1]
    assert counted["discharge_ah"] == pytest.approx(true["discharge_ah"], rel=0.001)
    assert -3.6 < session.scans(2).current_a.iloc[-5] < -2


def test_a_lithium_cell_never_passes_its_limit_whatever_the_percentage_says(tmp_path):
    steps = [{"discharge": "1C", "until": {"capacity": "10 %"}}, {"charge": "C/2", "until": {"recharge": "199 %"}}]
    session = rehearse(tmp_path, steps, cell="li-ion-3ah", cells=2)
    assert {row["reason"] for row in removals(session, "charge")} == {"limit"}
    assert 4.24 < session.scans()["voltage_v"].max() <= 4.25
    assert_left_safe(session)


def test_only_filled_holders_are_used_and_named(tmp_path):
    steps = [{"discharge": "1C", "until": {"time": "1 min"}}]
    session = rehearse(tmp_path, steps, cells=6, run={"cells": "2=A07,5==1+1"})
    assert [(row["cell"], row["id"]) for row in removals(session)] == [(2, "A07"), (5, "=1+1")]
    assert [cell["cell"] for cell in truth(session)["cells"]] == [2, 5]
    assert truth(session)["cells"][0]["discharge_ah"] == pytest.approx(4 / 60, rel=1e-3)


def test_relays_that_bypass_when_energised_work_too(tmp_path):
    bench = {"bypass": {"instrument": "scanner", "channels": "201-220", "energised": "out"}}
    session = rehearse(tmp_path, [DISCHARGE, RECHARGE], bench=bench, soc="6 %")
    assert session.status == "completed"
    assert worst_error(session) < 0.001
    assert_left_safe(session)


def test_without_an_ammeter_the_sources_measure(tmp_path):
    session = rehearse(tmp_path, [DISCHARGE, RECHARGE], bench={"ammeter": None}, soc="10 %")
    assert 0.0005 < worst_error(session) < 0.0015  # their gain error is 0.1 %


def test_the_same_seed_gives_the_same_session(tmp_path):
    first, second = (rehearse(tmp_path, [DISCHARGE], soc="70 %").scans() for _ in range(2))
    assert first.drop(columns="unix_s").equals(second.drop(columns="unix_s"))


def test_an_existing_session_is_never_overwritten(tmp_path):
    (tmp_path / "old.sqlite").write_text("precious", encoding="utf-8")
    with pytest.raises(cellcycler.InputError, match="never overwritten"):
        cellcycler.run_profile("formation-nicd", sim=True, out=tmp_path / "old.sqlite")
    assert (tmp_path / "old.sqlite").read_text(encoding="utf-8") == "precious"
