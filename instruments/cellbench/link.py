"""One connection to one instrument, which keeps every reply with the query that caused it."""

import contextlib
import re
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Any, TextIO, TypeVar

import pyvisa
from pyvisa.constants import StatusCode
from pyvisa.resources import MessageBasedResource

from cellbench import forks, visa
from cellbench.clock import Clock
from cellbench.errors import BadReplyError, NoReplyError, PassingError
from cellbench.replies import printable
from cellbench.wiring import LinkSettings

T = TypeVar("T")
E = TypeVar("E", bound=PassingError)

_DEFAULTS = LinkSettings(timeout_s=2.0, delay_s=0.0, write_termination="\n", read_termination="\n")
_LONGEST_REPLY = 4096
_MOST_STALE_REPLIES = 16
_WORD = re.compile(rb"[A-Za-z]{2}")


def layered(*layers: LinkSettings) -> LinkSettings:
    """Settings in which each layer overrides those before it."""
    given = {name: value for layer in layers for name, value in asdict(layer).items() if value is not None}
    return LinkSettings(**given)


class Link:
    """Connects when first used, and again after a failure.

    After a time-out, a bad reply or an interrupt, the link is out of step. Before the next exchange it asks for the
    instrument's identity and discards everything up to that answer, so a late reply cannot pass for a later one.
    """

    def __init__(
        self,
        manager: pyvisa.ResourceManager,
        address: str,
        settings: LinkSettings,
        clock: Clock,
        *,
        roles: str = "instrument",
        model: str = "",
        trace: TextIO | None = None,
        identity_query: str = "*IDN?",
        alternatives: Sequence[LinkSettings] = (),
    ) -> None:
        """Until the instrument first answers, each failure moves on to the next of the `alternatives`, and round again.

        They may differ from `settings` in the serial port's settings and in the terminator of replies.
        """
        self.address = address
        self.clock = clock
        self.settings = layered(_DEFAULTS, settings)
        self.name = f"The {roles} ({f'{model} at ' if model else ''}{address})"
        self.identity = ""
        self.shared: dict[str, Any] = {}
        """What the drivers of an instrument with several roles need to know of each other."""
        self._manager = manager
        self._alternatives = deque(layered(_DEFAULTS, other) for other in alternatives)
        self._may_have_sent_noise = False
        self._roles = roles.replace(" and ", "+")
        self._trace = trace
        self._timeout_is_fixed = settings.timeout_s is not None
        self._timeout_s = self.settings.timeout_s or 0.0
        self._delay_s = self.settings.delay_s or 0.0
        self._identity_query = self.encode(identity_query)
        self._identity_reply: bytes | None = None
        self._resource: MessageBasedResource | None = None
        self._library: Any = manager.visalib
        self._session: Any = None
        self._in_step = False
        self._timed_out = False
        self._awaited: bytes | None = None
        self._held: dict[bytes, bytes] = {}

    @property
    def is_open(self) -> bool:
        return self._resource is not None

    @property
    def ways_to_connect(self) -> int:
        return 1 + len(self._alternatives)

    def encode(self, message: str) -> bytes:
        return (message + (self.settings.write_termination or "")).encode("ascii")

    def allow(self, timeout_s: float) -> None:
        """Sets the time-out that the configured work needs, unless the settings name one."""
        if not self._timeout_is_fixed:
            self._timeout_s = timeout_s
            if self._resource is not None:
                try:
                    self._resource.timeout = 1000 * timeout_s
                except Exception:
                    self.close()

    def send(self, message: bytes, *, urgent: bool = False) -> float:
        """Writes a command and returns the time. An urgent one goes out even while the link is out of step."""
        if not urgent:
            self.synchronise()
        elif self._resource is None:
            self._open()
        else:
            self._awaited = None
        self._write(message)
        written_s = self.clock.now()
        if self._delay_s:
            self.clock.sleep(self._delay_s)
        return written_s

    def request(self, query: bytes) -> None:
        """Writes a query whose answer `reply` will collect. Other exchanges may come between the two."""
        if not self._in_step:
            self.synchronise()
        if self._held:
            self._held.pop(query, None)
        self._in_step = False
        self._write(query)
        self._awaited = query
        if self._delay_s:
            self.clock.sleep(self._delay_s)

    def reply(self, query: bytes, parse: Callable[[bytes], T]) -> T:
        if self._awaited == query:
            reply = self._collect()
        elif query in self._held:
            reply = self._held.pop(query)
        else:
            raise self._error(NoReplyError, f"has no reply to {printable(query)} waiting. Ask again")
        try:
            return parse(reply)
        except ValueError:
            self.distrust()
            raise self._error(
                BadReplyError,
                f'answered {printable(query)} with "{printable(reply)}", which is overloaded, incomplete '
                "or garbled. If this recurs, check its inputs, cable and link settings",
            ) from None

    def query(self, query: bytes, parse: Callable[[bytes], T]) -> T:
        self.request(query)
        return self.reply(query, parse)

    def distrust(self) -> None:
        """Declares that stray bytes may be on their way."""
        self._in_step = False

    def synchronise(self) -> None:
        """Connects if need be, and leaves no reply outstanding."""
        if (awaited := self._awaited) is not None:
            with contextlib.suppress(PassingError):
                self._held[awaited] = self._collect()
        if self._in_step:
            return
        if self._timed_out:
            self._abandon_exchange()
        if self._resource is None:
            self._open()
        try:
            self._read_up_to_identity()
        except PassingError:
            self.close()
            self._take_next_alternative()
            raise
        self._in_step = True

    def close(self) -> None:
        resource, self._resource = self._resource, None
        self._in_step = self._timed_out = False
        self._awaited = None
        if resource is not None:
            with contextlib.suppress(Exception):
                resource.close()
        forks.forget(self)

    def _open(self) -> None:
        try:
            with forks.withholding_connections(self):
                resource = visa.open_resource(self._manager, self.address, self.settings)
            resource.timeout = 1000 * self._timeout_s
        except Exception as error:
            forks.forget(self)
            raise self._error(NoReplyError, f"cannot be reached: {visa.reason(error)}") from error
        self._session = resource.session
        self._resource = resource
        if self._may_have_sent_noise:
            self._may_have_sent_noise = False
            self._write(self.encode(""))  # ends what a message at the wrong baud rate left in its input buffer

    def _take_next_alternative(self) -> None:
        if self._identity_reply is None and self._alternatives:
            self._alternatives.append(self.settings)
            self.settings = self._alternatives.popleft()
            self._may_have_sent_noise = True

    def _abandon_exchange(self) -> None:
        self._timed_out = False
        if visa.is_socket(self.address):
            self.close()
        elif self._resource is not None:
            with contextlib.suppress(Exception):  # not every backend has a device clear
                self._resource.clear()

    def _ask_identity(self) -> bytes:
        self._write(self._identity_query)
        self.clock.sleep(self._delay_s)
        return self._read(self._identity_query)

    def _read_up_to_identity(self) -> None:
        reply = self._ask_identity()
        for _ in range(_MOST_STALE_REPLIES):
            if self._identity_reply is None:
                # The first reply may be garbled, or left over from another program, so two must agree.
                previous, reply = reply, self._ask_identity()
                if reply == previous and reply.isascii() and _WORD.search(reply):
                    self._identity_reply, self.identity = reply, printable(reply)
                    return
            elif reply.endswith(self._identity_reply):
                return
            else:
                reply = self._read(self._identity_query)
        raise self._error(BadReplyError, f'answers {printable(self._identity_query)} with "{printable(reply)}"')

    def _collect(self) -> bytes:
        query, self._awaited = self._awaited or b"", None
        reply = self._read(query)
        stale = 0
        while reply == self._identity_reply and stale < _MOST_STALE_REPLIES:
            # An attempt to get in step timed out, and its answer was taken for that of the next attempt.
            reply = self._read(query)
            stale += 1
        self._in_step = reply != self._identity_reply
        return reply

    def _write(self, message: bytes) -> None:
        if self._trace is not None:
            self._note(">", message)
        try:
            status = self._library.write(self._session, message)[1]
            if status < 0:
                raise pyvisa.VisaIOError(status)
        except Exception as error:
            self.close()
            raise self._failure(f"did not take {printable(message)}: {visa.reason(error)}") from error

    def _read(self, query: bytes) -> bytes:
        try:
            data, status = self._library.read(self._session, _LONGEST_REPLY)
            if status < 0:
                raise pyvisa.VisaIOError(status)
        except Exception as error:
            if getattr(error, "error_code", None) == StatusCode.error_timeout:
                self._timed_out = True
                raise self._failure(f"did not answer {printable(query)} within {self._timeout_s:g} s") from error
            self.close()
            raise self._failure(f"did not answer {printable(query)}: {visa.reason(error)}") from error
        reply = bytes(data)
        if self._trace is not None:
            self._note("<", reply)
        if len(reply) >= _LONGEST_REPLY:
            self._timed_out = True
            raise self._error(BadReplyError, f"answered {printable(query)} with more than {_LONGEST_REPLY} bytes")
        return reply.strip()

    def _failure(self, what: str) -> NoReplyError:
        self._note("!", what.encode("ascii", "replace"))
        return self._error(NoReplyError, what)

    def _error(self, kind: type[E], what: str) -> E:
        error = kind(f"{self.name} {what}.")
        error.problem = f"{what}."
        return error

    def _note(self, direction: str, message: bytes) -> None:
        if self._trace is not None:
            # A full disk or a closed trace must never hold up a command that switches something off.
            with contextlib.suppress(OSError, ValueError):
                text = printable(message, _LONGEST_REPLY)
                self._trace.write(f"{self.clock.now():.4f} {self._roles} {direction} {text}\n")
