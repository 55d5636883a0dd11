"""A bench file: the instruments, how the holders are wired to them, and how to simulate them."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, WithJsonSchema, model_validator

from cellcycler.spec import quantities as q
from cellcycler.spec.base import (
    Amperes,
    AmpHours,
    Celsius,
    Delay,
    KeyProblem,
    Label,
    Measured,
    Ohms,
    Seconds,
    Share,
    Spec,
    Volts,
    validate,
)
from cellcycler.spec.channels import parse_channels
from cellcycler.spec.document import Table, Text, read_document
from cellcycler.spec.errors import InputError, quoted
from cellcycler.spec.library import locate, refuse_other_kind

MAX_CELLS = 20
DEFAULT_BENCH = "reference"
ROLES = ("load", "supply", "scanner", "ammeter", "bypass", "chamber")

_TERMINATORS = {"lf": "\n", "cr": "\r", "crlf": "\r\n", "nul": "\0", "none": "", "\\n": "\n", "\\r": "\r"}


def _terminator(text: str) -> str:
    known = _TERMINATORS | {"\\r\\n": "\r\n"} | {value: value for value in _TERMINATORS.values()}
    if text.lower().replace(" ", "") not in known:
        raise ValueError(f"is {quoted(text)}, but must be LF, CR, CRLF, NUL or none.")
    return known[text.lower().replace(" ", "")]


def _cells(value: Any) -> Any:
    if isinstance(value, str | int) and not (str(value).isdecimal() and len(str(value)) < 9):
        raise ValueError(f"is {quoted(value)}. Write a number of holders, or a list of serial numbers.")
    count = int(value) if isinstance(value, str | int) else len(value)
    if not 1 <= count <= MAX_CELLS:
        raise ValueError(f"is {count}, but a bench takes 1 to {MAX_CELLS} cells. Use another bench for the rest.")
    if isinstance(value, str | int):
        return [str(number) for number in range(1, count + 1)]
    if twice := [serial for serial in value if isinstance(value, list) and value.count(serial) > 1]:
        raise ValueError(f"has the serial number {quoted(twice[0])} twice. Give each cell its own.")
    return value


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


_ANY_LIST = WithJsonSchema({"type": ["string", "integer", "array"]})
Channels = Annotated[tuple[int, ...], BeforeValidator(parse_channels), _ANY_LIST]
Terminator = Annotated[str, AfterValidator(_terminator)]


class Link(Spec):
    """Where an instrument is and how to talk to it. What is left out is the driver's choice."""

    model: Label | None = None
    address: Label | None = None
    commands: Annotated[dict[str, Any], WithJsonSchema({"type": ["object", "string"]})] | None = None
    """A command map, or the file that holds one, for a model that has no driver."""
    timeout_s: Annotated[float, Measured(q.TIME, low=0.01, high=10)] | None = Field(None, alias="timeout")
    delay_s: Annotated[float, Measured(q.TIME, low=0, high=2)] | None = Field(None, alias="delay")
    write_termination: Terminator | None = None
    read_termination: Terminator | None = None
    baud_rate: int | None = Field(None, ge=50, le=10_000_000)
    data_bits: int | None = Field(None, ge=5, le=8)
    parity: Literal["none", "even", "odd"] | None = None
    stop_bits: int | None = Field(None, ge=1, le=2)
    flow_control: Literal["none", "xon_xoff", "rts_cts", "dtr_dsr"] | None = None


class Instrument(Link):
    instrument: Literal["load", "supply", "scanner", "ammeter"] | None = None
    """In place of model and address: the role whose instrument fills this one too."""
    channel: int | None = Field(None, ge=1, le=99)
    """The output to use, on a supply that has several."""

    @model_validator(mode="after")
    def _is_somewhere(self) -> Self:
        if self.instrument and (self.model or self.address):
            raise KeyProblem("instrument", "instrument stands in place of model and address. Keep one or the other.")
        if not self.instrument and not (self.model and self.address):
            raise KeyProblem("", f'"{"address" if self.model else "model"}" is missing. Add it.')
        if self.address and "::" not in self.address and re.search(r"\w\.\w|:\d", self.address):
            host = self.address.partition(":")[0]
            cause = f"address is {quoted(self.address)}, which is no VISA address"
            raise KeyProblem("address", f'{cause}. Write it like "TCPIP::{host}::5025::SOCKET". A Rigol has port 5555.')
        return self


class Scanner(Instrument):
    voltage: Channels | None = None
    temperature: Channels | None = None
    thermocouple: Literal["B", "E", "J", "K", "N", "R", "S", "T"] = "K"
    electrode: int | None = Field(None, ge=1)
    """The channel of a third electrode."""
    electrode_cell: int = Field(1, ge=1, le=MAX_CELLS)


