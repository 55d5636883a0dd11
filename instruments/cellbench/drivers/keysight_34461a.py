"""Keysight Truevolt multimeters."""

from cellbench.drivers.base import setting, spelt
from cellbench.drivers.meter import Meter, OneInputVoltmeter, ShuntAmmeter
from cellbench.drivers.model import Model

# A restart, and any CONF or MEAS? from elsewhere, puts this back to 10, so it stands witness for the range too.
_INTEGRATION = setting("integration time", "VOLT:DC:NPLC")


class Truevolt(Meter):
    ranges_v = (0.1, 1, 10, 100, 1000)

    def configure(self, range_v: float) -> None:
        self.command(f"CONF:VOLT:DC {spelt(range_v)}", "VOLT:DC:ZERO:AUTO ON")
        self.apply(_INTEGRATION, 1)
        self.watch_function()


class TruevoltVoltmeter(Truevolt, OneInputVoltmeter):
    pass


class TruevoltAmmeter(Truevolt, ShuntAmmeter):
    pass


MODELS = [
    Model(f"keysight-{name}", name.upper(), {"scanner": TruevoltVoltmeter, "ammeter": TruevoltAmmeter})
    for name in ("34461a", "34465a")
]
