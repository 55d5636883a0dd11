"""Keysight N5700 system supplies."""

from cellbench import replies
from cellbench.drivers.base import setting
from cellbench.drivers.model import Model
from cellbench.drivers.source import SupplyDriver
from cellbench.roles import Ratings

_LOW_LIMIT = setting("low voltage limit", "VOLT:LIM:LOW", 0.01)
_OCP = setting("over-current protection", "CURR:PROT:STAT")
_AT_POWER_ON = setting("power-on state", "OUTP:PON:STAT")
_REGULATION = "STAT:OPER:COND?"


class N5700(SupplyDriver):
    remote_command = "SYST:COMM:RLST REM"
    local_command = "SYST:COMM:RLST LOC"
    current = setting("current", "CURR", 0.003)
    voltage = setting("voltage", "VOLT", 0.012)
    ovp = setting("over-voltage protection", "VOLT:PROT:LEV", 0.1)
    lowest_ovp_v = 5.0
    _shows_regulation = False

    @property
    def highest_ovp_v(self) -> float:
        return 1.1 * self.ratings.max_voltage_v

    def configure(self, max_current_a: float, max_voltage_v: float) -> None:
        self.undo_left_overs({_AT_POWER_ON: "RST"})  # or it charges on, unwatched, after a mains failure
        self.apply(_LOW_LIMIT, 0.0)  # or it ignores lower voltages
        self.apply(_OCP, False)  # or it switches off on entering constant current
        self.start_from_zero(max_voltage_v)
        self.command("OUTP:PROT:CLE")
        self.probe(_REGULATION, replies.register)

    def check_condition(self) -> None:
        """The register's values are unconfirmed, so it counts only once this unit has been seen to use it."""
        if self._confirmed.get(self.output) and self._answers(_REGULATION):
            if self.ask(_REGULATION, replies.register):
                self._shows_regulation = True
            elif self._shows_regulation and self.ask(self.output.query, replies.flag) and self.read().current_a < 0.01:
                raise self.fault("is on but regulates neither voltage nor current: a protection has tripped")


MODELS = [
    Model(
        f"keysight-{name}",
        name.upper(),
        {"supply": N5700},
        (Ratings(volts, amps, volts * amps, min_current_a=0.001, current_error_a=0.003 * amps),),
        aliases=aliases,
    )
    for name, volts, amps, aliases in [
        ("n5749a", 100, 7.5, ("keysight-n5700",)),
        ("n5767a", 60, 25, ()),
        ("n5769a", 100, 15, ()),
    ]
]
