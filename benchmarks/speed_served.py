"""Real time over sockets: the instruments, not cellcycler, must set the pace."""

import statistics
import subprocess
import time
import urllib.request
from contextlib import ExitStack, closing
from itertools import pairwise
from pathlib import Path

import numpy as np
import pyvisa

import cellcycler
from workloads import CYCLER, INSTRUMENTS, bench_file, profile_file, rehearse, report, served, wait_for

SCANS = 15
BENCHES = 16


def scan_pace(folder: Path) -> bool:
    steps = [{"discharge": "C/2", "until": {"time": f"{SCANS + 5} s"}, "sample_every": "10 ms"}]
    with served(folder, cells=20) as lab:
        assert lab.run(steps).wait() == 0
        times_s = [row.time_s for row in cellcycler.open_session(lab.path).rows() if row.current_a]
        bare_s = _bare_scan_s(lab.server.addresses)
    ours_s = (times_s[-1] - times_s[1]) / (len(times_s) - 2)
    measured = f"{ours_s * 1e3:.0f} ms; bare pyvisa {bare_s * 1e3:.0f} ms; {ours_s / bare_s:.3f}x"
    return report("One served 20-cell scan", measured, "1.05x", ours_s <= 1.05 * bare_s)


def _bare_scan_s(addresses: dict[str, str]) -> float:
    """The same measurements, overlapped in the same way, on instruments as the run left them set."""
    manager = pyvisa.ResourceManager("@py")
    with ExitStack() as stack:
        scanner, meter, load = (
            stack.enter_context(
                closing(manager.open_resource(addresses[role], read_termination="\n", write_termination="\n"))
            )
            for role in ("scanner", "ammeter", "load")
        )
        start_s = time.perf_counter()
        for _ in range(SCANS):
            scanner.write("READ?")
            meter.write("READ?")
            readings = [load.query("MEAS:VOLT?"), load.query("MEAS:CURR?"), meter.read(), *scanner.read().split(",")]
            assert len([float(reading) for reading in readings]) == 43
        return (time.perf_counter() - start_s) / SCANS


def bypass_time(folder: Path) -> bool:
    """On the virtual clock nothing takes time but the instruments and relays, so it gives their delays alone."""
    steps = [{"discharge": "1C", "until": {"voltage": "1.0 V"}}]
    cells = {"soc": [f"{1.9 + 0.12 * index:.2f} %" for index in range(20)], "capacities": ["2 Ah"] * 20}
    cells["typical"] = False

    def typical_s(session: cellcycler.Session) -> float:
        rows = [row for row in session.rows() if row.stopped_s or row.started_s]
        return statistics.median(b.started_s - a.stopped_s for a, b in pairwise(rows) if a.stopped_s and b.started_s)

    alone_s = typical_s(rehearse(folder, steps, cells=20, **cells))
    with served(folder, cells=20, **cells) as lab:
        assert lab.run(steps).wait() == 0
        ours_s = typical_s(cellcycler.open_session(lab.path))
    measured = f"{ours_s:.2f} s; the delays alone {alone_s:.2f} s; {ours_s / alone_s:.2f}x"
    return report("Time without current at a bypass", measured, "1.2x", ours_s <= 1.2 * alone_s)


def many_benches(folder: Path, duration_s: int = 90) -> bool:
    """Twenty voltages each. With twenty temperatures too, one scan takes the scanner itself over a second."""
    scanner = {key: value for key, value in INSTRUMENTS["scanner"].items() if key != "temperature"}
    bench = bench_file(folder, 20, {"scanner": scanner})
    profile = profile_file(folder, [{"discharge": "C/2", "until": {"time": "1 h"}}], sample_every="1 s")
    paths = [folder / f"{number}.sqlite" for number in range(BENCHES)]
    with ExitStack() as stack:

        def start(*arguments: object) -> subprocess.Popen[str]:
            process = subprocess.Popen([*CYCLER, *map(str, arguments)], stdout=subprocess.PIPE, text=True)
            stack.enter_context(process)
            stack.callback(process.terminate)
            return process

        for path in paths:
            stack.enter_context(cellcycler.serve_bench(bench, path.with_suffix(".yaml")))
            start("run", profile, "--bench", path.with_suffix(".yaml"), "--out", path).stdout.readline()
        url = start("dashboard", folder, "--port", 0).stdout.readline().split()[0].rstrip("/")
        wait_for(lambda: all(cellcycler.read_status(path)["time_s"] > 5 for path in paths))
        firsts = [cellcycler.read_status(path)["scans"] for path in paths]
        end_s = time.monotonic() + duration_s
        while time.monotonic() < end_s:
            for page in ("/", "/tests/0.sqlite", "/tests/0.sqlite/curves"):
                urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url + page).read()
            time.sleep(1)
        blocks = [next(cellcycler.open_session(path).blocks(first)) for path, first in zip(paths, firsts, strict=True)]
    intervals_s = np.concatenate([np.diff(block.time_s) for block in blocks])
    missed = int((intervals_s > 1.5).sum())
    measured = f"{missed} of {len(intervals_s):,} scans missed; the longest interval {intervals_s.max():.2f} s"
    return report(f"{BENCHES} served benches at 1 s, with the dashboard", measured, "none missed", not missed)


def measure(folder: Path) -> list[bool]:
    results = []
    for benchmark in (scan_pace, bypass_time, many_benches):
        (folder / benchmark.__name__).mkdir()
        results.append(benchmark(folder / benchmark.__name__))
    return results
