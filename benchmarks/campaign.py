"""The whole fault campaign: python benchmarks/campaign.py [COUNT [FIRST_SEED]]"""

import sys
import tempfile
from collections import Counter
from pathlib import Path

from workloads import random_case, try_case


def main(count: int = 1000, first: int = 0) -> int:
    endings: Counter[str] = Counter()
    failures = 0
    for seed in range(first, first + count):
        with tempfile.TemporaryDirectory() as folder:
            status, broken = try_case(seed, Path(folder))
            endings[status] += 1
            if broken:
                failures += 1
                print(f"seed {seed} ({status}): {broken[0]}; {random_case(seed, Path(folder))[2]}", flush=True)
    print(f"{count} runs ({dict(endings)}): {failures} broke a promise (target: 0)")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
