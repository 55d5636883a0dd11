"""ITECH IT8800 electronic loads, and the B&K 8600 and Keithley 2380, which take the same commands."""

from cellbench.drivers.base import setting
from cellbench.drivers.model import Model
from cellbench.drivers.source import QuestionableLoad
from cellbench.roles import Ratings
from cellbench.wiring import LinkSettings

_LIST_MODE = setting("list mode", "FUNC:MODE")
_LATCH = setting("cut-off latch", "VOLT:LATC")
_TIMER = setting("load-on timer", "INP:TIM")
_CURRENT_PROTECTION = setting("over-current protection", "CURR:PROT:STAT")
_POWER_PROTECTION = setting("over-power protection", "POW:PROT:LEV", 1.0)
_VOLTAGE_AUTORANGE = setting("voltage autoranging", "VOLT:RANG:AUTO")


class It8800(QuestionableLoad):
    remote_command = "SYST:REM"
    local_command = "SYST:LOC"
    _has_cut_off = True

    def configure(self, max_current_a: float, max_voltage_v: float) -> None:
        self.apply_if_known(_LIST_MODE, "FIX")
        self.apply(self.mode, "CURR")
        self.select_range(max_current_a)
        self.apply_if_known(_CURRENT_PROTECTION, False)
        self.configure_model()
        self.apply_if_known(_TIMER, False)
        self._has_cut_off = self.apply_if_known(self.cut_off, 0.0)
        if not (self._has_cut_off and self.apply_if_known(_LATCH, False)):
            self.notes.append(f"{self.link.name} did not confirm a cut-off with latch off, so may not stop on its own.")
        self.watch_condition()

    def configure_model(self) -> None:
        self.apply_if_known(_POWER_PROTECTION, self.ratings.max_power_w)
        self.command("PROT:CLE")

    def set_voltage_limit(self, voltage_v: float) -> None:
        if self._has_cut_off:
            super().set_voltage_limit(voltage_v)


class Keithley2380(It8800):
    def configure_model(self) -> None:
        self.apply_if_known(_VOLTAGE_AUTORANGE, True)


MODELS = [
    Model(
        name,
        identity,
        {"load": Keithley2380 if "2380" in name else It8800},
        (Ratings(volts, amps, watts, min_current_a=0.001, current_error_a=0.0005 * amps),),
        aliases=aliases,
        serial_link=LinkSettings(baud_rate=9600),
    )
    for name, identity, volts, amps, watts, aliases in [
        ("bk-8600", r"^[^,]*,(BK)?8600", 120, 30, 150, ()),
        ("bk-8601", r"^[^,]*,(BK)?8601", 120, 60, 250, ()),
        ("itech-it8811", "IT88(11|XX|00)", 120, 30, 150, ("itech-it8800",)),
        ("itech-it8812", "IT88(12|XX|00)", 120, 30, 250, ()),
        ("keithley-2380-120-60", "^[^,]*,(MODEL)?2380(?!J?-500)", 120, 60, 250, ("keithley-2380",)),
        ("keithley-2380-500-15", "^[^,]*,(MODEL)?2380(?!J?-120)", 500, 15, 200, ()),
    ]
]
