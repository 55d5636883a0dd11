"""The abilities that a cycler needs from instruments. One instrument may fill several roles.

Any method may raise an `InstrumentError`. A method that changes a setting reads it back before it returns.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Ratings:
    """What a load or supply can do."""

    max_voltage_v: float
    max_current_a: float
    max_power_w: float
    min_current_a: float
    """The smallest current that it can be set to."""
    current_error_a: float
    """How far from the truth a healthy unit's setting or reading of a small current may be."""


class SourceReading(NamedTuple):
    voltage_v: float
    """At the terminals; NaN only where the instrument cannot measure it with its output off."""
    current_a: float
    """Positive in the instrument's own direction: into a load, out of a supply."""


@dataclass(frozen=True)
class Channel:
    """One input of a voltmeter. A meter with a single input ignores the number."""

    number: int
    kind: Literal["voltage", "temperature"] = "voltage"
    max_voltage_v: float = 10.0


class Verifiable(Protocol):
    def verify(self) -> None:
        """Raises `StateError`, naming the cause, after a change by hand, a tripped protection or a reboot."""


class Source(Verifiable, Protocol):
    """A constant-current load or supply. Methods that change the current return the clock time of the command."""

    @property
    def ratings(self) -> Ratings: ...

    def prepare(self, max_current_a: float, max_voltage_v: float) -> None:
        """Switches off first, then sets mode, ranges and protections, whatever state the instrument was left in."""

    def set_current(self, current_a: float) -> float:
        """Sets the magnitude, with the output on or off."""

    def set_voltage_limit(self, voltage_v: float) -> None:
        """Arms what the instrument does alone: a load's cut-off with latch off, a supply's voltage and OVP."""

    def switch_on(self) -> float: ...

    def switch_off(self) -> float:
        """Needs no `prepare` and does not wait for other work, so that it can serve in an emergency."""

    def read(self) -> SourceReading: ...

    def read_voltage(self) -> float:
        """The voltage alone, which takes one exchange less on most instruments."""


class Load(Source, Protocol):
    """Takes current out of the string."""


class Supply(Source, Protocol):
    """Drives current into the string."""

    idle_v: float
    """Set by whoever has seen the diode's leakage hold its terminals up. Its protection level stays above that."""


class Voltmeter(Verifiable, Protocol):
    """Other instruments can be read between `trigger` and `fetch`."""

    def prepare(self, channels: Sequence[Channel]) -> None:
        """Never resets the instrument, since that may move its relays."""

    def trigger(self) -> None: ...

    def fetch(self) -> NDArray[np.float64]:
        """Volts or °C in the order given to `prepare`, with NaN for a channel in overload."""


class Ammeter(Verifiable, Protocol):
    def prepare(self, max_current_a: float) -> None: ...

    def trigger(self) -> None: ...

    def fetch(self) -> float:
        """Amperes, charge positive. An overload raises `BadReplyError`."""


class Relays(Verifiable, Protocol):
    def prepare(self, channels: Sequence[int]) -> None:
        """Checks that the relays exist and answer. Moves none."""

    def move(self, channels: Collection[int], *, energised: bool) -> None:
        """Returns when the instrument reports the move done. That says nothing about the contacts."""


class Chamber(Verifiable, Protocol):
    def set_temperature(self, temperature_c: float) -> None: ...

    def read_temperature(self) -> float: ...
