"""Bench multimeters with one input and the Keysight command set."""

from collections.abc import Sequence
from typing import Any, ClassVar

from cellbench.sim import scpi
from cellbench.sim.instrument import LeftOvers, Measurement, command
from cellbench.sim.models.meter import FRONT, FUNCTIONS, Meter
from cellbench.sim.scpi import ScpiError
from cellbench.sim.values import Choice, Count, Flag, Function, Number, Steps, Value

MAX_READINGS = 1000


class KeysightMeter(Meter):
    """The part of the command set that the scanners have too."""

    register_format = "%+d"
    nplcs: ClassVar[tuple[float, ...]]
    default_nplc: ClassVar[float]
    _armed = False

    @classmethod
    def settings(cls) -> dict[str, Value]:
        functions = (("VOLT", "VOLTage[:DC]"), ("CURR", "CURRent[:DC]"), *FUNCTIONS)
        return super().settings() | {
            "[SENSe:]FUNCtion[:ON]": Function("function", "VOLT", functions, per_channel=True),
            "[SENSe:]VOLTage[:DC]:RANGe": Steps("range_v", cls.ranges_v[2], cls.ranges_v, "V", per_channel=True),
            "[SENSe:]VOLTage[:DC]:RANGe:AUTO": Flag("auto_range", True, per_channel=True),
            "[SENSe:]VOLTage[:DC]:NPLCycles": Steps("nplc", cls.default_nplc, cls.nplcs, per_channel=True),
            "TRIGger:SOURce": Choice("trigger", "IMM", ("IMMediate", "BUS", "EXTernal")),
            "TRIGger:COUNt": Count("triggers", 1, 1, 50000),
            "DISPlay[:STATe]": Flag("display", True),
        }

    @command("DISPlay:TEXT[:DATA]")
    def show_text(self, text: str) -> None:
        scpi.string(text)

    def channels_to_read(self) -> tuple[int, ...]:
        return (FRONT,)

    def configure(self, channels: Sequence[int], function: str) -> list[dict[str, Any]]:
        self.values.update(trigger="IMM", triggers=1, samples=1)
        return [self.reset_channel(channel, function) for channel in channels]

    def configure_volts(self, channels: Sequence[int], parameters: Sequence[str]) -> None:
        if len(parameters) > 2:
            raise ScpiError(-108)
        automatic = not parameters or any(scpi.is_keyword(parameters[0], word) for word in ("AUTO", "DEFault"))
        range_v = None if automatic else Steps("", 0, self.ranges_v, "V").read(parameters[0])
        if len(parameters) == 2:
            Number("", 0, 0, self.ranges_v[-1], "V").read(parameters[1])
        for settings in self.configure(channels, "VOLT"):
            if range_v is not None:
                self.store(settings, "range_v", range_v)
        self.apply()

    def _acquire(self) -> Measurement:
        count = self.values["triggers"] * self.values.get("samples", 1)
        if count > MAX_READINGS:
            raise ScpiError(-221)
        return self.measure(self.sweep(self.channels_to_read()), int(count))

    @command("READ?")
    def read(self) -> Measurement:
        if self.values["trigger"] in ("BUS", "EXT"):
            raise ScpiError(-214)
        return self._acquire()

    @command("INITiate[:IMMediate]")
    def initiate(self) -> None:
        self.memory = None
        self._armed = self.values["trigger"] in ("BUS", "EXT")
        if not self._armed:
            self._acquire()

    @command("*TRG")
    def trigger(self) -> None:
        if not self._armed or self.values["trigger"] != "BUS":
            raise ScpiError(-211)
        self._armed = False
        self._acquire()

    @command("ABORt")
    def abort(self) -> None:
        self._armed = False

    @command("FETCh?")
    def fetch(self) -> Measurement:
        if self.memory is None:
            raise ScpiError(-230)
        return self.memory

    @command("DATA:POINts?")
    def points(self) -> str:
        return self.register_format % (self.memory.text.count(",") + 1 if self.memory and self.memory.text else 0)


