"""Kills, hangs, signals and commands from other terminals, in real time over sockets."""

import os
import signal
import socket
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import pytest

import cellcycler
from cellcycler.run.live import guard_process, locks
from cellcycler.run.wiring import wiring_of
from cellcycler.spec.bench import load_bench
from rehearsal import bench_file, profile_file, removals, write
from served import CYCLER, served, wait_for

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")

LONG = [{"discharge": "1C", "until": {"time": "10 min"}}]


def test_after_a_kill_the_guard_switches_off_and_resume_loses_nothing(tmp_path):
    steps = [{"discharge": "1C", "until": {"voltage": "1.0 V"}}, {"charge": "1C", "until": {"recharge": "100 %"}}]
    with served(tmp_path, soc=["0 %", "2.5 %"], capacities=["4 Ah", "0.3 Ah"]) as lab:
        process = lab.run(steps)
        for is_due in (lambda: lab.summary()["removals"], lambda: lab.status()["current_a"] > 0):
            lab.wait_for_current(process)
            wait_for(lambda is_due=is_due: is_due() and lab.server.outputs_on())
            scans = lab.status()["scans"]
            process.kill()
            wait_for(lambda: not lab.server.outputs_on(), timeout_s=3)
            wait_for(lambda: "guard" in lab.status()["reason"])
            assert (lab.status()["status"], lab.status()["scans"] >= scans) == ("interrupted", True)
            process = lab.start("resume", lab.path)
        assert process.wait(40) == 0
        assert lab.outside_bounds() == []
        assert lab.server.truth()["hazards"] == []
    session = cellcycler.open_session(lab.path)
    assert [row["cell"] for row in removals(session, "discharge")] == [1, 2]  # the first stayed out, though it relaxed
    for gap in session.summary()["gaps"]:
        assert gap["flowing_s"] < 3.6
        assert max(gap["high_ah"]) - min(gap["low_ah"]) <= 1.01 * 4 * gap["flowing_s"] / 3600
    assert cellcycler.replay_session(session).difference is None


def test_the_guard_switches_off_even_if_no_lock_file_can_be_made(tmp_path, monkeypatch):
    with (
        served(tmp_path) as lab,
        closing(socket.create_connection(("127.0.0.1", int(lab.server.addresses["load"].split("::")[2])))) as load,
    ):
        load.sendall(b"INP ON\n")
        wait_for(lab.server.outputs_on)
        load.close()
        monkeypatch.setattr(locks, "_folder", lambda: lab.bench / "under a file")
        bench, _ = load_bench(lab.bench)
        guard_process._switch_off(bench, wiring_of(bench), None, "The run ended")
        assert lab.server.outputs_on() == []


def test_the_guard_ends_a_run_that_hangs(tmp_path):
    with served(tmp_path, bench={"hang_timeout": "3 s"}) as lab:
        process = lab.run(LONG)
        lab.wait_for_current(process)
        process.send_signal(signal.SIGSTOP)
        wait_for(lambda: not lab.server.outputs_on(), timeout_s=6)
        assert process.wait(5) == -signal.SIGKILL
        wait_for(lambda: "hung" in lab.status()["reason"])
        assert lab.outside_bounds() == []  # without waiting for a resume


@pytest.mark.parametrize("names", [["SIGINT"] * 20, ["SIGTERM"], ["SIGHUP"]], ids=lambda names: names[0])
def test_a_signal_ends_the_run_with_outputs_off_and_nothing_uncounted(tmp_path, names):
    with served(tmp_path) as lab:
        process = lab.run(LONG)
        lab.wait_for_current(process)
        for name in names:
            process.send_signal(getattr(signal, name))
            time.sleep(0.01)
        assert (process.wait(20), "Traceback" in process.stderr.read()) == (130, False)
        assert lab.server.outputs_on() == []
        assert (lab.summary()["status"], lab.summary()["gaps"], lab.outside_bounds()) == ("interrupted", [], [])


