"""Runs a recorded test again from its own readings, and compares it with the record."""

import math
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from cellbench.errors import InstrumentError
from cellcycler.engine.events import Event
from cellcycler.engine.machine import RULES, Engine
from cellcycler.engine.messages import Command, Outcome, Scan, Setup
from cellcycler.engine.progress import Progress
from cellcycler.run.live.recorder import checksum_of, make_engine, scan_of
from cellcycler.run.replay.playback import Playback
from cellcycler.run.replay.recount import TOTALS, Recount
from cellcycler.session.format import Row, Stretch
from cellcycler.session.reader import Session
from cellcycler.spec.profile import Profile
from cellcycler.spec.quantities import format_duration


class _Differs(Exception):
    """The record is not what its readings give."""


class Verification:
    """Every stretch is counted again. One that today's rules made must also come out of today's engine."""

    def __init__(self, session: Session, profile: Profile, playback: Playback) -> None:
        self._session, self._profile, self._playback = session, profile, playback
        self._stretches = session.stretches()
        self.recount = Recount(Setup(**self._stretches[0].setup))
        self.scans = 0
        """How many have matched."""
        self.engine: Engine | None = None
        """None once it has parted from earlier rules."""
        self._is_todays = True
        self._earlier_scans = 0
        self._parting = ""
        self._place = "Before the first scan"
        self._begin(self._stretches.pop(0))

    @property
    def note(self) -> str | None:
        if not self._earlier_scans:
            return None
        made = f"Earlier rules made {self._earlier_scans:,} of the scans, so their recorded decisions were followed."
        if not self._parting:
            return f"{made} Today's rules decide alike."
        return f"{made} Today's rules would first have acted otherwise here. {self._parting}"

    def first_difference(self, on_scan: Callable[[Row | None, list[Event]], None]) -> str | None:
        """`on_scan` gets each row that matched, and the events after it; first, the events before any row."""
        progress = self._session.progress()  # a session that is still running is compared as far as it had come
        events: dict[int, list[Event]] = defaultdict(list)
        for event in self._session.log():
            events[event.scan].append(event)
        try:
            self._follow(events[0], 0)
            on_scan(None, events[0])
            for row in self._session.rows():
                if self.scans == progress.scans:
                    break
                self._place = _place(row)
                self._take(row)
                self._follow(events.get(row.scan, []), row.scan)
                self.scans += 1
                on_scan(row, events.get(row.scan, []))
            self._place = "At the end"
            self._close(progress)
        except _Differs as error:
            return f"{self._place}: {error}."
        return None

    def _begin(self, stretch: Stretch) -> None:
        self.engine, self._is_todays = make_engine(self._profile, Setup(**stretch.setup)), stretch.rules == RULES
        if stretch.engine:
            self.engine.restore(stretch.engine)
            _require(self.recount.compare_totals({key: getattr(self.engine.measured, key) for key in TOTALS}))

    def _take(self, row: Row) -> None:
        if row.scan != self.scans + 1:
            raise _Differs(f"scan {self.scans + 1} is missing before it")
        try:
            scan = scan_of(row)
            self._playback.steer(self.recount.current_at(row), row.in_string, self.recount.limit_v)
            played = self._playback.read(row, row.ammeter_a)
            if checksum_of(scan, row.voltage_v, row.temperature_c) != row.checksum:
                raise _Differs("a reading is not the one that the run saw; it was altered afterwards")
            _require(self.recount.take(row, scan))
        except (InstrumentError, ValueError, TypeError) as error:
            raise _Differs(f"the recorded readings cannot be played ({error})") from None
        if not self._is_todays:
            self._earlier_scans += 1
        elif not _is_played_back(scan, played, row):
            raise _Differs("the drivers do not read what is recorded")
        if self.engine:
            self._judge(_compare_row(row, self.engine.take(scan)))

    def _follow(self, events: list[Event], scans: int) -> None:
        """A new stretch may begin among the events that follow a scan."""
        while self._stretches and self._stretches[0].scans == scans:
            stretch = self._stretches.pop(0)
            self._obey([event for event in events if event.number <= stretch.events])
            events = [event for event in events if event.number > stretch.events]
            self._begin(stretch)
        self._obey(events)

    def _obey(self, events: list[Event]) -> None:
        for event in events:
            try:
                _require(self.recount.note(event))
                if event.kind == "command" and self.engine:
                    self.engine.obey(Command(**event.data))
            except RuntimeError as error:
                self._judge(str(error))
            except (KeyError, ValueError, TypeError) as error:
                raise _Differs(f"event {event.number} cannot be followed ({error})") from None
        if self.engine:
            replayed = self.engine.events.copy()
            self.engine.events.clear()
            self._judge(_compare_events(events, replayed))

    def _judge(self, difference: str | None) -> None:
        if self._is_todays:
            _require(difference)
        elif difference:
            self.engine, self._parting = None, self._parting or f"{self._place}: {difference}."

    def _close(self, progress: Progress) -> None:
        if self.scans != progress.scans:
            raise _Differs(f"the session counts {progress.scans} scans, but holds {self.scans}")
        totals = {key: [getattr(cell, key) for cell in progress.cells] for key in TOTALS}
        _require(self.recount.compare_totals(totals))
        if progress.open_cycle:
            _require(self.recount.compare_cycle(vars(progress.open_cycle)))
        for key in TOTALS if self.engine and self._is_todays else ():
            if self.engine and not all(map(_same, totals[key], getattr(self.engine.measured, key).tolist())):
                raise _Differs(f"a cell's {key} is not what the replay counts")


