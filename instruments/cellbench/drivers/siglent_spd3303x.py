"""Siglent SPD3303X supply. It has no protection levels, and loses commands that come too quickly."""

import re
from functools import partial

from cellbench.drivers.base import Setting, retried, setting
from cellbench.drivers.model import Model
from cellbench.drivers.source import SupplyDriver
from cellbench.roles import Ratings
from cellbench.wiring import LinkSettings

_STATUS = "SYST:STAT?"
_JOINED_BIT = 3
"""Set in both series and parallel mode."""
_CHANNEL_1_ON_BIT = 4
_CHANNEL_1_TIMER_BIT = 6


def _status_bit(bit: int, status: bytes) -> bool:
    if not re.fullmatch(rb"(?:0[xX])?[0-9a-fA-F]{1,8}", status):
        raise ValueError
    return bool(int(status, 16) >> bit & 1)


class Spd3303x(SupplyDriver):
    event_query = None

    def set_up(self) -> None:
        name = f"CH{self.channel}"
        self.output = self._switch("output", "OUTP", _CHANNEL_1_ON_BIT)
        self._timer = self._switch("timer", "TIMER", _CHANNEL_1_TIMER_BIT)
        self.current = setting("current", f"{name}:CURR", 0.01)  # the -E sets 10 mA steps
        self.voltage = setting("voltage", f"{name}:VOLT", 0.01)
        self.voltage_query, self.current_query = f"MEAS:VOLT? {name}", f"MEAS:CURR? {name}"
        super().set_up()

    def configure(self, max_current_a: float, max_voltage_v: float) -> None:
        if retried(lambda: self.ask(_STATUS, partial(_status_bit, _JOINED_BIT))):
            raise self.joined_outputs()
        if retried(lambda: self.ask(_STATUS, self._timer.parser(False))):
            self.undo_left_overs({self._timer: False})
        self.start_from_zero(max_voltage_v)

    def _switch(self, name: str, header: str, first_bit: int) -> Setting:
        is_on = partial(_status_bit, first_bit + self.channel - 1)
        return Setting(name, f"{header} CH{self.channel},{{}}", _STATUS, parse=is_on)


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
