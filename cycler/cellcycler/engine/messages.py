"""What goes into the engine and what comes out. Times are seconds since the test began; charge is positive."""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Protocol

from cellcycler.engine.per_cell import PerCell


@dataclass(frozen=True)
class Setup:
    """What the engine knows of the bench."""

    cells: list[int]
    ids: list[str]
    has_relays: bool = True
    has_scanner: bool = True
    supply_max_v: float = 0.0
    diode_v: float = 0.0
    loop_ohm: float = 0.2
    min_current_a: float = 0.001
    current_error_a: float = 0.01
    """How far apart healthy instruments may be at a small current."""
    ammeter_error_a: float = 0.0
    noise_v: float = 0.0
    """The scatter of a cell's voltage from scan to scan."""
    zero_a: dict[str, float] = field(default_factory=dict)
    """What the ammeter, load and supply read with no current."""
    gain: dict[str, float] = field(default_factory=dict)
    """What they read per true ampere."""
    current_tolerance: float = 0.02
    string_tolerance_v: float | None = None
    """How far the string may be from the sum of its cells."""
    max_loop_ohm: float = 1.0
    lag_s: float = 1.0
    """How old a reading of the load or supply can be."""
    settle_s: float = 3.1
    """By when every reading must show a change."""
    load_floor_v: float = 1.0
    temperature_noise_c: float | None = None
    """None if it is to be measured."""
    sense_errors_v: list[float] = field(default_factory=list)
    """By how much the load read each cell, alone in the string, above the scanner before the test."""
    strikes: int = 3
    """How many scans in a row must show a problem before it is believed."""

    def name_of(self, index: int) -> str:
        number, serial = self.cells[index], self.ids[index]
        return f"Cell {number}" if serial == str(number) else f"Cell {number} ({serial})"


class Scan(NamedTuple):
    """Raw readings. A source that was not read is None; a channel in overload is NaN."""

    time_s: float
    """The middle of the scan."""
    ready_s: float
    string: int
    """The cells that the relays were last told to put in; bit 0 is the first cell."""
    voltage_v: PerCell
    temperature_c: PerCell | None = None
    ammeter_a: float | None = None
    load_v: float | None = None
    load_a: float | None = None
    supply_v: float | None = None
    supply_a: float | None = None
    electrode_v: float | None = None
    ambient_c: float | None = None
    stopped_s: float | None = None
    """When the current was switched off, if that happened since the scan before."""
    started_s: float | None = None
    """Likewise, when it was switched on or set anew."""

    @property
    def half_s(self) -> float:
        """Half the time that the scan took."""
        return self.ready_s - self.time_s


class Decision(NamedTuple):
    """What the bench should do next. The string never changes in a decision that has current."""

    current_a: float
    string: int
    due_s: float
    """When the next scan should start."""
    limit_v: float = 0.0
    """The supply's voltage limit or the load's cut-off."""
    act_s: float | None = None
    """The instant at which to change the current; None for at once."""
    verify: bool = False
    """The readings were odd, so the instruments' settings should be checked now."""
    chamber_c: float | None = None


class Flow(NamedTuple):
    """What the sources were told around one scan."""

    was_a: float
    """On at the scan before."""
    decided: Decision
    """What was decided after that scan."""
    set_a: float
    """On now."""
    jumped: bool
    """Whether the current changed by a step in between, rather than by a taper."""


class Outcome(NamedTuple):
    decision: Decision
    current_a: float
    before_ah: float
    after_ah: float
    after_gap: bool
    cycle: int
    step: int


Order = Literal[
    "pause",
    "resume",
    "skip",
    "remove",
    "stop",
    "reset_peak",
    "interrupt",
    "fault",
    "gap",
    "abandon",
    "revive",
    "left_on",
    "timing",
]


class Command(NamedTuple):
    """Any input but a scan.

    `gap` says that the current stopped at an unknown time. `abandon` ends a test that can be scanned no more, and
    `revive` takes it up again. `left_on` says that an output did not confirm that it is off.
    """

    action: Order
    time_s: float
    cell: int | None = None
    reason: str = ""
    off_s: float | None = None
    """For those three: the time by which the outputs were surely off."""
    timing: dict[str, float] | None = None
    """For `timing`: what has been measured of the bench, as `ScanTiming.response_s` holds it."""


class Estimator(Protocol):
    """The part of a state-of-charge estimator that the engine uses."""

    @property
    def soc(self) -> PerCell: ...

    @property
    def bound(self) -> PerCell: ...

    @property
    def capacity_ah(self) -> PerCell: ...

    def update(
        self, dt_s: float, charge_ah: PerCell, current_a: PerCell, voltage_v: PerCell, temperature_c: PerCell | None
    ) -> None: ...

    def gap(self, duration_s: float, low_ah: PerCell, high_ah: PerCell) -> None: ...

    def snapshot(self) -> dict[str, Any]: ...

    def restore(self, snapshot: dict[str, Any]) -> None: ...
