"""The commands as a user meets them."""

import io
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest
from rich.console import Console

import cellcycler
from cellcycler.views.terminal.status import status_view
from rehearsal import bench_file, profile_file, rehearse

ROOT = Path(__file__).resolve().parents[2]
SHORT = [{"discharge": "1C", "until": {"voltage": "1.0 V"}}, {"charge": "1C", "until": {"recharge": "140 %"}}]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_new_user_can_init_check_run_and_read_the_results(cycler):
    assert cycler("init", "lab")[0] == 0
    files = ["lab/profile.yaml", "--bench", "lab/bench.yaml"]
    assert "Expected duration: 69 h" in cycler("check", *files)[1]
    shorter = ["--set", "cycles=1", "--set", "time=1min", "--set", "charge=1C", "--set", "recharge=110%"]
    status, printed = cycler("run", *files, "--sim", "--cells", "1=A01,3=[red]B", "--out", "a.sqlite", *shorter)
    assert (status, "\x1b" in printed, "[red]B" in printed) == (0, False, True)
    summary = json.loads(cycler("summary", "a.sqlite", "--json")[1])
    assert summary.keys() >= {"status", "scans", "duration_s", "cells", "removals", "simulated"}
    assert summary["removals"][-1].keys() >= {"cell", "cycle", "kind", "reason", "time_s", "voltage_v", "ah", "wh"}
    assert [(cell["cell"], cell["id"]) for cell in summary["cells"]] == [(1, "A01"), (3, "[red]B")]
    assert "COMPLETED" in cycler("status", "a.sqlite")[1]
    assert cycler("replay", "a.sqlite") == (0, f"Every decision matched, in {summary['scans']:,} scans.\n")
    assert sorted(path.name for path in Path().glob("a.*")) == ["a.sqlite"]
    assert cycler("init", "lab")[0] == 2


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "formation-nicd"], "--sim"),
        (["run", "formation-nicd", "--sim", "--speed", "0"], "above 0"),
        (["run", "formaton-nicd", "--sim"], 'Did you mean "formation-nicd"?'),
        (["run", "formation-nicd", "--sim", "--set", "recharge"], "has no value"),
        (["check", "formation-nicd", "--cells", "21"], "no holder 21"),
        (["check", ROOT / "profiles" / "benches" / "reference.yaml"], "this is a bench file"),
        (["check", "capacity-check", "--set", "cell=lfp-2ah", "--set", "top=3.6V"], "parameter storage: hold is 3.7 V"),
        (["summary", "nothing.sqlite"], "no such session"),
        (["summary", ROOT / "README.md"], "not a session"),
        (["pause", ROOT / "tests" / "fixtures" / "format-1" / "faulted.sqlite"], "not running"),
    ],
)
def test_bad_input_exits_2_and_leaves_nothing(cycler, arguments, words):
    status, printed = cycler(*arguments)
    assert (status, words in printed, list(Path().iterdir())) == (2, True, [])


def test_a_fault_exits_3_and_says_how_to_go_on(cycler, tmp_path):
    bench = bench_file(tmp_path, faults=[{"what": "reboot", "instrument": "load", "at": "30 s"}], soc="10 %")
    status, printed = cycler("run", profile_file(tmp_path, SHORT), "--bench", bench, "--sim", "--out", "a.sqlite")
    assert (status, "cycler resume a.sqlite" in printed) == (3, True)
    assert cycler("resume", "a.sqlite")[0] == 0
    assert cycler("resume", "a.sqlite")[0] == 2


def test_the_display_of_twenty_cells_fits_80_by_30(tmp_path):
    serials = ",".join(f"a-long-serial-number-{number}" for number in range(20))
    session = rehearse(tmp_path, SHORT[:1], cells=20, soc="4 %", run={"cells": serials})
    console = Console(file=io.StringIO(), width=80)
    console.print(status_view(cellcycler.read_status(session), session.log(last=3)))
    lines = console.file.getvalue().splitlines()
    assert len(lines) <= 29
    assert sum(bool(re.match(r" +\d+ .* \d\.\d{4} .*bypassed", line)) for line in lines) == 20


def test_help_imports_no_heavy_library():
    code = "import sys; from cellcycler.cli.app import main\ntry: main(['--help'])\nfinally: print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "replay" in loaded
    assert not {"numpy", "pydantic", "pyvisa", "pandas"} & set(loaded)


def test_every_public_name_exists_and_is_documented():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    for name in cellcycler.__all__:
        assert getattr(cellcycler, name).__doc__
        assert f"`{name}" in page


def test_a_trace_or_a_report_never_replaces_another_file(cycler):
    Path("notes.html").write_text("mine", encoding="utf-8")
    assert cycler("run", "formation-nicd", "--sim", "--trace", "notes.html")[0] == 2
    assert cycler("report", ROOT / "tests" / "fixtures" / "format-1" / "faulted.sqlite", "--out", "notes.html")[0] == 2
    assert Path("notes.html").read_text(encoding="utf-8") == "mine"
