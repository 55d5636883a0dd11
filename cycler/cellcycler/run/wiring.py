"""Turns a bench file into the description that drivers and the simulator share."""

from typing import cast

from cellbench import catalogue
from cellbench.errors import SetupError
from cellbench.roles import Ratings
from cellbench.visa import address_key
from cellbench.wiring import Endpoint, LinkSettings, Role, Wiring
from cellcycler.spec.bench import ROLES, Bench
from cellcycler.spec.errors import InputError, Where

SILICON_DIODE_V = 0.7


def wiring_of(bench: Bench) -> Wiring:
    """Raises `InputError`, with the line to blame, for a bench that cannot work. Touches no instrument."""
    instruments = {cast(Role, role): _endpoint(bench, role) for role in ROLES if getattr(bench, role)}
    sources = {address_key(place.address) for role, place in instruments.items() if role in ("load", "supply")}
    count, scanner, bypass = len(bench.ids), bench.scanner, bench.bypass
    # A source that is also named as a meter gives the same reading in either role, so it is read once, as a source.
    if "ammeter" in instruments and address_key(instruments["ammeter"].address) in sources:
        del instruments["ammeter"]
    load = instruments.get("load")
    if (
        scanner
        and not scanner.voltage
        and load
        and address_key(instruments["scanner"].address) == address_key(load.address)
    ):
        del instruments["scanner"]
    try:
        has_diode = "supply" in instruments and catalogue.needs_diode(instruments["supply"])
        wiring = Wiring(
            instruments,
            holders=count,
            voltage_channels=(scanner.voltage or ())[:count] if scanner else (),
            temperature_channels=(scanner.temperature or ())[:count] if scanner else (),
            relay_channels=bypass.channels[:count] if bypass else (),
            energised_is_in=not bypass or bypass.energised == "in",
            relay_settle_s=bypass.settle_s if bypass else 0.0,
            thermocouple=scanner.thermocouple if scanner else "K",
            electrode_channel=scanner.electrode if scanner else None,
            electrode_holder=min(scanner.electrode_cell, count) if scanner else 1,
            shunt_ohm=bench.ammeter.shunt_ohm if bench.ammeter and "ammeter" in instruments else None,
            diode_v=SILICON_DIODE_V * has_diode if bench.diode_v is None else bench.diode_v,
        )
        catalogue.check_wiring(wiring)
    except SetupError as error:
        raise blame(error, bench) from None
    return wiring


def blame(error: SetupError, bench: Bench) -> InputError:
    return InputError(str(error), bench.where(error.role) if error.role else Where(bench.where().source))


def loop_ohm_of(bench: Bench) -> float:
    """The bench's own figure, or a generous one. A run measures it at its first current."""
    shunt_ohm = (bench.ammeter.shunt_ohm if bench.ammeter else None) or 0.0
    return 0.05 + 0.005 * len(bench.ids) + shunt_ohm if bench.wiring_ohm is None else bench.wiring_ohm


def _endpoint(bench: Bench, role: str) -> Endpoint:
    link = bench.link_of(role)
    settings = LinkSettings(**{name: getattr(link, name) for name in LinkSettings.__dataclass_fields__})
    commands = getattr(bench, role).commands or link.commands
    model = str(link.model) if commands else catalogue.canonical_name(str(link.model))
    return Endpoint(model, str(link.address), getattr(bench, role).channel, settings, commands)


def ratings_of(wiring: Wiring) -> dict[Role, Ratings]:
    return {
        role: catalogue.ratings(role, place) for role, place in wiring.instruments.items() if role in ("load", "supply")
    }