def test_a_run_is_steered_from_another_terminal_and_keeps_others_off_its_bench(tmp_path):
    steps = [*LONG, {"wait": "Look at them"}, {"discharge": "1C", "until": {"capacity": "2 mAh"}}, *LONG]
    with served(tmp_path, cells=3) as lab:
        process = lab.run(steps)
        lab.wait_for_current(process)
        with pytest.raises(cellcycler.InputError, match="in use by another run"):
            cellcycler.run_profile(profile_file(tmp_path, LONG), lab.bench, out=tmp_path / "second.sqlite")
        before = cellcycler.read_status(lab.path, reset_peak=True)["cells"][0]["monitor_v"]
        wait_for(lambda: lab.status()["cells"][0]["monitor_v"] < before - 0.02)  # at rest it had read higher
        cellcycler.remove_cell(lab.path, 2)
        cellcycler.skip_step(lab.path)
        wait_for(lambda: "Look at them" in lab.status()["reason"])
        assert (lab.status()["status"], lab.server.outputs_on()) == ("paused", [])
        cellcycler.resume_session(lab.path)
        lab.wait_for_current(process)
        cellcycler.pause_session(lab.path)
        assert lab.server.outputs_on() == []
        cellcycler.resume_session(lab.path)
        wait_for(lambda: lab.status()["step_count"] == 4)
        cellcycler.stop_session(lab.path)
        assert (process.wait(20), lab.status()["status"], lab.server.outputs_on()) == (0, "stopped", [])
        assert lab.outside_bounds() == []
    session = cellcycler.open_session(lab.path)
    assert {row["cell"]: row["reason"] for row in removals(session, step=1)} == {1: "skip", 2: "operator", 3: "skip"}
    assert [row["ah"] for row in removals(session, step=3)] == pytest.approx([0.002] * 2, abs=4 * 0.5 / 3600)
    assert cellcycler.replay_session(session).difference is None


def test_bench_off_switches_off_by_hand(tmp_path):
    with served(tmp_path) as lab:
        port = int(lab.server.addresses["load"].split("::")[2])
        with socket.create_connection(("127.0.0.1", port)) as connection:
            connection.sendall(b"INP ON\n")
            wait_for(lab.server.outputs_on)
        assert lab.start("bench", "off", lab.bench).wait(20) == 0
        assert lab.server.outputs_on() == []


def test_a_rehearsal_that_is_killed_resumes_with_its_cells_as_they_were(tmp_path):
    steps = [{"discharge": "1C", "until": {"voltage": "1.0 V"}}, {"charge": "1C", "until": {"recharge": "105 %"}}]
    path = tmp_path / "run.sqlite"
    arguments = ["run", profile_file(tmp_path, steps), "--bench", bench_file(tmp_path, soc="40 %"), "--out", path]
    with subprocess.Popen(
        [*CYCLER, *map(str, arguments), "--sim", "--speed", "600"], stdout=subprocess.PIPE
    ) as process:
        process.stdout.readline()
        peak_v = wait_for(lambda: (s := cellcycler.read_status(path))["time_s"] > 300 and s["string_monitor_v"])
        process.kill()
    assert cellcycler.read_status(path)["status"] == "interrupted"
    assert cellcycler.read_status(path)["string_monitor_v"] == peak_v
    summary = cellcycler.resume_session(path).summary()
    for cell, true in zip(summary["cells"], summary["simulated"]["cells"], strict=True):
        assert true["charge_ah"] / true["discharge_ah"] == pytest.approx(1.05, abs=0.008)
        assert 0.999 * cell["discharge_ah"] < true["discharge_ah"] < cell["discharge_ah"] + cell["gap_discharge_ah"]
    assert cellcycler.replay_session(path).difference is None


def test_a_full_disk_ends_the_run_with_outputs_off_and_the_data_whole(tmp_path):
    import resource

    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1_100_000, 1_100_000))

    path, trace = tmp_path / "run.sqlite", tmp_path / "trace.txt"
    arguments = ["run", "formation-nicd", "--sim", "--out", path, "--trace", trace]
    done = subprocess.run([*CYCLER, *map(str, arguments)], preexec_fn=limit_file_size, capture_output=True, text=True)
    assert (done.returncode, "Traceback" in done.stderr) == (3, False)
    assert "cannot be written" in done.stderr
    session = cellcycler.open_session(path)
    assert len(session.scans(1)) == session.summary()["scans"] > 100
    with closing(sqlite3.connect(path)) as database:
        assert database.execute("PRAGMA integrity_check").fetchone() == ("ok",)


@pytest.mark.skipif(sys.platform != "linux", reason="finds the guard through /proc")
def test_resume_switches_off_first_even_if_it_then_cannot_start(tmp_path):
    with served(tmp_path) as lab:
        process = lab.run(LONG)
        lab.wait_for_current(process)
        (guard,) = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text(encoding="ascii").split()
        process.send_signal(signal.SIGSTOP)
        os.kill(int(guard), signal.SIGKILL)
        process.kill()
        process.wait()
        assert (lab.server.outputs_on(), lab.summary()["cells"][0]["flags"]) == (["load"], ["gap"])
        moved = lab.bench.read_text(encoding="utf-8").replace(lab.server.addresses["ammeter"], "ASRL/dev/absent::INSTR")
        with pytest.raises(cellcycler.InputError, match="ammeter"):
            cellcycler.resume_session(lab.path, bench=write(tmp_path, "moved", moved))
        assert (lab.server.outputs_on(), lab.outside_bounds()) == ([], [])
        cellcycler.stop_session(lab.path)
        assert lab.status()["status"] == "stopped"
    assert cellcycler.replay_session(lab.path).difference is None
