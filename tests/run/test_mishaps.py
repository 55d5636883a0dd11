"""Failures of the PC rather than the bench."""

import sqlite3
import sys

import pytest

import cellcycler
from cellbench.clock import VirtualClock
from cellbench.drivers.meter import ShuntAmmeter
from cellcycler.engine.machine import Engine
from cellcycler.run.live.rig import Rig
from cellcycler.run.rehearsal import site as simulation
from cellcycler.session.writer import SessionWriter
from rehearsal import assert_left_safe, rehearse, removals, truth

STEPS = [{"charge": "1 A", "until": {"capacity": "1 Ah"}}]


def after_scans(monkeypatch, count, mishap):
    """Calls `mishap` once, when the engine has taken this many scans."""
    take, taken = Engine.take, []

    def counting(self, scan):
        taken.append(scan)
        outcome = take(self, scan)
        if len(taken) == count:
            mishap()
        return outcome

    monkeypatch.setattr(Engine, "take", counting)


@pytest.fixture
def clocks(monkeypatch):
    made = []

    def remembered(**settings):
        made.append(VirtualClock(**settings))
        return made[-1]

    monkeypatch.setattr(simulation, "VirtualClock", remembered)
    return made


def test_a_sleep_of_the_pc_is_a_gap_with_bounds_and_no_cell_gets_its_charge_twice(tmp_path, monkeypatch, clocks):
    after_scans(monkeypatch, 20, lambda: clocks[0].sleep(1800))
    session = rehearse(tmp_path, STEPS, cells=1, soc="10 %")
    (gap,) = session.summary()["gaps"]
    assert (gap["low_ah"], gap["high_ah"]) == ([0], [pytest.approx(0.5, rel=0.01)])
    assert [(round(row["ah"], 2), row["flags"]) for row in removals(session)] == [(0.5, ["gap"])]
    assert truth(session)["cells"][0]["charge_ah"] == pytest.approx(1, rel=0.003)
    assert session.scans().gap.sum() == 1


def test_a_change_of_the_wall_clock_affects_no_count(tmp_path, monkeypatch, clocks):
    after_scans(monkeypatch, 20, lambda: clocks[0].set_unix(0.0))
    session = rehearse(tmp_path, STEPS, cells=1, soc="10 %")
    assert truth(session)["cells"][0]["charge_ah"] == pytest.approx(1, rel=0.001)
    assert session.summary()["gaps"] == []
    assert session.scans().unix_s.is_monotonic_increasing


def test_a_write_that_fails_for_lack_of_space_switches_off_and_says_why(tmp_path, monkeypatch):
    commit = SessionWriter.commit

    def fail_once(self):
        monkeypatch.setattr(SessionWriter, "commit", commit)
        raise self._failure(sqlite3.OperationalError("database or disk is full"))

    monkeypatch.setattr(simulation.SimulatedSite, "commit_every_s", 1e-9)
    after_scans(monkeypatch, 20, lambda: monkeypatch.setattr(SessionWriter, "commit", fail_once))
    session = rehearse(tmp_path, STEPS, soc="10 %")
    assert (session.status, "disk is full" in session.summary()["reason"]) == ("faulted", True)
    assert session.summary()["scans"] >= 20
    assert_left_safe(session)


def test_a_bug_of_ours_switches_off_and_leaves_a_session_that_resumes(tmp_path, monkeypatch):
    after_scans(monkeypatch, 20, lambda: 1 / 0)
    trace = tmp_path / "trace.txt"
    with pytest.raises(ZeroDivisionError):
        rehearse(tmp_path, STEPS, soc="10 %", run={"trace": trace})
    sent = trace.read_text(encoding="utf-8")
    assert sent.rindex("OUTP OFF") > sent.rindex("OUTP ON")
    (path,) = tmp_path.glob("*.sqlite")
    assert "ZeroDivisionError" in cellcycler.open_session(path).summary()["reason"]
    assert truth(cellcycler.resume_session(path))["cells"][0]["charge_ah"] == pytest.approx(1, rel=0.004)


@pytest.mark.parametrize(("until", "reason"), [({"voltage": "1.45 V"}, "voltage"), ({"minus_dv": "5 mV"}, "gap")])
def test_a_gap_longer_than_any_step_takes_no_cell_out(tmp_path, monkeypatch, clocks, until, reason):
    def power_cut():
        sites[0].bench.ports["supply"].instrument.switch_off()
        clocks[0].sleep(8 * 3600)
        raise cellcycler.InstrumentError("The power failed.")

    sites, build = [], simulation.SimulatedSite.__init__
    monkeypatch.setattr(simulation.SimulatedSite, "__init__", lambda self, *a: sites.append(self) or build(self, *a))
    after_scans(
        monkeypatch, 20, lambda: monkeypatch.setattr(Rig, "apply", lambda *_: (monkeypatch.undo(), power_cut()))
    )
    session = rehearse(tmp_path, [{"charge": "C/2", "until": until}], cells=1, soc="70 %")
    assert session.summary()["gaps"][0]["high_ah"][0] > 15
    assert [row["reason"] for row in removals(cellcycler.resume_session(session))] == [reason]


def test_no_current_starts_while_its_decision_cannot_be_committed(tmp_path, monkeypatch):
    commit, attempts = SessionWriter.commit, []

    def locked_for_a_while(self):
        if any(row.set_current_a for row in self._rows) and len(attempts) < 3:
            attempts.append((tmp_path / "trace.txt").read_text(encoding="utf-8"))
            error = sqlite3.OperationalError("database is locked")
            error.sqlite_errorcode = sqlite3.SQLITE_BUSY
            raise self._failure(error)
        commit(self)

    monkeypatch.setattr(simulation.SimulatedSite, "commit_every_s", 1e-9)
    monkeypatch.setattr(SessionWriter, "commit", locked_for_a_while)
    steps = [{"charge": "1 A", "until": {"time": "20 s"}}]
    session = rehearse(tmp_path, steps, soc="10 %", run={"trace": tmp_path / "trace.txt"})
    assert ["OUTP ON" in sent for sent in attempts] == [False] * 3
    assert truth(session)["cells"][0]["charge_ah"] == pytest.approx(20 / 3600, rel=0.001)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows does not let an open file be renamed")
def test_a_session_that_is_renamed_stops_its_run_and_stays_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(simulation.SimulatedSite, "commit_every_s", 1e-9)
    after_scans(monkeypatch, 20, lambda: next(tmp_path.glob("run-*.sqlite")).rename(tmp_path / "moved.sqlite"))
    with pytest.raises(OSError, match=r"renamed .* The bench is off"):
        rehearse(tmp_path, STEPS, soc="10 %")
    session = cellcycler.open_session(tmp_path / "moved.sqlite")
    assert (session.status, session.summary()["scans"] >= 20) == ("faulted", True)
    assert_left_safe(session)


def test_no_relay_moves_after_a_current_from_elsewhere_has_stopped_a_rest(tmp_path, monkeypatch):
    trace, before, fetch = tmp_path / "trace.txt", [], ShuntAmmeter.fetch

    def stray_current():
        before.append(trace.read_text(encoding="utf-8"))
        monkeypatch.setattr(ShuntAmmeter, "fetch", lambda self: fetch(self) + 2.0)

    after_scans(monkeypatch, 3, stray_current)
    session = rehearse(tmp_path, [{"rest": "10 min"}], run={"trace": trace})
    assert "with both outputs off" in session.summary()["reason"]
    assert "ROUT:OPEN" not in trace.read_text(encoding="utf-8").removeprefix(before[0])
