"""The rules of a queue: which run is next on each bench, and when. It reads no clock and no file."""

import math
from collections import defaultdict
from graphlib import TopologicalSorter
from typing import Literal, NamedTuple

from cellcycler.run.schedule.bookings import Booking
from cellcycler.run.schedule.queue_file import PENDING, Entry

GRACE_S = 60.0
"""A start that is later than this is missed."""
HORIZON_RUNS = 10
"""How many runs of an endless cron job are rehearsed or planned."""
KEPT_RUNS = 100
"""How many of a job's missed starts, or of an endless job's runs, the queue remembers."""

Horizon = Literal["none", "from the start", "from now"]


class Turn(NamedTuple):
    entry: Entry
    booking: Booking
    start_unix: float
    ready_unix: float
    """When it could start if its bench were free."""
    is_certain: bool
    """Whether no job that waits for another bench could still come before it."""


class Agenda:
    """Changes `entries` in place. Call `refresh` after changing the state of one."""

    def __init__(
        self, bookings: list[Booking], entries: list[Entry], now_unix: float, horizon: Horizon = "none"
    ) -> None:
        """The file may have been edited: what has not started follows it, and what has started stands."""
        self.bookings = {booking.key: booking for booking in bookings}
        self.entries = entries
        done = {entry.key: entry.run for entry in entries if entry.began and horizon == "from now"}
        last_run = math.inf if horizon == "none" else HORIZON_RUNS
        self._wanted = {
            key: done.get(key, 0) + last_run if each.spec.is_endless else each.spec.times or 1
            for key, each in self.bookings.items()
        }
        self._after = {key: [name.casefold() for name in each.spec.after] for key, each in self.bookings.items()}
        self._in_order = [self.bookings[key] for key in TopologicalSorter(self._after).static_order()]
        self._ready: dict[str, tuple[Entry, float | None]] = {}
        entries[:] = [entry for entry in entries if self._still_stands(entry)]
        self.refresh(now_unix)

    def refresh(self, now_unix: float = 0.0) -> None:
        """Queues each job's next run, no earlier than `now_unix`, and works out what every pending run waits for."""
        runs: dict[str, list[Entry]] = defaultdict(list)
        for entry in self.entries:
            runs[entry.key].append(entry)
        holds = [entry for entry in self.entries if entry.holds_bench]
        self._ready = {}
        for booking in self._in_order:
            own = runs[booking.key]
            if (pending := self._next_run(booking, own, now_unix)) is not None:
                earlier = [run for key in self._after[booking.key] for run in runs[key]]
                self._review(pending, booking, earlier, holds)

    def turns(self, now_unix: float = 0.0) -> list[Turn]:
        """The next run of each free bench, soonest first. Of several that are ready, the one due first goes first."""
        benches: dict[frozenset[str], list[Booking]] = defaultdict(list)
        for key, booking in self.bookings.items():
            if key in self._ready and self._ready[key][0].state == "queued":
                benches[booking.places].append(booking)
        turns = []
        for places, waiting in benches.items():
            used = self.runs_on(places)
            if any(entry.state == "running" for entry in used):
                continue
            free_unix = now_unix or max((entry.end_unix or 0.0 for entry in used), default=0.0)
            is_certain = not any(self._waits_for_other_bench(booking) for booking in waiting)
            ready = []
            for booking in waiting:
                entry, ready_unix = self._ready[booking.key]
                if ready_unix is not None:
                    ready.append(Turn(entry, booking, max(ready_unix, free_unix), ready_unix, is_certain))
            if ready:
                turns.append(min(ready, key=lambda turn: (turn.start_unix, turn.entry.due_unix or 0.0)))
        return sorted(turns, key=lambda turn: turn.start_unix)

    def runs_on(self, places: frozenset[str]) -> list[Entry]:
        """The runs that have had this bench, or have it now."""
        started = (entry for entry in self.entries if entry.began or entry.state == "running")
        return [entry for entry in started if not places.isdisjoint(entry.places)]

    def miss_if_late(self, entry: Entry, now_unix: float) -> bool:
        booking = self.bookings[entry.key]
        if booking.may_be_late or entry.due_unix is None or now_unix <= entry.due_unix + GRACE_S:
            return False
        entry.state, entry.end_unix = "missed", now_unix
        entry.note = f"It could not start at {booking.clock.label(entry.due_unix)}, and the file says missed: skip."
        return True

    def _still_stands(self, entry: Entry) -> bool:
        booking = self.bookings.get(entry.key)
        if entry.state == "missed":
            return booking is not None and booking.spec.cron is not None
        if entry.state not in PENDING:
            return True
        return booking is not None and entry.timing == booking.timing and entry.run <= self._wanted[booking.key]

    def _next_run(self, booking: Booking, own: list[Entry], now_unix: float) -> Entry | None:
        run, earliest_unix = 1, now_unix
        if own:
            last = own[-1]
            if last.state in PENDING:
                return last
            if last.state == "missed" and booking.spec.cron:
                run, passed_unix = last.run, (last.end_unix or 0.0) - GRACE_S
            elif last.began and last.run < self._wanted[booking.key]:
                run, passed_unix = last.run + 1, last.start_unix or 0.0
            else:
                return None
            earliest_unix = max(now_unix, passed_unix + 1, (last.due_unix or 0.0) + 1)
            self._forget_old(booking, own)
        own.append(Entry(booking.spec.name, run=run, queued_unix=earliest_unix, timing=booking.timing))
        self.entries.append(own[-1])
        return own[-1]

    def _forget_old(self, booking: Booking, own: list[Entry]) -> None:
        spent = ("missed", "completed") if booking.spec.is_endless else ("missed",)
        for entry in [entry for entry in own if entry.state in spent][:-KEPT_RUNS]:
            self.entries.remove(entry)

    def _review(self, entry: Entry, booking: Booking, earlier: list[Entry], holds: list[Entry]) -> None:
        spec = booking.spec
        entry.name, entry.profile, entry.bench = spec.name, spec.profile, booking.job.bench.name
        entry.after, entry.places = list(spec.after), sorted(booking.places)
        unmet = [run for run in earlier if run.state != "completed" and not self._is_made_up_for(run)]
        ready_unix: float | None = None
        entry.due_unix = None if spec.cron else booking.at_unix
        if not unmet:
            ends = [run.end_unix or 0.0 for run in earlier]
            if spec.cron:
                earliest_unix = max(entry.queued_unix, booking.at_unix or 0.0, *ends)
                entry.due_unix = booking.clock.next_firing(spec.cron, earliest_unix)
            ready_unix = max([entry.queued_unix, entry.due_unix or 0.0, *ends])
        entry.start_unix = entry.due_unix
        self._ready[booking.key] = entry, ready_unix

        if failed := [run for run in unmet if run.released or run.state in ("stopped", "missed", "skipped")]:
            entry.state, entry.note = "skipped", f"It comes after {failed[0].name}, which did not complete."
        elif held := [run for run in holds if not booking.places.isdisjoint(run.places)]:
            entry.state, entry.note = "held", f"The job {held[0].name} holds the bench {held[0].bench}."
        elif stuck := [run for run in unmet if run.holds_bench or run.state == "held"]:
            entry.state, entry.note = "held", f"It comes after {stuck[0].name}, which is {stuck[0].state}."
        else:
            entry.state, entry.note = "queued", f"Run {entry.run} of {spec.times}." if spec.times else ""

    def _is_made_up_for(self, entry: Entry) -> bool:
        """A cron job's missed start does not count as one of its runs."""
        return entry.state == "missed" and self.bookings[entry.key].spec.cron is not None

    def _waits_for_other_bench(self, booking: Booking) -> bool:
        crosses = any(self.bookings[key].places != booking.places for key in self._after[booking.key])
        return crosses and self._ready[booking.key][1] is None
