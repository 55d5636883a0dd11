"""Carries on a test from the last commit of its session."""

from pathlib import Path

from cellcycler.engine.events import Event
from cellcycler.engine.exchange import Command, Setup
from cellcycler.engine.machine import Engine
from cellcycler.run import preflight
from cellcycler.run.connection import connected
from cellcycler.run.control import ask
from cellcycler.run.job import Job
from cellcycler.run.loop import Loop
from cellcycler.run.recorder import Recorder, make_engine
from cellcycler.run.rig import Rig
from cellcycler.run.signals import Signals
from cellcycler.run.site import Site
from cellcycler.run.start import OnStart, site_for
from cellcycler.session.reader import Session, open_session
from cellcycler.session.writer import SessionWriter
from cellcycler.spec.bench import Bench, load_bench
from cellcycler.spec.errors import InputError, Where
from cellcycler.spec.profile import Profile


def resume_session(
    session: str | Path | Session,
    *,
    bench: str | Path | None = None,
    speed: float | None = None,
    trace: str | Path | None = None,
    on_start: OnStart | None = None,
) -> Session:
    """Lets a paused run go on, and returns at once; or continues, to its end, one that faulted or died.

    `bench` names a bench file in place of the recorded one, for when an address has changed, or a rehearsed fault is
    to be mended. The other arguments are those of `run_profile`.
    """
    opened = open_session(session)
    where, status = Where(str(opened.path)), opened.status
    if status in ("running", "paused") and ask(opened, "resume", must_run=False) is not None:
        return opened
    status = opened.status
    if opened.info.origin != "run":
        raise InputError(f"this session comes from {opened.info.origin}, so there is no run to resume.", where)
    if status in ("completed", "stopped"):
        raise InputError(f"this test is {status}, so there is nothing to resume. Start a new one.", where)
    is_rehearsal = opened.state("simulator") is not None
    if speed is not None and not is_rehearsal:
        raise InputError("real cells run in real time. Remove --speed.", where)
    job = job_of(opened, bench)
    site = site_for(job, sim=is_rehearsal, speed=speed)
    preflight.check_space(opened.path, job)
    origin_s = site.restore(opened)
    with (
        Signals() as signals,
        connected(site, job.bench, job.wiring, list(job.holders), trace) as rig,
        SessionWriter(opened.path, durable=not site.commit_every_s) as writer,
    ):
        rig.origin_s = origin_s
        engine = _revived(opened, job, site, rig, writer)
        recorder = Recorder(writer, opened.info, engine, opened.progress().warnings, site.state, site.commit_every_s)
        recorder.commit()
        if on_start:
            on_start(opened)
        Loop(site, rig, engine, recorder, signals).run()
    if signals.cause and engine.status != "completed":
        raise KeyboardInterrupt
    return opened


def job_of(session: Session, bench: str | Path | None = None) -> Job:
    """The job as it was recorded, which needs no file but the session."""
    info = session.info
    recorded = Bench.model_validate(session.state("bench") or info.bench)
    job = Job(Profile.model_validate(info.profile), recorded, dict(zip(info.cells, info.ids, strict=True)))
    if bench is None:
        return job
    moved = Job(job.profile, load_bench(bench)[0], job.holders).check()
    before, after = ({role: place.model for role, place in each.wiring.instruments.items()} for each in (job, moved))
    if before != after or _layout(job) != _layout(moved):
        cause = "its models, channels or shunt differ from those that the test began with"
        raise InputError(f"{cause}. Change only addresses and link settings.", moved.bench.where())
    return moved


def _layout(job: Job) -> dict[str, object]:
    return {key: value for key, value in vars(job.wiring).items() if key not in ("instruments", "relay_settle_s")}


def _revived(session: Session, job: Job, site: Site, rig: Rig, writer: SessionWriter) -> Engine:
    """Switches off before anything else, since the bench may have been left on."""
    stopped_s = rig.now()
    for error in rig.switch_off():
        raise error
    where = Where(str(session.path))
    engine = make_engine(job.profile, Setup(**(session.info.setup or {})))
    engine.restore(session.state("engine"))
    if engine.status in ("completed", "stopped") or not engine.can_go_on:
        raise InputError("no step, or no cell that can be tested, is left in this test. Start a new one.", where)
    # A simulated bench comes back as it was at the last commit, with its outputs off.
    off_s = stopped_s if site.simulated else rig.now()
    for event in session.log(kinds=["guard"], last=1):
        if event.data["off_s"] is not None and event.data["off_s"] >= session.state("clock")["time_s"]:
            off_s = min(off_s, event.data["off_s"])
    preflight.prepare_rig(rig, job)
    site.protect(session.path)
    engine.obey(Command("revive", rig.now(), off_s=off_s))
    for role, identity in rig.rack.identities.items():
        if identity != session.info.instruments.get(role):
            engine.events.append(Event(rig.now(), "warning", f"The {role} is now another unit: {identity}"))
    for number, action, cell in writer.open_requests():
        writer.answer(number, "{}")
        if action == "remove" and not engine.refusal(removal := Command("remove", rig.now(), cell)):
            engine.obey(removal)
    writer.set_state("bench", job.bench.written())
    return engine
