"""What every simulated SCPI instrument has: a command table, settings, an error queue and a sense of time."""

import inspect
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple, TypeVar

from cellbench.sim import scpi
from cellbench.sim.rig import Rig
from cellbench.sim.scpi import ScpiError
from cellbench.sim.values import Number, Numeric, Value
from cellbench.wiring import Endpoint, Role

OVERLOAD = 9.9e37
OPERATION_COMPLETE, QUERY_ERROR, DEVICE_ERROR, EXECUTION_ERROR, COMMAND_ERROR, POWER_ON = 1, 4, 8, 16, 32, 128
"""The bits of the standard event register."""
_EVENT_OF_HUNDREDS = {1: COMMAND_ERROR, 2: EXECUTION_ERROR, 4: QUERY_ERROR}
_ANY_NUMBER = 99

Method = TypeVar("Method", bound=Callable[..., Any])


class Measurement:
    """A reply that holds readings. Its text is there once the timeline has passed the middle of the measurement."""

    __slots__ = ("text",)

    def __init__(self, text: str = "") -> None:
        self.text = text


Reply = str | Measurement
LeftOvers = Mapping[str, tuple[str, ...]]


def command(*patterns: str) -> Callable[[Method], Method]:
    """Marks a method as the handler of headers in a manual's notation. Its arguments are the parameters."""

    def mark(method: Method) -> Method:
        method.patterns = patterns  # type: ignore[attr-defined]
        return method

    return mark


class Call(NamedTuple):
    handler: Callable[..., Reply | None]
    arguments: tuple[Any, ...]
    suffix: int = 0
    sets: bool = False


