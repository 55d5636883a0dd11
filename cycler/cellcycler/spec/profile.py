"""A profile: a cell and the steps to put it through."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from cellcycler.spec import quantities as q
from cellcycler.spec.base import Label, Measured, Share, SignedVolts, Spec, Volts, validate
from cellcycler.spec.cell import Cell, load_cell
from cellcycler.spec.document import Table, as_document, read_document
from cellcycler.spec.errors import InputError, Where
from cellcycler.spec.expansion import Expander, parameters_of
from cellcycler.spec.library import locate, refuse_other_kind
from cellcycler.spec.overrides import override, read_overrides
from cellcycler.spec.steps import Interval, Step
from cellcycler.spec.unicycler import from_unicycler, is_unicycler


class Estimation(Spec):
    """How the state of charge is estimated, and the levels that raise an alarm."""

    method: Literal["coulomb", "gauge", "hybrid", "ekf"] = "hybrid"
    initial: Share | None = None
    """Otherwise it is read from each cell's first voltage."""
    low: Share | None = None
    full: Annotated[float, Measured(q.SHARE, high=1)] | None = None


class PeakMonitor(Spec):
    """The scale of the string's peak voltage as a binary word."""

    offset_v: SignedVolts = Field(8.192, alias="offset")
    step_v: Volts = Field(0.032, alias="step")
    bits: int = Field(8, ge=1, le=32)


class Profile(Spec):
    """A test. Parameters, includes, sentences and table files are already resolved, so it stands alone."""

    name: Label
    description: str | None = None
    cell: Cell
    sample_every_s: Interval = Field(10.0, alias="sample_every")
    on_limit: Literal["remove", "stop"] = "remove"
    """Whether a cell that reaches a safety limit is taken out, or stops the test."""
    soc: Estimation = Field(default_factory=Estimation)
    peak_monitor: PeakMonitor = Field(default_factory=PeakMonitor)
    steps: tuple[Step, ...] = Field(min_length=1)


def load_profile(profile: str | Path, changes: Mapping[str, object] | None = None, folder: Path = Path()) -> Profile:
    """The profile with this built-in name or path. `changes` sets parameters, keys or dotted paths."""
    path = locate("profile", profile, folder)
    document = read_document(path, "cell: nicd-4ah")
    settings = read_overrides(changes or {})
    if is_unicycler(document):
        document = from_unicycler(document, settings.pop("cell", None))
    refuse_other_kind(document, "profile")
    if "name" not in document:
        document.put("name", path.stem, document.where)
    parameters = parameters_of(document)
    names = list(parameters)
    parameters |= {key: settings.pop(key) for key in names if key in settings}
    document = Expander(path).expand(document, parameters)
    for key, value in settings.items():
        override(document, key, value, names, Profile.known_keys())
    _check_outline(document)
    # A cell named on the command line is looked for where the user stands.
    is_set = getattr(document["cell"], "where", document.where).source.startswith("--set")
    document["cell"] = load_cell(document["cell"], folder if is_set else path.parent, document.place("cell"))
    return validate(Profile, document, document.where)


def change_profile(recorded: dict[str, Any], changes: Mapping[str, object], where: Where) -> Profile:
    """A profile that a session holds, with these changes."""
    document = as_document(recorded, where)
    for key, value in read_overrides(changes).items():
        override(document, key, value, (), Profile.known_keys())
    document["cell"] = load_cell(document["cell"], Path(), document.place("cell"))
    return validate(Profile, document, where)


def _check_outline(document: Table) -> None:
    if document.get("cell") is None:
        Profile.refuse_unknown_keys(document)
        raise InputError('"cell" is missing. Add a line such as cell: nicd-4ah.', document.where)
