"""Opens VISA libraries and resources, and makes up for the ways in which their backends differ."""

import contextlib
import importlib
import os
import socket
import warnings
from collections.abc import Callable, Iterable
from functools import partial

import pyvisa
from pyvisa import constants, rname
from pyvisa.constants import InterfaceType
from pyvisa.resources import MessageBasedResource, Resource

from cellbench import usb
from cellbench.errors import SetupError
from cellbench.wiring import LinkSettings, Role, Wiring

Visa = str | pyvisa.ResourceManager | None
"""A pyvisa library specification such as "@py", an open resource manager, or None for pyvisa's default."""

_CONNECT_TIMEOUT_MS = 2000


def resource_manager(visa: Visa) -> pyvisa.ResourceManager:
    if visa is not None and not isinstance(visa, str):
        return visa
    try:
        return pyvisa.ResourceManager(visa or "")
    except Exception as error:
        named = f'The VISA library "{visa}"' if visa else "The default VISA library"
        raise SetupError(
            f'{named} cannot be loaded ({reason(error)}). Install it, or use visa: "@py", which needs none.'
        ) from error


def list_addresses(manager: pyvisa.ResourceManager, *, network: bool) -> list[str]:
    """What VISA sees on USB, GPIB and serial ports, and only if asked on the network, which it finds by broadcast."""
    if network:
        return _gathered(partial(manager.list_resources, pattern) for pattern in ("?*::INSTR", "?*::SOCKET"))
    return _listed_on(manager, InterfaceType.usb, InterfaceType.gpib, InterfaceType.asrl)


def _listed_on(manager: pyvisa.ResourceManager, *buses: InterfaceType) -> list[str]:
    if not _is_pyvisa_py(manager):
        return _gathered(partial(manager.list_resources, f"{bus.name.upper()}?*::INSTR") for bus in buses)
    # Its own listing searches every interface, and applies the pattern afterwards.
    kinds = importlib.import_module("pyvisa_py.sessions").Session.iter_valid_session_classes()
    return _gathered(kind.list_resources for (bus, _), kind in kinds if bus in buses)


def _gathered(searches: Iterable[Callable[[], Iterable[str]]]) -> list[str]:
    addresses: list[str] = []
    for search in searches:
        with contextlib.suppress(Exception):  # "nothing found" is an error in VISA, as is an interface with no driver
            addresses.extend(search())
    return list(dict.fromkeys(addresses))


def _is_pyvisa_py(manager: pyvisa.ResourceManager) -> bool:
    return type(manager.visalib).__module__.startswith("pyvisa_py")


def usb_obstacles(manager: pyvisa.ResourceManager) -> list[str]:
    """Why USB instruments may be missing from `list_addresses`, each with its remedy."""
    return usb.obstacles() if _is_pyvisa_py(manager) else []


def address_key(address: str) -> str:
    """The same text for every spelling of one address."""
    try:
        return str(rname.parse_resource_name(usb.portable(address).strip())).upper()
    except Exception:  # an alias, which only the vendor's library can resolve
        return address.strip().upper()


def share_an_instrument(wiring: Wiring, role: Role, other: Role) -> bool:
    addresses = [address_key(wiring.instruments[each].address) for each in (role, other) if each in wiring.instruments]
    return len(addresses) == 2 and addresses[0] == addresses[1]


def is_serial(address: str) -> bool:
    return address_key(address).startswith(("ASRL", "COM"))


def is_socket(address: str) -> bool:
    return address_key(address).endswith("::SOCKET")


def socket_port(address: str) -> int | None:
    """None unless it is the address of a raw socket."""
    fields = address_key(address).split("::")
    return int(fields[-2]) if is_socket(address) and fields[-2].isdecimal() else None


def reason(error: BaseException) -> str:
    """A backend's failure in one line."""
    text = getattr(error, "strerror", None) or getattr(error, "description", None) or str(error)
    return " ".join(str(text).split())[:200].rstrip(".") or type(error).__name__


def open_resource(manager: pyvisa.ResourceManager, address: str, settings: LinkSettings) -> MessageBasedResource:
    """Raises whatever the backend raises, which may be a bare `Exception`."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="gpib_ctypes")
        resource = _open_any_spelling(manager, address)
    try:
        if not isinstance(resource, MessageBasedResource):
            raise OSError("this is not the VISA address of an instrument")
        if not resource.session:  # how pyvisa-sim reports an unknown address
            raise OSError("nothing is at this address")
        resource.read_termination = settings.read_termination
        if is_serial(address):
            _set_up_serial(resource, settings)
        elif is_socket(address):
            _set_up_socket(resource)
    except BaseException:
        with contextlib.suppress(Exception):
            resource.close()
        raise
    return resource


def _open_any_spelling(manager: pyvisa.ResourceManager, address: str) -> Resource:
    """A library may open a USB instrument only by the spelling that it lists itself."""
    connect = partial(manager.open_resource, open_timeout=_CONNECT_TIMEOUT_MS)
    try:
        return connect(address)
    except Exception as error:
        if not usb.is_usb(address):
            raise
        for listed in _listed_on(manager, InterfaceType.usb):
            if listed != address and address_key(listed) == address_key(address):
                return connect(listed)
        if obstacles := usb_obstacles(manager):
            raise OSError(obstacles[0]) from error
        raise


def _set_up_serial(resource: MessageBasedResource, settings: LinkSettings) -> None:
    attributes = {
        "baud_rate": settings.baud_rate,
        "data_bits": settings.data_bits,
        "parity": settings.parity and constants.Parity[settings.parity],
        "stop_bits": settings.stop_bits and constants.StopBits(10 * settings.stop_bits),
        "flow_control": settings.flow_control and constants.ControlFlow[settings.flow_control],
    }
    for name, value in attributes.items():
        if value is not None:
            setattr(resource, name, value)


class _Socket(socket.socket):
    """Fails at once when the peer has closed, where pyvisa-py would spin until its time-out."""

    def recv(self, size: int, flags: int = 0, /) -> bytes:
        data = super().recv(size, flags)
        if not data:
            raise ConnectionResetError("it closed the connection; some instruments take one client only")
        return data


def _set_up_socket(resource: MessageBasedResource) -> None:
    session = getattr(resource.visalib, "sessions", {}).get(resource.session)
    plain = getattr(session, "interface", None)
    if session is None or not isinstance(plain, socket.socket):
        with contextlib.suppress(Exception):
            resource.set_visa_attribute(constants.ResourceAttribute.tcpip_nodelay, constants.VI_TRUE)
        return
    # pyvisa-py neither notices a refused connection nor lets TCP_NODELAY be set through VISA.
    if code := plain.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
        raise OSError(code, os.strerror(code))
    plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    session.interface = _Socket(fileno=plain.detach())
