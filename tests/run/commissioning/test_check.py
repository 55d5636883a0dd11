import json
import signal
from dataclasses import replace

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from cellbench.errors import InstrumentError
from cellcycler.run.commissioning.check import check_bench
from cellcycler.run.live.rig import Rig
from cellcycler.run.rehearsal import site as simulation
from rehearsal import bench_file, write
from run.commissioning.kinds import ALONE, COIN_CELL, KINDS, assert_safe, changed, moved_ah, smu


def found(result):
    return [(problem["what"], problem["cells"]) for problem in result["problems"]]


@pytest.mark.parametrize("kind", KINDS)
def test_sound_bench_passes_and_its_cells_hardly_notice(tmp_path, circuits, kind):
    result = check_bench(bench_file(tmp_path, *KINDS[kind]), sim=True)
    assert found(result) == []
    assert 0 < moved_ah(circuits[0]) < 0.001
    assert_safe(circuits[0])


@pytest.mark.parametrize(
    ("fault", "what", "cells"),
    [
        ({"what": "relays_swapped", "cell": 2, "value": "4"}, "relays_swapped", [2, 4]),
        ({"what": "cell_reversed", "cell": 3}, "cell_reversed", [3]),
        ({"what": "shunt_reversed"}, "shunt_reversed", []),
        ({"what": "relay_welded", "cell": 3}, "relay_welded", [3]),
        ({"what": "relay_stuck_out", "cell": 1}, "relay_stuck_out", [1]),
        ({"what": "relay_open", "cell": 2}, "loop_open", []),
        ({"what": "cell_open", "cell": 2}, "cell_open", [2]),
        ({"what": "cell_missing", "cell": 4}, "cell_missing", [4]),
        ({"what": "sense_loose", "cell": 2}, "sense_loose", [2]),
        ({"what": "sense_loose", "cell": 2, "value": "1.4 V"}, "sense_loose", [2]),
        ({"what": "high_resistance", "cell": 3}, "high_resistance", [3]),
        ({"what": "high_resistance", "cell": 3, "value": "2 ohm"}, "high_resistance", [3]),
        ({"what": "thermocouple_open", "cell": 1}, "thermocouple_open", [1]),
        ({"what": "cell_hot", "cell": 1}, "unsafe", []),
        ({"what": "meter_error", "instrument": "ammeter"}, "ammeter_disagrees", []),
        ({"what": "meter_error", "instrument": "scanner"}, "voltages_disagree", []),
        ({"what": "meter_error", "instrument": "load"}, "current_error", []),
        ({"what": "current_error", "instrument": "supply"}, "current_error", []),
        ({"what": "current_error", "instrument": "supply", "value": "-100 %"}, "no_current", []),
    ],
)
def test_each_mistake_is_named_with_its_cell(tmp_path, circuits, fault, what, cells):
    result = check_bench(bench_file(tmp_path, 4, faults=[fault]), sim=True)
    assert found(result) == [(what, cells)]
    assert not result["sound"]
    assert_safe(circuits[0])


def test_frozen_channel_is_named(tmp_path):
    result = check_bench(bench_file(tmp_path, 4, faults=[{"what": "frozen_reading", "cell": 2}]), sim=True)
    assert found(result)[0] == ("sense_loose", [2])
    assert {holder for _, holders in found(result) for holder in holders} == {2}


def test_three_mistakes_at_once_are_all_named(tmp_path, cycler):
    faults = [{"what": "relays_swapped", "cell": 1}, {"what": "cell_reversed", "cell": 4}, {"what": "shunt_reversed"}]
    status, printed = cycler("bench", "test", bench_file(tmp_path, 5, faults=faults), "--sim")
    assert status == 3
    for words in ("Cell 1 and cell 2 have their relay channels swapped", "Cell 4 reads -1.", "shunt is reversed"):
        assert words in printed


@pytest.mark.parametrize("kind", ["one cell", "no relays", "2450", "no load"])
@pytest.mark.parametrize("what", ["cell_reversed", "cell_missing"])
def test_small_bench_sends_nothing_through_a_bad_cell(tmp_path, circuits, kind, what):
    result = check_bench(bench_file(tmp_path, *KINDS[kind], faults=[{"what": what, "cell": 1}]), sim=True)
    assert found(result) == [(what, [1])]
    cell = circuits[0].truth()["cells"][0]
    assert cell["charge_ah"] == cell["discharge_ah"] == 0


