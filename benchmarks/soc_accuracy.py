"""State-of-charge error on measured data: fitted on some files, and scored on the others.

python benchmarks/soc_accuracy.py [DATA_FOLDER]
"""

import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd

from cellcycler import compare_soc, estimate_soc, fit_cell, train_soc
from cellcycler.formats.importing import import_log

DATA = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).resolve().parents[2] / "shared" / "data"
PANASONIC_AH, A123_AH = 2.997, 2.06
DRIVES = ["us06_25c", "hwfet_25c", "mixed1_25c", "hwfet_10c", "la92_10c", "mixed1_10c", "hwfet_0c", "mixed1_0c"]
TARGETS = {"25c": 1.0, "10c": 1.5, "0c": 1.5}
CUTS = np.linspace(0.2, 0.6, 21).round(2).tolist()  # the share of a log's rows that is cut off its start
SPLITS = [
    ["hppc_25c", "mixed1_25c", "mixed1_10c", "mixed1_0c"],
    ["hwfet_25c", "hwfet_10c", "hwfet_0c"],
    ["us06_25c", "la92_10c", "mixed1_0c"],
    ["mixed1_25c", "mixed1_10c", "mixed1_0c"],
    ["hppc_25c"],
]


class Logs:
    def __init__(self, data, scratch):
        self._data, self._scratch = data, scratch

    def part(self, name, start=0.0, end=1.0):
        """A share of a file's rows, as a table and as a session."""
        log = pd.read_csv(self._data / f"{name}.csv")
        log, path = log[int(start * len(log)) : int(end * len(log))], self._scratch / f"{name}-{start}-{end}.sqlite"
        if not path.exists():
            log.to_csv(self._scratch / "part.csv", index=False)
            import_log(self._scratch / "part.csv", path)
        return log, path

    def sessions(self, names):
        return [self.part(name)[1] for name in names]


def measure(part, cell, capacity_ah, start_error, scored_from=0.0, bias="25 mA"):
    """The RMSE, the mean bound, and the share of the time that the bound holds."""
    log, session = part
    reference = 100 * (1 + log.tester_ah.to_numpy() / capacity_ah)
    frame = estimate_soc(session, cell, "ekf", initial=f"{reference[0] + start_error} %", bias=bias)
    first = int(scored_from * len(log))
    error, bound = (frame.soc_percent.to_numpy() - reference)[first:], frame.bound_percent.to_numpy()[first:]
    return np.sqrt(np.mean(error**2)), bound.mean(), np.mean(np.abs(error) <= bound)


def show(label, runs, target):
    """One run, or the spread of many."""
    rmse, bound, within = np.array(runs).T
    print(f"  {label:30}", end="")
    if len(runs) == 1:
        print(f"RMSE {rmse[0]:.2f} (target {target}){' MISSED' * bool(rmse[0] >= target):8}", end="")
        print(f"mean bound {bound[0]:.1f}, which holds {within[0]:.0%} of the time")
    else:
        print(f"RMSE {rmse.min():.2f} to {rmse.max():.2f}, median {np.median(rmse):.2f};", end=" ")
        print(f"{np.sum(rmse >= target)} of {len(runs)} miss {target}. Mean bound {bound.min():.1f} to", end=" ")
        print(f"{bound.max():.1f}, {np.sum(bound >= 3)} reach 3. It holds at least {within.min():.0%},", end=" ")
        print(f"and under 90 % in {np.sum(within < 0.9)}")


def score(label, part, cell, capacity_ah, start_error, target, scored_from=0.0):
    show(label, [measure(part, cell, capacity_ah, start_error, scored_from)], target)


def panasonic(logs):
    print("Panasonic 18650PF, ekf, 30 points low, 25 mA bias. Bound targets: under 3 points, holding 90 %.")
    cells, summary = [], defaultdict(list)
    for split in SPLITS:
        began = time.process_time()
        cells.append(fit_cell(logs.sessions(["c20_ocv_25c", *split]), "li-ion-3ah").cell)
        print(f"Fitted in {time.process_time() - began:.0f} s on c20_ocv_25c, {', '.join(split)}:")
        fitted_on = "drive cycles" if len(split) > 1 else "pulses alone"
        for name in (name for name in DRIVES if name not in split):
            celsius = name.rsplit("_", 1)[1]
            for label, cuts in (("from full", [0.0]), ("from mid-discharge", CUTS)):
                runs = [measure(logs.part(name, cut), cells[-1], PANASONIC_AH, -30) for cut in cuts]
                show(f"{name} {label}", runs, TARGETS[celsius])
                summary[fitted_on, label, celsius] += runs
    print("\nAll splits:")
    for (fitted_on, label, celsius), runs in sorted(summary.items()):
        show(f"{fitted_on}, {celsius} {label}: ", runs, TARGETS[celsius])
    show("unfitted li-ion-3ah from full: ", [measure(logs.part(n), "li-ion-3ah", PANASONIC_AH, -30) for n in DRIVES], 1)
    print("\nOther kinds of test, with the fourth split, 25 mA bias and no stated start:")
    for name in ("discharge_1c_25c", "hppc_25c", "charge_cccv_25c"):
        row = compare_soc(logs.part(name)[1], cells[3], bias="25 mA").set_index("method").loc["ekf"]
        show(name, [(row.rmse, row.mean_bound, row.within_bound_percent / 100)], 1.0)
    model = train_soc(logs.sessions(SPLITS[0][1:]), cells[0])
    for initial, bias in (("100 %", "0 mA"), ("70 %", "25 mA")):
        print(f"\nAll methods on hwfet_25c, fitted and trained on the first split, from {initial} with {bias}:")
        table = compare_soc(logs.part("hwfet_25c")[1], cells[0], initial=initial, bias=bias, model=model)
        print(table.round(2).to_string(index=False))


def a123(logs):
    print("\nA123 LFP, ekf, 25 mA bias, fitted on the slow cycle and the first half, scored on the second:")
    sessions = [*logs.sessions(["ocv_discharge_25c", "ocv_charge_25c"]), logs.part("dynamic_25c", 0, 0.5)[1]]
    cell = fit_cell(sessions, "lfp-2ah").cell
    score("run from full", logs.part("dynamic_25c"), cell, A123_AH, 0, 3.0, scored_from=0.5)
    score("started half way, rightly", logs.part("dynamic_25c", 0.5), cell, A123_AH, 0, 3.0)
    score("started half way, 30 low", logs.part("dynamic_25c", 0.5), cell, A123_AH, -30, 3.0)
    score("started half way, 20 high", logs.part("dynamic_25c", 0.5), cell, A123_AH, 20, 3.0)


if __name__ == "__main__":
    if not DATA.is_dir():
        sys.exit(f"{DATA} is missing. Name the folder of measured data.")
    with tempfile.TemporaryDirectory() as folder:
        panasonic(Logs(DATA / "soc" / "panasonic_18650pf", Path(folder)))
        a123(Logs(DATA / "soc" / "a123_lfp", Path(folder)))
