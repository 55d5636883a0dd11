"""CPU time and memory of every table of a year of twenty cells, and of a tenth of that.

The session is synthetic, at 10 s samples, and about 1.3 GB in the temporary folder. Of every ten cycles one is slow,
one is made in steps with a pulse after each rest, and one is interrupted for ICI. It runs on Linux and macOS.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from cellcycler.analysis.tables import TABLES
from cellcycler.engine.events import Event
from cellcycler.engine.progress import CellProgress, CycleResult, Progress
from cellcycler.session.format import SOC_TYPE, TEMPERATURE_TYPE, VOLTAGE_TYPE, Info, Row
from cellcycler.session.writer import SessionWriter
from cellcycler.spec.cell import load_cell

CELLS = list(range(1, 21))
SAMPLE_S, CAPACITY_AH, OHM = 10.0, 3.0, 0.03
YEAR_SCANS = 3_153_600


def steps_of(cycle: int) -> Iterator[tuple[float, int]]:
    """The current and the scans of each step. 1,080 ampere-scans move the whole capacity."""
    if cycle == 2:
        yield 0.0, 10_000
    if cycle % 10 == 3:
        yield -0.5, 2160
    elif cycle % 10 == 5:
        yield from [(0.0, 90), (-4.0, 2), (0.0, 90), (-1.0, 100)] * 10
    elif cycle % 10 == 7:
        yield from [(-1.0, 36), (0.0, 3)] * 30
    else:
        yield -1.0, 1080
    yield from [(0.0, 60), (1.0, 1080), (0.0, 60)]


def write_session(path: Path, scans: int) -> None:
    ids = [f"A{cell:02}" for cell in CELLS]
    info = Info("year", "run", True, "0", CELLS, ids, cell=load_cell("li-ion-3ah").written())
    random, soc, cycle, step = np.random.default_rng(0), 1.0, 0, 0
    warm = np.full(len(CELLS), 25).astype(TEMPERATURE_TYPE).tobytes()
    with SessionWriter.create(path, info, durable=False) as writer:
        while writer.scans < scans:
            cycle, start_s = cycle + 1, writer.scans * SAMPLE_S
            for current_a, count in steps_of(cycle):
                step, kind = step + 1, "rest" if not current_a else "charge" if current_a > 0 else "discharge"
                data = {"count": step, "kind": kind, "cycle": cycle}
                writer.add_event(Event(writer.scans * SAMPLE_S, "step", kind, data=data))
                each_ah = current_a * SAMPLE_S / 3600
                socs = soc + each_ah / CAPACITY_AH * np.arange(1, count + 1)[:, None] * np.ones(len(CELLS))
                soc = socs[-1, 0]
                voltage_v = 3.4 + 0.75 * socs + 0.02 * np.sin(15 * socs) - 0.4 * np.exp(-40 * socs) + OHM * current_a
                voltage_v += random.normal(0, 1e-4, socs.shape)
                for volts, shares in zip(voltage_v.astype(VOLTAGE_TYPE), socs.astype(SOC_TYPE), strict=True):
                    where = (writer.scans + 1, (writer.scans + 1) * SAMPLE_S, None, cycle, step)
                    writer.add_row(
                        Row(*where, current_a, 2**20 - 1, 0.0, each_ah, 0, bytes(volts), warm, bytes(shares))
                    )
                ah = abs(each_ah) * count
                for cell, volts in zip(CELLS, voltage_v[-1], strict=True) if current_a else ():
                    data = {"cycle": cycle, "step": step, "kind": kind, "reason": "voltage", "voltage_v": volts}
                    data |= {"ah": ah, "wh": 3.7 * ah, "flags": []}
                    writer.add_event(Event(writer.scans * SAMPLE_S, "removal", "", cell, data))
            counts = [[CAPACITY_AH] * len(CELLS)] * 7
            result = CycleResult(cycle, start_s, writer.scans * SAMPLE_S, *counts)
            writer.add_event(Event(result.end_s, "cycle", "", data=vars(result)))
            writer.commit()
        cells = [CellProgress(*pair) for pair in zip(CELLS, ids, strict=True)]
        progress = Progress("completed", cells, time_s=writer.scans * SAMPLE_S, scans=writer.scans, cycle=cycle)
        writer.set_state("progress", progress.plain())
        writer.commit()


def measure(session: Path, table: str) -> str:
    out = session.with_name(f"{session.stem}-{table}.parquet")
    command = [sys.executable, "-m", "cellcycler", "analyse", session, table, "--out", out]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return "failed" if status else f"{usage.ru_utime + usage.ru_stime:5.1f} s {megabytes:5.0f} MB"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scans", type=int, default=YEAR_SCANS)
    scans = parser.parse_args().scans
    with tempfile.TemporaryDirectory() as name:
        sessions = {size: Path(name) / f"{size}.sqlite" for size in (scans // 10, scans)}
        for size, path in sessions.items():
            write_session(path, size)
        print(f"{'Scans':<16}", *(f"{size:>16,}" for size in sessions), "  (target: 30 s and 1,000 MB)")
        for table in TABLES:
            print(f"{table:<16}", *(f"{measure(path, table):>16}" for path in sessions.values()), flush=True)


if __name__ == "__main__":
    main()
