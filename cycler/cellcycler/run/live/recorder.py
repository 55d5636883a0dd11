"""Puts what the engine saw and decided into the session."""

import math
import struct
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from cellcycler.engine.events import Event
from cellcycler.engine.machine import Engine
from cellcycler.engine.messages import Estimator, Outcome, Scan, Setup
from cellcycler.engine.progress_tracker import ProgressTracker
from cellcycler.engine.what_if import WhatIf
from cellcycler.session.format import SOC_TYPE, TEMPERATURE_TYPE, VOLTAGE_TYPE, Info, Row
from cellcycler.session.reader import Session
from cellcycler.session.writer import RecordError, SessionWriter
from cellcycler.soc.estimators import make_estimator
from cellcycler.spec.profile import Profile

BUSY_PATIENCE_S = 20.0

_SCALARS = struct.Struct("<12d")
_VOLTAGE, _TEMPERATURE, _SOC = map(np.dtype, (VOLTAGE_TYPE, TEMPERATURE_TYPE, SOC_TYPE))


def estimator_for(profile: Profile, setup: Setup) -> Estimator:
    return make_estimator(profile.soc.method, profile.cell, len(setup.cells), profile.soc.initial)


def make_engine(profile: Profile, setup: Setup) -> Engine:
    return Engine(profile, setup, estimator_for(profile, setup))


def checksum_of(scan: Scan, voltage_v: bytes, temperature_c: bytes | None) -> int:
    """Of every reading and time in a scan, so that replay notices an altered one that changes no decision."""
    scalars = [math.inf if value is None else value + 0.0 for value in (*scan[:3], *scan[5:])]
    return zlib.crc32(_SCALARS.pack(*scalars) + voltage_v + (temperature_c or b""))


def row_of(number: int, scan: Scan, outcome: Outcome, soc: Any, started_unix: float | None) -> Row:
    decision = outcome.decision
    voltage_v = scan.voltage_v.astype(_VOLTAGE, copy=False).tobytes()
    temperature_c = None if scan.temperature_c is None else scan.temperature_c.astype(_TEMPERATURE).tobytes()
    return Row(
        number,
        scan.time_s,
        None if started_unix is None else started_unix + scan.time_s,
        outcome.cycle,
        outcome.step,
        outcome.current_a,
        scan.string,
        outcome.before_ah,
        outcome.after_ah,
        int(outcome.after_gap),
        voltage_v,
        temperature_c,
        soc.astype(_SOC).tobytes(),
        scan.electrode_v,
        scan.ambient_c,
        scan.ammeter_a,
        scan.load_v,
        scan.load_a,
        scan.supply_v,
        scan.supply_a,
        scan.ready_s,
        scan.stopped_s,
        scan.started_s,
        decision.current_a,
        decision.string,
        decision.limit_v,
        decision.due_s,
        checksum_of(scan, voltage_v, temperature_c),
    )


class Recorder:
    """Each commit holds the scans, their events and the state that they led to, or none of them."""

    def __init__(
        self,
        writer: SessionWriter,
        info: Info,
        engine: Engine | WhatIf,
        warnings: list[str],
        more_state: Callable[[], dict[str, Any]] = dict,
        every_s: float = 0.0,
    ) -> None:
        self.writer, self.warnings = writer, warnings
        self._info, self._engine, self._tracker = info, engine, ProgressTracker(engine)
        self._more_state, self._every_s = more_state, every_s
        self._committed_at = time.monotonic()
        self._busy_since: float | None = None
        self.has_pending = True

    @classmethod
    @contextmanager
    def create(
        cls,
        path: Path,
        info: Info,
        engine: Engine | WhatIf,
        warnings: list[str],
        more_state: Callable[[], dict[str, Any]] = dict,
        every_s: float = 0.0,
    ) -> Iterator["Recorder"]:
        """A new session, which says what it is and where it stands from the first instant that it can be read."""
        state = {"progress": ProgressTracker(engine).progress(0, info.started_unix, warnings).plain(), **more_state()}
        if isinstance(engine, Engine):
            state["engine"] = engine.snapshot()
        with SessionWriter.create(path, info, durable=not every_s, state=state) as writer:
            engine.events.extend(Event(0.0, "warning", warning) for warning in warnings)
            recorder = cls(writer, info, engine, warnings, more_state, every_s)
            recorder.commit()
            yield recorder

    def add(self, scan: Scan, outcome: Outcome) -> None:
        soc = self._engine.estimator.soc
        self.writer.add_row(row_of(self.writer.scans + 1, scan, outcome, soc, self._info.started_unix))
        self.add_events()

    def add_events(self) -> None:
        self.has_pending = True
        if self._engine.events:
            for event in self._engine.events:
                self.writer.add_event(event)
            self._engine.events.clear()

    def commit_if_due(self) -> bool:
        """Returns false while another program has the file locked; the scans then wait in memory."""
        if self.has_pending and time.monotonic() - self._committed_at >= self._every_s:
            try:
                self.commit()
            except RecordError as error:
                self._busy_since = self._busy_since or time.monotonic()
                if not error.is_busy or time.monotonic() - self._busy_since > BUSY_PATIENCE_S:
                    raise
                return False
        return True

    def commit_at_last(self) -> None:
        """With the bench off there is time to wait for a file that is locked."""
        self._busy_since, self._every_s, self.has_pending = None, 0.0, True
        while not self.commit_if_due():
            continue
        self.writer.check_place()

    def commit_last_words(self, event: Event) -> None:
        """Says why the run ended, and drops what came after the last commit."""
        self.writer.drop_pending()
        progress = Session(self.writer.path).progress()
        progress.status, progress.reason, progress.current_a = "faulted", event.message, 0.0
        self.writer.add_event(event)
        self.writer.set_state("progress", progress.plain())
        self.writer.commit()

    def commit(self) -> None:
        self.add_events()
        progress = self._tracker.progress(self.writer.scans, self._info.started_unix, self.warnings)
        state = {"progress": progress.plain(), **self._more_state()}
        if isinstance(self._engine, Engine):
            state["engine"] = self._engine.snapshot()
        for key, value in state.items():
            self.writer.set_state(key, value)
        self.writer.commit()
        if not self._engine.state.is_over and not self._engine.state.ending:
            self.writer.check_place()
        self._committed_at, self._busy_since, self.has_pending = time.monotonic(), None, False
