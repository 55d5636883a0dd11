import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cellcycler.soc.estimators import LIVE_METHODS, make_estimator
from cellcycler.spec.errors import InputError
from soc.duties import Duty, changed, defined

NOTHING = np.array([np.nan])


def after(method, cell, initial, current_a, hours, temperature_c=None):
    """An estimator that has seen a steady current and no voltage."""
    estimator, currents_a = make_estimator(method, cell, 1, initial), np.array([float(current_a)])
    temperatures_c = None if temperature_c is None else np.array([temperature_c])
    for dt_s in [0.0, *[hours * 36.0] * 100]:
        estimator.update(dt_s, currents_a * dt_s / 3600, currents_a, NOTHING, temperatures_c)
    return estimator


def ideal(**model):
    plain = {"self_discharge_per_month": 0.0, "charge_efficiency": 1.0, "rate_factors": ((1.0, 1.0),)}
    return changed("li-ion-3ah", **plain | model)


@pytest.mark.parametrize(
    ("model", "current_a", "hours", "temperature_c", "expected"),
    [
        ({"charge_efficiency": 0.9}, -0.6, 1, None, 0.3),
        ({"charge_efficiency": 0.9}, 0.6, 1, None, 0.68),
        ({"capacity_per_degree": 0.006}, -0.6, 1, 0.0, 0.5 - 0.2 / 0.85),
        ({}, 0.0003, 100, None, 0.51),
        ({}, 3, 1, None, 1.0),
    ],
)
def test_count_follows_the_formula(model, current_a, hours, temperature_c, expected):
    assert after("coulomb", ideal(**model), 0.5, current_a, hours, temperature_c).soc[0] == pytest.approx(expected)


def test_count_allows_for_self_discharge():
    assert after("coulomb", ideal(self_discharge_per_month=0.04), 0.5, 0, 720).soc[0] == pytest.approx(0.48, abs=3e-4)


@pytest.mark.parametrize(("rate", "cost"), [(1 / 10, 0.02), (1 / 20, 0.04)])
def test_gauge_dead_band_costs_its_stated_share(rate, cost):
    assert 1 - after("gauge", ideal(), 1.0, -3 * rate, 0.5 / rate).soc[0] == pytest.approx(0.5 * (1 - cost))


@pytest.mark.parametrize("offset_a", [0.0059, -0.0059])
def test_gauge_does_not_move_inside_its_dead_band(offset_a):
    assert after("gauge", ideal(), 0.6, offset_a, 100).soc[0] == 0.6


def test_gauge_weighs_fast_discharge_and_asks_a_quarter_more_back():
    cell = ideal(rate_factors=((1.0, 1.0), (3.0, 1.2)), gauge_recharge=1.25)
    assert after("gauge", cell, 1.0, -6, 0.25).soc[0] == pytest.approx(1 - 1.1 * 1.998 * 0.25)
    assert after("gauge", cell, 0.0, 3, 1).soc[0] == pytest.approx(0.998 / 1.25)


def test_gauge_stops_at_full_signals_and_resets():
    gauge = after("gauge", ideal(), 0.9, 3, 1)
    assert (gauge.soc[0], gauge.overcharge[0], gauge.output_v[0], gauge.alarm(0.2)[0]) == (1, True, 7.0, False)
    gauge.reset(0.0)
    assert (gauge.output_v[0], gauge.alarm(0.2)[0]) == (4.4, True)


@pytest.fixture(scope="module")
def month():
    duty = Duty(defined("li-ion-3ah"), [3.0, 2.95, 3.05], 0.65)
    for _ in range(30):
        duty.hold(0, 2 * 3600, 900).hold(-0.1, 11 * 3600, 3600).hold(0.1002, 11 * 3600, 3600)
    return duty


def test_over_thirty_days_the_count_drifts_by_the_offset(month):
    error, _ = month.follow(make_estimator("coulomb", defined("li-ion-3ah"), 3), offset_a=0.001)
    assert error[-1, 0] == pytest.approx(100 * 0.001 * 720 / 3, abs=0.5)


