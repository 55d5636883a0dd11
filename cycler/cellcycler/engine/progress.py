"""Where a test stands, as plain data for displays and summaries. None means not measured or not known."""

from dataclasses import dataclass, field, fields
from typing import Any, Literal

Status = Literal["running", "paused", "completed", "stopped", "faulted", "interrupted"]


@dataclass
class CellProgress:
    cell: int
    id: str
    state: Literal["in", "bypassed", "out"] = "bypassed"
    """In the string, waiting for the next step, or out for the rest of the test."""
    note: str = ""
    """Why it left."""
    voltage_v: float | None = None
    temperature_c: float | None = None
    soc: float | None = None
    soc_bound: float | None = None
    step_ah: float = 0.0
    share_done: float | None = None
    """Progress to its cutoff, 0 to 1."""
    charge_ah: float = 0.0
    discharge_ah: float = 0.0
    charge_wh: float = 0.0
    discharge_wh: float = 0.0
    peak_voltage_v: float | None = None
    """The highest voltage while charging, over the whole test."""
    monitor_v: float | None = None
    """The highest voltage since the peak monitor was reset."""
    gap_charge_ah: float = 0.0
    gap_discharge_ah: float = 0.0
    """The most that may have flowed unobserved, on top of the counts."""
    flags: list[str] = field(default_factory=list)
    """Every flag that it has had in this test."""
    integrated_charge_ah: float | None = None
    integrated_discharge_ah: float | None = None
    """For an imported log, our own integration; `charge_ah` and `discharge_ah` are then the file's counter."""


@dataclass
class CycleResult:
    """Lists hold one entry per cell."""

    cycle: int
    start_s: float
    end_s: float
    charge_ah: list[float]
    discharge_ah: list[float]
    charge_wh: list[float]
    discharge_wh: list[float]
    peak_voltage_v: list[float | None]
    resistance_ohm: list[float | None]
    max_temperature_c: list[float | None]
    string_peak_v: float | None = None
    reference: bool = False
    """A reference test that an `every` block put between ordinary cycles."""


@dataclass
class Progress:
    status: Status
    cells: list[CellProgress]
    reason: str = ""
    """Why it is paused, or why it ended other than by completing."""
    time_s: float = 0.0
    unix_s: float | None = None
    """The time of the last scan on the test's own clock, which runs fast in a simulation."""
    scans: int = 0
    step_count: int = 0
    step_kind: str = ""
    step_label: str = ""
    step_time_s: float = 0.0
    cycle: int = 0
    cycles: int | None = None
    """How many are planned."""
    remaining_s: float | None = None
    current_a: float = 0.0
    next_scan_s: float | None = None
    """How long after the last scan the next is due."""
    string_monitor_v: float | None = None
    string_monitor_code: int | None = None
    open_cycle: CycleResult | None = None
    """The cycle under way, which has no event yet."""
    warnings: list[str] = field(default_factory=list)
    has_died: bool = False
    """The run's process ended without closing the session, and nothing has closed it since."""

    def plain(self) -> dict[str, Any]:
        open_cycle = self.open_cycle and vars(self.open_cycle)
        return vars(self) | {"cells": [vars(cell) for cell in self.cells], "open_cycle": open_cycle}

    @classmethod
    def from_plain(cls, data: dict[str, Any]) -> "Progress":
        progress = cls(**{item.name: data[item.name] for item in fields(cls) if item.name in data})
        progress.cells = [CellProgress(**cell) for cell in data["cells"]]
        progress.open_cycle = CycleResult(**data["open_cycle"]) if data.get("open_cycle") else None
        return progress
