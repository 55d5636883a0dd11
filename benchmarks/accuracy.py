"""Counts and cutoffs against the simulated circuit's truth, and the demo: python benchmarks/accuracy.py"""

import sys
import tempfile
from pathlib import Path

from workloads import rehearse, report, weigh

CYCLE = ["Discharge at C/2 until 1.0 V", "Rest for 30 min", {"charge": "C/10", "until": {"recharge": "140 %"}}]


def formation(folder: Path, sample_every: str, ideal: bool) -> list[bool]:
    summary = rehearse(folder, CYCLE, cells=20, profile={"sample_every": sample_every}, ideal_meters=ideal).summary()
    truth, name = summary["simulated"], f"{'Ideal' if ideal else 'Default'} meters, {sample_every} samples"
    pairs = list(zip(summary["cells"], truth["cells"], strict=True))
    error = 100 * max(abs(cell[key] / true[key] - 1) for cell, true in pairs for key in ("charge_ah", "discharge_ah"))
    miss = max(abs(100 * true["charge_ah"] / true["discharge_ah"] - 140) for _, true in pairs)
    over_mv = 1e3 * max(1.0 - row["voltage_v"] for row in summary["removals"] if row["kind"] == "discharge")
    most = 0.01 if ideal else 0.1
    return [
        report(f"{name}: count", f"{error:.5f} %", f"{most} %", error < most),
        report(f"{name}: percentage", f"{miss:.4f} points", "0.05 with ideal meters", miss < 0.05 or not ideal),
        report(f"{name}: overshoot", f"{over_mv:.1f} mV", "5 mV", over_mv < 5),
        report(f"{name}: hazards", str(len(truth["hazards"])), "0", not truth["hazards"]),
    ]


def demo(folder: Path) -> bool:
    status, seconds, megabytes = weigh("run", "formation-nicd", "--sim", "--out", folder)
    is_met = status == 0 and seconds < 20 and megabytes < 200
    return report("The demo", f"{seconds:.1f} s, {megabytes:.0f} MB", "20 s, 200 MB", is_met)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        results = [demo(Path(scratch))]
        for every, is_ideal in (("1 s", True), ("60 s", True), ("10 s", False)):
            results += formation(Path(scratch), every, is_ideal)
    sys.exit(not all(results))
