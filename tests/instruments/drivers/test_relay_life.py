"""A tenth of a multiplexer's least life is 100,000 scans."""

import pytest

from cellcycler import check_profile
from rehearsal import bench_file, profile_file, rehearse
from run.commissioning.kinds import ALONE

HOUR_OF_CURRENT = [{"discharge": "1 A", "until": {"time": "30 min"}}, {"charge": "1 A", "until": {"time": "30 min"}}]


def wear(folder, steps, bench=None, cells=3, **keys):
    plan = check_profile(profile_file(folder, steps, **keys), bench_file(folder, cells, bench))
    return [warning for warning in plan["warnings"] if "multiplexer" in warning]


def test_long_rest_sampled_often_warns_with_its_share(tmp_path):
    (warning,) = wear(tmp_path, [{"rest": "500 h"}], sample_every="2 s")
    assert "about 900,000 scans" in warning
    assert "9 to 90 % of their life" in warning


@pytest.mark.parametrize(("hours", "count"), [(270, 0), (285, 1)])
def test_current_is_scanned_every_ten_seconds_however_seldom_it_is_sampled(tmp_path, hours, count):
    steps = [{"repeat": hours, "steps": HOUR_OF_CURRENT}]
    assert len(wear(tmp_path, steps, sample_every="10 min")) == count


@pytest.mark.parametrize(("hours", "count"), [(270, 0), (285, 1)])
def test_a_rest_is_checked_every_ten_seconds_too(tmp_path, hours, count):
    assert len(wear(tmp_path, [{"rest": f"{hours} h"}], sample_every="10 min")) == count


@pytest.mark.parametrize(
    "scanner", [None, {"model": "keysight-34461a"}, {"model": "keithley-2700", "voltage": "101"}], ids=str
)
def test_bench_that_works_no_multiplexer_does_not_warn(tmp_path, scanner):
    bench = ALONE | {"scanner": scanner and scanner | {"address": "GPIB0::9::INSTR"}}
    assert wear(tmp_path, [{"rest": "500 h"}], bench, cells=1, sample_every="2 s") == []


def test_run_records_the_warning_at_its_start(tmp_path):
    faults = [{"what": "reboot", "instrument": "load", "at": "5 s"}]  # to end it early
    session = rehearse(tmp_path, [{"repeat": 300, "steps": HOUR_OF_CURRENT}], faults=faults)
    assert any("multiplexer's relays" in event.message for event in session.log(kinds=["warning"]))
