"""What the benchmarks share. They build their benches with the tests' own helpers."""

import re
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from bench_faults import cases, try_bench_fault
from fault_campaign import random_case, try_case
from rehearsal import INSTRUMENTS, bench_file, profile_file, rehearse
from served import CYCLER, served, wait_for
from untidy_benches import healthy_case, try_healthy

__all__ = [
    "CYCLER",
    "INSTRUMENTS",
    "bench_file",
    "best_s",
    "cases",
    "healthy_case",
    "profile_file",
    "random_case",
    "rehearse",
    "report",
    "served",
    "try_bench_fault",
    "try_case",
    "try_healthy",
    "wait_for",
    "weigh",
]


def best_s(work: Callable[[], object], times: int = 3) -> float:
    def once() -> float:
        start_s = time.perf_counter()
        work()
        return time.perf_counter() - start_s

    return min(once() for _ in range(times))


def weigh(*arguments: object) -> tuple[int, float, float]:
    """A command's exit status, seconds and peak memory in MB. `wait4` would count this process's memory too."""
    start_s, peak_kb = time.perf_counter(), 0
    silent = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([*CYCLER, *map(str, arguments)], **silent) as process:
        while process.poll() is None:
            time.sleep(0.02)
            found = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text(encoding="ascii"))
            peak_kb = int(found[1]) if found else peak_kb
    return process.returncode, time.perf_counter() - start_s, peak_kb / 1024


def report(work: str, measured: str, target: str, is_met: bool) -> bool:
    print(f"{'ok    ' if is_met else 'MISSED'} {work}: {measured} (target: {target})", flush=True)
    return is_met
