import csv
from itertools import combinations, permutations

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from cellcycler.analysis.grading import grade_cells
from cellcycler.analysis.grading.partition import best_groups
from records import Record


def exhaustive(values, series, parallel):
    """The strongest weakest group, over every choice of cells and every grouping."""
    if series == 0:
        return float("inf")
    if len(values) < series * parallel:
        return 0.0
    best = exhaustive(values[1:], series, parallel)
    for mates in combinations(range(1, len(values)), parallel - 1):
        rest = [value for place, value in enumerate(values) if place and place not in mates]
        group = values[0] + sum(values[place] for place in mates)
        best = max(best, min(group, exhaustive(rest, series - 1, parallel)))
    return best


@given(st.sampled_from([(1, 3), (4, 1), (2, 2), (4, 2), (2, 3), (3, 3), (2, 4), (2, 5)]), st.integers(0, 2), st.data())
def test_small_packs_are_as_good_as_exhaustive_search(layout, spare, data):
    count = layout[0] * layout[1] + spare
    values = data.draw(st.lists(st.integers(1, 4000).map(lambda mah: mah / 1000), min_size=count, max_size=count))
    groups, bound = best_groups(np.array(values), *layout)
    assert groups.shape == layout
    assert len(set(groups.ravel())) == groups.size
    assert np.array(values)[groups].sum(axis=1).min() == approx(exhaustive(values, *layout)) == bound


def test_a_large_pack_comes_within_a_hundredth_of_a_percent_of_even():
    values = np.random.default_rng(1).normal(3.0, 0.15, 14 * 20)
    groups, bound = best_groups(values, 14, 20)
    assert sorted(groups.ravel()) == list(range(280))
    assert bound == approx(values.sum() / 14)
    assert values[groups].sum(axis=1).min() > 0.9999 * bound


def test_the_gain_is_against_the_mean_of_random_picks(tmp_path):
    capacities_ah = [3.3, 3.6, 3.9, 4.2]
    pack = grade_cells(Record(tmp_path / "a.sqlite", capacities_ah).cycle().end(), pack="2S2P").pack
    random_ah = np.mean([min(a + b, c + d) for a, b, c, d in permutations(capacities_ah)])
    assert (pack.capacity_ah, pack.spread_ah) == approx((7.5, 0.0))
    assert pack.gain_percent == approx(100 * (7.5 / random_ah - 1), abs=0.2)
    assert pack.groups[0].resistance_ohm == approx(0.005)


def test_failed_unfinished_and_doubtful_cells_stay_out_of_the_pack(tmp_path):
    record = Record(tmp_path / "a.sqlite", [4.3, 4.2, 4.1, 3.9, 3.8, 3.7], resistances_ohm=[0.05] + [0.01] * 5)
    path = record.cycle().take_out(2).end()
    assert {cell.cell for group in grade_cells(path, pack="2s2p").pack.groups for cell in group.cells} == {3, 4, 5, 6}
    assert "1 outlier" in grade_cells(path, pack="5s").warnings[0]


def test_the_124_lfp_cells_give_the_best_4s2p_pack(shared_data):
    path = shared_data / "other" / "lfp_124_cell_capacities.csv"
    with path.open(encoding="utf-8") as file:
        largest = sorted(float(row["discharge_ah_cycle10"]) for row in csv.DictReader(file))[-10:]
    grading = grade_cells(path, rated="1.1 Ah", column="discharge_ah_cycle10", pack="4s2p")
    assert len(grading.cells) == 124
    assert grading.pack.capacity_ah == approx(exhaustive(largest, 4, 2))
