"""Siglent SDL1000X electronic loads."""

from cellbench import replies
from cellbench.drivers.base import setting
from cellbench.drivers.meter import range_for
from cellbench.drivers.model import Model
from cellbench.drivers.source import LoadDriver
from cellbench.roles import Ratings

_CURRENT_RANGE = setting("current range", "CURR:IRANG")
_VOLTAGE_RANGE = setting("voltage range", "CURR:VRANG")
_LATCH = setting("cut-off latch", "VOLT:LATC")
_CURRENT_PROTECTION = setting("over-current protection", "CURR:PROT:STAT")
_POWER_PROTECTION = setting("over-power protection", "POW:PROT:STAT")
_SHORT = setting("short-circuit mode", "SHOR:STAT")
_BATTERY_MODE = setting("battery mode", "BATT:FUNC")


class Sdl1000x(LoadDriver):
    def write(self, command: str, *, urgent: bool = False) -> float:
        written_s = super().write(command, urgent=urgent)
        if not urgent:
            self._wait_until_done()
        return written_s

    def is_off(self) -> bool:
        self._wait_until_done()
        return super().is_off()

    def configure(self, max_current_a: float, max_voltage_v: float) -> None:
        self.apply(self.mode, "CURR")  # this also ends battery, list and transient modes
        self.apply_or_note(_SHORT, False, "Check that at its panel, or it may draw far more than it is set to")
        self.apply(_CURRENT_RANGE, range_for(max_current_a, (5, 30)))
        self.apply(_VOLTAGE_RANGE, range_for(max_voltage_v, (36, 150)))
        self.apply(self.current, 0.0)
        self.apply(_LATCH, False)
        self.apply(self.cut_off, 0.0)
        self.apply_if_known(_CURRENT_PROTECTION, False)
        self.apply_if_known(_POWER_PROTECTION, False)
        if self.probe(_BATTERY_MODE.query, replies.flag) is not None:  # FUNC? does not reveal it
            self.watch(_BATTERY_MODE, False)

    def _wait_until_done(self) -> None:
        """It garbles a message that arrives while it is busy with a setting."""
        self.ask("*OPC?", replies.flag)


MODELS = [
    Model(
        f"siglent-sdl{number}x",
        rf"SDL{number}X",
        {"load": Sdl1000x},
        (Ratings(150, 30, power_w, min_current_a=0.001, current_error_a=0.015),),
        aliases=aliases,
        timeout_s=3.0,
    )
    for number, power_w, aliases in [(1020, 200, ()), (1030, 300, ("siglent-sdl1000x",))]
]
