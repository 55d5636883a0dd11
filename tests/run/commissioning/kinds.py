"""Kinds of bench, as changes to the reference bench, and small cells to put on them."""

from instruments.drivers.benches import MAPS
from rehearsal import INSTRUMENTS

ALONE = {"scanner": None, "bypass": None, "ammeter": None}
COIN_CELL = {"like": "li-ion-3ah", "capacity": "0.2 mAh"}


def smu(model):
    return ALONE | {"load": {"model": model, "address": "GPIB0::24::INSTR"}, "supply": {"instrument": "load"}}


def mapped(role, **keys):
    return {"model": f"acme-{role}", "address": f"TCPIP::{role}.invalid::5025::SOCKET", "commands": MAPS[role], **keys}


def changed(role, **keys):
    return {role: INSTRUMENTS[role] | keys}


MAPPED = {role: mapped(role) for role in ("load", "supply", "ammeter", "chamber")}
MAPPED |= {"scanner": mapped("scanner", voltage="1-3"), "bypass": mapped("bypass", channels="1-3")}
KINDS = {
    "reference": (3, {}),
    "one cell": (1, ALONE),
    "one cell with a relay and no scanner": (1, ALONE | {"bypass": MAPPED["bypass"]}),
    "load alone": (1, ALONE | {"supply": None}),
    "no load": (3, {"load": None}),
    "no relays": (3, {"bypass": None}),
    "no ammeter": (3, {"ammeter": None}),
    "energised out": (3, changed("bypass", energised="out")),
    "2400": (1, smu("keithley-2400")),
    "2450": (1, smu("keithley-2450")),
    "command maps": (3, MAPPED),
}


def moved_ah(circuit):
    return max(cell["charge_ah"] + cell["discharge_ah"] for cell in circuit.truth()["cells"])


def assert_safe(circuit):
    assert circuit.outputs_on() == []
    assert circuit.truth()["hazards"] == []
