import csv
import json
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from cellcycler.cli.app import main
from cellcycler.engine.events import Event
from cellcycler.engine.progress import CellProgress, CycleResult, Progress
from cellcycler.formats.exporting import export_session, tables, xlsx
from cellcycler.formats.importing import import_log
from cellcycler.session.format import Info, Row
from cellcycler.session.reader import Session
from cellcycler.session.writer import SessionWriter
from cellcycler.spec.errors import InputError
from records import Record

FORMATS = ("bdf", "csv", "parquet", "xlsx")
HOSTILE = ["=1+1", "../x", "CON", "<script>alert(1)</script>", "..\\x", "con", "a;=2+2", "\x07" + "é" * 300]


def make_session(path, ids=("A", "B"), scans=21):
    """Scans 360 s apart at 1.25 V: 1 A out for ten, then 2 A in. The second cell is bypassed in scans 6 to 10.

    Only the first cell has a thermometer, and it loses its voltage in scans 3 to 5.
    """
    cells = len(ids)
    info = Info("test", "run", True, "0", [2, *range(10, 9 + cells)], list(ids), 1.8e9)
    with SessionWriter.create(path, info, durable=False) as writer:
        for n in range(scans):
            current_a, step = (-1.0, 1) if n <= 10 else (2.0, 3)
            voltage_v = np.full(cells, 1.25)
            voltage_v[0] = np.nan if 2 <= n <= 4 else 1.25
            temperature_c = np.array([25.5] + [np.nan] * (cells - 1), "<f4").tobytes()
            in_string = 2**cells - 1 - (2 if 5 <= n < 10 else 0)
            half_ah = current_a * 0.05 * (n > 0)
            readings = (current_a, in_string, half_ah, half_ah, 0, voltage_v.tobytes(), temperature_c)
            writer.add_row(Row(n + 1, 360.0 * n, 1.8e9 + 360 * n, 1 + (n > 10), step, *readings))
        for count, kind in ((1, "CC_DCH"), (2, "REST"), (3, "CC_CHG")) if scans else ():
            writer.add_event(Event(0, "step", "", data={"count": count, "id": count, "type": kind}))
        for number, name in zip(info.cells, ids, strict=True) if scans else ():
            data = {"id": name, "cycle": 1, "step": 1, "kind": "discharge", "reason": "voltage", "flags": []}
            writer.add_event(Event(3600, "removal", name, number, data | {"voltage_v": 1.25, "ah": 1.0, "wh": 1.25}))
        if scans:
            writer.add_event(Event(3600, "cycle", "", data=vars(CycleResult(1, 0, 3600, *[[1.0] * cells] * 7))))
        progress = Progress("completed", [CellProgress(*cell) for cell in zip(info.cells, ids, strict=True)])
        writer.set_state("progress", progress.plain())
        writer.commit()
    return Session(path)


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(tables, "ROWS_AT_ONCE", 6)


@pytest.fixture
def session(tmp_path):
    return make_session(tmp_path / "test.sqlite")


@pytest.fixture
def bdf_files(session, tmp_path):
    export_session(session, "bdf", tmp_path / "out")
    return sorted((tmp_path / "out").glob("*.bdf.csv"))


def read_back(paths, format):
    if format == "xlsx":
        return pd.read_excel(paths[0], sheet_name=None, engine="openpyxl")
    read = pd.read_csv if format == "csv" else pd.read_parquet
    return {path.stem.split("__")[1]: read(path) for path in paths if path.suffix != ".json"}


def test_bdf_files_sort_in_cell_order(bdf_files):
    assert [path.name for path in bdf_files] == ["test__cell02__A.bdf.csv", "test__cell10__B.bdf.csv"]


def test_bdf_passes_the_validator(bdf_files):
    bdf = pytest.importorskip("bdf")
    for path in bdf_files:
        report = bdf.validate(str(path), raise_on_error=True)
        assert report["ok"] and report["time_stats"]["monotonic"]
        assert not report.get("derived", {}).get("issues")


