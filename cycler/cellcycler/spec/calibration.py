"""A bench's calibration, which lives in a file beside the bench file."""

import json
import os
from datetime import datetime
from pathlib import Path
from statistics import StatisticsError, linear_regression
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from cellcycler.spec import quantities as q
from cellcycler.spec.base import KeyProblem, Label, Measured, Ohms, Spec, validate
from cellcycler.spec.document import read_document
from cellcycler.spec.errors import quoted

NO_REFERENCE = "none"
OLD_DAYS = 365
GAIN_TOLERANCE = 0.001
"""How far a gain may be from the slope of its own points. It leaves room for figures that were rounded by hand."""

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

    @model_validator(mode="after")
    def _gain_fits_points(self) -> Self:
        points = list(self.points)
        if len({true_a for true_a, _ in points}) < 2:
            points.append((0.0, self.offset_a))
        try:
            slope = linear_regression([true_a for true_a, _ in points], [read_a for _, read_a in points]).slope
        except StatisticsError:  # no point has a current, so they say nothing of the gain
            return self
        if abs(self.gain - slope) > GAIN_TOLERANCE:
            cause = f"gain is {self.gain}, but this meter's points give {slope:.7g}"
            remedy = (
                "Correct the gain or the point that is mistyped, or delete this file and run: cycler bench calibrate"
            )
            raise KeyProblem("gain", f"{cause}. {remedy}")
        return self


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
