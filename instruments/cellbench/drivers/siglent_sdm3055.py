"""Siglent SDM3055 multimeter."""

from cellbench.drivers.base import setting
from cellbench.drivers.meter import Meter, OneInputVoltmeter, ShuntAmmeter
from cellbench.drivers.model import Model

_RANGE = setting("range", "VOLT:DC:RANG")
_INTEGRATION = setting("integration time", "VOLT:DC:NPLC")
_NULL = setting("null", "VOLT:DC:NULL:STAT")
_IMPEDANCE = setting("input resistance", "VOLT:DC:IMP")


class Sdm3055(Meter):
    ranges_v = (0.2, 2, 20, 200, 1000)

    def configure(self, range_v: float) -> None:
        self.command("CONF:VOLT:DC")
        self.apply(_RANGE, range_v)
        self.apply(_INTEGRATION, 1)
        self.undo_left_overs({_NULL: False})
        self.watch_function()


class Sdm3055Voltmeter(Sdm3055, OneInputVoltmeter):
    def configure(self, range_v: float) -> None:
        super().configure(range_v)
        if range_v <= 2:  # higher ranges are always 10 Mohm
            self.undo_left_overs({_IMPEDANCE: "10G"})


class Sdm3055Ammeter(Sdm3055, ShuntAmmeter):
    pass


MODELS = [Model("siglent-sdm3055", "SDM3055", {"scanner": Sdm3055Voltmeter, "ammeter": Sdm3055Ammeter})]