def test_a_bypassed_cell_has_no_current_and_rests(bdf_files):
    frame = pd.read_csv(bdf_files[1])
    assert list(frame["Current / A"]) == [-1] * 5 + [0] * 5 + [-1] + [2] * 10
    assert list(frame["Step Type"]) == ["CC_DCH"] * 5 + ["REST"] * 5 + ["CC_DCH"] + ["CC_CHG"] * 10


def test_bdf_counts_never_reset_and_end_at_the_totals(bdf_files):
    for path, discharge_ah in zip(bdf_files, (1.0, 0.5), strict=True):
        frame = pd.read_csv(path)
        totals = {"Charging Capacity / Ah": 2.0, "Discharging Capacity / Ah": discharge_ah}
        totals |= {"Charging Energy / Wh": 2.5, "Discharging Energy / Wh": 1.25 * discharge_ah}
        for label, total in totals.items():
            assert frame[label].is_monotonic_increasing and frame[label].iloc[0] == 0
            assert frame[label].iloc[-1] == pytest.approx(total)
        assert frame["Net Capacity / Ah"].iloc[-1] == pytest.approx(2.0 - discharge_ah)


def test_step_count_rises_by_one_while_step_id_keeps_its_place(bdf_files):
    frame = pd.read_csv(bdf_files[0])
    assert list(frame["Step Count / 1"]) == list(frame["Cycle Count / 1"]) == [1] * 11 + [2] * 10
    assert list(frame["Step ID"]) == [1] * 11 + [3] * 10


def test_bdf_has_no_column_that_was_never_measured(bdf_files):
    first, second = (set(pd.read_csv(path)) for path in bdf_files)
    assert first - second == {"Surface Temperature / degC"}
    assert "Unix Time / s" in first and "Ambient Temperature / degC" not in first


def test_a_lost_reading_is_an_empty_field(bdf_files):
    rows = list(csv.reader(bdf_files[0].read_text(encoding="utf-8").splitlines()))
    assert [row[1] for row in rows[:7]] == ["Voltage / V", "1.25", "1.25", "", "", "", "1.25"]
    assert len({len(row) for row in rows}) == 1


def test_metadata_names_the_cell_and_says_that_it_is_simulated(bdf_files):
    extras = json.loads(bdf_files[1].with_suffix(".metadata.json").read_text(encoding="utf-8"))["extras"]
    assert extras["simulated"] is True
    assert (extras["cell"]["cell"], extras["cell"]["id"]) == (10, "B")


def test_bdf_imports_back_to_the_same_totals(bdf_files, tmp_path):
    for number, (path, discharge_ah) in enumerate(zip(bdf_files, (1.0, 0.5), strict=True)):
        again = import_log(path, tmp_path / f"{number}.sqlite")
        cell = again.summary()["cells"][0]
        assert (cell["charge_ah"], cell["discharge_ah"]) == pytest.approx((2.0, discharge_ah))
        assert (cell["charge_wh"], cell["discharge_wh"]) == pytest.approx((2.5, 1.25 * discharge_ah))
        assert again.info.started_unix == 1.8e9


@pytest.mark.parametrize("format", FORMATS[1:])
def test_tables_hold_scans_removals_cycles_and_events(session, tmp_path, format):
    found = read_back(export_session(session, format, tmp_path / "out"), format)
    for name in ("scans", "removals", "cycles", "events"):
        expected = getattr(session, name)()
        assert list(found[name]) == list(expected)
        for column in expected.select_dtypes(["number", "bool"]):
            np.testing.assert_allclose(found[name][column].astype(float), expected[column].astype(float), atol=1e-12)
    assert len(found["scans"]) == 42 and found["scans"]["voltage_v"].isna().sum() == 3


def test_analysis_tables_come_too_unless_they_are_left_out(tmp_path):
    session = Record(tmp_path / "a.sqlite", [4.0]).cycle().end()

    def names(folder, **options):
        return {path.stem.split("__")[1] for path in export_session(session, "csv", tmp_path / folder, **options)}

    assert names("none", tables="none") == {"scans", "removals", "cycles", "events", "csv_metadata"}
    assert names("steps", tables="steps") - names("bare", tables=[]) == {"steps"} and "steps" in names("all")
    with pytest.raises(InputError, match="rate-test"):
        names("rate", tables="rate")


