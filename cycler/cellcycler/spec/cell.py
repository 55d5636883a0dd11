"""A cell definition: its rating, its safety limits and its model."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from cellcycler.spec import quantities as q
from cellcycler.spec.base import AmpHours, Celsius, KeyProblem, Label, Measured, Rate, Seconds, Spec, Volts, validate
from cellcycler.spec.cell_model import CellModel
from cellcycler.spec.document import Table, Text, read_document
from cellcycler.spec.errors import InputError, Where
from cellcycler.spec.library import locate, refuse_other_kind
from cellcycler.spec.quantities import Quantity

MAX_LIKES = 10


class Limits(Spec):
    """Safety limits. A cell that reaches one is taken out for the rest of the test."""

    min_voltage_v: Annotated[float, Measured(q.VOLTAGE, low=0)] = Field(alias="min_voltage")
    max_voltage_v: Volts = Field(alias="max_voltage")
    max_charge_current: Rate
    max_discharge_current: Rate
    max_temperature_c: Celsius = Field(alias="max_temperature")
    min_temperature_c: Celsius | None = Field(None, alias="min_temperature")
    min_charge_temperature_c: Celsius | None = Field(None, alias="min_charge_temperature")
    max_warming_c_per_s: Annotated[float, Measured(q.WARMING)] = Field(3 / 60, alias="max_temperature_rise")
    max_step_capacity: Annotated[Quantity, Measured(q.CHARGE, q.SHARE)] | None = None
    max_step_time_s: Seconds | None = Field(None, alias="max_step_time")
    max_hidden_v: Annotated[float, Measured(q.VOLTAGE, low=0.04, high=1)] = Field(0.1, alias="max_hidden_voltage")
    """How far a cell's reading may be from what the load reads of it."""
    max_idle_warming_c: Annotated[float, Measured(q.TEMPERATURE_STEP, low=2, high=30)] = Field(
        5.0, alias="max_idle_warming"
    )
    """Of a cell that is out. More stops the whole test."""
    max_fall_v: Volts = Field(0.1, alias="max_voltage_fall")
    """On charge."""
    max_stalled_charge: Annotated[float, Measured(q.SHARE, high=100)] = 0.1
    """Of the rating, taken at a held voltage while the current does not taper."""
    max_excess_charge: Annotated[float, Measured(q.SHARE, high=100)] = 0.1
    """Of the rating, beyond what the cell had room for."""
    max_voltage_lead: float = Field(20.0, ge=4)
    """How many times faster than the definition's its voltage may rise with charge."""
    max_sag_v_per_s: Annotated[float, Measured(q.DRIFT)] = Field(0.03 / 3600, alias="max_sag")
    """Without current. More is flagged."""
    max_resume_change: Annotated[float, Measured(q.SHARE, high=1)] = 0.02
    """Of the nominal voltage, beyond relaxation, while a test is broken off."""

    @model_validator(mode="after")
    def _voltages_in_order(self) -> Self:
        if self.min_voltage_v >= self.max_voltage_v:
            low, high = self.min_voltage_v, self.max_voltage_v
            raise KeyProblem("min_voltage", f"min_voltage is {low:g} V, but must be below max_voltage, {high:g} V.")
        return self


class Cell(Spec):
    """A kind of cell."""

    name: Label = "cell"
    description: str | None = None
    chemistry: Literal["nicd", "nimh", "li-ion", "lfp"]
    capacity_ah: AmpHours = Field(alias="capacity")
    nominal_voltage_v: Volts = Field(alias="nominal_voltage")
    active_mass_g: Annotated[float, Measured(q.MASS)] | None = Field(None, alias="active_mass")
    anode: bool | None = None
    """An anode half cell, whose cycle begins with its discharge."""
    limits: Limits
    model: CellModel

    @property
    def is_nickel(self) -> bool:
        return self.chemistry in ("nicd", "nimh")

    @property
    def max_charge_current_a(self) -> float:
        return self.limits.max_charge_current.amperes(self.capacity_ah)

    @property
    def max_discharge_current_a(self) -> float:
        return self.limits.max_discharge_current.amperes(self.capacity_ah)

    @property
    def max_step_capacity_ah(self) -> float:
        """The backstop on one step's amp-hours. For nickel it lies above a 199 % recharge of a strong cell."""
        if self.limits.max_step_capacity is not None:
            return self.limits.max_step_capacity.amp_hours(self.capacity_ah)
        return (2.5 if self.is_nickel else 1.5) * self.capacity_ah

    @property
    def resistance_ohm(self) -> float:
        """The settled resistance to a current of C/2, at half charge and 25 °C."""
        ohms = self.model.resistances_ohm(0.5)
        return float(ohms[:-1].sum() + ohms[-1] * self.model.last_pair_share(0.5))

    @property
    def instant_resistance_ohm(self) -> float:
        """The voltage step over the current step, at half charge and 25 °C."""
        return float(self.model.resistances_ohm(0.5)[0])

    def ocv_v(self, soc: float) -> float:
        """The rested voltage, midway between its two branches."""
        discharged_v, charged_v = self.model.branches_v(soc)
        return float(discharged_v + charged_v) / 2


def load_cell(cell: str | Path | Table, folder: Path = Path(), where: Where | None = None) -> Cell:
    """The cell with this built-in name or path, or defined by this mapping."""
    table = _resolve(cell, folder, where, ())
    return validate(Cell, table, table.where)


def _resolve(cell: Any, folder: Path, where: Where | None, trail: tuple[Path, ...]) -> Table:
    if isinstance(cell, str | Path):
        path = locate("cell", cell, folder, where)
        if path.resolve() in trail or len(trail) >= MAX_LIKES:
            chain = " -> ".join(step.name for step in (*trail, path))
            raise InputError(f'"like" is circular or over {MAX_LIKES} deep: {chain}. Start from a built-in.', where)
        cell, folder, trail = read_document(path, "like: nicd-4ah"), path.parent, (*trail, path.resolve())
        refuse_other_kind(cell, "cell")
        if "name" not in cell:
            cell.put("name", path.stem, cell.where)
    if not isinstance(cell, Table):
        raise InputError("a cell is a built-in name, a path or a mapping, such as nicd-4ah.", where)
    if isinstance(cell.get("chemistry"), Text):
        cell["chemistry"] = Text.at(cell["chemistry"].lower(), cell.place("chemistry"))
    if "like" not in cell:
        return cell
    base = _resolve(cell["like"], folder, cell.place("like"), trail)
    if "model" in base and "capacity" in base and "capacity" in cell:
        _resize_model(base, cell)
    merged = _merge(base, cell)
    del merged["like"]
    return merged


def _resize_model(base: Table, cell: Table) -> None:
    """A cell that is like a larger one has that cell's resistances, scaled to its own capacity."""
    try:
        ratio = q.parse(cell["capacity"], q.CHARGE).value / q.parse(base["capacity"], q.CHARGE).value
    except (ValueError, ZeroDivisionError):
        return  # validation names the bad capacity
    if ratio > 0 and ratio != 1:
        base["model"] = validate(CellModel, base["model"], base.place("model")).scaled(ratio).written()


def _merge(base: dict[str, Any], changes: Table) -> Table:
    merged = Table(changes.where)
    for key, value in base.items():
        merged.put(key, value, base.place(key) if isinstance(base, Table) else changes.where)
    for key, value in changes.items():
        both_tables = isinstance(value, Table) and isinstance(base.get(key), dict)
        merged.put(key, _merge(base[key], value) if both_tables else value, changes.place(key))
    return merged
