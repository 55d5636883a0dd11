"""An instrument's connector: frames messages, queues replies until they are due, and suffers the faults of a link."""

import math
import re
from collections import deque
from typing import Literal

from pyvisa_sim.devices import Device

from cellbench.sim.faults import KINDS, Fault
from cellbench.sim.instrument import Instrument, Measurement, Reply
from cellbench.sim.scpi import ScpiError

MAX_MESSAGE_BYTES = 4096
MAX_WAITING_REPLIES = 64

Medium = Literal["bus", "socket", "serial"]
"""On a bus (GPIB, USBTMC, VXI-11) the instrument holds a reply until asked. The others are plain streams."""

_NUMBER = re.compile(r"[+-]?[0-9.]+(?:[Ee][+-]?[0-9]+)?")


class Port(Device):  # type: ignore[misc]
    def __init__(self, instrument: Instrument) -> None:
        super().__init__(type(instrument).__name__, b";")
        self.instrument = instrument
        self.timeline = instrument.rig.timeline
        self.faults: list[Fault] = []
        self.spent: list[Fault] = []
        """The faults that hit once and have."""
        self.down_until_s = -math.inf
        self.links: list[Link] = []

    def has(self, what: str) -> Fault | None:
        """Finds a fault in force, and uses it up if it hits once."""
        for fault in self.faults:
            if fault.what == what:
                if fault.for_s is None and KINDS[what].lasts == "reply":
                    self.faults.remove(fault)
                    self.spent.append(fault)
                return fault
        return None

    def is_down(self, now_s: float) -> bool:
        return now_s < self.down_until_s or self.has("disconnect") is not None

    def connect(self, medium: Medium) -> "Link":
        """Each socket is a link of its own, which is born broken if it is one too many."""
        if medium != "socket":
            for link in self.links:
                if link.medium == medium:
                    return link
        link = Link(self, medium)
        link.broken = medium == "socket" and self.instrument.one_client and bool(self.links)
        if not link.broken:
            self.links.append(link)
        return link

    def drop_links(self) -> None:
        for link in list(self.links):
            link.clear()
            link.close()


class Link:
    """The caller holds the timeline's lock."""

    def __init__(self, port: Port, medium: Medium) -> None:
        self.port, self.medium = port, medium
        self.broken = False
        self.timeout_s = 5.0
        """The client's, where it is known. A late reply misses it."""
        self.asked_s = -math.inf
        self._instrument = instrument = port.instrument
        self._ends = instrument.serial_message_ends if medium == "serial" else instrument.message_ends
        self._reply_end = instrument.serial_reply_end if medium == "serial" else "\n"
        self._line = re.compile("(.*?)(?:" + "|".join(map(re.escape, self._ends)) + ")", re.DOTALL)
        self._input = ""
        self._whole: dict[bytes, str] = {}
        """Recent writes that were exactly one message."""
        self._overrun = False
        self.replies: deque[tuple[float, list[Reply], str | None]] = deque(maxlen=MAX_WAITING_REPLIES)
        """When each is due, its parts, and the fault that spoils it."""

    def close(self) -> None:
        if self.medium == "socket" and not self.broken:
            self.broken = True
            self.port.links.remove(self)

    def clear(self) -> None:
        self.replies.clear()
        self._input = ""

    def receive(self, data: bytes) -> bool:
        """Returns whether the instrument was there to receive it."""
        port = self.port
        now_s = port.timeline.clock.now()
        port.timeline.run_until(now_s)
        if self.broken or now_s < port.down_until_s or (port.faults and port.is_down(now_s)):
            return False
        if not self._input and (message := self._whole.get(data)) is not None:
            self._handle(message, now_s)
        else:
            self._frame(data, now_s)
        return True

    def _frame(self, data: bytes, now_s: float) -> None:
        text = self._input + data.decode("latin-1")
        position = 0
        while line := self._line.match(text, position):
            if line.span() == (0, len(data)) and not self._input and len(data) < 256:
                if len(self._whole) > 64:
                    self._whole.clear()
                self._whole[data] = line[1]
            self._handle(line[1], now_s)
            position = line.end()
        self._input = text[position:]
        if self._input and self.medium == "bus":
            message, self._input = self._input, ""
            self._handle(message, now_s)
        elif len(self._input) > MAX_MESSAGE_BYTES:
            self._input, self._overrun = "", True

    def _handle(self, message: str, now_s: float) -> None:
        instrument, port = self._instrument, self.port
        if self._overrun or len(message) > MAX_MESSAGE_BYTES:
            self._overrun = False
            instrument.complain(ScpiError(-363))
            return
        if port.faults and any(call.sets for call in instrument.calls(message)) and port.has("lost_command"):
            return
        if self.replies and self.medium == "bus" and self.replies[0][2] != "late_reply":
            self.replies.clear()
            instrument.complain(ScpiError(-410))
        parts = instrument.execute(message, now_s)
        if not parts:
            return
        self.asked_s = now_s
        if not port.faults:
            self.replies.append((instrument.ready_s, parts, None))
        elif not port.has("silent"):
            self._queue_spoiled(parts)

    def _queue_spoiled(self, parts: list[Reply]) -> None:
        kinds = ["late_reply", "garbled_reply", "short_reply", "empty_reply"]
        if any(isinstance(part, Measurement) for part in parts):
            kinds += ["overload", "nan_reply"]
        fault = next(filter(None, map(self.port.has, kinds)), None)
        due_s = self._instrument.ready_s
        if fault and fault.what == "late_reply":
            due_s += self.timeout_s + 0.5 if fault.value is None else fault.value
        self.replies.append((due_s, parts, fault.what if fault else None))

    def take(self) -> bytes:
        """The oldest reply. The timeline must have been run to the time at which it is due."""
        _, parts, fault = self.replies.popleft()
        if fault in ("overload", "nan_reply"):
            code = "+9.90000000E+37" if fault == "overload" else "NaN"
            parts = [part if isinstance(part, str) else _NUMBER.sub(code, part.text) for part in parts]
        text = self._instrument.separator.join([part if isinstance(part, str) else part.text for part in parts])
        if fault == "garbled_reply":
            middle = len(text) // 2
            text = text[:middle] + "\xff#\x7f" + text[middle + 3 :]
        elif fault == "short_reply":
            text = text[: len(text) // 2]
        elif fault == "empty_reply":
            text = ""
        return (text + self._reply_end).encode("latin-1")
