"""Keithley 2000 multimeter, on its own input."""

from cellbench import replies
from cellbench.drivers.base import Driver, Setting, Value, setting
from cellbench.drivers.meter import Meter, OneInputVoltmeter, ShuntAmmeter, function_name
from cellbench.drivers.model import Model
from cellbench.wiring import LinkSettings

_FUNCTION = Setting("function", ":SENS:FUNC '{}'", ":SENS:FUNC?", parse=function_name)
_RANGE = setting("range", ":SENS:VOLT:RANG")
_INTEGRATION = setting("integration time", ":SENS:VOLT:NPLC")
_FREE_RUNNING = setting("continuous triggering", ":INIT:CONT")
_TRIGGERING: dict[Setting, Value] = {
    setting("trigger source", ":TRIG:SOUR"): "IMM",
    setting("trigger count", ":TRIG:COUN", parse=replies.count): 1,
    setting("automatic trigger delay", ":TRIG:DEL:AUTO"): True,
    setting("sample count", ":SAMP:COUN"): 1,
    setting("auto-zero", ":SYST:AZER:STAT"): True,
    setting("data format", ":FORM:DATA"): "ASC",
}
_PLAIN_VOLTS: dict[Setting, Value] = {
    setting("filter", ":SENS:VOLT:AVER:STAT"): False,
    setting("relative offset", ":SENS:VOLT:REF:STAT"): False,
    setting("scaling", ":CALC:STAT"): False,
    setting("voltage unit", ":UNIT:VOLT"): "V",
}


def read_on_request(meter: Driver) -> None:
    """Makes a 2000 or 2700 take one bare reading for each READ?."""
    meter.apply_if_known(_FREE_RUNNING, False)
    meter.command_if_known(":ABOR")
    meter.undo_left_overs(_TRIGGERING)
    meter.command(":FORM:ELEM READ")


def measure_plain_volts(meter: Driver, range_v: float) -> None:
    """Sets up the meter itself, as opposed to the channels of a scan."""
    meter.apply_if_known(_FUNCTION, "VOLT:DC")
    meter.apply(_RANGE, range_v)
    meter.apply(_INTEGRATION, 1)
    meter.undo_left_overs(_PLAIN_VOLTS)


class Keithley2000(Meter):
    ranges_v = (0.1, 1, 10, 100, 1000)
    read_query = ":READ?"

    def configure(self, range_v: float) -> None:
        read_on_request(self)
        measure_plain_volts(self, range_v)


class Keithley2000Voltmeter(Keithley2000, OneInputVoltmeter):
    pass


class Keithley2000Ammeter(Keithley2000, ShuntAmmeter):
    pass


MODELS = [
    Model(
        "keithley-2000",
        "KEITHLEY[^,]*,(MODEL)?2000",
        {"scanner": Keithley2000Voltmeter, "ammeter": Keithley2000Ammeter},
        serial_link=LinkSettings(baud_rate=9600, write_termination="\r", read_termination="\r"),
        serial_alternatives=(
            LinkSettings(baud_rate=4800),
            LinkSettings(read_termination="\n"),
            LinkSettings(baud_rate=4800, read_termination="\n"),
        ),
    )
]
