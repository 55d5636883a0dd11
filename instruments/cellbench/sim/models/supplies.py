"""What simulated power supplies share, and the Keysight N5700 family with its single output."""

import math
from typing import Any, ClassVar

from cellbench.sim.drive import SupplyDrive
from cellbench.sim.instrument import LeftOvers, Measurement, command
from cellbench.sim.models.source import SourceInstrument
from cellbench.sim.scpi import ScpiError
from cellbench.sim.values import Choice, Flag, Number, Value

LEVEL = "[:LEVel][:IMMediate][:AMPLitude]"


class Supply(SourceInstrument):
    fills = ("supply",)
    query_s = 0.01
    setting_s = 0.02
    max_w = math.inf
    reading_format: ClassVar[str] = "%+.6E"

    def drive(self) -> SupplyDrive:
        values = self.wired
        return SupplyDrive(
            on=values["on"],
            voltage_v=values["voltage_v"],
            current_a=values["current_a"],
            max_w=self.max_w,
            trip_v=values.get("ovp_v", math.inf) if values.get("ovp", True) else math.inf,
            trips_in_cc=values.get("ocp", False),
        )

    def in_cc(self) -> bool:
        return self.rig.regulating(self.now_s, "supply")


class N5749a(Supply):
    identity = "Agilent Technologies,N5749A,US00SIM001,A.01.08,REV:B"
    max_v, max_a = 100.0, 7.5
    ovp_span_v: ClassVar[tuple[float, float]] = (5.0, 110.0)
    number_format = "%+.6E"
    register_format = "%+d"
    accepts = ("STATus:PRESet", "ABORt")
    left_overs: ClassVar[LeftOvers] = {
        "low voltage limit": ("VOLT 55", "VOLT:LIM:LOW 50"),
        "current protection": ("CURR:PROT:STAT ON",),
        "restart after a mains failure": ("OUTP:PON:STAT AUTO",),
    }

    @classmethod
    def settings(cls) -> dict[str, Value]:
        low_v, high_v = cls.ovp_span_v
        return super().settings() | {
            "OUTPut[:STATe]": Flag("on", False),
            "OUTPut:PON:STATe": Choice("at_power_on", "RST", ("RST", "AUTO")),
            f"[SOURce:]VOLTage{LEVEL}": Number("voltage_v", 0.0, 0, 1.05 * cls.max_v, "V"),
            f"[SOURce:]CURRent{LEVEL}": Number("current_a", 0.0, 0, 1.05 * cls.max_a, "A"),
            "[SOURce:]VOLTage:PROTection[:LEVel]": Number("ovp_v", high_v, low_v, high_v, "V"),
            "[SOURce:]VOLTage:LIMit:LOW": Number("lowest_v", 0.0, 0, 0.95 * cls.max_v, "V"),
            "[SOURce:]CURRent:PROTection:STATe": Flag("ocp", False),
            "SYSTem:COMMunicate:RLSTate": Choice("panel", "LOC", ("LOCal", "REMote", "RWLock")),
        }

    def store(self, values: dict[str, Any], name: str, value: Any) -> None:
        slack_v = 1e-9
        if name == "voltage_v" and value * 1.05 > values["ovp_v"] + slack_v:
            raise ScpiError(351, "VOLT setting conflicts with VOLT:PROT setting")
        if name == "ovp_v" and values["voltage_v"] * 1.05 > value + slack_v:
            raise ScpiError(352, "VOLT:PROT setting conflicts with VOLT setting")
        if name == "voltage_v" and value * 0.95 < values["lowest_v"] - slack_v:
            raise ScpiError(353, "VOLT setting conflicts with VOLT:LIM:LOW setting")
        if name == "lowest_v" and values["voltage_v"] * 0.95 < value - slack_v:
            raise ScpiError(354, "VOLT:LIM:LOW setting conflicts with VOLT setting")
        if name == "on" and value and self.tripped:
            raise ScpiError(-221)
        values[name] = value

    def power_on(self) -> None:
        if self.values["at_power_on"] == "RST":
            super().power_on()

    @command("OUTPut:PROTection:CLEar")
    def clear_protection(self) -> None:
        self.tripped = None

    @command("MEASure[:SCALar]:VOLTage[:DC]?")
    def measure_voltage(self) -> Measurement:
        return Measurement(self.reading(self.rig.read_source(self.now_s, "supply")[0], self.reading_format))

    @command("MEASure[:SCALar]:CURRent[:DC]?")
    def measure_current(self) -> Measurement:
        return Measurement(self.reading(self.rig.read_source(self.now_s, "supply")[1], self.reading_format))

    @command("STATus:OPERation:CONDition?")
    def operation(self) -> str:
        if not self.values["on"]:
            return self.register_format % 0
        return self.register_format % (1024 if self.in_cc() else 256)

    @command("STATus:QUEStionable:CONDition?")
    def condition(self) -> str:
        return self.register_format % {None: 0, "voltage": 1, "current": 2}[self.tripped]


class N5769a(N5749a):
    identity = "Agilent Technologies,N5769A,US00SIM002,A.01.08,REV:B"
    max_a = 15.0


class N5767a(N5749a):
    identity = "Agilent Technologies,N5767A,US00SIM003,A.01.08,REV:B"
    max_v, max_a = 60.0, 25.0
    ovp_span_v = (5.0, 66.0)
