"""Starts a test."""

import re
from collections.abc import Mapping
from datetime import datetime
from itertools import count
from pathlib import Path

from cellcycler.engine.events import Event
from cellcycler.run.job import Job, load_job
from cellcycler.run.live import preflight
from cellcycler.run.live.connection import connected
from cellcycler.run.live.loop import Loop
from cellcycler.run.live.on_start import OnStart as OnStart
from cellcycler.run.live.on_start import announce_start
from cellcycler.run.live.recorder import Recorder, make_engine
from cellcycler.run.live.signals import Signals
from cellcycler.run.live.site import RealSite, Site
from cellcycler.session.disk import network_warnings
from cellcycler.session.format import Info
from cellcycler.session.reader import Session
from cellcycler.session.writer import refuse_existing
from cellcycler.spec.calibration import load_calibration
from cellcycler.spec.channels import Filling
from cellcycler.spec.errors import InputError
from cellcycler.spec.version import version


def run_profile(
    profile: str | Path,
    bench: str | Path | None = None,
    *,
    sim: bool = False,
    out: str | Path | None = None,
    changes: Mapping[str, object] | None = None,
    cells: Filling | None = None,
    speed: float | None = None,
    trace: str | Path | None = None,
    on_start: OnStart | None = None,
) -> Session:
    """Runs a profile to its end and returns its session, whose `status` says how it ended.

    `profile` and `bench` are paths or built-in names. With `sim` the bench is simulated, at full speed or at `speed`
    times real time. `changes` sets values of the profile, as `--set` does, and `cells` says which holders are filled.
    `out` is the session's file, or a folder for it. `trace` names a file for the SCPI exchange.
    `on_start` is called with the session before the first current, which waits for it however long it takes.

    Raises `InputError` with nothing switched on. After Ctrl-C it raises `KeyboardInterrupt`, once the bench is off.
    """
    if not sim and (bench is None or speed is not None):
        cause = "real cells run in real time. Remove --speed, or" if bench else "name a bench with --bench FILE, or"
        raise InputError(f"{cause} rehearse on a simulated one with --sim.")
    job = load_job(profile, bench, changes, cells)
    path = Path(out or "")
    if path.is_dir() or str(out).endswith(("/", "\\")):
        path = free_name(job.profile.name, path)
    if trace is not None and Path(trace).resolve() == path.resolve():
        raise InputError("the trace and the session cannot be one file. Give each its own name.")
    return run_job(job, site_for(job, sim=sim, speed=speed), path, trace, on_start)


def site_for(job: Job, *, sim: bool, speed: float | None = None) -> Site:
    if not sim:
        return RealSite(job.bench, job.wiring)
    from cellcycler.run.rehearsal.site import SimulatedSite, cells_of

    holders = list(job.holders)
    return SimulatedSite(job.bench, job.wiring, holders, cells_of(job.bench, job.profile.cell, holders), speed)


def free_name(name: str, folder: Path = Path()) -> Path:
    stem = f"{re.sub(r'[^a-z0-9]+', '-', name.lower()).strip('-')[:60] or 'test'}-{datetime.now():%Y%m%d-%H%M%S}"
    paths = (folder / (f"{stem}-{number}.sqlite" if number > 1 else f"{stem}.sqlite") for number in count(1))
    return next(path for path in paths if not path.exists())


def run_job(
    job: Job, site: Site, out: Path, trace: str | Path | None = None, on_start: OnStart | None = None
) -> Session:
    refuse_existing(out)
    warnings = preflight.check_space(out, job) + network_warnings(out)
    calibration = job.bench_file and load_calibration(job.bench_file, simulated=site.simulated)
    with Signals() as signals, connected(site, job.bench, job.wiring, list(job.holders), trace) as rig:
        preflight.prepare_rig(rig, job)
        scan, sense_errors_v = preflight.inspect_bench(rig, job)
        calibration, stale = preflight.applicable(calibration or None, rig)
        setup = preflight.setup_of(job, rig, scan, sense_errors_v, calibration)
        warnings += [*job.warnings(2 * (scan.ready_s - scan.time_s)), *stale, *rig.rack.notes]
        warnings += preflight.timing_warnings(rig, job)
        if signals.cause:
            raise KeyboardInterrupt
        site.protect(out)
        rig.origin_s = site.begin()
        info = Info(
            name=job.profile.name,
            origin="run",
            simulated=site.simulated or job.bench.simulated,
            version=version(),
            cells=setup.cells,
            ids=setup.ids,
            started_unix=site.clock.unix(),
            profile=job.profile.written(),
            cell=job.profile.cell.written(),
            bench=job.bench.written(),
            instruments={str(role): identity for role, identity in rig.rack.identities.items()},
            calibration=calibration.written() if calibration else None,
            setup=vars(setup),
        )
        engine = make_engine(job.profile, setup)
        engine.events.append(Event(0.0, "start", f"Started on the bench {job.bench.name}."))
        with Recorder.create(out, info, engine, warnings, site.state, site.commit_every_s) as recorder:
            announce_start(site, signals, Session(out), on_start)
            Loop(site, rig, engine, recorder, signals).run()
    if signals.cause and engine.state.status != "completed":
        raise KeyboardInterrupt
    return Session(out)