class Ammeter(Instrument):
    shunt_ohm: Ohms | None = Field(None, alias="shunt")


class Bypass(Instrument):
    channels: Channels
    energised: Literal["in", "out"] = "in"
    """Where an energised relay puts its cell."""
    settle_s: Annotated[float, Measured(q.TIME, low=0, high=5)] = Field(0.05, alias="settle")
    max_current_a: Amperes | None = Field(None, alias="max_current")
    max_voltage_v: Volts | None = Field(None, alias="max_voltage")
    max_power_w: Annotated[float, Measured(q.POWER)] | None = Field(None, alias="max_power")


class Tolerances(Spec):
    """What a sound bench may do without being blamed. What is left out is measured, or has a default."""

    lag_s: Annotated[float, Measured(q.TIME, low=0, high=3)] | None = Field(None, alias="lag")
    """How old a reading of the load or supply can be."""
    ramp_s: Annotated[float, Measured(q.TIME, low=0, high=5)] | None = Field(None, alias="ramp")
    """How long a current can take to arrive."""
    run_down_s: Annotated[float, Measured(q.TIME, low=1, high=120)] | None = Field(None, alias="run_down")
    idle_v: Annotated[float, Measured(q.VOLTAGE, low=0, high=10)] | None = Field(None, alias="idle_voltage")
    """The most at which the diode's leakage holds a supply that is off."""
    load_floor_v: Annotated[float, Measured(q.VOLTAGE, low=0, high=3)] | None = Field(None, alias="load_floor")
    """The voltage under which the load draws nothing."""
    current: Annotated[float, Measured(q.SHARE, low=0.002, high=0.1)] | None = None
    current_offset_a: Annotated[float, Measured(q.CURRENT, high=5)] | None = Field(None, alias="current_offset")
    string_v: Annotated[float, Measured(q.VOLTAGE, low=0.05, high=10)] | None = Field(None, alias="string_voltage")
    """How far the string may be from the sum of its cells."""
    voltage_noise_v: Annotated[float, Measured(q.VOLTAGE, low=0, high=0.005)] | None = Field(
        None, alias="voltage_noise"
    )
    temperature_noise_c: Annotated[float, Measured(q.TEMPERATURE_STEP, low=0, high=1)] | None = Field(
        None, alias="temperature_noise"
    )
    scans: int | None = Field(None, ge=2, le=6)
    """How many in a row must show a problem."""


class Fault(Spec):
    """Something that goes wrong on the simulated bench."""

    what: Label
    cell: int | None = Field(None, ge=1, le=MAX_CELLS)
    instrument: Literal["load", "supply", "scanner", "ammeter", "bypass", "chamber"] | None = None
    at_s: Delay = Field(0.0, alias="at")
    for_s: Seconds | None = Field(None, alias="for")
    value: Annotated[str, WithJsonSchema({"type": ["string", "number"]})] | None = None


_Brief = Annotated[float, Measured(q.TIME, low=0, high=5)]
_Small = Annotated[float, Measured(q.VOLTAGE, low=0, high=20)]
_Kelvin = Annotated[float, Measured(q.TEMPERATURE_STEP, low=0, high=100)]


class Simulation(Spec):
    """Read only when the bench is simulated."""

    seed: int = Field(0, ge=0, lt=2**63)
    soc: Annotated[tuple[Share, ...], BeforeValidator(_listed), _ANY_LIST] | None = None
    """One for all cells, or one each."""
    capacities_ah: tuple[AmpHours, ...] | None = Field(None, alias="capacities")
    ideal_meters: bool = False
    ambient_c: Celsius = Field(25.0, alias="ambient")
    wiring_ohm: Annotated[float, Measured(q.RESISTANCE, low=0)] | None = Field(None, alias="wiring")
    current_offset_a: Annotated[float, Measured(q.CURRENT, low=-1, high=1)] | None = Field(None, alias="current_offset")
    gain_error: Annotated[float, Measured(q.SHARE, low=-0.5, high=0.5)] | None = None
    delays: bool = True
    typical: bool = True
    """Whether the imperfections that are left out are typical ones, rather than next to none."""
    load_refresh_s: _Brief | None = Field(None, alias="load_refresh")
    supply_refresh_s: _Brief | None = Field(None, alias="supply_refresh")
    averaging: bool | None = None
    load_delay_s: _Brief | None = Field(None, alias="load_delay")
    supply_ramp_s: _Brief | None = Field(None, alias="supply_ramp")
    run_down_s: Annotated[float, Measured(q.TIME, low=0.001, high=60)] | None = Field(None, alias="run_down")
    idle_v: _Small | None = Field(None, alias="idle_voltage")
    load_floor_v: _Small | None = Field(None, alias="load_floor")
    contact_ohm: Annotated[float, Measured(q.RESISTANCE, low=0, high=1)] | None = Field(None, alias="contacts")
    resolution_v: _Small | None = Field(None, alias="resolution")
    resolution_a: Annotated[float, Measured(q.CURRENT, low=0, high=1)] | None = Field(None, alias="current_resolution")
    voltage_noise_v: _Small | None = Field(None, alias="voltage_noise")
    temperature_noise_c: _Kelvin | None = Field(None, alias="temperature_noise")
    temperature_spike_c: _Kelvin | None = Field(None, alias="temperature_spike")
    left_over: bool = True
    """Whether instruments start as some last user left them."""
    quirks: Annotated[tuple[Label, ...], BeforeValidator(_listed), _ANY_LIST] = ()
    faults: tuple[Fault, ...] = Field((), max_length=1000)


