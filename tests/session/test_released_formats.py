"""What each released format stored opens, whole, for ever. Never make a released fixture again; add a folder."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import cellcycler
from cellcycler.engine.machine import RULES
from cellcycler.engine.migrations import migrated
from cellcycler.run.live.takeover import recorded_job, restored_engine
from cellcycler.session.format import FORMAT_VERSION
from served import served

FIXTURES = Path(__file__).resolve().parents[1] / "fixtures"
RUNS = sorted(path.relative_to(FIXTURES).as_posix() for path in FIXTURES.rglob("*.sqlite") if path.stem != "imported")
FORMATS = sorted(path.name for path in FIXTURES.iterdir())


@pytest.fixture
def stored(tmp_path):
    """A copy of the fixtures. A killed run's last scans are in the -wal file beside it."""
    return Path(shutil.copytree(FIXTURES, tmp_path / "stored"))


def alter(path, change):
    with closing(sqlite3.connect(path)) as database, database:
        assert database.execute(change).rowcount


def test_todays_format_and_rules_have_their_fixtures(stored):
    session = cellcycler.open_session(stored / f"format-{FORMAT_VERSION}" / "finished.sqlite")
    assert [stretch.rules for stretch in session.stretches()] == [RULES]


@pytest.mark.parametrize("name", RUNS)
def test_a_stored_run_replays(stored, cycler, name):
    """One made by today's rules must give the very same decisions, so changing any needs a new revision."""
    status, printed = cycler("replay", stored / name)
    is_todays = all(stretch.rules == RULES for stretch in cellcycler.open_session(stored / name).stretches())
    assert status == 0, printed
    assert ("Every decision matched" if is_todays else "Earlier rules made") in printed


def keys_of(state, path=""):
    if not isinstance(state, dict):
        return {path} if state is not None else set()
    return set().union(*(keys_of(value, f"{path}.{key}") for key, value in state.items()))


@pytest.mark.parametrize("name", RUNS)
def test_no_stored_state_is_lost_to_a_renamed_attribute(stored, name):
    session = cellcycler.open_session(stored / name)
    today = restored_engine(session, recorded_job(session)).snapshot()
    assert keys_of(migrated(session.state("engine"))) <= keys_of(today)


@pytest.mark.parametrize("folder", FORMATS)
def test_a_finished_run_reads_whole(stored, folder):
    """Three Li-ion cells are discharged, pulsed and charged; the third loses its sense wire."""
    session = cellcycler.open_session(stored / folder / "finished.sqlite")
    summary = session.summary()
    assert (summary["status"], summary["format_version"]) == ("completed", int(folder.removeprefix("format-")))
    assert [cell["out"] for cell in summary["cells"]] == [None, None, "sense"]
    for cell, true in zip(summary["cells"], summary["simulated"]["cells"], strict=True):
        assert cell["discharge_ah"] == pytest.approx(true["discharge_ah"], rel=0.003)
    assert session.scans(1).charge_ah.iloc[-1] == pytest.approx(summary["cells"][0]["charge_ah"])
    assert len(cellcycler.export_session(session, "bdf", stored / "bdf")) >= 3


@pytest.mark.parametrize("folder", FORMATS)
@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("UPDATE scans SET ammeter_a = ammeter_a * 1.0001 WHERE scan = 10", "Scan 10"),
        ("UPDATE scans SET voltage_v = (SELECT voltage_v FROM scans WHERE scan = 9) WHERE scan = 10", "Scan 10"),
        ("UPDATE scans SET after_ah = after_ah * 1.0001 WHERE scan = 10", "Scan 10"),
        (
            "UPDATE scans SET current_a = current_a * 1.01, before_ah = before_ah * 1.01, after_ah = after_ah * 1.01",
            "meter",
        ),
        ("DELETE FROM events WHERE kind = 'removal' AND cell = 1", "cell 1's removal is missing"),
        ("UPDATE events SET data = json_set(data, '$.voltage_v', 3.2) WHERE kind = 'removal'", "the record has"),
        ("UPDATE scans SET cycle = 2 WHERE scan = 10", "Scan 10"),
        ("DELETE FROM scans WHERE scan = 10", "scan 10 is missing"),
        ("UPDATE events SET data = json_set(data, '$.ah', 0.04) WHERE kind = 'removal'", "the record has"),
        ("UPDATE events SET data = json_set(data, '$.wh', 0.2) WHERE kind = 'removal'", "the record has"),
        ("UPDATE events SET data = json_set(data, '$.charge_ah[0]', 0.1) WHERE kind = 'cycle'", "in cycle"),
        ("UPDATE state SET value = json_set(value, '$.cells[1].charge_ah', 0.1) WHERE key = 'progress'", "cell 2"),
    ],
)
def test_an_altered_reading_or_count_is_found_whichever_rules_made_it(stored, cycler, folder, change, words):
    alter(stored / folder / "finished.sqlite", change)
    status, printed = cycler("replay", stored / folder / "finished.sqlite")
    assert status == 4
    assert words in printed


