"""Which instruments make a bench and how they are connected. Drivers and the simulator read the same description."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

Role = Literal["load", "supply", "scanner", "ammeter", "bypass", "chamber"]


@dataclass(frozen=True)
class LinkSettings:
    """Overrides of a driver's own link settings; None keeps the driver's."""

    timeout_s: float | None = None
    delay_s: float | None = None
    write_termination: str | None = None
    read_termination: str | None = None
    baud_rate: int | None = None
    data_bits: int | None = None
    parity: Literal["none", "even", "odd"] | None = None
    stop_bits: int | None = None
    flow_control: Literal["none", "xon_xoff", "rts_cts", "dtr_dsr"] | None = None


@dataclass(frozen=True)
class Endpoint:
    """An instrument in one role. Roles with the same address share one instrument and one link."""

    model: str
    address: str
    channel: int | None = None
    """The output to use on a supply that has several."""
    link: LinkSettings = field(default_factory=LinkSettings)
    command_map: Mapping[str, Any] | None = None
    """The commands of a model that has no driver of its own, as read from YAML."""


@dataclass(frozen=True)
class Wiring:
    """Channel tuples hold one entry per holder, in order, or none. Holders are numbered from 1."""

    instruments: Mapping[Role, Endpoint]
    holders: int
    voltage_channels: tuple[int, ...] = ()
    temperature_channels: tuple[int, ...] = ()
    relay_channels: tuple[int, ...] = ()
    energised_is_in: bool = True
    relay_settle_s: float = 0.05
    thermocouple: str = "K"
    electrode_channel: int | None = None
    electrode_holder: int = 1
    shunt_ohm: float | None = None
    diode_v: float = 0.7
