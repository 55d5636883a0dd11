"""A profile's steps as the engine runs them: a tree of loops and tasks, with every current in amperes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count
from typing import Literal, NamedTuple

from cellcycler.engine.program.wording import describe
from cellcycler.spec import steps as written
from cellcycler.spec.cell import Cell
from cellcycler.spec.errors import Where
from cellcycler.spec.profile import Profile
from cellcycler.spec.quantities import Quantity
from cellcycler.spec.steps import Scope

LONG_REST_S = 600.0

Kind = Literal["charge", "discharge", "rest", "chamber", "wait"]


class Level(NamedTuple):
    """A signed current or power, or a resistance."""

    value: float
    unit: str

    def amperes(self, voltage_v: float) -> float:
        if self.unit == "A":
            return self.value
        return self.value / max(voltage_v, 0.1) if self.unit == "W" else -voltage_v / self.value


class End(NamedTuple):
    scope: Scope
    key: str
    value: Quantity
    where: Where


@dataclass
class Task:
    """A step that is not a loop."""

    id: int
    spec: written.Action
    kind: Kind
    sample_every_s: float
    label: str = ""
    ends: list[End] = field(default_factory=list)
    levels: list[Level] = field(default_factory=list)
    """One for a charge or discharge; one per part of a pulse pattern or row of a table."""
    durations_s: list[float] = field(default_factory=list)
    """For each level of a pulse pattern or table."""
    times: int = 1
    hold_v: float | None = None
    control: written.Control | None = None
    floor_v: float = 0.0
    top_v: float = 0.0
    """With `floor_v`, the range in which a cell can be while in the string."""
    max_charge_a: float = 0.0
    max_discharge_a: float = 0.0
    direction: int = 0
    has_cutoff: bool = False
    """Whether a voltage ends it in its own direction."""

    @property
    def type(self) -> str:
        """The step's type as the Battery Data Format spells it."""
        if not self.direction:
            return "REST"
        if self.durations_s:
            mode = "PULSE" if isinstance(self.spec, written.Pulse) else "TABLE"
        else:
            mode = {"A": "CC", "W": "CP", "ohm": "CR"}[self.levels[0].unit] + ("CV" if self.hold_v else "")
        return f"{mode}_{'CHG' if self.direction > 0 else 'DCH'}"

    @property
    def max_current_a(self) -> float:
        return max(self.max_charge_a, self.max_discharge_a)

    @cached_property
    def is_long_rest(self) -> bool:
        return self.kind == "chamber" or (isinstance(self.spec, written.Rest) and self.spec.rest_s > LONG_REST_S)

    @cached_property
    def keys(self) -> set[str]:
        return {end.key for end in self.ends}

    def cutoff(self, direction: int) -> End | None:
        """The voltage condition that a current of this sign meets first."""
        keys = ("voltage_above" if direction > 0 else "voltage_below", "voltage" if direction == self.direction else "")
        return min((end for end in self.ends if end.key in keys), key=lambda e: direction * e.value.value, default=None)


@dataclass
class Loop:
    children: list["Task | Loop"]
    spec: written.Repeat | written.Every | None = None
    times: int = 1
    every: int = 0
    """Above zero for a reference block."""
    counts_cycles: bool = False

    def tasks(self, *, references: bool = True) -> Iterator[Task]:
        for child in self.children:
            if isinstance(child, Task):
                yield child
            elif references or not child.every:
                yield from child.tasks(references=references)

    def loops(self) -> list["Loop"]:
        return [child for child in self.children if isinstance(child, Loop)]

    def holds_cycles(self) -> bool:
        return self.counts_cycles or any(loop.holds_cycles() for loop in self.loops() if not loop.every)


def compile_profile(profile: Profile) -> Loop:
    root = Loop(_Compiler(profile).nodes(profile.steps))
    _mark_cycles(root)
    for loop in root.loops():
        if not loop.holds_cycles() and any(task.direction for task in loop.tasks()):
            loop.counts_cycles = True
    return root


def _mark_cycles(loop: Loop) -> None:
    """A cycle is a pass of the innermost loop that both charges and discharges."""
    for inner in loop.loops():
        _mark_cycles(inner)
    steady = {task.direction for task in loop.tasks(references=False) if not task.durations_s}
    if isinstance(loop.spec, written.Repeat) and not loop.holds_cycles():
        loop.counts_cycles = {1, -1} <= steady


