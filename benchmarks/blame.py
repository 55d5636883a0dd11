"""Every fault of the bench, on every kind of bench, in each kind of step: python benchmarks/blame.py"""

import sys
import tempfile
from pathlib import Path

from workloads import cases, try_bench_fault


def main() -> int:
    every, failures = list(cases()), 0
    for case in every:
        with tempfile.TemporaryDirectory() as folder:
            if wrong := try_bench_fault(case, Path(folder)):
                failures += 1
                print(f"{case}: {wrong[0]}", flush=True)
    print(f"{len(every)} cases: {failures} cost a cell, ended a step or could not be resumed (target: 0)")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
