import gzip
import io
import json
import zipfile
from datetime import timedelta

import openpyxl
import pandas as pd
import pytest

from cellcycler.formats.importing import import_log, sheets
from cellcycler.spec.errors import InputError
from formats.importing.logs import (
    CHARGE_AH,
    COUNTED,
    DISCHARGE_AH,
    DURATION_S,
    LOGS,
    NOVONIX,
    PLAIN,
    hms,
    records,
    table,
    totals,
    warnings_of,
)

TOTALS = pytest.approx((CHARGE_AH, DISCHARGE_AH), rel=1e-5)


@pytest.mark.parametrize("name", LOGS)
def test_each_layout_gives_the_same_test(imported, name):
    session = imported(LOGS[name])
    summary = session.summary()
    assert session.info.source["format"] == name.split(",")[0]
    assert (summary["scans"], summary["duration_s"]) == (len(records()), pytest.approx(DURATION_S))
    assert totals(session) == TOTALS
    assert (session.info.source["count"] == "counter") == any(
        word in LOGS[name] for word in ("Ah", "ap", "A.h", "-hr", "_ah", "AH", "$1;")
    )
    assert list(session.scans()["current_a"]) == pytest.approx([r.i for r in records()])
    ends = [(r["kind"], r["reason"], r["voltage_v"], round(r["ah"], 5)) for r in summary["removals"]]
    assert ends == [("discharge", "log", pytest.approx(3.0), 2), ("charge", "log", pytest.approx(4.1), 1.5)]
    assert len(summary["warnings"]) == ("discharge positive" in name)


def test_every_measured_log_gives_its_counters_totals(shared_data, tmp_path):
    files = json.loads((shared_data / "expected.json").read_text(encoding="utf-8"))["files"]
    for number, (name, expected) in enumerate(files.items()):
        if "counter" in expected:
            session = import_log(shared_data / name, tmp_path / f"{number}.sqlite")
            counter = expected["counter"]
            assert totals(session) == pytest.approx((counter["charge_ah"], counter["discharge_ah"]), rel=1e-3), name
            assert session.scan_count() == expected["rows"], name
            cycles = session.cycles().set_index("cycle")
            for cycle in expected.get("cycles", []):
                for key in ("charge_ah", "discharge_ah"):
                    assert cycles[key][cycle["cycle"]] == pytest.approx(cycle["counter"][key], rel=1e-3, abs=1e-10), (
                        name
                    )


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("Neware, Chinese", lambda text: text.encode("gbk")),
        ("Neware, step time only", lambda text: text.encode("cp1252")),
        ("plain table, French", lambda text: text.encode("cp1252")),
        ("Maccor, days and unsigned", lambda text: text.replace("\n", "\r\n").encode("utf-16")),
        ("Bitrode", lambda text: text.replace("\n", "\r").upper().encode("utf-8-sig")),
        ("BDF", lambda text: gzip.compress(text.encode())),
        ("BDF", lambda text: pd.read_csv(io.StringIO(text)).to_parquet()),
        ("BDF", lambda text: pd.read_csv(io.StringIO(text)).to_csv(quoting=1, decimal=",")),
        ("BDF", lambda text: f"sep=,\nCell 7, at 25 C\n\n{text}\nEnd of test,,\n".replace("-", "−")),
    ],
)
def test_the_way_a_file_was_saved_changes_nothing(imported, name, save):
    session = imported(save(LOGS[name]))
    assert totals(session) == TOTALS and not warnings_of(session)


def test_a_long_file_is_read_in_pieces_with_true_line_numbers(imported, monkeypatch):
    monkeypatch.setattr(sheets, "PIECE", 200)
    lines = COUNTED.splitlines(keepends=True)
    session = imported("".join([*lines[:30], lines[0], *lines[30:50], "7000,ERR,3.5,0\n", *lines[50:]]))
    assert totals(session) == TOTALS
    assert warnings_of(session).startswith("Line 52: Left out 1 line")


@pytest.mark.parametrize("cut", [3, 12])
def test_a_cut_last_line_is_left_out(imported, cut):
    session = imported(COUNTED[:-cut])
    assert totals(session) == pytest.approx((CHARGE_AH - 150 / 3600, DISCHARGE_AH), rel=1e-4)
    assert f"Line {len(records()) + 1}: The last line is cut short" in warnings_of(session)


def test_a_whole_last_line_needs_no_line_end(imported):
    assert totals(imported(COUNTED.strip())) == TOTALS


