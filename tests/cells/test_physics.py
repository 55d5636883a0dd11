import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellcycler.run.rehearsal.cells import make_cells
from cellcycler.spec.cell import load_cell
from cellcycler.spec.errors import InputError

CUTOFFS_V = {"nicd-4ah": 1.0, "nimh-2ah": 1.0, "li-ion-3ah": 2.8, "lfp-2ah": 2.5}
defined = cache(load_cell)


def one(name, soc, **model):
    cell = defined(name)
    return make_cells([cell.model_copy(update={"model": cell.model.model_copy(update=model)})], 1, soc=soc)


def hold(cells, current_a, step_s, steps):
    currents_a, voltages_v = np.full(len(cells.soc), float(current_a)), []
    for _ in range(steps):
        cells.step(currents_a, step_s)
        voltages_v.append((cells.emf_v + currents_a * cells.resistance_ohm)[0])
    return np.array(voltages_v)


@pytest.mark.parametrize(("name", "cutoff_v"), CUTOFFS_V.items())
def test_full_cell_delivers_its_capacity_at_half_c(name, cutoff_v):
    voltages_v = hold(one(name, 1.0), -defined(name).capacity_ah / 2, 18, 420)
    assert (voltages_v > cutoff_v).sum() * 18 / 7200 == pytest.approx(1, abs=0.02)


def test_nicd_knee_is_gentle_and_reversal_comes_minutes_later():
    cells = one("nicd-4ah", 0.05)
    voltages_v = hold(cells, -2, 1, 1200)
    knee = int(np.argmax(voltages_v < 1.0))
    assert voltages_v[knee] - voltages_v[knee + 1] < 0.003
    assert voltages_v[knee + 60] > 0.7
    assert voltages_v[-1] < 0


def test_step_response_is_that_of_the_circuit():
    cells = one("nicd-4ah", 0.5, warming_per_watt_c=0.0, hysteresis_span=1.0)
    rested_v = cells.emf_v[0]
    drop_ohm = 0.008 + 0.0035 * (1 - np.exp(-3 / 15)) + 0.005 * (1 - np.exp(-3 / 240))
    assert rested_v - hold(cells, -4, 3, 1)[0] == pytest.approx(4 * drop_ohm, abs=2e-4)


def test_last_pair_saturates_above_its_knee():
    plain, bent = (one("nicd-4ah", 1.0, warming_per_watt_c=0.0, last_pair_knee=knee) for knee in (None, 0.1))
    spared_v = 0.005 * (2 - 0.4 * np.arcsinh(2 / 0.4))
    assert hold(bent, -2, 3600, 1) - hold(plain, -2, 3600, 1) == pytest.approx(spared_v, rel=0.01)


@pytest.mark.parametrize("name", ["nicd-4ah", "nimh-2ah"])
def test_nickel_voltage_peaks_past_full_and_dips(name):
    cells = one(name, 0.0)
    voltages_v = hold(cells, defined(name).capacity_ah / 2, 72, 160)
    assert 105 < voltages_v.argmax() < 130
    assert 0.005 < voltages_v.max() - voltages_v[-1] < 0.02
    assert cells.temperature_c[0] > 35


def test_slow_overcharge_refills_nicd_harmlessly_and_raises_the_electrode():
    cells = one("nicd-4ah", 0.0)
    hold(cells, 0.4, 7 * 3600, 1)
    assert cells.electrode_v[0] < 0.001
    hold(cells, 0.4, 7 * 3600, 1)
    assert cells.soc[0] > 0.999
    assert hold(cells, 0.4, 3600, 16).max() < 1.5
    assert cells.temperature_c[0] < 40
    assert cells.electrode_v[0] == pytest.approx(0.55, abs=0.01)
    hold(cells, 0, 600, 1)
    assert cells.electrode_v[0] == pytest.approx(0.55 / np.e, abs=0.01)


