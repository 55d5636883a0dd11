"""Rigol DL3000 electronic loads."""

from collections.abc import Callable

from cellbench.drivers.base import setting
from cellbench.drivers.model import Model
from cellbench.drivers.source import QuestionableLoad
from cellbench.roles import Ratings, SourceReading
from cellbench.wiring import LinkSettings

_LIST_MODE = setting("list or battery mode", "FUNC:MODE")
_VOLTAGE_LIMIT = setting("voltage limit", "CURR:VLIM", 0.1)
_CURRENT_LIMIT = setting("current limit", "CURR:ILIM", 0.1)


class Dl3000(QuestionableLoad):
    cut_off = setting("cut-off voltage", "CURR:VON", 0.01)
    overlaps = False

    def configure(self, max_current_a: float, max_voltage_v: float) -> None:
        self.apply_if_known(_LIST_MODE, "FIX")
        self.apply(self.mode, "CURR")
        self.select_range(max_current_a)
        self.apply(self.cut_off, 0.0)
        self.apply_if_known(_VOLTAGE_LIMIT, self.ratings.max_voltage_v)
        self.apply_if_known(_CURRENT_LIMIT, self.ratings.max_current_a)
        self.watch_condition()

    def read(self) -> SourceReading:
        return SourceReading(self.read_voltage(), self._measure(self._current_query, self._parse_current))

    def read_voltage(self) -> float:
        return self._measure(self._voltage_query, self._parse_voltage)

    def _measure(self, query: bytes, parse: Callable[[bytes], float]) -> float:
        """Some units add a line with "0" to a measurement, which would pass for the answer to the next query."""
        value = self.link.query(query, lambda reply: parse(reply.partition(b"\n")[0]))
        self.link.distrust()
        return value


MODELS = [
    Model(
        f"rigol-dl{number}",
        f"DL{number}",
        {"load": Dl3000},
        (Ratings(150, amps, watts, min_current_a=0.001, current_error_a=0.0005 * amps),),
        aliases=aliases,
        serial_link=LinkSettings(baud_rate=9600, write_termination="\r\n"),
    )
    for number, amps, watts, aliases in [(3021, 40, 200, ("rigol-dl3000",)), (3031, 60, 350, ())]
]