class _Compiler:
    def __init__(self, profile: Profile) -> None:
        self._profile, self._cell = profile, profile.cell
        self._ids = count(1)
        self._last_flow: Task | None = None

    def nodes(self, steps: Sequence[written.Step]) -> list[Task | Loop]:
        return [self._node(step) for step in steps]

    def _node(self, step: written.Step) -> Task | Loop:
        if isinstance(step, written.Repeat):
            return Loop(self.nodes(step.steps), step, times=step.repeat)
        if isinstance(step, written.Every):
            return Loop(self.nodes(step.steps), step, every=step.every)
        task = Task(next(self._ids), step, "rest", step.sample_every_s or self._profile.sample_every_s)
        if isinstance(step, written.Ending):
            task.ends = [End(scope, key, v, getattr(step, scope).where(key)) for scope, key, v in step.conditions()]
        if isinstance(step, written.Rest):
            task.ends.append(End("until", "time", Quantity(step.rest_s, "s"), step.where("rest")))
        elif isinstance(step, written.Chamber | written.Wait):
            task.kind = "chamber" if isinstance(step, written.Chamber) else "wait"
        elif isinstance(step, written.Flow):
            task.levels, task.hold_v, task.control = [self._flow_level(step)], step.hold_v, step.control
        elif isinstance(step, written.Pulse):
            task.levels, task.times = [self._level(part.charge, part.discharge) for part in step.pulse], step.times
            task.durations_s = [part.for_s or part.rest_s or 0.0 for part in step.pulse]
        else:
            table = step.table
            scale = step.scale * (self._cell.capacity_ah if table.unit == "C" else 1.0)
            task.levels = [Level(value * scale, "W" if table.unit == "W" else "A") for value in table.values[:-1]]
            task.durations_s = [end - start for start, end in zip(table.seconds, table.seconds[1:], strict=False)]
            task.times = step.times
        if task.levels:
            _measure(task, self._cell)
            self._last_flow = task
        task.label = step.label or describe(step, task.levels[0].amperes(1.0) if task.hold_v else None)
        return task

    def _level(self, charge: Quantity | None, discharge: Quantity | None) -> Level:
        given = charge or discharge
        if given is None or given.unit == "ohm":
            return Level(given.value, "ohm") if given else Level(0.0, "A")
        return Level(given.amperes(self._cell.capacity_ah) * (1 if charge else -1), "W" if given.unit == "W" else "A")

    def _flow_level(self, step: written.Flow) -> Level:
        """A bare `hold` carries on from a step that ran to that voltage; otherwise it draws at most 1C."""
        if step.charge or step.discharge or step.hold_v is None:
            return self._level(step.charge, step.discharge)
        cell, before = self._cell, self._last_flow
        if before and not before.durations_s:
            cutoff = before.cutoff(before.direction)
            reached_v = before.hold_v or (cutoff.value.value if cutoff else 0.0)
            if abs(reached_v - step.hold_v) <= 0.05:
                return Level(before.levels[0].amperes(step.hold_v), "A")
        if step.hold_v >= cell.nominal_voltage_v:
            return Level(min(cell.capacity_ah, cell.max_charge_current_a), "A")
        return Level(-min(cell.capacity_ah, cell.max_discharge_current_a), "A")


def _measure(task: Task, cell: Cell) -> None:
    """Finds a task's direction, and the extremes of its voltage and current."""
    nominal_a = [level.amperes(cell.nominal_voltage_v) for level in task.levels]
    net = sum(a * seconds for a, seconds in zip(nominal_a, task.durations_s or [1.0], strict=True))
    task.direction, task.kind = (1, "charge") if net > 0 else (-1, "discharge")
    task.has_cutoff = task.cutoff(task.direction) is not None
    bounds = {1: cell.limits.max_voltage_v, -1: cell.limits.min_voltage_v}
    for direction, limit_v in bounds.items():
        cutoff = task.cutoff(direction)
        options = [limit_v, cutoff and cutoff.value.value, task.hold_v if direction == task.direction else None]
        bounds[direction] = direction * min(direction * volts for volts in options if volts is not None)
    task.floor_v, task.top_v = bounds[-1], bounds[1]
    # A power is charged into a cell that has already risen above its lowest voltage.
    lowest_charging_v = max(task.floor_v, 0.85 * cell.nominal_voltage_v)
    task.max_charge_a = max(0.0, *(level.amperes(lowest_charging_v) for level in task.levels))
    task.max_discharge_a = max(0.0, *(-level.amperes(v) for level in task.levels for v in (task.floor_v, task.top_v)))
