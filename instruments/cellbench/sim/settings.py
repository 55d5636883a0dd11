"""The choices that a user has about a simulated bench."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from cellbench.sim.faults import Fault
from cellbench.sim.imperfections import NONE, TYPICAL, Imperfections


@dataclass(frozen=True)
class Settings:
    seed: int = 0
    ideal_meters: bool = False
    """No noise, offset, gain error or other imperfection, apart from those that are given below."""
    filled: tuple[int, ...] | None = None
    """The holders that hold the cells, in the order of the cells' arrays. None fills them all."""
    wiring_ohm: float | None = None
    """The whole loop without the shunt. None is 30 mohm plus a contact for each holder."""
    current_offset_a: float | None = None
    """Replaces the offset of whatever measures the current: the ammeter, or else the load and the supply."""
    current_gain_error: float | None = None
    """Likewise the gain error, as a fraction."""
    delays: bool = True
    """Whether instruments and relays take time."""
    faults: tuple[Fault, ...] = ()
    typical: bool = False
    """Whether the bench has typical imperfections, rather than next to none."""
    imperfections: Mapping[str, Any] = field(default_factory=dict)
    """The fields of `Imperfections` to set. They hold whatever the other settings say."""
    left_over: bool = False
    """Whether instruments start as some last user left them, drawn from the seed, and not as if just switched on."""
    quirks: tuple[str, ...] = ()
    """Names from `models.quirks.QUIRKS`."""

    @property
    def untidy(self) -> Imperfections:
        usual = TYPICAL if self.typical else Imperfections()
        usual = NONE if self.ideal_meters else usual
        return replace(usual if self.delays else usual.without_delays(), **self.imperfections)
