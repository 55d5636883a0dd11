"""Rohde & Schwarz (HAMEG) HMP4040 four-channel supply."""

from cellbench.drivers.base import setting
from cellbench.drivers.model import Model
from cellbench.drivers.source import SelectedSupply
from cellbench.roles import Ratings, SourceReading


class Hmp4040(SelectedSupply):
    ovp = setting("over-voltage protection", "VOLT:PROT:LEV", 0.1)
    ocp = setting("electronic fuse", "FUSE")
    overlaps = False

    def needs_selecting(self, message: str) -> bool:
        return message.startswith(("VOLT", "CURR", "OUTP", "FUSE"))

    def begin(self) -> None:
        self.doubt_error_queue()
        super().begin()

    def configure(self, max_current_a: float, max_voltage_v: float) -> None:
        self.apply_if_known(self.ocp, False)
        self.start_from_zero(max_voltage_v)
        self.watch_trips({"over-voltage": "VOLT:PROT:TRIP?"})

    def read(self) -> SourceReading:
        self.select()
        return super().read()

    def read_voltage(self) -> float:
        self.select()
        return super().read_voltage()


_CHANNEL = Ratings(32.05, 10.01, 160, min_current_a=0.001, current_error_a=0.005)

MODELS = [Model("rs-hmp4040", "HMP4040", {"supply": Hmp4040}, (_CHANNEL,) * 4, ("rs-hmp4000",))]
