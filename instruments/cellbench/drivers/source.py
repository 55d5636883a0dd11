"""What loads and supplies share, and the rules of each."""

from collections.abc import Callable, Generator, Mapping
from typing import TypeVar

from cellbench import replies
from cellbench.drivers.base import ATTEMPTS, Driver, Setting, retried, setting
from cellbench.errors import PassingError, SetupError, StateError
from cellbench.roles import Ratings, SourceReading

T = TypeVar("T")

_CONDITION = "STAT:QUES:COND?"
_LOAD_FAULTS = {1: "over-current", 3: "over-power", 4: "over-temperature", 12: "over-voltage", 13: "shut-down"}


class SourceDriver(Driver):
    output: Setting
    current: Setting
    voltage_query = "MEAS:VOLT?"
    current_query = "MEAS:CURR?"
    overlaps = True
    """False where `read` is more than the two plain queries."""

    def set_up(self) -> None:
        self._voltage_query = self.link.encode(self.voltage_query)
        self._current_query = self.link.encode(self.current_query)
        self._parse_voltage = replies.Readings(max(2 * self.ratings.max_voltage_v, 200)).one
        self._parse_current = replies.Readings(2 * self.ratings.max_current_a).one

    @property
    def channel(self) -> int:
        return self.wiring.instruments[self.role].channel or 1

    @property
    def ratings(self) -> Ratings:
        return self.model.outputs[self.channel - 1]

    def configure(self, max_current_a: float, max_voltage_v: float) -> None:
        """Sets mode, ranges and protections, with the output off."""
        raise NotImplementedError

    def set_voltage_limit(self, voltage_v: float) -> None:
        raise NotImplementedError

    def prepare(self, max_current_a: float, max_voltage_v: float) -> None:
        self.switch_off()
        if max_current_a > self.ratings.max_current_a:
            raise SetupError(
                f"{self.link.name} takes at most {self.ratings.max_current_a:g} A, but {max_current_a:g} A are needed. "
                "Use a lower current or another instrument.",
                self.role,
            )
        self.configure_afresh(lambda: self.configure(max_current_a, min(max_voltage_v, self.ratings.max_voltage_v)))
        self.switch_off()  # clearing a tripped protection can bring an output back on

    def set_current(self, current_a: float) -> float:
        self.require("current", current_a, self.ratings.max_current_a, "A")
        return self.apply(self.current, current_a)

    def switch_on(self) -> float:
        return self.apply(self.output, True, always=True)

    def send_off(self) -> float:
        """Writes the off command without waiting for anything. `is_off` tells whether it worked."""
        self.forget(self.output)
        if self.remote_command and not self._is_remote:
            self.write(self.remote_command, urgent=True)
            self._is_remote = True
        return self.write(self.output.spell(False), urgent=True)

    def is_off(self) -> bool:
        if self.ask(self.output.query, self.output.parser(False)):
            self._is_remote = False  # it may have ignored us because someone pressed Local
            return False
        self.watch(self.output, False)
        return True

    def switch_off(self) -> float:
        written_s = None
        for attempt in range(1, ATTEMPTS + 1):
            try:
                sent_s = self.send_off()
                written_s = sent_s if written_s is None else written_s
                if self.is_off():
                    return written_s
                written_s = None
            except PassingError:
                if attempt == ATTEMPTS:
                    raise
        raise self.still_on()

    def still_on(self) -> StateError:
        return self.fault("is still on after being told to switch off. Switch it off by hand")

    def read(self) -> SourceReading:
        query = self.link.query
        return SourceReading(
            query(self._voltage_query, self._parse_voltage), query(self._current_query, self._parse_current)
        )

    def read_voltage(self) -> float:
        return self.link.query(self._voltage_query, self._parse_voltage)

    def read_in_steps(self) -> Generator[SourceReading | None, None, None]:
        """Like `read`, but yields None wherever that would wait, so that other links can be served."""
        if not self.overlaps:
            yield self.read()
            return
        values = []
        for query, parse in ((self._voltage_query, self._parse_voltage), (self._current_query, self._parse_current)):
            self.link.request(query)
            yield None
            values.append(self.link.reply(query, parse))
        yield SourceReading(*values)

    def tripped(self, protection: str) -> StateError:
        return self.fault(f"has tripped its {protection} protection. Find the cause, then clear it at the front panel")

    def require(self, name: str, value: float, most: float, unit: str) -> None:
        if not 0 <= value <= most:
            raise self.fault(f"cannot be set to a {name} of {value:g} {unit}: its range is 0 to {most:g} {unit}")


def _constant_current(reply: bytes) -> str:
    mode = replies.word(reply)
    return "CURR" if mode in ("CC", "CURRENT") else mode


class LoadDriver(SourceDriver):
    output = setting("input", "INP")
    mode = setting("mode", "FUNC", parse=_constant_current)
    current = setting("current", "CURR", 0.001)
    cut_off = setting("cut-off voltage", "VOLT:ON", 0.1)

    def set_voltage_limit(self, voltage_v: float) -> None:
        voltage_v = max(voltage_v, 0.0)
        self.require("cut-off", voltage_v, self.ratings.max_voltage_v, "V")
        self.apply(self.cut_off, voltage_v)


