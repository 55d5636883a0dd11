"""What simulated loads, supplies and source-measure units share."""

from collections.abc import Mapping
from typing import Any, ClassVar

from cellbench.sim.drive import Drive
from cellbench.sim.instrument import Instrument
from cellbench.sim.rig import Rig
from cellbench.wiring import Endpoint, Role


class SourceInstrument(Instrument):
    """Its settings include "on" and "current_a"."""

    max_v: ClassVar[float]
    max_a: ClassVar[float]
    max_w: ClassVar[float]
    usual_trip: ClassVar[str] = "voltage"

    def __init__(self, rig: Rig, roles: Mapping[Role, Endpoint]) -> None:
        super().__init__(rig, roles)
        self._applied: Drive | None = None

    def restore_defaults(self) -> None:
        super().restore_defaults()
        self.tripped: str | None = None

    @property
    def wired(self) -> dict[str, Any]:
        """The settings of the output that the string is connected to."""
        return self.values

    def drive(self) -> Drive:
        raise NotImplementedError

    def apply(self) -> None:
        drive = self.drive()
        if drive != self._applied:
            self._applied, self.watchful = drive, drive.may_trip_later
            self.rig.drive(self.now_s, drive, self._trip)

    def _trip(self, cause: str) -> None:
        self.wired["on"] = False
        self.tripped = cause
        self._applied = None

    def switch_off(self, *, tripped: bool = False) -> None:
        self.wired["on"] = False
        if tripped:
            self.tripped = self.usual_trip
        self.apply()

    def switch_on_by_hand(self) -> None:
        self.wired["on"] = True
        self.apply()

    def change_by_hand(self, role: Role, value: float | None) -> None:
        turned_a = 1.5 * self.wired["current_a"] or 0.1
        self.wired["current_a"] = min(turned_a if value is None else value, self.max_a)
