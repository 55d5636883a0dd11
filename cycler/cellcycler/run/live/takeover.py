"""Takes over the session of a run that has ended or died, and puts bounds on the current that it may have left on."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cellbench.errors import StateError
from cellbench.rack import switch_off_bench
from cellcycler.engine.events import Event
from cellcycler.engine.machine import RULES, Engine
from cellcycler.engine.messages import Command, Setup
from cellcycler.run.job import Job
from cellcycler.run.live.guard import BY_HAND
from cellcycler.run.live.recorder import Recorder, make_engine
from cellcycler.run.live.site import Site
from cellcycler.run.tolerances import stated_setup
from cellcycler.session.disk import network_warnings
from cellcycler.session.format import Stretch
from cellcycler.session.left_on import mark_off, may_be_on
from cellcycler.session.reader import Session
from cellcycler.session.writer import SessionWriter
from cellcycler.spec.bench import Bench
from cellcycler.spec.profile import Profile


def recorded_job(session: Session) -> Job:
    """It needs no file but the session."""
    info = session.info
    with session.needing("bench or profile"):
        bench = Bench.model_validate(session.state("bench") or info.bench)
        return Job(Profile.model_validate(info.profile), bench, dict(zip(info.cells, info.ids, strict=True)))


@contextmanager
def taken_over(session: Session, job: Job, site: Site, origin_s: float) -> Iterator[tuple[Engine, Recorder]]:
    """The engine as last committed, once the bench is surely off. The caller must keep other runs off the bench."""
    was_left_on = not site.simulated and may_be_on(session.path)
    restored_engine(session, job)  # a damaged session is refused while it still shows that no run has it
    with SessionWriter(session.path, durable=not site.commit_every_s) as writer:
        left_over = writer.open_requests()
        engine = restored_engine(session, job)
        _begin_stretch(session, writer, engine)
        recorder = Recorder(
            writer, session.info, engine, session.state("progress")["warnings"], site.state, site.commit_every_s
        )
        for number, action, _ in left_over:
            if action != "remove":  # the run that it was meant for is gone
                writer.answer(number, "{}")
        errors = switch_off_bench(job.wiring, site.visa, site.clock) if engine.may_be_on or was_left_on else []
        if was_left_on and not errors:
            mark_off(session.path)
        if engine.may_be_on:
            if errors:
                raise StateError(f"{BY_HAND} It may still be on. {' '.join(map(str, errors))}")
            now_s = site.clock.now() - origin_s
            engine.obey(Command("gap", now_s, reason="The bench was switched off.", off_s=now_s))
            recorder.commit()
        for warning in network_warnings(session.path):
            if warning not in recorder.warnings:
                recorder.warnings.append(warning)
                engine.events.append(Event(site.clock.now() - origin_s, "warning", warning))
        yield engine, recorder


def record_guard(path: Path, now_s: float, since_s: float, message: str, *, is_off: bool) -> None:
    """Writes down what the guard did, unless another process has taken the session over since the run ended."""
    with SessionWriter(path, durable=True) as writer:
        session = Session(path)
        clock = session.state("clock")
        if clock["now_s"] > since_s:
            return
        time_s, engine = now_s - clock["now_s"] + clock["time_s"], restored_engine(session, recorded_job(session))
        if engine.may_be_on:
            engine.obey(Command("gap", time_s, reason="The guard took over.", off_s=time_s if is_off else None))
        engine.state.guarded(message, is_off=is_off)
        engine.events.append(Event(time_s, "guard", message, data={"off_s": time_s if is_off else None}))
        Recorder(writer, session.info, engine, session.state("progress")["warnings"]).commit()


def restored_engine(session: Session, job: Job) -> Engine:
    """As last committed, with what the job's bench file says of its wiring and tolerances."""
    with session.needing("state"):
        recorded = session.stretches()[-1].setup
        engine = make_engine(job.profile, Setup(**recorded | stated_setup(job.bench, job.wiring, job.profile.cell)))
        engine.restore(session.state("engine"))
    if engine.setup.loop_ohm != recorded["loop_ohm"]:
        engine.forget_loop()
    return engine


def _begin_stretch(session: Session, writer: SessionWriter, engine: Engine) -> None:
    stretches, setup = session.stretches(), vars(engine.setup)
    if (stretches[-1].rules, stretches[-1].setup) != (RULES, setup):
        events = max((event.number for event in session.log(last=1)), default=0)
        stretches.append(Stretch(RULES, setup, writer.scans, events, engine.snapshot()))
        writer.set_state("stretches", [vars(stretch) for stretch in stretches])