class Instrument:
    identity: ClassVar[str]
    fills: ClassVar[tuple[Role, ...]]
    """The roles that it can take."""
    accepts: ClassVar[tuple[str, ...]] = ()
    """Commands without parameters that change nothing that is simulated."""
    lacks: ClassVar[tuple[str, ...]] = ()
    """Inherited commands that this model does not have."""
    query_s: ClassVar[float] = 0.005
    setting_s: ClassVar[float] = 0.005
    number_format: ClassVar[str] = "%+.8E"
    error_format: ClassVar[str] = '%+d,"%s"'
    register_format: ClassVar[str] = "%d"
    error_depth: ClassVar[int] = 20
    separator: ClassVar[str] = ";"
    burst: ClassVar[int | None] = None
    """How many settings can be waiting before the next message is lost."""
    pause_s: ClassVar[float] = 0.0
    """A read this soon after its query times out."""
    one_client: ClassVar[bool] = False
    message_ends: ClassVar[tuple[str, ...]] = ("\r\n", "\n")
    serial_message_ends: ClassVar[tuple[str, ...]] = ("\r\n", "\n")
    serial_reply_end: ClassVar[str] = "\n"
    baud_rate: ClassVar[int | None] = None
    """The only rate that it understands on a serial port. None takes any."""
    left_overs: ClassVar[LeftOvers] = {}
    """States that its last user may have left it in, each with the messages that do so. None leaves an output on."""

    watchful = False
    """Whether the circuit may have changed its state, so that it must look before it acts."""

    def __init__(self, rig: Rig, roles: Mapping[Role, Endpoint]) -> None:
        self._compile = _table(type(self)).compile
        self.rig, self.roles = rig, roles
        self.now_s = self.ready_s = rig.timeline.clock.now()
        """When the message in hand arrived, and when the instrument will have finished all that it was sent."""
        self.suffix = 0
        self._pace = 1.0 if rig.timeline.delays else 0.0
        self._waiting = 0
        self._errors: list[tuple[int, str]] = []
        self._events = POWER_ON
        self.values: dict[str, Any] = {}
        self.restore_defaults()

    @classmethod
    def settings(cls) -> dict[str, Value]:
        """Each gives a command and its query."""
        return {
            "*ESE": Number("event_mask", 0, 0, 255, form=cls.register_format),
            "*SRE": Number("service_mask", 0, 0, 255, form=cls.register_format),
        }

    def restore_defaults(self) -> None:
        self.values = defaults(type(self), per_channel=False)

    def stores(self, value: Value, parameters: Sequence[str]) -> tuple[list[dict[str, Any]], Sequence[str]]:
        """Where a setting is kept for the channels that the parameters name, and the other parameters."""
        return [self.values], parameters

    def limited(self, value: Value, values: dict[str, Any]) -> Value:
        """The setting with the limits that it has on one channel."""
        return value

    def store(self, values: dict[str, Any], name: str, value: Any) -> None:
        """Keeps a setting; models add their rules here."""
        values[name] = value

    def apply(self) -> None:
        """Makes the settings act."""

    def change_by_hand(self, role: Role, value: float | None) -> None:
        raise NotImplementedError

    def flip_first_relay(self) -> None:
        first = self.rig.wiring.relay_channels[:1]
        self.rig.energise(self.now_s, {channel: not self.rig.energised(channel) for channel in first})

    def seat_card(self, role: Role, *, present: bool) -> None:
        """Takes out, or puts back, the first card of a role. Most instruments have none."""

    def power_cycle(self) -> None:
        self._errors.clear()
        self._events = POWER_ON
        self.ready_s = self.now_s
        self.power_on()
        self.apply()

    def power_on(self) -> None:
        self.restore_defaults()

    def execute(self, message: str, now_s: float) -> list[Reply]:
        """Acts at once. The replies are due at `ready_s`."""
        calls = self.calls(message)
        self.now_s = now_s
        if self.watchful:
            self.rig.observe(now_s)
        if self.ready_s <= now_s:
            self.ready_s = now_s
            self._waiting = 0
        elif self.burst is not None and self._waiting >= self.burst:
            self.overrun()
            return []
        replies = []
        for handler, arguments, suffix, sets in calls:
            self.suffix = suffix
            self.ready_s += self._pace * (self.setting_s if sets else self.query_s)
            try:
                reply = handler(self, *arguments)
            except ScpiError as error:
                self.complain(error)
                if -200 < error.code <= -100:
                    break
                continue
            finally:
                if sets:
                    self.apply()
            if reply is not None:
                replies.append(reply)
        self._waiting = 0 if replies else self._waiting + 1
        return replies

    def leave(self, states: Iterable[str]) -> None:
        """Puts it in some of its `left_overs`, in no time."""
        for state in states:
            for message in self.messages_to_leave(state):
                self.execute(message, self.now_s)
                self.ready_s = self.now_s

    def messages_to_leave(self, state: str) -> Sequence[str]:
        return self.left_overs[state]

    def calls(self, message: str) -> tuple[Call, ...]:
        return self._compile(message)

    def overrun(self) -> None:
        self.complain(ScpiError(-363))

    def spend(self, duration_s: float) -> float:
        """Keeps the instrument busy, and returns the middle of that time."""
        duration_s *= self._pace
        self.ready_s += duration_s
        return self.ready_s - duration_s / 2

    def reading(self, value: float, number_format: str) -> str:
        if math.isnan(value):
            return "9.9E37"
        return repr(value) if self.rig.exact else number_format % value

    def complain(self, error: ScpiError) -> None:
        self._events |= _EVENT_OF_HUNDREDS.get(-error.code // 100, DEVICE_ERROR)
        if len(self._errors) < self.error_depth:
            self._errors.append((error.code, error.text))
        else:
            self._errors[-1] = (-350, scpi.ERRORS[-350])

    def refuse_silently(self) -> None:
        """Shows an execution error in the event register alone."""
        self._events |= EXECUTION_ERROR

    def refuse(self, code: int) -> None:
        raise ScpiError(code)

    def ignore(self) -> None:
        pass

    def write_setting(self, value: Value, *parameters: str) -> None:
        stores, rest = self.stores(value, parameters)
        if len(rest) != 1:
            raise ScpiError(-108 if rest else -109)
        for values in stores:
            self.store(values, value.name, self.limited(value, values).read(rest[0]))

    def read_setting(self, value: Value, *parameters: str) -> str:
        stores, rest = self.stores(value, parameters)
        if not rest:
            return ",".join(value.show(values[value.name], self.number_format) for values in stores)
        if len(rest) > 1 or not isinstance(value, Numeric) or not rest[0].isalpha():
            raise ScpiError(-108)
        return ",".join(value.show(self.limited(value, each).read(rest[0]), self.number_format) for each in stores)

    @command("*IDN?")
    def identify(self) -> str:
        return self.identity

    @command("*RST")
    def reset(self) -> None:
        self.restore_defaults()

    @command("*CLS")
    def clear_status(self) -> None:
        self._errors.clear()
        self._events = 0

    @command("*ESR?")
    def event_status(self) -> str:
        events, self._events = self._events, 0
        return self.register_format % events

    @command("*STB?")
    def status_byte(self) -> str:
        has_event = bool(self._events & int(self.values["event_mask"]))
        return self.register_format % scpi.register({2: bool(self._errors), 5: has_event})

    @command("*OPC")
    def flag_completion(self) -> None:
        self._events |= OPERATION_COMPLETE

    @command("*WAI")
    def wait(self) -> None:
        pass

    @command("*OPC?")
    def complete(self) -> str:
        self.wait()
        return "1"

    @command("*TST?")
    def self_test(self) -> str:
        return self.register_format % 0

    @command("SYSTem:ERRor[:NEXT]?")
    def next_error(self) -> str:
        return self.error_format % (self._errors.pop(0) if self._errors else (0, scpi.ERRORS[0]))

    @command("SYSTem:VERSion?")
    def scpi_version(self) -> str:
        return "1999.0"


class _Entry(NamedTuple):
    pattern: str
    handler: Callable[..., Any]
    bound: tuple[Any, ...] = ()
    fewest: int = 0
    most: int = _ANY_NUMBER


class _Table:
    """One model's commands. A subclass's methods come before its parents', and all methods before settings."""

    def __init__(self, model: type[Instrument]) -> None:
        self.settings = model.settings()
        entries = []
        for ancestor in model.__mro__:
            for name, method in vars(ancestor).items():
                for pattern in getattr(method, "patterns", ()):
                    entries.append(_Entry(pattern, getattr(model, name), (), *_arity(method)))
        for pattern, value in self.settings.items():
            entries.append(_Entry(pattern, model.write_setting, (value,)))
            entries.append(_Entry(pattern + "?", model.read_setting, (value,)))
        entries += [_Entry(pattern, model.ignore, most=0) for pattern in model.accepts]
        self._entries = [entry for entry in entries if entry.pattern not in model.lacks]
        self._find = lru_cache(maxsize=256)(self._search)
        self.compile = lru_cache(maxsize=256)(self._compile)

    def _search(self, header: tuple[str, ...], query: bool) -> tuple[_Entry, int]:
        for entry in self._entries:
            if entry.pattern.endswith("?") == query and (suffix := scpi.match(entry.pattern, header)) is not None:
                return entry, suffix
        raise ScpiError(-113)

    def _compile(self, message: str) -> tuple[Call, ...]:
        calls = []
        try:
            for unit in scpi.parse(message):
                entry, suffix = self._find(unit.header, unit.query)
                if not entry.fewest <= len(unit.parameters) <= entry.most:
                    raise ScpiError(-109 if len(unit.parameters) < entry.fewest else -108)
                calls.append(Call(entry.handler, entry.bound + unit.parameters, suffix, not unit.query))
        except ScpiError as error:
            calls.append(Call(Instrument.refuse, (error.code,)))
        return tuple(calls)


_tables: dict[type[Instrument], _Table] = {}


def _table(model: type[Instrument]) -> _Table:
    if model not in _tables:
        _tables[model] = _Table(model)
    return _tables[model]


def _arity(method: Callable[..., Any]) -> tuple[int, int]:
    """The fewest and the most parameters that a handler takes."""
    parameters = list(inspect.signature(method).parameters.values())[1:]
    named = [parameter for parameter in parameters if parameter.kind is not parameter.VAR_POSITIONAL]
    required = [parameter for parameter in named if parameter.default is parameter.empty]
    return len(required), len(named) if named == parameters else _ANY_NUMBER


def defaults(model: type[Instrument], *, per_channel: bool) -> dict[str, Any]:
    return {value.name: value.default for value in _table(model).settings.values() if value.per_channel == per_channel}