def _require(difference: str | None) -> None:
    if difference:
        raise _Differs(difference)


def _is_played_back(scan: Scan, played: Scan, row: Row) -> bool:
    is_same = played.voltage_v.tobytes() == row.voltage_v or np.array_equal(played.voltage_v, scan.voltage_v, True)
    return is_same and checksum_of(played, row.voltage_v, row.temperature_c) == row.checksum


def _place(row: Row) -> str:
    when = format_duration(row.time_s) if isinstance(row.time_s, float) and math.isfinite(row.time_s) else "?"
    return f"Scan {row.scan}, at {when}"


def _compare_row(row: Row, outcome: Outcome) -> str | None:
    decision = outcome.decision
    for name, recorded, replayed in (
        ("the current to set", row.set_current_a, decision.current_a),
        ("the set of cells in the string", row.set_string, decision.string),
        ("the source's voltage limit", row.set_limit_v, decision.limit_v),
        ("the time of the next scan", row.due_s, decision.due_s),
        ("the measured current", row.current_a, outcome.current_a),
        ("the charge counted before", row.before_ah, outcome.before_ah),
        ("the charge counted after", row.after_ah, outcome.after_ah),
        ("the step", row.step, outcome.step),
        ("the cycle", row.cycle, outcome.cycle),
    ):
        if recorded != replayed and not _same(recorded, replayed):
            return f"{name} is recorded as {recorded}, but replays as {replayed}"
    return None


def _compare_events(recorded: list[Event], events: list[Event]) -> str | None:
    if not recorded and not events:
        return None
    recorded, replayed = ([e for e in each if e.kind in ("removal", "limit")] for each in (recorded, events))
    for then, now in zip([*recorded, None], [*replayed, None], strict=False):
        if then is None and now is None:
            break
        if not (
            then and now and then.cell == now.cell and _same(then.time_s, now.time_s) and _same(then.data, now.data)
        ):
            said = [f'"{event.message}"' if event else "nothing" for event in (then, now)]
            if said[0] == said[1]:
                return f"the record has {said[0]} at another time, or with other figures or flags, than the replay"
            return f"the record has {said[0]}, but the replay {said[1]}"
    return None


def _same(recorded: Any, replayed: Any) -> bool:
    """Another processor may round the last bits differently."""
    if isinstance(recorded, dict) and isinstance(replayed, dict):
        return all(_same(value, replayed.get(key)) for key, value in recorded.items())
    if isinstance(recorded, float) and isinstance(replayed, int | float):
        return math.isclose(recorded, replayed, rel_tol=1e-9, abs_tol=1e-15)
    return bool(recorded == replayed)
