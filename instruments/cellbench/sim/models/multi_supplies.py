"""Power supplies with several outputs, of which one is wired to the string."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

from cellbench.sim import scpi
from cellbench.sim.drive import SupplyDrive
from cellbench.sim.instrument import LeftOvers, Measurement, command, defaults
from cellbench.sim.models.supplies import LEVEL, Supply
from cellbench.sim.rig import Reading, Rig
from cellbench.sim.scpi import ScpiError
from cellbench.sim.values import Choice, Flag, Number, Value
from cellbench.wiring import Endpoint, Role

TIMER_STEP = (1.0, 1.0)
"""The volts and amperes that an output's timer gives it, whatever it is set to."""


class MultiSupply(Supply):
    limits: ClassVar[dict[int, tuple[float, float]]]
    """The volts and amperes that each output can be set to."""
    output_names: ClassVar[tuple[str, ...]] = ("CH",)
    least_a: ClassVar[float] = 0.0

    def __init__(self, rig: Rig, roles: Mapping[Role, Endpoint]) -> None:
        self._wired = roles["supply"].channel or 1
        super().__init__(rig, roles)

    @classmethod
    def levels(cls, source: str) -> dict[str, Value]:
        return {
            f"{source}VOLTage{LEVEL}": Number("voltage_v", 0.0, 0, cls.max_v, "V", per_channel=True),
            f"{source}CURRent{LEVEL}": Number("current_a", 1.0, cls.least_a, cls.max_a, "A", per_channel=True),
        }

    def restore_defaults(self) -> None:
        super().restore_defaults()
        self.selected = 1
        self.outputs = {
            number: {"on": False, "number": number} | defaults(type(self), per_channel=True)
            for number in {*self.limits, self._wired}
        }

    @property
    def wired(self) -> dict[str, Any]:
        return self.outputs[self._wired]

    def messages_to_leave(self, state: str) -> Sequence[str]:
        return [message.format(n=self._wired) for message in super().messages_to_leave(state)]

    def joining(self) -> str:
        """How the wired output is joined to another: "SER", "PAR" or "OFF"."""
        return "OFF"

    def drive(self) -> SupplyDrive:
        drive = super().drive()
        if self.wired.get("timer"):
            drive = drive._replace(voltage_v=TIMER_STEP[0], current_a=TIMER_STEP[1])
        if self.joining() == "SER":
            return drive._replace(voltage_v=2 * drive.voltage_v)
        return drive._replace(current_a=2 * drive.current_a) if self.joining() == "PAR" else drive

    def follow(self, values: dict[str, Any], pair: tuple[int, int]) -> None:
        """Gives both outputs of a tracking pair the voltage that one was just set to."""
        if values.get("number") in pair:
            for number in pair:
                self.outputs[number]["voltage_v"] = values["voltage_v"]

    def output_number(self, parameter: str) -> int:
        for name in self.output_names:
            for number in self.limits:
                if parameter.upper() == f"{name}{number}":
                    return number
        raise ScpiError(-224)

    def chosen(self, parameters: Sequence[str]) -> tuple[list[dict[str, Any]], Sequence[str]]:
        """The outputs that a command is for, and its other parameters."""
        if self.suffix not in (0, *self.limits):
            raise ScpiError(-114)
        return [self.outputs[self.suffix or self.selected]], parameters

    def only(self, parameters: Sequence[str]) -> dict[str, Any]:
        outputs, rest = self.chosen(parameters)
        if rest or len(outputs) != 1:
            raise ScpiError(-108)
        return outputs[0]

    def stores(self, value: Value, parameters: Sequence[str]) -> tuple[list[dict[str, Any]], Sequence[str]]:
        return self.chosen(parameters) if value.per_channel else ([self.values], parameters)

    def limited(self, value: Value, values: dict[str, Any]) -> Value:
        if isinstance(value, Number) and value.name in ("voltage_v", "current_a"):
            most_v, most_a = self.limits[values["number"]]
            return replace(value, high=most_a if value.name == "current_a" else most_v)
        return value

    def store(self, values: dict[str, Any], name: str, value: Any) -> None:
        if name == "on" and value and self.has_tripped(values):
            raise ScpiError(-221)
        values[name] = value

    def has_tripped(self, output: dict[str, Any], cause: str | None = None) -> bool:
        return output is self.wired and self.tripped is not None and cause in (None, self.tripped)

    def clear_trip(self, output: dict[str, Any], cause: str | None = None) -> None:
        if self.has_tripped(output, cause):
            self.tripped = None

    def is_in_cc(self, output: dict[str, Any]) -> bool:
        return output is self.wired and self.in_cc()

    def measured(self, parameters: Sequence[str]) -> Reading:
        output = self.only(parameters)
        if output is self.wired:
            return self.rig.read_source(self.now_s, "supply")
        return Reading(output["voltage_v"] if output["on"] else 0.0, 0.0)

    @command("MEASure[:SCALar][:VOLTage][:DC]?")
    def measure_voltage(self, *parameters: str) -> Measurement:
        return Measurement(self.reading(self.measured(parameters).voltage_v, self.reading_format))

    @command("MEASure[:SCALar]:CURRent[:DC]?")
    def measure_current(self, *parameters: str) -> Measurement:
        return Measurement(self.reading(self.measured(parameters).current_a, self.reading_format))

    @command("INSTrument[:SELect]")
    def select_by_name(self, name: str) -> None:
        self.selected = self.output_number(name)

    @command("INSTrument[:SELect]?")
    def selected_name(self) -> str:
        return f"{self.output_names[0]}{self.selected}"


