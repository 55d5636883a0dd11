"""What grading finds, as plain data. None means not measured."""

from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    from pandas import DataFrame

Outlier = Literal["low capacity", "high capacity", "high resistance", "high self-discharge"]


@dataclass
class GradedCell:
    id: str
    """The serial number, or else the holder's number."""
    source: str
    cell: int | None = None
    """The holder, for a cell from a session."""
    simulated: bool = False
    grade: Literal["pass", "fail"] | None = None
    capacity_ah: float | None = None
    rated_ah: float | None = None
    cycle: int | None = None
    basis: str = ""
    """Which discharge or column gave the capacity."""
    resistance_ohm: float | None = None
    self_discharge_percent_per_month: float | None = None
    drift_mv_per_day: float | None = None
    """How fast the voltage fell in a long rest."""
    out: Literal["limit", "operator"] | None = None
    """What took it out of the test."""
    outliers: list[Outlier] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    energy_wh: float | None = None
    current_a: float | None = None
    temperature_c: float | None = None
    """With `current_a`, the conditions of the graded discharge."""
    capacity_25c_ah: float | None = None

    @property
    def share_of_rating(self) -> float | None:
        return None if self.capacity_ah is None or not self.rated_ah else self.capacity_ah / self.rated_ah


@dataclass
class Group:
    """Cells in parallel."""

    cells: list[GradedCell]
    capacity_ah: float
    resistance_ohm: float | None


@dataclass
class Pack:
    """Groups in series. The weakest sets the capacity."""

    layout: str
    groups: list[Group]
    spares: list[GradedCell]
    capacity_ah: float
    spread_ah: float
    random_capacity_ah: float
    random_spread_ah: float
    """The means over random picks from the same cells."""
    gain_percent: float
    upper_bound_ah: float
    """No pack of these cells can hold more. It equals `capacity_ah` where the search proved this one the best."""


@dataclass
class Grading:
    cells: list[GradedCell]
    criteria: list[str]
    """What a cell had to meet."""
    pack: Pack | None = None
    warnings: list[str] = field(default_factory=list)

    def plain(self) -> dict[str, Any]:
        """What `cycler grade --json` prints."""
        return asdict(self)

    def table(self) -> "DataFrame":
        """One row per cell."""
        import pandas as pd

        return pd.DataFrame([asdict(cell) for cell in self.cells])
