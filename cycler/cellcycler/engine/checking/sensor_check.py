"""Finds the cells whose voltage or temperature can no longer be read."""

import math

import numpy as np

from cellcycler.engine.counting.measurements import Measurements
from cellcycler.engine.findings import Breach, Findings
from cellcycler.engine.messages import Scan
from cellcycler.engine.per_cell import Mask, PerCell, greatest, indices, least, weights_of
from cellcycler.engine.saved import Saved

STRIKES = 3
"""How many scans in a row must show a problem before it is believed."""
FROZEN_SCANS = 3
MOST_FROZEN_SCANS = 512
COARSEST_V = 0.001
PROOF_COUNTS = 8
"""Stopping the current proves a reading frozen only if it should move it by this many of the meter's counts."""
LEARNING_SCANS = 100


class SensorCheck(Saved):
    """A reading that stops changing may be true, so it is tested: a live one moves when the current stops."""

    _state = ("_no_voltage", "_no_temperature", "_same", "_patience", "_probed", "_last_v", "_count_v", "_scans")

    def __init__(self, measured: Measurements) -> None:
        self._measured = measured
        self._no_voltage: PerCell | None = None
        self._no_temperature: PerCell | None = None
        self._same: PerCell | None = None
        """These three count, for each cell, the scans in a row with no voltage, no temperature and no change."""
        self._patience = FROZEN_SCANS
        self._probed: Mask | None = None
        self._last_v: PerCell = np.full(measured.count, math.nan)
        self._count_v, self._scans = COARSEST_V, 0
        """The smallest change that the meter has shown."""

    def judge(self, findings: Findings, scan: Scan, healthy: Mask, set_a: float) -> None:
        if scan.temperature_c is not None and math.isnan(greatest(scan.temperature_c)):
            findings.no_temperature = np.isnan(scan.temperature_c)
        self._no_voltage = _count(self._no_voltage, findings.doubted)
        self._no_temperature = _count(self._no_temperature, findings.no_temperature)
        frozen = self._frozen(scan, healthy, set_a)
        findings.needs_cold |= self._probed is not None
        if self._no_voltage is None and self._no_temperature is None and frozen is None:
            return
        for key, cause, found in (
            ("sense", "gives no voltage to trust: its sense wire is loose", _lasting(self._no_voltage)),
            ("thermocouple", "gives no temperature: its thermocouple is open", _lasting(self._no_temperature)),
            ("frozen", "has a voltage reading that is frozen", frozen),
        ):
            cells = [] if found is None else indices(found & healthy)
            of_all = np.count_nonzero(healthy * self._measured.weights if key == "frozen" else healthy)
            if cells and len(cells) >= of_all:
                self._no_voltage = self._no_temperature = None
                findings.problem = (
                    f"{'Every' if of_all > 1 else 'The last'} cell {cause}. Check the meter and its leads."
                )
                findings.is_fault = findings.needs_cold = True
                findings.is_of_string = False
                return
            findings.broken += [Breach(index, key, cause) for index in cells]

    def _frozen(self, scan: Scan, healthy: Mask, set_a: float) -> Mask | None:
        same, self._scans = scan.voltage_v == self._last_v, self._scans + 1
        some_same = np.count_nonzero(same) > 0
        if some_same or self._scans < LEARNING_SCANS:
            changes_v = np.abs(scan.voltage_v - self._last_v)
            self._count_v = min(self._count_v, least(np.where(changes_v > 0, changes_v, math.inf)))
        self._last_v = scan.voltage_v
        if not set_a:
            probed, self._probed = self._probed, None
            if probed is None:
                return None
            if not (probed & same).any():
                self._patience = min(4 * self._patience, MOST_FROZEN_SCANS)
            self._same = None
            frozen: Mask = probed & same
            return frozen
        if not some_same:
            self._same = None
            return None
        can_prove = abs(set_a) * self._measured.resistance_ohm >= PROOF_COUNTS * self._count_v
        self._same = _count(self._same, same & healthy & can_prove & (weights_of(scan.string, len(same)) > 0))
        if self._same is not None and greatest(self._same) >= self._patience:
            self._probed = self._same >= self._patience
        return None


def _count(counts: PerCell | None, found: Mask | None) -> PerCell | None:
    return None if found is None else np.where(found, 1.0 if counts is None else counts + 1, 0.0)


def _lasting(counts: PerCell | None) -> Mask | None:
    return None if counts is None else counts >= STRIKES
