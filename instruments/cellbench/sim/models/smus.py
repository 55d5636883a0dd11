"""Keithley source-measure units: load, supply and meter in one."""

from collections.abc import Mapping
from typing import Any, ClassVar

from cellbench.sim import scpi
from cellbench.sim.drive import SmuDrive
from cellbench.sim.instrument import OVERLOAD, LeftOvers, Measurement, command
from cellbench.sim.models.keithley_meters import check_buffer_name
from cellbench.sim.models.meter import FILTER_READINGS
from cellbench.sim.models.source import SourceInstrument
from cellbench.sim.models.supplies import LEVEL
from cellbench.sim.rig import Rig
from cellbench.sim.scpi import ScpiError
from cellbench.sim.values import Choice, Count, Flag, Function, Number, Steps, Value
from cellbench.wiring import Endpoint, Role

NOT_MEASURED = 9.91e37
OFF_STATES = ("NORMal", "HIMPedance", "ZERO", "GUARd")
_FUNCTIONS = (("VOLT:DC", "VOLTage[:DC]"), ("CURR:DC", "CURRent[:DC]"), ("RES", "RESistance"))
_OVER_RANGE = 1.05
_MEASURED = {"VOLT": "CURR", "CURR": "VOLT"}
"""What it measures, and limits, by what it sources."""
_MOST_READINGS = 2500


