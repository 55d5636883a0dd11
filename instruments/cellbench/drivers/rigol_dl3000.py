"""Rigol DL3000 electronic loads."""

from collections.abc import Callable

from cellbench import replies
from cellbench.drivers.base import ATTEMPTS, setting
from cellbench.drivers.model import Model
from cellbench.drivers.source import QuestionableLoad
from cellbench.roles import Ratings, SourceReading
from cellbench.wiring import LinkSettings

_LIST_MODE = setting("list or battery mode", "FUNC:MODE")
_VOLTAGE_LIMIT = setting("voltage limit", "CURR:VLIM", 0.1)
_CURRENT_LIMIT = setting("current limit", "CURR:ILIM", 0.1)
_RESTART = "Switch it off and on at the mains"
_LEAST_OPERATING_V = 1.0
_LONGEST_START_S = 2.0
"""A late start, and then a reading that is late to show it."""


class Dl3000(QuestionableLoad):
    """Firmware 00.01.05 calls its mode WAV, both when it works and when it is stuck in list or battery mode."""

    cut_off = setting("cut-off voltage", "CURR:VON", 0.01)
    overlaps = False
    _may_be_stuck = False
    _changed_s = 0.0

    def configure(self, max_current_a: float, max_voltage_v: float) -> None:
        self._leave_list_mode()
        self.apply(self.mode, "CURR")
        self.select_range(max_current_a)
        self.apply(self.cut_off, 0.0)
        self.apply_if_known(_VOLTAGE_LIMIT, self.ratings.max_voltage_v)
        self.apply_if_known(_CURRENT_LIMIT, self.ratings.max_current_a)
        self.watch_condition()

    def _leave_list_mode(self) -> None:
        self._may_be_stuck = False
        for _ in range(ATTEMPTS):
            self.command_if_known(_LIST_MODE.spell("FIX"))
            mode = self.probe(_LIST_MODE.query, replies.word)
            if mode is None or mode.startswith("WAV"):
                self._may_be_stuck = True
                self.notes.append(
                    f"{self.link.name} cannot tell whether it is stuck in list or battery mode. "
                    "If its current does not follow the setting, switch it off and on at the mains."
                )
                return
            if mode.startswith("FIX"):
                self.watch(_LIST_MODE, mode)
                return
        raise self.fault(f"is stuck in its {mode} mode, in which it ignores the current setting. {_RESTART}")

    def set_current(self, current_a: float) -> float:
        if current_a != self._sent.get(self.current):
            self._changed_s = self.link.clock.now()
        return super().set_current(current_a)

    def switch_on(self) -> float:
        self._changed_s = self.link.clock.now()
        return super().switch_on()

    def check_condition(self) -> None:
        super().check_condition()
        if self._may_be_stuck and self._confirmed.get(self.output):
            self._check_that_it_sinks()

    def _check_that_it_sinks(self) -> None:
        """Blames the mode only where nothing else explains a missing current: voltage to spare, and time enough."""
        set_a = self._telling_current_a()
        if set_a is None or self.link.clock.now() < self._changed_s + _LONGEST_START_S:
            return
        reading = self.read()
        least_v = max(float(self._sent.get(self.cut_off, 0.0)), _LEAST_OPERATING_V)
        if reading.current_a > set_a / 2 or reading.voltage_v < least_v + 0.1:
            return
        if self.read().current_a <= set_a / 2 and self.ask(self.output.query, replies.flag):
            raise self.fault(
                f"draws {reading.current_a:.3f} A instead of {set_a:g} A with {reading.voltage_v:.2f} V at its input, "
                f"as it does when stuck in list or battery mode. {_RESTART}"
            )

    def _telling_current_a(self) -> float | None:
        """The setting, if it is large enough to tell from no current."""
        set_a = float(self._sent.get(self.current, 0.0))
        return set_a if set_a > 4 * self.ratings.current_error_a else None

    def read(self) -> SourceReading:
        reading = SourceReading(self.read_voltage(), self._measure(self._current_query, self._parse_current))
        if self._may_be_stuck and (set_a := self._telling_current_a()) and abs(reading.current_a - set_a) < set_a / 2:
            self._may_be_stuck = False
        return reading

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
        socket_port=5555,
    )
    for number, amps, watts, aliases in [(3021, 40, 200, ("rigol-dl3000",)), (3031, 60, 350, ())]
]
