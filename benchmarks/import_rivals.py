"""Import beside other readers of the same files, as ratios of CPU time. Run: python benchmarks/import_rivals.py

batterydf and PyProBE pin their own libraries. Install them apart, and pass that environment's Python as an argument.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import openpyxl

from import_speed import ROWS, maccor, write

TARGET = 10
ROUNDS = 5
SHEET_ROWS = 100_000
_SIX = {
    "plain": "time_s,current_a,voltage_v,temperature_c,tester_ah,step",
    "BDF": "Test Time / s,Current / A,Voltage / V,Surface Temperature / degC,Net Capacity / Ah,Step Count / 1",
}
_ARBIN = (
    "Data Point,Date Time,Test Time (s),Step Index,Current (A),Voltage (V),Charge Capacity (Ah),Discharge Capacity (Ah)"
)

# Each contender is set-up and a call. A process's children count, since they decode workbooks.
_TIMER = """
import json, os, sys, tempfile, time, warnings
from pathlib import Path
warnings.simplefilter("ignore")
path, delimiter, rounds, contenders = json.loads(sys.argv[1])
cpu = lambda: time.process_time() + sum(os.times()[2:4])
best = {}
for _ in range(rounds):
    for name, (setup, call) in contenders.items():
        with tempfile.TemporaryDirectory() as folder:
            exec(setup)
            began = cpu()
            exec(call)
            best[name] = min(best.get(name, 1e9), cpu() - began)
print(json.dumps(best))
"""
_OURS = "from cellcycler.formats.importing import importer as i; out = Path(folder, 'out.sqlite')"
_READ = "i.analyse([Path(path)], i.Flags())"
CELLCYCLER = {
    "import": (_OURS, "i.import_log(path, out)"),
    "  of which the store": (f"{_OURS}; results, info = {_READ}", "i._write(out, info, results)"),
}
READ_CSV = {"read_csv": ("import pandas", "pandas.read_csv(path, sep=delimiter)")}
CALAMINE = {
    "python-calamine": ("import python_calamine as c", "c.load_workbook(path).get_sheet_by_index(0).to_python()")
}
BATTERYDF = {"batterydf": ("import bdf", "bdf.read(path)")}
PYPROBE = {"PyProBE": ("import pyprobe", "pyprobe.process_cycler_data('arbin', path, folder + '/out.parquet')")}


def cycling(rows):
    """Time, current, voltage, temperature, net amp-hours and step, for an hour each way in turn."""
    time_s = np.arange(rows)
    step, step_s = np.divmod(time_s, 3600)
    direction = np.where(step % 2, 1, -1)
    current_a = direction + np.random.default_rng(1).normal(0, 1e-3, rows)
    voltage_v = 3.6 + 0.05 * current_a + direction * (step_s / 3600 - 0.5)
    return time_s, current_a, voltage_v, 21 + voltage_v, np.cumsum(current_a) / 3600, step


def six_columns(folder, names):
    path = folder / f"six.{names.lower()}.csv"
    return write(path, _SIX[names], "{},{:.4f},{:.4f},{:.2f},{:.5f},{}\n", *cycling(ROWS))


def arbin(folder):
    time_s, current_a, voltage_v, _, _, step = cycling(ROWS)
    counts = (np.cumsum(np.maximum(sign * current_a, 0)) / 3600 for sign in (1, -1))
    clock = (1 + time_s // 86400, time_s // 3600 % 24, time_s // 60 % 60, time_s % 60)
    row = "{},01/{:02}/2026 {:02}:{:02}:{:02}.000,{},{},{:.4f},{:.4f},{:.5f},{:.5f}\n"
    return write(folder / "arbin.csv", _ARBIN, row, time_s, *clock, time_s, step, current_a, voltage_v, *counts)


def workbook(folder):
    book = openpyxl.Workbook(write_only=True)
    page = book.create_sheet()
    page.append(_SIX["plain"].split(","))
    for row in np.column_stack(cycling(SHEET_ROWS)).round(5).tolist():
        page.append(row)
    book.save(folder / "six.xlsx")
    return folder / "six.xlsx"


def compare(title, path, contenders, python=sys.executable, rounds=ROUNDS):
    """The least CPU time of each, taking turns in one process, over that of the first."""
    job = json.dumps([str(path), "\t" if path.suffix == ".txt" else ",", rounds, contenders])
    done = subprocess.run([python, "-c", _TIMER, job], capture_output=True, text=True, check=False)
    print(title, flush=True)
    if done.returncode:
        print(f"  not measured: {done.stderr.splitlines()[-1]}")
        return
    times = json.loads(done.stdout.splitlines()[-1])
    for name, cpu_s in times.items():
        print(f"  {name:<24}{cpu_s:6.2f} s CPU {cpu_s / next(iter(times.values())):6.1f} times", flush=True)


def main(rivals=sys.executable):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        compare(f"Six columns (target: {TARGET} times)", six_columns(folder, "plain"), READ_CSV | CELLCYCLER)
        for title, path, rival in (("BDF", six_columns(folder, "BDF"), BATTERYDF), ("Arbin", arbin(folder), PYPROBE)):
            compare(title, path, READ_CSV | CELLCYCLER, rounds=2)
            compare(f"{title}, by a rival", path, READ_CSV | rival, rivals, rounds=2)
        compare("Maccor, 38 columns", maccor(folder), READ_CSV | CELLCYCLER, rounds=1)
        compare(f"A workbook of {SHEET_ROWS:,} rows", workbook(folder), CALAMINE | CELLCYCLER, rounds=2)


if __name__ == "__main__":
    main(*sys.argv[1:])
