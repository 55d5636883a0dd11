"""What the benchmarks share. They build their benches with the tests' own helpers."""

import sys
import time
from collections.abc import Callable
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from fault_campaign import random_case, try_case
from rehearsal import INSTRUMENTS, bench_file, profile_file, rehearse
from served import CYCLER, served, wait_for

__all__ = [
    "CYCLER",
    "INSTRUMENTS",
    "bench_file",
    "best_s",
    "profile_file",
    "random_case",
    "rehearse",
    "report",
    "served",
    "try_case",
    "wait_for",
]


def best_s(work: Callable[[], object], times: int = 3) -> float:
    def once() -> float:
        start_s = time.perf_counter()
        work()
        return time.perf_counter() - start_s

    return min(once() for _ in range(times))


def report(work: str, measured: str, target: str, is_met: bool) -> bool:
    print(f"{'ok    ' if is_met else 'MISSED'} {work}: {measured} (target: {target})", flush=True)
    return is_met
