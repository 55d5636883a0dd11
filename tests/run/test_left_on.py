"""What is said, and what switches off, after a run and its guard have died together."""

import json
import os
import shlex
import shutil
import signal
import socket
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import pytest

import cellcycler
from cellcycler.run.live.locks import bench_lock
from cellcycler.run.wiring import wiring_of
from cellcycler.spec.bench import load_bench
from served import served, wait_for

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="finds the guard through /proc")

ALERT = "THE BENCH MAY STILL BE ON"
FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    with served(tmp_path_factory.mktemp("lab")) as lab:
        process = lab.run([{"discharge": "1C", "until": {"time": "10 min"}}])
        lab.wait_for_current(process)
        lab.alert_while_running = lab.status()["alert"]
        (guard,) = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text(encoding="ascii").split()
        process.send_signal(signal.SIGSTOP)
        os.kill(int(guard), signal.SIGKILL)
        process.kill()
        process.wait()
        yield lab


@pytest.fixture
def path(lab, tmp_path):
    """A copy of all that the run left, with its load on."""
    folder = tmp_path / "Ann's tests"
    folder.mkdir()
    for file in lab.folder.glob("run.sqlite*"):
        shutil.copy(file, folder)
    with socket.create_connection(("127.0.0.1", int(lab.server.addresses["load"].split("::")[2]))) as load:
        load.sendall(b"INP ON\n")
        wait_for(lab.server.outputs_on)
    return folder / "run.sqlite"


def execute(statement):
    def damage(path):
        with closing(sqlite3.connect(path)) as database, database:
            database.execute(statement)

    return damage


def overwrite(path, size=0):
    execute("SELECT 1 FROM state")(path)  # takes the -wal file in
    path.write_bytes(path.read_bytes()[:size] or b"?" * 9000)


def unmark(path):
    for suffix in (".bench-on", ".reserve"):
        path.with_name(path.name + suffix).unlink()


DAMAGE = {
    "overwritten": overwrite,
    "cut short": lambda path: overwrite(path, 5000),
    "deleted": Path.unlink,
    "no state": execute("DELETE FROM state"),
    "no progress": execute("DELETE FROM state WHERE key = 'progress'"),
    "no engine": execute("DELETE FROM state WHERE key = 'engine'"),
    "no clock": execute("DELETE FROM state WHERE key = 'clock'"),
    "garbled": execute("UPDATE state SET value = '{' WHERE key = 'engine'"),
    "cut short, no mark": lambda path: (unmark(path), overwrite(path, -4096)),
    "no progress or mark": lambda path: (unmark(path), execute("DELETE FROM state WHERE key = 'progress'")(path)),
    "no engine or mark": lambda path: (unmark(path), execute("DELETE FROM state WHERE key = 'engine'")(path)),
}


def obey(cycler, printed):
    """Runs the command that the first line gives."""
    return cycler(*shlex.split(printed.splitlines()[0].partition("with: cycler ")[2]))[0]


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_session_says_it_first_and_its_command_switches_off(lab, path, cycler, damage):
    DAMAGE[damage](path)
    for command in ("status", "summary", "resume"):
        status, printed = cycler(command, path)
        assert (printed.startswith(ALERT), printed.count(ALERT)) == (True, 1)
    with pytest.raises(cellcycler.InputError, match=f"^{ALERT}"):
        cellcycler.resume_session(path)
    assert (status, obey(cycler, printed), lab.server.outputs_on()) == (2, 0, [])
    assert ALERT not in cycler("status", path)[1]


@pytest.mark.parametrize("is_marked", [True, False])
def test_a_whole_session_says_it_until_its_command_has_bounded_the_gap(lab, path, cycler, is_marked):
    if not is_marked:
        unmark(path)
    status = json.loads(cycler("status", path, "--json")[1].rpartition("}")[0] + "}")
    assert (status["has_died"], status["alert"].startswith(ALERT), lab.alert_while_running) == (True, True, None)
    assert (obey(cycler, cycler("summary", path)[1]), lab.server.outputs_on()) == (0, [])
    summary = cellcycler.open_session(path).summary()
    assert (summary["alert"], summary["status"], len(summary["gaps"])) == (None, "interrupted", 1)
    assert cellcycler.replay_session(path).difference is None


def test_a_session_that_was_stopped_never_says_it_however_it_is_damaged(lab, path, cycler):
    assert cycler("stop", path) == (0, "The test was stopped.\n")
    assert (lab.server.outputs_on(), list(path.parent.glob("*.bench-*"))) == ([], [])
    assert ALERT not in cycler("status", path)[1]
    overwrite(path)
    assert ALERT not in cycler("resume", path)[1]


def test_an_old_sessions_command_spares_the_test_that_has_the_bench_now(lab, path, monkeypatch):
    monkeypatch.setattr("cellcycler.run.switch_off.bench_lock", lambda wiring: bench_lock(wiring, wait_s=0))
    with bench_lock(wiring_of(load_bench(lab.bench)[0])), pytest.raises(cellcycler.InputError, match="another run"):
        cellcycler.switch_off(path)
    assert lab.server.outputs_on() == ["load"]


def test_with_its_bench_lost_too_it_asks_for_the_bench_file(path, cycler):
    path.with_name("run.sqlite.bench-on").unlink()
    overwrite(path)
    first = cycler("status", path)[1].splitlines()[0]
    assert (first.startswith(ALERT), first.endswith("cycler bench off BENCH")) == (True, True)


@pytest.mark.parametrize("name", ["killed-live", "killed-in-pulses", "finished"])
def test_a_stored_session_that_was_guarded_rehearsed_or_finished_does_not_say_it(tmp_path, cycler, name):
    for file in FIXTURES.glob(f"format-1/{name}.sqlite*"):
        shutil.copy(file, tmp_path)
    status, printed = cycler("status", tmp_path / f"{name}.sqlite")
    assert (status, ALERT in printed) == (0, False)
