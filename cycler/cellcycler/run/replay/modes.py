"""Runs a session again: exactly, under another profile, or on twins of its cells."""

import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from cellbench.clock import VirtualClock
from cellbench.errors import InstrumentError
from cellcycler.engine.machine import Engine
from cellcycler.engine.messages import Decision, Outcome, Scan, Setup
from cellcycler.engine.program.tree import compile_profile
from cellcycler.engine.program.validation import profile_problems, refuse
from cellcycler.engine.what_if import WhatIf
from cellcycler.run.job import Job
from cellcycler.run.live.preflight import prepare_rig
from cellcycler.run.live.recorder import Recorder, estimator_for, make_engine
from cellcycler.run.live.takeover import recorded_job
from cellcycler.run.rehearsal.cells import make_cells
from cellcycler.run.rehearsal.site import SimulatedSite, check_speed
from cellcycler.run.replay.playback import playing
from cellcycler.run.replay.verification import first_difference
from cellcycler.run.start import OnStart, run_job
from cellcycler.run.wiring import wiring_of
from cellcycler.session.reader import Session, open_session
from cellcycler.session.writer import refuse_existing
from cellcycler.spec.bench import MAX_CELLS, Bench, Simulation, load_bench
from cellcycler.spec.errors import InputError, Where
from cellcycler.spec.profile import Profile, change_profile, load_profile
from cellcycler.spec.version import version

COMMIT_EVERY_S = 0.25


@dataclass(frozen=True)
class Replay:
    """What a replay found."""

    scans: int
    difference: str | None = None
    """For an exact replay, the first thing that differed from the record."""
    summary: dict[str, Any] | None = None
    """The results under another profile, or on twins."""


def replay_session(
    session: str | Path | Session,
    profile: str | Path | None = None,
    *,
    changes: Mapping[str, object] | None = None,
    twin: bool = False,
    out: str | Path | None = None,
    speed: float | None = None,
    trace: str | Path | None = None,
    on_start: OnStart | None = None,
) -> Replay:
    """Plays a session's readings through simulated instruments, the real drivers and the engine.

    By itself it checks that every decision comes out as recorded. With a `profile`, or `changes` to the recorded one,
    it shows where that profile's cutoffs and limits would have acted. With `twin` it fits a model to each cell and
    runs the profile on those. `out` keeps the result as a session; `speed` paces it, for `on_start` to watch.
    """
    source = open_session(session)
    where = Where(str(source.path))
    check_speed(speed)
    if out is not None:
        refuse_existing(Path(out))
    is_exact = profile is None and not changes and not twin
    if profile is None and (source.info.profile is None or (is_exact and source.info.setup is None)):
        raise InputError("no run of ours made this session, so it has no decisions to check. Add --profile.", where)
    if not is_exact and (not source.scan_count() or len(source.info.cells) > MAX_CELLS):
        raise InputError(f"a replay needs scans, of at most {MAX_CELLS} cells. Use another session.", where)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)))
        path = folder / "replay.sqlite" if out is None else Path(out)
        if is_exact:
            return _exactly(source, path if out or speed else None, speed, trace, on_start)
        other = (
            load_profile(profile, changes)
            if profile
            else change_profile(source.info.profile or {}, changes or {}, where)
        )
        refuse(profile_problems(compile_profile(other), other.cell))
        (_on_twins if twin else _what_if)(source, other, path, speed, trace, on_start)
        summary = Session(path).summary()
        return Replay(summary["scans"], summary=summary)


def _exactly(
    source: Session, out: Path | None, speed: float | None, trace: str | Path | None, on_start: OnStart | None
) -> Replay:
    job = recorded_job(source)
    engine = make_engine(job.profile, Setup(**(source.info.setup or {})))
    with playing(job.wiring, list(job.holders), trace) as playback:
        prepare_rig(playback.rig, job)
        if out is None:
            return Replay(*first_difference(source, engine, playback, lambda scan, outcome: None))
        with _recording(source, engine, out, speed, on_start, source.info.setup) as record:
            scans, difference = first_difference(source, engine, playback, record)
            if difference or not engine.state.is_over:
                engine.state.status, engine.state.cause = "stopped", difference or "The recording ends here."
        return Replay(scans, difference)


