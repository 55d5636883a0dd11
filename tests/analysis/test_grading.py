import json

import pytest
from pytest import approx

from cellcycler import run_profile
from cellcycler.analysis.grading import grade_cells
from cellcycler.cli.app import main
from cellcycler.spec.errors import InputError
from cellcycler.spec.library import locate
from records import HOSTILE, Record


@pytest.fixture
def path(tmp_path):
    return tmp_path / "test.sqlite"


def grades(source, **options):
    return [cell.grade for cell in grade_cells(source, **options).cells]


def only(source, **options):
    (cell,) = grade_cells(source, **options).cells
    return cell


def test_a_75_percent_cell_fails_and_an_unfinished_cell_gets_no_grade(path):
    Record(path, [4.0, 3.0, 3.2, 4.1]).move(0.0, "voltage", unfinished=[4]).end("stopped")
    grading = grade_cells(path)
    assert [cell.grade for cell in grading.cells] == ["pass", "fail", "pass", None]
    assert [cell.capacity_ah for cell in grading.cells] == [approx(4.0), approx(3.0), approx(3.2), None]
    assert "stopped" in grading.warnings[0]


def test_a_simulated_capacity_check_is_graded_on_its_full_discharge(tmp_path):
    bench = tmp_path / "bench.yaml"
    reference = locate("bench", "reference", tmp_path, None).read_text(encoding="utf-8")
    bench.write_text(reference.split("simulation:")[0] + "simulation: {capacities: [3 Ah, 2.25 Ah]}", encoding="utf-8")
    session = run_profile("capacity-check", bench=bench, sim=True, cells="2", out=tmp_path / "check.sqlite")
    found = [(cell.grade, cell.capacity_ah) for cell in grade_cells(session).cells]
    assert found == [("pass", approx(3.0, rel=0.02)), ("fail", approx(2.25, rel=0.02))]


def test_users_thresholds_decide(path):
    Record(path, [4.0, 3.7], resistances_ohm=[0.03, 0.01]).cycle().end()
    assert grades(path, min_capacity="95 %") == grades(path, min_capacity="3800 mAh") == ["pass", "fail"]
    assert grades(path, max_resistance="20 mohm") == ["fail", "pass"]
    assert grades(path, rated="5 Ah") == ["pass", "fail"]
    assert grades(path, rated="4 mAh") == [None, None]


def test_a_threshold_on_something_unmeasured_passes_no_cell(path):
    cell = only(Record(path, [4.0]).cycle().end(), max_self_discharge="5 %")
    assert (cell.grade, cell.notes) == (None, ["self-discharge not measured"])


def test_the_discharge_to_storage_voltage_is_not_the_capacity(path):
    record = Record(path, [4.0]).cycle()
    record.progress.cycle = 2
    cell = only(record.move(0.6, "voltage").end())
    assert (cell.capacity_ah, cell.basis[:24]) == (approx(4.0), "the discharge of cycle 1")


def test_a_discharge_in_several_steps_is_added_up(path):
    cell = only(Record(path, [4.0]).move(0.7, "time").rest(1).move(0.1, "voltage").move(0.0, "voltage").end())
    assert cell.capacity_ah == approx(4.0)
    assert "3 steps" in cell.basis


def test_the_last_full_discharge_counts_unless_a_cycle_is_chosen(path):
    record = Record(path, [4.0]).cycle()
    record.capacities_ah *= 0.75
    record.cycle().end()
    assert (only(path).capacity_ah, only(path, cycle=1).capacity_ah) == approx((3.0, 4.0))
    assert only(path, cycle=7).grade is None


@pytest.mark.parametrize(
    "history",
    [
        lambda cell: cell.move(0.0, "voltage"),
        lambda cell: cell.move(0.0, "voltage").move(0.42, "recharge").move(0.0, "voltage"),
        lambda cell: cell.move(0.6, "skip").move(0.0, "voltage"),
        lambda cell: cell.move(1.0, "voltage").move(0.0, "operator"),
        lambda cell: cell.move(1.0, "voltage").move(0.0, "voltage", flags=["suspect"]),
        lambda cell: cell.move(1.0, "voltage").move(0.1, "voltage", flags=["ended_by_another"]),
    ],
    ids=["never charged", "140 % of a part", "charge skipped", "ended by hand", "bench at fault", "another's cutoff"],
)
def test_a_partial_or_doubtful_discharge_gives_no_grade(path, history):
    cell = only(history(Record(path, [4.0], soc=0.3)).end())
    assert (cell.grade, cell.capacity_ah) == (None, None)


@pytest.mark.parametrize(("unseen_ah", "grade"), [(0.02, "pass"), (0.2, None)])
def test_a_gap_is_tolerated_up_to_one_percent_of_the_count(path, unseen_ah, grade):
    record = Record(path, [4.0]).move(0.5, "time")
    record.event("gap", duration_s=60, low_ah=[-unseen_ah], high_ah=[0.0]).move(0.0, "voltage", flags=["gap"]).end()
    assert only(path).grade == grade


def test_a_cell_that_reached_a_safety_limit_fails(path):
    assert grades(Record(path, [4.0, 4.0]).cycle().take_out(2).end()) == ["pass", "fail"]


