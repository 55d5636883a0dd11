"""Carries on a test from the last commit of its session."""

from pathlib import Path

from cellcycler.engine.events import Event
from cellcycler.engine.messages import Command
from cellcycler.run.control import ask
from cellcycler.run.job import Job
from cellcycler.run.live import preflight
from cellcycler.run.live.connection import attached
from cellcycler.run.live.loop import Loop
from cellcycler.run.live.on_start import announce_start
from cellcycler.run.live.signals import Signals
from cellcycler.run.live.takeover import recorded_job, taken_over
from cellcycler.run.same_cells import REMEDY, other_serials, other_voltages
from cellcycler.run.start import OnStart, site_for
from cellcycler.session.reader import Session, open_session
from cellcycler.spec.bench import load_bench
from cellcycler.spec.errors import InputError, Where


def resume_session(
    session: str | Path | Session,
    *,
    bench: str | Path | None = None,
    speed: float | None = None,
    trace: str | Path | None = None,
    on_start: OnStart | None = None,
    accept_cells: bool = False,
) -> Session:
    """Lets a paused run go on, and returns at once; or continues, to its end, one that faulted or died.

    `bench` names a bench file in place of the recorded one, for when an address has changed, or a rehearsed fault is
    to be mended. Cells whose voltage or serial number is not the test's are refused, unless `accept_cells`.
    The other arguments are those of `run_profile`.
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
    job = _job_on(opened, bench)
    doubts = other_serials(recorded_job(opened), job)
    site = site_for(job, sim=is_rehearsal, speed=speed)
    origin_s = site.restore(opened)
    with Signals() as signals, site.occupy(), taken_over(opened, job, site, origin_s) as (engine, recorder):
        if engine.state.status in ("completed", "stopped") or not engine.runner.can_go_on:
            raise InputError("no step, or no cell that can be tested, is left in this test. Start a new one.", where)
        preflight.check_space(opened.path, job)
        with attached(site, job.bench, job.wiring, list(job.holders), trace) as rig:
            rig.origin_s = origin_s
            preflight.prepare_rig(rig, job)
            leaving = [cell or 0 for _, action, cell in recorder.writer.open_requests() if action == "remove"]
            doubts += other_voltages(opened, engine, preflight.read_cells(rig).voltage_v, rig.now(), leaving)
            if doubts and not accept_cells:
                rig.switch(0)
                rig.switch_off()
                raise InputError(" ".join([*doubts, REMEDY]), where)
            site.protect(opened.path)
            engine.obey(Command("revive", rig.now(), off_s=rig.now()))
            for doubt in doubts:
                engine.events.append(Event(rig.now(), "warning", f"{doubt} The operator accepted it."))
                recorder.warnings.append(engine.events[-1].message)
            for role, identity in rig.rack.identities.items():
                if identity != opened.info.instruments.get(role):
                    engine.events.append(Event(rig.now(), "warning", f"The {role} is now another unit: {identity}"))
            recorder.writer.set_state("bench", job.bench.written())
            recorder.commit()
            announce_start(site, signals, opened, on_start)
            Loop(site, rig, engine, recorder, signals).run()
    if signals.cause and opened.status != "completed":
        raise KeyboardInterrupt
    return opened


def _job_on(session: Session, bench: str | Path | None) -> Job:
    job = recorded_job(session)
    if bench is None:
        return job
    moved = Job(job.profile, load_bench(bench)[0], job.holders).check()
    before, after = ({role: place.model for role, place in each.wiring.instruments.items()} for each in (job, moved))
    if before != after or _layout(job) != _layout(moved):
        cause = "its models, channels or shunt differ from those that the test began with"
        raise InputError(
            f"{cause}. Change only addresses, link settings, wiring, diode and tolerances.", moved.bench.where()
        )
    return moved


def _layout(job: Job) -> dict[str, object]:
    return {
        key: value for key, value in vars(job.wiring).items() if key not in ("instruments", "relay_settle_s", "diode_v")
    }