@pytest.mark.parametrize("offset_a", [0.001, -0.025])
def test_over_thirty_days_hybrid_holds(month, offset_a):
    error, bound = month.follow(make_estimator("hybrid", defined("li-ion-3ah"), 3), offset_a)
    assert np.abs(error).max() < 1.5
    assert (np.abs(error) <= bound).mean() > 0.9


@pytest.fixture(scope="module")
def formation():
    duty = Duty(defined("nicd-4ah"), [3.75, 4.2], [0.5, 0.7])
    for _ in range(2):
        duty.hold(0.4, 15 * 3600, 300).hold(0, 3600, 300).hold(-2, 9000, 20, low_v=1.0).hold(0, 1800, 300)
    return duty


@pytest.mark.parametrize("method", ["hybrid", "ekf"])
def test_nickel_formation_teaches_each_cells_capacity(formation, method):
    estimator = make_estimator(method, defined("nicd-4ah"), 2)
    error, bound = formation.follow(estimator)
    assert estimator.capacity_ah == pytest.approx([3.75, 4.2], rel=0.02)
    first, second = np.abs(error[: len(error) // 2]).max(), np.abs(error[len(error) * 2 // 3 :]).max()
    assert first > 5 and second < first / 2
    assert (np.abs(error) <= bound).mean() > 0.9


def test_count_learns_capacity_from_a_full_cycle(formation):
    estimator = make_estimator("coulomb", defined("nicd-4ah"), 2)
    formation.follow(estimator)
    assert estimator.capacity_ah == pytest.approx([3.75, 4.2], rel=0.01)


def test_hybrid_resets_on_a_slope_but_not_on_a_plateau():
    errors = []
    for cell in (defined("li-ion-3ah"), defined("lfp-2ah")):
        duty = Duty(cell, [cell.capacity_ah], 0.5).hold(0, 7200)
        errors.append(duty.follow(make_estimator("hybrid", cell, 1, 0.58))[0][-1, 0])
    assert errors == pytest.approx([0, 8], abs=0.2)


def test_hybrid_follows_unequal_cells_through_their_first_slow_discharge():
    duty = Duty(defined("li-ion-3ah"), [2.85, 3.15], 0.7).hold(0, 3600, 300).hold(-0.15, 10 * 3600, 300)
    error, _ = duty.follow(make_estimator("hybrid", defined("li-ion-3ah"), 2))
    assert np.abs(error).max() < 1.5  # counting alone ends 100 * (1.5 / 2.85 - 1.5 / 3) = 2.6 off


@pytest.mark.parametrize("method", ["hybrid", "ekf"])
def test_a_log_that_opens_on_a_trickle_does_not_keep_it_for_an_offset(method):
    duty = Duty(defined("li-ion-3ah"), [3.0], 0.95).hold(-0.03, 80 * 3600, 600)
    duty.rows[0][2][:] = -0.03
    error, bound = duty.follow(make_estimator(method, defined("li-ion-3ah"), 1))
    assert np.abs(error).max() < 4  # of the 80 points that flow
    assert (np.abs(error) <= bound).mean() > 0.9


def test_hybrid_does_not_read_a_voltage_through_an_absurd_resistance():
    true = defined("li-ion-3ah")
    (table,) = true.model.resistance
    rows = [row.model_copy(update={"pairs_ohm": (0.02, 0.6)}) if row.soc <= 0.1 else row for row in table.rows]
    fitted = changed("li-ion-3ah", resistance=(table.model_copy(update={"rows": tuple(rows)}),))
    duty = Duty(true, [3.0], 1.0).hold(-3, 3420, 30).hold(0, 120)
    assert abs(duty.follow(make_estimator("hybrid", fitted, 1))[0][-1, 0]) < 1


def test_hybrid_does_not_take_a_trickle_for_an_offset():
    duty = Duty(defined("lfp-2ah"), [2.0], 0.7).hold(0, 1800).hold(-0.02, 20 * 3600, 300)
    assert abs(duty.follow(make_estimator("hybrid", defined("lfp-2ah"), 1, 0.7))[0][-1, 0]) < 0.5


@pytest.mark.parametrize("method", LIVE_METHODS)
def test_bound_owns_up_to_a_wrong_start_and_widens_over_a_gap(method):
    duty = Duty(defined("li-ion-3ah"), [3.0], 0.9).hold(-1, 1800)
    error, bound = duty.follow(make_estimator(method, defined("li-ion-3ah"), 1, 0.6))
    assert (np.abs(error) <= bound).all()
    duty.follow(estimator := make_estimator(method, defined("li-ion-3ah"), 1))
    soc, before = estimator.soc[0], estimator.bound[0]
    estimator.gap(600.0, np.array([-0.6]), np.array([0.0]))
    assert estimator.soc[0] == pytest.approx(soc - 0.1, abs=0.005)
    assert estimator.bound[0] >= before + 0.099


READING = st.tuples(
    st.sampled_from([0.0, 0.1, 10.0, 400.0, 1e6]),
    st.sampled_from([0.0, 0.01, -2.0, 4.0]),
    st.floats(-1, 5) | st.just(np.nan),
    st.floats(-100, 300) | st.just(np.nan),
)


@pytest.mark.filterwarnings("error")
@settings(max_examples=30)
@given(st.sampled_from(LIVE_METHODS), st.sampled_from(["nicd-4ah", "lfp-2ah"]), st.lists(READING, max_size=12))
def test_any_readings_give_a_state_that_resumes_exactly(method, name, readings):
    running, resumed = (make_estimator(method, defined(name), 1) for _ in range(2))
    for dt_s, *values in [(0.0, 0.0, np.nan, np.nan), *readings]:
        resumed.restore(json.loads(json.dumps(running.snapshot(), allow_nan=False)))
        current_a, voltage_v, temperature_c = np.array(values)[:, None]
        for estimator in (running, resumed):
            estimator.update(dt_s, current_a * dt_s / 3600, current_a, voltage_v, temperature_c)
        assert resumed.snapshot() == running.snapshot()
        assert 0 <= running.soc[0] <= 1 and 0 < running.bound[0] <= 1


@pytest.mark.filterwarnings("error")
@settings(max_examples=20)
@given(st.sampled_from(LIVE_METHODS), st.sampled_from(["nicd-4ah", "lfp-2ah"]), st.integers(0, 1000))
def test_a_record_followed_in_blocks_gives_exactly_the_live_values(method, name, seed):
    random, cell = np.random.default_rng(seed), defined(name)
    live, offline = (make_estimator(method, cell, 2, 0.5) for _ in range(2))
    for block, steps_s in enumerate(([1.0], [0.1, 10.0], [0.0, 400.0, 1e9])):
        dt_s = random.choice(steps_s, random.integers(1, 100))
        dt_s[0] *= block > 0
        current_a = random.choice([0.0, 0.01, -2.0, 1000.0 if block == 2 else 4.0], (len(dt_s), 2))
        voltage_v = random.choice([cell.ocv_v(random.random()), np.nan, -1.0], current_a.shape)
        readings = np.stack([current_a * dt_s[:, None] / 3600, current_a, voltage_v, voltage_v * 10], axis=1)
        for row, soc, bound in zip(range(len(dt_s)), *offline.follow(dt_s, readings), strict=True):
            live.update(dt_s[row], *readings[row])
            assert (live.soc.tolist(), live.bound.tolist()) == (soc.tolist(), bound.tolist())
            assert soc.min() >= 0 and soc.max() <= 1 and bound.min() > 0 and bound.max() <= 1
        gap = (100.0, -random.choice([0, 0.01, 3], 2), np.zeros(2))
        live.gap(*gap)
        offline.gap(*gap)


def test_unknown_method_is_refused_with_the_nearest():
    with pytest.raises(InputError, match='Did you mean "hybrid"'):
        make_estimator("hybird", defined("lfp-2ah"), 1)
