"""A profile, a bench and the cells in its holders, checked against each other without touching an instrument."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from cellbench.wiring import Wiring
from cellcycler.engine.program.duration import Plan
from cellcycler.engine.program.tree import Loop, Task, compile_profile
from cellcycler.engine.program.validation import profile_problems, profile_warnings, refuse
from cellcycler.engine.program.wording import describe
from cellcycler.run.demands import bench_problems, bench_warnings, expected_scan_s
from cellcycler.run.relay_life import relay_life_warnings
from cellcycler.run.wiring import wiring_of
from cellcycler.spec.bench import MAX_CELLS, Bench, load_bench
from cellcycler.spec.channels import Filling, fill_holders
from cellcycler.spec.magnitudes import thousands_warnings
from cellcycler.spec.profile import Profile, load_profile


@dataclass(frozen=True)
class Job:
    profile: Profile
    bench: Bench
    holders: dict[int, str]
    """The serial number in each filled holder."""
    bench_file: Path | None = None

    @cached_property
    def root(self) -> Loop:
        return compile_profile(self.profile)

    @cached_property
    def wiring(self) -> Wiring:
        return wiring_of(self.bench)

    @cached_property
    def plan(self) -> Plan:
        return Plan(self.root, self.profile.cell)

    def check(self) -> "Job":
        refuse(profile_problems(self.root, self.profile.cell))
        refuse(bench_problems(self.root, self.profile.cell, self.bench, self.wiring, len(self.holders)))
        return self

    def warnings(self, scan_s: float | None = None) -> list[str]:
        scan_s = expected_scan_s(self.wiring, len(self.holders)) if scan_s is None else scan_s
        wear = relay_life_warnings(self.root, self.plan, self.wiring, len(self.holders), scan_s)
        return bench_warnings(self.root, self.wiring, scan_s) + wear + _own_warnings(self.root, self.profile)


def load_job(
    profile: str | Path,
    bench: str | Path | None,
    changes: Mapping[str, object] | None = None,
    cells: Filling | None = None,
    folder: Path = Path(),
) -> Job:
    """Raises `InputError` unless this bench can run this profile."""
    loaded = load_profile(profile, changes, folder)
    refuse(profile_problems(compile_profile(loaded), loaded.cell))
    spec, path = load_bench(bench, folder)
    return Job(loaded, spec, fill_holders(cells, spec.ids), path).check()


def check_profile(
    profile: str | Path,
    bench: str | Path | None = None,
    *,
    changes: Mapping[str, object] | None = None,
    cells: Filling | None = None,
) -> dict[str, Any]:
    """Validates a profile against its cell, and against a bench if one is named, and returns the plan.

    The plan has `name`, `cell`, `bench`, `cells`, `steps`, `cycles`, `duration_s` and `warnings`. Each step has a
    `depth`, a `label` and a `duration_s`. Raises `InputError` for whatever a run would refuse.
    """
    job = None if bench is None else load_job(profile, bench, changes, cells)
    loaded = job.profile if job else load_profile(profile, changes)
    if job is None:
        fill_holders(cells, [str(holder) for holder in range(1, MAX_CELLS + 1)])
    root = job.root if job else compile_profile(loaded)
    refuse(profile_problems(root, loaded.cell))
    plan = job.plan if job else Plan(root, loaded.cell)
    return {
        "name": loaded.name,
        "cell": {"name": loaded.cell.name, "capacity_ah": loaded.cell.capacity_ah},
        "bench": job and job.bench.name,
        "cells": job and [{"cell": holder, "id": serial} for holder, serial in job.holders.items()],
        "steps": list(_outline(root, plan, 0)),
        "cycles": plan.cycles,
        "duration_s": plan.duration_s,
        "warnings": job.warnings() if job else _own_warnings(root, loaded),
    }


def _own_warnings(root: Loop, profile: Profile) -> list[str]:
    return profile_warnings(root, profile.cell) + thousands_warnings(profile)


def _outline(loop: Loop, plan: Plan, depth: int) -> Iterator[dict[str, Any]]:
    for child in loop.children:
        if isinstance(child, Task):
            yield {"depth": depth, "id": child.id, "label": child.label, "duration_s": plan.task_s.get(child.id, 0.0)}
        elif child.spec:
            duration_s = plan.loop_s.get(id(child), 0.0)
            yield {"depth": depth, "id": None, "label": describe(child.spec), "duration_s": duration_s}
            yield from _outline(child, plan, depth + 1)
