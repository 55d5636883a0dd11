"""Whatever a user's `on_start` does, the bench stays guarded and their Python stays alive."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress

import pytest

import cellcycler
from cellbench import forks
from rehearsal import bench_file, profile_file, rehearse, write
from served import served, wait_for

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs fork and POSIX signals")

LONG = [{"discharge": "1C", "until": {"time": "10 min"}}]
SCRIPT = """
import multiprocessing, os, subprocess, sys, time
import cellcycler

def with_children(session):
    if os.fork() == 0:
        time.sleep(60)
        os._exit(0)
    multiprocessing.get_context("fork").Process(target=time.sleep, args=[60]).start()
    subprocess.Popen([sys.executable, "-c", "import time; time.sleep(60)"], close_fds=False)

def slow_with_children(session):
    with_children(session)
    time.sleep(3)

{}
"""


@contextmanager
def script(folder, line):
    """A user's program, in a process group of its own so that its children can be cleared away."""
    process = subprocess.Popen(
        [sys.executable, "-c", SCRIPT.format(line)], cwd=folder, stderr=subprocess.PIPE, start_new_session=True
    )
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        process.stderr.close()


@posix
def test_children_keep_nothing_from_the_guard_and_only_a_real_hang_is_ended(tmp_path):
    with served(tmp_path, bench={"hang_timeout": "3 s"}) as lab:
        profile = profile_file(tmp_path, LONG, sample_every="0.5 s").name
        run = f"cellcycler.run_profile({profile!r}, 'served.yaml', out='run.sqlite', on_start=with_children)"
        with script(tmp_path, run) as first:
            lab.wait_for_current(first)
            first.kill()
            wait_for(lambda: not lab.server.outputs_on(), timeout_s=3)
            wait_for(lambda: "ended without switching the bench off. The guard switched" in lab.status()["reason"])
            with script(tmp_path, "cellcycler.resume_session('run.sqlite', on_start=slow_with_children)") as second:
                lab.wait_for_current(second)
                second.send_signal(signal.SIGSTOP)
                wait_for(lambda: not lab.server.outputs_on(), timeout_s=6)
                wait_for(lambda: "hung" in lab.status()["reason"])
        assert (lab.outside_bounds(), lab.status()["alert"]) == ([], None)


@posix
def test_a_scheduled_job_outlasts_a_slow_on_start_and_ends_with_its_scheduler(tmp_path):
    with served(tmp_path, bench={"hang_timeout": "3 s"}) as lab:
        job = {"name": "a", "profile": profile_file(tmp_path, LONG).name, "bench": "served.yaml"}
        plan = write(tmp_path, "plan", {"jobs": [job]}).name
        with script(tmp_path, f"cellcycler.run_schedule({plan!r}, on_start=slow_with_children)") as scheduler:
            wait_for(lab.server.outputs_on)
            scheduler.kill()
            (path,) = tmp_path.glob("*.sqlite")
            wait_for(lambda: cellcycler.read_status(path)["status"] == "interrupted", timeout_s=10)
            assert (lab.server.outputs_on(), cellcycler.open_session(path).summary()["faults"]) == ([], [])


@posix
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize(
    ("ending", "status"),
    [(lambda: None, 0), (lambda: sys.exit(7), 7), (lambda: signal.raise_signal(signal.SIGTERM), -signal.SIGTERM)],
    ids=["returns", "exits", "is terminated"],
)
def test_a_forked_child_ends_without_touching_the_run(tmp_path, ending, status):
    statuses = []

    def on_start(session):
        if child := os.fork():
            statuses.extend([os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), session.status])
        else:
            ending()

    session = rehearse(tmp_path, [{"rest": "10 s"}], run={"on_start": on_start})
    assert (statuses, session.status) == ([status, "running"], "completed")


def test_ctrl_c_gets_out_of_an_on_start_that_never_returns(tmp_path):
    def on_start(session):
        signal.raise_signal(signal.SIGINT)
        pytest.fail("it went on")

    path = tmp_path / "run.sqlite"
    with pytest.raises(KeyboardInterrupt):
        cellcycler.run_profile(
            profile_file(tmp_path, LONG), bench_file(tmp_path), sim=True, out=path, on_start=on_start
        )
    summary = cellcycler.open_session(path).summary()
    assert (summary["status"], summary["simulated"]["cells"][0]["discharge_ah"]) == ("interrupted", 0)


@posix
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_child_loses_a_serial_port_but_keeps_the_programs_own_files(tmp_path):
    far, near = os.openpty()
    with forks.withholding_connections("link"):
        port = os.open(os.ttyname(near), os.O_RDWR | os.O_NOCTTY)
        own = os.open(tmp_path / "own", os.O_WRONLY | os.O_CREAT)
    if (child := os.fork()) == 0:
        os.write(own, str(os.isatty(port)).encode())
        os._exit(0)
    os.waitpid(child, 0)
    assert ((tmp_path / "own").read_bytes(), os.isatty(port)) == (b"False", True)
    forks.forget("link")
    for descriptor in (far, near, port, own):
        os.close(descriptor)
