"""A session of each released format opens, whole, for ever. Never regenerate a fixture; add one for a new format."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import cellcycler

FORMAT_1 = Path(__file__).resolve().parents[1] / "fixtures" / "format-1" / "faulted.sqlite"
"""Two cells give 0.1 Ah at 4 A and are to get 140 % back; the supply reboots in mid-charge."""


def test_format_1_reads_whole(tmp_path):
    session = cellcycler.open_session(shutil.copy(FORMAT_1, tmp_path))
    assert (session.status, session.info.ids) == ("faulted", ["A01", "A02"])
    assert session.removals().ah.tolist() == pytest.approx([0.1, 0.1])
    assert session.scans(2).discharge_ah.iloc[-1] == pytest.approx(0.1)
    assert len(cellcycler.export_session(session, "bdf", tmp_path / "bdf")) >= 2


def test_format_1_resumes_and_replays(tmp_path):
    session = cellcycler.resume_session(shutil.copy(FORMAT_1, tmp_path))
    assert session.removals().ah.tolist() == pytest.approx([0.1, 0.1, 0.14, 0.14])
    assert cellcycler.replay_session(session).difference is None


def test_a_later_format_is_refused_not_misread(tmp_path):
    path = shutil.copy(FORMAT_1, tmp_path)
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA user_version = 99")
    with pytest.raises(cellcycler.InputError, match="Upgrade cellcycler"):
        cellcycler.open_session(path)
