"""Every built-in profile runs to its end, shortened and on small cells, to be quick."""

import pytest

import cellcycler
from rehearsal import assert_left_safe, bench_file, removals, truth

SHORTER = {
    "cycle-life": {"cycles": 2, "reference_every": 2},
    "dynamic-stress": {"peak": 3, "bottom": "3.7 V"},
    "formation-nicd": {"cycles": 1, "time": "1 h"},
    "formation-nicd-voltage": {"cycles": 1, "steps.1.until.time": "1 h"},
    "formation-nimh": {"cycles": 2, "time": "1 h"},
    "hppc": {"rest": "5 min"},
    "low-orbit": {"orbits": 2, "steps.1.until.time": "1 h"},
    "ocv-table": {"step": "25 %", "rest": "20 min"},
    "self-discharge": {"stand": "1 d"},
}


@pytest.mark.parametrize("profile", cellcycler.list_profiles(), ids=lambda profile: profile["name"])
def test_a_built_in_profile_completes_with_no_limit_or_hazard(tmp_path, profile):
    changes = {"sample_every": "5 min"} | SHORTER.get(profile["name"], {})
    soc, capacities = (
        ("10 %", ["1.5 Ah", "1.6 Ah"]) if profile["cell"].startswith("ni") else ("80 %", ["0.6 Ah", "0.7 Ah"])
    )
    bench = bench_file(tmp_path, 2, soc=soc, capacities=capacities)
    if "cycles" in profile["parameters"]:
        changes.setdefault("cycles", 1)
    session = cellcycler.run_profile(profile["name"], bench, sim=True, out=tmp_path / "run.sqlite", changes=changes)
    assert (session.status, session.summary()["faults"]) == ("completed", [])
    assert {row["cell"] for row in removals(session, "discharge") if row["ah"] > 0.1} == {1, 2}
    assert_left_safe(session)
    assert cellcycler.check_profile(profile["name"], "reference")["duration_s"] > 3600


def test_the_capacity_check_reports_the_discharge_and_ends_at_storage_voltage(tmp_path):
    session = cellcycler.run_profile(
        "capacity-check", bench_file(tmp_path, 1, capacities=["2.5 Ah"]), sim=True, out=tmp_path / "a.sqlite"
    )
    assert session.summary()["cells"][0]["discharge_ah"] == pytest.approx(2.5, rel=0.05)
    assert session.scans().voltage_v.iloc[-1] == pytest.approx(3.7, abs=0.02)


def test_counting_alone_runs_down_the_electrode_alone_overcharges_and_both_together_hold(tmp_path):
    soc, extra_ah = {}, {}
    for control in ("coulometer", "electrode", "combined"):
        changes = {"control": control, "orbits": 4, "steps.1.until.time": "2 h", "steps.1.charge": "C/3"}
        out = tmp_path / f"{control}.sqlite"
        session = cellcycler.run_profile("low-orbit", "third-electrode", sim=True, out=out, changes=changes, cells=1)
        last = session.cycles().iloc[-1]
        soc[control], extra_ah[control] = truth(session)["cells"][0]["soc"], last.charge_ah - last.discharge_ah
    assert soc["coulometer"] < 0.92 < 0.95 < min(soc["electrode"], soc["combined"])
    assert extra_ah["electrode"] > 1.5 * extra_ah["combined"] > 0
