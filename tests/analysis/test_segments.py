from itertools import pairwise

from cellcycler.analysis.segments import Segment, find_rests, find_sweeps


def steps(*kinds, cycle=1, from_s=0):
    """Ten seconds and ten scans each."""
    edges = pairwise(range(from_s, from_s + 10 * len(kinds) + 1, 10))
    return [Segment(kind, cycle, *edge, *edge) for kind, edge in zip(kinds, edges, strict=True)]


def spans(segments):
    return [(each.kind, each.start_s, each.end_s) for each in segments]


def test_sweep_reaches_across_rests_until_the_current_turns():
    sweeps = find_sweeps(steps("charge", "rest", "wait", "charge", "rest", "discharge"))
    assert spans(sweeps) == [("charge", 0, 40), ("discharge", 50, 60)]
    assert (sweeps[0].first_scan, sweeps[0].last_scan) == (0, 40)


def test_drive_table_or_new_cycle_ends_a_sweep():
    found = find_sweeps(steps("discharge", "table", "discharge") + steps("discharge", cycle=2, from_s=30))
    assert spans(found) == [("discharge", 0, 10), ("discharge", 20, 30), ("discharge", 30, 40)]


def test_neighbouring_rests_are_one_and_recovery_after_a_discharge_is_none():
    test = steps("rest", "charge", "rest", "rest", "discharge", "rest", "rest")
    assert spans(find_rests(test, least_s=0)) == [("rest", 0, 10), ("rest", 20, 40)]
    assert spans(find_rests(test, least_s=20)) == [("rest", 20, 40)]
