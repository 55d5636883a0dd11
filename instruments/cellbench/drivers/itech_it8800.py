"""ITECH IT8800 electronic loads, and the B&K 8600 and Keithley 2380, which take the same commands."""

import math

from cellbench import replies
from cellbench.drivers.base import Setting, setting
from cellbench.drivers.model import Model
from cellbench.drivers.source import QuestionableLoad
from cellbench.errors import SetupError
from cellbench.roles import Ratings
from cellbench.wiring import LinkSettings

_LIST_MODE = setting("list mode", "FUNC:MODE")
_SHORT = setting("short-circuit mode", "INP:SHOR")
_TRANSIENT = setting("transient mode", "TRAN")
_RANGE = Setting("current range", "CURR:RANG {}", "CURR:RANG?", headroom=math.inf)
_LATCH = setting("cut-off latch", "VOLT:LATC")
_TIMER = setting("load-on timer", "INP:TIM")
_CURRENT_PROTECTION = setting("over-current protection", "CURR:PROT:STAT")
_POWER_PROTECTION = setting("over-power protection", "POW:PROT:LEV", 1.0)
_POWER_LIMIT = setting("power limit", "POW:CONF", 1.0)
_VOLTAGE_AUTORANGE = setting("voltage autoranging", "VOLT:RANG:AUTO")
_BY_HAND = "Check that at its panel, or it may draw far more than it is set to"


class It8800(QuestionableLoad):
    """Several of the family's ratings are unconfirmed, so the unit is asked for what the test needs, not for them."""

    remote_command = "SYST:REM"
    local_command = "SYST:LOC"
    _has_cut_off = True

    def configure(self, max_current_a: float, max_voltage_v: float) -> None:
        self.apply_or_note(_SHORT, False, _BY_HAND)  # both outlast switching the input off
        self.apply_or_note(_TRANSIENT, False, _BY_HAND)
        self.apply_if_known(_LIST_MODE, "FIX")
        self.apply(self.mode, "CURR")
        self.select_range(max_current_a)
        self.apply_if_known(_CURRENT_PROTECTION, False)
        for limit in (_POWER_LIMIT, _POWER_PROTECTION):
            self._lift(limit, min(max_current_a * max_voltage_v, self.ratings.max_power_w))
        self.configure_model()
        self.apply_if_known(_TIMER, False)
        self._has_cut_off = self.apply_if_known(self.cut_off, 0.0)
        if not (self._has_cut_off and self.apply_if_known(_LATCH, False)):
            self.notes.append(f"{self.link.name} did not confirm a cut-off with latch off, so may not stop on its own.")
        self.command_if_known("PROT:CLE")  # after a short or a trip it refuses to switch on without this
        self.watch_condition()

    def configure_model(self) -> None:
        self.undo_left_overs({_VOLTAGE_AUTORANGE: True})

    def select_range(self, max_current_a: float) -> None:
        self.apply(self.current, 0.0)
        self.apply(_RANGE, max(max_current_a, self.ratings.max_current_a / 10))

    def set_voltage_limit(self, voltage_v: float) -> None:
        if self._has_cut_off:
            super().set_voltage_limit(voltage_v)

    def _lift(self, limit: Setting, needed_w: float) -> None:
        for value in ("MAX", float(self.ratings.max_power_w)):
            self.command_if_known(limit.spell(value))
            most_w = self.probe(limit.query, replies.number)
            if most_w is None or most_w >= needed_w - limit.resolution:
                return
        raise SetupError(
            f"{self.link.name} keeps its {limit.name} at {most_w:g} W, but the test may need {needed_w:.0f} W. "
            "Check the model, or use less current or fewer cells.",
            self.role,
        )


class Keithley2380(It8800):
    """It takes the same commands."""


MODELS = [
    Model(
        name,
        identity,
        {"load": driver},
        (Ratings(volts, amps, watts, min_current_a=0.001, current_error_a=0.0005 * amps),),
        aliases=aliases,
        serial_link=LinkSettings(baud_rate=9600),
    )
    for name, identity, driver, volts, amps, watts, aliases in [
        ("bk-8600", r"^[^,]*,(BK)?8600", It8800, 120, 30, 150, ()),
        ("bk-8601", r"^[^,]*,(BK)?8601", It8800, 120, 60, 250, ()),
        ("itech-it8811", "IT88(11|XX|00)", It8800, 120, 30, 150, ("itech-it8800",)),
        ("itech-it8812b", "IT88(12B|XX|00)", It8800, 500, 15, 200, ()),
        ("itech-it8812c", "IT88(12C|XX|00)", It8800, 120, 60, 250, ()),
        # It takes a B or C too, as bench files may call them so. The unit is asked for the range that a test needs.
        ("itech-it8812", "IT88(12|XX|00)", It8800, 120, 30, 250, ()),
        ("itech-it8813", "IT88(13(?![BC])|XX|00)", It8800, 120, 60, 750, ()),
        ("keithley-2380-120-60", "^[^,]*,(MODEL)?2380(?!J?-500)", Keithley2380, 120, 60, 250, ("keithley-2380",)),
        ("keithley-2380-500-15", "^[^,]*,(MODEL)?2380(?!J?-120)", Keithley2380, 500, 15, 200, ()),
    ]
]
