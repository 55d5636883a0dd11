"""A session's results as plain data, made from its events and latest state without reading a scan."""

from collections.abc import Mapping, Sequence
from typing import Any

from cellcycler.engine.events import Event
from cellcycler.engine.progress import CellProgress, CycleResult, Progress
from cellcycler.session.format import Info
from cellcycler.session.half_cycles import HalfCycle, efficiencies, half_cycles_by_cell

REMOVAL_KEYS = ("cell", "id", "cycle", "step", "kind", "reason", "time_s", "voltage_v", "ah", "wh", "flags")
_BLANK_REMOVAL = dict.fromkeys(REMOVAL_KEYS)
_PER_CELL = (
    "charge_ah",
    "discharge_ah",
    "charge_wh",
    "discharge_wh",
    "peak_voltage_v",
    "resistance_ohm",
    "max_temperature_c",
)
CYCLE_KEYS = (
    *("cycle", "cell", "id", *_PER_CELL, "efficiency", "string_peak_v", "reference", "complete"),
    *("energy_efficiency", "mean_charge_voltage_v", "mean_discharge_voltage_v"),
)


def summarise(
    info: Info, progress: Progress, events: Sequence[Event], truth: object, version: int, anode: bool = False
) -> dict[str, Any]:
    removals = sorted((removal_row(event) for event in events if event.kind == "removal"), key=lambda r: r["time_s"])
    halves = half_cycles_by_cell(event for event in events if event.kind == "removal")
    finished = [event for event in events if event.kind == "cycle"]
    is_anode = anode or bool(info.cell and info.cell.get("anode"))
    flags: dict[int, set[str]] = {cell.cell: set(cell.flags) for cell in progress.cells}
    for removal in removals:
        flags[removal["cell"]].update(removal["flags"])
    summary = {
        "name": info.name,
        "status": progress.status,
        "reason": progress.reason or None,
        "origin": info.origin,
        "is_simulated": info.simulated,
        "format_version": version,
        "scans": progress.scans,
        "duration_s": progress.time_s,
        "cells": [_cell_row(cell, flags[cell.cell]) for cell in progress.cells],
        "cycles": cycle_rows(info, finished, progress.open_cycle, halves, anode=is_anode),
        "removals": removals,
        "faults": [
            {"time_s": event.time_s, "kind": event.kind, "cell": event.cell, "message": event.message}
            for event in events
            if event.kind in ("limit", "fault", "guard")
        ],
        "gaps": [{"time_s": event.time_s, **event.data} for event in events if event.kind == "gap"],
        "warnings": progress.warnings,
    }
    return summary if truth is None else summary | {"simulated": truth}


def serial_numbers(info: Info) -> list[str | None]:
    """Each cell's serial number, or None where its identity is only its holder's number."""
    return [
        None if name in ("", str(cell), f"{cell:02}", f"cell {cell}") else name
        for cell, name in zip(info.cells, info.ids, strict=True)
    ]


def removal_row(event: Event) -> dict[str, Any]:
    row: dict[str, Any] = {**_BLANK_REMOVAL, "cell": event.cell, "time_s": event.time_s, "flags": [], **event.data}
    return row if len(row) == len(REMOVAL_KEYS) else {key: row[key] for key in REMOVAL_KEYS}


def _cell_row(cell: CellProgress, flags: set[str]) -> dict[str, Any]:
    keys = ["cell", "id", "charge_ah", "discharge_ah", "charge_wh", "discharge_wh", "peak_voltage_v"]
    keys += ["soc", "soc_bound", "gap_charge_ah", "gap_discharge_ah"]
    if cell.integrated_charge_ah is not None:
        keys += ["integrated_charge_ah", "integrated_discharge_ah"]
    out = cell.note if cell.state == "out" else None
    return {key: getattr(cell, key) for key in keys} | {"out": out, "flags": sorted(flags)}


def cycle_rows(
    info: Info,
    finished: Sequence[Event],
    open_cycle: CycleResult | None,
    halves: Mapping[Any, Sequence[HalfCycle]],
    *,
    anode: bool,
) -> list[dict[str, Any]]:
    """One for each cycle and cell. `halves` is by cell."""
    cycles = [(CycleResult(**event.data), True) for event in finished]
    if open_cycle is not None:
        cycles.append((open_cycle, False))
    paired = {cell: efficiencies(halves.get(cell, ()), anode=anode) for cell in info.cells}
    rows = []
    for cycle, complete in cycles:
        shared = (cycle.string_peak_v, cycle.reference, complete)
        for row in zip(info.cells, info.ids, *(getattr(cycle, key) for key in _PER_CELL), strict=True):
            cell, _, in_ah, out_ah, in_wh, out_wh = row[:6]
            coulombic, energy = paired[cell].get(cycle.cycle, (None, None)) if complete else (None, None)
            means_v = (in_wh / in_ah if in_ah else None, out_wh / out_ah if out_ah else None)
            rows.append(dict(zip(CYCLE_KEYS, (cycle.cycle, *row, coulombic, *shared, energy, *means_v), strict=True)))
    return rows
