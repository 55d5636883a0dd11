"""Four half-full linear cells are 4.8 V behind 40 mohm, in a loop of another 50 mohm."""

import numpy as np
from pytest import approx

from instruments.sim.rigs import Rig


def untidy(**imperfections):
    return Rig(imperfections=imperfections).put_in()


def watched(rig, role, seconds):
    """The times and values of a source's readings of current."""
    start_s, readings = rig.clock.now(), []
    while rig.clock.now() < start_s + seconds:
        readings.append((rig.clock.now() - start_s, rig.number(role, "MEAS:CURR?")))
    return np.array(readings).T


def test_a_late_load_loses_its_delay_from_the_true_count():
    rig = untidy(load_delay_s=0.7)
    rig.discharge(2)
    rig.clock.sleep(10)
    rig.load.write("INP OFF")
    assert rig.truth("discharge_ah") == approx([2 * 9.3 / 3600] * 4, rel=1e-3)


def test_a_ramp_loses_half_its_time_and_is_read_in_steps_of_the_refresh():
    rig = untidy(supply_ramp_s=1.0, supply_refresh_s=0.25)
    rig.charge(2, 8)
    start_s = rig.clock.now()
    time_s, current_a = watched(rig, "supply", 2)
    changes = np.flatnonzero(np.diff(current_a))
    assert np.diff(time_s[changes]) == approx(0.25, abs=0.03)
    assert np.diff(current_a)[changes][1:-1] == approx(0.5, abs=0.09)
    assert rig.truth("charge_ah")[0] == approx(2 * (rig.clock.now() - start_s - 0.5) / 3600, rel=0.01)


def test_a_reading_that_is_a_mean_shows_a_sudden_start_in_two_steps():
    rig = untidy(load_refresh_s=0.5, averaging=True)
    rig.discharge(2)
    none, part, whole = sorted(set(watched(rig, "load", 1.5)[1]))
    assert none == 0 < part < whole == 2


def test_a_load_draws_only_what_keeps_it_at_its_floor():
    rig = Rig(imperfections={"load_floor_v": 1.0}).put_in(1)
    rig.discharge(5)
    assert rig.bench.current_a == approx(-(1.2 - 1.0) / 0.06, rel=0.01)


def test_leakage_holds_an_idle_supply_up():
    rig = untidy(idle_v=2.0)
    rig.charge(1, 8)
    rig.send("supply", "OUTP OFF")
    rig.clock.sleep(60)
    assert rig.number("supply", "MEAS:VOLT?") == approx(2.0)