def test_novonix_keeps_the_restarted_test_and_says_what_it_left(imported):
    session = imported("".join(NOVONIX.splitlines(keepends=True)[:20]) + NOVONIX)
    assert totals(session) == TOTALS and "lines 7 to 20, was left out" in warnings_of(session)


def workbook(**pages):
    book = openpyxl.Workbook()
    book.active.append(["Test report", 7])
    for name, rows in pages.items():
        page = book.create_sheet(name)
        for row in rows:
            page.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


HEADER = ["Data_Point", "Test_Time(s)", "Current(A)", "Voltage(V)"]
ROWS = [[r.n, timedelta(seconds=r.t), r.i, r.v] for r in records()]


def test_a_test_over_several_sheets_is_joined_without_its_statistics(imported):
    statistics = [["Cycle_Index", *HEADER[1:]], [1, 5, 1.0, 4.1], [2, 9, 1.0, 4.1]]
    session = imported(
        workbook(Channel_1=[HEADER, *ROWS[:20]], Channel_1_2=[HEADER, *ROWS[20:]], Statistics=statistics)
    )
    assert totals(session) == TOTALS and not warnings_of(session)


def test_a_workbook_of_two_tests_asks_which(imported):
    book = workbook(Channel_1=[HEADER, *ROWS[:20]], Channel_2=[HEADER, *ROWS])
    with pytest.raises(InputError, match="Choose one with --sheet"):
        imported(book)
    assert totals(imported(book, sheet="channel_2")) == TOTALS


def test_a_string_becomes_its_cells(imported):
    header = "Total Time,Loop Counter #1,Current,Voltage,Cell Voltage A1,Cell Voltage A2,Temperature A1,Temperature A2"
    session = imported(table(header, lambda r: (r.t, 1, r.i, 2 * r.v + 0.1, r.v, r.v + 0.1, 20, 30)), id="pack")
    cells = session.summary()["cells"]
    assert [(cell["id"], cell["peak_voltage_v"]) for cell in cells] == [("pack-1", 4.1), ("pack-2", pytest.approx(4.2))]
    assert [cell["discharge_wh"] for cell in cells] == pytest.approx([2 * 3.5, 2 * 3.6], rel=1e-4)
    assert list(session.cycles()["max_temperature_c"]) == [20, 30]


def test_auxiliary_voltages_that_do_not_add_up_are_not_cells(imported):
    session = imported(table("time_s,current_a,voltage_v,V1 (V),V2 (V)", lambda r: (r.t, r.i, r.v, r.v, 0.9)))
    assert session.info.cells == [1] and "do not add up" in warnings_of(session)


def zipped(name):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr(name, "x")
    return file.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\0\1\0\0Standard Jet DB\0" + bytes(900), "Arbin .res.*Data Pro"),
        (b"BIO-LOGIC MODULAR FILE\x1a     \0\0\0\0MODULE", r"(?s)\.mpr.*EC-Lab"),
        (b"NEWARE20210101\0\0\x1d", r"\.nda file.*BTSDA"),
        (zipped("data.ndc"), r"\.ndax"),
        (zipped("log.csv"), "Unpack it"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(500), r"\.xls.*save it"),
        (bytes(range(256)) * 9, "binary file"),
        (gzip.compress(PLAIN.encode())[:-30], "damaged or cut short"),
        (workbook()[:-99], "damaged or cut short"),
        (b"", "empty"),
        ("Dear diary\nno numbers today\n", "no table here"),
        ("time_s,current_a,voltage_v\n", "log.dat:1: fewer than two rows"),
        ("time_s,current_a,voltage_v\n0,0,4.1\n-9,0,4.1\n", "fewer than two rows are in time order"),
        ("x" * 6_000_000, "characters long"),
        (PLAIN + PLAIN.replace("current_a", "current_ma"), f"log.dat:{len(records()) + 2}: the columns change"),
        (PLAIN.replace(".", ","), "both delimiter and decimal mark"),
        ("time_s,cell,current_a,voltage_v\n0,1,1,3\n0,2,1,3\n1,1,1,3\n1,2,1,3\n", "mixes the rows of several cells"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_what_cannot_be_imported_gets_a_remedy_and_leaves_no_file(imported, tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        imported(content)
    assert [path.name for path in tmp_path.iterdir()] == ["log.dat"]


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("-2.0", "(2.0)"),
        lambda text: text.replace("-2.0", "2.0-"),
        lambda text: text.replace("10200", "１０２００"),
        lambda text: text.replace("Data,\n", "Data,\n,[s],,,,,[A],[V],,,,\n"),
        lambda text: text + "Total,368400,72,72,72,221,-13,260,2.7,,\n",
    ],
)
def test_what_spreadsheets_do_to_a_log_changes_nothing(imported, change):
    session = imported(change(LOGS["Bitrode"]))
    assert totals(session) == TOTALS and session.scan_count() == len(records()) and not warnings_of(session)


