import openpyxl
import pytest

from cellcycler.formats.importing import read_table
from cellcycler.spec.errors import InputError

CLEAN = "Cell,Capacity (Ah),Life\nA,1.05,900\nB é,0.98,1200\n"


@pytest.fixture
def read(tmp_path):
    def run(content):
        (tmp_path / "t").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(tmp_path / "t")

    return run


@pytest.mark.parametrize(
    ("content", "lines"),
    [
        (CLEAN, [2, 3]),
        (CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"), [2, 3]),
        (CLEAN.replace(",", ";").replace(".", ",").encode("cp1252"), [2, 3]),
        ("Batch 7, 2024\n\n" + CLEAN.replace("\nB", "\n,,\nB"), [4, 6]),
        ("Batch,7,\n" + CLEAN.replace("\nB", "\nCell,Capacity (Ah),Life\nB"), [3, 5]),
        ("sep=,\n" + CLEAN.replace("1.05", '"1,05"').replace("0.98", '"0,98"'), [3, 4]),
    ],
)
def test_a_table_keeps_its_names_numbers_and_line_numbers(read, content, lines):
    frame = read(content)
    assert frame.to_dict("list") == {"Cell": ["A", "B é"], "Capacity (Ah)": [1.05, 0.98], "Life": [900, 1200]}
    assert list(frame.index) == lines


def test_a_workbook_is_indexed_by_its_row_numbers(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Batch 7"], [], ["id", "Ah"], ['5" cell', 1.5], ["B", None], ["C", 2]):
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    frame = read_table(tmp_path / "t.xlsx")
    assert frame["id"].to_dict() == {4: '5" cell', 5: "B", 6: "C"}
    assert frame["Ah"].dropna().to_dict() == {4: 1.5, 6: 2.0}


def test_text_among_numbers_and_serial_numbers_stay_text(read):
    frame = read('id,Ah,note\n007,1.5,"two\nlines"\n008,broken,\n009,1.4,x\n')
    assert frame["id"].to_dict() == {2: "007", 4: "008", 5: "009"} and list(frame["Ah"]) == [1.5, "broken", 1.4]


@pytest.mark.parametrize(
    ("content", "name"), [("Ah\n1,5\n2,25\n", "Ah"), ("1.5\n2.25\n", "1"), ("Cap Ah\n1.5\n2.25", "Cap Ah")]
)
def test_a_single_column_is_a_table(read, content, name):
    assert read(content).to_dict("list") == {name: [1.5, 2.25]}


def test_a_header_may_hold_numbers(read):
    assert list(read("cell,2,10\n1,1.06,1.05\n2,1.04,1.03\n")) == ["cell", "2", "10"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id\tmAh\nA\t2,950\nB\t2,870\n", r"t:2: .* could mean 2950 or 2\.95"),
        ("id,Ah\nA,1.5\nB,1.6\nC,1,7\n", "t:4: this row has 3 fields"),
        ('id,Ah\nA,1.5\n"B,1.6\nC,1.7\n', "t:3: a quote is never closed"),
        ("just words\n", "no table"),
    ],
)
def test_a_doubtful_table_is_refused_by_line(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_many_decimal_commas_do_not_hide_semicolons_and_a_row_of_totals_is_no_row(read):
    frame = read("cell;a;b\n" + "x/1;1,061;1,0659\n" * 9 + "Total;9,549;9,5931\n")
    assert frame.to_dict("list") == {"cell": ["x/1"] * 9, "a": [1.061] * 9, "b": [1.0659] * 9}


def test_a_column_may_group_thousands_with_the_mark_of_anothers_decimals(tmp_path):
    (tmp_path / "cells.csv").write_text("capacity (mAh);resistance (mohm)\n980;31.2\n1.050;33.5\n", encoding="utf-8")
    frame = read_table(tmp_path / "cells.csv")
    assert frame.to_numpy().tolist() == [[980, 31.2], [1050, 33.5]] and not frame.attrs["ambiguous"]
