"""Electronic loads."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar

from cellbench.sim import scpi
from cellbench.sim.drive import LoadDrive
from cellbench.sim.instrument import LeftOvers, Measurement, command
from cellbench.sim.models.source import SourceInstrument
from cellbench.sim.scpi import ScpiError
from cellbench.sim.values import Choice, Flag, Number, Steps, Value

_MODES = ("CURRent", "VOLTage", "RESistance", "POWer")
_LEVELS = {"CURR": "current_a", "VOLT": "voltage_v", "RES": "resistance_ohm", "POW": "power_w"}


class Load(SourceInstrument):
    fills = ("load",)
    usual_trip = "power"
    query_s = 0.01
    setting_s = 0.02
    number_format = "%.6f"
    reading_format: ClassVar[str] = "%.6f"
    min_ohm: ClassVar[float] = 0.025
    low_range_a: ClassVar[float]
    clamps: ClassVar[bool] = False
    left_overs: ClassVar[LeftOvers] = {"wrong mode": ("FUNC RES", "RES 2")}

    @classmethod
    def settings(cls) -> dict[str, Value]:
        level, clamps = "[:LEVel][:IMMediate]", cls.clamps
        return super().settings() | {
            "[SOURce:]INPut[:STATe]": Flag("on", False),
            "[SOURce:]FUNCtion": Choice("mode", "CURR", _MODES),
            f"[SOURce:]CURRent{level}": Number("current_a", 0.0, 0, cls.max_a, "A", clamps=clamps),
            f"[SOURce:]VOLTage{level}": Number("voltage_v", cls.max_v, 0, cls.max_v, "V", clamps=clamps),
            f"[SOURce:]RESistance{level}": Number("resistance_ohm", 7500.0, 0.03, 1e4, "OHM", clamps=clamps),
            f"[SOURce:]POWer{level}": Number("power_w", 0.0, 0, cls.max_w, "W", clamps=clamps),
        }

    @classmethod
    def protections(cls) -> dict[str, Value]:
        clamps = cls.clamps
        return {
            "[SOURce:]VOLTage[:LEVel]:ON": Number("von_v", 0.0, 0, cls.max_v, "V", clamps=clamps),
            "[SOURce:]VOLTage:LATCh[:STATe]": Flag("latch", True),
            "[SOURce:]CURRent:PROTection:STATe": Flag("ocp", False),
            "[SOURce:]CURRent:PROTection[:LEVel]": Number("ocp_a", cls.max_a, 0, cls.max_a, "A", clamps=clamps),
            "[SOURce:]CURRent:PROTection:DELay": Number("ocp_s", 0.0, 0, 60, "S", clamps=clamps),
            "[SOURce:]POWer:PROTection[:LEVel]": Number("opp_w", cls.max_w, 0, cls.max_w, "W", clamps=clamps),
            "[SOURce:]POWer:PROTection:DELay": Number("opp_s", 0.0, 0, 60, "S", clamps=clamps),
        }

    def store(self, values: dict[str, Any], name: str, value: Any) -> None:
        if name == "current_a" and value > values["range_a"] and not self.clamps:
            raise ScpiError(-222)
        if name == "on" and value:
            self.on_switched_on()
        values[name] = value
        values["current_a"] = min(values["current_a"], values["range_a"])

    def on_switched_on(self) -> None:
        self.tripped = None

    def drive(self) -> LoadDrive:
        values = self.values
        mode = values["mode"] if values["mode"] in _LEVELS else "RES"
        trip_w = values.get("opp_w", math.inf) if values.get("opp", True) else math.inf
        return LoadDrive(
            on=values["on"],
            mode=mode,
            level=values[_LEVELS[mode]],
            von_v=values["von_v"],
            latch=values.get("latch", False),
            min_ohm=self.min_ohm,
            max_a=self.max_a,
            max_w=self.max_w,
            trip_v=1.05 * values.get("range_v", self.max_v),
            trip_a=values["ocp_a"] if values.get("ocp") else math.inf,
            trip_w=trip_w if trip_w < self.max_w else math.inf,
        )

    @command("MEASure:VOLTage[:DC]?")
    def measure_voltage(self) -> Measurement:
        return Measurement(self.reading(self.rig.read_source(self.now_s, "load")[0], self.reading_format))

    @command("MEASure:CURRent[:DC]?")
    def measure_current(self) -> Measurement:
        return Measurement(self.reading(self.rig.read_source(self.now_s, "load")[1], self.reading_format))

    @command("MEASure:POWer[:DC]?")
    def measure_power(self) -> Measurement:
        return Measurement(self.reading(math.prod(self.rig.read_source(self.now_s, "load")), self.reading_format))


class Sdl1030x(Load):
    identity = "Siglent Technologies,SDL1030X,SDL13GCSIM0001,1.1.1.23R4"
    max_v, max_a, max_w = 150.0, 30.0, 300.0
    setting_s = 0.03
    number_format = "%.3f"
    error_format = "%+d, %s"
    separator = ""
    clamps = True
    burst = 3
    one_client = True
    left_overs: ClassVar[LeftOvers] = {
        **Load.left_overs,
        "low range": ("CURR:IRANG 5",),
        "high cut-off": ("VOLT:ON 100",),
        "current protection": ("CURR:PROT:LEV 0.01", "CURR:PROT:STAT ON"),
        "power protection": ("POW:PROT:LEV 0.1", "POW:PROT:STAT ON"),
        "battery mode": ("BATT:FUNC",),
        "short": ("SHOR ON",),
    }

    @classmethod
    def settings(cls) -> dict[str, Value]:
        long_forms = ("CURRENT", "VOLTAGE", "RESISTANCE", "POWER", "LED")
        table = super().settings() | cls.protections()
        for mode in _MODES:
            prefix = "" if mode == "CURRent" else mode
            table[f"[SOURce:]{mode}:IRANGe"] = Steps(prefix + "range_a", 30.0, (5.0, 30.0), "A", clamps=True, form="%d")
            table[f"[SOURce:]{mode}:VRANGe"] = Steps(
                prefix + "range_v", 150.0, (36.0, 150.0), "V", clamps=True, form="%d"
            )
        return table | {
            "[SOURce:]FUNCtion": Choice("mode", "CURR", (*_MODES, "LED"), long_forms),
            "[SOURce:]POWer:PROTection:STATe": Flag("opp", False),
            "[SOURce:]SHORt[:STATe]": Flag("short", False),
            "SYSTem:SENSe[:STATe]": Flag("remote_sense", False),
        }

    def restore_defaults(self) -> None:
        super().restore_defaults()
        self._battery_mode = False

    def store(self, values: dict[str, Any], name: str, value: Any) -> None:
        if name in ("range_a", "range_v") and values["on"] and value != values[name]:
            raise ScpiError(-221)
        if name == "mode":
            values["on"] = self._battery_mode = False
        # Its settings have three decimals.
        super().store(values, name, round(value, 3) if isinstance(value, float) else value)

    def drive(self) -> LoadDrive:
        drive = super().drive()
        if self.values["short"]:
            return drive._replace(mode="CURR", level=self.values["range_a"])
        return drive._replace(mode="CURR", level=0.0) if self._battery_mode else drive

    @command("[SOURce:]BATTery:FUNC")
    def enter_battery_mode(self) -> None:
        self._battery_mode, self.values["on"] = True, False

    @command("[SOURce:]BATTery:FUNC?")
    def in_battery_mode(self) -> str:
        return scpi.flag_text(self._battery_mode)


class Sdl1020x(Sdl1030x):
    identity = "Siglent Technologies,SDL1020X,SDL13GCSIM0002,1.1.1.23R4"
    max_w = 200.0


class LoadWithStatus(Load):
    """The loads that have a questionable-status register, and list modes that ignore the fixed setting."""

    def drive(self) -> LoadDrive:
        drive = super().drive()
        return drive if self.values["program"] == "FIX" else drive._replace(mode="CURR", level=0.0)

    @command("STATus:QUEStionable:CONDition?")
    def condition(self) -> str:
        regulating = self.rig.regulating(self.now_s, "load")
        wants_current = self.values["on"] and self.values["mode"] == "CURR" and self.values["current_a"] > 0
        bits = {
            0: self.tripped == "voltage",
            1: self.tripped == "current",
            3: self.tripped == "power",
            10: wants_current and not regulating,
            12: self.tripped == "voltage",
            13: self.tripped is not None,
            14: regulating,
        }
        return str(scpi.register(bits))


class Dl3021(LoadWithStatus):
    identity = "RIGOL TECHNOLOGIES,DL3021,DL3ASIM000001,00.01.00.04.05"
    max_v, max_a, max_w, low_range_a = 150.0, 40.0, 200.0, 4.0
    error_format = '%d,"%s"'
    serial_message_ends = ("\r\n",)
    serial_reply_end = "\r\n"
    left_overs: ClassVar[LeftOvers] = {
        **Load.left_overs,
        "high cut-off": ("CURR:VON 100",),
        "current limit": ("CURR:ILIM 0.01",),
        "voltage limit": ("CURR:VLIM 0.5",),
        "list mode": ("FUNC:MODE LIST",),
    }

    @classmethod
    def settings(cls) -> dict[str, Value]:
        programs = ("FIXed", "LIST", "WAVe", "BATTery", "OCP", "OPP")
        return super().settings() | {
            "[SOURce:]FUNCtion": Choice("mode", "CURR", _MODES, ("CC", "CV", "CR", "CP")),
            "[SOURce:]FUNCtion:MODE": Choice("program", "FIX", programs),
            "[SOURce:]CURRent:RANGe": Steps("range_a", cls.low_range_a, (cls.low_range_a, cls.max_a), "A"),
            "[SOURce:]VOLTage:RANGe": Steps("cv_range_v", 150.0, (15.0, 150.0), "V"),
            "[SOURce:]CURRent:VON": Number("von_v", 0.0, 0, cls.max_v, "V"),
            "[SOURce:]CURRent:VLIMt": Number("limit_v", 155.0, 0, 155, "V"),
            "[SOURce:]CURRent:ILIMt": Number("limit_a", 70.0, 0, 70, "A"),
            "[SOURce:]SENSe": Flag("remote_sense", False),
        }

    def drive(self) -> LoadDrive:
        return super().drive()._replace(trip_v=self.values["limit_v"], trip_a=self.values["limit_a"])


class Dl3031(Dl3021):
    identity = "RIGOL TECHNOLOGIES,DL3031A,DL3DSIM000002,00.01.00.04.05"
    max_a, max_w, low_range_a = 60.0, 350.0, 6.0


class Bk8600(LoadWithStatus):
    """The ITECH IT8800 family, which obeys settings only in remote."""

    identity = "B&K PRECISION, 8600, 802197SIM0001, 1.32-1.37"
    max_v, max_a, max_w, low_range_a = 120.0, 30.0, 150.0, 3.0
    error_format = '%d,"%s"'
    left_overs: ClassVar[LeftOvers] = {
        **Load.left_overs,
        "low range": ("CURR:RANG 1",),
        "high cut-off": ("VOLT:ON 100",),
        "current protection": ("CURR:PROT:LEV 0.01", "CURR:PROT:STAT ON"),
        "power protection": ("POW:PROT:LEV 0.1",),
        "power limit": ("POW:CONF 0.1",),
        "timer": ("INP:TIM:DEL 5", "INP:TIM ON"),
        "list mode": ("FUNC:MODE LIST",),
        "transient mode": ("CURR:TRAN:ALEV 0.1", "CURR:TRAN:BLEV 2.9", "TRAN ON"),
        "short": ("INP:SHOR ON",),
    }

    @classmethod
    def settings(cls) -> dict[str, Value]:
        return (
            super().settings()
            | cls.protections()
            | {
                "[SOURce:]FUNCtion:MODE": Choice("program", "FIX", ("FIXed", "LIST")),
                "[SOURce:]CURRent:RANGe": Steps("range_a", cls.max_a, (cls.low_range_a, cls.max_a), "A"),
                "[SOURce:]VOLTage:RANGe": Steps("cv_range_v", cls.max_v, (0.15 * cls.max_v, cls.max_v), "V"),
                "[SOURce:]VOLTage:RANGe:AUTO[:STATe]": Flag("auto_range", True),
                "[SOURce:]INPut:TIMer[:STATe]": Flag("timer", False),
                "[SOURce:]INPut:TIMer:DELay": Number("timer_s", 10.0, 1, 60000, "S"),
                "[SOURce:]INPut:SHORt[:STATe]": Flag("short", False),
                "[SOURce:]TRANsient[:STATe]": Flag("transient", False),
                "[SOURce:]CURRent:TRANsient:ALEVel": Number("first_a", 0.0, 0, cls.max_a, "A"),
                "[SOURce:]CURRent:TRANsient:BLEVel": Number("second_a", 0.0, 0, cls.max_a, "A"),
                "[SOURce:]POWer:CONFig[:LEVel]": Number("limit_w", cls.max_w, 0, cls.max_w, "W"),
                "[SOURce:]REMote:SENSe[:STATe]": Flag("remote_sense", False),
            }
        )

    _remote = _was_shorted = False
    _off_at_s = math.inf

    def power_on(self) -> None:
        super().power_on()
        self._remote = self._was_shorted = False

    def store(self, values: dict[str, Any], name: str, value: Any) -> None:
        if not self._remote:
            raise ScpiError(-221)
        if name == "on" and value and values["program"] == "LIST":
            self.refuse_silently()
            return
        if name == "short" and values["short"] and not value:
            self._was_shorted = True
        super().store(values, name, value)

    def messages_to_leave(self, state: str) -> Sequence[str]:
        return ("SYST:REM", *super().messages_to_leave(state), "SYST:LOC")

    def on_switched_on(self) -> None:
        if self.tripped or self._was_shorted:
            raise ScpiError(-221)
        if self.values["timer"] and not self.values["on"]:
            self._off_at_s = self.now_s + self.values["timer_s"]
            self.rig.timeline.at(self._off_at_s, self._time_out)

    def _time_out(self, time_s: float) -> None:
        if self.values["timer"] and time_s == self._off_at_s:
            self.now_s = time_s
            self.switch_off()

    def drive(self) -> LoadDrive:
        values = self.values
        drive = super().drive()._replace(max_w=values["limit_w"])
        if values["short"]:
            return drive._replace(mode="CURR", level=values["range_a"])
        if values["transient"]:  # it alternates far faster than any meter reads
            return drive._replace(mode="CURR", level=(values["first_a"] + values["second_a"]) / 2)
        return drive

    @command("SYSTem:REMote", "SYSTem:RWLock")
    def go_remote(self) -> None:
        self._remote = True

    @command("SYSTem:LOCal")
    def go_local(self) -> None:
        self._remote = False

    @command("[SOURce:]PROTection:CLEar")
    def clear_protection(self) -> None:
        self.tripped, self._was_shorted = None, False


class Bk8601(Bk8600):
    identity = "B&K PRECISION, 8601, 802197SIM0002, 1.32-1.37"
    max_a, max_w, low_range_a = 60.0, 250.0, 6.0


class It8811(Bk8600):
    identity = "ITECH Ltd., IT8811, 600130SIM0001, 1.32-1.37"


class It8812(Bk8600):
    identity = "ITECH Ltd., IT8812, 600130SIM0002, 1.32-1.37"
    max_w = 250.0


class It8812b(Bk8600):
    identity = "ITECH Ltd., IT8812B, 600130SIM0003, 1.32-1.37"
    max_v, max_a, max_w = 500.0, 15.0, 200.0
    min_ohm = 0.3


class It8812c(Bk8601):
    identity = "ITECH Ltd., IT8812C, 600130SIM0004, 1.32-1.37"


class It8813(Bk8601):
    identity = "ITECH Ltd., IT8813, 600130SIM0005, 1.39-1.42"
    max_w = 750.0


class Keithley2380(Bk8601):
    identity = "Keithley Instruments,2380-120-60,802436SIM0001,1.02-1.02"

    @command("FETCh:VOLTage[:DC]?")
    def fetch_voltage(self) -> Measurement:
        return self.measure_voltage()

    @command("FETCh:CURRent[:DC]?")
    def fetch_current(self) -> Measurement:
        return self.measure_current()


class Keithley2380HighVoltage(Keithley2380):
    identity = "Keithley Instruments,2380-500-15,802436SIM0002,1.02-1.02"
    max_v, max_a, max_w, low_range_a = 500.0, 15.0, 200.0, 3.0
    min_ohm = 0.3
