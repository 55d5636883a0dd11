"""Keithley 2000 multimeter, on its own input."""

from cellbench.drivers.base import Setting, setting
from cellbench.drivers.meter import Meter, OneInputVoltmeter, ShuntAmmeter, function_name
from cellbench.drivers.model import Model
from cellbench.wiring import LinkSettings

_FUNCTION = Setting("function", ":SENS:FUNC '{}'", ":SENS:FUNC?", parse=function_name)
_RANGE = setting("range", ":SENS:VOLT:RANG")
_INTEGRATION = setting("integration time", ":SENS:VOLT:NPLC")
_FREE_RUNNING = setting("continuous triggering", ":INIT:CONT")


class Keithley2000(Meter):
    ranges_v = (0.1, 1, 10, 100, 1000)
    read_query = ":READ?"

    def configure(self, range_v: float) -> None:
        self.apply_if_known(_FREE_RUNNING, False)
        self.apply_if_known(_FUNCTION, "VOLT:DC")
        self.apply(_RANGE, range_v)
        self.apply(_INTEGRATION, 1)
        self.command(":FORM:ELEM READ")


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
    )
]
