"""The Kalman filter on simulated cells, whose true state of charge is known."""

import numpy as np
import pytest

import cellcycler
from cellcycler.soc.estimators import make_estimator
from rehearsal import rehearse, truth
from soc.duties import Duty, defined


def cut(duty, rows):
    """The same duty, with its first rows unlogged."""
    (_, charge_ah, *readings), *later = duty.rows[rows:]
    duty.rows, duty.truth = [(0.0, 0 * charge_ah, *readings), *later], duty.truth[rows:]
    return duty


def driven(duty, minutes, seed=0):
    for current_a in np.random.default_rng(seed).normal(-1.8, 2.0, minutes * 10):
        duty.hold(current_a, 6, 2)
    return duty


@pytest.mark.parametrize(("name", "rate"), [("lfp-2ah", -0.3), ("nimh-2ah", 0.3), ("nicd-4ah", 0)])
def test_filter_follows_a_stated_start_on_a_plateau_but_its_bound_does_not_trust_it(name, rate):
    cell = defined(name)
    duty = Duty(cell, [cell.capacity_ah] * 2, [0.6, 0.45]).hold(rate * cell.capacity_ah, 900, 30)
    error, bound = duty.follow(make_estimator("ekf", cell, 2, 0.6), offset_a=0.002)
    assert np.abs(error[:, 0]).max() < 2
    assert (np.abs(error) <= bound).all()


@pytest.mark.parametrize(("name", "rate"), [("nicd-4ah", 0), ("nimh-2ah", 0.3), ("lfp-2ah", 0), ("li-ion-3ah", -0.5)])
def test_bound_holds_from_every_unknown_start(name, rate):
    cell, socs = defined(name), [0.25, 0.45, 0.6, 0.75, 0.9, 0.97]
    duty = Duty(cell, [cell.capacity_ah] * len(socs), socs).hold(rate * cell.capacity_ah, 1200, 30)
    error, bound = duty.follow(make_estimator("ekf", cell, len(socs)), offset_a=0.002)
    assert (np.abs(error) <= bound).mean(axis=0).min() > 0.9


@pytest.mark.parametrize("rows", [300, 450, 600])
def test_record_that_opens_in_mid_duty_is_found_within_minutes(rows):
    cell = defined("li-ion-3ah")
    duty = cut(driven(Duty(cell, [3.0] * 3, [0.7, 0.85, 0.95]), 35), rows)
    error, bound = duty.follow(make_estimator("ekf", cell, 3, 0.2), offset_a=0.025)
    assert np.abs(error[150:]).max() < 1
    assert (np.abs(error) <= bound).mean() > 0.9


def test_record_that_opens_in_mid_charge_is_not_taken_for_a_discharge():
    cell = defined("li-ion-3ah")
    duty = cut(Duty(cell, [3.0], 0.3).hold(0.6, 3600, 10), 120)
    error, _ = duty.follow(make_estimator("ekf", cell, 1))
    # Taken for a discharge, the branches alone would put it 16 mV out, which is 2.5 points here.
    assert np.abs(error[5:]).max() < 1.5


def test_a_cell_gives_the_same_estimate_in_a_string_as_alone():
    cell, socs = defined("li-ion-3ah"), [0.5, 1.0, 0.8]
    duty = driven(Duty(cell, [3.0] * 3, socs), 12)
    together, _ = duty.follow(make_estimator("ekf", cell, 3))
    duty.rows = [(dt_s, *(each[2:] for each in readings)) for dt_s, *readings in duty.rows]
    duty.truth = [each[2:] for each in duty.truth]
    assert duty.follow(make_estimator("ekf", cell, 1))[0] == pytest.approx(together[:, 2:], abs=1e-6)


def test_cell_is_found_again_after_a_discharge_that_nobody_logged():
    cell = defined("li-ion-3ah")
    duty, estimator = Duty(cell, [3.0] * 2, 0.9).hold(0, 900, 30), make_estimator("ekf", cell, 2)
    duty.follow(estimator)
    bound = estimator.bound[1]
    duty.cells.step(np.array([-1.5, 0.0]), 3600)
    estimator.gap(3600.0, np.array([-3.0, 0.0]), np.array([3.0, 0.0]))
    assert estimator.bound == pytest.approx([1, bound], abs=0.002)
    seen = len(duty.rows)
    error, bounds = cut(duty.hold(0, 1200, 10), seen).follow(estimator)
    assert np.abs(error[-1]).max() < 1.5 and (np.abs(error) <= bounds).all()


def test_rest_shows_the_sensors_offset_even_without_a_voltage():
    cell = defined("lfp-2ah")
    duty = Duty(cell, [2.0], 0.8).hold(0, 1200, 10).hold(-0.1, 10 * 3600, 120)
    duty.rows = [(*row[:3], np.array([np.nan]), row[4]) for row in duty.rows]
    error, _ = duty.follow(make_estimator("ekf", cell, 1, 0.8), offset_a=0.02)
    assert abs(error[-1, 0] - error[120, 0]) < 1  # counted, the offset would add 100 * 0.02 * 10 / 2 = 10 points


@pytest.mark.parametrize("false_v", [2.5, 3.0, 4.3])
def test_one_false_first_voltage_is_soon_forgotten(false_v):
    cell = defined("li-ion-3ah")
    duty = Duty(cell, [3.0] * 2, 0.65).hold(-1.5, 600, 2)
    duty.rows[0][3][0] = false_v
    error, _ = duty.follow(make_estimator("ekf", cell, 2))
    assert np.abs(error[30:]).max() < 3


def test_bound_widens_when_the_log_is_too_coarse_for_its_load():
    cell, bounds = defined("li-ion-3ah"), []
    for current_a in ([-1.5, -1.5], [0.0, -3.0]):
        estimator, before_a = make_estimator("ekf", cell, 1, 1.0), current_a[1]
        estimator.update(0.0, np.zeros(1), np.zeros(1), np.array([cell.ocv_v(1.0)]), None)
        for now_a in current_a * 25:
            trapezoid_ah = np.array([(before_a + now_a) / 2 * 60 / 3600])
            estimator.update(60.0, trapezoid_ah, np.array([now_a]), np.array([np.nan]), None)
            before_a = now_a
        bounds.append(estimator.bound[0])
    # Each of 50 minutes may have carried either current: two deviations of 1/120 each, by the root of 50.
    assert bounds[0] < 0.05 and bounds[1] > 2 / 120 * 50**0.5


def test_live_filter_ends_a_step_and_equals_the_offline_one(tmp_path):
    steps = [{"discharge": "1C", "until": {"soc": "40 %"}}]
    profile = {"soc": {"method": "ekf"}}
    session = rehearse(tmp_path, steps, cell="li-ion-3ah", cells=2, soc=["60 %", "70 %"], profile=profile)
    assert [cell["soc"] for cell in truth(session)["cells"]] == pytest.approx([0.4, 0.4], abs=0.015)
    stored = np.concatenate([block.soc for block in session.blocks()])
    offline = cellcycler.estimate_soc(session, method="ekf").soc_percent.to_numpy() / 100
    assert offline == pytest.approx(stored.ravel(), abs=5e-4)  # a stored value has two bytes
    assert cellcycler.replay_session(session.path).difference is None
