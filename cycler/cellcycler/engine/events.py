"""The one stream of things that happen in a test. Every display and writer follows it."""

from dataclasses import dataclass, field
from typing import Any, Literal

EventKind = Literal[
    "start",  # the test began
    "step",  # data: count, id, kind (charge, discharge, rest, table, ...), type (as BDF names it), cycle
    "removal",  # a cell ended a charge or discharge; data: cycle, step, kind, reason, voltage_v, ah, wh, flags
    "cycle",  # a cycle ended; data: the fields of CycleResult
    "limit",  # a cell reached a safety limit and is out for good; data: limit
    "pulse",  # a pulse began; data: current_a, and resistance_ohm and soc for each cell
    "alarm",  # a cell's state of charge reached a level; data: level (low or full), soc
    "warning",  # data: flag, if it gave a cell one
    "notice",
    "wait",  # the test waits for the operator
    "gap",  # time went unobserved; data: duration_s, and low_ah and high_ah for each cell, charge positive
    "fault",  # the bench failed
    "guard",  # the guard process switched the bench off
    "command",  # something other than a scan went into the engine; data: the fields of Command
    "end",  # data: status
]

FLAGS = {
    "empty_at_start": "was already empty when its discharge began",
    "full_at_start": "was already full when its charge began",
    "nothing_to_return": "gave nothing in the discharge, so it got no recharge",
    "current_not_held": "got less than the set current, because the source was at its voltage limit",
    "ended_by_another": "was stopped when another cell met the condition",
    "gap": "has an unobserved stretch in its count",
    "sagging": "lost voltage steadily with no current, as with a soft short",
    "voltage_ahead": "rose in voltage far faster than its charge explains, as a worn or a wrong cell does",
    "suspect": "was counted while the bench was at fault",
}
"""What the flags of a removal say about the cell."""


@dataclass(frozen=True, slots=True)
class Event:
    time_s: float
    kind: EventKind
    message: str
    """A plain sentence for people."""
    cell: int | None = None
    data: dict[str, Any] = field(default_factory=dict)
    number: int = 0
    """Its place in the session, from 1; 0 until it is stored."""
    scan: int = 0
    """How many scans came before it."""
