"""A bench's calibration, which lives in a file beside the bench file."""

import json
import os
from datetime import datetime
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from cellcycler.spec import quantities as q
from cellcycler.spec.base import Label, Measured, Ohms, Spec, validate
from cellcycler.spec.document import read_document
from cellcycler.spec.errors import quoted

NO_REFERENCE = "none"
OLD_DAYS = 365

_SignedAmperes = Annotated[float, Measured(q.CURRENT, low=-1000, high=1000)]


def _date(text: str) -> str:
    try:
        datetime.fromisoformat(text).timestamp()
    except (ValueError, OverflowError, OSError):
        raise ValueError(f"is {quoted(text)}, which is no date. Write it like 2027-01-04.") from None
    return text


class MeterCalibration(Spec):
    """A meter reads `gain` times the true current, plus an offset that every run measures afresh."""

    identity: Label
    gain: float = Field(ge=0.9, le=1.1)
    offset_a: Annotated[float, Measured(q.CURRENT, low=-10, high=10)] = Field(alias="offset")
    noise_a: Annotated[float, Measured(q.CURRENT, low=0)] = Field(alias="noise")
    shunt_ohm: Ohms | None = Field(None, alias="shunt")
    points: tuple[tuple[_SignedAmperes, _SignedAmperes], ...] = Field((), max_length=100)
    """The reference's current and the meter's raw reading, at each point of the line."""


class Calibration(Spec):
    date: Annotated[Label, AfterValidator(_date)]
    reference: Label
    simulated: bool = False
    meters: dict[Literal["ammeter", "load", "supply"], MeterCalibration]

    def warnings(self, now_unix: float) -> list[str]:
        days = (now_unix - datetime.fromisoformat(self.date).timestamp()) / 86400
        remedy = "It is applied; repeat it with: cycler bench calibrate"
        return [f"The calibration is {days:.0f} days old. {remedy}"] if days > OLD_DAYS else []


def calibration_path(bench: Path, *, simulated: bool) -> Path:
    """A rehearsal's calibration has its own file, so that it can never replace or pass for a real one."""
    return bench.with_name(f"{bench.stem}.{'sim-' * simulated}calibration.yaml")


def load_calibration(bench: Path, *, simulated: bool) -> Calibration | None:
    path = calibration_path(bench, simulated=simulated)
    if not path.is_file():
        return None
    document = read_document(path, "date: 2027-01-04")
    return validate(Calibration, document, document.where)


def save_calibration(calibration: Calibration, path: Path) -> None:
    """Replaces the file in one step, so that a run never reads half of it."""
    written = calibration.written()
    lines = ["# Written by `cycler bench calibrate`. A meter reads gain times the true current, plus its offset."]
    # JSON is YAML, and its quoting keeps any identity as text.
    lines += [*(f"{key}: {json.dumps(value)}" for key, value in written.items() if key != "meters"), "meters:"]
    for role, meter in written["meters"].items():
        lines += [f"  {role}:", *(f"    {key}: {json.dumps(value)}" for key, value in meter.items())]
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    draft.write_text("\n".join(lines) + "\n", encoding="utf-8")
    draft.replace(path)
