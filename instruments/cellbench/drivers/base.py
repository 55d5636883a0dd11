"""What all drivers share: settings that are read back, the error queue, and noticing what changed behind our back."""

import contextlib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from cellbench import replies
from cellbench.drivers.model import Model
from cellbench.errors import PassingError, SetupError, StateError
from cellbench.link import Link
from cellbench.wiring import Role, Wiring

T = TypeVar("T")
Value = bool | float | str

ATTEMPTS = 3
_DEEPEST_ERROR_QUEUE = 40
_POWER_ON = 128
# Query INTERRUPTED and UNTERMINATED follow from a time-out or an interrupt, which has been reported already.
_LINK_ERRORS = (-410, -420)


@dataclass(frozen=True, eq=False)
class Setting:
    """One row of a manual's command table. The value sent decides how replies are read: number, flag or keyword."""

    name: str
    command: str
    """With `{}` in place of the value."""
    query: str
    resolution: float = 0.0
    """How far the instrument may round a number."""
    parse: Callable[[bytes], Any] | None = None
    """For replies that are not spelt as the value was sent."""
    headroom: float = 1.0
    """For a range: how many times the value sent it may read back as."""

    def spell(self, value: Value) -> str:
        return self.command.replace("{}", spelt(value))

    def parser(self, value: Value) -> Callable[[bytes], Any]:
        if self.parse is not None:
            return self.parse
        if isinstance(value, bool):
            return replies.flag
        return replies.word if isinstance(value, str) else replies.number

    def accepts(self, value: Value, found: Value) -> bool:
        if isinstance(value, bool | str) or isinstance(found, str):
            return found == value or (isinstance(value, str) and str(found).startswith(value))
        slack = 1.001 * self.resolution + 5e-4 * abs(value)
        return value - slack <= found <= value * self.headroom + slack


def setting(name: str, header: str, resolution: float = 0.0, parse: Callable[[bytes], Any] | None = None) -> Setting:
    """A setting of the usual form: `HEADER value` and `HEADER?`."""
    return Setting(name, f"{header} {{}}", f"{header}?", resolution, parse)


def spelt(value: Value) -> str:
    if isinstance(value, bool):
        return "ON" if value else "OFF"
    if isinstance(value, str):
        return value
    if not math.isfinite(value):
        raise ValueError(f"{value} cannot be sent to an instrument")
    return f"{value + 0.0:.12f}".rstrip("0").rstrip(".") if abs(value) < 0.01 else f"{value:.7g}"


def _language(reply: bytes) -> str:
    name = replies.word(reply)
    if not name.startswith(("SCPI", "TSP")):
        raise ValueError
    return name


def retried(action: Callable[[], T]) -> T:
    """The result of an action that is safe to repeat, in spite of passing faults."""
    for _ in range(ATTEMPTS - 1):
        with contextlib.suppress(PassingError):
            return action()
    return action()