@pytest.mark.parametrize(
    ("holders", "cells", "bench"), [(3, 3, {}), (6, 2, {}), (1, 1, KINDS["one cell with a relay and no scanner"][1])]
)
def test_energised_the_wrong_way_round_is_named(tmp_path, monkeypatch, circuits, holders, cells, bench):
    simulate = simulation.simulate
    monkeypatch.setattr(
        simulation,
        "simulate",
        lambda spec, wiring, *rest: simulate(spec, replace(wiring, energised_is_in=False), *rest),
    )
    result = check_bench(bench_file(tmp_path, holders, bench), sim=True, cells=cells)
    assert found(result) == [("energised", [])]
    assert "energised: out" in result["problems"][0]["message"]
    assert not any(circuits[0].in_string)


@settings(max_examples=8, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(seed=st.integers(0, 1000), pair=st.permutations([1, 2, 3, 4]))
def test_swap_is_found_among_equal_cells_of_a_milliohm(tmp_path, seed, pair):
    cell = write(tmp_path, "cell", {"like": "nicd-4ah", "capacity": "28 Ah"})
    fault = {"what": "relays_swapped", "cell": pair[0], "value": str(pair[1])}
    bench = bench_file(tmp_path, 4, seed=seed, soc="50 %", faults=[fault])
    assert found(check_bench(bench, sim=True, cell=cell, current="300 mA")) == [("relays_swapped", sorted(pair[:2]))]


def test_relay_that_noise_hides_is_not_passed(tmp_path):
    result = check_bench(bench_file(tmp_path, 2, soc="50 %"), sim=True, current="3 mA")
    assert found(result) == [("unproven", [1, 2])]


def test_loop_resistance_and_scan_time_are_measured(tmp_path, cycler):
    status, printed = cycler("bench", "test", bench_file(tmp_path, 20, wiring="190 mohm"), "--sim", "--json")
    result = json.loads(printed)
    assert status == 0
    assert result["loop_ohm"] == pytest.approx(0.19 + 0.01, abs=0.01)
    assert result["scan_s"] == pytest.approx(40 * 0.025, rel=0.1)
    assert [row["moves"] for row in result["cells"]] == list(range(1, 21))


@pytest.mark.parametrize("bench", [smu("keithley-2450"), ALONE])
def test_tiny_cell_that_nobody_named_gets_a_tiny_charge(tmp_path, monkeypatch, circuits, bench):
    monkeypatch.setattr("cellcycler.run.commissioning.probe.SIMULATED_CELL", write(tmp_path, "cell", COIN_CELL))
    result = check_bench(bench_file(tmp_path, 1, bench, soc="50 %"), sim=True)
    assert result["sound"] == (bench is not ALONE)  # a 30 A load cannot go low enough
    assert moved_ah(circuits[0]) < 0.002 * 0.0002
    assert_safe(circuits[0])


def test_ctrl_c_under_current_leaves_the_bench_off(tmp_path, monkeypatch, circuits):
    scan = Rig.scan

    def interrupted(rig):
        if rig.set_a:
            signal.raise_signal(signal.SIGINT)
        return scan(rig)

    monkeypatch.setattr(Rig, "scan", interrupted)
    with pytest.raises(KeyboardInterrupt):
        check_bench(bench_file(tmp_path), sim=True)
    assert moved_ah(circuits[0]) > 0
    assert_safe(circuits[0])


@pytest.mark.parametrize("at_s", [4, 5, 6, 7])
def test_instrument_that_falls_silent_leaves_the_bench_off(tmp_path, circuits, at_s):
    with pytest.raises(InstrumentError, match="scanner"):
        check_bench(
            bench_file(tmp_path, faults=[{"what": "silent", "instrument": "scanner", "at": f"{at_s} s"}]), sim=True
        )
    assert_safe(circuits[0])


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--current", "50 A"], "too much for the"),
        (["--current", "2 A"], "too much for the relays"),
        (["--current", "1 uA"], "too little"),
        (["--current", "-1 A"], "above zero"),
        (["--current", "5"], "such as 500 mA"),
        (["--current", "C/5"], "--cell"),
        (["--cell", "nicd-4a"], "nicd-4ah"),
        (["--cells", "9"], "no holder 4"),
    ],
)
def test_bad_input_is_refused_before_any_instrument_is_touched(tmp_path, cycler, circuits, flags, words):
    status, printed = cycler(
        "bench", "test", bench_file(tmp_path, 3, changed("bypass", max_current="1 A")), "--sim", *flags
    )
    assert (status, circuits) == (2, [])
    assert words in printed
