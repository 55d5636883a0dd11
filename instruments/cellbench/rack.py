"""The instruments of one bench, connected."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TextIO, cast

from cellbench import catalogue
from cellbench.clock import Clock, VirtualClock
from cellbench.drivers.base import ATTEMPTS, Driver
from cellbench.drivers.model import Model
from cellbench.drivers.source import SourceDriver
from cellbench.errors import InstrumentError, PassingError, SetupError
from cellbench.link import Link, layered
from cellbench.roles import Ammeter, Chamber, Load, Relays, Source, SourceReading, Supply, Voltmeter
from cellbench.visa import Visa, address_key, is_serial, resource_manager, socket_port
from cellbench.wiring import LinkSettings, Role, Wiring

_SOURCES: tuple[Role, ...] = ("supply", "load")
_RETRY_PAUSE_S = 0.1
_PATIENCE_S = 4.0
"""How long a dead run's connection may keep us from an instrument that takes one client only."""


class Rack:
    """Each role's driver, or None where the bench has none."""

    def __init__(self, drivers: Mapping[Role, Driver]) -> None:
        self._drivers = dict(drivers)
        self.load = cast(Load | None, drivers.get("load"))
        self.supply = cast(Supply | None, drivers.get("supply"))
        self.voltmeter = cast(Voltmeter | None, drivers.get("scanner"))
        self.ammeter = cast(Ammeter | None, drivers.get("ammeter"))
        self.relays = cast(Relays | None, drivers.get("bypass"))
        self.chamber = cast(Chamber | None, drivers.get("chamber"))
        self.identities: dict[Role, str] = {role: driver.link.identity for role, driver in drivers.items()}
        self._sources = [cast(SourceDriver, drivers[role]) for role in _SOURCES if role in drivers]
        self.sources_are_one = len(self._sources) == 2 and self._sources[0].link is self._sources[1].link

    @property
    def notes(self) -> list[str]:
        """Protections that `prepare` found an instrument to lack."""
        return list(dict.fromkeys(note for driver in self._drivers.values() for note in driver.notes))

    def read_sources(self, sources: Sequence[Source]) -> list[SourceReading]:
        """Reads sources at the same time where their links are separate."""
        if len(sources) < 2 or self.sources_are_one:
            return [source.read() for source in sources]
        steps = [cast(SourceDriver, source).read_in_steps() for source in sources]
        readings: list[SourceReading | None] = [None] * len(steps)
        while None in readings:
            readings = [reading or next(step) for reading, step in zip(readings, steps, strict=True)]
        return cast(list[SourceReading], readings)

    def switch_off(self) -> list[InstrumentError]:
        """Switches every source off, and returns an error for each that did not confirm it."""
        # Each gets the command before any is waited for; those that must first be reconnected go last.
        sources = sorted(self._sources, key=lambda source: not source.link.is_open)
        failures: dict[SourceDriver, InstrumentError] = {}
        for _ in range(ATTEMPTS):
            failures = _try_off(sources)
            if not (sources := list(failures)):
                break
        return list(failures.values())

    def close(self) -> None:
        """Gives the front panels back and disconnects. Starts and stops no current."""
        _close(self._drivers)


def open_rack(wiring: Wiring, visa: Visa, clock: Clock, trace: TextIO | None = None) -> Rack:
    """Connects, and checks identities and cards. Changes nothing. Raises `SetupError` if the bench is not as wired."""
    catalogue.check_wiring(wiring)
    drivers = _drivers(wiring, tuple(wiring.instruments), visa, clock, trace)
    try:
        for driver in drivers.values():
            _connect(driver)
    except BaseException:
        _close(drivers)
        raise
    return Rack(drivers)


def switch_off_bench(wiring: Wiring, visa: Visa, clock: Clock) -> list[InstrumentError]:
    """Switches load and supply off over connections of its own, and returns an error for each that did not confirm."""
    failures: list[InstrumentError] = []
    by_address: dict[str, list[Role]] = {}
    for role in _SOURCES:
        if role in wiring.instruments:
            by_address.setdefault(address_key(wiring.instruments[role].address), []).append(role)
    instruments = []
    for roles in by_address.values():
        try:
            instruments.append(_drivers(wiring, roles, visa, clock, None))
        except SetupError as error:
            failures.append(error)
    # A virtual clock makes waiting free, and cannot be shared between threads.
    with ThreadPoolExecutor(1 if isinstance(clock, VirtualClock) else len(_SOURCES)) as pool:
        for errors in pool.map(lambda drivers: _insist_off(drivers, clock), instruments):
            failures.extend(errors)
    return failures


