"""The simulated cells of a rehearsed job, as the jobs before it on the bench left them."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from cellbench.sim.source import Cells
from cellcycler.run.job import Job
from cellcycler.run.rehearsal.cells import make_cells
from cellcycler.run.rehearsal.site import cells_of
from cellcycler.session.reader import Session
from cellcycler.spec.errors import InputError

_NATURE = ("chemistry", "capacity", "model")
"""Definitions that agree in these describe the same cell, whatever their names and limits."""


def carried_cells(job: Job, earlier: Sequence[Path], until_unix: float) -> Cells:
    """`earlier` are the bench's sessions, latest first. They are the only record, so a restart changes nothing."""
    holders = list(job.holders)
    cells = cells_of(job.bench, job.profile.cell, holders)
    state, wanted = cells.snapshot(), set(holders)
    arrays = {key: np.array(value) for key, value in state.items() if isinstance(value, list)}
    for path in earlier:
        with suppress(InputError):  # the cells of a deleted session are new again
            session = Session(path)
            if found := wanted.intersection(_same_cells(job, session)):
                rested = _rested(job, session, until_unix)
                ours, theirs = [holders.index(h) for h in found], [session.info.cells.index(h) for h in found]
                for key, array in arrays.items():
                    array[..., ours] = np.array(rested[key])[..., theirs]
                wanted -= found
    cells.restore(state | arrays)
    return cells


def _same_cells(job: Job, session: Session) -> list[int]:
    """The holders whose cell is of the same kind, and has not been given another serial number."""
    info, written = session.info, job.profile.cell.written()
    if any((info.cell or {}).get(key) != written.get(key) for key in _NATURE):
        return []
    serials = {holder: serial for holder, serial in zip(info.cells, info.ids, strict=True) if holder in job.holders}
    return [holder for holder, serial in serials.items() if len({serial, job.holders[holder]} - {str(holder)}) <= 1]


def _rested(job: Job, session: Session, until_unix: float) -> dict[str, Any]:
    saved, count = session.state("simulator"), len(session.info.cells)
    cells = make_cells(job.profile.cell, count)
    cells.restore(saved["bench"]["circuit"]["holders"]["cells"])
    cells.ambient_c = job.bench.simulation.ambient_c
    end_unix = (session.info.started_unix or 0.0) + saved["now_s"] - saved["origin_s"]
    cells.step(np.zeros(count), max(until_unix - end_unix, 0.0))
    return cells.snapshot()
