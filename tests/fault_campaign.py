"""Random profiles under random faults. The tests run a slice of the seeds, and benchmarks/campaign.py all of them."""

import random
import sqlite3
from contextlib import closing

import numpy as np

import cellcycler
from cellbench.sim.faults import KINDS
from rehearsal import bench_file, profile_file
from untidy_benches import imperfections

CELLS = {"nicd-4ah": (1.0, 1.5), "nimh-2ah": (1.0, 1.5), "li-ion-3ah": (3.0, 4.1), "lfp-2ah": (2.5, 3.55)}
COUNT_TOLERANCE = 0.005
_BEYOND_SOFTWARE = {"cell_reversed", "cell_leak", "high_resistance", "disconnect", "lost_command"}
"""These put a cell past its limit by themselves, or leave no way to stop the current."""
_MISREADINGS = ("current_error", "meter_error", "frozen_reading")


def random_step(rng, cell, has_discharged):
    low_v, high_v = CELLS[cell]
    rate, seconds = rng.choice(["1C", "C/2", "0.8C"]), f"{rng.randint(20, 300)} s"
    choices = [
        {"discharge": rate, "until": {"voltage": f"{low_v} V", "time": "8 min"}},
        {"discharge": rate, "until": {"capacity": "3 %"}, "until_first": {"voltage": f"{low_v} V"}},
        {"discharge": f"{2 * low_v} W", "until": {"energy": "0.1 Wh", "voltage": f"{low_v} V"}},
        {"discharge": "2 ohm", "until": {"time": seconds, "voltage": f"{low_v} V"}},
        {"charge": rate, "until": {"time": seconds, "voltage": f"{high_v} V"}},
        {"charge": rate, "hold": f"{high_v} V", "until": {"current": "C/5", "time": "6 min"}},
        {"rest": seconds},
        {
            "pulse": [{"discharge": rate, "for": "10 s"}, {"rest": "5 s"}, {"charge": "C/2", "for": "6 s"}],
            "times": 4,
            "until": {"voltage": f"{low_v} V", "voltage_above": f"{high_v} V"},
        },
    ]
    if has_discharged:
        choices += [{"charge": rate, "until": {"recharge": "110 %", "voltage": f"{high_v} V"}}] * 2
    return rng.choice(choices)


def random_fault(rng, cell, count, roles):
    while True:
        what, kind = rng.choice(sorted(KINDS.items()))
        places = [{"cell": rng.randint(1, count)}] * kind.cell + [{"instrument": r} for r in kind.roles if r in roles]
        is_possible = {"shunt_reversed": "ammeter" in roles, "wrong_chemistry": cell == "li-ion-3ah"}
        if is_possible.get(what, count > 1 or kind.unit != "cell"):
            break
    fault = {"what": what, "at": f"{rng.uniform(1, 700):.2f} s", **rng.choice(places or [{}])}
    if what in ("relays_swapped", "thermocouples_swapped", "wrong_chemistry"):
        return fault | {"at": "0 s"}  # a mistake in the wiring is there from the start
    # A fault of the circuit that comes and goes between two scans cannot be seen, so each lasts longer than that.
    shortest_s = 1 if "instrument" in fault and what not in _MISREADINGS else 12
    return fault | ({"for": f"{rng.randint(shortest_s, 60)} s"} if kind.lasts != "event" and rng.random() < 0.5 else {})


def random_case(seed, folder):
    rng = random.Random(seed)
    cell, count, steps = rng.choice(sorted(CELLS)), rng.choice([1, 2, 3, 5, 8]), []
    for _ in range(rng.randint(2, 4)):
        steps.append(random_step(rng, cell, any("discharge" in step for step in steps)))
    bench = {"ammeter": None} if rng.random() < 0.25 else {}
    roles = {"load", "supply", "scanner", "bypass", "ammeter"} - bench.keys()
    faults = [random_fault(rng, cell, count, roles) for _ in range(rng.randint(0, 3))]
    keys = {"sample_every": rng.choice(["3 s", "10 s", "60 s"]), "on_limit": rng.choice(["remove", "remove", "stop"])}
    profile = profile_file(folder, [{"repeat": rng.randint(1, 2), "steps": steps}], cell, **keys)
    soc = f"{rng.choice([4, 8, 50, 90])} %"
    return profile, bench_file(folder, count, bench, seed=seed, soc=soc, faults=faults, **imperfections(rng)), faults


def try_case(seed, folder):
    """How the run ended, and each promise that it broke. A run that faults is resumed once."""
    profile, bench, faults = random_case(seed, folder)
    session = cellcycler.run_profile(profile, bench, sim=True, out=folder / f"case-{seed}.sqlite")
    status, broken = session.status, broken_promises(session, faults)
    if status == "faulted":
        rows = list(session.rows())
        try:
            cellcycler.resume_session(session)
        except (cellcycler.InputError, cellcycler.InstrumentError):
            return status, broken
        broken += broken_promises(session, faults)
        broken += ["a committed row changed"] * (list(session.rows())[: len(rows)] != rows)
    return status, broken


def broken_promises(session, faults):
    summary, broken = session.summary(), []
    truth, kinds = summary["simulated"], {fault["what"] for fault in faults}
    unreachable = {fault.get("instrument") for fault in faults if fault["what"] in ("disconnect", "lost_command")}
    broken += [f"the {role} was left on" for role in truth["outputs_on"] if role not in unreachable]
    if not faults and (summary["status"] != "completed" or truth["hazards"] or summary["faults"]):
        broken.append(f"a sound bench gave {summary['status']}, {summary['faults']} and {truth['hazards']}")
    # These faults are themselves a relay that moves, or fails to.
    if not kinds & {
        "output_on",
        "panel_change",
        "reboot",
        "card_missing",
        "relays_swapped",
        "relay_welded",
        "relay_stuck_out",
        "relay_open",
    }:
        broken += [
            hazard["what"] for hazard in truth["hazards"] if "relay" in hazard["what"] or "both" in hazard["what"]
        ]
    if not kinds & _BEYOND_SOFTWARE:
        broken += [hazard["what"] for hazard in truth["hazards"] if hazard["cell"] and "relay" not in hazard["what"]]
    with closing(sqlite3.connect(session.path)) as database:
        rows, highest = database.execute("SELECT count(*), max(scan) FROM scans").fetchone()
        if database.execute("PRAGMA integrity_check").fetchone() != ("ok",) or not rows == highest == summary["scans"]:
            broken.append("rows are missing")
    counted = sum(block.charge_ah.sum(axis=0) for block in session.blocks())
    if not np.allclose(counted, [cell["charge_ah"] for cell in summary["cells"]], rtol=1e-9):
        broken.append("the rows do not add up to the totals")
    meter = "" if "ammeter" in session.info.bench else ", without an ammeter"
    for cell, true in zip(summary["cells"], truth["cells"], strict=True):
        for key in ("charge_ah", "discharge_ah"):
            slack_ah = COUNT_TOLERANCE * true[key] + 2e-5
            within = cell[key] - slack_ah <= true[key] <= cell[key] + cell[f"gap_{key}"] + slack_ah
            is_flagged = (
                "suspect" in cell["flags"] or cell["out"] or "SWITCH THE BENCH OFF" in (summary["reason"] or "")
            )
            if not within and not is_flagged:
                broken.append(f"cell {cell['cell']} counted {cell[key]:.5f} Ah of {true[key]:.5f} Ah, unflagged{meter}")
    if difference := cellcycler.replay_session(session).difference:
        broken.append(difference)
    return broken
