"""Runs profiles through the real drivers on the simulated bench."""

import json
from itertools import count

import cellcycler

INSTRUMENTS = {
    "load": {"model": "siglent-sdl1030x", "address": "TCPIP::load.invalid::5025::SOCKET"},
    "supply": {"model": "keysight-n5749a", "address": "TCPIP::supply.invalid::5025::SOCKET"},
    "scanner": {
        "model": "keysight-34970a",
        "address": "GPIB0::9::INSTR",
        "voltage": "101-120",
        "temperature": "301-320",
    },
    "bypass": {"instrument": "scanner", "channels": "201-220"},
    "ammeter": {"model": "keysight-34461a", "address": "TCPIP::dmm.invalid::5025::SOCKET", "shunt": "10 mohm"},
}
CHAMBER = {
    "model": "oven",
    "address": "TCPIP::oven.invalid::5025::SOCKET",
    "commands": {"temperature": {"set": "TEMP {value}", "query": "TEMP?"}, "measure_temperature": "MEAS:TEMP?"},
}
_numbers = count(1)


def write(folder, stem, content):
    """A new file that holds this text, or this data as YAML."""
    path = folder / f"{stem}-{next(_numbers)}.yaml"
    path.write_text(content if isinstance(content, str) else json.dumps(content), encoding="utf-8")
    return path


def bench_file(folder, cells=3, bench=None, **simulation):
    """The reference bench with these changes; None removes a key. Cells start full."""
    written = {"name": "test", "cells": cells, **INSTRUMENTS, **(bench or {})}
    written["simulation"] = {"seed": 1, "soc": "100 %", **simulation}
    return write(folder, "bench", {key: value for key, value in written.items() if value is not None})


def profile_file(folder, steps, cell="nicd-4ah", **keys):
    return write(folder, "profile", {"cell": cell, **keys, "steps": steps})


def rehearse(folder, steps, *, cell="nicd-4ah", profile=None, cells=3, bench=None, run=None, **simulation):
    return cellcycler.run_profile(
        profile_file(folder, steps, cell, **(profile or {})),
        bench_file(folder, cells, bench, **simulation),
        sim=True,
        out=folder / f"run-{next(_numbers)}.sqlite",
        **(run or {}),
    )


def removals(session, kind=None, **equal):
    wanted = equal if kind is None else equal | {"kind": kind}
    return [row for row in session.summary()["removals"] if all(row[key] == value for key, value in wanted.items())]


def truth(session):
    return session.summary()["simulated"]


def assert_left_safe(session):
    assert truth(session)["hazards"] == []
    assert truth(session)["outputs_on"] == []
