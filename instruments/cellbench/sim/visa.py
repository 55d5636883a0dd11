"""A private pyvisa-sim library for one bench, with sessions that hand over whole messages and wait on its clock."""

import itertools
from collections.abc import Mapping
from typing import Any

import pyvisa
from pyvisa import rname
from pyvisa.constants import VI_TMO_INFINITE, InterfaceType, ResourceAttribute, StatusCode
from pyvisa.errors import VisaIOError
from pyvisa_sim.devices import Devices
from pyvisa_sim.highlevel import SimVisaLibrary
from pyvisa_sim.sessions.session import Session

from cellbench.errors import SetupError
from cellbench.sim.port import Medium, Port
from cellbench.sim.scpi import ScpiError
from cellbench.visa import address_key as canonical

_names = itertools.count(1)
_SUCCESS = StatusCode.success
_LONGEST_WAIT_S = 3600.0
"""Stands in for an infinite time-out, which would hang."""


def _stand_in(address: str) -> str:
    """The address itself, or one of the kind that an alias probably stands for."""
    try:
        return str(rname.parse_resource_name(address.strip()))
    except ValueError:
        return "ASRL1::INSTR" if address.upper().startswith(("COM", "/DEV/")) else "GPIB0::1::INSTR"


class WholeMessageSession(Session):  # type: ignore[misc]
    def __init__(self, manager: int, address: str, port: Port) -> None:
        super().__init__(manager, _stand_in(address))
        self.session_type = (self.parsed.interface_type_const, self.parsed.resource_class)
        medium: Medium = "socket" if self.parsed.resource_class == "SOCKET" else "bus"
        if self.parsed.interface_type_const == InterfaceType.asrl:
            medium = "serial"
        self.device = self._port = port
        self._timeline = port.timeline
        self._clock = port.timeline.clock
        self._link = port.connect(medium)
        self._arrived = b""
        self.set_attribute(ResourceAttribute.timeout_value, 2000)

    def set_attribute(self, attribute: ResourceAttribute, attribute_state: Any) -> StatusCode:
        status: StatusCode = super().set_attribute(attribute, attribute_state)
        timeout_ms = self.attrs[ResourceAttribute.timeout_value]
        self._timeout_s = self._link.timeout_s = _LONGEST_WAIT_S if timeout_ms == VI_TMO_INFINITE else timeout_ms / 1000
        enabled = self._link.medium == "serial" or self.attrs.get(ResourceAttribute.termchar_enabled)
        self._termchar: int | None = self.attrs.get(ResourceAttribute.termchar, 10) if enabled else None
        understood = self._port.instrument.baud_rate if self._link.medium == "serial" else None
        self._is_at_wrong_baud_rate = understood not in (None, self.attrs.get(ResourceAttribute.asrl_baud_rate, 9600))
        return status

    def write(self, data: bytes) -> tuple[int, StatusCode]:
        if self._is_at_wrong_baud_rate:
            return len(data), _SUCCESS
        with self._timeline.lock:
            if not self._link.receive(data) and self._link.medium != "serial":
                raise VisaIOError(StatusCode.error_connection_lost)
        return len(data), _SUCCESS

    def read(self, count: int) -> tuple[bytes, StatusCode]:
        deadline_s = self._clock.now() + self._timeout_s
        while True:
            data = self._arrived
            end = data.find(self._termchar) + 1 if data and self._termchar is not None else 0
            if not end and self._link.medium == "bus":
                end = len(data)
            if 0 < end <= count:
                self._arrived = data[end:]
                return data[:end], _SUCCESS
            if len(data) >= count:
                self._arrived = data[count:]
                return data[:count], StatusCode.success_max_count_read
            self._arrived += self._next_reply(deadline_s)

    def _next_reply(self, deadline_s: float) -> bytes:
        link, clock, instrument = self._link, self._clock, self._port.instrument
        if link.broken:
            raise VisaIOError(StatusCode.error_connection_lost)
        if link.medium == "bus":
            if not link.replies:
                instrument.complain(ScpiError(-420))
            elif instrument.pause_s and self._timeline.delays and clock.now() < link.asked_s + instrument.pause_s:
                link.replies.clear()
        if link.replies and (due_s := link.replies[0][0]) <= deadline_s:
            clock.sleep(due_s - clock.now())
            with self._timeline.lock:
                self._timeline.run_until(max(due_s, clock.now()))
                if link.replies:
                    return link.take()
        clock.sleep(deadline_s - clock.now())
        self._arrived = b""
        raise VisaIOError(StatusCode.error_timeout)

    def clear(self) -> None:
        """A bus has a device clear. On a stream only what has arrived can be thrown away."""
        with self._timeline.lock:
            link, now_s = self._link, self._clock.now()
            self._timeline.run_until(now_s)
            self._arrived = b""
            if link.medium == "bus":
                if self._port.is_down(now_s):
                    raise VisaIOError(StatusCode.error_connection_lost)
                link.clear()
                self._port.instrument.ready_s = now_s
            while link.replies and link.replies[0][0] <= now_s:
                link.replies.popleft()

    def flush(self) -> None:
        if self._link.medium == "bus":
            self._arrived = b""
        else:
            self.clear()

    def close(self) -> None:
        with self._timeline.lock:
            self._link.close()


