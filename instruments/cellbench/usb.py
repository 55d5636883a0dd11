"""USB instruments: one spelling for their addresses, and why pyvisa-py may not see them."""

import importlib
import re
import sys

from pyvisa import constants

_ID = r"(0x[0-9a-f]{1,4}|[0-9]{1,5})"
_ADDRESS = re.compile(rf"(USB[0-9]*)::{_ID}::{_ID}::([^:]*)(.*)", re.IGNORECASE)
_PERMISSIONS = {
    "linux": "Give your user access to it with a udev rule, and plug it in again",
    "win32": "Install the WinUSB driver for it, or a vendor's VISA library",
}


def is_usb(address: str) -> bool:
    return _ADDRESS.fullmatch(address.strip()) is not None


def portable(address: str) -> str:
    """A USB address with ids in hexadecimal and no NULs after its serial number. Any other stays as it is.

    pyvisa-py lists ids in decimal and keeps the NULs with which some instruments pad their serial number.
    """
    found = _ADDRESS.fullmatch(address.strip())
    if found is None:
        return address
    board, vendor, product, serial, rest = found.groups()
    return "::".join((board, _hexadecimal(vendor), _hexadecimal(product), serial.rstrip("\0") + rest))


def _hexadecimal(text: str) -> str:
    return f"0x{int(text, 16 if text.lower().startswith('0x') else 10):04X}"


def obstacles() -> list[str]:
    """What keeps pyvisa-py from USB instruments, each with its remedy. It would only log these."""
    sessions = importlib.import_module("pyvisa_py.sessions").Session
    if any(bus == constants.InterfaceType.usb for (bus, _), _ in sessions.iter_session_classes_issues()):
        return [
            "pyvisa-py sees no USB instrument without pyusb and libusb. "
            "Run `pip install pyusb libusb-package`, or use a vendor's VISA library"
        ]
    try:
        devices = list(importlib.import_module("pyvisa_py.protocols.usbtmc").find_tmc_devices())
    except Exception as error:
        return [f"pyvisa-py cannot list USB instruments ({type(error).__name__}). Reinstall pyusb and libusb"]
    remedy = _PERMISSIONS.get(sys.platform, "Close any other program that uses it")
    return [
        f"the USB instrument 0x{device.idVendor:04X}::0x{device.idProduct:04X} cannot be opened. {remedy}"
        for device in devices
        if not _tells_serial_number(device)
    ]


def _tells_serial_number(device: object) -> bool:
    try:
        return hasattr(device, "serial_number")  # reading it is what needs permission
    except Exception:
        return False