class Driver:
    """An instrument in one role. Making one causes no I/O."""

    remote_command: str | None = None
    local_command: str | None = None
    error_query: str | None = "SYST:ERR?"
    event_query: str | None = "*ESR?"

    def __init__(self, link: Link, model: Model, role: Role, wiring: Wiring) -> None:
        self.link = link
        self.model = model
        self.role = role
        self.wiring = wiring
        self.notes: list[str] = []
        """Protections that this unit turned out to lack, for the user to be told."""
        self._sent: dict[Setting, Value] = {}
        self._confirmed: dict[Setting, Value] = {}
        self._is_remote = False
        self.set_up()

    def set_up(self) -> None:
        """Where a subclass makes its own attributes."""

    @classmethod
    def check_wiring(cls, model: Model, role: Role, wiring: Wiring) -> None:
        """Raises `SetupError`, without I/O, if the model cannot be wired so."""

    def check_hardware(self) -> None:
        """Raises `SetupError` if a card or option is missing. Changes nothing."""

    def check_condition(self) -> None:
        """Raises `StateError` for what settings do not show, such as a tripped protection."""

    def verify(self) -> None:
        if self._has_restarted():
            raise self.fault("has restarted, so its settings cannot be trusted. Check its mains supply")
        self.check_condition()
        changes = [change for item in self._confirmed if (change := self._change_in(item))]
        if changes:
            self._sent.clear()
            raise self.fault(
                f"is not as it was set: {'; '.join(changes)}. "
                "It was changed at the front panel, tripped a protection or restarted"
            )
        self.check_errors()

    def release(self) -> None:
        """Gives the front panel back."""
        if self._is_remote and self.local_command and self.link.is_open:
            self._is_remote = False
            self.write(self.local_command, urgent=True)

    def fault(self, what: str) -> StateError:
        return StateError(f"{self.link.name} {what}.")

    def write(self, command: str, *, urgent: bool = False) -> float:
        return self.link.send(self.link.encode(command), urgent=urgent)

    def ask(self, query: str, parse: Callable[[bytes], T]) -> T:
        return self.link.query(self.link.encode(query), parse)

    def command(self, *commands: str) -> None:
        """Sends commands that have no read-back."""
        for command in commands:
            retried(partial(self.write, command))

    def begin(self) -> None:
        """Takes control, and forgets both our own settings and whatever happened before."""
        self._sent.clear()
        self._confirmed.clear()
        if self.remote_command:
            self.command(self.remote_command)
            self._is_remote = True
        if self.event_query:
            self.probe(self.event_query, replies.register)
        self.take_errors()

    def configure_afresh(self, configure: Callable[[], None]) -> None:
        """Runs a whole set-up, and once more if it is refused, since one lost command can upset those after it."""

        def attempt() -> None:
            self.begin()
            configure()
            self.check_errors()

        try:
            attempt()
        except (StateError, SetupError):
            attempt()

    def apply(self, item: Setting, value: Value, *, always: bool = False) -> float:
        """Sets and reads back, unless it is so already. Returns the time of the command that took effect."""
        if not always and self._sent.get(item) == value:
            return self.link.clock.now()
        command, parse = item.spell(value), item.parser(value)
        self.forget(item)
        written_s = None
        for attempt in range(1, ATTEMPTS + 1):
            try:
                sent_s = self.write(command)
                written_s = sent_s if written_s is None else written_s
                found = self.ask(item.query, parse)
            except PassingError:
                if attempt == ATTEMPTS:
                    raise
                continue
            if item.accepts(value, found):
                self._sent[item], self._confirmed[item] = value, found
                return written_s
            written_s = None
        self.check_condition()
        raise self.fault(f"refused {command}: its {item.name} is still {spelt(found)}{self._queued_cause()}")

    def apply_if_known(self, item: Setting, value: Value) -> bool:
        """For a setting that not every unit has. One that the unit does have must read back."""
        self.check_errors()  # before the probe can discard them
        if self.probe(item.query, item.parser(value)) is None:
            self.command_if_known(item.spell(value))
            return False
        self.apply(item, value)
        return True

    def undo_left_overs(self, settings: Mapping[Setting, Value]) -> None:
        """Sets what the last user may have changed, where the unit has it. `verify` is spared asking again."""
        for item, value in settings.items():
            self.apply_if_known(item, value)
            self.forget(item)

    def apply_or_note(self, item: Setting, value: Value, risk: str) -> None:
        """For a setting that a cell's safety rests on: the user is told if the unit cannot confirm it."""
        if not self.apply_if_known(item, value):
            self.notes.append(f"{self.link.name} did not confirm that its {item.name} is {spelt(value)}. {risk}.")

    def command_if_known(self, command: str) -> None:
        self.check_errors()
        self.command(command)
        self.take_errors()

    def watch(self, item: Setting, value: Value) -> None:
        """Makes `verify` expect this value."""
        self._confirmed[item] = value

    def forget(self, item: Setting) -> None:
        self._sent.pop(item, None)
        self._confirmed.pop(item, None)

    def probe(self, query: str, parse: Callable[[bytes], T]) -> T | None:
        """The answer to a query that not every unit knows, or None. Only the first try can cost a time-out."""
        if self.link.shared.get(query) is False:
            return None
        if self._answers(query):
            return retried(lambda: self.ask(query, parse))
        retried(self.link.synchronise)
        try:
            answer = self.ask(query, parse)
        except PassingError:
            answer = None
            # Without a complaint in the queue, it may have been a passing fault.
            if not self.take_errors():
                with contextlib.suppress(PassingError):
                    answer = self.ask(query, parse)
                self.take_errors()
        self.link.shared[query] = answer is not None
        return answer

    def take_errors(self) -> list[str]:
        """Empties the error queue."""
        errors: list[str] = []
        if (query := self.error_query) is not None:
            for _ in range(_DEEPEST_ERROR_QUEUE):
                code, text = retried(lambda: self.ask(query, replies.queued_error))
                if code == 0:
                    break
                if code not in _LINK_ERRORS:
                    errors.append(text)
        return errors

    def check_errors(self) -> None:
        if errors := self.take_errors():
            raise self.fault(f"reports the error {'; '.join(errors[:3])}")

    def doubt_error_queue(self) -> None:
        """For a model that may have no error queue: does without it if it is silent."""
        query, self.error_query = self.error_query, None
        if query and self.probe(query, replies.queued_error) is not None:
            self.error_query = query

    def require_scpi(self) -> None:
        """For Keithley instruments that can be set to another command language."""
        language = retried(lambda: self.ask("*LANG?", _language))
        if language != "SCPI":
            raise SetupError(
                f"{self.link.name} is set to the {language} command set. Choose SCPI in its settings and restart it.",
                self.role,
            )

    def _answers(self, query: str) -> bool:
        return self.link.shared.get(query) is True

    def _has_restarted(self) -> bool:
        if self.event_query is None or not self._answers(self.event_query):
            return False
        return bool(self.ask(self.event_query, replies.register) & _POWER_ON)

    def _queued_cause(self) -> str:
        """The first error in the queue, as a clause to end a message with."""
        errors = self.take_errors()
        return f", with the error {errors[0]}" if errors else ""

    def _change_in(self, item: Setting) -> str | None:
        expected = self._confirmed[item]
        parse = item.parser(expected)
        # Asking twice keeps one corrupted digit from ending a test.
        if self.ask(item.query, parse) == expected or (found := self.ask(item.query, parse)) == expected:
            return None
        sent = self._sent.get(item)
        if isinstance(sent, float) and isinstance(expected, float) and abs(found - sent) <= abs(expected - sent):
            return None  # it was the first read-back that lost a digit
        return f"its {item.name} is {spelt(found)} instead of {spelt(expected)}"
