"""Knows from when each instrument's readings count after a change, and waits or looks again until they do."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from cellbench.clock import Clock
from cellbench.rack import Rack
from cellbench.roles import Source, SourceReading
from cellcycler.run.live.edge import Edge
from cellcycler.run.live.source_timing import Kind, SourceTiming
from cellcycler.run.tolerances import Allowance

POLL_S = 0.01
"""The least time from one look to the next."""
STEADY_S = 0.3
"""A current that stays put for this long, short of its setting, is as far as it will get."""
CLOSE_SHARE = 0.01
TELLING_SHARE = 0.1
"""A change of this share of the current tells how quick the source is."""


class _Pending(NamedTuple):
    source: Source
    kind: Kind
    edge: Edge


class Settling:
    """Times are the clock's. Currents are charge positive."""

    def __init__(self, rack: Rack, clock: Clock, allowance: Allowance) -> None:
        self._rack, self._clock, self._allowance = rack, clock, allowance
        self.timing = {source: SourceTiming(allowance) for source in (rack.load, rack.supply) if source}
        self.keep_waiting: Callable[[], bool] = lambda: True
        """Called throughout each wait. Once it returns false, a current is no longer waited for."""
        self._slack_a = max(allowance.ammeter_offset_a / 2, 0.0 if rack.ammeter else allowance.current_offset_a / 10)
        self._pending: _Pending | None = None
        self._stopped: tuple[Source, Edge] | None = None
        self._settled_s = -math.inf
        """When the circuit will have finished its last change, or did."""
        self._has_shown: set[Source] = set()
        """The sources whose readings are known to show that change."""
        self._scanned_s = -math.inf
        self._zero_a: dict[Source, float] = {}

    def forget(self) -> None:
        """Nothing is to be waited for."""
        self._pending = self._stopped = None
        self._settled_s = self._scanned_s = -math.inf

    # What the rig has done.

    def changed(self, source: Source, kind: Kind, at_s: float, from_a: float, step_a: float) -> float:
        """Returns the instant that the change is expected to count from. `follow` measures it, where a meter can."""
        timing, allowance = self.timing[source], self._allowance
        self._settled_s, self._has_shown = at_s + timing.arrival_s(kind), set()
        tolerance_a = allowance.current * abs(from_a + step_a) + allowance.offset_a
        if abs(step_a) > max(tolerance_a / 2 if kind == "change" else 0.0, 4 * self._slack_a):
            self._pending = _Pending(source, kind, Edge(at_s, from_a, from_a + step_a, self._slack_a))
            return at_s
        if self._rack.ammeter and self._rack.voltmeter:  # an old reading of it would be within tolerance
            self._has_shown.add(source)
        return at_s + timing.delay_s(kind)

    def stopped(self, source: Source, at_s: float, from_a: float) -> None:
        self._stopped = source, Edge(at_s, from_a, 0.0, self._allowance.offset_a)
        self._pending, self._settled_s, self._has_shown = None, at_s, set()

    def switched(self) -> None:
        self._settled_s, self._has_shown = self._clock.now(), set()

    # Readings.

    def read(self, sources: Sequence[Source]) -> list[SourceReading]:
        start_s = self._clock.now()
        readings = self._rack.read_sources(sources)
        for source, reading in zip(sources, readings, strict=True):
            self.timing[source].note_reading(reading, start_s, self._clock.now())
        return readings

    def read_ammeter(self) -> float:
        """Zero on a bench that has none."""
        if self._rack.ammeter is None:
            return 0.0
        self._rack.ammeter.trigger()
        return self._rack.ammeter.fetch()

    def follow(self) -> float | None:
        """Watches the current arrive, if it was changed by enough to see. Returns the instant that it counts from."""
        if self._pending is None:
            return None
        (source, kind, edge), has_ammeter = self._pending, self._rack.ammeter is not None
        timing, sign = self.timing[source], 1 if source is self._rack.supply else -1
        if has_ammeter:
            self._watch(edge, self.read_ammeter, STEADY_S, can_give_up=True)
        else:
            self._watch(
                edge, lambda: sign * self.read([source])[0].current_a, STEADY_S + timing.lag_s, can_give_up=True
            )
            self._has_shown.add(source)
        self._pending, delay_s = None, edge.delay_s()
        is_telling = edge.has_moved and abs(edge.to_a - edge.from_a) > TELLING_SHARE * abs(edge.from_a)
        if is_telling and has_ammeter:
            timing.note_edge(kind, delay_s, edge.arrival_s())
        elif is_telling:
            delay_s = timing.true_delay_s(kind, edge)
        elif not has_ammeter:
            delay_s = min(delay_s, timing.delay_s(kind))
        self._settled_s = edge.at_s + edge.arrival_s()
        return edge.at_s + delay_s

    def follow_stop(self) -> tuple[Source, SourceReading] | None:
        """Waits until the source that was switched off reads no current. Returns it, and that reading."""
        if self._stopped is None:
            return None
        (source, edge), readings = self._stopped, list[SourceReading]()

        def read() -> float:
            readings.extend(self.read([source]))
            return math.copysign(readings[-1].current_a, edge.from_a)

        self._watch(edge, read, math.inf, can_give_up=False)
        self._stopped = None
        if abs(edge.from_a) > 3 * edge.slack_a and abs(readings[-1].current_a) < abs(edge.from_a) / 2:
            if edge.readings[0][0] - edge.at_s < STEADY_S / 2:  # a later look would find any source quick
                self.timing[source].note_stop(edge)
            self.timing[source].note_stale(edge.arrival_s())
            left_a = abs(readings[-1].current_a - self._zero_a.get(source, 0.0))
            if self.timing[source].stale_s and left_a > CLOSE_SHARE * abs(edge.from_a):  # a mean, not all of it new
                self.sleep_until(self._clock.now() + self.timing[source].refresh_s + 2 * POLL_S)
                read()
            self._zero_a[source] = readings[-1].current_a
            if self._settled_s <= edge.at_s:
                self._has_shown.add(source)
        return source, readings[-1]

    def await_meters(self, meters: Sequence[Source], *, is_voltmeter: bool) -> None:
        """Waits until a scan can be believed. `meters` are the sources whose readings no other meter would contradict.

        Where the first is the cell's only voltmeter, no reading of it serves two scans.
        """
        self.sleep_until(self._settled_s)
        for source in meters:
            if source not in self._has_shown:
                self._await_reading(source, self._settled_s)
                self._has_shown.add(source)
        if is_voltmeter and self._settled_s < self._scanned_s:
            self._await_reading(meters[0], self._scanned_s)
        self._scanned_s = self._clock.now()

    def _await_reading(self, source: Source, after_s: float) -> None:
        """Until this source has measured again since then."""
        timing = self.timing[source]
        self.sleep_until(after_s + timing.stale_s)
        first = None
        while (start_s := self._clock.now()) < after_s + timing.lag_s:
            (reading,) = self.read([source])
            if first is not None and reading != first:
                return
            first = reading
            self.sleep_until(start_s + POLL_S)

    def look_again(
        self, source: Source, reading: SourceReading, agrees: Callable[[SourceReading], bool]
    ) -> SourceReading:
        """While a reading that disagrees with other meters may be from before the last change, takes another."""
        was_stale = False
        while not agrees(reading) and (start_s := self._clock.now()) < self._sure_s:
            (reading,) = self.read([source])
            if not agrees(reading):
                was_stale = True
                self.sleep_until(start_s + POLL_S)
            elif was_stale:
                self.timing[source].note_stale(start_s - self._settled_s)
        return reading

    def read_whole(self, source: Source, reading: SourceReading, ammeter_a: float) -> SourceReading:
        """The first reading to show a large change may show only most of it, and its voltage, asked first, none."""
        if source in self._has_shown or self._scanned_s > self._sure_s:
            return reading
        self._has_shown.add(source)
        if abs(reading.current_a - abs(ammeter_a)) > CLOSE_SHARE * abs(ammeter_a) + 2 * self._slack_a:
            self.sleep_until(self._clock.now() + self.timing[source].refresh_s + 2 * POLL_S)
        return self.read([source])[0]

    def await_surely(self, source: Source) -> None:
        """For a reading that nothing else could correct, even if it is a mean over the lag."""
        timing = self.timing[source]
        self.sleep_until(self._settled_s + max(2 * timing.refresh_s + 5 * POLL_S, timing.stale_s))

    @property
    def _sure_s(self) -> float:
        """From when every reading shows the last change, even one that is a mean over its lag."""
        return self._settled_s + 2 * self._allowance.most_lag_s + POLL_S

    def await_known_lag(self, source: Source) -> None:
        """For a change that no reading would give away by disagreeing."""
        self.sleep_until(self._settled_s + self.timing[source].stale_s)

    def _watch(self, edge: Edge, read: Callable[[], float], steady_s: float, *, can_give_up: bool) -> None:
        while True:
            start_s, current_a = self._clock.now(), read()
            now_s = self._clock.now()
            edge.readings.append(((start_s + now_s) / 2, current_a))
            is_given_up = not self.keep_waiting() and can_give_up
            if edge.is_over(steady_s) or now_s > edge.at_s + self._allowance.settle_s or is_given_up:
                return
            self.sleep_until(start_s + POLL_S)

    def sleep_until(self, time_s: float) -> None:
        while (left_s := time_s - self._clock.now()) > 1e-7:
            self._clock.sleep(min(left_s, 0.25))
            self.keep_waiting()
