"""The true path: pyvisa-py, sockets on loopback and the real clock."""

import subprocess
import sys
import time

import pytest

from cellcycler import run_profile
from cellcycler.run.commissioning.benches import serve_bench
from cellcycler.run.commissioning.calibrate import calibrate_bench
from cellcycler.run.commissioning.references import IN_SERIES
from cellcycler.run.live.locks import bench_lock
from cellcycler.run.wiring import wiring_of
from cellcycler.spec.bench import load_bench
from rehearsal import INSTRUMENTS, bench_file, profile_file, write
from run.commissioning.kinds import ALONE, changed

NO_SENSORS = {"scanner": {key: value for key, value in INSTRUMENTS["scanner"].items() if key != "temperature"}}


def edited(served, **changes):
    written = load_bench(served)[0].written()
    for key, change in changes.items():
        written[key] = written[key] | change if isinstance(change, dict) else change
    return write(served.parent, "edited", {key: value for key, value in written.items() if value is not None})


def until(condition):
    deadline_s = time.monotonic() + 20
    while not condition():
        assert time.monotonic() < deadline_s
        time.sleep(0.005)


@pytest.fixture
def no_guard(monkeypatch):
    """Spares a process for each current. One test below keeps it."""
    monkeypatch.setattr("cellcycler.run.live.site.RealSite.protect", lambda site, session: None)


def test_calibrated_formation_cycle_is_within_a_fifth_of_a_percent(tmp_path, no_guard):
    cell = write(tmp_path, "cell", {"like": "nicd-4ah", "capacity": "1 Ah"})
    errors = {"soc": "50 %", "gain_error": "1 %", "current_offset": "5 mA", "delays": False}
    steps = [{"discharge": "500 mA", "until": {"time": "5 s"}}, {"charge": "600 mA", "until": {"recharge": "120 %"}}]
    served = tmp_path / "served.yaml"
    with serve_bench(bench_file(tmp_path, 2, NO_SENSORS, **errors), served, cell=cell) as server:
        calibrate_bench(served, current=1.0, readings=[0.25, 0.5, 0.75, 1.0], hold=0.1)
        before = server.truth()["cells"]
        session = run_profile(profile_file(tmp_path, steps, str(cell)), served, out=tmp_path / "run.sqlite")
        truth = server.truth()
    assert (session.summary()["status"], truth["hazards"], truth["outputs_on"]) == ("completed", [], [])
    assert session.info.calibration["meters"]["ammeter"]["gain"] == pytest.approx(1.01, abs=0.001)
    for counted, start, end in zip(session.summary()["cells"], before, truth["cells"], strict=True):
        for key in ("charge_ah", "discharge_ah"):
            assert counted[key] == pytest.approx(end[key] - start[key], rel=0.002)


@pytest.mark.parametrize("shunt", ["10 mohm", None])
def test_second_meter_calibrates_a_load(tmp_path, no_guard, shunt):
    meter = INSTRUMENTS["ammeter"]
    if shunt is None:
        meter = {
            "model": "in-series",
            "address": meter["address"],
            "commands": IN_SERIES | {"identity": "Keysight,34461A"},
        }
    faults = [{"what": "meter_error", "instrument": "load", "value": "2 %"}]
    bench = bench_file(
        tmp_path, 1, ALONE | {"supply": None, "ammeter": meter}, ideal_meters=True, delays=False, faults=faults
    )
    with serve_bench(bench, tmp_path / "served.yaml") as server:
        options = {"reference": "keysight-34461a", "address": server.addresses["ammeter"], "shunt": shunt}
        result = calibrate_bench(edited(tmp_path / "served.yaml", ammeter=None), current=0.05, hold=0.1, **options)
    assert result["meters"]["load"]["gain"] == pytest.approx(1.02, abs=1e-4)
    assert "34461A" in result["reference"]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no pseudo-terminals")
def test_draft_from_find_passes_the_test_with_a_load_on_a_serial_port(tmp_path, cycler, no_guard):
    bench = bench_file(tmp_path, 1, ALONE | changed("load", model="bk-8600"), delays=False)
    with serve_bench(bench, tmp_path / "served.yaml", serial=["load"]) as server:
        assert server.addresses["load"].startswith("ASRL")
        assert (
            cycler("bench", "find", *server.addresses.values(), "--visa=@py", "--out", tmp_path / "draft.yaml")[0] == 0
        )
        status, printed = cycler("bench", "test", tmp_path / "draft.yaml", "--current=10mA")
        assert (status, server.truth()["hazards"]) == (0, []), printed


def test_guard_switches_off_when_a_calibration_is_killed(tmp_path):
    served = tmp_path / "served.yaml"
    with serve_bench(bench_file(tmp_path, 1, delays=False), served) as server:
        command = ["bench", "calibrate", served, "--reference=load", "--current=1A", "--hold=1s"]
        with subprocess.Popen([sys.executable, "-m", "cellcycler", *command], stderr=subprocess.DEVNULL) as process:
            until(server.outputs_on)
            process.kill()
        until(lambda: not server.outputs_on())
        with bench_lock(wiring_of(load_bench(served)[0])):  # the guard holds it until it has read that back
            assert server.outputs_on() == []


def test_each_mistake_of_setting_up_is_one_message(tmp_path, cycler):
    served = tmp_path / "served.yaml"
    bench = bench_file(tmp_path, faults=[{"what": "card_missing", "instrument": "bypass"}], delays=False)
    with serve_bench(bench, served) as server:
        with serve_bench(bench, tmp_path / "gone.yaml") as gone:
            closed = gone.addresses["load"]
        for file, words in [
            (edited(served, load={"address": closed}), "Check the address"),
            (edited(served, load={"model": "rigol-dl3021"}), "the model to siglent-sdl1030x"),
            (edited(served, visa=str(tmp_path / "libvisa.so")), "VISA library"),
            (served, "slot"),
        ]:
            status, printed = cycler("bench", "test", file)
            assert (status, len(printed.splitlines())) == (2, 1), printed
            assert words in printed
            assert file.name in printed
        with bench_lock(wiring_of(load_bench(served)[0])):
            status, printed = cycler("bench", "test", served)
        assert status == 2
        assert "in use" in printed
        assert server.truth()["last_off_s"] is None
