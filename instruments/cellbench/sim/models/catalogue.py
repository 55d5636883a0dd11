"""Which simulated instrument stands for which model."""

import random
from collections.abc import Iterable, Sequence

from cellbench.errors import SetupError
from cellbench.sim.instrument import Instrument
from cellbench.sim.models import keithley_meters, keysight_scanners, loads, multi_supplies, multimeters, smus, supplies
from cellbench.sim.models.mapped import MappedInstrument
from cellbench.sim.models.quirks import check_quirks, with_quirks
from cellbench.sim.port import Port
from cellbench.sim.rig import Rig
from cellbench.visa import address_key
from cellbench.wiring import Endpoint, Role

MODELS: dict[str, type[Instrument]] = {
    "siglent-sdl1020x": loads.Sdl1020x,
    "siglent-sdl1030x": loads.Sdl1030x,
    "rigol-dl3021": loads.Dl3021,
    "rigol-dl3031": loads.Dl3031,
    "bk-8600": loads.Bk8600,
    "bk-8601": loads.Bk8601,
    "itech-it8811": loads.It8811,
    "itech-it8812": loads.It8812,
    "itech-it8812b": loads.It8812b,
    "itech-it8812c": loads.It8812c,
    "itech-it8813": loads.It8813,
    "keithley-2380-120-60": loads.Keithley2380,
    "keithley-2380-500-15": loads.Keithley2380HighVoltage,
    "keysight-n5749a": supplies.N5749a,
    "keysight-n5767a": supplies.N5767a,
    "keysight-n5769a": supplies.N5769a,
    "keysight-e36312a": multi_supplies.E36312a,
    "rigol-dp832": multi_supplies.Dp832,
    "siglent-spd3303x": multi_supplies.Spd3303x,
    "rs-hmp4040": multi_supplies.Hmp4040,
    "keysight-34461a": multimeters.Keysight34461a,
    "keysight-34465a": multimeters.Keysight34465a,
    "siglent-sdm3055": multimeters.Sdm3055,
    "keysight-34970a": keysight_scanners.Keysight34970a,
    "keysight-34972a": keysight_scanners.Keysight34972a,
    "keysight-daq970a": keysight_scanners.Daq970a,
    "keithley-2000": keithley_meters.Keithley2000,
    "keithley-2700": keithley_meters.Keithley2700,
    "keithley-daq6510": keithley_meters.Daq6510,
    "keithley-2400": smus.Keithley2400,
    "keithley-2450": smus.Keithley2450,
}


def build_ports(rig: Rig, quirks: Sequence[str] = ()) -> dict[str, Port]:
    """One instrument for each address of the wiring, keyed by the first spelling of it."""
    check_quirks(quirks)
    places: dict[str, dict[Role, Endpoint]] = {}
    for role, endpoint in rig.wiring.instruments.items():
        places.setdefault(address_key(endpoint.address), {})[role] = endpoint
    return {next(iter(roles.values())).address: Port(_build(rig, roles, quirks)) for roles in places.values()}


def leave_as_used(ports: Iterable[Port], seed: int) -> None:
    """Each state that an instrument can be left in has an even chance, whatever else is on the bench."""
    for port in ports:
        instrument = port.instrument
        chance = random.Random(f"{seed} {' '.join(sorted(instrument.roles))}")
        instrument.leave([state for state in instrument.left_overs if chance.random() < 0.5])


def _build(rig: Rig, roles: dict[Role, Endpoint], quirks: Sequence[str]) -> Instrument:
    endpoint = next(iter(roles.values()))
    if len({other.model for other in roles.values()}) > 1:
        raise SetupError(
            f"the {' and the '.join(roles)} are different models at one address, {endpoint.address}. "
            "Give each instrument its own address."
        )
    if any(other.command_map is not None for other in roles.values()):
        return MappedInstrument(rig, roles)
    model = MODELS.get(endpoint.model)
    if model is None:
        similar = [name for name, other in MODELS.items() if roles.keys() <= set(other.fills)]
        other_way = f" or name a similar model: {', '.join(similar)}" if similar else ""
        raise SetupError(
            f'there is no simulated "{endpoint.model}", since a plug-in driver brings no simulation. Run without '
            f"--sim; or, to rehearse this bench, describe the instrument with a command map{other_way}.",
            next(iter(roles)),
        )
    for role in roles:
        if role not in model.fills:
            raise SetupError(f"a {endpoint.model} cannot be the {role}. It can be the {' or the '.join(model.fills)}.")
    return with_quirks(model, quirks)(rig, roles)
