"""What the checks of the bench make of one scan."""

from dataclasses import dataclass, field
from typing import NamedTuple

from cellcycler.engine.per_cell import Mask


class Breach(NamedTuple):
    """A reason to take a cell out of the test."""

    cell: int
    """Its index."""
    limit: str
    cause: str
    """Continues a sentence that starts with the cell's name."""


class Remark(NamedTuple):
    """Something about a cell that is flagged and announced, and no more."""

    cell: int
    flag: str
    cause: str


@dataclass
class Findings:
    problem: str = ""
    """What is wrong with the bench, as a sentence."""
    is_of_string: bool = False
    """The string is not the sum of its cells, so trying each relay may name the cause."""
    is_urgent: bool = False
    """It endangers a cell, so it gets no time to pass by itself."""
    is_fault: bool = False
    """It has lasted, so the test must stop."""
    needs_cold: bool = False
    """Only a scan without current can tell more."""
    miscounts: bool = False
    stray: bool = False
    """Current flows with the outputs off, so no relay may move."""
    limited: bool = False
    """The source is at its voltage limit and gives less current than it is set to."""
    stalled: bool = False
    """The string has sunk to the least voltage that the load needs, and next to no current is left."""
    is_unsure: bool = False
    """The meters agree only if one of them is behind, which another scan will show."""
    is_drifting: bool = False
    """The string has parted from the sum of its cells."""
    proving: int | None = None
    """The string that the next scan needs, without current, to prove the cells' readings against the load's."""
    doubted: Mask | None = None
    """The cells whose voltage is not to be believed."""
    no_temperature: Mask | None = None
    broken: list[Breach] = field(default_factory=list)

    after_fault: bool = False

    @property
    def is_sound(self) -> bool:
        """Whether the bench gives no cause to doubt this scan."""
        return not self.problem and not self.after_fault and not self.is_drifting and self.proving is None

    @property
    def wants_verifying(self) -> bool:
        """An instrument's settings may name the cause."""
        return bool(self.problem) and (self.miscounts or self.needs_cold)


def unless_sound(*keys: str) -> str:
    """Ends a message that blames the bench."""
    return f"If the bench is sound, raise {' or '.join(keys)} under tolerances in its file."
