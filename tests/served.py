"""Real processes against a simulated bench that is served on loopback and outlives them."""

import json
import subprocess
import sys
import time
from contextlib import contextmanager

import cellcycler
from rehearsal import bench_file, profile_file

CYCLER = [sys.executable, "-m", "cellcycler"]


def wait_for(condition, timeout_s=40):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.01)
    return result


class Served:
    def __init__(self, folder, server):
        self.folder, self.server = folder, server
        self.bench, self.path = folder / "served.yaml", folder / "run.sqlite"
        self.processes = []

    def start(self, *arguments, **options):
        options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True} | options
        self.processes.append(subprocess.Popen([*CYCLER, *map(str, arguments)], **options))
        return self.processes[-1]

    def run(self, steps, **options):
        profile = profile_file(self.folder, steps, sample_every="0.5 s")
        return self.start("run", profile, "--bench", self.bench, "--out", self.path, **options)

    def wait_for_current(self, process):
        """Until a scan has recorded it."""

        def is_flowing():
            assert process.poll() is None, process.stderr.read()
            return self.server.outputs_on() and self.status()["status"] == "running" and self.status()["current_a"]

        wait_for(is_flowing)

    def status(self):
        return cellcycler.read_status(self.path)

    def summary(self):
        return cellcycler.open_session(self.path).summary()

    def outside_bounds(self):
        """Each count whose truth lies outside it and its gaps, allowing 0.2 % and 30 ms for meters and links."""
        found = []
        for cell, true in zip(self.summary()["cells"], self.server.truth()["cells"], strict=True):
            for key in ("charge_ah", "discharge_ah"):
                slack_ah = 0.002 * true[key] + 4 * 0.03 / 3600
                if not cell[key] - slack_ah <= true[key] <= cell[key] + cell[f"gap_{key}"] + slack_ah:
                    found.append(json.dumps([cell["cell"], key, cell[key], cell[f"gap_{key}"], true[key]]))
        return found


@contextmanager
def served(folder, cells=2, bench=None, **simulation):
    with cellcycler.serve_bench(bench_file(folder, cells, bench, **simulation), folder / "served.yaml") as server:
        lab = Served(folder, server)
        try:
            yield lab
        finally:
            for process in lab.processes:
                process.terminate()
                process.communicate(timeout=30)
