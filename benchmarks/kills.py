"""kill -9 at random moments of a served run, each followed by resume: python benchmarks/kills.py [COUNT]"""

import random
import sys
import tempfile
import time
from pathlib import Path

import cellcycler
from workloads import report, served, wait_for

CYCLE = [
    {"discharge": "1C", "until": {"voltage": "1.0 V"}},
    {"rest": "1 s"},
    {"charge": "1C", "until": {"recharge": "110 %"}},
]


def main(folder: Path, count: int) -> bool:
    rng, delays_s, problems = random.Random(1), [], []
    with served(folder, cells=3, soc=["4 %", "5 %", "6 %"], capacities=["0.4 Ah"] * 3) as lab:
        process = lab.run([{"repeat": 1000, "steps": CYCLE}])
        lab.wait_for_current(process)
        for _ in range(count):
            time.sleep(rng.uniform(0.2, 6))  # from before it has connected to well into a step
            assert process.poll() is None, process.stderr.read()
            scans, killed_s = lab.status()["scans"], time.monotonic()
            process.kill()
            process.wait()
            if lab.server.outputs_on():
                wait_for(lambda: not lab.server.outputs_on())
                delays_s.append(time.monotonic() - killed_s)
            problems += ["a committed scan was lost"] * (lab.status()["scans"] < scans)
            process = lab.start("resume", lab.path)
        lab.wait_for_current(process)
        cellcycler.stop_session(lab.path)
        problems += lab.outside_bounds() + lab.server.truth()["hazards"]
        gaps = [gap for gap in lab.summary()["gaps"] if gap["flowing_s"]]
    problems += [gap for gap in gaps if max(gap["high_ah"]) - min(gap["low_ah"]) > 1.01 * 4 * gap["duration_s"] / 3600]
    problems += filter(None, [cellcycler.replay_session(lab.path).difference])
    longest_s = max(gap["flowing_s"] for gap in gaps)
    measured = f"off within {max(delays_s, default=0):.2f} s; the longest gap with current {longest_s:.2f} s"
    return all(
        [
            report(f"{count} kills, {len(gaps)} with current", measured, "3 s", max(delays_s, default=0) < 3),
            report("Counts outside their bounds, hazards, lost scans", str(problems or 0), "0", not problems),
        ]
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(not main(Path(scratch), int(sys.argv[1]) if len(sys.argv) > 1 else 50))
