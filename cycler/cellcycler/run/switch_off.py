"""Switches a bench off by hand, given its file or a session that ran on it."""

from contextlib import ExitStack, suppress
from pathlib import Path

from cellbench.clock import RealClock
from cellbench.errors import StateError
from cellbench.rack import switch_off_bench
from cellcycler.run.live.guard import BY_HAND
from cellcycler.run.live.locks import BenchInUseError, bench_lock
from cellcycler.run.live.site import RealSite
from cellcycler.run.wiring import wiring_of
from cellcycler.session import left_on
from cellcycler.session.lock import is_being_written
from cellcycler.session.reader import Session
from cellcycler.spec.base import validate
from cellcycler.spec.bench import Bench, load_bench
from cellcycler.spec.errors import InputError, Where


def switch_off(bench: str | Path | Session) -> None:
    """Switches a bench's load and supply off. Raises `InstrumentError` unless both confirm it.

    Given a bench file, it does so whoever is using the bench. Given a session, even a damaged one, it switches off the
    bench that the session ran on, unless another test has that by now.
    """
    path = bench.path if isinstance(bench, Session) else Path(bench)
    if left_on.is_session(path):
        _switch_off_session(path)
    else:
        _switch_off(load_bench(str(bench))[0])


def _switch_off(bench: Bench) -> None:
    if errors := switch_off_bench(wiring_of(bench), bench.visa, RealClock()):
        raise StateError("\n".join([*map(str, errors), BY_HAND]))


def _switch_off_session(path: Path) -> None:
    where, by_file = Where(str(path)), "cycler bench off BENCH"
    written = left_on.bench_of(path)
    if written is None:
        cause = "this session is missing, too damaged to name its bench, or did not run on instruments"
        raise InputError(f"{cause}. Name the bench's file: {by_file}", where)
    bench = validate(Bench, written, where)
    if is_being_written(path):
        _switch_off(bench)
        return
    with ExitStack() as turn:
        try:
            with suppress(OSError):  # a lock file that cannot be made is no reason to leave the current on
                turn.enter_context(bench_lock(wiring_of(bench)))
        except BenchInUseError:
            cause = "another run, or a guard that is switching off, has this session's bench now"
            raise InputError(f"{cause}. To switch it off all the same, name its file: {by_file}", where) from None
        was_left_on = left_on.may_be_on(path)
        _switch_off(bench)
        if was_left_on:
            left_on.mark_off(path)
            _bound_gap(path, bench)


def _bound_gap(path: Path, bench: Bench) -> None:
    from cellcycler.run.job import Job
    from cellcycler.run.live.takeover import recorded_job, taken_over

    with suppress(InputError, StateError, OSError):  # the bench is off, whatever state its session is in
        session = Session(path)
        if session.status in ("completed", "stopped"):
            return
        recorded = recorded_job(session)
        job = Job(recorded.profile, bench, recorded.holders)
        site = RealSite(job.bench, job.wiring)
        with taken_over(session, job, site, site.restore(session)):
            pass
