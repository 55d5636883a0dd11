"""Keithley multimeters, with or without a multiplexer card."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar

from cellbench.sim import scpi
from cellbench.sim.instrument import LeftOvers, Measurement, command
from cellbench.sim.models.mainframe import Mainframe, list_text
from cellbench.sim.models.meter import FRONT, FUNCTIONS, SEEBECK_UV_PER_C, Sweep
from cellbench.sim.scpi import ScpiError
from cellbench.sim.values import Choice, Count, Flag, Function, Number, Steps, Value
from cellbench.wiring import Role

MAX_READINGS = 1024
_JUNCTIONS = ("INTernal", "SIMulated", "EXTernal", "REAL")


class KeithleyMeter(Mainframe):
    ranges_v = (0.1, 1.0, 10.0, 100.0, 1000.0)
    overhead_s = 0.004
    error_format = '%d,"%s"'
    most_nplc: ClassVar[float]
    relative: ClassVar[str]
    """Its keyword for a relative offset."""

    @classmethod
    def settings(cls) -> dict[str, Value]:
        functions = (("VOLT:DC", "VOLTage[:DC]"), ("CURR:DC", "CURRent[:DC]"), *FUNCTIONS)
        nplc = Number("nplc", 1.0, 0.01, cls.most_nplc, per_channel=True)
        volts, temperature = "[SENSe#:]VOLTage[:DC]", "[SENSe#:]TEMPerature"
        return super().settings() | {
            "[SENSe#:]FUNCtion[:ON]": Function("function", "VOLT:DC", functions, per_channel=True),
            f"{volts}:RANGe[:UPPer]": Steps("range_v", 10.0, cls.ranges_v, "V", per_channel=True),
            f"{volts}:RANGe:AUTO": Flag("auto_range", True, per_channel=True),
            f"{volts}:NPLCycles": nplc,
            f"{volts}:AVERage[:STATe]": Flag("filter", False, per_channel=True),
            f"{volts}:DIGits": Number("digits", 7, 4, 7, form="%d", per_channel=True),
            f"{volts}:{cls.relative}": Number("null_v", 0.0, -1010, 1010, "V", per_channel=True),
            f"{volts}:{cls.relative}:STATe": Flag("null", False, per_channel=True),
            f"{temperature}:{cls.relative}:STATe": Flag("null", False, per_channel=True),
            f"{temperature}:AVERage[:STATe]": Flag("filter", False, per_channel=True),
            f"{temperature}:NPLCycles": nplc,
            f"{temperature}:TRANsducer": Choice("probe", "TC", ("TCouple", "FRTD", "THERmistor"), per_channel=True),
            f"{temperature}:TCouple:TYPE": Choice("thermocouple", "K", tuple(SEEBECK_UV_PER_C), per_channel=True),
        }

    def stores(self, value: Value, parameters: Sequence[str]) -> tuple[list[dict[str, Any]], Sequence[str]]:
        stores, rest = super().stores(value, parameters)
        needed = {"range_v": "VOLT:DC", "probe": "TEMP", "thermocouple": "TEMP", "junction": "TEMP"}.get(value.name)
        if needed and len(rest) < len(parameters) and any(settings["function"] != needed for settings in stores):
            raise ScpiError(700, "Invalid function in scanlist")
        return stores, rest

    def present_input(self) -> Sweep:
        """A closed channel is measured with the settings of the front terminals."""
        front = self.sweep((FRONT,))
        if not self.closed:
            return front
        closed = min(self.closed)
        return front._replace(channels=(closed,), signals=(self.signal(closed, front.settings[0]),))

    @command("*OPT?")
    def options(self) -> str:
        return ",".join("7700" if slot in self.multiplexers else "NONE" for slot in self.slots)

    @command("ROUTe[:CHANnel]:CLOSe")
    def close(self, listed: str) -> None:
        channels = self.channels(listed, self.multiplexers)
        if len(channels) != 1:
            raise ScpiError(-223)
        self.closed = set(channels)
        self.spend(0.003)

    @command("ROUTe:MULTiple:CLOSe", "ROUTe:CHANnel:MULTiple:CLOSe")
    def close_several(self, listed: str) -> None:
        self.close_inputs(self.channels(listed, self.multiplexers))

    @command("ROUTe:MULTiple:OPEN", "ROUTe[:CHANnel]:OPEN")
    def open(self, listed: str) -> None:
        self.closed.difference_update(self.channels(listed, self.multiplexers))

    @command("ROUTe[:CHANnel]:OPEN:ALL")
    def open_all(self) -> None:
        self.closed.clear()

    @command("ROUTe:CLOSe?", "ROUTe:CLOSe:STATe?", "ROUTe:MULTiple:CLOSe?")
    def closed_channels(self) -> str:
        return list_text(sorted(self.closed))

    @command("SYSTem:LFRequency?")
    def line_frequency(self) -> str:
        return "50"


class Keithley2000(KeithleyMeter):
    identity = "KEITHLEY INSTRUMENTS INC.,MODEL 2000,SIM0001,A20  /A02  "
    slots: ClassVar[tuple[int, ...]] = (0,)
    card_channels = 10
    most_nplc = 10.0
    relative = "REFerence"
    error_depth = 10
    one_client = True
    serial_message_ends: ClassVar[tuple[str, ...]] = ("\r\n", "\r", "\n")
    serial_reply_end = "\r"
    element_names: ClassVar[tuple[str, ...]] = ("READing", "UNITs", "CHANnel")
    first_elements: ClassVar[tuple[str, ...]] = ("READ",)
    accepts = ("SYSTem:REMote", "SYSTem:LOCal", "STATus:PRESet", "STATus:QUEue:CLEar", "TRACe:CLEar", "ABORt")
    left_overs: ClassVar[LeftOvers] = {
        "low range": ("VOLT:RANG 0.1",),
        "filter": ("VOLT:AVER:STAT ON",),
        "null": ("VOLT:REF 0.05", "VOLT:REF:STAT ON"),
        "scaling": ("CALC:KMAT:MMF 2", "CALC:STAT ON"),
        "several samples": ("INIT:CONT OFF", "SAMP:COUN 5"),
        "endless trigger count": ("TRIG:COUN INF",),
        "bus trigger": ("TRIG:SOUR BUS",),
        "wrong function": ("FUNC 'RES'",),
    }

    @classmethod
    def settings(cls) -> dict[str, Value]:
        return super().settings() | {
            "INITiate:CONTinuous": Flag("continuous", True),
            "TRIGger:SOURce": Choice("trigger", "IMM", ("IMMediate", "TIMer", "MANual", "BUS", "EXTernal")),
            "TRIGger:COUNt": Count("triggers", 1, 1, 9999, form="%d"),
            "TRIGger:DELay": Number("delay_s", 0.0, 0, 999999.999, "S"),
            "TRIGger:DELay:AUTO": Flag("auto_delay", True),
            "SAMPle:COUNt": Number("samples", 1, 1, MAX_READINGS, form="%d"),
            "SYSTem:AZERo[:STATe]": Flag("auto_zero", True),
            "SYSTem:BEEPer[:STATe]": Flag("beeper", True),
            "DISPlay:ENABle": Flag("display", True),
            "FORMat[:DATA]": Choice("format", "ASC", ("ASCii",)),
            "CALCulate#:STATe": Flag("scale", False, per_channel=True),
            "CALCulate#:KMATh:MMFactor": Number("gain", 1.0, -1e8, 1e8, per_channel=True),
            "UNIT:VOLTage[:DC]": Choice("voltage_unit", "V", ("V",)),
            "UNIT:TEMPerature": Choice("unit", "C", ("C", "F", "K")),
        }

    def restore_defaults(self) -> None:
        super().restore_defaults()
        self.elements = self.first_elements

    def reset(self) -> None:
        super().reset()
        self.values["continuous"] = False

    def store(self, values: dict[str, Any], name: str, value: Any) -> None:
        if name == "samples" and value > 1 and values["continuous"]:
            raise ScpiError(-221)
        super().store(values, name, value)

    def options(self) -> str:
        return "2000-SCAN" if self.multiplexers else "0"

    def describe(self, sweep: Sweep, readings: Sequence[float], time_s: float) -> str:
        if self.elements == ("READ",):
            return sweep.template % tuple(readings)
        fields = []
        for channel, settings, reading in zip(sweep.channels, sweep.settings, readings, strict=True):
            shown = {
                "READ": (self.reading(reading, self.number_format), "C" if settings["function"] == "TEMP" else "VDC"),
                "TST": (f"{time_s % 1e5:+.3f}", "SECS"),
                "RNUM": ("+00000", "RDNG#"),
                "CHAN": (f"{channel:03d}", "INTCHAN"),
            }
            for name, (text, unit) in shown.items():
                if name in self.elements:
                    fields.append(text + unit if "UNIT" in self.elements else text)
        return ",".join(fields)

    @command("FORMat:ELEMents")
    def set_elements(self, first: str, *more: str) -> None:
        self.elements = tuple(scpi.keyword(name, self.element_names) for name in (first, *more))

    @command("FORMat:ELEMents?")
    def get_elements(self) -> str:
        return ",".join(self.elements)

    @command("CONFigure:VOLTage[:DC]")
    def configure_volts(self) -> None:
        self.reset_channel(FRONT, "VOLT:DC")
        self.values.update(continuous=False, trigger="IMM", triggers=1, samples=1)

    def acquire(self) -> Measurement:
        return self.measure(self.present_input(), int(self.values["samples"]) * self.triggers())

    def triggers(self) -> int:
        """An endless count never gets as far as a reply."""
        if self.values["triggers"] == math.inf or self.values["triggers"] * self.values["samples"] > MAX_READINGS:
            raise ScpiError(-214)
        return int(self.values["triggers"])

    @command("INITiate[:IMMediate]")
    def initiate(self) -> None:
        if self.values["continuous"]:
            raise ScpiError(-213)
        self.acquire()

    @command("READ?")
    def read(self) -> Measurement:
        if self.values["trigger"] not in ("IMM", "TIM"):
            raise ScpiError(-214)
        if self.values["continuous"]:
            self.complain(ScpiError(-213))
        return self.acquire()

    @command("FETCh?", "[SENSe#:]DATA[:LATest]?", "[SENSe#:]DATA:FRESh?")
    def fetch(self) -> Measurement:
        if self.values["continuous"]:
            return self.acquire()
        if self.memory is None:
            raise ScpiError(-230)
        return self.memory


class Keithley2700(Keithley2000):
    identity = "KEITHLEY INSTRUMENTS INC.,MODEL 2700,SIM0002,B09  /A02  "
    slots = (1, 2)
    card_channels = 20
    most_nplc = 50.0
    serial_reply_end = "\n"
    element_names = ("READing", "UNITs", "TSTamp", "RNUMber", "CHANnel")
    first_elements = ("READ", "UNIT", "TST", "RNUM")
    left_overs: ClassVar[LeftOvers] = {
        **Keithley2000.left_overs,
        "channels filtered": ("VOLT:AVER:STAT ON,{cells}", "TEMP:AVER:STAT ON,{probes}"),
        "channels nulled": ("VOLT:REF 0.05,{cells}", "VOLT:REF:STAT ON,{cells}"),
        "channels scaled": ("CALC:KMAT:MMF 2,{cells}", "CALC:STAT ON,{cells}"),
        "fahrenheit": ("UNIT:TEMP F",),
    }

    @classmethod
    def settings(cls) -> dict[str, Value]:
        couple = "[SENSe#:]TEMPerature[:TCouple]"
        return super().settings() | {
            f"{couple}:RJUNction:RSELect": Choice("junction", "INT", _JUNCTIONS, per_channel=True),
            f"{couple}:ODETect": Flag("open_check", False),
            "ROUTe:SCAN:TSOurce": Choice("scan_trigger", "IMM", ("IMMediate",)),
            "ROUTe:SCAN:LSELect": Choice("scanning", "NONE", ("INTernal", "NONE")),
        }

    def store(self, values: dict[str, Any], name: str, value: Any) -> None:
        if name == "scanning" and value == "INT" and not self.scan_list:
            raise ScpiError(-221)
        super().store(values, name, value)

    def options(self) -> str:
        return KeithleyMeter.options(self)

    @command("ROUTe:SCAN[:INTernal]")
    def set_scan_list(self, listed: str) -> None:
        channels = self.channels(listed, self.multiplexers)
        if len(channels) < 2:
            raise ScpiError(-221)
        self.scan_list = channels

    @command("ROUTe:SCAN[:INTernal]?")
    def get_scan_list(self) -> str:
        return list_text(self.scan_list)

    def acquire(self) -> Measurement:
        if self.values["scanning"] == "NONE" or not self.scan_list:
            return super().acquire()
        self.closed.clear()
        samples = int(self.values["samples"])
        channels = (self.scan_list * (samples // len(self.scan_list) + 1))[:samples]
        return self.measure(self.sweep(channels), self.triggers())

    def change_by_hand(self, role: Role, value: float | None) -> None:
        if self.values["scanning"] == "NONE":
            self.scan_list = ()
        super().change_by_hand(role, value)


class Daq6510(KeithleyMeter):
    """A scan fills a buffer; `READ?` takes one reading of whatever is connected."""

    identity = "KEITHLEY INSTRUMENTS,MODEL DAQ6510,SIM00003,1.7.12b"
    slots = (1, 2)
    most_nplc = 12.0
    relative = "RELative"
    number_format = "%.6E"
    one_client = True
    accepts = ("ABORt", "STATus:PRESet", "STATus:CLEar")
    left_overs: ClassVar[LeftOvers] = {
        "low range": ("VOLT:RANG 0.1,{cells}",),
        "channels filtered": ("VOLT:AVER:STAT ON,{cells}", "TEMP:AVER:STAT ON,{probes}"),
        "channels nulled": ("VOLT:REL 0.05,{cells}", "VOLT:REL:STAT ON,{cells}"),
        "fahrenheit": ("TEMP:UNIT FAHR,{probes}",),
        "no open-thermocouple check": ("TEMP:ODET OFF,{probes}",),
        "several scans": ("ROUT:SCAN:COUN:SCAN 100",),
    }

    @classmethod
    def settings(cls) -> dict[str, Value]:
        temperature = "[SENSe#:]TEMPerature"
        return super().settings() | {
            "*LANG": Choice("language", "SCPI", ("SCPI", "TSP")),
            f"{temperature}:TCouple:RJUNction:RSELect": Choice("junction", "SIM", _JUNCTIONS, per_channel=True),
            f"{temperature}:ODETector": Flag("open_check", True, per_channel=True),
            f"{temperature}:UNIT": Choice("unit", "CELS", ("CELSius", "FAHRenheit", "KELVin"), per_channel=True),
            "[SENSe#:]VOLTage[:DC]:AZERo[:STATe]": Flag("zeroing", True, per_channel=True),
            "[SENSe#:]VOLTage[:DC]:INPutimpedance": Choice("impedance", "AUTO", ("AUTO", "MOHM10"), per_channel=True),
            "[SENSe#:]COUNt": Number("samples", 1, 1, MAX_READINGS, form="%d"),
            "ROUTe:SCAN:COUNt:SCAN": Number("scans", 1, 1, 100, form="%d"),
        }

    def restore_defaults(self) -> None:
        super().restore_defaults()
        self._buffer: list[tuple[tuple[int, ...], Measurement]] = []

    @command("SYSTem:CARD#:IDN?")
    def card(self) -> str:
        return "7700,20Ch Mux w/CJC,0.0.0a,SIM0001" if (self.suffix or 1) in self.multiplexers else "Empty Slot"

    @command("ROUTe:TERMinals?")
    def terminals(self) -> str:
        return "REAR" if self.multiplexers else "FRON"

    @command("ROUTe:SCAN[:CREate]")
    def create_scan(self, listed: str = "(@)") -> None:
        self.scan_list = self.channels(listed, self.multiplexers)

    @command("ROUTe:SCAN[:CREate]?")
    def get_scan_list(self) -> str:
        return list_text(self.scan_list)

    @command("ROUTe:SCAN:COUNt:STEP?")
    def scan_size(self) -> str:
        return str(len(self.scan_list))

    @command("READ?", "MEASure?")
    def read(self) -> Measurement:
        return self.measure(self.present_input())

    @command("INITiate[:IMMediate]")
    def initiate(self) -> None:
        self.closed.clear()
        sweep, count = self.sweep(self.scan_list or (FRONT,)), int(self.values["scans"])
        self._buffer = [*self._buffer[-9:], (sweep.channels * count, self.measure(sweep, count))]

    @command("TRACe:CLEar")
    def clear_buffer(self, name: str = '"defbuffer1"') -> None:
        check_buffer_name(name)
        self._buffer.clear()

    @command("TRACe:ACTual?")
    def buffered(self, name: str = '"defbuffer1"') -> str:
        check_buffer_name(name)
        return str(sum(len(channels) for channels, _ in self._buffer))

    @command("TRACe:DATA?")
    def buffer_data(self, first: str, last: str, name: str = '"defbuffer1"', *elements: str) -> Measurement:
        start, end, buffer = int(scpi.number(first)), int(scpi.number(last)), list(self._buffer)
        if not 1 <= start <= end <= int(self.buffered(name)):
            raise ScpiError(-222)
        wanted = [scpi.keyword(element, ("READing", "CHANnel")) for element in elements] or ["READ"]
        reply = Measurement()

        def compose(time_s: float) -> None:
            rows = [
                {"READ": reading, "CHAN": str(channel)}
                for channels, scan in buffer
                for reading, channel in zip(scan.text.split(","), channels, strict=False)
            ]
            reply.text = ",".join(row[element] for row in rows[start - 1 : end] for element in wanted)

        self.rig.timeline.at(self.ready_s, compose)
        return reply


def check_buffer_name(name: str) -> None:
    if scpi.string(name) not in ("defbuffer1", "defbuffer2"):
        raise ScpiError(-224)
