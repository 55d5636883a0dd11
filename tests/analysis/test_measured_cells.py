"""Fitted on some measured files and scored on others. benchmarks/soc_accuracy.py does every split."""

import numpy as np
import pandas as pd
import pytest

from cellcycler import estimate_soc, fit_cell
from cellcycler.formats.importing import import_log


def imported(log, folder, name):
    folder.mkdir(exist_ok=True)
    log.to_csv(folder / f"{name}.csv", index=False)
    return import_log(folder / f"{name}.csv", folder / f"{name}.sqlite")


def scored(log, folder, cell, capacity_ah, start_error):
    reference = 100 * (1 + log.tester_ah.to_numpy() / capacity_ah)
    session = imported(log, folder, "scored")
    frame = estimate_soc(session, cell, "ekf", initial=f"{reference[0] + start_error} %", bias="25 mA")
    assert len(frame) == len(log)
    error = frame.soc_percent.to_numpy() - reference
    assert (np.abs(error) <= frame.bound_percent).mean() > 0.9
    return error, frame.bound_percent.mean()


@pytest.fixture(scope="module")
def panasonic(shared_data, tmp_path_factory):
    folder, data = tmp_path_factory.mktemp("panasonic"), shared_data / "soc" / "panasonic_18650pf"
    names = ("c20_ocv_25c", "hwfet_25c", "hwfet_10c", "hwfet_0c")
    return data, fit_cell([import_log(data / f"{name}.csv", folder / name) for name in names], "li-ion-3ah").cell


def test_capacity_is_that_of_the_slow_discharge(panasonic):
    assert panasonic[1].capacity_ah == pytest.approx(2.997, abs=0.001)


@pytest.mark.parametrize(
    ("name", "first_row", "target"),
    [
        ("us06_25c", 0, 1.0),
        ("us06_25c", 2406, 1.0),  # half way
        ("us06_25c", 2550, 1.0),  # at 4C, where a low voltage and a large resistance must not pass for a full cell
        ("us06_25c", 2887, 1.0),  # while braking, on the flattest part of the curve
        ("mixed1_25c", 5486, 1.0),
        ("mixed1_0c", 0, 1.5),
    ],
)
def test_filter_follows_drive_cycles_from_a_wrong_start_with_a_bias(panasonic, tmp_path, name, first_row, target):
    data, cell = panasonic
    error, bound = scored(pd.read_csv(data / f"{name}.csv")[first_row:], tmp_path, cell, 2.997, -30)
    assert np.sqrt(np.mean(error**2)) < target
    assert bound < 3


def test_cruise_in_a_drive_cycle_is_not_taken_for_a_test_that_began_at_rest(shared_data, tmp_path):
    data = shared_data / "soc" / "panasonic_18650pf"
    sessions = [import_log(data / f"{name}.csv", tmp_path / name) for name in ("c20_ocv_25c", "us06_25c")]
    cell = fit_cell(sessions, "li-ion-3ah").cell
    error, _ = scored(pd.read_csv(data / "hwfet_25c.csv")[1824:3000], tmp_path, cell, 2.997, -30)
    assert np.abs(error[300:]).max() < 1


def test_filter_follows_lfp_through_the_half_it_was_not_fitted_on(shared_data, tmp_path):
    names = ("ocv_discharge", "ocv_charge", "dynamic")
    down, up, dynamic = (pd.read_csv(shared_data / "soc" / "a123_lfp" / f"{name}_25c.csv") for name in names)
    half = len(dynamic) // 2
    sessions = [
        imported(log, tmp_path, name) for log, name in zip((down[::10], up[::10], dynamic[:half]), names, strict=True)
    ]
    cell = fit_cell(sessions, "lfp-2ah").cell
    error, _ = scored(dynamic, tmp_path, cell, 2.06, 0)
    assert np.sqrt(np.mean(error[half:] ** 2)) < 3
    scored(
        dynamic[half : half + 4000], tmp_path / "cut", cell, 2.06, -30
    )  # the bound holds from a wrong start on the plateau
