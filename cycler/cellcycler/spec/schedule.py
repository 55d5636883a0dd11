"""A schedule file: which profile runs on which bench, and when."""

import re
from contextlib import suppress
from datetime import datetime
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from zoneinfo import available_timezones

from cronsim import CronSim, CronSimError
from pydantic import AfterValidator, BeforeValidator, Field, WithJsonSchema, model_validator

from cellcycler.spec.base import KeyProblem, Label, Spec, validate
from cellcycler.spec.document import read_document
from cellcycler.spec.errors import InputError, quoted, suggest
from cellcycler.spec.library import locate

MAX_JOBS = 200
MAX_TIMES = 1000
MAX_CRON_LENGTH = 200
YEARS = range(2000, 2200)

Missed = Literal["run", "skip"]

_MOMENT = re.compile(
    r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:[ T]+(\d\d?):(\d\d)(?::(\d\d)(?:\.\d{1,9})?)? ?(Z|UTC|[+-]\d\d(?::?\d\d)?)?)?",
    re.ASCII,
)
_CRON_NAMES = {"@hourly": "0 * * * *", "@daily": "0 0 * * *", "@weekly": "0 0 * * sun", "@monthly": "0 0 1 * *"}


def _moment(text: str) -> str:
    """In ISO 8601, with an offset only if one was written."""
    remedy = "Write year, month, day and 24-hour time, like 2027-01-04 08:00."
    match = _MOMENT.fullmatch(text.strip().upper())
    if match is None:
        is_ambiguous = re.match(r"\d\d?[-/.]\d\d?[-/.]\d", text.strip())
        cause = "in which day and month could be either way round" if is_ambiguous else "which is no date and time"
        raise ValueError(f"is {quoted(text)}, {cause}. {remedy}")
    if match[4] is None:
        raise ValueError(f"is {quoted(text)}, which has no time of day. {remedy}")
    year, month, day, hour, minute, second = (int(part or 0) for part in match.groups()[:6])
    if year not in YEARS:
        raise ValueError(f"is {quoted(text)}, but the year must be between {YEARS[0]} and {YEARS[-1]}.")
    try:
        wall = datetime(year, month, day, hour, minute, second).isoformat()
        return datetime.fromisoformat(wall + (match[7] or "").replace("UTC", "Z")).isoformat()
    except ValueError:
        raise ValueError(f"is {quoted(text)}, which is not on the calendar or the clock. {remedy}") from None


def _cron(text: str) -> str:
    line = " ".join(_CRON_NAMES.get(text.strip().lower(), text).split())
    remedy = 'Write minute, hour, day, month and weekday, like "0 6 * * mon".'
    if len(line) > MAX_CRON_LENGTH:
        raise ValueError(f"is longer than {MAX_CRON_LENGTH} characters, which is the limit. Use ranges.")
    # A sixth field means seconds to some programs and years to others.
    if len(line.split()) != 5:
        raise ValueError(f"is {quoted(text)}, which does not have five fields. {remedy}")
    try:
        next(CronSim(line, datetime(YEARS[0], 1, 1)))
    except CronSimError as error:
        raise ValueError(f"is {quoted(text)}, which has a {str(error).lower()}. {remedy}") from None
    except (StopIteration, ValueError, TypeError, AssertionError):
        raise ValueError(f"is {quoted(text)}, which matches no date. {remedy}") from None
    return line


def _zone(text: str) -> str:
    zones = {name.lower(): name for name in available_timezones()}
    wanted = text.strip().lower().replace(" ", "_")
    with suppress(KeyError):
        return zones[wanted]
    near = sorted(name for key, name in zones.items() if key.endswith(f"/{wanted.rpartition('/')[2]}"))
    remedy = f'Did you mean "{near[0]}"?' if near else "Write one like Europe/Berlin, America/New_York or UTC."
    raise ValueError(f"is {quoted(text)}, which is no time zone. {remedy}")


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _filling(value: Any) -> Any:
    """As `--cells` takes it."""
    if isinstance(value, dict):
        return ",".join(f"{holder}={serial or ''}" for holder, serial in value.items())
    if not isinstance(value, list) or not all(isinstance(item, str) for item in value):
        return value
    is_one_holder = len(value) == 1 and value[0].isdecimal() and len(value[0]) <= 2  # alone, it would be a count
    return f"{value[0]}=" if is_one_holder else ",".join(value)