class SelectableSupply(MultiSupply):
    """The supplies that follow SCPI's instrument subsystem and have protections."""

    accepts = ("SYSTem:REMote", "SYSTem:LOCal", "SYSTem:RWLock", "SYSTem:MIX", "SYSTem:BEEPer[:IMMediate]")
    answers: ClassVar[tuple[str, str]] = ("0", "1")

    @command("INSTrument:NSELect")
    def select(self, number: str) -> None:
        if scpi.number(number) not in self.limits:
            raise ScpiError(-222)
        self.selected = int(scpi.number(number))

    @command("INSTrument:NSELect?")
    def selected_number(self) -> str:
        return str(self.selected)

    @command("STATus:QUEStionable:INSTrument:ISUMmary#:CONDition?")
    def condition(self) -> str:
        self.suffix = self.suffix or 1
        output = self.only(())
        if not output["on"]:
            return self.register_format % 0
        return self.register_format % (1 if self.is_in_cc(output) else 2)

    def _trip_answer(self, parameters: Sequence[str], cause: str) -> str:
        no, yes = self.answers
        return yes if self.has_tripped(self.only(parameters), cause) else no

    @command("[SOURce#:]VOLTage:PROTection:TRIPped?")
    def over_voltage(self, *parameters: str) -> str:
        return self._trip_answer(parameters, "voltage")

    @command("[SOURce#:]CURRent:PROTection:TRIPped?")
    def over_current(self, *parameters: str) -> str:
        return self._trip_answer(parameters, "current")

    @command("[SOURce#:]VOLTage:PROTection:CLEar")
    def clear_over_voltage(self, *parameters: str) -> None:
        self.clear_trip(self.only(parameters), "voltage")

    @command("[SOURce#:]CURRent:PROTection:CLEar")
    def clear_over_current(self, *parameters: str) -> None:
        self.clear_trip(self.only(parameters), "current")


