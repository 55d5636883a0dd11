"""Turns cell definitions into the simulator's cells."""

from collections.abc import Sequence

import numpy as np

from cellbench.sim.cells import ModelCells
from cellbench.sim.cells_tables import SOC_GRID, CellKind, Oxygen
from cellbench.sim.source import Cells
from cellcycler.spec.cell import Cell
from cellcycler.spec.errors import InputError

ARRIVAL_SOC = (0.5, 0.7)
HAZARD_MARGIN_V = 0.05
SELF_DISCHARGE_SPREAD = 0.2
FADE_SPREAD = 0.15
MAX_DEVIATIONS = 2.5


def make_cells(
    cell: Cell | Sequence[Cell],
    count: int,
    *,
    seed: int = 0,
    soc: float | Sequence[float] | None = None,
    capacities_ah: Sequence[float] | None = None,
    ambient_c: float = 25.0,
) -> Cells:
    """Simulated cells, which differ as a batch does, or exactly as defined if each has its own definition.

    Without `soc` they are as cells arrive, unequally 50 to 70 % charged. A cell's draw does not depend on `count`.
    """
    cells = [cell] * count if isinstance(cell, Cell) else list(cell)
    for name, values in (("cell definitions", cells), ("states of charge", soc), ("capacities", capacities_ah)):
        if values is not None and not isinstance(values, int | float) and len(values) != count:
            raise InputError(f"there are {len(values)} {name} for {count} simulated cells. Give one for each cell.")
    deviations = np.random.default_rng([abs(seed), 0]).standard_normal((count, 4)).T
    deviations = deviations.clip(-MAX_DEVIATIONS, MAX_DEVIATIONS) * isinstance(cell, Cell)
    drawn_ah = [each.capacity_ah for each in cells] * (1 + cells[0].model.capacity_spread * deviations[0])
    return ModelCells(
        _kinds(cells),
        drawn_ah if capacities_ah is None else capacities_ah,
        np.random.default_rng([abs(seed), 1]).uniform(*ARRIVAL_SOC, count) if soc is None else soc,
        over_voltage_v=max(each.limits.max_voltage_v for each in cells) + HAZARD_MARGIN_V,
        ambient_c=ambient_c,
        resistance_ratio=np.exp(cells[0].model.resistance_spread * deviations[1]),
        self_discharge_ratio=np.exp(SELF_DISCHARGE_SPREAD * deviations[2]),
        fade_ratio=np.exp(FADE_SPREAD * deviations[3]),
    )


def _kinds(cells: list[Cell]) -> list[CellKind]:
    distinct = {id(cell): cell for cell in cells}
    known_c = sorted({table.temperature_c for cell in distinct.values() for table in cell.model.resistance})
    # The outer two carry each model's rule for temperatures beyond its tables.
    temperatures_c = (known_c[0] - 10, *(known_c if len(known_c) > 1 else ()), known_c[-1] + 10)
    kinds = {key: _kind(cell, temperatures_c) for key, cell in distinct.items()}
    return [kinds[id(cell)] for cell in cells]


def _kind(cell: Cell, temperatures_c: tuple[float, ...]) -> CellKind:
    model = cell.model
    discharged_v, charged_v = model.branches_v(SOC_GRID)
    oxygen = None
    if gas := model.overcharge:
        oxygen = Oxygen(
            gas.span, gas.voltage_rise_v, gas.voltage_per_degree_v, gas.electrode_signal_v, gas.electrode_lag_s
        )
    return CellKind(
        discharged_v=discharged_v,
        charged_v=charged_v,
        hysteresis_span=model.hysteresis_span,
        time_constants_s=model.time_constants_s,
        temperatures_c=temperatures_c,
        resistances_ohm=np.array([model.resistances_ohm(SOC_GRID, at_c) for at_c in temperatures_c]),
        charge_efficiency=model.charge_efficiency,
        self_discharge_per_s=model.self_discharge_per_s,
        warming_c_per_w=model.warming_per_watt_c,
        thermal_time_constant_s=model.thermal_time_constant_s,
        fade_per_cycle=model.fade_per_cycle,
        oxygen=oxygen,
        last_pair_knee_a=model.last_pair_knee and model.last_pair_knee * cell.capacity_ah,
    )
