"""What the simulated circuit needs from the cells in its holders."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray


class Cells(Protocol):
    """One entry per cell in every array. A cell's terminal voltage is `emf_v + current_a * resistance_ohm`."""

    ambient_c: float
    """The air around the cells. A chamber sets it."""
    over_voltage_v: float
    """A terminal voltage above this is a hazard."""
    capacity_ah: NDArray[np.float64]
    soc: NDArray[np.float64]
    emf_v: NDArray[np.float64]
    resistance_ohm: NDArray[np.float64]
    temperature_c: NDArray[np.float64]
    electrode_v: NDArray[np.float64]
    """The third electrode's signal, which follows oxygen pressure; zero in cells that have none."""

    def step(self, current_a: NDArray[np.float64], duration_s: float) -> None:
        """Holds each cell's current (charge positive) for a time of any length, and updates the arrays."""

    def snapshot(self) -> dict[str, Any]:
        """The whole state, as data that JSON can hold."""

    def restore(self, snapshot: dict[str, Any]) -> None: ...
