"""Sound benches with every imperfection at once. The tests run a few seeds, and benchmarks/healthy.py a thousand."""

import random

import cellcycler
from cellcycler.spec.profile import load_profile
from rehearsal import bench_file

_SHORT = {"cycles": 1, "steps.1.until.time": "1 h"}
PROFILES = {
    "capacity-check": {},
    "coulombic-efficiency": {"cycles": 1, "rate": "C/3"},
    "cycle-life": {"cycles": 2},
    "dynamic-stress": {"times": 6},
    "formation-li-ion": {"cycles": 1, "rate": "C/3"},
    "formation-nicd": _SHORT | {"steps.3.steps.3.charge": "C/2"},
    "formation-nicd-voltage": _SHORT,
    "formation-nimh": _SHORT | {"steps.3.steps.3.charge": "C/3"},
    "hppc": {"rest": "5 min"},
    "low-orbit": {"orbits": 2, "steps.1.until.time": "1 h"},
    "ocv-table": {"step": "25 %", "rest": "10 min"},
    "rate-test": {"first": "C/2", "second": "C/2"},
    "self-discharge": {"stand": "1 d"},
}
"""Each built-in profile, with what shortens it and keeps all of its kinds of step."""
WITH_AMMETER = 0.001
WITHOUT_AMMETER = 0.001 + 0.003
"""The simulated sources' gain error, and what their timing may add."""


def imperfections(rng):
    """Across the ranges that owners report."""
    return {
        "load_refresh": f"{1 / rng.uniform(1, 10):.3f} s",
        "supply_refresh": f"{1 / rng.uniform(1, 10):.3f} s",
        "averaging": rng.random() < 0.3,
        "load_delay": f"{rng.uniform(0, 1):.3f} s",
        "supply_ramp": f"{rng.uniform(0, 1):.3f} s",
        "run_down": f"{rng.uniform(0.02, 0.5):.3f} s",
        "idle_voltage": f"{rng.uniform(0, 4):.2f} V",
        "load_floor": f"{rng.uniform(0, 1):.2f} V",
        "contacts": f"{rng.uniform(1, 70):.0f} mohm",
        "resolution": rng.choice(["0.1 mV", "1 mV"]),
        "current_resolution": rng.choice(["0.1 mA", "1 mA"]),
        "temperature_noise": f"{rng.uniform(0.02, 0.3):.2f} K",
        "temperature_spike": "3 K",
    }


def healthy_case(seed):
    rng = random.Random(seed)
    profile, count = rng.choice(sorted(PROFILES)), rng.choice([1, 1, 2, 3, 4, 6, 10, 20])
    bench = {"ammeter": None} if rng.random() < 0.4 else {}
    if count == 1 and rng.random() < 0.5:
        bench |= {"scanner": None, "bypass": None}
    simulation = imperfections(rng)
    if "scanner" in bench:  # its load reads the cell through the leads, so they must be short
        simulation["wiring"] = "10 mohm"
    return profile, count, bench, simulation | {"seed": seed, "soc": f"{rng.randint(40, 90)} %"}


def try_healthy(seed, folder):
    """The worst error of a count, whether the bench has an ammeter, and all that a sound bench should not give."""
    profile, count, bench, simulation = healthy_case(seed)
    has_ammeter, file = "ammeter" not in bench, bench_file(folder, count, bench, **simulation)
    try:
        session = cellcycler.run_profile(profile, file, sim=True, changes=PROFILES[profile], out=folder)
    except (cellcycler.InputError, cellcycler.InstrumentError) as error:
        return 0.0, has_ammeter, [f"refused: {error}"]
    summary, limits = session.summary(), load_profile(profile).cell.limits
    truth, wrong = summary["simulated"], [fault["message"] for fault in summary["faults"]]
    wrong += [hazard["what"] for hazard in truth["hazards"]]
    if summary["status"] != "completed":
        wrong.append(f"{summary['status']}: {summary['reason']}")
    wrong += sorted({flag for cell in summary["cells"] for flag in cell["flags"]} & {"suspect", "gap"})
    for block in session.blocks():
        if not limits.min_voltage_v <= block.voltage_v.min() <= block.voltage_v.max() <= limits.max_voltage_v:
            wrong.append(f"a cell read {block.voltage_v.min():.3f} or {block.voltage_v.max():.3f} V")
    pairs = zip(summary["cells"], truth["cells"], strict=True)
    error = max(
        abs(cell[key] / true[key] - 1) for cell, true in pairs for key in ("charge_ah", "discharge_ah") if true[key]
    )
    if error > (WITH_AMMETER if has_ammeter else WITHOUT_AMMETER):
        wrong.append(f"a count is {error:.3%} out")
    return error, has_ammeter, wrong
