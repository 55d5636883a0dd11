"""Raises an alarm when a cell's state of charge reaches the profile's low or full level."""

import numpy as np

from cellcycler.engine.events import Event
from cellcycler.engine.messages import Estimator, Setup
from cellcycler.engine.per_cell import Mask, indices
from cellcycler.engine.saved import Saved
from cellcycler.spec.profile import Estimation

REARM = 0.03
"""How far the state of charge must come back before the same alarm can be raised again."""


class Alarms(Saved):
    _state = ("_raised",)

    def __init__(self, levels: Estimation, setup: Setup) -> None:
        self._setup = setup
        self._levels = {name: soc for name, soc in (("low", levels.low), ("full", levels.full)) if soc is not None}
        self._raised = {name: np.zeros(len(setup.cells), dtype=bool) for name in self._levels}

    def check(self, time_s: float, estimator: Estimator, healthy: Mask) -> list[Event]:
        events = []
        for name, level in self._levels.items():
            soc = estimator.soc
            past = level - soc if name == "low" else soc - level
            reached = past >= -1e-4
            for index in indices(reached & healthy & ~self._raised[name]):
                message = f"{self._setup.name_of(index)} is {name}: {soc[index] * 100:.0f} % state of charge."
                data = {"level": name, "soc": soc.item(index)}
                events.append(Event(time_s, "alarm", message, self._setup.cells[index], data))
            self._raised[name] = reached | (self._raised[name] & (past > -REARM))
        return events
