"""A bench's calibration, which lives in a file beside the bench file."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from cellcycler.spec import quantities as q
from cellcycler.spec.base import Label, Measured, Ohms, Spec, validate
from cellcycler.spec.document import read_document


class MeterCalibration(Spec):
    """A meter reads `gain` times the true current, plus an offset that every run measures afresh."""

    identity: Label
    gain: float = Field(ge=0.9, le=1.1)
    offset_a: Annotated[float, Measured(q.CURRENT, low=-10, high=10)] = Field(alias="offset")
    noise_a: Annotated[float, Measured(q.CURRENT, low=0)] = Field(alias="noise")
    shunt_ohm: Ohms | None = Field(None, alias="shunt")


class Calibration(Spec):
    date: Label
    reference: Label
    simulated: bool = False
    meters: dict[Literal["ammeter", "load", "supply"], MeterCalibration]


def calibration_path(bench: Path, *, simulated: bool) -> Path:
    """A rehearsal's calibration has its own file, so that it can never replace or pass for a real one."""
    return bench.with_name(f"{bench.stem}.{'sim-' * simulated}calibration.yaml")


def load_calibration(bench: Path, *, simulated: bool) -> Calibration | None:
    path = calibration_path(bench, simulated=simulated)
    if not path.is_file():
        return None
    document = read_document(path, "date: 2027-01-04")
    return validate(Calibration, document, document.where)