class Smu(SourceInstrument):
    """Settings that belong to one function are named after it, as in "VOLT level" or "CURR sense range"."""

    fills = ("load", "supply", "scanner", "ammeter")
    max_v, max_a, max_w = 210.0, 1.05, 22.05
    number_format = "%+.6E"
    error_format = '%d,"%s"'
    query_s = setting_s = 0.002
    one_client = True
    ranges: ClassVar[dict[str, tuple[float, ...]]]
    off_share: ClassVar[float]
    """The share of its current range that it can sink while off, unless its output relay is open."""
    left_overs: ClassVar[LeftOvers] = {
        "low voltage range": ("SOUR:FUNC CURR", "SENS:VOLT:RANG 0.2"),
        "low current range": ("SOUR:FUNC VOLT", "SENS:CURR:RANG 1E-6"),
        "slow": ("SENS:CURR:NPLC 10", "SENS:VOLT:NPLC 10"),
    }

    def __init__(self, rig: Rig, roles: Mapping[Role, Endpoint]) -> None:
        super().__init__(rig, roles)
        # Nobody would have wired a cell to it otherwise. A reset or a restart undoes this.
        self.values.update({"VOLT off": "HIMP", "CURR off": "HIMP"})

    @classmethod
    def settings(cls) -> dict[str, Value]:
        table = super().settings() | {
            "OUTPut#[:STATe]": Flag("on", False),
            "SOURce#:FUNCtion[:MODE]": Choice("source", "VOLT", ("VOLTage", "CURRent")),
            "ROUTe:TERMinals": Choice("terminals", "FRON", ("FRONt", "REAR")),
        }
        for word, most, unit, first_range in (("VOLTage", cls.max_v, "V", 20.0), ("CURRent", cls.max_a, "A", 1e-4)):
            name = scpi.short_form(word)
            steps = cls.ranges[name]
            table |= {
                f"SOURce#:{word}{LEVEL}": Number(f"{name} level", 0.0, -most, most, unit),
                f"SOURce#:{word}:RANGe": Range(f"{name} range", first_range, steps, unit),
                f"SOURce#:{word}:RANGe:AUTO": Flag(f"{name} range auto", True),
                f"[SENSe#:]{word}[:DC]:RANGe[:UPPer]": Range(f"{name} sense range", first_range, steps, unit),
                f"[SENSe#:]{word}[:DC]:RANGe:AUTO": Flag(f"{name} sense range auto", True),
                f"[SENSe#:]{word}[:DC]:NPLCycles": Number("nplc", 1.0, 0.01, 10),
            }
        return table

    def restore_defaults(self) -> None:
        super().restore_defaults()
        self.values.update({"VOLT off": "NORM", "CURR off": "NORM"})
        self._last: Measurement | None = None

    def store(self, values: dict[str, Any], name: str, value: Any) -> None:
        function, _, what = name.partition(" ")
        if what == "level" and values[f"{function} range auto"]:
            values[f"{function} range"] = next(top for top in self.ranges[function] if abs(value) <= _OVER_RANGE * top)
        elif what == "level" and abs(value) > _OVER_RANGE * values[f"{function} range"]:
            raise ScpiError(-222)
        elif what == "range" and abs(values[f"{function} level"]) > _OVER_RANGE * value:
            values[f"{function} level"] = 0.0
        if what.endswith("range"):
            values[f"{name} auto"] = False
        values[name] = value

    def drive(self) -> SmuDrive:
        values = self.values
        function = values["source"]
        if not values["on"]:
            if values[f"{function} off"] == "HIMP":
                return SmuDrive()
            return SmuDrive(connected=True, limit=self.off_share * values["CURR range"])
        level, limit = self.level(function), abs(values[f"{function} limit"])
        measured = _MEASURED[function]
        if not values[f"{measured} sense range auto"]:
            limit = min(limit, _OVER_RANGE * values[f"{measured} sense range"])
        voltage_v = level if function == "VOLT" else limit
        most_a = self.max_a if abs(voltage_v) <= 21 else self.max_a / 10
        if function == "VOLT":
            limit = min(limit, most_a)
        else:
            level = min(max(level, -most_a), most_a)
        return SmuDrive(
            on=True,
            connected=True,
            function=function,
            level=level,
            limit=limit,
            four_wire=self.four_wire(),
            max_a=most_a,
        )

    def level(self, function: str) -> float:
        return float(self.values[f"{function} level"])

    def four_wire(self) -> bool:
        return bool(self.values["four_wire"])

    def conversions(self) -> int:
        """How many go into one reply."""
        raise NotImplementedError

    def change_by_hand(self, role: Role, value: float | None) -> None:
        name = "CURR level" if self.values["source"] == "CURR" else "VOLT limit"
        sign = -1 if self.values[name] < 0 else 1
        self.values[name] = sign * min((1.5 * abs(self.values[name]) or 1e-4) if value is None else value, self.max_a)

    def in_limit(self, function: str) -> bool:
        """Whether it is sourcing this function and held back by its limit on the other."""
        if not self.values["on"] or self.values["source"] != function:
            return False
        return self.rig.regulating(self.now_s, next(iter(self.roles))) == (function == "VOLT")

    def measure(self) -> dict[str, float]:
        self.spend(self.conversions() * 3 * self.values["nplc"] / 50)
        readings = dict(zip(("VOLT", "CURR"), self.rig.read_smu(self.now_s, tuple(self.roles)), strict=True))
        for name, reading in readings.items():
            fixed = not self.values[f"{name} sense range auto"] and name != self.values["source"] and not self.rig.exact
            if fixed and abs(reading) > _OVER_RANGE * self.values[f"{name} sense range"]:
                readings[name] = OVERLOAD
        return readings

    def reply(self, fields: list[float]) -> Measurement:
        self._last = Measurement(",".join(self.reading(field, self.number_format) for field in fields))
        return self._last

    @command("FETCh?")
    def fetch(self) -> Measurement:
        if self._last is None:
            raise ScpiError(-230)
        return self._last

    @command("SYSTem:LFRequency?")
    def line_frequency(self) -> str:
        return "50"


class Range(Steps):
    """Each range reaches 5 % past its name."""

    def read(self, parameter: str) -> float:
        if parameter[0].isalpha():
            return super().read(parameter)
        return super().read(repr(scpi.number(parameter, self.unit) / _OVER_RANGE * (1 - 1e-12)))


