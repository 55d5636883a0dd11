"""Tells which instrument an address leads to, however it is spelt."""

import ipaddress
import os
import re
import socket
import threading
import time
from collections.abc import Iterable
from contextlib import suppress

from cellbench import usb
from cellbench.visa import address_key

LOOK_UP_S = 2.0
"""The longest wait for the names of one bench, all together."""
REMEMBER_S = 60.0

_LOOPBACK = "127.0.0.1"
_OWN_PORTS = ("5025", "5555")
"""Where an instrument itself listens. Any other port may be one of several on a serial device server."""
_OWN_DEVICES = ("inst0", "hislip0", "hislip0,4880")
"""A gateway gives the instruments behind it other names, such as gpib0,5."""

_NETWORK = re.compile(r"tcpip\d*::(?:\[(?P<ipv6>[^\]]+)\]|(?P<host>[^:]+))(?:::(?P<way>.*))?", re.IGNORECASE)
_SERIAL = re.compile(r"(?:asrl|(?=com\d+$))(?P<port>.+?)(?:::instr)?", re.IGNORECASE)
_COM_PORT = re.compile(r"(?:\\\\\.\\)?(?:com)?0*(\d+)", re.IGNORECASE)


def instrument_keys(addresses: Iterable[str], *, look_up: bool) -> dict[str, str]:
    """Each key with the address that has it. Two addresses that share a key lead to one instrument.

    Only with `look_up` is the system asked about host names. One that it does not know in time stands for itself.
    """
    addresses = list(addresses)
    names = {host for host in map(_host_of, addresses) if host and not _numbers_of(host)}
    resolved = _resolve(names) if look_up else {}
    return {key: address for address in addresses for key in _keys_of(address.strip(), resolved)}


def _keys_of(address: str, resolved: dict[str, set[str]]) -> set[str]:
    if network := _NETWORK.fullmatch(address):
        name = _host_of(address)
        numbers = _numbers_of(name) or resolved.get(name, set())
        way = _unpadded(network["way"] or "instr").lower().removesuffix("instr").removesuffix("::") or "inst0"
        # On this PC each port is another program's, or another instrument of a served bench.
        is_local = any(ipaddress.ip_address(number).is_loopback for number in numbers)
        if way in _OWN_DEVICES or (way.removesuffix("::socket") in _OWN_PORTS and not is_local):
            way = "inst0"
        return {f"net:{host}:{way}" for host in {name, *numbers}}
    if serial := _SERIAL.fullmatch(address):
        return {f"serial:{_serial_port(serial['port'])}"}
    if usb.is_usb(address):
        return {"usb:" + ":".join(usb.portable(address).upper().split("::")[1:4])}
    key = address_key(address.upper())
    return {_unpadded(key) if key.startswith("GPIB") else key}


def _unpadded(text: str) -> str:
    return re.sub(r"(?<!\d)0+(?=\d)", "", text)


def _serial_port(name: str) -> str:
    if com := _COM_PORT.fullmatch(name):
        return com[1]
    if "://" in name:  # one of pyserial's URLs
        return name.lower()
    with suppress(OSError, ValueError):
        name = os.path.realpath(name)
    return name.replace("/dev/cu.", "/dev/tty.")  # macOS has two names for each port


def _host_of(address: str) -> str:
    network = _NETWORK.fullmatch(address.strip())
    return (network["ipv6"] or network["host"]).lower().removesuffix(".") if network else ""


def _numbers_of(host: str) -> set[str]:
    """The IP addresses that a host means without any look-up."""
    if host == "localhost":
        return {_LOOPBACK}
    # VISA libraries may read 192.168.1.010 as decimal, where the system reads it as octal.
    spellings = [_unpadded(host).partition("%")[0]]
    with suppress(OSError, ValueError):
        spellings.append(socket.inet_ntoa(socket.inet_aton(host)))
    numbers = set()
    for spelling in spellings:
        with suppress(ValueError):
            number = ipaddress.ip_address(spelling)
            number = getattr(number, "ipv4_mapped", None) or number
            numbers.add(_LOOPBACK if number.is_unspecified or str(number) == "::1" else str(number))
    return numbers


class _LookUp(threading.Thread):
    """In a thread, because the system's resolver takes no time-out."""

    def __init__(self, host: str, known: set[str]) -> None:
        super().__init__(daemon=True)
        self._host = host
        self.numbers = known
        self.asked_at = time.monotonic()

    def run(self) -> None:
        with suppress(OSError, ValueError):
            answers = socket.getaddrinfo(self._host, None, type=socket.SOCK_STREAM)
            self.numbers = {number for answer in answers for number in _numbers_of(str(answer[4][0]))}


_look_ups: dict[str, _LookUp] = {}


def _resolve(names: set[str]) -> dict[str, set[str]]:
    asked = {}
    for name in (name for name in names if not name.endswith(".invalid")):
        latest = _look_ups.get(name)
        if latest is None or (time.monotonic() - latest.asked_at > REMEMBER_S and not latest.is_alive()):
            latest = _LookUp(name, latest.numbers if latest else set())
            latest.start()
        asked[name] = _look_ups[name] = latest
    for look_up in asked.values():
        look_up.join(max(look_up.asked_at + LOOK_UP_S - time.monotonic(), 0.0))
    return {name: look_up.numbers for name, look_up in asked.items()}