class QuestionableLoad(LoadDriver):
    """A load with two current ranges, a tenth apart, that shows a tripped protection in its questionable status."""

    _range = Setting("current range", "CURR:RANG {}", "CURR:RANG?", headroom=100)

    def select_range(self, max_current_a: float) -> None:
        self.apply(self.current, 0.0)
        low_a = self.ratings.max_current_a / 10
        self.apply(self._range, low_a if max_current_a <= low_a else self.ratings.max_current_a)

    def watch_condition(self) -> None:
        self.probe(_CONDITION, replies.register)

    def check_condition(self) -> None:
        if self._answers(_CONDITION):
            condition = self.ask(_CONDITION, replies.register)
            if faults := [name for bit, name in _LOAD_FAULTS.items() if condition >> bit & 1]:
                raise self.tripped(" and ".join(faults))


class SupplyDriver(SourceDriver):
    output = setting("output", "OUTP")
    current = setting("current", "CURR", 0.001)
    voltage = setting("voltage", "VOLT", 0.01)
    ovp: Setting | None = None
    lowest_ovp_v = 1.0
    idle_v = 0.0

    def set_up(self) -> None:
        super().set_up()
        self._ovp_v = self._ovp_wanted_v = 0.0
        self._trip_queries: dict[str, str] = {}

    def watch_trips(self, queries: Mapping[str, str]) -> None:
        """Makes `verify` ask whether each protection has tripped."""
        self._trip_queries = {name: ask for name, ask in queries.items() if self.probe(ask, replies.flag) is not None}

    def check_condition(self) -> None:
        for name, query in self._trip_queries.items():
            if self.ask(query, replies.flag):
                raise self.tripped(name)

    def joined_outputs(self) -> SetupError:
        """Never undone by a driver, since whatever else is wired to the supply may depend on it."""
        return SetupError(
            f"{self.link.name} has two outputs joined in series or parallel, which doubles the voltage or current "
            "that it is set to. Check its wiring, and make the outputs independent at the front panel.",
            self.role,
        )

    @property
    def highest_ovp_v(self) -> float:
        return self.ratings.max_voltage_v

    def start_from_zero(self, max_voltage_v: float) -> None:
        self.apply(self.current, self.lowest_current_a)
        self.apply(self.voltage, 0.0)
        self._ovp_wanted_v = self._ovp_above(max_voltage_v)
        self._set_ovp()

    @property
    def lowest_current_a(self) -> float:
        return 0.0

    def set_current(self, current_a: float) -> float:
        return super().set_current(self.lowest_current_a if 0 <= current_a < self.lowest_current_a else current_a)

    def set_voltage_limit(self, voltage_v: float) -> None:
        self.require("voltage", voltage_v, self.ratings.max_voltage_v, "V")
        self._ovp_wanted_v = self._ovp_above(voltage_v)
        # The protection level must stay above the voltage throughout.
        if self._ovp_wanted_v >= self._ovp_v:
            self._set_ovp()
        self.apply(self.voltage, voltage_v)
        self._lower_ovp()

    def switch_on(self) -> float:
        if not self._lower_ovp():
            raise self.fault(
                f"has more than its protection level of {self._ovp_wanted_v:g} V at its terminals, so it stays off. "
                "Check the blocking diode and the voltage limit"
            )
        return super().switch_on()

    def _ovp_above(self, voltage_v: float) -> float:
        return round(min(max(1.06 * max(voltage_v, self.idle_v) + 0.5, self.lowest_ovp_v), self.highest_ovp_v), 2)

    def _set_ovp(self) -> None:
        if self.ovp is not None:
            self.apply(self.ovp, self._ovp_wanted_v)
        self._ovp_v = self._ovp_wanted_v

    def _lower_ovp(self) -> bool:
        """Waits for another call if the output capacitor still holds enough to trip the new level."""
        if self.ovp is not None and self._ovp_wanted_v < self._ovp_v:
            if retried(self.read_voltage) >= self._ovp_wanted_v:
                return False
            self._set_ovp()
        return True


class SelectedSupply(SupplyDriver):
    """A supply whose commands act on the channel last selected. Anyone may select another, so we do so every time."""

    remote_command = "SYST:REM"
    local_command = "SYST:LOC"
    ovp = setting("over-voltage protection", "VOLT:PROT", 0.1)
    ocp = setting("over-current protection", "CURR:PROT:STAT")

    @property
    def lowest_current_a(self) -> float:
        return self.ratings.min_current_a

    def needs_selecting(self, message: str) -> bool:
        raise NotImplementedError

    def select(self, *, urgent: bool = False) -> None:
        super().write(f"INST:NSEL {self.channel}", urgent=urgent)

    def write(self, command: str, *, urgent: bool = False) -> float:
        if self.needs_selecting(command):
            self.select(urgent=urgent)
        return super().write(command, urgent=urgent)

    def ask(self, query: str, parse: Callable[[bytes], T]) -> T:
        if self.needs_selecting(query):
            self.select()
        return super().ask(query, parse)
