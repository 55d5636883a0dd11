"""The conditions that end a step or a loop. With several, the first that is met wins."""

from typing import Annotated, Self

from pydantic import model_validator

from cellcycler.spec import quantities as q
from cellcycler.spec.base import KeyProblem, Measured, Spec
from cellcycler.spec.quantities import Quantity

_Voltage = Annotated[Quantity, Measured(q.VOLTAGE)]
_Temperature = Annotated[Quantity, Measured(q.TEMPERATURE, low=-80, high=200)]
_Time = Annotated[Quantity, Measured(q.TIME)]
_Capacity = Annotated[Quantity, Measured(q.CHARGE, q.SHARE)]


class _Conditions(Spec):
    def given(self) -> dict[str, Quantity]:
        return {key: value for key in type(self).model_fields if (value := getattr(self, key)) is not None}

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        if not self.given():
            raise KeyProblem("", f"there is no condition here. Use one of: {', '.join(self.known_keys())}.")
        return self


class Until(_Conditions):
    """Conditions on a step, judged for each cell."""

    voltage: _Voltage | None = None
    """Rising to it on charge, falling to it on discharge."""
    voltage_above: _Voltage | None = None
    voltage_below: _Voltage | None = None
    recharge: Annotated[Quantity, Measured(q.SHARE, low=1.0, high=1.99)] | None = None
    """A share of what this cell gave since it was last charged."""
    capacity: _Capacity | None = None
    """Amp-hours in this step, or a share of the rating."""
    measured_capacity: Annotated[Quantity, Measured(q.SHARE, high=2.0)] | None = None
    """A share of what this cell gave in its last full discharge."""
    energy: Annotated[Quantity, Measured(q.ENERGY)] | None = None
    time: _Time | None = None
    current: Annotated[Quantity, Measured(q.CURRENT, q.C_RATE)] | None = None
    """The current has fallen to this, with the cell at the held voltage."""
    soc: Annotated[Quantity, Measured(q.SHARE, low=0, high=1)] | None = None
    temperature: _Temperature | None = None
    temperature_below: _Temperature | None = None
    temperature_rise: Annotated[Quantity, Measured(q.TEMPERATURE_STEP, q.WARMING)] | None = None
    """Since the step began (10 C), or as a rate (1 C/min)."""
    minus_dv: _Voltage | None = None
    """The fall from a nickel cell's peak voltage."""
    settled: Annotated[Quantity, Measured(q.DRIFT)] | None = None
    electrode: _Voltage | None = None
    """The third electrode's signal has risen to this."""


class LoopUntil(_Conditions):
    """Conditions on a loop, judged for each cell at the end of each pass."""

    capacity_below: _Capacity | None = None
    """The pass's discharge is under these amp-hours, or under this share of the first pass's."""
    steady: Annotated[Quantity, Measured(q.SHARE, high=1)] | None = None
    """The pass's discharge is within this share of the pass before."""
    time: _Time | None = None
