from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellcycler import fit_cell, import_log
from cellcycler.soc.fitting.fit import fit_records
from cellcycler.soc.hysteresis import branches
from cellcycler.soc.record import lagged
from cellcycler.spec.errors import InputError
from soc.duties import Duty, changed, defined


@given(st.lists(st.tuples(st.floats(-10, 10), st.floats(0, 800)), min_size=1, max_size=40), st.floats(-10, 10))
def test_lag_by_doubling_equals_the_plain_loop(steps, start):
    expected = [start]
    for target, lag in steps:
        expected.append(target + (expected[-1] - target) * np.exp(-lag))
    assert lagged(*np.array(steps).T, start) == pytest.approx(expected[1:], abs=1e-9)


def test_short_reversal_is_retraced_and_a_long_one_is_not():
    for back, expected in ((0.01, -1), (0.06, -1 + 2 * (1 - np.exp(-2)) * np.exp(-2))):
        shares = np.array([-0.9, back, 0, -back])
        wanted = [-1, *[1 - 2 * np.exp(-back / 0.03)] * 2, expected]
        assert branches(shares, 0.03) == pytest.approx(wanted)


def test_cell_that_loses_charge_in_partial_cycles_is_fitted_and_flagged():
    duty = Duty(changed("li-ion-3ah", charge_efficiency=0.75), [3.0], 0.3)
    for _ in range(3):
        duty.hold(1.0, 1e5, 60, high_v=4.0).hold(-0.9, 1e5, 20, low_v=3.25)
    fit = fit_records([duty.record()], defined("li-ion-3ah"))
    assert fit.cell.model.charge_efficiency == pytest.approx(0.75, abs=0.01)
    assert fit.rms_error_v < 0.01 and "comes back" in fit.notes[0]


def test_formation_charge_is_left_out():
    duty = Duty(defined("li-ion-3ah"), [3.0], 0.08).hold(0.3, 1e5, 120, high_v=4.22).hold(-0.3, 1e5, 120, low_v=2.8)
    record = duty.record()
    # The first charge takes a fifth more than the cell keeps.
    counter_ah = record.counter_ah + 0.2 * np.maximum.accumulate(record.counter_ah)
    fit = fit_records([replace(record, counter_ah=counter_ah, measured_ah=counter_ah)], defined("li-ion-3ah"))
    assert fit.rms_error_v < 0.01 and "formation" in fit.notes[0]


def test_cycles_at_two_rates_give_capacity_efficiency_branches_and_rate_factors(tmp_path):
    ocv = tuple((soc, low - 0.03 * (1 - soc), high) for soc, low, high in defined("li-ion-3ah").model.ocv)
    true = changed("li-ion-3ah", ocv=ocv, charge_efficiency=0.98, fade_per_cycle=0.0, self_discharge_per_month=0.0)
    duty = Duty(true, [2.5], 0.5)
    for current_a, step_s in ((-0.125, 60), (-2.5, 4)):
        duty.hold(0.125, 1e5, 60, high_v=4.2).hold(0, 1800).hold(current_a, 1e5, step_s, low_v=2.8).hold(0, 1800)
    fit = fit_cell(import_log(duty.write_log(tmp_path / "log.csv"), tmp_path / "log.sqlite"), "li-ion-3ah")
    assert fit.cell.capacity_ah == pytest.approx(2.5, rel=0.01)
    assert fit.cell.model.charge_efficiency == pytest.approx(0.98, abs=0.002)
    socs = [0.2, 0.5, 0.8]
    assert np.array(fit.cell.model.branches_v(socs)) == pytest.approx(np.array(true.model.branches_v(socs)), abs=0.008)
    (slow_rate, slow_factor), *_ = fit.cell.model.rate_factors
    assert slow_rate == pytest.approx(0.05, rel=0.02) and 0.97 < slow_factor < 1
    assert fit.records[0].start_soc == pytest.approx(0.5, abs=0.01)


def test_pulses_give_resistance_by_temperature():
    true, records = changed("li-ion-3ah", resistance_doubling_c=15.0, warming_per_watt_c=0.0), []
    for ambient_c in (10, 25):
        duty = Duty(true, [3.0], 1.0, ambient_c)
        for _ in range(15):
            duty.hold(-6, 90, 2).hold(0, 60, 2).hold(0, 600)
        records.append(duty.record())
    model = fit_records(records, defined("li-ion-3ah")).cell.model
    assert [table.temperature_c for table in model.resistance] == [10, 25]
    # One sample of 2 s cannot tell the series resistance from the quickest pair's.
    found_ohm = [model.resistances_ohm(0.5, at_c)[:2].sum() for at_c in (10, 25)]
    assert found_ohm == pytest.approx([0.048, 0.024], rel=0.1)


def test_slow_pairs_are_trusted_only_as_far_as_the_tests_stirred_them():
    like, errors = defined("li-ion-3ah"), []
    for on_s, off_s, step_s in ((600, 0, 10), (10, 200, 2), (30, 10, 2)):  # steady, pulsed and driven
        duty = Duty(like, [3.0], 1.0)
        for _ in range(12):
            duty.hold(-1, on_s, step_s).hold(0, off_s, step_s)
        errors.append(fit_records([duty.record()], like).cell.model.resistance_error)
    assert like.model.resistance_error == errors[0] > errors[1] > errors[2]


def test_nickel_cycle_gives_capacity_efficiency_and_start():
    duty = Duty(changed("nicd-4ah", charge_efficiency=0.82), [3.6], 0.55)
    for _ in range(2):
        duty.hold(0.4, 15 * 3600, 120).hold(0, 3600).hold(-2, 9000, 10, low_v=1.0).hold(0, 1800)
    fit = fit_records([duty.record()], defined("nicd-4ah"))
    assert fit.cell.capacity_ah == pytest.approx(3.6, rel=0.005)
    assert fit.cell.model.charge_efficiency == pytest.approx(0.82, abs=0.015)
    assert fit.records[0].start_soc == pytest.approx(0.55, abs=0.02)
    assert fit.rms_error_v < 0.003


def test_partial_cycle_is_placed_by_its_shape_and_says_so():
    duty = Duty(defined("li-ion-3ah"), [2.7], 0.8).hold(-0.6, 9000).hold(0, 1800).hold(0.6, 6000)
    fit = fit_records([duty.record()], defined("li-ion-3ah"))
    assert (fit.cell.capacity_ah, fit.records[0].start_soc) == pytest.approx((2.7, 0.8), rel=0.02)
    assert "No slow discharge" in fit.notes[0] and "cover only" in fit.notes[1]


@pytest.mark.parametrize(
    ("current_a", "duration_s", "like", "message"),
    [(-1, 1200, "nicd-4ah", "this chemistry"), (0, 1200, "lfp-2ah", "no charge flows"), (-1, 120, "lfp-2ah", "only 3")],
)
def test_what_cannot_be_fitted_is_refused(current_a, duration_s, like, message):
    with pytest.raises(InputError, match=message):
        fit_records([Duty(defined("lfp-2ah"), [2.0], 0.5).hold(current_a, duration_s).record()], defined(like))