def test_decimal_commas_are_found_after_a_long_rest_of_whole_numbers(imported, monkeypatch):
    monkeypatch.setattr(sheets, "PIECE", 500)
    rows = [f"{t};0;3600" for t in range(300)] + [f"{t};3,6;3700" for t in range(299, 400)]
    assert totals(imported("\n".join(["t/s;I/A;U/mV", *rows, ""]))) == pytest.approx((0.1, 0))


def test_dates_prove_that_a_time_without_a_unit_is_in_minutes(imported):
    log = table("Rec#,Cyc#,TestTime,Amps,Volts,DPt Time", lambda r: (r.n, 0, r.t / 60, r.i, r.v, r.date("%D %T")))
    assert totals(imported(log)) == TOTALS


def test_a_newares_only_time_may_be_the_whole_tests(imported):
    log = table("Record ID,Step,Time(s),Current(A),Voltage(V)", lambda r: (r.n, r.step, r.t, r.i, r.v))
    assert imported(log).summary()["duration_s"] == DURATION_S


def test_one_negative_reading_does_not_make_a_current_signed(imported):
    log = LOGS["Maccor, mode column"].replace("0.0,0.0,4.1,R", "0.0,-0.5,4.1,R", 1)
    assert "-0.5" in log and totals(imported(log)) == TOTALS


def test_a_nested_table_may_have_steps_and_records_only(imported):
    lines = LOGS["Neware, nested"].replace("1,1.5,2.0,", ",").splitlines()[1:]
    session = imported("".join(line[1:] + "\n" for line in lines))
    assert totals(session) == TOTALS and session.scan_count() == len(records()) and len(session.cycles()) == 1


def test_volts_beside_milliamps_may_be_millivolts(imported):
    def log(factor):
        return table("Rec#,Cyc#,Test (Sec),mAmps,Volts", lambda r: (r.n, 0, r.t, r.i * 1e3, r.v * factor))

    session = imported(log(1000))
    assert session.scans()["voltage_v"][0] == pytest.approx(4.1) and "as millivolts" in warnings_of(session)
    with pytest.raises(InputError, match="--voltage-unit"):
        imported(log(100))
    assert imported(log(100), voltage_unit="V").scans()["voltage_v"][0] == pytest.approx(410)


def test_milliseconds_that_could_be_milliamps_are_asked_about(imported):
    log = table("Programmdauer,Spannung,Strom,AhAkku", lambda r: (r.t * 1000, r.v, r.i, r.net))
    with pytest.raises(InputError, match=r"--time-unit .*--current-unit"):
        imported(log)
    assert imported(log, time_unit="ms").summary()["duration_s"] == DURATION_S


def test_times_that_a_spreadsheet_cut_to_minutes_get_their_hours_back(imported):
    log = table(
        "Step,Prog Time,Step Time,Voltage,Current", lambda r: (r.step, hms(r.t)[3:], hms(r.step_t)[3:], r.v, r.i)
    )
    session = imported(log)
    assert totals(session) == TOTALS and "lost their hours" in warnings_of(session)
    assert session.progress().step_count == 4


def test_arbin_numbers_its_sensors_after_the_unit(imported):
    header = "Data_Point,Test_Time(s),Current(A),Voltage(V)"
    header += "".join(f",Aux_Voltage(V)_{n},Aux_Temperature(℃)_{n}" for n in (1, 2))
    session = imported(table(header, lambda r: (r.n, r.t, r.i, 2 * r.v, r.v, 20, r.v, 30)))
    assert list(session.cycles()["max_temperature_c"]) == [20, 30]


@pytest.mark.parametrize("word", ["CCC", "CCD"])
def test_an_unknown_state_does_not_pass_for_the_known_one(imported, word):
    session = imported(LOGS["Landt, side by side"].replace(word, "Other"))
    assert totals(session) == TOTALS and "the voltage gave its direction" in warnings_of(session)
