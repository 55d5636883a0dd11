"""What a calibration takes as the true current."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass

from cellbench import catalogue
from cellbench.errors import SetupError
from cellbench.rack import open_rack
from cellbench.roles import Ammeter
from cellbench.visa import address_key, is_serial
from cellbench.wiring import Endpoint, LinkSettings, Wiring
from cellcycler.run.commissioning.probe import Probe
from cellcycler.run.commissioning.request import Request, quantity
from cellcycler.run.live.locks import bench_lock
from cellcycler.spec import quantities as q
from cellcycler.spec.base import Measured
from cellcycler.spec.errors import InputError, Where, quoted, suggest

WORDS = ("none", "typed", "load", "supply", "truth")
IN_SERIES = {"measure_current": "MEAS:CURR:DC?"}
IN_SERIES_MOST_A = 3.0
"""The fuse of a bench multimeter's usual current input."""
READING = Measured(q.CURRENT, low=-1000, high=1000)

Ask = Callable[[str], str | float]


@dataclass(frozen=True)
class Reference:
    """It is read beside the bench's meters, or else told afterwards. Its sign does not matter."""

    name: str
    read: Callable[[], float] | None = None
    tell: Callable[[float], float] | None = None
    """Takes the current that was set."""
    note: str | None = None


@dataclass(frozen=True)
class Choice:
    kind: str
    """One of `WORDS`, or "meter"."""
    meter: Wiring | None = None
    readings_a: tuple[float, ...] = ()


def choose(
    request: Request,
    reference: str | None,
    address: str | None,
    shunt: str | float | None,
    readings: Sequence[str | float],
    *,
    sim: bool,
) -> Choice:
    where, instruments = Where("--reference"), request.wiring.instruments
    kind = (reference or ("typed" if readings else "truth" if sim else "none")).strip().lower()
    if readings and kind != "typed":
        raise InputError("readings are a reference in themselves. Remove --reference, or --reading.", where)
    if kind not in WORDS:
        return Choice("meter", _meter(request, kind, address, shunt, sim=sim))
    if address or shunt is not None:
        raise InputError("--address and --shunt describe a second meter. Name its model here.", where)
    if kind == "truth" and not sim:
        raise InputError("only a simulated circuit knows the truth. Add --sim, or name a meter.", where)
    if kind in ("load", "supply") and not {kind, "ammeter"} <= set(instruments):
        cause = f"the {kind} can only be compared with an ammeter, and this bench lacks one of the two"
        raise InputError(f"{cause}. Name a second meter, or use typed.", where)
    return Choice(kind, readings_a=tuple(reading_a(value) for value in readings))


def reading_a(value: str | float) -> float:
    return quantity(value, "--reading", READING, "A").value


def _meter(request: Request, model: str, address: str | None, shunt: str | float | None, *, sim: bool) -> Wiring:
    model, where = catalogue.canonical_name(model), Where("--reference")
    meters = [name for name in catalogue.model_names("ammeter") if not catalogue.model_named(name).source_measure]
    if model not in meters:
        raise InputError(f"{quoted(model)} is no reference. {suggest(model, [*WORDS, *meters])}", where)
    if sim:
        raise InputError("a second meter is not simulated. Remove it: with --sim the truth is the reference.", where)
    if not address or not address.isprintable():
        raise InputError(f"the {model} needs its VISA address. Give it with --address.", where)
    if address_key(address) in {address_key(place.address) for place in request.wiring.instruments.values()}:
        raise InputError("this is one of the bench's own instruments. Give a second meter's.", Where("--address"))
    if shunt is not None:
        shunt_ohm = quantity(shunt, "--shunt", Measured(q.RESISTANCE), "ohm").value
        return Wiring({"ammeter": Endpoint(model, address)}, holders=1, shunt_ohm=shunt_ohm)
    if request.most_a > IN_SERIES_MOST_A:
        cause = f"a meter in series takes {IN_SERIES_MOST_A:g} A at most"
        raise InputError(f"{cause}. Give a smaller --current, or put it across a --shunt.", where)
    link = catalogue.model_named(model).serial_link if is_serial(address) else LinkSettings()
    return Wiring({"ammeter": Endpoint(model, address, link=link, command_map=IN_SERIES)}, holders=1)


@contextmanager
def opened(choice: Choice, probe: Probe, ask: Ask | None) -> Iterator[Reference | None]:
    if choice.meter:
        with _second_meter(choice.meter, probe) as reference:
            yield reference
    elif choice.kind == "truth":
        from cellcycler.run.rehearsal.site import SimulatedSite

        site = probe.site
        assert isinstance(site, SimulatedSite)
        yield Reference("the simulated circuit's truth", lambda: site.bench.current_a)
    elif choice.readings_a:
        given = iter(choice.readings_a)
        yield Reference("readings given beforehand", tell=lambda set_a: next(given))
    elif choice.kind == "typed" and ask:
        yield Reference("typed readings", tell=lambda set_a: _asked(ask, set_a))
    elif choice.kind in ("load", "supply"):
        source = getattr(probe.rig.rack, choice.kind)
        note = (
            f"This proves little: the ammeter now agrees with the {choice.kind}, which is usually the worse meter. "
            "It finds a wrong shunt value. For accuracy, use a calibrated second meter."
        )
        yield Reference(f"the bench's own {choice.kind}", lambda: source.read().current_a, note=note)
    else:
        yield None


def _asked(ask: Ask, set_a: float) -> float:
    question = f"The current is off. What did your meter read at about {q.Quantity(abs(set_a), 'A')}?"
    prefix = ""
    for _ in range(4):
        try:
            return reading_a(ask(prefix + question))
        except InputError as error:
            prefix = f"T{str(error).removeprefix('--reading: t')} "
    return reading_a(ask(prefix + question))


def read_ammeter(ammeter: Ammeter) -> float:
    ammeter.trigger()
    return ammeter.fetch()


@contextmanager
def _second_meter(wiring: Wiring, probe: Probe) -> Iterator[Reference]:
    model = wiring.instruments["ammeter"].model
    with bench_lock(wiring):
        try:
            rack = open_rack(wiring, probe.site.visa, probe.site.clock)
        except SetupError as error:
            raise InputError(str(error), Where("--reference")) from None
        with closing(rack):
            meter, identity = rack.ammeter, " ".join(rack.identities["ammeter"].split())[:120]
            if meter is None or not catalogue.model_named(model).recognises(identity):
                cause = f"the meter calls itself {quoted(identity)}, which is no {model}"
                raise InputError(f"{cause}. Correct the address or the model.", Where("--reference"))
            meter.prepare(probe.request.most_a)
            place = f"across {q.Quantity(wiring.shunt_ohm, 'ohm')}" if wiring.shunt_ohm else "in series"
            yield Reference(f"{identity}, {place}", lambda: read_ammeter(meter))