class E36312a(SelectableSupply):
    identity = "Keysight Technologies,E36312A,MY00SIM005,2.1.0-1.0.4-1.12"
    limits: ClassVar = {1: (6.18, 5.15), 2: (25.75, 1.03), 3: (25.75, 1.03)}
    max_v, max_a = 25.75, 5.15
    least_a = 0.001
    reading_format = "%+.8E"
    register_format = "%+d"
    left_overs: ClassVar[LeftOvers] = {
        "voltage protection": ("VOLT:PROT 0.5, (@{n})",),
        "current protection": ("CURR:PROT:STAT ON, (@{n})",),
        "tracking": ("OUTP:TRAC ON",),
        "another output selected": ("INST:NSEL 3",),
    }

    @classmethod
    def settings(cls) -> dict[str, Value]:
        return (
            super().settings()
            | cls.levels("[SOURce:]")
            | {
                "OUTPut[:STATe]": Flag("on", False, per_channel=True),
                "[SOURce:]VOLTage:PROTection[:LEVel]": Number("ovp_v", 27.5, 0.5, 27.5, "V", per_channel=True),
                "[SOURce:]CURRent:PROTection:STATe": Flag("ocp", False, per_channel=True),
                "OUTPut[:STATe]:DELay:RISE": Number("on_delay_s", 0.0, 0, 3600, "S", per_channel=True),
                "OUTPut[:STATe]:DELay:FALL": Number("off_delay_s", 0.0, 0, 3600, "S", per_channel=True),
                "OUTPut:TRACk[:STATe]": Flag("tracking", False),
                "OUTPut:PAIR": Choice("pair", "OFF", ("OFF", "PARallel", "SERies")),
            }
        )

    def joining(self) -> str:
        return "OFF" if self._wired == 1 else str(self.values["pair"])

    def store(self, values: dict[str, Any], name: str, value: Any) -> None:
        super().store(values, name, value)
        if name == "voltage_v" and self.values["tracking"]:
            self.follow(values, (2, 3))

    def limited(self, value: Value, values: dict[str, Any]) -> Value:
        if isinstance(value, Number) and value.name == "ovp_v" and values["number"] == 1:
            return replace(value, high=6.6)
        return super().limited(value, values)

    def chosen(self, parameters: Sequence[str]) -> tuple[list[dict[str, Any]], Sequence[str]]:
        if not parameters or not parameters[-1].startswith("("):
            return super().chosen(parameters)
        numbers = scpi.channel_list(parameters[-1])
        if not numbers or not set(numbers) <= set(self.limits):
            raise ScpiError(-222)
        return [self.outputs[number] for number in numbers], parameters[:-1]

    @command("OUTPut:PROTection:CLEar")
    def clear_protection(self, *parameters: str) -> None:
        self.clear_trip(self.only(parameters))


