"""Asks instruments who they are, and drafts a bench file from the answers."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pyvisa

from cellbench import catalogue
from cellbench.clock import Clock, RealClock
from cellbench.drivers.meter import Scanner
from cellbench.drivers.model import Model
from cellbench.errors import PassingError
from cellbench.link import Link, layered
from cellbench.visa import Visa, address_key, is_serial, list_addresses, resource_manager
from cellbench.wiring import Endpoint, LinkSettings, Role
from cellcycler.spec.errors import InputError, Where, quoted

MAX_ADDRESSES = 64

_PATIENT = LinkSettings(timeout_s=1.5, delay_s=0.11)  # the pause that a Siglent supply needs
_SERIAL_GUESSES = (
    LinkSettings(baud_rate=9600, write_termination="\r\n"),
    LinkSettings(baud_rate=57600, write_termination="\r\n"),
    LinkSettings(baud_rate=9600, write_termination="\r", read_termination="\r"),
    LinkSettings(baud_rate=115200, write_termination="\r\n"),
)


@dataclass(frozen=True)
class Found:
    """What answered at one address."""

    address: str
    identity: str | None = None
    model: str | None = None
    """None if no driver knows the identity."""
    problem: str | None = None
    """Why there is no identity."""
    link: LinkSettings = field(default_factory=LinkSettings)
    """The serial settings with which it answered."""

    def __str__(self) -> str:
        if self.identity is None:
            return f"{self.address}: {self.problem}"
        return f"{self.address}: {self.model or 'no driver, so it needs a command map'} ({self.identity})"


def find_instruments(
    addresses: Sequence[str] = (), visa: Visa = None, *, network: bool = False, clock: Clock | None = None
) -> list[Found]:
    """Sends `*IDN?`, and nothing else, to the addresses given, or else to all on USB, GPIB and serial ports.

    With `network`, and no addresses, VISA also searches the local network by broadcast.
    """
    if len(addresses) > MAX_ADDRESSES:
        raise InputError(f"{len(addresses)} addresses are too many. Give at most {MAX_ADDRESSES}.")
    for address in addresses:
        if not address.isprintable() or ("::" not in address and not address.isalnum()):
            raise InputError(
                f"{quoted(address)} is not a VISA address. Write one like TCPIP::192.0.2.7::5025::SOCKET, "
                "GPIB0::9::INSTR or ASRL/dev/ttyUSB0::INSTR."
            )
    manager = resource_manager(visa)
    distinct = {address_key(address): address for address in addresses or list_addresses(manager, network=network)}
    return [_ask(manager, address.strip(), clock or RealClock()) for address in distinct.values()]


def _ask(manager: pyvisa.ResourceManager, address: str, clock: Clock) -> Found:
    for guess in _SERIAL_GUESSES if is_serial(address) else (LinkSettings(),):
        link = Link(manager, address, layered(_PATIENT, guess), clock)
        try:
            link.synchronise()
            return Found(address, link.identity, catalogue.recognise(link.identity), link=guess)
        except PassingError as error:
            problem = str(error).removeprefix(link.name).strip()
        finally:
            link.close()
    return Found(address, problem=problem)


def draft_bench(found: Sequence[Found], visa: str | None = None, out: str | Path | None = None) -> str:
    """The text of a commented bench file for these instruments. Writes it to `out`, which must not exist yet."""
    roles = _assign_roles(found)
    scanner = roles.get("scanner")
    scans = scanner is not None and _is_scanner(scanner)
    lines = [
        "# Drafted from what the instruments say they are. Check it against your wiring,",
        "# then try it with: cycler bench test THIS-FILE",
        f"cells: {20 if scans else 1}  # the number of holders, or a list of serial numbers",
    ]
    if visa:
        lines.append(f"visa: {json.dumps(visa)}")
    for role, instrument in roles.items():
        lines += ["", *_entry(role, instrument, roles)]
    if scanner and "bypass" in _model(scanner).drivers:
        lines += ["", "bypass:  # remove this if the string has no relays", "  instrument: scanner"]
        lines.append("  channels: 201-220  # one for each holder, in order")
    if "load" not in roles:
        lines += ["", "# No load was found. Add one:", '# load: {model: siglent-sdl1030x, address: "..."}']
    if unused := [instrument for instrument in found if instrument not in roles.values()]:
        lines += ["", "# Not used:", *(f"#   {' '.join(str(instrument).split())}" for instrument in unused)]
    text = "\n".join(lines) + "\n"
    if out is not None:
        try:
            with Path(out).open("x", encoding="utf-8") as file:
                file.write(text)
        except FileExistsError:
            raise InputError("this file exists already. Choose another name.", Where(str(out))) from None
    return text


def _model(instrument: Found) -> Model:
    return catalogue.model_named(instrument.model or "")


def _is_scanner(instrument: Found) -> bool:
    return issubclass(_model(instrument).drivers.get("scanner", object), Scanner)


def _assign_roles(found: Sequence[Found]) -> dict[Role, Found]:
    """Gives each role the first instrument that fits, taking scanners first and source-measure units last."""
    known = [instrument for instrument in found if instrument.model]
    known.sort(key=lambda instrument: (_model(instrument).source_measure, not _is_scanner(instrument)))
    roles: dict[Role, Found] = {}
    wanted: tuple[Role, ...] = ("load", "supply", "scanner", "ammeter")
    for role in wanted:
        for instrument in known:
            model = _model(instrument)
            is_free = role in ("load", "supply") if model.source_measure else instrument not in roles.values()
            if role in model.drivers and is_free:
                roles[role] = instrument
                break
    return roles


def _entry(role: Role, instrument: Found, roles: dict[Role, Found]) -> list[str]:
    if role == "supply" and roles.get("load") is instrument:
        return ["supply:", "  instrument: load"]
    model = _model(instrument)
    lines = [
        f"{role}:  # {instrument.identity}",
        f"  model: {instrument.model}",
        f"  address: {json.dumps(instrument.address)}",
    ]
    if instrument.link.baud_rate not in (None, model.serial_link.baud_rate):
        lines.append(f"  baud_rate: {instrument.link.baud_rate}")
    if instrument.link.read_termination == "\r" != model.serial_link.read_termination:
        lines += ["  write_termination: CR", "  read_termination: CR"]
    if role == "supply" and len(model.outputs) > 1:
        lines.append(f"  channel: 1  # the output that is wired to the cells, 1 to {len(model.outputs)}")
    if role == "supply" and catalogue.needs_diode(Endpoint(model.name, instrument.address)):
        lines.append("  # It must feed the cells through a blocking diode.")
    if role == "scanner" and _is_scanner(instrument):
        lines.append("  voltage: 101-120  # one channel for each holder, in order")
        lines.append(f"  # temperature: {'301-320' if 'bypass' in model.drivers else '201-220'}  # if there are any")
    if role == "ammeter":
        lines.append("  shunt: 10 mohm  # change this to the resistance of yours")
    return lines
