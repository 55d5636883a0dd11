"""The steps of a profile. Each has one key that says what it does, and options that go with that key."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from cellcycler.spec import quantities as q
from cellcycler.spec.base import Celsius, Delay, KeyProblem, Label, Measured, Rate, Seconds, Spec, Volts
from cellcycler.spec.conditions import LoopUntil, Until
from cellcycler.spec.errors import quoted, suggest
from cellcycler.spec.quantities import Quantity

MAX_REPEATS = 1_000_000_000
MAX_TABLE_ROWS = 200_000

Level = Annotated[Quantity, Measured(q.CURRENT, q.C_RATE, q.POWER, q.RESISTANCE)]
Interval = Annotated[float, Measured(q.TIME, low=0.01, high=3600)]
Count = Annotated[int, Field(ge=1, le=MAX_REPEATS)]
Scope = Literal["until", "until_first", "exit_loop"]
SCOPES: tuple[Scope, ...] = ("until", "until_first", "exit_loop")


class Action(Spec):
    """A step that is not a loop."""

    label: Label | None = None
    sample_every_s: Interval | None = Field(None, alias="sample_every")


class Ending(Action):
    """A step that conditions can end."""

    until: Until | None = None
    """Ends the step for the cell that meets it."""
    until_first: Until | None = None
    """Ends the step for all cells when the first meets it."""
    exit_loop: Until | None = None
    """Takes the cell that meets it out of the enclosing loop."""

    def conditions(self) -> Iterator[tuple[Scope, str, Quantity]]:
        for scope in SCOPES:
            if conditions := getattr(self, scope):
                yield from ((scope, key, value) for key, value in conditions.given().items())


class Control(Spec):
    """Lowers a charge current by the amp-hours returned, by the third electrode, or by both."""

    method: Literal["coulometer", "electrode", "combined"] = "combined"
    trickle: Rate = Quantity(0.1, "C")
    minimum: Rate = Quantity(0.01, "C")
    sense_v: Volts = Field(0.5, alias="sense")


class Flow(Ending):
    """A charge or discharge at a current, power or resistance. With `hold`, it tapers to keep that voltage."""

    charge: Level | None = None
    discharge: Level | None = None
    hold_v: Volts | None = Field(None, alias="hold")
    control: Control | None = None

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.charge and self.discharge:
            raise KeyProblem("discharge", 'a step cannot both charge and discharge. Start a new step with "- ".')
        if self.charge and self.charge.unit == q.RESISTANCE.unit:
            raise KeyProblem("charge", "a resistance cannot charge a cell. Write a current or a power.")
        if self.control and not (self.charge and self.charge.unit in ("A", "C")):
            raise KeyProblem("control", "control needs a charge at a current, such as charge: C/2.")
        if not any(self.conditions()):
            example = "{current: C/20}" if self.hold_v else "{voltage: 1.0 V}" if self.discharge else "{time: 16 h}"
            raise KeyProblem("", f"this step has no end. Add a line such as until: {example}.")
        return self


class Rest(Ending):
    """No current, for at most this long."""

    rest_s: Seconds = Field(alias="rest")


class Segment(Spec):
    """One part of a pulse pattern."""

    charge: Annotated[Quantity, Measured(q.CURRENT, q.C_RATE, q.POWER)] | None = None
    discharge: Annotated[Quantity, Measured(q.CURRENT, q.C_RATE, q.POWER)] | None = None
    rest_s: Seconds | None = Field(None, alias="rest")
    for_s: Seconds | None = Field(None, alias="for")

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if [self.charge, self.discharge, self.rest_s].count(None) != 2 or (self.rest_s is None) == (self.for_s is None):
            raise KeyProblem("", "write each part of a pulse as {discharge: 2C, for: 10 s} or {rest: 40 s}.")
        return self


class Pulse(Ending):
    """A pattern of pulses, `times` over."""

    pulse: tuple[Segment, ...] = Field(min_length=1, max_length=1000)
    times: Count = 1


class Points(Spec):
    """A table's rows. Each value holds from its time until the next; the last time is the end. Charge is positive."""

    unit: Literal["A", "C", "W"]
    seconds: tuple[float, ...] = Field(min_length=2, max_length=MAX_TABLE_ROWS)
    values: tuple[float, ...]
    file: str | None = None

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if len(self.values) != len(self.seconds) or any(a >= b for a, b in pairwise(self.seconds)):
            raise KeyProblem("seconds", "seconds must rise, with one value for each. Check both lists.")
        return self


class Drive(Ending):
    """A table of current or power, such as a drive cycle, `times` over."""

    table: Points
    times: Count = 1
    scale: float = Field(1.0, ge=-1e6, le=1e6)
    """Multiplies every value; -1 suits a table in which discharge is positive."""


class Chamber(Action):
    """Sets the chamber, and rests until it has been within `tolerance` for `soak`."""

    chamber_c: Celsius = Field(alias="chamber")
    soak_s: Delay = Field(0.0, alias="soak")
    tolerance_c: Annotated[float, Measured(q.TEMPERATURE_STEP)] = Field(1.0, alias="tolerance")


class Wait(Action):
    """Rests, showing this message, until the operator resumes the test."""

    wait: Label


class _Block(Spec):
    steps: tuple["Step", ...] = Field(min_length=1)


class Repeat(_Block):
    """Runs its steps this many times, or until a condition is met."""

    repeat: Count
    until: LoopUntil | None = None
    until_first: LoopUntil | None = None


class Every(_Block):
    """Runs its steps on every Nth pass of the enclosing loop, as a reference test."""

    every: Count


KINDS: dict[str, type[Spec]] = {
    "repeat": Repeat,
    "every": Every,
    "charge": Flow,
    "discharge": Flow,
    "hold": Flow,
    "rest": Rest,
    "pulse": Pulse,
    "table": Drive,
    "chamber": Chamber,
    "wait": Wait,
}


def kind_of(step: dict[str, Any]) -> type[Spec]:
    """The model for a step's mapping. Raises `KeyProblem` unless it does exactly one thing."""
    keys = [key for key in step if key in KINDS]
    if not keys:
        options = {key for kind in KINDS.values() for key in kind.known_keys()}
        if unknown := next((key for key in step if key not in options), None):
            raise KeyProblem(unknown, f"unknown key {quoted(unknown)}. {suggest(unknown, [*KINDS, 'include'])}")
        raise KeyProblem("", f"this step does nothing. Give it one of: {', '.join(KINDS)}, include.")
    if other := next((key for key in keys if KINDS[key] is not KINDS[keys[0]]), None):
        raise KeyProblem(other, f'one step cannot have both {keys[0]} and {other}. Start a new step with "- ".')
    return KINDS[keys[0]]


def _tag(step: Any) -> str:
    return kind_of(step).__name__ if isinstance(step, dict) else type(step).__name__


Step = Annotated[
    Annotated[Flow, Tag("Flow")]
    | Annotated[Rest, Tag("Rest")]
    | Annotated[Pulse, Tag("Pulse")]
    | Annotated[Drive, Tag("Drive")]
    | Annotated[Chamber, Tag("Chamber")]
    | Annotated[Wait, Tag("Wait")]
    | Annotated[Repeat, Tag("Repeat")]
    | Annotated[Every, Tag("Every")],
    Discriminator(_tag),
]
