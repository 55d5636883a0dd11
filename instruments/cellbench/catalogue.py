"""The models that have drivers, and the checks of a bench that need no instrument."""

import difflib
import functools
import importlib
import re
from importlib import metadata

from cellbench.drivers.mapped import mapped_model
from cellbench.drivers.model import Model
from cellbench.errors import SetupError
from cellbench.roles import Ratings
from cellbench.visa import address_key
from cellbench.wiring import Endpoint, Role, Wiring

_FAMILIES = (
    "itech_it8800",
    "keithley_2000",
    "keithley_2700",
    "keithley_smu",
    "keysight_34461a",
    "keysight_34970a",
    "keysight_e36300",
    "keysight_n5700",
    "rigol_dl3000",
    "rigol_dp800",
    "rs_hmp",
    "siglent_sdl1000x",
    "siglent_sdm3055",
    "siglent_spd3303x",
)
_ENTRY_POINTS = "cellbench.drivers"
_VENDORS = {
    "keysight": "agilent|hewlettpackard|hp",
    "rs": "rohde(?:and|und)?schwarz|hameg",
    "bk": "b(?:and)?kprecision",
    "keithley": "tektronix",
}


@functools.cache
def _built_in() -> dict[str, Model]:
    families = (importlib.import_module(f"cellbench.drivers.{family}") for family in _FAMILIES)
    return {model.name: model for family in families for model in family.MODELS}


@functools.cache
def _plugged_in() -> dict[str, metadata.EntryPoint]:
    found = metadata.entry_points(group=_ENTRY_POINTS)
    return {entry.name.lower(): entry for entry in found if entry.name.lower() not in _built_in()}


def _named(name: str) -> Model | None:
    if name in _built_in():
        return _built_in()[name]
    if (entry := _plugged_in().get(name)) is None:
        return None
    try:
        model = entry.load()
        if not isinstance(model, Model):
            raise TypeError("it is not a Model")
    except Exception as error:
        raise SetupError(
            f"The driver {entry.value} for the {name} cannot be loaded ({error}). Reinstall or remove its package."
        ) from error
    return model


def _models() -> dict[str, Model]:
    """Leaves out a broken plug-in, which is reported only to those who name it."""
    models = dict(_built_in())
    for name in _plugged_in():
        try:
            if model := _named(name):
                models[name] = model
        except SetupError:
            continue
    return models


def model_names(role: Role | None = None) -> list[str]:
    """The models that can fill a role, or all of them."""
    return sorted(name for name, model in _models().items() if role is None or role in model.drivers)


def _squeezed(name: str) -> str:
    name = re.sub(r"[^a-z0-9]", "", name.lower())
    for vendor, others in _VENDORS.items():
        name = re.sub(f"^(?:{others})", vendor, name)
    return re.sub(r"(?<=\d)a$|(?<=x)e$|(?<=3055)(?:sc|xe)$", "", name)


def canonical_name(model: str) -> str:
    """The catalogue's name for a model, however it is spelt. An unknown one comes back trimmed and in lower case."""
    name = model.strip().lower()
    if name in _built_in() or name in _plugged_in():
        return name
    wanted = _squeezed(name)
    for known in _built_in().values():
        for spelling in (known.name, *known.aliases):
            if wanted in (_squeezed(spelling), _squeezed(spelling.partition("-")[2])):
                return known.name
    return name


def recognise(identity: str) -> str | None:
    """The name of the model that gives this reply to `*IDN?`."""
    return next((name for name, model in _models().items() if model.recognises(identity)), None)


def model_named(name: str) -> Model:
    """A model by the name that `model_names` or `recognise` gave."""
    return _models()[name]


def model_of(role: Role, endpoint: Endpoint) -> Model:
    """The model that fills a role. Raises `SetupError` if it cannot."""
    if endpoint.command_map is not None:
        return mapped_model(role, endpoint)
    name = "".join(char if char.isprintable() else "?" for char in endpoint.model[:60])
    model = _named(canonical_name(endpoint.model))
    if model is None:
        fitting = model_names(role)
        nearest = difflib.get_close_matches(name.lower(), fitting, n=1, cutoff=0.7)
        choice = f"Known: {', '.join(fitting)}. " if fitting else ""
        if nearest:
            choice = f'Did you mean "{nearest[0]}"? '
        raise SetupError(
            f'Unknown {role} model "{name}". {choice}Any other instrument needs a command map under "commands".', role
        )
    if role not in model.drivers:
        if role == "bypass" and "scanner" in model.drivers:
            cause = "has no changeover relays, and closing multiplexer channels would short cells"
        else:
            cause = f"can serve as {' or '.join(model.drivers)}, but not as {role}"
        choices = "".join(f"{other}, " for other in model_names(role))
        raise SetupError(f"The {name} {cause}. Use {choices}{'or ' if choices else ''}a command map.", role)
    outputs = max(len(model.outputs), 1)
    if endpoint.channel is not None and not 1 <= endpoint.channel <= outputs:
        remedy = f"Use 1 to {outputs}" if outputs > 1 else 'Remove "channel"'
        raise SetupError(f"The {name} has no channel {endpoint.channel}. {remedy}.", role)
    return model


def check_endpoint(role: Role, endpoint: Endpoint) -> None:
    """Raises `SetupError` for an unknown model, one that cannot fill the role, a bad channel or a bad command map."""
    model_of(role, endpoint)
    link = endpoint.link
    for ending in (link.write_termination, link.read_termination):
        if ending is not None and ending not in ("\n", "\r", "\r\n", "\0", ""):
            raise SetupError(f"The {role}'s terminators must each be LF, CR, CR LF or NUL.", role)


def check_wiring(wiring: Wiring) -> None:
    """Raises `SetupError`, with the `role` to blame, for a bench that cannot work as it is described."""
    users: dict[str, list[Role]] = {}
    for role, endpoint in wiring.instruments.items():
        check_endpoint(role, endpoint)
        model = model_of(role, endpoint)
        sharers = users.setdefault(address_key(endpoint.address), [])
        for other in sharers:
            _check_sharing(wiring, role, other)
        sharers.append(role)
        model.drivers[role].check_wiring(model, role, wiring)


def _check_sharing(wiring: Wiring, role: Role, other: Role) -> None:
    mine, theirs = wiring.instruments[role], wiring.instruments[other]
    if canonical_name(mine.model) != canonical_name(theirs.model):
        raise SetupError(
            f"The {role} and the {other} have the same address but different models. Correct one of them.", role
        )
    if {role, other} == {"scanner", "ammeter"} and mine.command_map is None and not model_of(role, mine).source_measure:
        raise SetupError(
            f"One {mine.model} cannot be both scanner and ammeter. Use a second meter, or leave the ammeter out.",
            "ammeter",
        )


def ratings(role: Role, endpoint: Endpoint) -> Ratings:
    """What a load, or one channel of a supply, can do."""
    outputs = model_of(role, endpoint).outputs
    if not outputs:
        raise SetupError(f"The {endpoint.model} is neither a load nor a supply, so it has no ratings.", role)
    if endpoint.command_map is not None:
        return outputs[0]  # every channel has the map's one set of ratings
    return outputs[(endpoint.channel or 1) - 1]


def needs_diode(endpoint: Endpoint) -> bool:
    """Whether a blocking diode must stand between this supply and the cells."""
    model = None if endpoint.command_map is not None else _named(canonical_name(endpoint.model))
    return model is None or not model.source_measure
