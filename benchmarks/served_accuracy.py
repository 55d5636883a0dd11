"""Amp-hours against the circuit's truth: a formation cycle over `bench serve`, and what a calibration gains."""

import json
import tempfile
import time
from pathlib import Path

from cellcycler import calibrate_bench, check_bench, run_profile
from cellcycler.run.commissioning.benches import serve_bench
from cellcycler.spec.bench import load_bench

SMALL_CELL = {
    "like": "nicd-4ah",
    "capacity": "50 mAh",
    "limits": {"max_charge_current": "2C", "max_discharge_current": "3C"},
}
FORMATION = [
    {"discharge": "2C", "until": {"voltage": "1.0 V"}},
    {"rest": "5 s"},
    {"charge": "2C", "until": {"recharge": "140 %"}},
    {"rest": "5 s"},
    {"discharge": "2C", "until": {"voltage": "1.0 V"}},
]
CYCLE = [{"discharge": "C/2", "until": {"voltage": "1.0 V"}}, {"charge": "C/10", "until": {"recharge": "140 %"}}]


def write(path, content):
    path.write_text(json.dumps(content), encoding="utf-8")
    return path


def bench_file(path, simulation, without=None):
    written = load_bench("reference")[0].written() | {"cells": 4, "simulation": simulation}
    written.pop(without, None)
    return write(path, written)


def worst_percent(counted, true):
    pairs = zip(counted, true, strict=True)
    return 100 * max(abs(one[key] / other[key] - 1) for one, other in pairs for key in ("charge_ah", "discharge_ah"))


def served(folder):
    cell = write(folder / "cell.yaml", SMALL_CELL)
    profile = write(folder / "formation.yaml", {"cell": "cell.yaml", "sample_every": "1 s", "steps": FORMATION})
    bench = bench_file(folder / "small.yaml", {"seed": 1, "soc": ["5 %", "6 %", "7 %", "5.5 %"]})
    with serve_bench(bench, folder / "served.yaml", cell=cell) as server:
        summary = run_profile(profile, folder / "served.yaml", out=folder / "served.sqlite").summary()
        truth = server.truth()
    print(
        f"Served formation of 4 cells, {summary['status']} in {summary['duration_s']:.0f} s with "
        f"{len(summary['removals'])} removals and {len(truth['hazards'])} hazards: "
        f"worst error {worst_percent(summary['cells'], truth['cells']):.3f} % (target 0.2 %)"
    )


def calibrated(folder, without):
    errors = {"seed": 1, "soc": "100 %", "current_offset": "5 mA", "gain_error": "0.5 %"}
    bench = bench_file(folder / f"without-{without}.yaml", errors, without)
    profile = write(folder / "cycle.yaml", {"cell": "nicd-4ah", "steps": CYCLE})

    def error_percent(name):
        summary = run_profile(profile, bench, sim=True, out=folder / f"{name}-{without}.sqlite").summary()
        return worst_percent(summary["cells"], summary["simulated"]["cells"])

    before = error_percent("before")
    calibrate_bench(bench, sim=True)
    print(
        f"5 mA offset and 0.5 % gain error, {'without' if without else 'with'} an ammeter: worst error "
        f"{before:.3f} %, and {error_percent('after'):.3f} % once calibrated (target 0.05 %)"
    )


def checked(folder):
    with serve_bench("reference", folder / "twenty.yaml") as server:
        start_s = time.monotonic()
        result = check_bench(folder / "twenty.yaml")
        took_s, cells = time.monotonic() - start_s, server.truth()["cells"]
    print(
        f"Served bench test of 20 cells, {'sound' if result['sound'] else 'NOT sound'}: {took_s:.0f} s, and at most "
        f"{1000 * max(cell['charge_ah'] + cell['discharge_ah'] for cell in cells):.2f} mAh through a cell"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        calibrated(Path(name), None)
        calibrated(Path(name), "ammeter")
        checked(Path(name))
        served(Path(name))
