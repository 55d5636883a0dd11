"""What a cell definition says a whole record's state of charge and voltage should be."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from cellcycler.soc.acceptance import accepted, after_losses, gas_rise, gas_share
from cellcycler.soc.curves import COLDEST_C, HOTTEST_C
from cellcycler.soc.hysteresis import branches
from cellcycler.soc.record import Record, lagged
from cellcycler.spec.cell import Cell
from cellcycler.spec.cell_model import ROOM_C, CellModel, Floats

OVERCHARGE_LAG_S = 60.0
LEAST_ERROR_V = 0.005
LOAD_ERROR = 0.05
"""A circuit misses a share of the voltage under load, so readings under a heavy load weigh less."""

Rows = NDArray[np.intp]


def counted_soc(model: CellModel, start: float, shares: Floats, dt_s: Floats) -> Floats:
    """The state of charge after each of these signed shares of capacity."""
    stored = after_losses(model, shares)
    if model.overcharge is None:
        soc = start + np.cumsum(stored)
        return np.asarray(soc - model.self_discharge_per_s * np.cumsum(soc.clip(0, 1) * dt_s))
    soc, charging, span = np.empty_like(stored), stored > 0, model.overcharge.span
    for first, last in pairwise([0, *np.flatnonzero(np.diff(charging)) + 1, len(stored)]):
        total = np.cumsum(stored[first:last])
        if charging[first]:
            soc[first:last], _ = accepted(max(min(start, 1.0), -1.0), total / span, span)
        else:
            soc[first:last] = start + total - start * model.self_discharge_per_s * np.cumsum(dt_s[first:last])
        start = soc[last - 1]
    return soc


@dataclass(frozen=True)
class Drive:
    """All that a circuit's voltage depends on, at chosen readings."""

    soc: Floats
    temperature_c: Floats
    currents_a: Floats
    """Through the series resistance, then through each pair's."""
    branch: Floats
    gassing: Floats
    """What multiplies a nickel cell's `voltage_rise` and its `voltage_per_degree`."""
    voltage_v: Floats

    def predicted_v(self, model: CellModel) -> Floats:
        discharged_v, charged_v = model.branches_v(self.soc)
        rested_v = discharged_v + (charged_v - discharged_v) * (self.branch + 1) / 2
        return np.asarray(rested_v + self.drops_v(model).sum(axis=0) + overcharge_v(model) @ self.gassing)

    def drops_v(self, model: CellModel) -> Floats:
        return model.resistances_ohm(self.soc, self.temperature_c) * self.currents_a


def overcharge_v(model: CellModel) -> Floats:
    gas = model.overcharge
    return np.array([gas.voltage_rise_v, gas.voltage_per_degree_v] if gas else [0.0, 0.0])


def drive(cell: Cell, record: Record, soc: Floats, rows: Rows) -> Drive:
    model, dt_s, mean_a = cell.model, record.dt_s, record.mean_current_a(cell.capacity_ah)
    pairs_a = [lagged(mean_a, dt_s / tau_s)[rows] for tau_s in model.time_constants_s]
    pairs_a[-1] *= model.last_pair_share(pairs_a[-1] / cell.capacity_ah)
    branch = branches(mean_a * dt_s / (3600 * cell.capacity_ah), model.hysteresis_span)
    measured = (record.temperature_c >= COLDEST_C) & (record.temperature_c <= HOTTEST_C)
    temperature_c, gassing = np.full(len(soc), ROOM_C), np.zeros((2, len(rows)))
    if measured.any():
        temperature_c = np.interp(record.time_s, record.time_s[measured], record.temperature_c[measured])
    if model.overcharge:
        share = np.where(mean_a > 0, gas_share(soc, model.overcharge.span), 0.0)
        if not measured.any():
            watts = share * mean_a * cell.ocv_v(1.0) + mean_a**2 * cell.resistance_ohm
            temperature_c += lagged(watts * model.warming_per_watt_c, dt_s / model.thermal_time_constant_s)
        rise = gas_rise(mean_a / cell.capacity_ah)
        gassing = np.array([lagged(share * by, dt_s / OVERCHARGE_LAG_S)[rows] for by in (rise, temperature_c - ROOM_C)])
    currents_a, read_v = np.array([record.current_a[rows], *pairs_a]), record.voltage_v[rows]
    return Drive(soc[rows], temperature_c[rows], currents_a, branch=branch[rows], gassing=gassing, voltage_v=read_v)


def chosen_rows(record: Record, count: int) -> Rows:
    """About `count` readings: half spread evenly, and half by the change in voltage, which finds knees and pulses."""
    usable = np.flatnonzero(np.isfinite(record.voltage_v))
    if len(usable) <= count:
        return usable
    travel = np.cumsum(np.minimum(np.abs(np.diff(record.voltage_v[usable], prepend=0.0)), 0.01))
    progress = travel / travel[-1] + np.linspace(0, 1, len(usable))
    return np.asarray(usable[np.unique(progress.searchsorted(np.linspace(0, progress[-1], count)))])
