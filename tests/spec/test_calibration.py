"""A calibration's gain must agree with its own points."""

import pytest

import cellcycler
from cellcycler.spec.calibration import load_calibration
from rehearsal import bench_file, profile_file, write

LINE = "[[0 A, 0.005 A], [-0.5 A, -0.4975 A], [-1 A, -1.0 A]]"  # a slope of 1.005


def calibrated(folder, gain, points):
    bench = bench_file(folder)
    meter = [
        "identity: ACME",
        f"gain: {gain}",
        "offset: 5 mA",
        "noise: 1 mA",
        *([f"points: {points}"] if points else []),
    ]
    lines = ["date: 2027-01-04", "reference: typed", "meters:", "  ammeter:", *(f"    {line}" for line in meter)]
    bench.with_suffix(".sim-calibration.yaml").write_text("\n".join(lines), encoding="utf-8")
    return bench


@pytest.mark.parametrize(("gain", "points"), [(1.02, LINE), (1.0005, LINE), (0.995, LINE), (1.02, "[[1 A, 1.01 A]]")])
def test_a_gain_that_its_points_contradict_is_refused(tmp_path, gain, points):
    bench, out = calibrated(tmp_path, gain, points), tmp_path / "run.sqlite"
    wanted = rf"sim-calibration.yaml:6: gain is {gain}, but this meter's points give 1.005\. .*cycler bench calibrate"
    with pytest.raises(cellcycler.InputError, match=wanted):
        cellcycler.run_profile(profile_file(tmp_path, [{"rest": "1 s"}]), bench, sim=True, out=out)
    assert not out.exists()


def test_a_schedule_refuses_it_before_any_job_starts(tmp_path):
    job = {"name": "a", "profile": profile_file(tmp_path, [{"rest": "1 s"}]).name}
    schedule = write(tmp_path, "plan", {"jobs": [job | {"bench": calibrated(tmp_path, 1.02, LINE).name}]})
    with pytest.raises(cellcycler.InputError, match="points give"):
        cellcycler.plan_schedule(schedule, sim=True)


@pytest.mark.parametrize(
    ("gain", "points"), [(1.005, LINE), (1.0054, LINE), (1.02, None), (1.02, "[]"), (1.02, "[[0 A, 0.005 A]]")]
)
def test_a_gain_that_no_point_contradicts_is_taken(tmp_path, gain, points):
    assert load_calibration(calibrated(tmp_path, gain, points), simulated=True).meters["ammeter"].gain == gain
