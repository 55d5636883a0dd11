"""Every fault of the bench, on every kind of bench. None may cost a cell, end a step, or keep a test from resuming."""

import cellcycler
from cellbench.sim.faults import KINDS
from rehearsal import INSTRUMENTS, bench_file, profile_file, removals
from run.commissioning.kinds import MAPPED, smu

ONE_CELL = {"scanner": None, "bypass": None, "ammeter": None}
BENCHES = {
    "reference": (3, {}),
    "no ammeter": (2, {"ammeter": None}),
    "one cell": (1, ONE_CELL),
    "one scanned cell": (1, {}),
    "mapped": (2, MAPPED),
    "keithley-2400": (1, smu("keithley-2400")),
    "keithley-2450": (1, smu("keithley-2450")),
}
STEPS = [
    {"discharge": "0.8 A", "until": {"voltage": "3.6 V", "capacity": "20 mAh"}},
    {"rest": "11 min", "sample_every": "5 min", "until": {"voltage_below": "3.3 V", "voltage_above": "4.1 V"}},
    {"charge": "0.8 A", "hold": "4.2 V", "until": {"current": "C/20", "recharge": "100 %"}},
]
MOMENTS = ("40 s", "5 min", "790 s")
"""One in each step."""
_OF_A_RELAY = ("relay_welded", "relay_stuck_out", "relay_open", "cell_open")


def cases():
    for name, (_, bench) in BENCHES.items():
        roles = [role for role, entry in (INSTRUMENTS | bench).items() if entry and role != "chamber"]
        faults = [
            {"what": what, "instrument": role} for what, kind in KINDS.items() for role in kind.roles if role in roles
        ]
        faults += [{"what": what, "cell": 1} for what in _OF_A_RELAY if "bypass" in roles or what == "cell_open"]
        faults += [{"what": "meter_error", "instrument": role, "value": "-20 %"} for role in roles if role != "bypass"]
        yield from ((name, fault | {"at": at}) for fault in faults for at in MOMENTS)


def try_bench_fault(case, folder):
    """All that was blamed wrongly. A test that faults is resumed on the mended bench."""
    name, fault = case
    count, bench = BENCHES[name]
    profile, keys = profile_file(folder, STEPS, "li-ion-3ah"), {"soc": "60 %"}
    try:
        session = cellcycler.run_profile(
            profile, bench_file(folder, count, bench, faults=[fault], **keys), sim=True, out=folder
        )
    except cellcycler.InputError as error:
        return [] if "cannot happen" in str(error) or "this bench has none" in str(error) else [str(error)]
    try:
        if session.status == "faulted":
            cellcycler.resume_session(session, bench=bench_file(folder, count, bench, **keys))
    except (cellcycler.InputError, cellcycler.InstrumentError) as error:
        return [f"cannot be resumed: {error}"]
    summary = session.summary()
    wrong = [f"cell {cell['cell']} is out for {cell['out']}" for cell in summary["cells"] if cell["out"]]
    wrong += [
        f"a step ended by {row['reason']}" for row in removals(session) if row["reason"] not in ("capacity", "recharge")
    ]
    _, rest_s, charge_s = [*(event.time_s for event in session.log(kinds=["step"])), 0, 0][:3]
    if summary["status"] != "completed":
        wrong.append(f"{summary['status']}: {summary['reason']}")
    elif charge_s - rest_s < 659:
        wrong.append("the rest ended early")
    return wrong
