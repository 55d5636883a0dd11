"""The built-in cells beside measured curves, and the time that one step of the model takes.

python benchmarks/cell_curves.py [DATA_FOLDER [PICTURE.png]]
"""

import sys
import timeit
from pathlib import Path

import numpy as np
import pandas as pd

from cellcycler.run.rehearsal.cells import make_cells
from cellcycler.spec.cell import load_cell

DATA = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).resolve().parents[2] / "shared" / "data"

# Cell, file, cells in series, the measured cell's capacity, direction, and the second after which the curve lies.
CURVES = [
    ("li-ion-3ah", "soc/panasonic_18650pf/c20_ocv_25c.csv", 1, 3.0, -1, 0),
    ("li-ion-3ah", "soc/panasonic_18650pf/discharge_1c_25c.csv", 1, 2.85, -1, 0),
    ("li-ion-3ah", "soc/panasonic_18650pf/charge_cccv_25c.csv", 1, 2.85, 1, 0),
    ("lfp-2ah", "soc/a123_lfp/ocv_discharge_25c.csv", 1, 2.06, -1, 0),
    ("lfp-2ah", "soc/a123_lfp/ocv_charge_25c.csv", 1, 2.06, 1, 0),
    ("nimh-2ah", "other/nimh_5s_cycle.csv", 5, 1.52, -1, 0),
    ("nimh-2ah", "other/nimh_5s_cycle.csv", 5, 1.52, 1, 9000),
    ("nimh-2ah", "other/nimh_aa_refresh.csv", 1, 1.83, -1, 0),
    ("nimh-2ah", "other/nimh_aa_refresh.csv", 1, 1.83, 1, 18000),
    ("nicd-4ah", "other/nicd_4s_cycle1.csv", 4, 0.95, -1, 0),
    ("nicd-4ah", "other/nicd_4s_cycle1.csv", 4, 0.95, 1, 4000),
]


def measured(file, series, capacity_ah, direction, after_s):
    """The constant-current part: share of capacity moved, voltage per cell, and C-rate."""
    log = pd.read_csv(DATA / file).query(f"time_s >= {after_s}")
    current_a = log.current_a * direction
    steady_a = current_a[current_a > 0.05].quantile(0.8)
    log = log[(current_a / steady_a).between(0.9, 1.1)]
    moved = (log.tester_ah - log.tester_ah.iloc[0]).abs() / capacity_ah
    return moved.to_numpy(), log.voltage_v.to_numpy() / series, steady_a / capacity_ah


def simulated(name, direction, rate, moved):
    cell = load_cell(name)
    cells = make_cells([cell], 1, soc=1.0 if direction < 0 else 0.005)
    current_a, voltages_v = np.array([direction * rate * cell.capacity_ah]), []
    for share in np.diff(moved, prepend=0):
        cells.step(current_a, share / rate * 3600)
        voltages_v.append((cells.emf_v + current_a * cells.resistance_ohm)[0])
    return np.array(voltages_v)


def step_us(name, current_a):
    cells, currents_a = make_cells(load_cell(name), 20), np.full(20, current_a)
    return min(timeit.repeat(lambda: cells.step(currents_a, 5.0), number=100, repeat=50)) * 1e4


def main():
    for name, current_a in (("li-ion-3ah", 0.01), ("nicd-4ah", -0.01), ("nicd-4ah", 0.4)):
        print(f"One step of 20 {name} at {current_a:+} A: {step_us(name, current_a):.0f} us (target: about 35)")
    if not DATA.is_dir():
        sys.exit(f"{DATA} is missing, so no curves were compared.")
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(3, 4, figsize=(18, 11), layout="constrained")
    for (name, file, series, capacity_ah, direction, after_s), plot in zip(CURVES, axes.flat, strict=False):
        moved, voltage_v, rate = measured(file, series, capacity_ah, direction, after_s)
        model_v = simulated(name, direction, rate, moved)
        title = f"{name}, {'charge' if direction > 0 else 'discharge'} at {rate:.2f}C"
        print(f"{title:36}median difference {np.median(np.abs(model_v - voltage_v)) * 1e3:4.0f} mV from {file}")
        plot.plot(moved, voltage_v, label=Path(file).name)
        plot.plot(moved, model_v, label="model")
        plot.set(title=title, xlabel="share of capacity", ylabel="V")
        plot.legend()
    if len(sys.argv) > 2:
        figure.savefig(sys.argv[2], dpi=80)


if __name__ == "__main__":
    main()