class Dp832(SelectableSupply):
    identity = "RIGOL TECHNOLOGIES,DP832,DP8CSIM000001,00.01.14"
    limits: ClassVar = {1: (32.0, 3.2), 2: (32.0, 3.2), 3: (5.3, 3.2)}
    max_v, max_a = 32.0, 3.2
    number_format, reading_format = "%.3f", "%.4f"
    error_format = '%d,"%s"'
    answers = ("NO", "YES")
    serial_message_ends = ("\r\n",)
    left_overs: ClassVar[LeftOvers] = {
        "voltage protection": ("OUTP:OVP:VAL CH{n},0.5", "OUTP:OVP CH{n},ON"),
        "current protection": ("OUTP:OCP:VAL CH{n},0.01", "OUTP:OCP CH{n},ON"),
        "timer": ("INST:NSEL {n}", "TIMER ON"),
        "tracking": ("OUTP:TRAC CH1,ON", "OUTP:TRAC CH2,ON"),
        "another output selected": ("INST:NSEL 3",),
    }

    @classmethod
    def settings(cls) -> dict[str, Value]:
        def flag(name: str) -> Flag:
            return Flag(name, False, ("OFF", "ON"), per_channel=True)

        ovp_v = Number("ovp_v", 33.0, 0.01, 33, "V", per_channel=True)
        ocp_a = Number("ocp_a", 3.3, 0.001, 3.3, "A", per_channel=True)
        return (
            super().settings()
            | cls.levels("[SOURce#:]")
            | {
                "OUTPut[:STATe]": flag("on"),
                "OUTPut:OVP[:STATe]": flag("ovp"),
                "OUTPut:OVP:VALue": ovp_v,
                "OUTPut:OCP[:STATe]": flag("ocp_armed"),
                "OUTPut:OCP:VALue": ocp_a,
                "[SOURce#:]VOLTage:PROTection:STATe": flag("ovp"),
                "[SOURce#:]VOLTage:PROTection[:LEVel]": ovp_v,
                "[SOURce#:]CURRent:PROTection:STATe": flag("ocp_armed"),
                "[SOURce#:]CURRent:PROTection[:LEVel]": ocp_a,
                "TIMEr[:STATe]": flag("timer"),
                "DELAY[:STATe]": flag("delayer"),
                "OUTPut:TRACk": flag("tracking"),
            }
        )

    def store(self, values: dict[str, Any], name: str, value: Any) -> None:
        super().store(values, name, value)
        if name == "voltage_v" and values["tracking"]:
            self.follow(values, (1, 2))
        wired = self.wired
        wired["ocp"] = wired["ocp_armed"] and wired["current_a"] > wired["ocp_a"]

    def chosen(self, parameters: Sequence[str]) -> tuple[list[dict[str, Any]], Sequence[str]]:
        if parameters and parameters[0].upper().startswith("CH"):
            return [self.outputs[self.output_number(parameters[0])]], parameters[1:]
        return super().chosen(parameters)

    @command("*OPT?")
    def options(self) -> str:
        return "DP8-ACCURACY,DP8-ANALYZER,DP8-MONITOR,DP8-LAN,DP8-RS232,DP8-TRIGGER"

    @command("MEASure:POWEr[:DC]?", "MEASure:POWer[:DC]?")
    def measure_power(self, *parameters: str) -> Measurement:
        return Measurement(self.reading(math.prod(self.measured(parameters)), "%.3f"))

    @command("MEASure:ALL[:DC]?")
    def measure_all(self, *parameters: str) -> Measurement:
        reading = self.measured(parameters)
        fields = zip((*reading, math.prod(reading)), ("%.4f", "%.4f", "%.3f"), strict=True)
        return Measurement(",".join(self.reading(*field) for field in fields))

    @command("OUTPut:CVCC?", "OUTPut:MODE?")
    def regulation(self, *parameters: str) -> str:
        return "CC" if self.is_in_cc(self.only(parameters)) else "CV"

    @command("OUTPut:OVP:QUES?", "OUTPut:OVP:ALAR?")
    def ovp_tripped(self, *parameters: str) -> str:
        return self.over_voltage(*parameters)

    @command("OUTPut:OCP:QUES?", "OUTPut:OCP:ALAR?")
    def ocp_tripped(self, *parameters: str) -> str:
        return self.over_current(*parameters)

    @command("OUTPut:OVP:CLEAR")
    def clear_ovp(self, *parameters: str) -> None:
        self.clear_over_voltage(*parameters)

    @command("OUTPut:OCP:CLEAR")
    def clear_ocp(self, *parameters: str) -> None:
        self.clear_over_current(*parameters)


