import math
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import pytest

from cellcycler import open_session, resume_session
from cellcycler.run.commissioning.benches import serve_bench
from cellcycler.run.schedule import plan_schedule, release_bench, run_schedule
from cellcycler.spec.errors import InputError

ON_A = "profile: drain.yaml, bench: a.yaml, set: {time: 6 min}"
ON_B = "profile: drain.yaml, bench: b.yaml, set: {time: 1 min}"


def session_of(lab, name):
    return open_session(lab.out / lab.jobs()[name]["session"])


def true_socs(lab, name):
    return {cell["cell"]: cell["soc"] for cell in session_of(lab, name).state("truth")["cells"]}


def test_rehearsal_keeps_time_order_and_cells_across_a_restart(lab):
    jobs = [
        f"name: '../one: *.sqlite', {ON_A}, at: 2020-01-06 08:00, cells: [2]",
        f"name: crossing, {ON_B}, after: '../one: *.sqlite'",
        f"name: two, {ON_A}, after: crossing",
    ]
    started = []
    run_schedule(lab.schedule(*jobs), sim=True, out=lab.out, on_start=started.append)
    begin = datetime(2020, 1, 6, 8, tzinfo=UTC).timestamp()
    assert [session.info.started_unix - begin for session in started] == pytest.approx([0, 360, 420], abs=10)
    assert started[0].path.name == "one-sqlite-20200106-080000-sim.sqlite"
    # Each run takes 0.1 Ah of 4 Ah, and only holder 2 was in the first.
    assert true_socs(lab, "two") == pytest.approx({1: 0.775, 2: 0.75}, abs=0.001)

    later = [f"name: month{n}, profile: idle.yaml, bench: a.yaml, set: {{time: 10 s}}" for n in (1, 2)]
    jobs += [f"{later[0]}, at: 2020-02-05 08:00", f"{later[1]}, at: 2020-03-06 08:00"]
    assert run_schedule(lab.schedule(*jobs), sim=True, out=lab.out)["status"] == "completed"
    assert len(list(lab.out.rglob("*.sqlite"))) == 5
    now, first, second = (true_socs(lab, name)[2] for name in ("two", "month1", "month2"))
    assert 0.5 < first / now < 0.98
    assert math.log(second / first) == pytest.approx(math.log(first / now), rel=0.01)
    assert {run["state"] for run in plan_schedule(lab.path, out=lab.out)["runs"]} == {"queued"}


def test_faulted_job_holds_its_bench_until_released(lab):
    lab.bench("a", "faults: [{what: disconnect, instrument: scanner, at: 2 min}]")
    short = ON_A.replace("6 min", "1 min")
    lab.schedule(
        f"name: bad, {ON_A}", f"name: next, {short}", f"name: needs, {ON_B}, after: bad", f"name: free, {ON_B}"
    )
    assert lab.start("--sim").wait(90) == 3
    assert lab.states() == {"bad": "faulted", "next": "held", "needs": "held", "free": "completed"}

    lab.schedule(f"name: next, {short}")
    assert run_schedule(lab.path, sim=True, out=lab.out)["status"] == "faulted"
    assert lab.states()["next"] == "held"

    with pytest.raises(InputError, match="add --sim"):
        release_bench("a", lab.out)
    assert release_bench("a.yaml", lab.out, sim=True) == ["bad"]
    lab.schedule(f"name: bad, {ON_A}", f"name: next, {short}", f"name: needs, {ON_B}, after: bad")
    assert run_schedule(lab.path, sim=True, out=lab.out)["status"] == "completed"
    assert lab.states() == {"bad": "faulted", "next": "completed", "needs": "skipped", "free": "completed"}


def test_session_that_a_person_finishes_frees_the_bench_and_what_comes_after(lab):
    lab.bench("a", "faults: [{what: disconnect, instrument: scanner, at: 2 min}]")
    lab.schedule(f"name: bad, {ON_A}", f"name: needs, {ON_B}, after: bad", head="resume: true")
    run_schedule(lab.path, sim=True, out=lab.out)
    lab.bench("a")
    with pytest.raises(KeyboardInterrupt):
        resume_session(
            session_of(lab, "bad"), bench=lab.folder / "a.yaml", on_start=lambda _: signal.raise_signal(signal.SIGINT)
        )
    run_schedule(lab.path, sim=True, out=lab.out)
    assert lab.states() == {"bad": "interrupted", "needs": "held"}
    resume_session(session_of(lab, "bad"))
    run_schedule(lab.path, sim=True, out=lab.out)
    assert lab.states() == {"bad": "completed", "needs": "completed"}


def test_job_that_could_not_start_is_tried_again_after_release(lab):
    lab.bench("b", "faults: [{what: cell_reversed, cell: 1}]")
    (job,) = run_schedule(lab.schedule(f"name: x, {ON_B}"), sim=True, out=lab.out)["jobs"]
    assert (job["state"], job["session"]) == ("faulted", None)
    assert "could not start" in job["note"]
    release_bench(out=lab.out, sim=True)
    assert lab.states() == {"x": "queued"}


@pytest.mark.skipif(sys.platform == "win32", reason="SIGTERM cannot be caught there")
def test_real_run_ends_off_and_survives_a_kill(lab):
    job = "profile: drain.yaml, bench: served.yaml"
    jobs = [f"name: long, {job}", f"name: next, {job}, set: {{time: 1 s}}"]
    with serve_bench(lab.folder / "a.yaml", lab.folder / "served.yaml") as server:
        lab.schedule(*jobs)
        scheduler = lab.start()
        lab.wait_until(lambda: server.truth()["outputs_on"])
        with pytest.raises(InputError, match="another scheduler"):
            run_schedule(lab.path, out=lab.out)
        scheduler.kill()
        lab.wait_until(lambda: not server.truth()["outputs_on"])

        lab.schedule(*jobs, head="resume: true")
        scheduler = lab.start()
        lab.wait_until(lambda: server.truth()["outputs_on"])
        scheduler.send_signal(signal.SIGTERM)
        assert scheduler.wait(60) == 130
        assert not server.truth()["outputs_on"]

        def release_when_told(message):
            if message.startswith("Only held jobs"):
                assert lab.states() == {"long": "interrupted", "next": "held"}
                releases.append(pool.submit(release_bench, "long", lab.out))

        releases = []
        with ThreadPoolExecutor() as pool:
            run_schedule(lab.schedule(*jobs), out=lab.out, on_message=release_when_told)
        assert [release.result() for release in releases] == [["long"]]
        assert lab.states() == {"long": "interrupted", "next": "completed"}
        assert len(list(lab.out.glob("*.sqlite"))) == 2
        assert not server.truth()["hazards"]
