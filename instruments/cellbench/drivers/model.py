"""What the catalogue knows of an instrument model."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from cellbench.roles import Ratings
from cellbench.wiring import LinkSettings, Role

if TYPE_CHECKING:
    from cellbench.drivers.base import Driver


@dataclass(frozen=True)
class Model:
    name: str
    identity: str
    """A regular expression to find in its identity, once that is in capitals and without spaces."""
    drivers: Mapping[Role, type["Driver"]]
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

    def recognises(self, identity: str) -> bool:
        return re.search(self.identity, "".join(identity.upper().split())) is not None