def _what_if(
    source: Session,
    profile: Profile,
    out: Path,
    speed: float | None,
    trace: str | Path | None,
    on_start: OnStart | None,
) -> None:
    count, last = len(source.info.cells), source.scan_count()
    blocks = [
        (b.time_s, b.string_current_a, np.nanmax(np.abs(b.voltage_v), initial=0), np.isfinite(b.temperature_c).any())
        for b in source.blocks(until=last)
    ]
    time_s, current_a = (np.concatenate([block[part] for block in blocks], dtype=float) for part in (0, 1))
    setup = Setup(source.info.cells, source.info.ids, has_relays=True)
    what_if = WhatIf(profile, setup, estimator_for(profile, setup), time_s, current_a)
    bench = _reading_bench(count, has_temperature=any(block[3] for block in blocks))
    with (
        playing(wiring_of(bench), list(range(1, count + 1)), trace) as playback,
        _recording(source, what_if, out, speed, on_start, None) as record,
    ):
        playback.rig.prepare(float(np.nanmax(np.abs(current_a), initial=0)), 0.0, float(max(b[2] for b in blocks)))
        for row in source.rows():
            if row.scan > last:
                break
            try:
                scan = playback.read(row, row.current_a or 0.0)
            except InstrumentError as error:
                raise InputError(f"scan {row.scan} cannot be played: {error}", Where(str(source.path))) from None
            what_if.take(scan, scan.ammeter_a or 0.0, row.before_ah, row.after_ah)
            place = (what_if.runner.position.cycle, what_if.runner.step_count)
            decision = Decision(0.0, row.in_string, row.time_s)
            record(scan, Outcome(decision, scan.ammeter_a or 0.0, row.before_ah, row.after_ah, bool(row.gap), *place))
        what_if.finish()


def _reading_bench(count: int, *, has_temperature: bool) -> Bench:
    """Meters to play any recording through. It needs no relays, since nothing is steered."""
    written: dict[str, Any] = load_bench(None)[0].written() | {"cells": count}
    del written["bypass"], written["supply"]
    written["scanner"] |= {"electrode": 201}
    written["ammeter"] |= {"shunt": "1 mohm"}
    if not has_temperature:
        del written["scanner"]["temperature"]
    return Bench.model_validate(written)


def _on_twins(
    source: Session,
    profile: Profile,
    out: Path,
    speed: float | None,
    trace: str | Path | None,
    on_start: OnStart | None,
) -> None:
    from cellcycler.analysis.fitting import fit_cells

    info = source.info
    fitted = fit_cells(source, profile.cell)
    job = _job_for_twins(source, profile)
    cells = make_cells([cell for cell, _ in fitted], len(fitted), soc=[soc for _, soc in fitted])
    run_job(job, SimulatedSite(job.bench, job.wiring, info.cells, cells, speed), out, trace, on_start)


def _job_for_twins(source: Session, profile: Profile) -> Job:
    """On the session's own bench, without its faults; for an import, on the first built-in one that can run it."""
    info = source.info
    holders = dict(zip(info.cells, info.ids, strict=True))
    if info.bench:
        bench = Bench.model_validate(info.bench)
        return Job(profile, bench.model_copy(update={"simulation": Simulation()}), holders).check()
    is_coin_cell = len(holders) == 1 and profile.cell.capacity_ah < 0.5
    for name in ("coin-cell", "reference") if is_coin_cell else ("reference",):
        with suppress(InputError):
            return Job(profile, load_bench(name)[0], holders).check()
    return Job(profile, load_bench("high-current")[0], holders).check()


@contextmanager
def _recording(
    source: Session,
    engine: Engine | WhatIf,
    out: Path,
    speed: float | None,
    on_start: OnStart | None,
    setup: dict[str, Any] | None,
) -> Iterator[Callable[[Scan, Outcome], None]]:
    info = replace(source.info, name=engine.profile.name, origin="replay", version=version(), setup=setup)
    info = replace(info, profile=engine.profile.written(), cell=engine.profile.cell.written())
    info = replace(info, source={"session": source.path.name, "replayed_unix": time.time()})
    truth, clock, warnings = source.state("truth") if setup else None, VirtualClock(speed), list[str]()

    def record(scan: Scan, outcome: Outcome) -> None:
        warnings.extend(event.message for event in engine.events if event.kind == "warning" and len(warnings) < 50)
        recorder.add(scan, outcome)
        recorder.commit_if_due()
        clock.sleep(scan.time_s - clock.now())

    with Recorder.create(out, info, engine, warnings, lambda: {"truth": truth}, COMMIT_EVERY_S) as recorder:
        if on_start:
            on_start(Session(out))
        yield record
        warnings.extend(event.message for event in engine.events if event.kind == "warning")
        recorder.commit()