def test_nicd_near_full_stores_85_to_90_percent():
    cells = one("nicd-4ah", 0.72)
    hold(cells, 2, 1800, 1)
    assert 0.85 < (cells.soc[0] - 0.72) / 0.25 < 0.9


@pytest.mark.parametrize("name", ["li-ion-3ah", "lfp-2ah"])
def test_overcharged_lithium_passes_its_limit(name):
    cells = one(name, 1.0)
    assert hold(cells, defined(name).capacity_ah / 10, 3600, 1)[0] > cells.over_voltage_v


def test_a_month_of_rest_loses_the_stated_share():
    cells = one("nicd-4ah", 0.8)
    hold(cells, 0, 30 * 86400, 1)
    assert cells.soc[0] == pytest.approx(0.8 * 0.85)


def test_cycling_fades_capacity():
    cells = one("li-ion-3ah", 0.9, fade_per_cycle=0.01)
    for current_a in (-3, 3) * 4:
        hold(cells, current_a, 1800, 1)
    assert cells.capacity_ah[0] == pytest.approx(3 / 1.02, rel=1e-3)


def test_cold_raises_resistance():
    cold = make_cells([defined("li-ion-3ah")], 1, soc=0.5, ambient_c=0)
    assert cold.resistance_ohm[0] == pytest.approx(2 * defined("li-ion-3ah").instant_resistance_ohm)


def test_batch_is_unequal_seeded_and_independent_of_its_size():
    few, many, other = (make_cells(defined("nicd-4ah"), count, seed=seed) for count, seed in ((3, 1), (20, 1), (3, 2)))
    assert (few.capacity_ah == many.capacity_ah[:3]).all()
    assert (few.capacity_ah != other.capacity_ah).all()
    assert 0.01 < many.capacity_ah.std() / 4 < 0.05
    assert 0.5 <= many.soc.min() < many.soc.max() <= 0.7


def test_wrong_number_of_capacities_is_refused():
    with pytest.raises(InputError, match="2 capacities for 3"):
        make_cells(defined("nicd-4ah"), 3, capacities_ah=[4, 4])


@pytest.mark.parametrize("name", CUTOFFS_V)
def test_one_long_step_ends_where_many_short_ones_do(name):
    current_a = defined(name).capacity_ah / 2
    long, short = (hold(one(name, 0.2), current_a, 3600 / steps, steps)[-1] for steps in (1, 1000))
    assert long == pytest.approx(short, abs=5e-4)


@given(st.sampled_from(list(CUTOFFS_V)), st.lists(st.tuples(st.floats(-12, 12), st.floats(1e-3, 600)), max_size=4))
def test_any_duty_stays_finite_and_resumes_exactly(name, duty):
    cells, copy = make_cells(defined(name), 2), make_cells(defined(name), 2, seed=5)
    for current_a, duration_s in duty:
        copy.restore(json.loads(json.dumps(cells.snapshot(), allow_nan=False)))
        assert hold(cells, current_a, duration_s, 2).tolist() == hold(copy, current_a, duration_s, 2).tolist()


def test_days_of_abuse_stay_finite():
    cells = one("nicd-4ah", 0.5)
    assert all(np.isfinite(hold(cells, current_a, 3 * 86400, 1)) for current_a in (30, -30, 0))


@pytest.mark.parametrize(
    ("name", "file"),
    [("li-ion-3ah", "panasonic_18650pf/c20_ocv_25c.csv"), ("lfp-2ah", "a123_lfp/ocv_discharge_25c.csv")],
)
def test_slow_discharge_lies_near_a_measured_one(shared_data, name, file):
    log = pd.read_csv(shared_data / "soc" / file).query("current_a < 0")
    measured_v = log.voltage_v.to_numpy()[(np.arange(1, 19) * len(log)) // 20]
    assert hold(one(name, 1.0), -defined(name).capacity_ah / 20, 3600, 18) == pytest.approx(measured_v, abs=0.025)
