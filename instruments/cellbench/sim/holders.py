"""The row of holders: which cells carry the current, what they show, and their true amp-hours."""

import random
from collections.abc import Sequence
from typing import Any

import numpy as np

from cellbench.errors import SetupError
from cellbench.sim.faults import Fault, swapped_with
from cellbench.sim.settings import Settings
from cellbench.sim.source import Cells
from cellbench.wiring import Wiring

COUNTS = ("charge_ah", "discharge_ah", "charge_wh", "discharge_wh")


class Holders:
    """Arrays have one entry per cell, as `Cells` has. Lists have one per holder."""

    def __init__(self, wiring: Wiring, cells: Cells, settings: Settings) -> None:
        self.cells = cells
        self.numbers = tuple(range(1, wiring.holders + 1)) if settings.filled is None else settings.filled
        count = len(cells.emf_v)
        if len(self.numbers) != count or len(set(self.numbers) & set(range(1, wiring.holders + 1))) != count:
            raise SetupError(
                f"{count} simulated cells do not fit holders {', '.join(map(str, self.numbers))} of a bench with "
                f"{wiring.holders}. Give each cell one holder."
            )
        self._wiring = wiring
        chance = random.Random(settings.seed)
        self.coils = {channel: chance.random() < 0.5 for channel in wiring.relay_channels}
        """The relays that have had time to move."""
        self.contacts = [True] * wiring.holders
        self._counts = np.zeros((len(COUNTS), count))
        self._ampere_s = 0.0
        self._joules = np.zeros(count)
        self._current_a = 0.0
        self._path = np.zeros(count)
        self.voltage_v = np.zeros(count)
        self._swapped: list[int] = []
        self.rewire(())

    def rewire(self, faults: Sequence[Fault]) -> None:
        """Moves the contacts to follow `coils`, and applies the faults now in force."""
        self._settle_counts()
        self._move_contacts(faults)
        self._swap_cells(faults)

        def having(*kinds: str) -> set[int | None]:
            return {fault.cell for fault in faults if fault.what in kinds}

        def amounts(kind: str, defaults: Sequence[float]) -> Any:
            given = {fault.cell: fault.value for fault in faults if fault.what == kind}
            values = [given.get(holder, 0.0) for holder in self.numbers]
            pairs = zip(values, defaults, strict=True)
            return np.array([default if value is None else value for value, default in pairs]) if given else None

        inside = {holder for holder, contact in enumerate(self.contacts, 1) if contact}
        conducting = set(self.numbers) - having("cell_missing", "cell_open")
        self.closed = inside <= conducting and not having("relay_open")
        dead, backwards = having("cell_missing", "cell_short"), having("cell_reversed")
        self.polarity = np.array([0.0 if n in dead else -1.0 if n in backwards else 1.0 for n in self.numbers])
        """What each cell's voltage is multiplied by, as its holder sees it."""
        self._path = self.polarity * [holder in inside for holder in self.numbers]
        self._carrying = np.abs(self._path)
        self._extra_ohm = amounts("high_resistance", (10 * self.cells.resistance_ohm).tolist()) if faults else None
        self.leak_a = amounts("cell_leak", (self.cells.capacity_ah / 10).tolist()) if faults else None
        self._currents_a = self._path * self._current_a
        self._survey()

    def _swap_cells(self, faults: Sequence[Fault]) -> None:
        for fault in faults:
            if fault.what == "cell_swapped" and fault.cell in self.numbers and fault.cell not in self._swapped:
                self._swapped.append(fault.cell)
                self.cells.soc[self.numbers.index(fault.cell)] = min(1.0 if fault.value is None else fault.value, 1.0)
                self.cells.step(np.zeros(len(self.numbers)), 1e-6)

    def _move_contacts(self, faults: Sequence[Fault]) -> None:
        wiring = self._wiring
        if not wiring.relay_channels:
            return
        wanted = [self.coils[channel] == wiring.energised_is_in for channel in wiring.relay_channels]
        for fault in faults:
            if fault.what == "relays_swapped" and fault.cell:
                one, other = fault.cell - 1, swapped_with(fault, wiring.holders) - 1
                wanted[one], wanted[other] = wanted[other], wanted[one]
        for fault in faults:
            if fault.what in ("relay_welded", "relay_stuck_out") and fault.cell:
                stuck = fault.what == "relay_welded"
                if fault.at_s == 0 or self.contacts[fault.cell - 1] == stuck:
                    wanted[fault.cell - 1] = stuck
        self.contacts = wanted

    def _survey(self) -> None:
        cells = self.cells
        self._ohms = cells.resistance_ohm if self._extra_ohm is None else cells.resistance_ohm + self._extra_ohm
        self.emf_v = float(self._path.dot(cells.emf_v))
        self.ohm = float(self._carrying.dot(self._ohms))
        self.voltage_v = cells.emf_v + self._currents_a * self._ohms

    def carry(self, current_a: float) -> None:
        """Sets the string's current from now on."""
        if current_a == self._current_a:
            return
        if current_a * self._ampere_s < 0:
            self._settle_counts()
        self._current_a = current_a
        self._currents_a = self._path * current_a
        self.voltage_v = self.cells.emf_v + self._currents_a * self._ohms

    def step(self, duration_s: float) -> None:
        before_v = self.voltage_v
        self.cells.step(self._currents_a if self.leak_a is None else self._currents_a - self.leak_a, duration_s)
        self._survey()
        if ampere_s := self._current_a * duration_s:
            self._ampere_s += ampere_s
            self._joules += (before_v + self.voltage_v) * (0.5 * ampere_s)

    def take_back(self, duration_s: float) -> None:
        """Uncounts the end of a step that went ahead of the clock."""
        self._ampere_s -= self._current_a * duration_s
        self._joules -= self.voltage_v * (self._current_a * duration_s)

    def counts(self, further_s: float) -> Any:
        """One row for each of `COUNTS`, with the present current continued for a time."""
        further_as = self._current_a * further_s
        ah = self._path * ((self._ampere_s + further_as) / 3600)
        wh = self._path * (self._joules + self.voltage_v * further_as) / 3600
        charging, discharging = ah > 0, ah < 0
        return self._counts + np.array([ah * charging, -ah * discharging, wh * charging, -wh * discharging])

    def _settle_counts(self) -> None:
        """What has flowed is added up for the string as a whole, for as long as its cells and direction stay."""
        self._counts = self.counts(0.0)
        self._ampere_s = 0.0
        self._joules[:] = 0.0

    def snapshot(self) -> dict[str, Any]:
        return {
            "cells": self.cells.snapshot(),
            "contacts": list(self.contacts),
            "counts": self._counts.tolist(),
            "swapped": list(self._swapped),
            "path": self._path.tolist(),
            "ampere_s": self._ampere_s,
            "joules": self._joules.tolist(),
            "current_a": self._current_a,
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        self.cells.restore(snapshot["cells"])
        self.contacts = list(snapshot["contacts"])
        self._counts = np.array(snapshot["counts"])
        self._swapped = list(snapshot.get("swapped", []))
        self._path = np.array(snapshot["path"])
        self._ampere_s = snapshot["ampere_s"]
        self._joules = np.array(snapshot["joules"])
        self._current_a = snapshot["current_a"]
        self._currents_a = self._path * self._current_a
        self._survey()