def test_a_log_without_a_definition_is_judged_by_its_own_shape(path):
    record = Record(path, [4.0], cell=None, soc=0.5).move(0.0, "log").move(1.0, "log").move(0.0, "log")
    record.move(1.0, "log").move(0.6, "log").end()
    assert (only(path).capacity_ah, only(path).grade) == (approx(4.0), None)
    assert grades(path, rated="4.2 Ah") == grades(path, cell="nicd-4ah") == ["pass"]


def test_outliers_stand_out_from_the_batch(path):
    capacities_ah = [4.0, 4.02, 3.98, 4.01, 3.5, 3.99, 4.03]
    record = Record(path, capacities_ah, resistances_ohm=[0.0101, 0.02, 0.0099, 0.01, 0.01, 0.0102, 0.005]).cycle()
    record.rest(48, falls_v=[0.004, 0.0042, 0.03, 0.0038, 0.004, 0.004, 0.004]).end()
    cells = grade_cells(path).cells
    found = {cell.cell: cell.outliers for cell in cells if cell.outliers}
    assert found == {2: ["high resistance"], 3: ["high self-discharge"], 5: ["low capacity"]}
    assert cells[2].drift_mv_per_day == approx(15.0)


def test_a_very_even_batch_has_no_outlier(path):
    Record(path, [4.0] * 6 + [4.001]).cycle().end()
    assert not any(cell.outliers for cell in grade_cells(path).cells)


def test_a_discharge_after_storage_gives_the_self_discharge_and_not_the_capacity(path):
    record = Record(path, [4.0]).cycle().rest(15 * 24)
    record.soc[:] = 0.9
    cell = only(record.move(0.0, "voltage").end(), max_self_discharge="15 %")
    assert (cell.capacity_ah, cell.self_discharge_percent_per_month, cell.grade) == (approx(4.0), approx(20.0), "fail")


def test_a_retested_serial_number_is_one_cell_but_a_holders_number_is_not(tmp_path):
    old = Record(tmp_path / "old.sqlite", [3.0, 4.0], ids=["A", "2"], started_unix=1e9).cycle().end()
    new = Record(tmp_path / "new.sqlite", [3.9, 4.1], ids=["A", "2"], started_unix=2e9).cycle().end()
    cells = grade_cells([new, old, new]).cells
    assert [(cell.id, round(cell.capacity_ah, 6)) for cell in cells] == [("A", 3.9), ("2", 4.1), ("2", 4.0)]


def test_an_empty_session_has_no_grades(path):
    assert grades(Record(path, [4.0, 4.0]).end("faulted")) == [None, None]


def test_the_command_prints_names_as_plain_text_and_json(path, capsys):
    names = [*HOSTILE, "[red]\x1b[2J"]
    Record(path, [4.0] * 6, ids=names, simulated=True).cycle().end()
    for flags in (["--json"], []):
        with pytest.raises(SystemExit, match="0"):
            main(["grade", str(path), "--pack", "3s2p", *flags])
        printed = capsys.readouterr().out
        if flags:
            assert [cell["id"] for cell in json.loads(printed)["cells"]] == names
    assert all(text in printed for text in [*HOSTILE, "[red]", "SIMULATED", "cycle 1"])
    assert "\x1b" not in printed


@pytest.mark.parametrize(
    "text",
    [
        "serial,capacity (mAh),IR (mΩ)\nA1,2500.5,30\nA2,,31\n",
        "Serial,Capacity (mA.h),Resistance (M Ohm)\nA1,2500.5,30\nA2,,31\n",
        "Batch 7\n\nSerial;Capacity_Ah;resistance_ohm\r\nA1;2,5005;0,030\r\nA2;;0,031\r\n",
        "no,cell id,charge_ah,Capacity,resistance\n1,A1,2.7,2500.5 mAh,30 mohm\n2,A2,2.7,n/a,31 mohm\n",
    ],
)
def test_a_plain_table_is_read_with_its_units(tmp_path, text):
    (tmp_path / "cells.csv").write_text(text, encoding="utf-8-sig")
    cells = grade_cells(tmp_path / "cells.csv", rated="3 Ah").cells
    found = [(cell.id, cell.capacity_ah, cell.resistance_ohm, cell.grade) for cell in cells]
    assert found == [("A1", approx(2.5005), approx(0.03), "pass"), ("A2", None, approx(0.031), None)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cell,capacity\nA,2500\n", r"cells.csv:2: .*no unit"),
        ("cell,capacity_ah\nA,2.5\nB,2.4\nC,good\n", r"cells.csv:4: .*good"),
        ("cell,capacity_ah\nA,2.5\nA,2.6\n", r"cells.csv:3: .*also on line 2"),
        ("cell,capacity_ah\nA,-2.5\n", "minus sign"),
        ("cell,weight\nA,45\n", "no capacity"),
        ("time,current,ah\n0,1,0\n1,1,0.1\n", "cycler import"),
    ],
)
def test_a_bad_table_is_refused_with_its_line(tmp_path, text, message):
    (tmp_path / "cells.csv").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=message):
        grade_cells(tmp_path / "cells.csv")


@pytest.mark.parametrize(
    "options",
    [{"min_capacity": "80"}, {"rated": "0 Ah"}, {"pack": "4x2"}, {"pack": "0s2p"}, {"pack": "2s2s"}, {"pack": "3s1p"}],
)
def test_a_bad_option_is_refused_by_name(path, options):
    with pytest.raises(InputError, match="--" + next(iter(options)).replace("_", "-")):
        grade_cells(Record(path, [4.0, 4.0, 2.0]).cycle().end(), **options)
