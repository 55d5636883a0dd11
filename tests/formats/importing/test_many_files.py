import pytest

from cellcycler.cli.app import main
from cellcycler.formats.importing import import_log
from cellcycler.session.reader import Session
from cellcycler.spec.errors import InputError
from formats.importing.logs import LAYOUTS, PLAIN, records, table, totals, warnings_of

TOTALS = pytest.approx((1.5, 2.0), rel=1e-4)


def saved(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")
    return folder


def command(*arguments):
    with pytest.raises(SystemExit) as leaving:
        main(["import", *map(str, arguments)])
    return leaving.value.code


def test_a_folder_becomes_a_session_for_each_log_and_a_bad_one_stops_no_other(tmp_path, capsys):
    logs = saved(
        tmp_path / "logs", {"a.010": PLAIN, "a.011": PLAIN, "bad.csv": "words", "c.csv": PLAIN, "notes.md": "x"}
    )
    assert command(logs, "--out", tmp_path / "out") == 2
    printed = capsys.readouterr()
    assert "[4/4]" in printed.out and "Imported 3 of 4" in printed.out and "Not imported: bad.csv" in printed.err
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["a.010.sqlite", "a.011.sqlite", "c.sqlite"]
    assert totals(Session(tmp_path / "out" / "c.sqlite")) == TOTALS


def test_a_pattern_needs_no_shell_and_keeps_like_names_apart(tmp_path):
    saved(tmp_path, {"one/log.csv": PLAIN, "two/log.csv": PLAIN})
    assert command(tmp_path / "**" / "*.csv", "--out", tmp_path / "out") == 0
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["one_log.csv.sqlite", "two_log.csv.sqlite"]


def test_several_logs_for_one_session_point_to_join(tmp_path, capsys):
    saved(tmp_path, {"a.csv": PLAIN, "b.csv": PLAIN})
    assert command(tmp_path, "--out", tmp_path / "x.sqlite") == 2 and "--join" in capsys.readouterr().err


@pytest.mark.parametrize(
    "name",
    ["plain table", "plain table, counter", "Arbin, quoted dates", "plain table, day first", "Neware, step time only"],
)
@pytest.mark.parametrize("overlap", [0, 5])
def test_the_parts_of_a_test_are_joined_in_time_order(tmp_path, name, overlap):
    test, write = records(), LAYOUTS[name]
    saved(tmp_path / "parts", {"c": write(test[: 20 + overlap]), "b": write(test[20:50]), "a": write(test[50:])})
    assert command(tmp_path / "parts", "--join", "--out", tmp_path / "x.sqlite") == 0
    session = Session(tmp_path / "x.sqlite")
    assert totals(session) == TOTALS and session.progress().time_s == 10200
    assert session.info.source["parts"] == ["c", "b", "a"] and bool(warnings_of(session)) == bool(overlap)


def restarted(header, row):
    """The discharge and the charge, each with its own time and count."""
    return {
        f"part{number}.csv": table(header, row, test=[r for r in records() if r.step == step])
        for number, step in ((2, 2), (10, 4))
    }


def test_parts_that_start_again_are_placed_by_their_dates(tmp_path):
    parts = restarted("Date,t/s,I/A,U/V,Ah", lambda r: (r.date("%F %T"), r.step_t, r.i, r.v, r.step_ah))
    session = import_log([saved(tmp_path, parts) / name for name in reversed(parts)], tmp_path / "x.sqlite", join=True)
    assert totals(session) == TOTALS and [gap["duration_s"] for gap in session.summary()["gaps"]] == [600]
    assert "Line 2 of part10.csv" in warnings_of(session)


def test_parts_without_dates_go_by_name_with_a_warning(tmp_path):
    parts = restarted("t/s,I/A,U/V", lambda r: (r.step_t, abs(r.i), r.v))
    session = import_log(saved(tmp_path / "parts", parts), tmp_path / "x.sqlite", join=True)
    assert totals(session) == TOTALS and "in this order: part2.csv, part10.csv" in warnings_of(session)


def test_a_copy_counts_once_and_another_cell_is_refused(tmp_path):
    write = LAYOUTS["plain table, day first"]
    saved(
        tmp_path,
        {"a": write(records()), "b": write(records()), "c": write([r._replace(v=r.v - 0.1) for r in records()])},
    )
    assert totals(import_log(tmp_path / "[ab]", tmp_path / "x.sqlite", join=True)) == TOTALS
    with pytest.raises(InputError, match="ran at the same time"):
        import_log(tmp_path / "[ac]", tmp_path / "y.sqlite", join=True)


@pytest.mark.parametrize("names", ["abc", "cab"])
def test_parts_with_only_a_time_of_day_are_joined_through_midnight(tmp_path, names):
    tests = zip(names, (records()[:15], records()[15:50], records()[50:]), strict=True)
    parts = {name: table("Time,I/A,U/V", lambda r: (r.date("%T"), r.i, r.v), test=test) for name, test in tests}
    session = import_log(saved(tmp_path / "parts", parts), tmp_path / "x.sqlite", join=True)
    assert totals(session) == TOTALS and session.progress().time_s == 10200
    assert session.info.source["parts"] == list(names)
