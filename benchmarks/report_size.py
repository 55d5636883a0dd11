"""The report of a year-long session, and what the dashboard costs with that session and 16 running ones.

The session is synthetic: 20 cells at 10 s samples with a cycle every 8 hours, about 1.3 GB in the temporary folder.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from fastapi.testclient import TestClient

from cellcycler.engine.events import Event
from cellcycler.engine.progress import CellProgress, CycleResult, Progress
from cellcycler.session.format import SOC_TYPE, TEMPERATURE_TYPE, VOLTAGE_TYPE, Info, Row
from cellcycler.session.writer import SessionWriter
from cellcycler.spec.cell import load_cell
from cellcycler.views.dashboard.app import create_app

CELLS = list(range(1, 21))
HALF_CYCLE_SCANS, SAMPLE_S = 1440, 10.0
SPIKE_V = 1.6123


def write_session(path: Path, cycles: int) -> tuple[SessionWriter, Progress]:
    """One reading, in the middle of the test, is a spike."""
    ids = [f"A{cell:02}" for cell in CELLS]
    info = Info("year", "run", True, "0", CELLS, ids, cell=load_cell("nicd-4ah").written())
    writer = SessionWriter.create(path, info, durable=False)
    random, spread = np.random.default_rng(0), np.linspace(0.97, 1.03, len(CELLS))
    for half in range(2 * cycles):
        cycle, first, (kind, sign) = (
            half // 2 + 1,
            half * HALF_CYCLE_SCANS,
            [("discharge", -1), ("charge", 1)][half % 2],
        )
        soc = np.linspace(0, 1, HALF_CYCLE_SCANS)[::sign, None] * np.ones(len(CELLS))
        voltage_v = 1 + 0.3 * soc**0.2 * spread + 0.12 * soc**8 + random.normal(0, 1e-4, soc.shape)
        if half == cycles:
            voltage_v[777, 6] = SPIKE_V
        readings = (
            voltage_v.astype(VOLTAGE_TYPE),
            (25 + 3 * soc * spread).astype(TEMPERATURE_TYPE),
            soc.astype(SOC_TYPE),
        )
        writer.add_event(Event(first * SAMPLE_S, "step", kind, data={"count": half + 1, "kind": kind, "cycle": cycle}))
        for scan, blobs in enumerate(zip(*readings, strict=True), first + 1):
            moved = (sign * SAMPLE_S / 7200,) * 2
            writer.add_row(
                Row(scan, scan * SAMPLE_S, None, cycle, half + 1, sign, 2**20 - 1, *moved, 0, *map(bytes, blobs))
            )
        end_s, ah = writer.scans * SAMPLE_S, (4 * spread * (1 - 1e-4 * cycle)).tolist()
        for cell, volts in zip(CELLS, voltage_v[-1], strict=True):
            data = {
                "cycle": cycle,
                "kind": kind,
                "reason": "voltage",
                "voltage_v": volts,
                "ah": ah[cell - 1],
                "flags": [],
            }
            writer.add_event(Event(end_s, "removal", f"Cell {cell} left.", cell, data))
        if sign > 0:
            result = CycleResult(cycle, end_s - 8 * 3600, end_s, ah, ah, ah, ah, ah, (spread / 100).tolist(), ah)
            writer.add_event(Event(end_s, "cycle", "A cycle ended.", data=vars(result)))
        writer.commit()
    cells = [CellProgress(*pair) for pair in zip(CELLS, ids, strict=True)]
    progress = Progress("running", cells, time_s=writer.scans * SAMPLE_S, scans=writer.scans, cycle=cycles)
    writer.set_state("progress", progress.plain())
    writer.commit()
    return writer, progress


def measure_report(session: Path) -> None:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-m", "cellcycler", "report", session], check=True, stdout=subprocess.DEVNULL)
    elapsed_s, report = time.perf_counter() - start, session.with_suffix(".html")
    charts = json.loads(report.read_text(encoding="utf-8").split('id="chart-data">')[1].split("</script>")[0])
    highest_v = max(max(line["y"]) for line in charts["s1-voltage"]["views"][0])
    cpu_s = os.times().children_user + os.times().children_system  # zero on Windows
    print(f"report time: {elapsed_s:.1f} s, with {cpu_s:.1f} s of CPU (target: under 30 s)")
    print(f"report size: {report.stat().st_size / 1e6:.1f} MB (target: under 15 MB)")
    print(f"highest voltage drawn: {highest_v} V (the one spike: {SPIKE_V} V)")


def measure_dashboard(folder: Path, seconds: int = 20) -> None:
    """Asks for what an open overview and an open live page ask for."""
    with ExitStack() as stack:
        for number in range(16):
            stack.enter_context(write_session(folder / f"bench-{number}.sqlite", 1)[0])
        client = stack.enter_context(TestClient(create_app(folder, None), base_url="http://localhost"))
        client.get("/")
        start, start_cpu = time.perf_counter(), time.process_time()
        for turn in range(seconds // 2):
            for url in ["/", "/tests/year.sqlite", *["/tests/year.sqlite/curves"] * (turn % 5 == 0)]:
                client.get(url).raise_for_status()
            time.sleep(2)
        share = (time.process_time() - start_cpu) / (time.perf_counter() - start)
    print(f"dashboard, 17 running sessions and two pages open: {100 * share:.1f} % of a core (target: under 10 %)")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=365)
    days = parser.parse_args().days
    with tempfile.TemporaryDirectory() as name:
        writer, progress = write_session(Path(name) / "year.sqlite", 3 * days)
        with writer:
            print(f"{days} days: {progress.scans:,} scans of {len(CELLS)} cells, {progress.cycle:,} cycles")
            measure_report(writer.path)
            measure_dashboard(Path(name))


if __name__ == "__main__":
    main()
