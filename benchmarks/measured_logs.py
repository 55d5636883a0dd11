"""Plays every measured log through the checks of a cell, which must condemn none: python benchmarks/measured_logs.py"""

import sys
import tempfile
from pathlib import Path

import numpy as np

import cellcycler
from cellcycler.engine.checking.cell_check import CellCheck
from cellcycler.engine.counting.measurements import Measurements
from cellcycler.engine.findings import Findings
from cellcycler.engine.messages import Setup
from cellcycler.engine.program.tree import compile_profile
from cellcycler.spec.profile import load_profile
from workloads import profile_file

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
NICKEL = {"nicd_4s": ("nicd-4ah", 4), "nimh_5s": ("nimh-2ah", 5), "nimh_aa": ("nimh-2ah", 1)}
RATINGS_AH = {"18650pf": 2.9, "hg2": 3.0, "leaf_6s": 65.0, "leaf": 33.0, "a123": 2.0, "arbin_lfp": 1.1, "m50": 5.0}
WIDE = {"min_voltage": "0 V", "max_voltage": "10 V", "max_temperature": "90 C", "max_temperature_rise": "100 C/min"}
"""The user's own limits are not what is tried here."""


def judge(path: Path, session: cellcycler.Session, folder: Path) -> list[str]:
    name, blocks = path.as_posix().lower(), list(session.blocks())
    like, series = next((kind for key, kind in NICKEL.items() if key in name), ("li-ion-3ah", 1))
    like = "lfp-2ah" if "lfp" in name else like
    net_ah = np.cumsum(np.concatenate([(block.charge_ah - block.discharge_ah)[:, 0] for block in blocks]))
    capacity_ah = next((ah for key, ah in RATINGS_AH.items() if key in name), max(float(np.ptp(net_ah)), 1e-9))
    top_v = max(float(np.nanmax(block.voltage_v)) for block in blocks) / series
    steps = [{"charge": "C/2", "hold": f"{top_v:.3f} V", "until": {"time": "1 h"}}]
    profile = load_profile(
        profile_file(folder, steps, {"like": like, "capacity": f"{capacity_ah:.6g} Ah", "limits": WIDE})
    )
    (task,), count = compile_profile(profile).tasks(), len(session.info.cells)
    measured = Measurements(count, profile.cell)
    check, healthy = (
        CellCheck(Setup(session.info.cells, session.info.ids), profile.cell, measured),
        np.ones(count, bool),
    )
    found = []
    for row in session.rows():
        voltage_v, current_a = np.frombuffer(row.voltage_v) / series, row.current_a or 0.0
        voltage_v = np.where(np.isnan(voltage_v), measured.voltage_v, voltage_v)
        measured.add(row.before_ah, row.after_ah, voltage_v)
        if abs(current_a - measured.current_a) > 0.1 * abs(measured.current_a):
            measured.edge_s = row.time_s
            if row.scan > 1 and not measured.current_a:  # as a run does at each start
                measured.step_resistance(current_a, voltage_v)
        measured.follow(row.time_s, current_a, row.in_string, voltage_v, jumped=True)
        if row.temperature_c:
            measured.temperatures.take(row.time_s, np.frombuffer(row.temperature_c, "<f4").astype(float), None)
        cells = check.check(Findings(), healthy, task)
        found += [f"flagged at {row.time_s:.0f} s: {remark.cause}" for remark in cells.remarks]
        if condemned := [breach for breach in cells.breaches if breach.limit not in ("min_voltage", "min_temperature")]:
            return [*found, f"CONDEMNED at {row.time_s:.0f} s: {condemned[0].cause}"]
    return found


def main() -> int:
    played = condemned = flagged = 0
    for path in sorted(path for path in DATA.rglob("*") if path.is_file() and "licences" not in path.parts):
        with tempfile.TemporaryDirectory() as folder:
            try:
                session = cellcycler.import_log(path, Path(folder) / "log.sqlite")
            except cellcycler.InputError:
                continue  # a spectrum, a table of results or a description
            found = judge(path, session, Path(folder))
        played += 1
        condemned += any(line.startswith("CONDEMNED") for line in found)
        flagged += any(line.startswith("flagged") for line in found)
        for line in found:
            print(f"{path.relative_to(DATA)}: {line}", flush=True)
    print(f"{played} logs: {condemned} condemned (target: 0), {flagged} flagged")
    return int(condemned > 0 or not played)


if __name__ == "__main__":
    sys.exit(main())
