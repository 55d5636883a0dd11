import json
from datetime import datetime, timedelta

import pytest

from cellbench.errors import InstrumentError
from cellcycler import InputError, replay_session, run_profile
from cellcycler.run.commissioning.calibrate import calibrate_bench
from cellcycler.spec.calibration import calibration_path, load_calibration
from rehearsal import bench_file, profile_file
from run.commissioning.kinds import KINDS, assert_safe, changed, moved_ah

ERRORS = {"current_offset": "5 mA", "gain_error": "0.5 %", "soc": "60 %"}
CYCLE = [{"discharge": "1 A", "until": {"time": "10 min"}}, {"charge": "400 mA", "until": {"time": "10 min"}}]


def run(folder, bench, name):
    return run_profile(profile_file(folder, CYCLE), bench, sim=True, out=folder / f"{name}.sqlite")


def worst_error(session):
    summary = session.summary()
    pairs = zip(summary["cells"], summary["simulated"]["cells"], strict=True)
    return max(abs(cell[key] / true[key] - 1) for cell, true in pairs for key in ("charge_ah", "discharge_ah"))


@pytest.mark.parametrize("kind", ["reference", "no ammeter", "one cell", "command maps"])
def test_calibration_brings_the_amp_hours_within_five_parts_in_ten_thousand(tmp_path, circuits, kind):
    bench = bench_file(tmp_path, *KINDS[kind], **ERRORS)
    assert worst_error(run(tmp_path, bench, "before")) > 0.004
    result = calibrate_bench(bench, sim=True)
    assert_safe(circuits[-1])
    for meter in result["meters"].values():
        assert meter["offset_a"] == pytest.approx(0.005, abs=1e-4)
        assert meter["gain"] == pytest.approx(1.005, abs=1e-4)
    session = run(tmp_path, bench, "after")
    assert worst_error(session) < 0.0005
    assert session.info.calibration["date"] == result["date"]
    assert replay_session(session).difference is None
    assert load_calibration(bench, simulated=False) is None


@pytest.mark.parametrize("kind", ["load alone", "no load", "no relays", "2400"])
def test_every_kind_of_bench_can_be_calibrated(tmp_path, circuits, kind):
    result = calibrate_bench(bench_file(tmp_path, *KINDS[kind], gain_error="-1 %"), sim=True, hold="1 s")
    assert {round(meter["gain"], 3) for meter in result["meters"].values()} == {0.99}
    assert_safe(circuits[0])


def test_without_a_reference_no_current_flows_and_a_measured_gain_is_kept(tmp_path, circuits):
    bench = bench_file(tmp_path, **ERRORS)
    result = calibrate_bench(bench, sim=True, reference="none")
    assert result["meters"]["ammeter"]["noise_a"] == pytest.approx(2e-6 / 0.01, rel=0.2)
    assert result["meters"]["ammeter"]["gain"] is None
    assert "not the gain" in result["notes"][0]
    assert result["file"] == str(calibration_path(bench, simulated=True))
    assert moved_ah(circuits[0]) == 0
    calibrate_bench(bench, sim=True, hold=1)
    assert calibrate_bench(bench, sim=True, reference="none", hold=1)["file"] is None
    assert load_calibration(bench, simulated=True).meters["ammeter"].gain > 1.004


def test_prompt_waits_with_the_outputs_off_and_asks_again_after_nonsense(tmp_path, circuits):
    answers, questions = iter(["250", "250 mA", "-0,5 A", "0.75 A", "1 A"]), []

    def ask(question):
        assert circuits[0].outputs_on() == []
        questions.append(question)
        return next(answers)

    result = calibrate_bench(bench_file(tmp_path, **ERRORS), sim=True, reference="typed", ask=ask, hold=2)
    assert result["meters"]["ammeter"]["gain"] == pytest.approx(1.005, abs=2e-4)
    assert "such as 500 mA" in questions[1]


@pytest.mark.parametrize(
    ("readings", "status", "words"),
    [
        ("0.25 0.5 0.75 1", 0, "Saved as"),
        ("0.25 0.5 0.57 1", 3, "not on a line"),
        ("0.5 1 1.5 2", 3, "too far off"),
        ("0 0 0 0", 3, "no current"),
        ("0.25 0.5", 2, "4 readings"),
    ],
)
def test_only_readings_that_make_sense_are_saved(tmp_path, cycler, readings, status, words):
    bench = bench_file(tmp_path)
    flags = [f"--reading={value}A" for value in readings.split()]
    ended, printed = cycler("bench", "calibrate", bench, "--sim", "--current=1A", "--hold=1s", *flags)
    assert ended == status
    assert words in printed
    assert calibration_path(bench, simulated=True).exists() == (status == 0)


@pytest.mark.parametrize("source", ["load", "supply"])
def test_own_source_as_reference_says_how_little_it_proves(tmp_path, source):
    result = calibrate_bench(bench_file(tmp_path, **ERRORS), sim=True, reference=source, hold=3)
    assert result["meters"]["ammeter"]["gain"] == pytest.approx(1.005 / 1.001, abs=2e-4)
    assert "proves little" in result["notes"][0]


@pytest.mark.parametrize("fault", [{"what": "shunt_reversed"}, {"what": "cell_reversed", "cell": 2}])
def test_miswired_bench_is_not_calibrated(tmp_path, circuits, fault):
    bench = bench_file(tmp_path, faults=[fault])
    with pytest.raises(InstrumentError, match="is reversed"):
        calibrate_bench(bench, sim=True, hold=1)
    assert not calibration_path(bench, simulated=True).exists()
    assert_safe(circuits[0])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"reference": "truth"}, "Add --sim"),
        ({"reference": "typed"}, "no terminal"),
        ({"reference": "load"}, "lacks one"),
        ({"reference": "keysight-34465"}, "--address"),
        ({"reference": "fluke-87"}, "is no reference"),
        ({"reference": "keysight-34465a", "address": "GPIB0::9::INSTR"}, "bench's own"),
        ({"hold": "1 h"}, "--hold"),
    ],
)
def test_reference_that_cannot_work_is_refused(tmp_path, monkeypatch, options, words):
    monkeypatch.delattr("cellcycler.run.commissioning.calibrate.site_of")  # the addresses are placeholders
    with pytest.raises(InputError, match=words):
        calibrate_bench(bench_file(tmp_path, *KINDS["no ammeter"]), **options)


def test_built_in_bench_has_nowhere_to_save(cycler):
    status, printed = cycler("bench", "calibrate", "single-cell", "--sim", "--hold=1s", "--json")
    assert (status, json.loads(printed)["file"]) == (0, None)
    assert "nowhere to save" in printed


def test_run_warns_of_an_old_calibration_and_of_another_shunt(tmp_path):
    bench = bench_file(tmp_path, **ERRORS)
    date = calibrate_bench(bench, sim=True, hold=1)["date"]
    path = calibration_path(bench, simulated=True)
    long_ago = (datetime.now() - timedelta(days=400)).isoformat()
    path.write_text(path.read_text(encoding="utf-8").replace(date, long_ago), encoding="utf-8")
    assert "400 days old" in " ".join(run(tmp_path, bench, "old").summary()["warnings"])
    bench_file(tmp_path, 3, changed("ammeter", shunt="20 mohm")).replace(bench)
    session = run(tmp_path, bench, "other")
    assert "not applied" in " ".join(session.summary()["warnings"])
    assert session.info.calibration is None
