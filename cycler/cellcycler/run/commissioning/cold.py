"""What can be learnt about the wiring before any current flows."""

import math
from dataclasses import dataclass, field
from statistics import median_low
from typing import Any

import numpy as np

from cellcycler.engine.messages import Scan
from cellcycler.engine.per_cell import PerCell
from cellcycler.run.commissioning.probe import Probe
from cellcycler.run.live.preflight import PRESENT_V
from cellcycler.run.live.rig import patiently

SCANS = 12
MOVED_V = 0.15
"""A smaller change of the string's voltage is no cell."""
FLOATING_V = 6e-4
QUIETEST_V = 2e-5


@dataclass
class Findings:
    problems: list[dict[str, Any]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def add(self, what: str, message: str, *holders: int) -> None:
        self.problems.append({"what": what, "cells": list(holders), "message": message})


class Survey:
    """Cells are indices into the filled holders."""

    def __init__(self, probe: Probe, found: Findings) -> None:
        self._probe, self._found = probe, found
        self.voltage_v: PerCell = np.zeros(0)
        self.rests: list[Scan] = []
        self.noise_v = QUIETEST_V
        self.spread_v: PerCell = np.zeros(0)
        """Each channel's own noise, which is known less well than that of them all."""
        self.adds_v: dict[int, float] = {}
        """What each cell's relay adds to the voltage at the load."""
        self._silent: list[int] = []
        self._reversed: list[int] = []
        self.usable: list[int] = []
        """The cells that current may be sent through."""

    def run(self) -> "Survey":
        probe, rack = self._probe, self._probe.rig.rack
        self._read_cells()
        if rack.relays and rack.load:
            self._try_relays()
        else:
            for index in self._silent:
                cause = "it is missing, or a fuse or sense wire is open. Fit it, and check both"
                self._blame("cell_missing", index, f" reads {self.voltage_v[index]:.3f} V: {cause}.")
            if rack.relays or len(probe.watched) == len(self.voltage_v):
                self.usable = list(probe.watched)
            if self.usable and rack.load:
                self._try_string()
        return self

    def _blame(self, what: str, index: int, rest: str) -> None:
        self._found.add(what, self._probe.name(index) + rest, self._probe.rig.holders[index])

    def _string_v(self, string: int) -> float:
        self._probe.switch(string)
        return patiently(self._probe.rig.string_voltage)

    def _read_cells(self) -> None:
        probe, cell = self._probe, self._probe.request.cell
        has_scanner = probe.rig.rack.voltmeter is not None
        if not has_scanner and probe.rig.rack.relays:  # only the load can see the cell, wherever the relay shows it
            probe.switch(max((1, 0), key=lambda string: abs(self._string_v(string))))
        self.rests = scans = [probe.scan() for _ in range(SCANS)]
        readings = np.array([scan.voltage_v for scan in scans])
        self.voltage_v = np.median(readings, axis=0)
        # Differences are blind to a steady drift.
        self.spread_v = spread_v = np.diff(readings, axis=0).std(axis=0, ddof=1) / math.sqrt(2)
        typical_v = median_low(spread_v[self.voltage_v > MOVED_V].tolist() or [0.0])
        probe.watched = []
        for index, voltage_v in enumerate(self.voltage_v.tolist()):
            reads = f" reads {voltage_v:.3f} V"
            if math.isnan(voltage_v):
                self._blame("sense_loose", index, "'s voltage channel is in overload. Check its sense wires.")
            elif voltage_v < -PRESENT_V:
                self._reversed.append(index)
                self._blame("cell_reversed", index, f"{reads}: it is reversed. Turn it round, or swap its sense wires.")
            elif voltage_v < MOVED_V:
                self._silent.append(index)
            elif has_scanner and spread_v[index] > max(FLOATING_V, 5 * typical_v):
                cause = f"wanders by {1000 * spread_v[index]:.1f} mV: a sense wire is loose. Check both"
                self._blame("sense_loose", index, f"{reads} but {cause}.")
            elif cell and not cell.limits.min_voltage_v < voltage_v <= cell.limits.max_voltage_v:
                cause = f"outside the limits of a {cell.name}. Check --cell, the cell and its sense wires"
                self._blame("cell_voltage", index, f"{reads}, {cause}.")
            else:
                probe.watched.append(index)
            if all(scan.temperature_c is not None and math.isnan(scan.temperature_c[index]) for scan in scans):
                self._blame("thermocouple_open", index, "'s thermocouple is open. Mend it.")
        if probe.watched:
            self.noise_v = max(math.sqrt(np.mean(spread_v[probe.watched] ** 2)), QUIETEST_V)

    def _try_string(self) -> None:
        load_v, sum_v = self._string_v(self._probe.rig.string), float(self.voltage_v.sum())
        if load_v < MOVED_V:
            self._no_string(load_v)
        elif abs(load_v - sum_v) > max(0.5 * self.voltage_v.min(), 0.25 * sum_v):
            cause = f"The cells add up to {sum_v:.2f} V, but the load reads {load_v:.2f} V"
            self._found.add("voltages_disagree", f"{cause}. Check that the string holds these cells and no others.")
            self.usable = []

    def _no_string(self, load_v: float) -> None:
        self.usable = []
        if load_v < -MOVED_V:
            cause = f"The load reads {load_v:.2f} V: its leads are reversed, or a relay puts a reversed cell in"
            self._found.add("load_reversed", f"{cause}. Disconnect it, and check the polarity.")
        else:
            suspects = "the load's leads, the master contactor, the fuses"
            if self._probe.rig.rack.relays:
                suspects += ", the contactors' supply, and that no relay is open on both sides"
            self._found.add("loop_open", f"No cell reaches the load: the loop is open. Check {suspects}.")

    def _each_alone(self) -> tuple[float, dict[int, float]]:
        """The voltage with no cell, and what each relay adds. A cell known to be reversed never meets the load."""
        empty_v, adds_v = self._string_v(0), {}
        for index in range(len(self.voltage_v)):
            if index not in self._reversed:
                adds_v[index] = self._string_v(1 << index) - empty_v
                if empty_v + adds_v[index] < -MOVED_V:
                    break
        self._probe.switch(0)
        return empty_v, adds_v

    def _try_relays(self) -> None:
        probe = self._probe
        empty_v, adds_v = self._each_alone()
        if adds_v and max(adds_v.values()) < MOVED_V and empty_v + min(adds_v.values()) > -MOVED_V:
            probe.invert_relays()
            inverse = self._each_alone()
            if max(inverse[1].values()) > MOVED_V:
                empty_v, adds_v = inverse
                right = "in" if probe.rig.wiring.energised_is_in else "out"
                self._found.add(
                    "energised", f"The relays work the other way round. Under bypass, write energised: {right}"
                )
            else:
                probe.invert_relays()
                probe.switch(0)
        self.adds_v = adds_v
        moving = [index for index in adds_v if adds_v[index] > MOVED_V]
        still = [index for index in adds_v if index not in moving]
        lowest_v = empty_v + min([0.0, *adds_v.values()])
        if lowest_v < -MOVED_V:
            return self._no_string(lowest_v)
        for index in self._silent:
            reads = f" reads {self.voltage_v[index]:.3f} V"
            if index in moving:
                cause = f"but adds {adds_v[index]:.2f} V to the string: a sense wire is loose. Check both"
                self._blame("sense_loose", index, f"{reads}, {cause}.")
            elif probe.rig.rack.voltmeter is None:
                cause = "it is missing, or its relay is stuck, or its fuse has blown. Check each"
                self._blame("cell_missing", index, f"{reads} at the load: {cause}.")
            else:
                cause = "it is missing or shorted. Fit a cell, or leave the holder out with --cells"
                self._blame("cell_missing", index, f"{reads}: {cause}.")
        still = [index for index in still if index in probe.watched]
        if empty_v > MOVED_V:
            return self._name_welded(empty_v, still)
        if not moving and len(still) > 1:
            return self._no_string(0.0)
        self.usable = [index for index in moving if index in probe.watched]
        for index in still:
            self._name_absent(index)
        probe.switch(0)

    def _name_welded(self, empty_v: float, still: list[int]) -> None:
        if still and abs(self.voltage_v[still].sum() - empty_v) < 0.3 * self.voltage_v[still].min():
            for index in still:
                self._blame("relay_welded", index, " stays in the string: its relay is welded. Replace the relay.")
            return
        holders = [self._probe.rig.holders[index] for index in still]
        whose = f"Those of cells {', '.join(map(str, holders))} do not move" if still else "Try the other holders too"
        cause = f"The load reads {empty_v:.2f} V with every cell bypassed: a relay is welded"
        self._found.add("relay_welded", f"{cause}. {whose}.", *holders)

    def _name_absent(self, index: int) -> None:
        """Beside a sound cell, a relay that stays out leaves the loop closed, and an open holder does not."""
        channel = self._probe.rig.wiring.relay_channels[self._probe.rig.holders[index] - 1]
        stuck = f"its relay is stuck, or channel {channel} does not drive it"
        broken = "its fuse has blown, its relay's contact is open, or the relay is that of an empty holder"
        if not self.usable:
            self._blame("relay_stuck_out", index, f" does not reach the load: {stuck}, or the loop or fuse is open.")
        elif self._string_v(1 << index | 1 << self.usable[0]) > MOVED_V:
            self._blame("relay_stuck_out", index, f" stays bypassed: {stuck}. Check the coil and its wiring.")
        else:
            self._blame("cell_open", index, f" opens the loop: {broken}. Check each.")
