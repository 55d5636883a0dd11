"""Fits the open-circuit voltages and the resistances to all records at once.

The unknowns are departures from a known cell. They are held smooth, and near zero where the data says nothing, so any
mix of tests gives a whole definition. Resistances are fitted as logarithms, which keeps them positive.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cellcycler.soc.fitting.response import LEAST_ERROR_V, LOAD_ERROR, Drive, overcharge_v
from cellcycler.spec.cell_model import CellModel, Floats, ResistanceRow, ResistanceTable

OCV_SOCS = np.r_[0, 0.5, 1, 2, 3.5, 5, 7.5, 10, 12.5, 15:91:5, 92.5, 95, 97.5, 99, 100] / 100
RESISTANCE_SOCS = np.array([0, 5, 10, 15, 20, 25, 30, 35, 40, 50, 60, 70, 80, 90, 95, 100]) / 100
LEAST_RISE_V = 1e-4
TABLES_APART_C = 7.0
MAX_TABLES = 8
MAX_STEPS = 25
WITNESSES = 1000
"""Neighbouring readings share their errors, so a record counts as this many, however long it is."""

# How far each departure is expected to go: in all, and from one row or table to the next.
OCV_V, OCV_STEP_V = 0.3, 0.01
GAP_V, GAP_STEP_V = 0.02, 0.002
LOG_OHM, LOG_OHM_STEP, LOG_OHM_PER_TABLE, LOG_OHM_TWIST = 3.0, 0.2, 1.0, 0.15
LAST_PAIR_STEP, LAST_PAIR_TWIST = 0.3, 0.4  # the slowest pair follows the electrodes' stages, so it varies more
OVERCHARGE_V = (0.03, 0.001)


def fit_circuit(like: CellModel, drives: Sequence[Drive], weights: Sequence[Floats]) -> CellModel:
    """`like`, with its voltages and resistances fitted. The drives must have been made with its time constants.

    `weights` has one for each reading of each drive.
    """
    problem = _Problem(like, drives, weights)
    values = np.zeros(problem.prior.shape[0])
    for _ in range(MAX_STEPS):
        step = problem.step(values)
        values += step
        if np.abs(step).max() < 0.02:
            break
    return problem.model(values)


def table_temperatures(drives: Sequence[Drive]) -> Floats:
    """The temperatures at which the cell was mostly worked, well apart."""
    loaded = [
        each.temperature_c[np.abs(each.currents_a[0]) >= 0.05 * np.abs(each.currents_a[0]).max()] for each in drives
    ]
    degrees = np.concatenate(loaded).round()
    weights = np.concatenate([np.full(len(each), 1 / len(each)) for each in loaded])
    found: list[float] = []
    while len(found) < MAX_TABLES and (not found or weights.sum() > 0.2):
        candidates = np.unique(degrees[weights > 0])
        found.append(float(candidates[np.argmax([weights[np.abs(degrees - at) <= 1].sum() for at in candidates])]))
        weights[np.abs(degrees - found[-1]) <= TABLES_APART_C] = 0.0
    return np.sort(found)


def _between(at: Floats, knots: Floats) -> tuple[Any, Floats]:
    """The two knots on either side of each point, and their weights."""
    place = np.interp(at, knots, np.arange(len(knots)))
    left = place.astype(int)
    return np.array([left, np.minimum(left + 1, len(knots) - 1)]), np.array([1 - place + left, place - left])


def _steps(count: int) -> Floats:
    differences = np.diff(np.eye(count), axis=0)
    return differences.T @ differences


class _Problem:
    """Its unknowns, in order: discharge branch, gap between branches, overcharge, and log resistance."""

    def __init__(self, like: CellModel, drives: Sequence[Drive], weights: Sequence[Floats]) -> None:
        from scipy.linalg import block_diag

        self._like, self._tables_c = like, table_temperatures(drives)
        self._like_ohm = np.array([like.resistances_ohm(RESISTANCE_SOCS, at_c) for at_c in self._tables_c])
        soc, temperature_c, branch, voltage_v, currents_a, gassing = (
            np.concatenate([getattr(each, name) for each in drives], axis=-1)
            for name in ("soc", "temperature_c", "branch", "voltage_v", "currents_a", "gassing")
        )
        self._weights = np.concatenate([each * min(WITNESSES / max(len(each), 1), 1) for each in weights])
        self._gaps = slice(len(OCV_SOCS), 2 * len(OCV_SOCS))
        self._like_gap_v = np.diff(like.branches_v(OCV_SOCS), axis=0)[0]

        discharged_v, charged_v = like.branches_v(soc)
        charged, knots = (branch + 1) / 2, len(OCV_SOCS)
        self._wanted_v = voltage_v - discharged_v - (charged_v - discharged_v) * charged - overcharge_v(like) @ gassing
        near, share = _between(soc, OCV_SOCS)
        self._linear_columns = np.vstack([near, near + knots, np.full_like(near, 2 * knots) + np.arange(2)[:, None]])
        self._linear = np.vstack([share, share * charged, gassing])
        self._first_ohm = 2 * knots + 2

        tables, resistors, rows = self._like_ohm.shape
        near_soc, self._soc_share = _between(soc, RESISTANCE_SOCS)
        near_table, self._table_share = _between(temperature_c, self._tables_c)
        # By resistor, then the table on either side, then the row on either side, then reading.
        self._places = (
            near_table[None, :, None] * resistors + np.arange(resistors)[:, None, None, None]
        ) * rows + near_soc
        beyond_c = temperature_c - temperature_c.clip(self._tables_c[0], self._tables_c[-1])
        self._currents_a = currents_a * 2 ** like.doublings(beyond_c)

        def prior(size: float, step: float, last_step: float) -> Floats:
            steps = np.r_[np.full(resistors - 1, step), last_step]
            return np.eye(resistors * rows) / size**2 + np.kron(np.diag(steps**-2), _steps(rows))

        log_ohm = np.kron(np.eye(tables) / tables, prior(LOG_OHM, LOG_OHM_STEP, LAST_PAIR_STEP))
        log_ohm += np.kron(_steps(tables), prior(LOG_OHM_PER_TABLE, LOG_OHM_TWIST, LAST_PAIR_TWIST))
        # Where the known curve is steep, a small shift along it is a large change of voltage.
        differences = np.diff(np.eye(knots), axis=0)
        rises_v = np.diff(like.branches_v(OCV_SOCS)[0])
        ocv, gap = (
            differences / (step_v + share * rises_v)[:, None]
            for step_v, share in ((OCV_STEP_V, 0.2), (GAP_STEP_V, 0.05))
        )
        self.prior = block_diag(
            np.eye(knots) / OCV_V**2 + ocv.T @ ocv,
            np.eye(knots) / GAP_V**2 + gap.T @ gap,
            np.diag(1 / np.square(OVERCHARGE_V)),
            log_ohm,
        )

    def step(self, values: Floats) -> Floats:
        """One Gauss-Newton step, in which readings far from the fit count for less."""
        from scipy.sparse import csr_array

        parts = (self._like_ohm.ravel() * np.exp(values[self._first_ohm :]))[self._places] * self._soc_share
        by_table = parts.sum(axis=2)
        drops_v = np.exp((np.log(by_table) * self._table_share).sum(axis=1)) * self._currents_a
        error_v = self._wanted_v - drops_v.sum(axis=0) - (self._linear * values[self._linear_columns]).sum(axis=0)
        expected_v = LEAST_ERROR_V + LOAD_ERROR * np.abs(drops_v).sum(axis=0)
        scale = np.sqrt(self._weights / np.hypot(1, error_v / expected_v)) / expected_v

        count = len(error_v)
        slopes = parts * (drops_v[:, None] * self._table_share / by_table)[:, :, None]
        entries = np.vstack([self._linear, slopes.reshape(-1, count)]) * scale
        columns = np.vstack([self._linear_columns, self._places.reshape(-1, count) + self._first_ohm])
        starts = np.arange(count + 1) * len(entries)
        jacobian = csr_array((entries.T.ravel(), columns.T.ravel(), starts), shape=(count, len(values)))
        normal = (jacobian.T @ jacobian).toarray() + self.prior
        pull = jacobian.T @ (error_v * scale) - self.prior @ values
        # Where the branches would cross, they are held together instead.
        gap_v, held = self._like_gap_v + values[self._gaps], np.zeros((2, len(values)))
        for _ in OCV_SOCS:
            step = np.linalg.solve(normal + np.diag(held[0]), pull + held[1])
            crossing = (gap_v + step[self._gaps] < 0) & (held[0, self._gaps] == 0)
            if not crossing.any():
                break
            held[:, self._gaps] += crossing * 1e10 * np.array([np.ones_like(gap_v), -gap_v])
        return np.asarray(step / max(np.abs(step[self._first_ohm :]).max(), 1.0))

    def model(self, values: Floats) -> CellModel:
        like, knots = self._like, len(OCV_SOCS)
        gap_v = self._like_gap_v + values[self._gaps]
        discharged_v = _rising(like.branches_v(OCV_SOCS)[0] + values[:knots])
        charged_v = np.maximum(_rising(discharged_v + np.maximum(gap_v, 0)), discharged_v)
        ohms = self._like_ohm * np.exp(values[self._first_ohm :]).reshape(self._like_ohm.shape)
        changes: dict[str, Any] = {
            "ocv": tuple(zip(OCV_SOCS.round(4).tolist(), discharged_v.tolist(), charged_v.tolist(), strict=True)),
            "resistance": tuple(map(resistance_table, self._tables_c, ohms)),
        }
        if like.overcharge:
            rise_v, per_degree_v = (overcharge_v(like) + values[2 * knots : self._first_ohm]).round(6).tolist()
            changes["overcharge"] = like.overcharge.model_copy(
                update={"voltage_rise_v": max(rise_v, 0.0), "voltage_per_degree_v": per_degree_v}
            )
        return like.model_copy(update=changes)


def resistance_table(temperature_c: float, ohms: Floats) -> ResistanceTable:
    """A table of resistances given along `RESISTANCE_SOCS`, to four figures."""
    rows = []
    for soc, column in zip(RESISTANCE_SOCS.tolist(), ohms.T, strict=True):
        series, *pairs = (float(f"{max(ohm, 1e-9):.4g}") for ohm in column)
        rows.append(ResistanceRow.model_construct(soc=soc, series_ohm=series, pairs_ohm=tuple(pairs)))
    return ResistanceTable.model_construct(temperature_c=float(temperature_c), rows=tuple(rows))


def _rising(voltage_v: Floats) -> Floats:
    from scipy.optimize import isotonic_regression

    ramp_v = LEAST_RISE_V * np.arange(len(voltage_v))
    return np.asarray((np.maximum(isotonic_regression(voltage_v - ramp_v).x, 0.01).round(4) + ramp_v).round(4))
