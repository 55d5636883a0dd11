"""Keysight E36312A triple supply."""

from cellbench.drivers.base import Setting
from cellbench.drivers.model import Model
from cellbench.drivers.source import SelectedSupply
from cellbench.roles import Ratings


class E36312a(SelectedSupply):
    def set_up(self) -> None:
        at = f"(@{self.channel})"
        self.output = Setting("output", f"OUTP {{}}, {at}", f"OUTP? {at}")
        self.current = Setting("current", f"CURR {{}}, {at}", f"CURR? {at}", 0.001)
        self.voltage = Setting("voltage", f"VOLT {{}}, {at}", f"VOLT? {at}", 0.002)
        self.voltage_query, self.current_query = f"MEAS:VOLT? {at}", f"MEAS:CURR? {at}"
        super().set_up()

    def needs_selecting(self, message: str) -> bool:
        return "PROT" in message

    def configure(self, max_current_a: float, max_voltage_v: float) -> None:
        self.apply(self.ocp, False)
        self.start_from_zero(max_voltage_v)
        self.watch_trips({"over-voltage": "VOLT:PROT:TRIP?", "over-current": "CURR:PROT:TRIP?"})


_LOW = Ratings(6.18, 5.15, 6.18 * 5.15, min_current_a=0.001, current_error_a=0.005)
_HIGH = Ratings(25.75, 1.03, 25.75 * 1.03, min_current_a=0.001, current_error_a=0.003)

MODELS = [Model("keysight-e36312a", "E36312A", {"supply": E36312a}, (_LOW, _HIGH, _HIGH), ("keysight-e36300",))]
