"""A rehearsal's whole path beside two simulators that do only the physics."""

import os
import warnings
from pathlib import Path

import numpy as np

from workloads import best_s, rehearse, report

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"

CELLS = 20
DUTY = ["Discharge at C/5 until 3.3 V", "Rest for 30 minutes", "Charge at C/5 until 4.1 V", "Rest for 30 minutes"]


def thevenin_step_s() -> float:
    import thevenin

    with warnings.catch_warnings(action="ignore"):
        model = thevenin.Prediction()
    start = thevenin.TransientState(soc=0.9, T_cell=300.0, hyst=0.0, eta_j=np.zeros(model.num_RC_pairs))

    def fifty_steps() -> None:
        states = [start] * CELLS
        for _ in range(50):
            states = [model.take_step(state, 15.0, 10.0) for state in states]

    return best_s(fifty_steps) / 50


def pybamm_duty_s() -> float:
    import pybamm

    def twenty_cells() -> None:
        for capacity_ah in np.linspace(97, 103, CELLS):
            values = pybamm.ParameterValues("ECM_Example")
            values.update({"Cell capacity [A.h]": capacity_ah, "Initial SoC": 0.9})
            experiment = pybamm.Experiment([tuple(DUTY)] * 3, period="10 seconds")
            model = pybamm.equivalent_circuit.Thevenin()
            solution = pybamm.Simulation(model, parameter_values=values, experiment=experiment).solve()
            assert len(solution["Voltage [V]"].entries) > 9000

    return best_s(twenty_cells, 2)


def measure(folder: Path) -> list[bool]:
    sessions = []

    def our_duty() -> None:
        sessions.append(rehearse(folder, [{"repeat": 3, "steps": DUTY}], cell="li-ion-3ah", cells=CELLS, soc="90 %"))

    duty_s = best_s(our_duty)
    scans = sessions[-1].summary()["scans"]
    scan_s, step_s, peer_s = duty_s / scans, thevenin_step_s(), pybamm_duty_s()
    return [
        report(
            "One 20-cell scan",
            f"{scan_s * 1e6:.0f} µs; thevenin {step_s * 1e6:.0f} µs; {step_s / scan_s:.1f}x faster",
            "10x",
            step_s >= 10 * scan_s,
        ),
        report(f"Three cycles, {scans:,} scans", f"{duty_s:.2f} s; PyBaMM {peer_s:.2f} s", "faster", duty_s < peer_s),
    ]