def _drivers(
    wiring: Wiring, roles: Sequence[Role], visa: Visa, clock: Clock, trace: TextIO | None
) -> dict[Role, Driver]:
    manager = resource_manager(visa)
    links: dict[str, Link] = {}
    drivers: dict[Role, Driver] = {}
    for role in roles:
        endpoint = wiring.instruments[role]
        model = catalogue.model_of(role, endpoint)
        key = address_key(endpoint.address)
        if key not in links:
            sharers = [other for other in roles if address_key(wiring.instruments[other].address) == key]
            stated = layered(*(wiring.instruments[other].link for other in reversed(sharers)))
            settings, *alternatives = _ways_to_connect(model, endpoint.address, stated)
            links[key] = Link(
                manager,
                endpoint.address.strip(),
                settings,
                clock,
                roles=" and ".join(sharers),
                model=model.name,
                trace=trace,
                identity_query=model.identity_query,
                alternatives=alternatives,
            )
            links[key].allow(model.timeout_s)
        drivers[role] = model.drivers[role](links[key], model, role, wiring)
    return drivers


def _ways_to_connect(model: Model, address: str, stated: LinkSettings) -> list[LinkSettings]:
    """The likeliest first. What the bench states holds in all of them."""
    if not is_serial(address):
        return [layered(model.link, stated)]
    changes = (LinkSettings(), *model.serial_alternatives)
    return list(dict.fromkeys(layered(model.link, model.serial_link, change, stated) for change in changes))


def _connect(driver: Driver) -> None:
    link = driver.link
    attempts = max(ATTEMPTS, 2 * link.ways_to_connect)
    for attempt in range(1, attempts + 1):
        try:
            link.synchronise()
            break
        except PassingError as error:
            if attempt == attempts:
                raise SetupError(f"{error} {_how_to_reach(driver)}", driver.role) from error
            link.clock.sleep(_RETRY_PAUSE_S)
    _check_identity(driver)
    driver.check_hardware()


def _how_to_reach(driver: Driver) -> str:
    address, model = driver.link.address, driver.model
    settings = " and serial settings" if is_serial(address) else ""
    remedy = f"Check the address{settings}, the cable, that it is switched on, and that no other program is using it."
    port = socket_port(address)
    if model.socket_port and port not in (None, model.socket_port):
        return f"The {model.name} listens on port {model.socket_port}, not {port}. {remedy}"
    return remedy


def _check_identity(driver: Driver) -> None:
    identity = driver.link.identity
    if not driver.model.recognises(identity):
        actual = catalogue.recognise(identity)
        raise SetupError(
            f'{driver.link.name} is another model: it calls itself "{identity}". '
            f"Correct the address, or the model{f' to {actual}' if actual else ''}.",
            driver.role,
        )


def _try_off(sources: Sequence[SourceDriver]) -> dict[SourceDriver, InstrumentError]:
    failures: dict[SourceDriver, InstrumentError] = {}

    def attempt(source: SourceDriver, action: Callable[[], object]) -> None:
        try:
            action()
        except InstrumentError as error:
            failures[source] = error
        except Exception as error:  # a fault in one driver must not spare the other instrument
            failures[source] = source.fault(f"could not be switched off ({error!r}). Switch it off by hand")

    for source in sources:
        attempt(source, source.send_off)
    for source in sources:
        if source not in failures:
            attempt(source, partial(_confirm_off, source))
    return failures


def _confirm_off(source: SourceDriver) -> None:
    source.link.synchronise()
    _check_identity(source)
    if not source.is_off():
        raise source.still_on()


def _insist_off(drivers: Mapping[Role, Driver], clock: Clock) -> list[InstrumentError]:
    sources = [cast(SourceDriver, driver) for driver in drivers.values()]
    deadline_s = clock.now() + _PATIENCE_S
    try:
        failures = _try_off(sources)
        untried = sources[0].link.ways_to_connect - 1
        while failures and not any(isinstance(error, SetupError) for error in failures.values()):
            clock.sleep(_RETRY_PAUSE_S)
            failures = _try_off(list(failures))
            untried -= 1
            if clock.now() >= deadline_s and untried <= 0:
                break
        return list(failures.values())
    finally:
        _close(drivers)


def _close(drivers: Mapping[Role, Driver]) -> None:
    try:
        for driver in drivers.values():
            with contextlib.suppress(InstrumentError):
                driver.release()
    finally:
        for driver in drivers.values():
            driver.link.close()
