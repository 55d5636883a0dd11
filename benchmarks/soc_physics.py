"""State-of-charge error on cells that the filter's settings were not chosen on: PyBaMM's electrochemical models.

python benchmarks/soc_physics.py [DATA_FOLDER]

Each cell is driven by the measured Panasonic currents, scaled to its size. It takes about six minutes.
"""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from cellcycler import fit_cell
from soc_accuracy import CUTS, DATA, PANASONIC_AH, Logs, measure, show

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"

CELLS = ["Chen2020", "Ecker2015"]
LOADS = {"us06_25c": 0.6, "hwfet_25c": 0.8, "mixed1_25c": 0.8}  # of the measured C-rate, which these cells can carry
SLOW = ["Rest for 10 minutes", "Discharge at C/20 until 2.51 V", "Rest for 1 hour", "Charge at C/20 until 4.19 V"]


def write_log(path, simulation, every_s):
    solution = simulation.solve(initial_soc=0.999)
    time_s = np.arange(0, solution.t[-1], every_s)
    names = ("Current [A]", "Voltage [V]", "Discharge capacity [A.h]")
    discharge_a, voltage_v, discharged_ah = (solution[name](time_s) for name in names)
    columns = {"current_a": -discharge_a, "voltage_v": voltage_v, "temperature_c": 25.0, "tester_ah": -discharged_ah}
    pd.DataFrame({"time_s": time_s, **columns}).to_csv(path, index=False)


def simulate(cell, folder):
    import pybamm

    values, model = pybamm.ParameterValues(cell), pybamm.lithium_ion.DFN
    slow = pybamm.Simulation(model(), parameter_values=values, experiment=pybamm.Experiment(SLOW, period="60 seconds"))
    write_log(folder / "slow.csv", slow, 60.0)
    for name, share in LOADS.items():
        measured_a = pd.read_csv(DATA / "soc" / "panasonic_18650pf" / f"{name}.csv").current_a.to_numpy()[:-320]
        discharge_a = np.r_[0, 0, measured_a, measured_a] * -share * values["Nominal cell capacity [A.h]"] / 3
        discharge_a[:900] = discharge_a[:900].clip(0)  # a full cell takes no braking
        driven = values.copy()
        driven["Current function [A]"] = pybamm.Interpolant(np.arange(float(len(discharge_a))), discharge_a, pybamm.t)
        driven["Upper voltage cut-off [V]"] = 4.4
        write_log(folder / f"{name}.csv", pybamm.Simulation(model(), parameter_values=driven), 1.0)


def score(logs):
    capacity_ah = -logs.part("slow")[0].tester_ah.min()
    bias_a, runs = 0.025 * capacity_ah / PANASONIC_AH, {"from full": [], "from mid-discharge": []}
    for fitted_on in LOADS:
        cell = fit_cell(logs.sessions(["slow", fitted_on]), "li-ion-3ah").cell
        for name in (name for name in LOADS if name != fitted_on):
            for label, cuts in zip(runs, ([0.0], CUTS), strict=True):
                runs[label] += [measure(logs.part(name, cut), cell, capacity_ah, -30, bias=bias_a) for cut in cuts]
    for label, each in runs.items():
        show(label, each, 1.0)


if __name__ == "__main__":
    if not DATA.is_dir():
        sys.exit(f"{DATA} is missing. Name the folder of measured data.")
    for name in CELLS:
        print(f"{name}, ekf, 30 points low, bias of C/120; fitted on a slow cycle and one load, scored on the others:")
        with tempfile.TemporaryDirectory() as scratch:
            simulate(name, Path(scratch))
            score(Logs(Path(scratch), Path(scratch)))