@pytest.mark.parametrize("name", ["format-1/faulted", *(f"{folder}/killed-in-recharge" for folder in FORMATS)])
def test_a_broken_off_recharge_resumes_to_its_percentage(stored, name):
    """Two cells gave 0.1 Ah each, and are to get 140 % back."""
    session = cellcycler.resume_session(stored / f"{name}.sqlite")
    summary = session.summary()
    assert (summary["status"], summary["format_version"]) == ("completed", FORMAT_VERSION)
    assert session.removals().ah.tolist() == pytest.approx([0.1, 0.1, 0.14, 0.14], rel=1e-4)
    for cell, true in zip(summary["cells"], summary["simulated"]["cells"], strict=True):
        assert 0.139 < true["charge_ah"] < 0.141 + cell["gap_charge_ah"]
    copy = cellcycler.replay_session(session, out=stored / "copy.sqlite")
    assert copy.difference is None
    assert cellcycler.open_session(stored / "copy.sqlite").summary()["removals"] == summary["removals"]
    assert cellcycler.replay_session(stored / "copy.sqlite") == copy


def test_what_todays_rules_add_to_an_old_run_is_checked_decision_by_decision(stored):
    session = cellcycler.resume_session(stored / "format-1" / "killed-in-recharge.sqlite")
    old, new = session.stretches()
    assert (old.rules, new.rules) == (1, RULES)
    alter(session.path, f"UPDATE scans SET due_s = due_s + 1 WHERE scan = {new.scans + 3}")
    assert "the time of the next scan" in cellcycler.replay_session(session).difference


@pytest.mark.parametrize("folder", FORMATS)
def test_broken_off_pulses_are_given_in_full(stored, folder):
    session = cellcycler.resume_session(stored / folder / "killed-in-pulses.sqlite")
    assert session.removals().ah.tolist() == pytest.approx([4 * 20 * 3 / 3600] * 2, rel=0.003)
    assert cellcycler.replay_session(session).difference is None


def test_a_live_run_that_was_killed_resumes_on_instruments(stored, tmp_path):
    """Two cells gave 2 mAh each, and are to get 199 % back. Its guard switched off."""
    with served(tmp_path, cells=["A01", "A02"], soc="50 %") as lab:
        path = stored / "format-1" / "killed-live.sqlite"
        assert lab.start("resume", path, "--bench", lab.bench).wait() == 0
    given_ah, _, returned_ah, _ = cellcycler.open_session(path).removals().ah
    assert returned_ah == pytest.approx(1.99 * given_ah, rel=0.15)  # a start and a stop are a fifth of so short a step
    assert cellcycler.replay_session(path).difference is None


def test_an_import_reads_whole(stored):
    """2 A out for half an hour and 1 A in, in rows of a minute."""
    session = cellcycler.open_session(stored / "format-1" / "imported.sqlite")
    (cell,) = session.summary()["cells"]
    assert (cell["discharge_ah"], cell["charge_ah"]) == pytest.approx((1.0, 0.5), abs=1.01 / 60)
    assert len(session.scans()) == 61


def test_a_queue_goes_on_with_the_job_that_was_left(stored):
    folder = stored / "format-1" / "queued"
    before = json.loads((folder / "lab.sim.queue.json").read_text(encoding="utf-8"))["jobs"]
    first, second = cellcycler.run_schedule(folder / "lab.yaml", sim=True)["jobs"]
    assert first == before[0]
    assert second["state"] == "completed"
    assert cellcycler.open_session(folder / second["session"]).removals().ah.tolist() == pytest.approx(
        [0.1, 0.1, 0.14, 0.14]
    )


def test_a_later_format_is_refused_not_misread(stored):
    with closing(sqlite3.connect(stored / "format-1" / "finished.sqlite")) as database:
        database.execute("PRAGMA user_version = 99")
    with pytest.raises(cellcycler.InputError, match="Upgrade cellcycler"):
        cellcycler.open_session(stored / "format-1" / "finished.sqlite")
