import pytest

from cellcycler import InputError, grade_cells


@pytest.fixture
def graded(tmp_path):
    def run(text, **options):
        (tmp_path / "cells.csv").write_text(text, encoding="utf-8")
        return grade_cells([tmp_path / "cells.csv"], **options)

    return run


def capacities(grading):
    return [cell.capacity_ah for cell in grading.cells]


@pytest.mark.parametrize("promise", ["Original capacity", "Design capacity", "Capacity (spec)", "Minimum capacity"])
@pytest.mark.parametrize("finding", ["Measured", "Capacity"])
def test_what_was_measured_is_graded_and_not_what_was_promised(graded, promise, finding):
    grading = graded(f"Cell,{finding} (mAh),{promise} (mAh)\nA,1400,3000\nB,2900,3000\n", rated="3 Ah")
    assert capacities(grading) == [1.4, 2.9] and not grading.warnings


def test_a_measured_resistance_comes_before_its_limit(graded):
    assert graded("Cell,mAh,IR (mohm),Max IR (mohm)\nA,1400,20,60\n").cells[0].resistance_ohm == 0.02


@pytest.mark.parametrize(
    ("text", "rated", "expected"),
    [
        ("Cell;mAh\nA;2.950\nB;2.100\n", "3 Ah", [2.95, 2.1]),
        ("Cell;mAh\nA;2,950\nB;2,100\n", "3 Ah", [2.95, 2.1]),
        ("Cell;mAh\nA;2.950\nB;2.100\n", "3 mAh", [0.00295, 0.0021]),
        ("Cell;mAh\nA;1.050\nB;980\n", None, [1.05, 0.98]),
        ("Cell;mAh;IR (mohm)\nA;2.950;20,5\nB;2.100;21\n", None, [2.95, 2.1]),
        ("Cell;mAh;Rated (mAh)\nA;2.950;3000\nB;2.100;3000\n", None, [2.95, 2.1]),
        ("Cell;Ah\nA;2.950\nB;2.100\n", None, [2.95, 2.1]),
    ],
)
def test_a_mark_before_three_figures_is_settled_by_the_table_or_the_rating(graded, text, rated, expected):
    assert capacities(graded(text, rated=rated)) == pytest.approx(expected)


def test_a_point_that_nothing_settles_is_refused_among_semicolons(graded):
    with pytest.raises(InputError, match=r"thousands. Give --rated"):
        graded("Cell;mAh\nA;2.950\nB;2.100\n")
