"""Keysight E36312A triple supply."""

from cellbench import replies
from cellbench.drivers.base import Setting, setting
from cellbench.drivers.model import Model
from cellbench.drivers.source import SelectedSupply
from cellbench.roles import Ratings

_TRACKING = setting("tracking", "OUTP:TRAC")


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
        if self.channel != 1:
            self._require_independent()
            self.undo_left_overs({_TRACKING: False})
        self.undo_left_overs({self._delay("on delay", "RISE"): 0.0, self._delay("off delay", "FALL"): 0.0})
        self.apply(self.ocp, False)
        self.start_from_zero(max_voltage_v)
        self.watch_trips({"over-voltage": "VOLT:PROT:TRIP?", "over-current": "CURR:PROT:TRIP?"})

    def _require_independent(self) -> None:
        if self.probe("OUTP:PAIR?", replies.word) in ("SER", "SERIES", "PAR", "PARALLEL"):
            raise self.joined_outputs()

    def _delay(self, name: str, edge: str) -> Setting:
        at = f"(@{self.channel})"
        return Setting(name, f"OUTP:DEL:{edge} {{}}, {at}", f"OUTP:DEL:{edge}? {at}")


_LOW = Ratings(6.18, 5.15, 6.18 * 5.15, min_current_a=0.002, current_error_a=0.005)  # some refuse 1 mA
_HIGH = Ratings(25.75, 1.03, 25.75 * 1.03, min_current_a=0.001, current_error_a=0.003)

MODELS = [Model("keysight-e36312a", "E36312A", {"supply": E36312a}, (_LOW, _HIGH, _HIGH), ("keysight-e36300",))]
