"""Imported logs of a cell whose every figure is arithmetic."""

import numpy as np

from cellcycler import import_log


class Log:
    """Its open-circuit voltage runs straight from 3 V to 4.2 V, unless `ocv` says otherwise, behind one resistance.

    `root_ohm` adds a part that grows with the root of the time since each change of current.
    """

    def __init__(self, capacity_ah=2.0, soc=1.0, ohm=0.02, root_ohm=0.0, ocv=None):
        self.capacity_ah, self.soc, self.ohm, self.root_ohm = capacity_ah, soc, ohm, root_ohm
        self.ocv = ocv or (lambda soc: 3 + 1.2 * soc)
        self.temperature_c, self.time_s, self.rows = 25.0, 0.0, []

    def hold(self, current_a, seconds, readings=20, root_a=None):
        """A reading at either end, so that the trapezoid rule is exact."""
        since_s = np.linspace(1e-3, seconds, readings + 1)
        socs = self.soc + current_a * since_s / 3600 / self.capacity_ah
        slow_v = (current_a if root_a is None else root_a) * self.root_ohm * np.sqrt(since_s)
        for at_s, voltage_v in zip(since_s, self.ocv(socs) + current_a * self.ohm + slow_v, strict=True):
            self.rows.append(f"{self.time_s + at_s:.3f},{current_a},{voltage_v:.7f},{self.temperature_c}")
        self.time_s, self.soc = self.time_s + seconds, socs[-1]
        return self

    def rest(self, seconds=600, readings=10):
        return self.hold(0, seconds, readings)

    def to(self, soc, current_a=2.0, readings=20):
        seconds = abs(soc - self.soc) * self.capacity_ah / current_a * 3600
        return self.hold(current_a if soc > self.soc else -current_a, seconds, readings)

    def cycle(self, capacity_ah, current_a=2.0, readings=20):
        self.capacity_ah = capacity_ah
        return self.to(0, current_a, readings).to(1, readings=readings)

    def session(self, folder, name="log", **options):
        text = "\n".join(["time_s,current_a,voltage_v,temperature_c", *self.rows])
        (folder / f"{name}.csv").write_text(text, encoding="utf-8")
        return import_log(folder / f"{name}.csv", folder / f"{name}.sqlite", sign="charge-positive", **options)
