"""Replay: exactly, under another profile, and on twins."""

import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

import cellcycler
from rehearsal import profile_file, rehearse, removals

STEPS = [
    {"discharge": "1C", "until": {"voltage": "1.0 V"}},
    {"rest": "5 min"},
    {"charge": "1C", "until": {"recharge": "140 %"}},
]


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    return rehearse(tmp_path_factory.mktemp("recorded"), STEPS, soc=["20 %", "25 %", "30 %"])


def test_a_replay_needs_only_the_session_and_matches_it(recorded, tmp_path):
    alone = shutil.copy(recorded.path, tmp_path)
    result = cellcycler.replay_session(alone, out=tmp_path / "again.sqlite", trace=tmp_path / "trace.txt")
    assert (result.difference, result.scans) == (None, recorded.summary()["scans"])
    assert cellcycler.open_session(tmp_path / "again.sqlite").summary()["removals"] == recorded.summary()["removals"]
    assert (tmp_path / "trace.txt").read_text(encoding="utf-8").count("READ?") >= 2 * result.scans


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("UPDATE scans SET ammeter_a = ammeter_a * 1.0001 WHERE scan = 30", "Scan 30"),
        ("UPDATE scans SET current_a = -3.9 WHERE scan = 30", "Scan 30"),
        ("UPDATE scans SET voltage_v = (SELECT voltage_v FROM scans WHERE scan = 29) WHERE scan = 30", "Scan 30"),
        (
            "UPDATE scans SET temperature_c = (SELECT temperature_c FROM scans WHERE scan = 9) WHERE scan = 30",
            "Scan 30",
        ),
        ("UPDATE scans SET load_v = load_v + 0.001 WHERE scan = 30", "Scan 30"),
        ("UPDATE scans SET voltage_v = x'00' WHERE scan = 30", "Scan 30"),
        ("DELETE FROM scans WHERE scan = 30", "scan 30 is missing"),
        ("UPDATE events SET data = json_set(data, '$.ah', 9.0) WHERE kind = 'removal'", "the record has"),
    ],
)
def test_an_altered_record_makes_the_replay_differ(recorded, tmp_path, change, words):
    altered = shutil.copy(recorded.path, tmp_path)
    with closing(sqlite3.connect(altered)) as database, database:
        database.execute(change)
    assert words in cellcycler.replay_session(altered).difference


def test_another_profile_shows_where_its_cutoffs_would_have_acted(recorded):
    result = cellcycler.replay_session(recorded, changes={"recharge": "130 %"}).summary
    given = {row["cell"]: row["ah"] for row in removals(recorded, "discharge")}
    charges = {row["cell"]: row["ah"] for row in result["removals"] if row["reason"] == "recharge"}
    assert charges == pytest.approx({cell: 1.3 * ah for cell, ah in given.items()}, abs=4 * 10 / 3600)


def test_a_cutoff_beyond_the_recording_is_reported_not_invented(recorded):
    result = cellcycler.replay_session(recorded, changes={"recharge": "150 %"}).summary
    assert [row["kind"] for row in result["removals"]] == ["discharge"] * 3
    assert "ended before cell 1, 2, 3 met" in result["warnings"][0]


def test_twins_answer_what_another_percentage_would_have_done(tmp_path):
    steps = [STEPS[0], STEPS[1], {"charge": "C/2", "until": {"recharge": "110 %"}}, STEPS[1]]
    source = rehearse(tmp_path, steps, cells=2, capacities=["3.6 Ah", "4.2 Ah"])
    result = cellcycler.replay_session(source, changes={"recharge": "100 %"}, twin=True).summary
    for twin, real in zip(result["cells"], source.summary()["cells"], strict=True):
        assert twin["discharge_ah"] == pytest.approx(real["discharge_ah"], rel=0.02)
        assert twin["charge_ah"] == pytest.approx(twin["discharge_ah"], rel=0.001)


@pytest.mark.parametrize(
    ("log", "cells", "capacity", "minus_dv"),
    [
        ("nimh_5s_minus_dv", 5, "2.1 Ah", "5 mV"),
        ("nimh_5s_cycle", 5, "2 Ah", "10 mV"),
        ("nicd_4s_cycle1", 4, "1.2 Ah", "20 mV"),
        ("nimh_aa_refresh", 1, "2 Ah", "2 mV"),
    ],
)
def test_minus_dv_ends_measured_nickel_charges_just_after_their_peak(
    shared_data, tmp_path, log, cells, capacity, minus_dv
):
    rows = pd.read_csv(shared_data / "other" / f"{log}.csv")
    last_discharge_s = rows.time_s[rows.current_a < -0.1].max() if rows.current_a.min() < -0.1 else -1
    charge = rows[(rows.time_s > last_discharge_s) & (rows.current_a > 0.3)]
    rows[rows.time_s >= charge.time_s.min() - 5].to_csv(tmp_path / "charge.csv", index=False)
    session = cellcycler.import_log(tmp_path / "charge.csv", tmp_path / "log.sqlite", sign="charge-positive")
    limits = {"min_voltage": f"{0.5 * cells} V", "max_voltage": f"{1.9 * cells} V", "max_temperature": "70 C"}
    cell = {"like": "nimh-2ah", "capacity": capacity, "limits": limits | {"max_temperature_rise": "60 C/min"}}
    steps = [{"charge": "0.5 A", "until": {"minus_dv": minus_dv}}]
    ending = cellcycler.replay_session(session, profile_file(tmp_path, steps, cell)).summary["removals"][-1]
    scans = session.scans()
    charge = scans[scans.current_a > 0.3]
    peak_ends_s = charge.time_s[np.isclose(charge.voltage_v, charge.voltage_v.max())].max()
    assert ending["reason"] == "minus_dv"
    assert 0 < ending["time_s"] - peak_ends_s < 300
