"""The highest readings: per cycle for the results, and since its last reset for the peak monitor."""

import math
from typing import Any

import numpy as np

from cellcycler.engine.counting.measurements import Measurements
from cellcycler.engine.per_cell import PerCell, listed
from cellcycler.engine.progress import CycleResult
from cellcycler.engine.saved import Saved
from cellcycler.spec.profile import PeakMonitor


def peak_code(voltage_v: float, scale: PeakMonitor) -> int:
    """The string's peak as a binary word."""
    code = math.floor((voltage_v - scale.offset_v) / scale.step_v + 0.5)
    return min(max(code, 0), (1 << scale.bits) - 1)


class Peaks(Saved):
    _state = ("monitor_v", "string_monitor_v", "_earlier_peak_v", "_cycle")

    def __init__(self, measured: Measurements) -> None:
        self.measured = measured
        self.monitor_v = self._earlier_peak_v = np.full(measured.count, math.nan)
        self.string_monitor_v = 0.0
        self._cycle: dict[str, Any] = {}
        self.open_cycle(0, reference=False)

    @property
    def cycle(self) -> int:
        return int(self._cycle["number"])

    def note(self, voltage_v: PerCell) -> None:
        """Takes a scan's voltages, in which NaN is a reading not to be trusted."""
        measured, cycle = self.measured, self._cycle
        string_v = float(measured.voltage_v.dot(measured.weights))
        self.monitor_v = np.fmax(self.monitor_v, voltage_v)
        self.string_monitor_v = max(self.string_monitor_v, string_v)
        if measured.current_a > 0:
            cycle["peak_v"] = np.fmax(cycle["peak_v"], voltage_v * measured.weights)
            cycle["string_peak_v"] = max(cycle["string_peak_v"], string_v)
        if measured.temperature_c is not None:
            cycle["hottest_c"] = np.fmax(cycle["hottest_c"], measured.temperature_c)

    def note_resistance(self, resistance_ohm: PerCell, *, discharging: bool) -> None:
        """A cycle's resistance is that at its first discharge, so that cycles compare; failing one, its first."""
        key = "discharge_ohm" if discharging else "charge_ohm"
        self._cycle[key] = np.where(np.isnan(self._cycle[key]), resistance_ohm, self._cycle[key])

    def reset_monitor(self) -> None:
        measured = self.measured
        self.monitor_v = np.where(measured.is_read, measured.voltage_v, math.nan)
        self.string_monitor_v = float(measured.voltage_v.dot(measured.weights))

    def peak_v(self) -> PerCell:
        """The highest voltage while charging, over the whole test."""
        peak_v: PerCell = np.fmax(self._earlier_peak_v, self._cycle_peak_v())
        return peak_v

    def open_cycle(self, number: int, *, reference: bool) -> None:
        if self._cycle:
            self._earlier_peak_v = self.peak_v()
        self._cycle = {"number": number, "reference": reference, "start_s": self.measured.time_s, "string_peak_v": 0.0}
        self._cycle["counts"] = self._counts()
        for key in ("peak_v", "hottest_c", "discharge_ohm", "charge_ohm"):
            self._cycle[key] = np.full(self.measured.count, math.nan)

    def result(self) -> CycleResult | None:
        """The cycle so far, unless no charge has moved in it."""
        cycle = self._cycle
        moved = [(now - then).tolist() for now, then in zip(self._counts(), cycle["counts"], strict=True)]
        if not any(moved[0]) and not any(moved[1]):
            return None
        resistance_ohm = np.where(np.isnan(cycle["discharge_ohm"]), cycle["charge_ohm"], cycle["discharge_ohm"])
        return CycleResult(
            self.cycle,
            cycle["start_s"],
            self.measured.time_s,
            charge_ah=moved[0],
            discharge_ah=moved[1],
            charge_wh=moved[2],
            discharge_wh=moved[3],
            peak_voltage_v=listed(self._cycle_peak_v()),
            resistance_ohm=listed(resistance_ohm),
            max_temperature_c=listed(cycle["hottest_c"].round(2)),
            string_peak_v=cycle["string_peak_v"] or None,
            reference=cycle["reference"],
        )

    def _cycle_peak_v(self) -> PerCell:
        return np.where(self._cycle["peak_v"] > 0, self._cycle["peak_v"], math.nan)  # a bypassed cell noted zero

    def _counts(self) -> list[PerCell]:
        measured = self.measured
        return [measured.charge_ah, measured.discharge_ah, measured.charge_wh, measured.discharge_wh]
