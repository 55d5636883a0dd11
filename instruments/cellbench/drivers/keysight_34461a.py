"""Keysight Truevolt multimeters."""

from cellbench.drivers.base import setting, spelt
from cellbench.drivers.meter import Meter, OneInputVoltmeter, ShuntAmmeter
from cellbench.drivers.model import Model

# A restart, and any CONF or MEAS? from elsewhere, puts this back to 10, so it stands witness for the range too.
_INTEGRATION = setting("integration time", "VOLT:DC:NPLC")
_HIGH_IMPEDANCE = setting("high input resistance", "VOLT:DC:IMP:AUTO")


class Truevolt(Meter):
    ranges_v = (0.1, 1, 10, 100, 1000)

    def configure(self, range_v: float) -> None:
        # CONF also resets triggering, null and scaling.
        self.command("ABOR", f"CONF:VOLT:DC {spelt(range_v)}", "VOLT:DC:ZERO:AUTO ON")
        self.apply(_INTEGRATION, 1)
        self.watch_function()


class TruevoltVoltmeter(Truevolt, OneInputVoltmeter):
    def configure(self, range_v: float) -> None:
        super().configure(range_v)
        self.apply_or_note(_HIGH_IMPEDANCE, True, "At 10 Mohm it takes 67 µAh a week from a 4 V cell")


class TruevoltAmmeter(Truevolt, ShuntAmmeter):
    pass


MODELS = [
    Model(f"keysight-{name}", name.upper(), {"scanner": TruevoltVoltmeter, "ammeter": TruevoltAmmeter})
    for name in ("34461a", "34465a")
]
