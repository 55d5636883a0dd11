"""Time and memory of importing a million rows, and of exporting. Run: python benchmarks/import_speed.py"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

ROWS = 1_000_000
_MEASURE = """
import sys, time
from cellcycler.cli.app import main
try:
    main(sys.argv[1:])
except SystemExit as leaving:
    assert not leaving.code
try:  # unlike getrusage, this peak leaves out the parent's memory
    peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM")).split()[1]
except OSError:
    peak = "nan"
print(time.process_time(), float(peak) / 1e3)
"""


def measure(label, target, *arguments):
    command = [sys.executable, "-c", _MEASURE, *map(str, arguments)]
    printed = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    cpu_s, peak_mb = map(float, printed.splitlines()[-1].split())
    print(f"{label:<52}{cpu_s:6.1f} s CPU {peak_mb:5.0f} MB   target: {target}", flush=True)


def write(path, header, row, *columns):
    with path.open("w", encoding="utf-8") as file:
        file.write(header + "\n")
        file.writelines(row.format(*values) for values in zip(*(column.tolist() for column in columns), strict=True))
    return path


def drive_cycle(folder, rows=ROWS):
    time_s = np.arange(rows)
    current_a = 2 * np.sin(time_s / 10) + np.random.default_rng(1).normal(0, 0.05, rows)
    columns = (time_s, current_a, 3.7 + 0.03 * current_a, np.cumsum(current_a) / 3600)
    header = "time_s,current_a,voltage_v,temperature_c,tester_ah"
    return write(folder / "plain.csv", header, "{},{:.4f},{:.4f},25.1,{:.5f}\n", *columns)


def maccor(folder):
    time_s = np.arange(ROWS)
    step, step_s = np.divmod(time_s, 1000)
    header = "Rec#\tCyc#\tStep\tTestTime\tAmp-hr\tAmps\tVolts\tState\tES\tDPt Time" + "\tVAR" * 28
    row = "{}\t{}\t{}\t  {}d {:02}:{:02}:{:02}.00\t{:.10f}\t1.0000000000\t3.70000000\t{}\t1\t11/02/2019 23:28:51"
    clock = (time_s // 86400, time_s // 3600 % 24, time_s // 60 % 60, time_s % 60)
    columns = (time_s, step // 2, step % 2, *clock, step_s / 3600, np.where(step % 2, "C", "D"))
    return write(folder / "maccor.txt", header, row + "\t0.00000" * 28 + "\n", *columns)


def string(folder):
    random, time_s = np.random.default_rng(1), np.arange(20_000) * 10
    current_a = np.where(time_s // 7200 % 2, 2, -2) + random.normal(0, 1e-3, len(time_s))
    voltages_v = 1.25 + 0.03 * current_a + random.normal(0, 1e-3, (20, len(time_s)))
    header = "time_s,current_a" + "".join(f",cell{cell}_v" for cell in range(1, 21))
    return write(folder / "string.csv", header, ",".join(["{}"] * 22) + "\n", time_s, current_a, *voltages_v)


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        plain, wide, cells = (folder / f"{stem}.sqlite" for stem in ("plain", "wide", "cells"))
        measure("import 1,000,000 rows, 5 columns", "10 s, 1000 MB", "import", drive_cycle(folder), "--out", plain)
        for rows in (2 * ROWS, 4 * ROWS):
            larger = ("import", drive_cycle(folder, rows), "--out", folder / f"{rows}.sqlite")
            measure(f"import {rows:,} rows, 5 columns", "memory in proportion", *larger)
        measure("import 1,000,000 rows, Maccor, 38 columns", "10 s, 1000 MB", "import", maccor(folder), "--out", wide)
        measure("import 20,000 rows of 20 cells", "none", "import", string(folder), "--out", cells)
        for session, label, target in (
            (cells, "20,000 scans of 20 cells", "5 s"),
            (plain, "1,000,000 scans", "the same memory"),
        ):
            for format in ("bdf", "csv", "parquet", "xlsx"):
                measure(
                    f"export {label} as {format}",
                    target,
                    "export",
                    session,
                    "--format",
                    format,
                    "--out",
                    folder,
                    "--tables",
                    "none",
                )


if __name__ == "__main__":
    main()
