"""The Keysight 34970A and its successors, with multiplexer and relay cards."""

from collections.abc import Sequence
from typing import Any, ClassVar

from cellbench.sim import scpi
from cellbench.sim.instrument import LeftOvers, Measurement, command
from cellbench.sim.models.mainframe import CARD_CHANNELS, Mainframe, list_text
from cellbench.sim.models.meter import SEEBECK_UV_PER_C, Sweep
from cellbench.sim.models.multimeters import AutoZero, KeysightMeter
from cellbench.sim.scpi import ScpiError
from cellbench.sim.values import Choice, Flag, Number, Steps, Value

RELAY_S = 1 / 120
_FIELDS = ("UNIT", "TIME", "CHANnel", "ALARm")
_THERMOCOUPLES = tuple(SEEBECK_UV_PER_C)
_PROBES = ("TCouple", "THERmistor", "RTD", "FRTD", "DEFault")


class Keysight34970a(Mainframe, KeysightMeter):
    identity = "HEWLETT-PACKARD,34970A,0,13-2-2"
    card_names: ClassVar[tuple[str, str, str]] = ("HEWLETT-PACKARD", "34901A", "34903A")
    fills = ("scanner", "ammeter", "bypass")
    slots = (1, 2, 3)
    ranges_v = (0.1, 1.0, 10.0, 100.0, 300.0)
    nplcs = (0.02, 0.2, 1.0, 2.0, 10.0, 20.0, 100.0, 200.0)
    default_nplc = 1.0
    error_depth = 10
    serial_reply_end = "\r\n"
    one_client = True
    bad_slot = (111, "Channel list: slot number out of range")
    bad_channel = (112, "Channel list: channel number out of range")
    accepts = ("SYSTem:REMote", "SYSTem:LOCal", "SYSTem:RWLock", "STATus:PRESet", "DISPlay:TEXT:CLEar")
    left_overs: ClassVar[LeftOvers] = {
        "low range": ("CONF:VOLT:DC 0.1,{cells}",),
        "scaling": ("CALC:SCAL:GAIN 2,{cells}", "CALC:SCAL:STAT ON,{cells}"),
        "fahrenheit": ("CONF:TEMP TC,K,{probes}", "UNIT:TEMP F,{probes}"),
        "time stamps": ("FORM:READ:TIME ON",),
        "endless trigger count": ("TRIG:COUN INF",),
        "bus trigger": ("TRIG:SOUR BUS",),
    }

    @classmethod
    def settings(cls) -> dict[str, Value]:
        couple = "[SENSe:]TEMPerature:TRANsducer:TCouple"
        return (
            super().settings()
            | {f"FORMat:READing:{field}": Flag(field, False) for field in _FIELDS}
            | {
                "[SENSe:]TEMPerature:NPLCycles": Steps("nplc", 1.0, cls.nplcs, per_channel=True),
                "[SENSe:]TEMPerature:TRANsducer:TYPE": Choice("probe", "TC", _PROBES, per_channel=True),
                f"{couple}:TYPE": Choice("thermocouple", "J", _THERMOCOUPLES, per_channel=True),
                f"{couple}:CHECk": Flag("open_check", False, per_channel=True),
                f"{couple}:RJUNction:TYPE": Choice(
                    "junction", "INT", ("INTernal", "EXTernal", "FIXed"), per_channel=True
                ),
                "UNIT:TEMPerature": Choice("unit", "C", ("C", "F", "K"), per_channel=True),
                "[SENSe:]ZERO:AUTO": AutoZero("auto_zero", True, per_channel=True),
                "INPut:IMPedance:AUTO": Flag("high_impedance", False, per_channel=True),
                "ROUTe:CHANnel:DELay": Number("delay_s", 0.002, 0, 60, "S", per_channel=True),
                "ROUTe:CHANnel:DELay:AUTO": Flag("auto_delay", True, per_channel=True),
                "CALCulate:SCALe:STATe": Flag("scale", False, per_channel=True),
                "CALCulate:SCALe:GAIN": Number("gain", 1.0, -1e15, 1e15, per_channel=True),
                "CALCulate:LIMit:UPPer": Number("upper", 0.0, -1e15, 1e15, per_channel=True),
                "CALCulate:LIMit:LOWer": Number("lower", 0.0, -1e15, 1e15, per_channel=True),
                "CALCulate:LIMit:UPPer:STATe": Flag("upper_on", False, per_channel=True),
                "CALCulate:LIMit:LOWer:STATe": Flag("lower_on", False, per_channel=True),
                "TRIGger:SOURce": Choice("trigger", "IMM", ("IMMediate", "TIMer", "BUS", "EXTernal")),
                "TRIGger:TIMer": Number("interval_s", 10.0, 0, 359999, "S"),
                "INSTrument:DMM": Flag("dmm", True),
                "MEMory:STATe:RECall:AUTO": Flag("recall", True),
            }
        )

    def store(self, values: dict[str, Any], name: str, value: Any) -> None:
        if name == "dmm":
            self.reset()
            values = self.values
        if name in ("range_v", "auto_range") and values["function"] != "VOLT":
            raise ScpiError(-221)
        if name in ("thermocouple", "open_check", "junction") and values["function"] != "TEMP":
            raise ScpiError(-221)
        super().store(values, name, value)

    def unlisted(self) -> Sequence[int]:
        return self.channels_to_read()

    def channels_to_read(self) -> tuple[int, ...]:
        if not self.values["dmm"]:
            raise ScpiError(225, "Not able to execute while the DMM is off")
        if not self.scan_list:
            raise ScpiError(113, "Channel list: empty scan list")
        self.closed.clear()
        return self.scan_list

    def reading_s(self, settings: dict[str, Any]) -> float:
        return float(max(settings["nplc"] / 47 + self.overhead_s + settings["delay_s"], 1 / 60))

    def describe(self, sweep: Sweep, readings: Sequence[float], time_s: float) -> str:
        values = self.values
        if not (values["UNIT"] or values["TIME"] or values["CHANnel"] or values["ALARm"]):
            return sweep.template % tuple(readings)
        fields = []
        for channel, settings, reading in zip(sweep.channels, sweep.settings, readings, strict=True):
            unit = f" {settings['unit']}" if settings["function"] == "TEMP" else " VDC"
            fields.append(self.reading(reading, self.number_format) + (unit if values["UNIT"] else ""))
            extras = {"TIME": "00000000.000", "CHANnel": str(channel), "ALARm": "0"}
            fields += [text for field, text in extras.items() if values[field]]
        return ",".join(fields)

    def configure(self, channels: Sequence[int], function: str) -> list[dict[str, Any]]:
        self.scan_list = tuple(sorted(set(channels)))
        self.values.update(dict.fromkeys(_FIELDS, False))
        return super().configure(channels, function)

    def power_on(self) -> None:
        if not self.values["recall"]:
            self.reset()

    def reset(self) -> None:
        recall = self.values["recall"]
        self.restore_defaults()
        self.values["recall"] = recall
        self.reset_cards("ALL")

    @command("SYSTem:CPON")
    def reset_cards(self, slot: str) -> None:
        slots = self.slots if slot.upper() == "ALL" else (self.slot_number(slot),)
        self._switch([100 * each + n for each in slots for n in range(1, CARD_CHANNELS + 1)], close=False)

    def slot_number(self, parameter: str) -> int:
        slot = scpi.number(parameter) / 100
        if slot not in self.slots:
            raise ScpiError(*self.bad_slot)
        return int(slot)

    @command("SYSTem:CTYPe?")
    def card_type(self, slot: str) -> str:
        maker, multiplexer, relay_card = self.card_names
        number = self.slot_number(slot)
        if number in self.multiplexers | self.relay_cards:
            return f"{maker},{multiplexer if number in self.multiplexers else relay_card},0,2.3"
        return f"{maker},0,0,0"

    @command("INSTrument:DMM:INSTalled?")
    def has_meter(self) -> str:
        return "1"

    @command("CONFigure:VOLTage[:DC]")
    def configure_voltage(self, first: str, *more: str) -> None:
        *parameters, listed = first, *more
        self.configure_volts(self.channels(listed, self.multiplexers), parameters)

    @command("CONFigure:TEMPerature")
    def configure_temperature(self, probe: str, kind: str, third: str, *more: str) -> None:
        probe = scpi.keyword(probe, _PROBES).replace("DEF", "TC")
        thermocouple = scpi.keyword(kind, (*_THERMOCOUPLES, "DEFault")).replace("DEF", "J") if probe == "TC" else "J"
        for settings in self.configure(self.channels((third, *more)[-1], self.multiplexers), "TEMP"):
            settings.update(probe=probe, thermocouple=thermocouple)
        self.apply()

    @command("MEASure:VOLTage[:DC]?")
    def measure_voltage(self, first: str, *more: str) -> Measurement:
        self.configure_voltage(first, *more)
        return self.read()

    @command("MEASure:TEMPerature?")
    def measure_temperature(self, probe: str, kind: str, third: str, *more: str) -> Measurement:
        self.configure_temperature(probe, kind, third, *more)
        return self.read()

    @command("CONFigure?")
    def configuration(self, listed: str = "") -> str:
        def describe(settings: dict[str, Any]) -> str:
            if settings["function"] == "TEMP":
                return f'"TEMP {settings["probe"]},{settings["thermocouple"]},+1.000000E+00,+3.000000E-06"'
            return f'"{settings["function"]} {settings["range_v"]:+.6E},{settings["range_v"] * 3e-6:+.6E}"'

        channels = self.channels(listed, self.multiplexers) if listed else self.unlisted()
        return ",".join(describe(self.channel(channel)) for channel in channels)

    @command("ROUTe:SCAN")
    def set_scan_list(self, listed: str) -> None:
        self.scan_list = tuple(sorted(set(self.channels(listed, self.multiplexers))))

    @command("ROUTe:SCAN?")
    def get_scan_list(self) -> str:
        return scpi.block(list_text(self.scan_list))

    @command("ROUTe:SCAN:SIZE?")
    def scan_size(self) -> str:
        return f"{len(self.scan_list):+d}"

    def _any_channels(self, listed: str) -> tuple[int, ...]:
        return self.channels(listed, self.multiplexers | self.relay_cards)

    def _switch(self, channels: Sequence[int], *, close: bool) -> None:
        relays = [channel for channel in channels if channel // 100 in self.relay_cards]
        inputs = [channel for channel in channels if channel // 100 in self.multiplexers]
        if not close:
            self.closed.difference_update(inputs)
        elif {channel // 100 for channel in inputs} & {channel // 100 for channel in self.scan_list}:
            raise ScpiError(-221)
        else:
            self.close_inputs(inputs)
        moving = [channel for channel in relays if self.rig.energised(channel) != close]
        self.spend(RELAY_S * len(moving))
        self.rig.energise(self.now_s, dict.fromkeys(relays, close))

    @command("ROUTe:CLOSe")
    def close(self, listed: str) -> None:
        self._switch(self._any_channels(listed), close=True)

    @command("ROUTe:OPEN")
    def open(self, listed: str) -> None:
        self._switch(self._any_channels(listed), close=False)

    @command("ROUTe:CLOSe:EXCLusive")
    def close_exclusive(self, listed: str) -> None:
        channels = self._any_channels(listed)
        for slot in {channel // 100 for channel in channels}:
            self.reset_cards(str(100 * slot))
        self._switch(channels, close=True)

    def _states(self, listed: str) -> list[bool]:
        return [channel in self.closed or self.rig.energised(channel) for channel in self._any_channels(listed)]

    @command("ROUTe:CLOSe?")
    def are_closed(self, listed: str) -> str:
        return ",".join(scpi.flag_text(closed) for closed in self._states(listed))

    @command("ROUTe:OPEN?")
    def are_open(self, listed: str) -> str:
        return ",".join(scpi.flag_text(not closed) for closed in self._states(listed))

    @command("ROUTe:DONE?")
    def done(self) -> str:
        return "1"


class Keysight34972a(Keysight34970a):
    identity = "Keysight Technologies,34972A,MY00SIM003,1.17-1.12-02-02"
    card_names = ("Keysight Technologies", "34901A", "34903A")
    error_depth = 20
    one_client = False


class Daq970a(Keysight34972a):
    identity = "Keysight Technologies,DAQ970A,MY00SIM004,A.02.04-00.16-11.29-00.02-02-01"
    card_names = ("Keysight Technologies", "DAQM901A", "DAQM903A")

    def slot_number(self, parameter: str) -> int:
        """Takes 1 to 3 as well as 100 to 300."""
        number = scpi.number(parameter)
        return int(number) if number in self.slots else super().slot_number(parameter)