class Hmp4040(SelectableSupply):
    """An output is on while it is selected for output and the general switch is on."""

    identity = "ROHDE&SCHWARZ,HMP4040,100SIM001,HW50020003/SW2.62"
    limits: ClassVar = dict.fromkeys((1, 2, 3, 4), (32.05, 10.01))
    max_v, max_a, max_w = 32.05, 10.01, 160.0
    least_a = 0.001
    output_names = ("OUTP", "OUT", "OUTPUT")
    number_format = reading_format = "%.4f"
    error_format = '%d,"%s"'
    one_client = True
    left_overs: ClassVar[LeftOvers] = {
        "voltage protection": ("INST:NSEL {n}", "VOLT:PROT 0.5"),
        "current protection": ("INST:NSEL {n}", "FUSE ON"),
        "another output selected": ("INST:NSEL 4",),
    }

    @classmethod
    def settings(cls) -> dict[str, Value]:
        return (
            super().settings()
            | cls.levels("[SOURce:]")
            | {
                "OUTPut[:STATe]": Flag("on", False, per_channel=True),
                "OUTPut:SELect": Flag("picked", False, per_channel=True),
                "OUTPut:GENeral": Flag("general", False),
                "[SOURce:]VOLTage:PROTection[:LEVel]": Number("ovp_v", 32.5, 0.1, 32.5, "V", per_channel=True),
                "FUSE[:STATe]": Flag("ocp", False, per_channel=True),
            }
        )

    def store(self, values: dict[str, Any], name: str, value: Any) -> None:
        was_general = self.values["general"]
        super().store(values, name, value)
        if name == "on":
            values["picked"] = value
            self.values["general"] = value or (was_general and any(each["picked"] for each in self.outputs.values()))
        if name in ("on", "picked", "general"):
            for output in self.outputs.values():
                output["on"] = output["picked"] and self.values["general"] and not self.has_tripped(output)

    @command("FUSE:TRIPped?")
    def fuse_tripped(self) -> str:
        return self.over_current()


class Spd3303x(MultiSupply):
    """Loses what is sent while it is busy, has no protections, and no `*OPC?`."""

    identity = "Siglent Technologies,SPD3303X-E,SPD3XSIM000001,1.01.01.02.05,V3.0"
    limits: ClassVar = {1: (32.0, 3.2), 2: (32.0, 3.2)}
    max_v, max_a = 32.0, 3.2
    number_format = reading_format = "%.3f"
    error_format = "%d %s"
    setting_s = 0.08
    burst = 1
    pause_s = 0.01
    one_client = True
    message_ends = ("\n", "\0")
    accepts = ("*LOCK", "*UNLOCK")
    lacks = ("*OPC?", "*OPC", "*WAI", "*ESR?", "*STB?", "*TST?")
    left_overs: ClassVar[LeftOvers] = {"timer": ("TIMER CH{n},ON",)}

    @classmethod
    def settings(cls) -> dict[str, Value]:
        return super().settings() | cls.levels("[CH#:]")

    def overrun(self) -> None:
        pass

    def has_tripped(self, output: dict[str, Any], cause: str | None = None) -> bool:
        return False

    def chosen(self, parameters: Sequence[str]) -> tuple[list[dict[str, Any]], Sequence[str]]:
        if len(parameters) == 1 and parameters[0].upper().startswith("CH"):
            return [self.outputs[self.output_number(parameters[0])]], ()
        return super().chosen(parameters)

    @command("OUTPut")
    def switch(self, name: str, state: str) -> None:
        self.outputs[self.output_number(name)]["on"] = scpi.keyword(state, ("ON", "OFF")) == "ON"

    @command("OUTPut:TRACK")
    def track(self, mode: str) -> None:
        self.values["pair"] = {"0": "OFF", "1": "SER", "2": "PAR"}[scpi.keyword(mode, ("0", "1", "2"))]

    def joining(self) -> str:
        return str(self.values.get("pair", "OFF"))

    @command("TIMEr")
    def timer(self, name: str, state: str) -> None:
        self.outputs[self.output_number(name)]["timer"] = scpi.keyword(state, ("ON", "OFF")) == "ON"

    @command("SYSTem:STATus?")
    def status(self) -> str:
        bits: dict[int, Any] = {2: self.joining() != "PAR", 3: self.joining() != "OFF"}
        for place, output in enumerate((self.outputs[1], self.outputs[2])):
            bits |= {place: self.is_in_cc(output), 4 + place: output["on"], 6 + place: output.get("timer", False)}
        return f"0x{scpi.register(bits):04x}"
