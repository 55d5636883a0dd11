"""What every state-of-charge estimator offers."""

from typing import Any, Protocol

import numpy as np

from cellcycler.spec.cell_model import Floats


class Estimator(Protocol):
    """Follows a string of cells. Every array has one entry per cell, and charge is positive."""

    @property
    def soc(self) -> Floats:
        """State of charge, 0 to 1."""

    @property
    def bound(self) -> Floats:
        """How far the truth may lie from `soc`; NaN if the method cannot say."""

    @property
    def capacity_ah(self) -> Floats:
        """The capacity that `soc` is a share of, as learned so far."""

    def update(
        self, dt_s: float, charge_ah: Floats, current_a: Floats, voltage_v: Floats, temperature_c: Floats | None
    ) -> None:
        """Takes the time and measured charge since the last update, and the readings now.

        The first call has a `dt_s` of 0. Voltages and temperatures may be NaN.
        """

    def follow(self, dt_s: Floats, readings: Floats) -> tuple[Floats, Floats]:
        """Many updates, and `soc` and `bound` after each. `readings` runs by update, argument of `update`, and cell."""

    def gap(self, duration_s: float, low_ah: Floats, high_ah: Floats) -> None:
        """Passes over unobserved time, in which each cell took between these signed amounts."""

    def snapshot(self) -> dict[str, Any]:
        """The whole state, as data that JSON can hold."""

    def restore(self, snapshot: dict[str, Any]) -> None: ...


class OneByOne:
    """Follows many readings by taking each in turn."""

    def follow(self: Any, dt_s: Floats, readings: Floats) -> tuple[Floats, Floats]:
        soc, bound = np.empty((2, len(dt_s), readings.shape[2]))
        for row, arguments in enumerate(zip(dt_s.tolist(), *readings.transpose(1, 0, 2), strict=True)):
            self.update(*arguments)
            soc[row], bound[row] = self.soc, self.bound
        return soc, bound


class Saved:
    """Saves and restores the attributes named in `_state`, exactly. NaN is saved as null."""

    _state: tuple[str, ...] = ()

    def snapshot(self) -> dict[str, Any]:
        values = {name: np.asarray(getattr(self, name)) for name in self._state}
        return {
            name.lstrip("_"): np.where(value == value, value.astype(object), np.array(None)).tolist()
            for name, value in values.items()
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        for name in self._state:
            old = getattr(self, name)
            value = np.array(snapshot.get(name.lstrip("_"), old), dtype=np.asarray(old).dtype)
            setattr(self, name, value if isinstance(old, np.ndarray) else value.item())
