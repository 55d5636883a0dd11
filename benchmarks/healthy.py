"""Sound but untidy benches, none of which may be blamed: python benchmarks/healthy.py [COUNT [FIRST_SEED]]"""

import sys
import tempfile
from pathlib import Path

from workloads import healthy_case, try_healthy


def main(count: int = 1000, first: int = 0) -> int:
    worst, failures = {True: 0.0, False: 0.0}, 0
    for seed in range(first, first + count):
        with tempfile.TemporaryDirectory() as folder:
            error, has_ammeter, wrong = try_healthy(seed, Path(folder))
        worst[has_ammeter] = max(worst[has_ammeter], error)
        if wrong:
            failures += 1
            print(f"seed {seed}: {wrong[0]}; {healthy_case(seed)}", flush=True)
    print(f"{count} runs: {failures} were refused, stopped, flagged, miscounted or passed a limit (target: 0)")
    print(f"Worst count: {worst[True]:.3%} with an ammeter (target: 0.1%), {worst[False]:.3%} without (target: 0.4%)")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
