"""Ends a test that no process is running."""

from contextlib import nullcontext

from cellcycler.engine.messages import Command
from cellcycler.run.live.takeover import recorded_job, restored_engine, taken_over
from cellcycler.run.start import site_for
from cellcycler.session.left_on import may_be_on
from cellcycler.session.reader import Session


def end_for_good(session: Session) -> None:
    """Stops a test that has faulted or died, so that it cannot be resumed."""
    job = recorded_job(session)
    site = site_for(job, sim=session.state("simulator") is not None)
    origin_s = site.restore(session)
    state = restored_engine(session, job).state
    is_off = state.is_over and not state.alert and not may_be_on(session.path)
    with nullcontext() if is_off else site.occupy(), taken_over(session, job, site, origin_s) as (engine, recorder):
        now_s = site.clock.now() - origin_s
        engine.obey(Command("stop", now_s, reason="Stopped by the operator."))
        engine.obey(Command("abandon", now_s, reason="Nothing more was measured.", off_s=now_s))
        recorder.commit()
