"""One cell's readings over time, as fitting and training take them."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cellcycler.spec.cell_model import Floats


@dataclass(frozen=True)
class Record:
    """Time never falls. Voltage and temperature may hold NaN."""

    name: str
    time_s: Floats
    current_a: Floats
    voltage_v: Floats
    temperature_c: Floats
    measured_ah: Floats
    """The integral of the measured current. All that an estimator may see of the charge."""
    counter_ah: Floats
    """The best running count: the tester's own if there is one, which also covers what it did not log."""

    @cached_property
    def dt_s(self) -> Floats:
        return np.diff(self.time_s, prepend=self.time_s[0])

    @cached_property
    def step_ah(self) -> Floats:
        return np.diff(self.counter_ah, prepend=self.counter_ah[0])

    @cached_property
    def _measured_step_ah(self) -> Floats:
        return np.diff(self.measured_ah, prepend=self.measured_ah[0])

    def at(self, rows: NDArray[np.intp]) -> "Record":
        return Record(self.name, *(getattr(self, column.name)[rows] for column in fields(self)[1:]))

    def holes(self, capacity_ah: float) -> NDArray[np.bool_]:
        """The intervals in which the counter moved by more than the logged current explains."""
        return np.abs(self.step_ah - self._measured_step_ah) > 0.002 * capacity_ah

    def mean_current_a(self, capacity_ah: float) -> Floats:
        """Over the interval before each reading. The counter is coarse, so it is used only where the log has a hole."""
        charge_ah = np.where(self.holes(capacity_ah), self.step_ah, self._measured_step_ah)
        return np.asarray(np.divide(charge_ah * 3600, self.dt_s, out=self.current_a.copy(), where=self.dt_s > 0))


def unsure_charge(charge: Floats, dt_s: Floats, current: Floats, step: Floats) -> Floats:
    """The standard deviation of each interval's charge, where the current changed at a time that nobody logged.

    It is zero if the charge shows that the current of one end flowed throughout.
    """
    hours = dt_s / 3600
    beyond = charge - current * hours
    return np.asarray(np.minimum(np.abs(beyond), np.abs(beyond + step * hours)) * 2**0.5)


def lagged(targets: Floats, lags: Floats, start: ArrayLike = 0.0) -> Floats:
    """A value that follows `targets`, with `lags` time constants passing before each entry.

    The recurrence is solved by doubling, so that it takes twenty array passes for a million entries.
    """
    kept = np.exp(-lags)
    values = (1 - kept) * targets
    values[0] += kept[0] * np.asarray(start)
    reach = 1
    while reach < len(values) and kept[reach:].max() > 1e-12:
        values[reach:] += kept[reach:] * values[:-reach]
        kept[reach:] = kept[reach:] * kept[:-reach]
        kept[kept < 1e-100] = 0.0  # subnormal numbers are slow
        reach *= 2
    return np.asarray(values)
