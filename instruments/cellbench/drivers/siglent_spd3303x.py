"""Siglent SPD3303X supply. It has no protection levels, and loses commands that come too quickly."""

import re

from cellbench.drivers.base import Setting, setting
from cellbench.drivers.model import Model
from cellbench.drivers.source import SupplyDriver
from cellbench.roles import Ratings
from cellbench.wiring import LinkSettings

_CHANNEL_1_ON_BIT = 4


class Spd3303x(SupplyDriver):
    event_query = None

    def set_up(self) -> None:
        name = f"CH{self.channel}"
        self.output = Setting("output", f"OUTP {name},{{}}", "SYST:STAT?", parse=self._is_on)
        self.current = setting("current", f"{name}:CURR", 0.01)  # the -E sets 10 mA steps
        self.voltage = setting("voltage", f"{name}:VOLT", 0.01)
        self.voltage_query, self.current_query = f"MEAS:VOLT? {name}", f"MEAS:CURR? {name}"
        super().set_up()

    def configure(self, max_current_a: float, max_voltage_v: float) -> None:
        self.start_from_zero(max_voltage_v)

    def _is_on(self, status: bytes) -> bool:
        if not re.fullmatch(rb"(?:0[xX])?[0-9a-fA-F]{1,8}", status):
            raise ValueError
        return bool(int(status, 16) >> (_CHANNEL_1_ON_BIT + self.channel - 1) & 1)


_CHANNEL = Ratings(32, 3.2, 32 * 3.2, min_current_a=0.001, current_error_a=0.02)

MODELS = [
    Model(
        "siglent-spd3303x",
        "SPD3303X",
        {"supply": Spd3303x},
        (_CHANNEL, _CHANNEL),
        aliases=("siglent-spd3303", "siglent-spd3000x"),
        link=LinkSettings(delay_s=0.11),
    )
]
