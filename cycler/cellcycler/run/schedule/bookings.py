"""A schedule's jobs, each checked against its profile and bench, and sorted onto benches."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from itertools import combinations
from pathlib import Path

from cellbench.addresses import instrument_keys
from cellbench.clock import VirtualClock
from cellbench.visa import address_key
from cellcycler.run.job import Job, load_job
from cellcycler.run.schedule.wall_clock import WallClock
from cellcycler.spec.calibration import load_calibration
from cellcycler.spec.errors import InputError, quoted
from cellcycler.spec.library import built_in, locate
from cellcycler.spec.schedule import Schedule, ScheduledJob, load_schedule

MAX_RUNS = 2000


@dataclass
class Booking:
    spec: ScheduledJob
    job: Job
    clock: WallClock
    resume: bool
    may_be_late: bool
    places: frozenset[str]
    """What identifies the bench: its files and, in a real run, its instruments' addresses."""

    def __post_init__(self) -> None:
        self.key = self.spec.name.casefold()
        self.at_unix = self.clock.instant(datetime.fromisoformat(self.spec.at)) if self.spec.at else None
        self.timing = " | ".join([self.spec.at or "", self.spec.cron or "", self.clock.name])
        """Changes when an edit moves the job's starts."""


@dataclass(frozen=True)
class Programme:
    schedule: Schedule
    path: Path
    bookings: list[Booking]
    warnings: list[str]

    def folder_for(self, out: str | Path | None) -> Path:
        """Beside the file by default, so that starting from another folder does not run everything again."""
        if out is not None:
            return Path(out)
        return Path() if self.path in built_in("schedule").values() else self.path.parent

    def rehearsal_start(self, now_unix: float) -> float:
        """Early enough that a file with dates in the past is played as it was written."""
        return min([now_unix, *(each.at_unix for each in self.bookings if each.at_unix and each.may_be_late)])


def load_programme(schedule: str | Path, *, sim: bool, dry_run: bool = False) -> Programme:
    """Raises `InputError` unless every job can run."""
    loaded, path = load_schedule(schedule)
    if (runs := sum(spec.times or 1 for spec in loaded.jobs)) > MAX_RUNS:
        cause = f"the jobs make {runs} runs, but the limit is {MAX_RUNS}"
        raise InputError(f"{cause}. Lower times, or leave it out to repeat without end.", loaded.where("jobs"))
    checked: dict[object, Job] = {}
    bookings, warnings = [], []
    for spec in loaded.jobs:
        if spec.bench is None and not sim:
            cause = f"the job {quoted(spec.name)} has no bench"
            raise InputError(f"{cause}. Add bench: FILE, or rehearse on a simulated one with --sim.", spec.where())
        recipe = (spec.profile, spec.bench, tuple(spec.changes.items()), spec.cells)
        if recipe not in checked:
            checked[recipe] = _checked(spec, path.parent, sim)
            warnings += [f"{spec.name}: {warning}" for warning in checked[recipe].warnings()]
        job = checked[recipe]
        clock = WallClock(spec.timezone or loaded.timezone)
        resume = loaded.resume if spec.resume is None else spec.resume
        places = frozenset([_file_place(job, path.parent)])
        may_be_late = (spec.missed or loaded.missed) == "run"
        bookings.append(Booking(spec, job, clock, resume=resume, may_be_late=may_be_late, places=places))
    is_real = not sim and not dry_run
    warnings += _shared_addresses(bookings, look_up=is_real)
    if is_real:
        _join_benches(bookings)
    return Programme(loaded, path, bookings, warnings)


def _checked(spec: ScheduledJob, folder: Path, sim: bool) -> Job:
    locate("profile", spec.profile, folder, spec.where("profile"))
    if spec.bench is not None:
        locate("bench", spec.bench, folder, spec.where("bench"))
    with _blaming(spec):
        job = load_job(spec.profile, spec.bench, spec.changes, spec.cells, folder)
        if job.bench_file:
            load_calibration(job.bench_file, simulated=sim)
        if sim:
            from cellcycler.run.rehearsal.site import cells_of, simulate

            holders = list(job.holders)
            cells = cells_of(job.bench, job.profile.cell, holders)
            simulate(job.bench, job.wiring, holders, cells, VirtualClock()).close()
    return job


@contextmanager
def _blaming(spec: ScheduledJob) -> Iterator[None]:
    """Names the job, and its keys in place of the flags that they stand for."""
    try:
        yield
    except InputError as error:
        message, where = str(error), spec.where()
        for key in ("set", "cells"):
            if message.startswith(f"--{key}"):
                message, where = message.removeprefix("--"), spec.where(key)
        raise InputError(f"in the job {quoted(spec.name)}: {message}", where) from None


def relative_name(path: Path, folder: Path) -> str:
    """A name for a file that holds when the lab's folders are moved together."""
    name = str(path.resolve())
    with suppress(ValueError):  # another drive
        name = os.path.relpath(name, folder.resolve())
    return os.path.normcase(name).replace(os.sep, "/")


def _file_place(job: Job, folder: Path) -> str:
    assert job.bench_file
    is_built_in = job.bench_file in built_in("bench").values()
    return f"built-in:{job.bench_file.stem}" if is_built_in else f"file:{relative_name(job.bench_file, folder)}"


def _addresses(job: Job, *, look_up: bool) -> dict[str, str]:
    """By key. The queues of earlier releases know a bench only by the `address_key` of each instrument."""
    addresses = [place.address for place in job.wiring.instruments.values()]
    return {address_key(address): address for address in addresses} | instrument_keys(addresses, look_up=look_up)


def _shared_addresses(bookings: list[Booking], *, look_up: bool) -> list[str]:
    """One warning for each bench that shares with an earlier one."""
    benches = {each.places: each.job for each in bookings}.values()
    found: dict[int, str] = {}
    keyed = [(job, _addresses(job, look_up=look_up)) for job in benches]
    for (first, ours), (second, theirs) in combinations(keyed, 2):
        if shared := [address for key, address in ours.items() if key in theirs]:
            cause = f"{first.bench_file} and {second.bench_file} share the address {shared[0]}"
            found.setdefault(id(second), f"{cause}. In a real run they are one bench, and their jobs take turns.")
    return list(found.values())


def _join_benches(bookings: list[Booking]) -> None:
    benches: list[frozenset[str]] = []
    for booking in bookings:
        own = booking.places.union(_addresses(booking.job, look_up=True))
        benches = [*(bench for bench in benches if not bench & own), own.union(*(b for b in benches if b & own))]
    for booking in bookings:
        booking.places = next(bench for bench in benches if bench & booking.places)