class Keithley2400(Smu):
    identity = "KEITHLEY INSTRUMENTS INC.,MODEL 2400,SIM0004,C34 Sep 21 2016 15:30:00/A02  /K/J"
    ranges: ClassVar = {"VOLT": (0.2, 2.0, 20.0, 200.0), "CURR": (1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 1.0)}
    off_share = 0.005
    error_depth = 10
    serial_message_ends: ClassVar[tuple[str, ...]] = ("\r\n", "\r", "\n")
    accepts = ("SYSTem:REMote", "SYSTem:LOCal", "STATus:PRESet", "STATus:QUEue:CLEar", "ABORt", "TRACe:CLEar")
    _ELEMENTS = ("VOLTage", "CURRent", "RESistance", "TIME", "STATus")
    left_overs: ClassVar[LeftOvers] = {
        **Smu.left_overs,
        "filter": ("SENS:AVER ON",),
        "voltage sweep": ("SOUR:VOLT:MODE SWE",),
        "current sweep": ("SOUR:CURR:STAR -1E-6", "SOUR:CURR:MODE SWE"),
        "several triggers": ("TRIG:COUN 10",),
        "endless trigger count": ("ARM:COUN INF",),
        "bus trigger": ("ARM:SOUR BUS",),
    }

    @classmethod
    def settings(cls) -> dict[str, Value]:
        return super().settings() | {
            "OUTPut#:SMODe": Choice("VOLT off", "NORM", OFF_STATES),
            "[SENSe#:]CURRent[:DC]:PROTection[:LEVel]": Number("VOLT limit", 1.05e-4, -cls.max_a, cls.max_a, "A"),
            "[SENSe#:]VOLTage[:DC]:PROTection[:LEVel]": Number("CURR limit", 21.0, -cls.max_v, cls.max_v, "V"),
            "[SENSe#:]FUNCtion:CONCurrent": Flag("concurrent", True),
            "[SENSe#:]AVERage[:STATe]": Flag("filter", False),
            "SOURce#:VOLTage:MODE": Choice("VOLT mode", "FIX", ("FIXed", "SWEep")),
            "SOURce#:VOLTage:STARt": Number("VOLT start", 0.0, -cls.max_v, cls.max_v, "V"),
            "SOURce#:CURRent:MODE": Choice("CURR mode", "FIX", ("FIXed", "SWEep")),
            "SOURce#:CURRent:STARt": Number("CURR start", 0.0, -cls.max_a, cls.max_a, "A"),
            "SOURce#:CLEar:AUTO": Flag("auto_off", False),
            "SOURce#:DELay": Number("delay_s", 0.0, 0, 9999.999, "S"),
            "SOURce#:DELay:AUTO": Flag("auto_delay", True),
            "SYSTem:RSENse": Flag("four_wire", False),
            "SYSTem:AZERo[:STATe]": Flag("auto_zero", True),
            "SYSTem:BEEPer:STATe": Flag("beeper", True),
            "TRIGger:COUNt": Number("triggers", 1, 1, _MOST_READINGS, form="%d"),
            "TRIGger:SOURce": Choice("trigger", "IMM", ("IMMediate", "TLINk")),
            "TRIGger:DELay": Number("trigger_delay_s", 0.0, 0, 999.9999, "S"),
            "ARM:SOURce": Choice("arm", "IMM", ("IMMediate", "BUS", "TLINk", "MANual")),
            "ARM:COUNt": Count("arms", 1, 1, _MOST_READINGS, form="%d"),
            "FORMat[:DATA]": Choice("format", "ASC", ("ASCii",)),
        }

    def restore_defaults(self) -> None:
        super().restore_defaults()
        self._sensed = {"CURR:DC"}
        self._elements = set(map(scpi.short_form, self._ELEMENTS))

    def store(self, values: dict[str, Any], name: str, value: Any) -> None:
        super().store(values, name, value)
        values["CURR off"] = values["VOLT off"]
        if name == "concurrent" and not value:
            self._sensed = {"VOLT:DC"}

    def level(self, function: str) -> float:
        """A sweep of one point to each trigger stays at its start."""
        is_fixed = self.values[f"{function} mode"] == "FIX"
        return super().level(function) if is_fixed else float(self.values[f"{function} start"])

    def conversions(self) -> int:
        return self._readings() * (FILTER_READINGS if self.values["filter"] else 1)

    def _readings(self) -> int:
        values = self.values
        if values["arm"] != "IMM" or values["trigger"] != "IMM" or values["arms"] * values["triggers"] > _MOST_READINGS:
            raise ScpiError(-214)
        return int(values["arms"] * values["triggers"])

    @command("[SENSe#:]FUNCtion[:ON]")
    def sense(self, first: str, *more: str) -> None:
        if more and not self.values["concurrent"]:
            raise ScpiError(-221)
        chosen = set(map(Function("", "", _FUNCTIONS).read, (first, *more)))
        self._sensed = chosen | self._sensed if self.values["concurrent"] else chosen

    @command("[SENSe#:]FUNCtion:OFF")
    def stop_sensing(self, first: str, *more: str) -> None:
        self._sensed -= set(map(Function("", "", _FUNCTIONS).read, (first, *more)))

    @command("[SENSe#:]FUNCtion[:ON]:ALL")
    def sense_all(self) -> None:
        self._sensed = {name for name, _ in _FUNCTIONS}

    @command("[SENSe#:]FUNCtion:OFF:ALL")
    def sense_nothing(self) -> None:
        self._sensed = set()

    @command("[SENSe#:]FUNCtion[:ON]?")
    def sensed(self) -> str:
        return ",".join(f'"{name}"' for name, _ in _FUNCTIONS if name in self._sensed) or '""'

    @command("[SENSe#:]CURRent[:DC]:PROTection:TRIPped?")
    def current_limited(self) -> str:
        return scpi.flag_text(self.in_limit("VOLT"))

    @command("[SENSe#:]VOLTage[:DC]:PROTection:TRIPped?")
    def voltage_limited(self) -> str:
        return scpi.flag_text(self.in_limit("CURR"))

    @command("FORMat:ELEMents[:SENSe]")
    def set_elements(self, first: str, *more: str) -> None:
        self._elements = {scpi.keyword(name, self._ELEMENTS) for name in (first, *more)}

    @command("FORMat:ELEMents[:SENSe]?")
    def get_elements(self) -> str:
        return ",".join(name for name in map(scpi.short_form, self._ELEMENTS) if name in self._elements)

    @command("READ?")
    def read(self) -> Measurement:
        values = self.values
        if values["auto_off"]:
            values["on"] = True
            self.apply()
        if not values["on"]:
            raise ScpiError(803, "Not permitted with OUTPUT off")
        fields = self.measure()
        for name in fields:
            if f"{name}:DC" not in self._sensed:
                fields[name] = values[f"{name} level"] if name == values["source"] else NOT_MEASURED
        status = scpi.register({3: self.in_limit(values["source"])})
        fields |= {"RES": NOT_MEASURED, "TIME": self.now_s % 1e5, "STAT": float(status)}
        if values["auto_off"]:
            self.switch_off()
        return self.reply([field for name, field in fields.items() if name in self._elements] * self._readings())

    @command("MEASure:VOLTage[:DC]?")
    def measure_voltage(self) -> Measurement:
        return self._switch_on_and_read('"VOLT"')

    @command("MEASure:CURRent[:DC]?")
    def measure_current(self) -> Measurement:
        return self._switch_on_and_read('"CURR"')

    def _switch_on_and_read(self, function: str) -> Measurement:
        self.sense(function)
        self.values["on"] = True
        self.apply()
        return self.read()


