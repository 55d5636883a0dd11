"""Takes over the session of a run that has ended or died, and puts bounds on the current that it may have left on."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cellbench.errors import StateError
from cellbench.rack import switch_off_bench
from cellcycler.engine.events import Event
from cellcycler.engine.machine import Engine
from cellcycler.engine.messages import Command, Setup
from cellcycler.run.job import Job
from cellcycler.run.live.guard import BY_HAND
from cellcycler.run.live.recorder import Recorder, make_engine
from cellcycler.run.live.site import Site
from cellcycler.session.reader import Session
from cellcycler.session.writer import SessionWriter
from cellcycler.spec.bench import Bench
from cellcycler.spec.profile import Profile


def recorded_job(session: Session) -> Job:
    """It needs no file but the session."""
    info = session.info
    bench = Bench.model_validate(session.state("bench") or info.bench)
    return Job(Profile.model_validate(info.profile), bench, dict(zip(info.cells, info.ids, strict=True)))


@contextmanager
def taken_over(session: Session, job: Job, site: Site, origin_s: float) -> Iterator[tuple[Engine, Recorder]]:
    """The engine as last committed, once the bench is surely off. The caller must keep other runs off the bench."""
    with SessionWriter(session.path, durable=not site.commit_every_s) as writer:
        left_over = writer.open_requests()
        engine = restored_engine(session, job)
        recorder = Recorder(
            writer, session.info, engine, session.state("progress")["warnings"], site.state, site.commit_every_s
        )
        for number, action, _ in left_over:
            if action != "remove":  # the run that it was meant for is gone
                writer.answer(number, "{}")
        if engine.may_be_on:
            if errors := switch_off_bench(job.wiring, site.visa, site.clock):
                raise StateError(f"{BY_HAND} It may still be on. {' '.join(map(str, errors))}")
            now_s = site.clock.now() - origin_s
            engine.obey(Command("gap", now_s, reason="The bench was switched off.", off_s=now_s))
            recorder.commit()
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
    engine = make_engine(job.profile, Setup(**(session.info.setup or {})))
    engine.restore(session.state("engine"))
    return engine
