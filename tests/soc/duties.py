"""Simulated cells under a duty, as readings for the estimators and the fit."""

from functools import cache

import numpy as np

from cellcycler.run.rehearsal.cells import make_cells
from cellcycler.soc.record import Record
from cellcycler.spec.cell import load_cell

defined = cache(load_cell)


def changed(name, **model):
    cell = defined(name)
    return cell.model_copy(update={"model": cell.model.model_copy(update=model)})


class Duty:
    def __init__(self, cell, capacities_ah, soc, ambient_c=25.0):
        count = len(capacities_ah)
        self.cells = make_cells([cell] * count, count, soc=soc, capacities_ah=capacities_ah, ambient_c=ambient_c)
        self.rows, self.truth, self._noise = [], [], np.random.default_rng(0)
        self._scan(np.zeros(count), 0.0)

    def hold(self, current_a, duration_s, step_s=60.0, low_v=-9.0, high_v=9.0):
        """Each cell leaves when it passes a voltage."""
        currents_a = np.full(len(self.cells.soc), float(current_a))
        for _ in range(round(duration_s / step_s)):
            voltage_v = self._scan(currents_a, step_s)
            currents_a = currents_a * (voltage_v > low_v) * (voltage_v < high_v)
            if current_a and not currents_a.any():
                break
        return self

    def follow(self, estimator, offset_a=0.0):
        """The error and the bound at each scan, in points."""
        socs, bounds = [], []
        for dt_s, charge_ah, current_a, *readings in self.rows:
            estimator.update(dt_s, charge_ah + offset_a * dt_s / 3600, current_a + offset_a, *readings)
            socs.append(estimator.soc)
            bounds.append(estimator.bound)
        return 100 * (np.array(socs) - np.clip(self.truth, 0, 1)), 100 * np.array(bounds)

    def record(self, column=0):
        time_s = np.cumsum([row[0] for row in self.rows])
        charge_ah, *readings = np.array([row[1:] for row in self.rows])[:, :, column].T
        return Record("duty", time_s, *readings, charge_ah.cumsum(), charge_ah.cumsum())

    def write_log(self, path, counter_gain=1.0):
        record = self.record()
        columns = (record.time_s, record.current_a, record.voltage_v, record.temperature_c)
        table = np.column_stack([*columns, record.counter_ah * counter_gain])
        np.savetxt(path, table, "%.6f", ",", header="time_s,current_a,voltage_v,temperature_c,tester_ah", comments="")
        return path

    def _scan(self, current_a, dt_s):
        cells = self.cells
        cells.step(current_a, dt_s)
        voltage_v = cells.emf_v + current_a * cells.resistance_ohm + self._noise.normal(0, 1e-4, len(current_a))
        self.rows.append((dt_s, current_a * dt_s / 3600, current_a, voltage_v, cells.temperature_c.copy()))
        self.truth.append(cells.soc.copy())
        return voltage_v