class Bench(Spec):
    """A string of cell holders and the instruments around it."""

    name: Label
    description: str | None = None
    ids: Annotated[tuple[Label, ...], BeforeValidator(_cells), _ANY_LIST] = Field(("1",), alias="cells")
    """The number of holders, or the serial number of the cell in each."""
    visa: Label | None = None
    load: Instrument | None = None
    supply: Instrument | None = None
    scanner: Scanner | None = None
    bypass: Bypass | None = None
    ammeter: Ammeter | None = None
    chamber: Instrument | None = None
    wiring_ohm: Annotated[float, Measured(q.RESISTANCE, low=0, high=100)] | None = Field(None, alias="wiring")
    """The resistance of the loop without its cells, as `cycler bench test` measures it."""
    diode_v: Annotated[float, Measured(q.VOLTAGE, low=0, high=3)] | None = Field(None, alias="diode")
    tolerances: Tolerances = Field(default_factory=Tolerances)
    hang_timeout_s: Annotated[float, Measured(q.TIME, low=2, high=300)] = Field(30.0, alias="hang_timeout")
    """How long a run may hang before the guard process ends it and switches the bench off."""
    simulated: bool = False
    """The instruments at these addresses are simulated ones, so that results must be labelled as such."""
    simulation: Simulation = Field(default_factory=Simulation)

    def link_of(self, role: str) -> Instrument:
        """The entry that holds this role's model and address."""
        entry: Instrument = getattr(self, role)
        shared: Instrument = getattr(self, entry.instrument) if entry.instrument else entry
        return shared

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        count = len(self.ids)
        if not self.load and not (self.supply and self.scanner):
            raise KeyProblem("", 'a bench needs a "load", or a "supply" and a "scanner". Add one.')
        for role in ROLES:
            entry = getattr(self, role)
            if entry and entry.instrument and not getattr(self.link_of(role), "model", None):
                raise KeyProblem(role, f"{role} uses the {entry.instrument}'s instrument. Give that one a model.")
        if count > 1 and not (self.scanner and self.scanner.voltage):
            cause = f"each of the {count} cells needs its own voltage channel"
            raise KeyProblem("scanner" if self.scanner else "cells", f"{cause}. Add a scanner with voltage: 101-120.")
        lists = [("scanner", key, getattr(self.scanner, key, None)) for key in ("voltage", "temperature")]
        for role, key, channels in [*lists, ("bypass", "channels", self.bypass and self.bypass.channels)]:
            if channels and len(channels) < count:
                raise KeyProblem(role, f"{key} lists {len(channels)} channels for {count} cells. List one for each.")
        if self.scanner:
            used = [channel for _, _, channels in lists for channel in (channels or ())[:count]]
            used += [self.scanner.electrode] if self.scanner.electrode else []
            if twice := [channel for channel in used if used.count(channel) > 1]:
                raise KeyProblem("scanner", f"channel {twice[0]} has two uses. Give each its own channel.")
        return self


def load_bench(bench: str | Path | None, folder: Path = Path()) -> tuple[Bench, Path]:
    """The bench with this built-in name or path, and its file."""
    path = locate("bench", bench or DEFAULT_BENCH, folder)
    document = read_document(path, "cells: 20")
    refuse_other_kind(document, "bench")
    document.pop("$schema", None)
    if "name" not in document:
        document.put("name", path.stem, document.where)
    for block in ("simulation", "tolerances"):
        if block in document and document[block] is None:
            del document[block]
    for entry in (document.get(role) for role in ROLES):
        if isinstance(entry, Table) and isinstance(entry.get("commands"), Text):
            file = path.parent / entry["commands"].replace("\\", "/")
            if not file.is_file():
                raise InputError(f'there is no command map "{file}". Check the name.', entry.place("commands"))
            entry["commands"] = read_document(file, "identity: ACME")
    return validate(Bench, document, document.where), path