class Keithley2450(Smu):
    identity = "KEITHLEY INSTRUMENTS,MODEL 2450,SIM00005,1.6.7c"
    ranges: ClassVar = {"VOLT": (0.02, 0.2, 2.0, 20.0, 200.0), "CURR": (1e-8, 1e-7, *Keithley2400.ranges["CURR"])}
    off_share = 0.1
    number_format = "%.6E"
    accepts = ("STATus:PRESet", "STATus:CLEar", "ABORt")
    left_overs: ClassVar[LeftOvers] = {
        **Smu.left_overs,
        "filter": ("SENS:CURR:AVER ON", "SENS:VOLT:AVER ON"),
        "null": ("SENS:CURR:REL 0.01", "SENS:CURR:REL:STAT ON", "SENS:VOLT:REL 0.05", "SENS:VOLT:REL:STAT ON"),
        "watts": ("SENS:CURR:UNIT WATT", "SENS:VOLT:UNIT WATT"),
        "many readings": ("SENS:COUN 100",),
        "no read-back": ("SOUR:VOLT:READ:BACK OFF",),
    }

    @classmethod
    def settings(cls) -> dict[str, Value]:
        table = super().settings() | {
            "*LANG": Choice("language", "SCPI", ("SCPI", "TSP")),
            "[SENSe#:]FUNCtion[:ON]": Function("sensed", "CURR:DC", _FUNCTIONS),
            "[SENSe#:]COUNt": Number("samples", 1, 1, _MOST_READINGS, form="%d"),
            "SOURce#:VOLTage:ILIMit[:LEVel]": Number("VOLT limit", 1.05e-4, 1e-9, cls.max_a, "A"),
            "SOURce#:CURRent:VLIMit[:LEVel]": Number("CURR limit", 21.0, 0.02, cls.max_v, "V"),
        }
        for word, unit, most in (("VOLTage", "VOLT", cls.max_v), ("CURRent", "AMP", cls.max_a)):
            name = scpi.short_form(word)
            table |= {
                f"[SENSe#:]{word}[:DC]:AVERage[:STATe]": Flag(f"{name}:DC filter", False),
                f"[SENSe#:]{word}[:DC]:RELative": Number(f"{name}:DC offset", 0.0, -most, most),
                f"[SENSe#:]{word}[:DC]:RELative:STATe": Flag(f"{name}:DC null", False),
                f"[SENSe#:]{word}[:DC]:UNIT": Choice(f"{name}:DC unit", unit, (unit, "WATT")),
                f"OUTPut#:{word}[:DC]:SMODe": Choice(f"{name} off", "NORM", OFF_STATES),
                f"SOURce#:{word}:READ:BACK": Flag(f"{name} read back", True),
                f"[SENSe#:]{word}[:DC]:RSENse": Flag(f"{name}:DC four_wire", False),
                f"[SENSe#:]{word}[:DC]:AZERo[:STATe]": Flag(f"{name} auto zero", True),
            }
        return table

    def four_wire(self) -> bool:
        return bool(self.values.get(f"{self.values['sensed']} four_wire"))

    def conversions(self) -> int:
        is_filtered = self.values.get(f"{self.values['sensed']} filter")
        return int(self.values["samples"]) * (FILTER_READINGS if is_filtered else 1)

    def _shown(self, readings: dict[str, float]) -> float:
        values, sensed = self.values, self.values["sensed"]
        reading = readings.get(sensed.removesuffix(":DC"), OVERLOAD)
        if values.get(f"{sensed} unit") == "WATT":
            reading = readings["VOLT"] * readings["CURR"]
        return reading - float(values[f"{sensed} offset"]) if values.get(f"{sensed} null") else reading

    @command("OUTPut#:SMODe")
    def set_off_state(self, state: str) -> None:
        self.values["VOLT off"] = self.values["CURR off"] = scpi.keyword(state, OFF_STATES)

    @command("OUTPut#:SMODe?")
    def get_off_state(self) -> str:
        return str(self.values[f"{self.values['source']} off"])

    @command("SOURce#:VOLTage:ILIMit[:LEVel]:TRIPped?")
    def current_limited(self) -> str:
        return scpi.flag_text(self.in_limit("VOLT"))

    @command("SOURce#:CURRent:VLIMit[:LEVel]:TRIPped?")
    def voltage_limited(self) -> str:
        return scpi.flag_text(self.in_limit("CURR"))

    @command("TRACe:CLEar")
    def clear_buffer(self, name: str = '"defbuffer1"') -> None:
        check_buffer_name(name)

    @command("READ?", "MEASure?")
    def read(self, name: str = '"defbuffer1"', *elements: str) -> Measurement:
        check_buffer_name(name)
        wanted = [scpi.keyword(element, ("READing", "SOURce")) for element in elements] or ["READ"]
        values, readings = self.values, self.measure()
        source = values["source"]
        fields = {
            "READ": self._shown(readings),
            "SOUR": readings[source] if values[f"{source} read back"] else values[f"{source} level"],
        }
        return self.reply([fields[element] for element in wanted])
