"""Finds the cells whose voltage or temperature can no longer be read."""

import math

import numpy as np

from cellcycler.engine.exchange import Mask, PerCell, Scan, Setup, greatest, indices, weights_of
from cellcycler.engine.limits import Breach
from cellcycler.engine.saved import Saved
from cellcycler.engine.tally import Tally
from cellcycler.spec.cell import Cell

STRIKES = 3
"""How many scans in a row must show a problem before it is believed."""
FROZEN_SCANS = 3
MOST_FROZEN_SCANS = 512


class Sensing(Saved):
    """A reading that stops changing may be true, so it is tested: a live one moves when the current stops."""

    _state = ("_no_voltage", "_no_temperature", "_same", "_patience", "_probed", "_last_v")

    def __init__(self, setup: Setup, cell: Cell, tally: Tally) -> None:
        self._tally = tally
        self._no_voltage: PerCell | None = None
        self._no_temperature: PerCell | None = None
        self._same: PerCell | None = None
        """These three count, for each cell, the scans in a row with no voltage, no temperature and no change."""
        self._patience = FROZEN_SCANS
        self._probed: Mask | None = None
        self._last_v: PerCell = np.full(tally.count, math.nan)
        self._least_probe_a = (0.00005 if setup.has_scanner else 0.003) / cell.instant_resistance_ohm

    def judge(
        self, broken: list[Breach], scan: Scan, healthy: Mask, doubted: Mask | None, set_a: float
    ) -> tuple[str, bool]:
        """Adds to `broken`. Returns a fault of the scanner as a whole, and whether a scan without current is wanted."""
        no_temperature = None
        if scan.temperature_c is not None and math.isnan(greatest(scan.temperature_c)):
            no_temperature = np.isnan(scan.temperature_c)
        self._no_voltage, self._no_temperature = (
            _count(self._no_voltage, doubted),
            _count(self._no_temperature, no_temperature),
        )
        frozen = self._frozen(scan, healthy, set_a)
        if self._no_voltage is not None or self._no_temperature is not None or frozen is not None:
            for key, cause, found in (
                ("sense", "gives no voltage to trust: its sense wire is loose", _lasting(self._no_voltage)),
                ("thermocouple", "gives no temperature: its thermocouple is open", _lasting(self._no_temperature)),
                ("frozen", "has a voltage reading that is frozen", frozen),
            ):
                cells = [] if found is None else indices(found & healthy)
                of_all = np.count_nonzero(healthy if key != "frozen" else healthy * self._tally.weights)
                if cells and len(cells) >= of_all:
                    self._no_voltage = self._no_temperature = None
                    return (
                        f"{'Every' if of_all > 1 else 'The last'} cell {cause}. Check the meter and its leads.",
                        False,
                    )
                broken += [Breach(index, key, cause) for index in cells]
        return "", self._probed is not None

    def _frozen(self, scan: Scan, healthy: Mask, set_a: float) -> Mask | None:
        same = scan.voltage_v == self._last_v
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
        if not np.count_nonzero(same) or abs(set_a) < self._least_probe_a:
            self._same = None
            return None
        self._same = _count(self._same, same & healthy & (weights_of(scan.string, len(same)) > 0))
        if self._same is not None and greatest(self._same) >= self._patience:
            self._probed = self._same >= self._patience
        return None


def _count(counts: PerCell | None, found: Mask | None) -> PerCell | None:
    return None if found is None else np.where(found, 1.0 if counts is None else counts + 1, 0.0)


def _lasting(counts: PerCell | None) -> Mask | None:
    return None if counts is None else counts >= STRIKES