class BenchLibrary(SimVisaLibrary):  # type: ignore[misc]
    def _init(self) -> None:
        self.sessions: dict[int, Any] = {}
        self.devices = Devices()
        self.ports: dict[str, Port] = {}
        self._handles = itertools.count(1)

    def _register(self, obj: Any) -> int:
        handle = next(self._handles)
        self.sessions[handle] = obj
        return handle

    def parse_resource_extended(self, session: int, resource_name: str) -> Any:
        return super().parse_resource_extended(session, _stand_in(resource_name))

    def open(self, session: int, resource_name: str, *_: Any, **__: Any) -> tuple[int, StatusCode]:
        port = self.ports.get(canonical(resource_name))
        if port is None:
            raise VisaIOError(StatusCode.error_resource_not_found)
        with port.timeline.lock:
            now_s = port.timeline.clock.now()
            port.timeline.run_until(now_s)
            if port.is_down(now_s):
                raise VisaIOError(StatusCode.error_resource_not_found)
            opened = WholeMessageSession(session, resource_name, port)
            opened.flush()
        return self._register(opened), _SUCCESS

    def close(self, session: int) -> StatusCode:
        closing = self.sessions.pop(session, None)
        self._ignore_warning_in_session.pop(session, None)
        if isinstance(closing, WholeMessageSession):
            closing.close()
        return _SUCCESS if closing else StatusCode.error_invalid_object

    # pyvisa-sim's own read and write would turn a mistake in a simulated instrument into a status code.
    def write(self, session: int, data: bytes) -> Any:
        return self._session(session).write(data)

    def read(self, session: int, count: int) -> Any:
        return self._session(session).read(count)

    def _session(self, handle: int) -> Any:
        try:
            return self.sessions[handle]
        except KeyError:
            raise VisaIOError(StatusCode.error_invalid_object) from None

    def clear(self, session: int) -> StatusCode:
        self._session(session).clear()
        return _SUCCESS

    def flush(self, session: int, mask: int) -> StatusCode:
        self._session(session).flush()
        return _SUCCESS


def resource_manager(ports: Mapping[str, Port]) -> pyvisa.ResourceManager:
    # pyvisa keeps one library for each path, so every bench makes up a path of its own.
    library = BenchLibrary(f"simulated bench {next(_names)}")
    for address, port in ports.items():
        stand_in = _stand_in(address)
        parsed = rname.parse_resource_name(stand_in)
        if parsed.resource_class not in ("INSTR", "SOCKET", "RAW"):
            raise SetupError(f"{address} is not the address of an instrument. Use one that ends in INSTR or SOCKET.")
        port.add_eom(f"{parsed.interface_type_const.name} {parsed.resource_class}", "\n", "\n")
        library.devices.add_device(stand_in, port)
        library.ports[canonical(address)] = port
    return pyvisa.ResourceManager(library)
