"""Writes a session again as far as its replay has matched, so that it can be kept or watched."""

import time
from dataclasses import replace
from pathlib import Path

from cellbench.clock import VirtualClock
from cellcycler.engine.events import Event
from cellcycler.engine.per_cell import listed
from cellcycler.engine.progress import CellProgress, Progress
from cellcycler.engine.progress_tracker import ProgressTracker
from cellcycler.engine.status import OVER
from cellcycler.run.replay.recount import TOTALS
from cellcycler.run.replay.verification import Verification
from cellcycler.session.format import Info, Row
from cellcycler.session.reader import Session
from cellcycler.session.writer import SessionWriter

COMMIT_EVERY_S = 0.25


class Copy:
    def __init__(self, source: Session, check: Verification, out: Path, info: Info, speed: float | None) -> None:
        self._check, self._info, self._clock = check, info, VirtualClock(speed)
        self._final = source.progress()
        self._row: Row | None = None
        self._step: Event | None = None
        self._committed_at = time.monotonic()
        stretches = [vars(stretch) for stretch in source.stretches()]
        state = {"progress": self._progress().plain(), "stretches": stretches, "truth": source.state("truth")}
        self.writer = SessionWriter.create(out, info, durable=False, state=state)

    def add(self, row: Row | None, events: list[Event]) -> None:
        if row:
            self._row = row
            self.writer.add_row(row)
            self._clock.sleep(row.time_s - self._clock.now())
        for event in events:
            self.writer.add_event(event)
            self._step = event if event.kind == "step" else self._step
        if time.monotonic() - self._committed_at >= COMMIT_EVERY_S:
            self._commit(replace(self._progress(), status="running"))

    def finish(self, difference: str | None) -> None:
        progress = self._progress() if difference else self._final
        if difference or progress.status not in OVER:
            progress = replace(progress, status="stopped", reason=difference or "The recording ends here.")
        self._commit(progress)

    def _commit(self, progress: Progress) -> None:
        self.writer.set_state("progress", progress.plain())
        self.writer.commit()
        self._committed_at = time.monotonic()

    def _progress(self) -> Progress:
        """The engine's, or else what the record itself shows."""
        check, row, step, info = self._check, self._row, self._step, self._info
        if check.engine:
            return ProgressTracker(check.engine).progress(check.scans, info.started_unix, self._final.warnings)
        cells = [CellProgress(cell, serial) for cell, serial in zip(info.cells, info.ids, strict=True)]
        for index, (cell, voltage_v) in enumerate(zip(cells, listed(check.recount.voltage_v), strict=True)):
            vars(cell).update(zip(TOTALS, check.recount.totals[:, index].tolist(), strict=True), voltage_v=voltage_v)
            cell.state = "in" if row and row.in_string >> index & 1 else "bypassed"
        progress = Progress("running", cells, scans=check.scans, warnings=self._final.warnings)
        if row and step:
            progress.time_s, progress.unix_s, progress.current_a = row.time_s, row.unix_s, row.current_a or 0.0
            progress.cycle, progress.step_count, progress.step_time_s = row.cycle, row.step, row.time_s - step.time_s
            progress.step_kind, progress.step_label = step.data["kind"], step.message
        return progress