@pytest.mark.parametrize(("limit", "sizes"), [(20, [19, 19, 4]), (22, [21, 21])])
def test_rows_past_a_sheets_limit_go_on_in_the_next(session, tmp_path, monkeypatch, limit, sizes):
    monkeypatch.setattr(xlsx, "MAX_SHEET_ROWS", limit)
    sheets = read_back(export_session(session, "xlsx", tmp_path / "out"), "xlsx")
    parts = [frame for name, frame in sheets.items() if name.startswith("scans")]
    assert [len(part) for part in parts] == sizes
    assert list(pd.concat(parts)["scan"]) == list(np.repeat(range(1, 22), 2))


def test_hostile_names_stay_inside_the_folder_and_apart(tmp_path):
    paths = export_session(make_session(tmp_path / "CON.sqlite", HOSTILE), "bdf", tmp_path / "out")
    assert {path.parent for path in paths} == {tmp_path / "out"}
    assert len({path.name.lower() for path in paths}) == 2 * len(HOSTILE)
    assert not any(set(path.name) & set('<>=/\\:;"\x07') for path in paths)
    assert export_session(tmp_path / "CON.sqlite", "xlsx", tmp_path / "out")[0].name == "CON_.xlsx"


def test_hostile_names_are_text_in_a_workbook(tmp_path):
    (path,) = export_session(make_session(tmp_path / "t.sqlite", HOSTILE), "xlsx", tmp_path)
    cells = openpyxl.load_workbook(path)["removals"]["B"][1:]
    assert [cell.value for cell in cells] == [name.replace("\x07", "\ufffd") for name in HOSTILE]
    assert {cell.data_type for cell in cells} == {"s"}


def test_a_formula_is_marked_as_text_in_csv_and_untouched_in_parquet(tmp_path):
    session = make_session(tmp_path / "t.sqlite", HOSTILE)
    as_csv, as_parquet = (read_back(export_session(session, name, tmp_path), name) for name in ("csv", "parquet"))
    for table, column in (("removals", "id"), ("cycles", "id"), ("events", "message")):
        assert {"'=1+1", "a;'=2+2", "../x"} <= set(as_csv[table][column])
    assert list(as_parquet["removals"]["id"]) == HOSTILE


@pytest.mark.parametrize("format", FORMATS)
def test_nothing_is_overwritten(session, tmp_path, format):
    *others, last = export_session(session, format, tmp_path / "out")
    for path in others:
        path.unlink()
    last.write_bytes(b"mine")
    with pytest.raises(InputError, match="never overwritten"):
        export_session(session, format, tmp_path / "out")
    assert [path.read_bytes() for path in (tmp_path / "out").iterdir()] == [b"mine"]


@pytest.mark.parametrize("format", FORMATS)
def test_a_failed_export_leaves_nothing(session, tmp_path, monkeypatch, format):
    def blocks(**options):
        yield next(Session.blocks(session, **options))
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(session, "blocks", blocks)
    with pytest.raises(InputError, match="No space left"):
        export_session(session, format, tmp_path / "new" / "out")
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize("format", FORMATS[1:])
def test_a_session_without_scans_gives_empty_tables(tmp_path, format):
    found = read_back(export_session(make_session(tmp_path / "t.sqlite", scans=0), format, tmp_path), format)
    assert found["scans"].empty and "voltage_v" in found["scans"] and found["removals"].empty


def test_the_command_lists_its_files_and_refuses_an_unknown_format(session, tmp_path, capsys):
    for format, status in (("XLSX", 0), ("parqet", 2)):
        with pytest.raises(SystemExit) as leaving:
            main(["export", str(session.path), "--format", format, "--out", str(tmp_path)])
        assert leaving.value.code == status
    printed = capsys.readouterr()
    assert zipfile.is_zipfile(printed.out.strip()) and 'Did you mean "parquet"?' in printed.err
