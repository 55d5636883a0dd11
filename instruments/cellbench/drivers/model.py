"""What the catalogue knows of an instrument model."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

from cellbench.link import Link
from cellbench.roles import Ratings
from cellbench.wiring import LinkSettings, Role, Wiring


class DriverClass(Protocol):
    """What a model needs of a subclass of `base.Driver`."""

    def __call__(self, link: Link, model: "Model", role: Role, wiring: Wiring) -> Any: ...

    def check_wiring(self, model: "Model", role: Role, wiring: Wiring) -> None: ...


@dataclass(frozen=True)
class Model:
    name: str
    identity: str
    """A regular expression to find in its identity, once that is in capitals and without spaces."""
    drivers: Mapping[Role, DriverClass]
    outputs: tuple[Ratings, ...] = ()
    """The ratings of each channel of a load or supply."""
    aliases: tuple[str, ...] = ()
    link: LinkSettings = field(default_factory=LinkSettings)
    serial_link: LinkSettings = field(default_factory=LinkSettings)
    """Laid over `link` on a serial port."""
    timeout_s: float = 2.0
    identity_query: str = "*IDN?"
    source_measure: bool = False
    """It sources, sinks and measures through one pair of terminals, so it needs no blocking diode."""
    serial_alternatives: tuple[LinkSettings, ...] = ()
    """Baud rates and reply terminators that its panel may be set to, tried in turn if `serial_link` gets no answer."""
    socket_port: int | None = None
    """The port of its raw socket, where that is not the usual 5025."""

    def recognises(self, identity: str) -> bool:
        return re.search(self.identity, "".join(identity.upper().split())) is not None
