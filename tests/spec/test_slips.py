"""What people really type in YAML and in drive tables is read, or they are told what to type."""

import json

import pytest

from cellcycler.cli.app import main
from cellcycler.spec.document import parse_document
from cellcycler.spec.drive_table import read_drive_table
from cellcycler.spec.errors import InputError, Where
from cellcycler.spec.magnitudes import thousands_warnings
from cellcycler.spec.profile import load_profile


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("a: 1 h\t\n", "1 h"),
        ("a:\t1 h\t# an hour\n\t\n\t# done\n", "1 h"),
        ("a:\n  -\tb: {c:\td}\t\n", [{"b": {"c": "d"}}]),
        ('a: "x\ty"\n', "x\ty"),
        ("a: “C/2”\n", "C/2"),
        ("“a”: [‘x’, „y“]\n", ["x", "y"]),
        ("a: “old” and “new”\n", "“old” and “new”"),
        (r'a: "C:\Users\me\drive.csv"', r"C:\Users\me\drive.csv"),
        (r'a: {b: "tables\new.csv"}', {"b": r"tables\new.csv"}),
        (r'a: "\\server\runs\"', "\\\\server\\runs\\"),
        (r'a: "C:\\tables\\new.csv"', r"C:\tables\new.csv"),
        (r'a: "caf\u00e9.csv"', "café.csv"),
        (r'a: "one\ntwo"', "one\ntwo"),
    ],
)
def test_a_slip_with_one_meaning_is_read(text, value):
    assert parse_document(text, "f.yaml") == {"a": value}


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("cron: */30 * * * *", 'needs quotes: cron: "*/30 * * * *"'),
        ("cron: * 8 * * 1-5  # weekdays", 'needs quotes: cron: "* 8 * * 1-5"'),
        ("job: {cron: */5 * * * *, times: 1}", 'needs quotes: cron: "*/5 * * * *"'),
        ("cron: @daily", 'needs quotes: cron: "@daily"'),
        ("name: lot 7: aged", 'needs quotes: name: "lot 7: aged"'),
        ("name: “lot 7: aged”", 'needs straight quotes: name: "lot 7: aged"'),
        ("name: “lot #7”", "Type straight ones"),
        ("\tname: x", "Indent with spaces"),
    ],
)
def test_any_other_slip_says_what_to_type(line, remedy):
    with pytest.raises(InputError) as caught:
        parse_document(f"a: b\n{line}\n", "f.yaml")
    assert str(caught.value).startswith("f.yaml:2: ") and remedy in str(caught.value)


def profile(tmp_path, steps):
    (tmp_path / "p.yaml").write_text(f"cell: nicd-4ah\nsteps:\n  - {steps}\n", encoding="utf-8")
    return tmp_path / "p.yaml"


@pytest.mark.parametrize("steps", ["{repeat: 2.000, steps: [{rest: 1 s}]}", "{pulse: [{rest: 1 s}], times: '2,000'}"])
def test_a_count_with_a_thousands_mark_is_refused(tmp_path, steps):
    with pytest.raises(InputError, match=r"p.yaml:3: \w+ is ambiguous: .* could mean 2000 or 2\."):
        load_profile(profile(tmp_path, steps))


@pytest.mark.parametrize(("current", "warnings"), [("2.000 mA", 1), ("2.0 mA", 0), ("2.000 A", 0), ("400.000 mA", 0)])
def test_a_quantity_is_doubted_only_where_a_thousand_times_more_fits(tmp_path, current, warnings):
    steps = f"{{repeat: 2, steps: [{{discharge: {current}, until: {{voltage: 1.000 V}}}}]}}"
    assert len(thousands_warnings(load_profile(profile(tmp_path, steps)))) == warnings


def test_check_shows_the_doubt(tmp_path, capsys):
    with pytest.raises(SystemExit):
        main(["check", str(profile(tmp_path, "{discharge: 2.000 mA, until: {voltage: 1 V}}")), "--json"])
    assert "write 2000 mA" in json.loads(capsys.readouterr().out)["warnings"][-1]


def drive(tmp_path, text):
    (tmp_path / "d.csv").write_text(text, encoding="utf-8")
    table = read_drive_table(tmp_path / "d.csv", Where("p.yaml"))
    return table["seconds"], table["values"]


@pytest.mark.parametrize(
    "text",
    [
        "Time,Current\ns,mA\n0,-1500\n600,500\n1200,0\n",
        "Time;Current\n[min];{A}\n0;-1,5\n10;0,5\n20;0\n",
        "Time (s),Current (A)\n(s),(A)\n0,-1.500\n600,0.500\n1200,0\n",
        "Time {s};Current <mA>\n0;-1.500\n600;500\n1.200;0\n",
        "time_s;current_ma\n0;-1.500,0\n600;500,0\n1.200;0,0\n",
        'time_s,current_ma\n0,"-1,500.0"\n600,500\n"1,200",0\n',
        '"time_s,current_a"\n"0,-1.5"\n"600,0.5"\n"1200,0"\n',
    ],
)
def test_a_drive_table_is_read_however_it_was_saved(tmp_path, text):
    assert drive(tmp_path, text) == ([0, 600, 1200], [-1.5, 0.5, 0])


def test_a_drive_table_whose_points_may_group_thousands_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"d.csv:2: .* could mean -1500 or -1.5"):
        drive(tmp_path, "time_s;current_ma\n0;-1.500\n60;-2.000\n")
