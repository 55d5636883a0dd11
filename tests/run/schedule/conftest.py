import json
import subprocess
import sys
import time

import pytest

from cellcycler.spec.library import built_in

PROFILE = """\
cell: nicd-4ah
parameters: {time: 1 h}
steps:
  - %s
"""


class Lab:
    """A folder with the benches a.yaml and b.yaml, and the profiles drain.yaml and idle.yaml."""

    def __init__(self, folder):
        self.folder, self.out, self.path = folder, folder / "out", folder / "plan.yaml"
        self.processes = []
        self.write("drain.yaml", PROFILE % "{discharge: 1 A, until: {time: $time}}")
        self.write("idle.yaml", PROFILE % "rest: $time")
        self.bench("a")
        self.bench("b")

    def write(self, name, text):
        (self.folder / name).write_text(text, encoding="utf-8")

    def bench(self, name, simulation=""):
        text = built_in("bench")["reference"].read_text(encoding="utf-8").partition("simulation:")[0]
        text = text.replace("name: reference", f"name: {name}").replace("cells: 20", "cells: 2")
        self.write(f"{name}.yaml", f"{text}simulation: {{soc: 80 %, capacities: [4 Ah, 4 Ah], {simulation}}}\n")

    def schedule(self, *jobs, head="timezone: UTC"):
        """The first job is on line 3."""
        self.write("plan.yaml", f"{head}\njobs:\n" + "".join(f"  - {{{job}}}\n" for job in jobs))
        return self.path

    def start(self, *flags):
        command = [sys.executable, "-m", "cellcycler", "schedule", str(self.path), "--out", str(self.out), *flags]
        self.processes.append(subprocess.Popen(command, stdout=subprocess.DEVNULL))
        return self.processes[-1]

    def jobs(self):
        queues = [json.loads(path.read_bytes()) for path in self.out.glob("*.queue.json")]
        return {job["name"]: job for queue in queues for job in queue["jobs"]}

    def states(self):
        return {name: job["state"] for name, job in self.jobs().items()}

    def wait_until(self, is_so):
        deadline = time.monotonic() + 90
        while not is_so():
            assert time.monotonic() < deadline, self.jobs()
            time.sleep(0.05)


@pytest.fixture
def lab(tmp_path):
    lab = Lab(tmp_path)
    yield lab
    for process in lab.processes:
        process.kill()
        process.wait()
