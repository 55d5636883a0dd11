"""What the estimators cost in CPU time, and how they hold over thirty simulated days.

python benchmarks/soc_speed.py
"""

import json
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from cellcycler import estimate_soc
from cellcycler.formats.importing import import_log
from cellcycler.run.rehearsal.cells import make_cells
from cellcycler.soc.estimators import LIVE_METHODS, make_estimator
from cellcycler.spec.cell import load_cell

CELL = load_cell("li-ion-3ah")


def simulate(cells, currents_a, dt_s):
    """The arguments of every update, and the true state of charge."""
    updates, truth, noise = [], [], np.random.default_rng(0)
    for row, amperes in enumerate(currents_a):
        current_a, step_s = np.full(len(cells.soc), amperes), dt_s * (row > 0)
        cells.step(current_a, step_s)
        voltage_v = cells.emf_v + current_a * cells.resistance_ohm + noise.normal(0, 1e-4, len(current_a))
        updates.append((step_s, current_a * step_s / 3600, current_a, voltage_v, cells.temperature_c.copy()))
        truth.append(cells.soc.copy())
    return updates, np.array(truth)


def best_s(work, *arguments):
    times_s = []
    for _ in range(5):
        began = time.process_time()
        work(*arguments)
        times_s.append(time.process_time() - began)
    return min(times_s)


def feed(estimator, updates):
    for update in updates:
        estimator.update(*update)


def live():
    updates, _ = simulate(make_cells(CELL, 20), np.full(3000, -0.15), 10.0)
    for method in LIVE_METHODS:
        each_us = best_s(feed, make_estimator(method, CELL, 20), updates) / len(updates) * 1e6
        print(f"{method}: {each_us:.0f} us an update of 20 cells" + " (target: about 15)" * (method == "hybrid"))


def offline(folder, every_s):
    swings_a = np.random.default_rng(0).normal(0, 2, 3000)
    updates, _ = simulate(make_cells(CELL, 1), np.repeat([swings_a, -swings_a], 5, axis=0).T.ravel(), every_s)
    log = pd.DataFrame([(row * every_s, each[2][0], each[3][0]) for row, each in enumerate(updates)])
    log.to_csv(folder / "log.csv", index=False, header=["time_s", "current_a", "voltage_v"])
    session = import_log(folder / "log.csv", folder / f"{every_s}.sqlite")
    rate = len(log) / best_s(estimate_soc, session, CELL, "ekf")
    print(f"ekf on one cell read every {every_s} s, from the session: {rate:,.0f} samples a second (target: 30,000)")


def saved():
    for name in ("nicd-4ah", "li-ion-3ah"):
        cell = load_cell(name)
        updates, _ = simulate(make_cells(cell, 20, soc=0.6), np.full(720, cell.capacity_ah / 10), 10.0)
        estimator, sizes_kb = make_estimator("ekf", cell, 20), []
        for part in (updates[:1], updates[1:]):
            feed(estimator, part)
            sizes_kb.append(len(json.dumps(estimator.snapshot())) / 1e3)
        print(f"ekf's saved state for 20 {name} cells: {sizes_kb[0]:.0f} kB at first, {sizes_kb[1]:.0f} kB after 2 h")


def month(offset_a=0.001):
    day_a = np.repeat([0, -0.15, 0.15], [240, 600, 600])
    updates, truth = simulate(make_cells(CELL, 20, soc=0.7), np.tile(day_a, 30), 60.0)
    for method, target in (("coulomb", f"arithmetic: {100 * offset_a * 720 / 3:.0f}"), ("hybrid", "target: 1.5")):
        estimator, errors = make_estimator(method, CELL, 20), []
        for (dt_s, charge_ah, current_a, *readings), soc in zip(updates, truth, strict=True):
            estimator.update(dt_s, charge_ah + offset_a * dt_s / 3600, current_a + offset_a, *readings)
            errors.append(100 * np.abs(estimator.soc - soc))
        first_day, later = np.max(errors[: len(day_a)]), np.max(errors[len(day_a) :])
        print(f"{method}, 20 unequal cells, 30 days, {offset_a * 1e3:g} mA offset: the largest error is", end=" ")
        print(f"{first_day:.1f} points on the first day and {later:.1f} after ({target})")


if __name__ == "__main__":
    live()
    with tempfile.TemporaryDirectory() as scratch:
        for every_s in (1, 10, 60):
            offline(Path(scratch), every_s)
    saved()
    month()
