"""Stores sessions of today's format, until that is released: python tests/make_fixtures.py"""

import multiprocessing
import os
import shutil
import tempfile
from pathlib import Path

import cellcycler
from cellcycler.run.live.recorder import Recorder
from cellcycler.session.format import FORMAT_VERSION
from rehearsal import bench_file, profile_file

FOLDER = Path(__file__).resolve().parent / "fixtures" / f"format-{FORMAT_VERSION}"
PULSES = [{"discharge": "2 A", "for": "5 s"}, {"rest": "5 s"}, {"charge": "1 A", "for": "5 s"}]
FINISHED = [
    {"discharge": "1C", "until": {"voltage": "3.3 V"}},
    {"rest": "30 s"},
    {"pulse": PULSES, "times": 2},
    {"charge": "1C", "hold": "3.55 V", "until": {"current": "C/2"}},
]
IN_RECHARGE = [
    {"discharge": "4 A", "until": {"capacity": "0.1 Ah"}},
    {"charge": "2 A", "until": {"recharge": "140 %", "minus_dv": "20 mV", "temperature_rise": "2 C/min"}},
]
IN_PULSES = [{"pulse": [{"charge": "3 A", "for": "20 s"}, {"rest": "10 s"}], "times": 4}]


def run(name, steps, cell, cells, profile=None, **simulation):
    with tempfile.TemporaryDirectory() as folder:
        files = profile_file(Path(folder), steps, cell, name=name, **(profile or {}))
        bench = bench_file(Path(folder), cells, **simulation)
        cellcycler.run_profile(files, bench, sim=True, out=FOLDER / f"{name}.sqlite")


def die_charging(after_s, *arguments, **keys):
    add = Recorder.add

    def add_and_die(recorder, scan, outcome):
        add(recorder, scan, outcome)
        if outcome.current_a > 0 and scan.time_s > after_s:
            recorder.commit()
            os._exit(9)

    Recorder.add = add_and_die
    run(*arguments, **keys)


if __name__ == "__main__":
    shutil.rmtree(FOLDER, ignore_errors=True)
    faults = [
        {"what": "sense_loose", "cell": 3, "at": "45 s"},
        {"what": "late_reply", "instrument": "ammeter", "at": "70 s"},
    ]
    run("finished", FINISHED, "li-ion-3ah", ["A01", "A02", "A03"], soc=["16 %", "18 %", "20 %"], faults=faults)
    for arguments in (
        (200, "killed-in-recharge", IN_RECHARGE, "nicd-4ah", ["A01", "A02"]),
        (40, "killed-in-pulses", IN_PULSES, "li-ion-3ah", ["A01", "A02"], {"soc": {"method": "ekf"}}),
    ):
        process = multiprocessing.Process(target=die_charging, args=arguments, kwargs={"soc": "50 %"})
        process.start()
        process.join()
    for litter in (*FOLDER.glob("*.lock"), *FOLDER.glob("*-shm")):
        litter.unlink()
