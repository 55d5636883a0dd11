"""What each cell did in each step, summed from the scans."""

import numpy as np
import pandas as pd

from cellcycler.analysis.study import Study
from cellcycler.analysis.tables.frame import from_parts
from cellcycler.session.blocks import COUNTING_COLUMNS, Array, Block

COLUMNS = (
    *("cell", "cycle", "step", "kind", "time_s", "duration_s", "ah", "wh", "mean_current_a", "mean_voltage_v"),
    *("start_voltage_v", "end_voltage_v", "mean_temperature_c", "max_temperature_c", "reason", "flags"),
)
_SUMS = ("net_ah", "net_wh", "seconds", "degree_seconds", "measured_seconds")
_INSTANT_S = 1e-6


def exists(study: Study) -> bool:
    return bool(study.steps and study.progress.scans)


def table(study: Study) -> pd.DataFrame:
    if not exists(study):
        return from_parts([], COLUMNS)
    steps, cells = study.steps, study.info.cells
    totals = _Totals(np.array([step.first_scan for step in steps]), len(cells))
    for block in study.session.blocks(until=study.progress.scans, size=2000, columns=COUNTING_COLUMNS):
        totals.add(block)
    sums = totals.sums
    kinds = np.array([step.kind for step in steps], dtype=object)[:, None]
    is_varying = kinds == "table"
    kinds = np.where(is_varying, np.where(sums["net_ah"] > 0, "charge", "discharge"), kinds)
    is_loaded = (kinds == "charge") | (kinds == "discharge")
    sign = np.where(is_loaded, np.where(kinds == "charge", 1.0, -1.0), np.sign(sums["net_ah"]))
    duration_s = np.where(is_loaded, sums["seconds"], np.array([step.duration_s for step in steps])[:, None])
    reasons, flags = _endings(study)
    per_step = {key: [getattr(step, key) for step in steps] for key in ("cycle", "step", "start_s")}
    part = {
        "cell": np.tile(cells, len(steps)),
        **{key.replace("start", "time"): np.repeat(values, len(cells)) for key, values in per_step.items()},
    }
    per_cell = {
        "kind": kinds,
        "duration_s": duration_s,
        "ah": sign * sums["net_ah"] + 0.0,
        "wh": sign * sums["net_wh"] + 0.0,
        "mean_current_a": np.nan_to_num(_ratio(3600 * sums["net_ah"], duration_s)),
        "mean_voltage_v": np.where(is_loaded & ~is_varying, _ratio(sums["net_wh"], sums["net_ah"]), np.nan),
        "start_voltage_v": np.where(is_loaded, totals.first_v[1], totals.first_v[0]),
        "end_voltage_v": np.where(is_loaded, totals.last_v[1], totals.last_v[0]),
        "mean_temperature_c": _ratio(sums["degree_seconds"], sums["measured_seconds"]),
        "max_temperature_c": totals.max_c,
        "reason": reasons,
        "flags": flags,
    }
    is_patterned = np.array([step.type.startswith(("PULSE", "TABLE")) for step in steps])
    per_cell["mean_voltage_v"][is_patterned] = np.nan  # net energy over net charge is no voltage
    frame = from_parts([part | {key: values.ravel() for key, values in per_cell.items()}], COLUMNS)
    if study.active_mass_g:
        frame["mah_per_g"] = 1e3 * frame["ah"] / study.active_mass_g
    return frame


class _Totals:
    """By step and cell. The charge between two steps' scans is shared as it is stored: a part at each of them."""

    def __init__(self, first_scans: np.ndarray, cells: int) -> None:
        shape = (len(first_scans), cells)
        self._first_scans = first_scans
        self.sums = {name: np.zeros(shape) for name in _SUMS}
        self.first_v, self.last_v = np.full((2, 2, *shape), np.nan)
        """Of any reading, and of those under current."""
        self.max_c = np.full(shape, np.nan)

    def add(self, block: Block) -> None:
        own, earlier = self._step_of(block.scan), self._step_of(block.scan - 1)
        for steps, moved in ((earlier, block.earlier_part), (own, block.later_part)):
            seconds = np.where(block.carried, moved.seconds[:, None], 0.0)
            self._sum(steps, net_ah=moved.ah, net_wh=moved.wh, seconds=seconds)
        voltage_v, temperature_c, is_in = block.voltage_v, block.temperature_c, block.in_string
        counts = ~np.isnan(temperature_c) & (is_in | ~is_in.any(axis=1, keepdims=True))
        weights_s = np.where(counts, block.interval_s[:, None] + _INSTANT_S, 0.0)
        self._sum(own, degree_seconds=np.where(counts, temperature_c, 0.0) * weights_s, measured_seconds=weights_s)
        starts = np.flatnonzero(np.diff(own, prepend=-1))
        steps, rows = own[starts], np.arange(len(block), dtype=np.int16)[:, None]
        self.max_c[steps] = np.fmax(self.max_c[steps], np.fmax.reduceat(temperature_c, starts))
        is_read = ~np.isnan(voltage_v)
        padded_v = np.vstack([voltage_v, np.full(voltage_v.shape[1], np.nan)])  # its last row stands for no reading
        for which, good in enumerate((is_read, is_read & is_in & (block.string_current_a != 0)[:, None])):
            first_v = np.take_along_axis(padded_v, np.minimum.reduceat(np.where(good, rows, len(block)), starts), 0)
            last_v = np.take_along_axis(padded_v, np.maximum.reduceat(np.where(good, rows, -1), starts), 0)
            known_v = self.first_v[which, steps]
            self.first_v[which, steps] = np.where(np.isnan(known_v), first_v, known_v)
            self.last_v[which, steps] = np.where(np.isnan(last_v), self.last_v[which, steps], last_v)

    def _step_of(self, scans: np.ndarray) -> np.ndarray:
        return np.asarray((np.searchsorted(self._first_scans, scans) - 1).clip(min=0))

    def _sum(self, steps: np.ndarray, **values: Array) -> None:
        starts = np.flatnonzero(np.diff(steps, prepend=-1))
        for name, amounts in values.items():
            self.sums[name][steps[starts]] += np.add.reduceat(amounts, starts)


def _endings(study: Study) -> tuple[np.ndarray, np.ndarray]:
    reasons, flags = np.full((2, len(study.steps), len(study.info.cells)), "", dtype=object)
    places = {step.step: place for place, step in enumerate(study.steps)}
    columns = {cell: column for column, cell in enumerate(study.info.cells)}
    if study.info.origin == "import":
        reasons[:] = "log"
    for removal in study.removals:
        if (place := places.get(removal.data.get("step", -1))) is not None:
            at = place, columns[removal.cell or 0]
            reasons[at], flags[at] = removal.data["reason"], " ".join(removal.data.get("flags", ()))
    return reasons, flags


def _ratio(top: Array, bottom: Array) -> Array:
    return np.asarray(np.divide(top, bottom, out=np.full(top.shape, np.nan), where=bottom != 0))