class Keysight34461a(KeysightMeter):
    identity = "Keysight Technologies,34461A,MY00SIM001,A.03.00-02.40-03.00-00.52-02-01"
    ranges_v = (0.1, 1.0, 10.0, 100.0, 1000.0)
    nplcs: ClassVar[tuple[float, ...]] = (0.02, 0.2, 1.0, 10.0, 100.0)
    default_nplc = 10.0
    accepts = ("SYSTem:LOCal", "SYSTem:REMote", "STATus:PRESet", "DISPlay:TEXT:CLEar")
    left_overs: ClassVar[LeftOvers] = {
        "low range": ("VOLT:RANG 0.1",),
        "null": ("VOLT:NULL:VAL 0.05", "VOLT:NULL ON"),
        "several samples": ("SAMP:COUN 5",),
        "endless trigger count": ("TRIG:COUN INF",),
        "bus trigger": ("TRIG:SOUR BUS",),
        "wrong function": ("FUNC 'RES'",),
    }

    @classmethod
    def settings(cls) -> dict[str, Value]:
        return super().settings() | {
            "[SENSe:]VOLTage[:DC]:ZERO:AUTO": AutoZero("auto_zero", True, per_channel=True),
            "[SENSe:]VOLTage[:DC]:IMPedance:AUTO": Flag("high_impedance", False, per_channel=True),
            "[SENSe:]VOLTage[:DC]:NULL[:STATe]": Flag("null", False, per_channel=True),
            "[SENSe:]VOLTage[:DC]:NULL:VALue": Number("null_v", 0.0, -1200, 1200, "V", per_channel=True),
            "SAMPle:COUNt": Number("samples", 1, 1, 1e6, form="%+d"),
            "TRIGger:DELay": Number("delay_s", 0.0, 0, 3600, "S"),
            "TRIGger:DELay:AUTO": Flag("auto_delay", True),
            "TRIGger:SLOPe": Choice("slope", "NEG", ("POSitive", "NEGative")),
            "CALCulate:SCALe[:STATe]": Flag("scale", False),
            "FORMat[:DATA]": Choice("format", "ASC", ("ASCii",), ("ASC,9",)),
        }

    def stores(self, value: Value, parameters: Sequence[str]) -> tuple[list[dict[str, Any]], Sequence[str]]:
        return [self.channel(FRONT) if value.per_channel else self.values], parameters

    @command("CONFigure[:VOLTage][:DC]")
    def configure_front(self, *parameters: str) -> None:
        self.configure_volts((FRONT,), parameters)

    @command("MEASure[:VOLTage][:DC]?")
    def measure_front(self, *parameters: str) -> Measurement:
        self.configure_front(*parameters)
        return self.read()

    @command("CONFigure?")
    def configuration(self) -> str:
        front = self.channel(FRONT)
        return f'"{front["function"]} {front["range_v"]:+.8E},{front["range_v"] * 1e-6:+.8E}"'

    @command("[SENSe:]VOLTage[:DC]:RESolution?")
    def resolution(self) -> str:
        return self.number_format % float(self.channel(FRONT)["range_v"] * 1e-6)

    @command("*OPT?")
    def options(self) -> str:
        return "0,0,0"

    @command("SYSTem:LICense:CATalog?")
    def licences(self) -> str:
        return '""'

    @command("SYSTem:LFRequency?")
    def line_frequency(self) -> str:
        return "+50"

    @command("ROUTe:TERMinals?")
    def terminals(self) -> str:
        return "FRON"


class AutoZero(Flag):
    def read(self, parameter: str) -> bool:
        return parameter.upper() != "ONCE" and super().read(parameter)


class Keysight34465a(Keysight34461a):
    identity = "Keysight Technologies,34465A,MY00SIM002,A.03.00-02.40-03.00-00.52-02-01"
    nplcs = (0.02, 0.06, 0.2, 1.0, 10.0, 100.0)

    @classmethod
    def settings(cls) -> dict[str, Value]:
        return super().settings() | {
            "[SENSe:]VOLTage[:DC]:APERture": Number("aperture_s", 0.1, 2e-4, 1, "S", per_channel=True),
            "[SENSe:]VOLTage[:DC]:APERture:ENABled": Flag("by_aperture", False, per_channel=True),
        }

    def store(self, values: dict[str, Any], name: str, value: Any) -> None:
        super().store(values, name, value)
        if name in ("nplc", "aperture_s"):
            values["by_aperture"] = name == "aperture_s"

    def reading_s(self, settings: dict[str, Any]) -> float:
        nplc = 50 * settings["aperture_s"] if settings["by_aperture"] else settings["nplc"]
        return super().reading_s(settings | {"nplc": nplc})


class Sdm3055(Keysight34461a):
    identity = "Siglent Technologies,SDM3055,SDM35SIM000001,1.01.01.25"
    ranges_v = (0.2, 2.0, 20.0, 200.0, 1000.0)
    nplcs = (0.3, 1.0, 10.0)
    lacks = ("[SENSe:]VOLTage[:DC]:ZERO:AUTO", "[SENSe:]VOLTage[:DC]:ZERO:AUTO?")
    one_client = True

    @classmethod
    def settings(cls) -> dict[str, Value]:
        impedance = Choice("impedance", "10M", ("10M", "10G"), per_channel=True)
        return super().settings() | {"[SENSe:]VOLTage[:DC]:IMPedance": impedance}

    def reading_s(self, settings: dict[str, Any]) -> float:
        return float(settings["nplc"] / 50 + self.overhead_s)