Moment = Annotated[str, AfterValidator(_moment)]
Zone = Annotated[str, AfterValidator(_zone)]
Names = Annotated[tuple[Label, ...], BeforeValidator(_listed), WithJsonSchema({"type": ["string", "number", "array"]})]
Holders = Annotated[str, BeforeValidator(_filling), WithJsonSchema({"type": ["string", "integer", "array", "object"]})]
Setting = Annotated[str, WithJsonSchema({"type": ["string", "number", "boolean"]})]


class ScheduledJob(Spec):
    """Without `at`, `after` or `cron`, a job starts as soon as its bench is free."""

    name: Label
    profile: str
    bench: str | None = None
    """Only a rehearsal can do without one."""
    changes: dict[str, Setting] = Field(default_factory=dict, alias="set")
    """Values of the profile to change, as --set does."""
    cells: Holders | None = None
    """The filled holders, as --cells takes them."""
    at: Moment | None = None
    """The earliest start, such as 2027-01-04 08:00."""
    after: Names = ()
    """The jobs that must have completed first."""
    cron: Annotated[str, AfterValidator(_cron)] | None = None
    times: int | None = Field(None, ge=1, le=MAX_TIMES)
    """How many runs a cron job makes. Without it, it never ends."""
    timezone: Zone | None = None
    resume: bool | None = None
    """Whether an interrupted run carries on by itself when the scheduler starts again."""
    missed: Missed | None = None
    """Whether a job that could not start on time runs late, or not at all."""

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.times and not self.cron:
            raise KeyProblem("times", 'times counts the runs of a cron job. Add cron: "0 6 * * mon", or remove it.')
        return self

    @property
    def is_endless(self) -> bool:
        return self.cron is not None and self.times is None


class Schedule(Spec):
    """`timezone`, `resume` and `missed` hold for every job that does not set its own."""

    name: Label
    description: str | None = None
    timezone: Zone | None = None
    """Otherwise the PC's."""
    resume: bool = False
    missed: Missed = "run"
    jobs: tuple[ScheduledJob, ...] = Field(min_length=1)


def load_schedule(schedule: str | Path) -> tuple[Schedule, Path]:
    """The schedule with this built-in name or path, and its file. Its profiles and benches are not read."""
    path = locate("schedule", schedule)
    document = read_document(path, "jobs:")
    if "jobs" not in document and document.keys() & {"steps", "load"}:
        raise InputError("this is not a schedule. A schedule lists its tests under jobs.", document.where)
    document.pop("$schema", None)
    if "name" not in document:
        document.put("name", path.stem, document.where)
    if isinstance(jobs := document.get("jobs"), list) and len(jobs) > MAX_JOBS:
        cause = f"there are {len(jobs)} jobs, but the limit is {MAX_JOBS}"
        raise InputError(f"{cause}. Use cron for what repeats, or split the file.", document.place("jobs"))
    loaded = validate(Schedule, document, document.where)
    _check_order(loaded.jobs)
    return loaded, path


def _check_order(jobs: tuple[ScheduledJob, ...]) -> None:
    named: dict[str, ScheduledJob] = {}
    for job in jobs:
        if (first := named.setdefault(job.name.casefold(), job)) is not job:
            cause = f"the job name {quoted(job.name)} is also used on line {first.where('name').line}"
            raise InputError(f"{cause}. Give each job its own.", job.where("name"))
    for job in jobs:
        for name in job.after:
            if (earlier := named.get(name.casefold())) is None:
                remedy = suggest(name, [other.name for other in jobs if other is not job])
                raise InputError(f"after names {quoted(name)}, but there is no such job. {remedy}", job.where("after"))
            if earlier.is_endless and earlier is not job:
                cause = f"after names {quoted(name)}, whose cron never ends"
                raise InputError(f"{cause}. Give that job a number of times.", job.where("after"))
    try:
        TopologicalSorter({key: [name.casefold() for name in job.after] for key, job in named.items()}).prepare()
    except CycleError as error:
        circle = [named[key] for key in reversed(error.args[1])]
        cause = f"after is circular ({' after '.join(quoted(job.name) for job in circle)}), so none of these can start"
        raise InputError(f"{cause}. Remove one after.", circle[0].where("after")) from None
