"""What a load or supply has shown of its own timing."""

import math
from collections import deque
from typing import Literal

from cellbench.roles import SourceReading
from cellcycler.run.live.edge import Edge
from cellcycler.run.tolerances import Allowance

Kind = Literal["start", "change"]

KEPT_EDGES = 200
ENOUGH_STOPS = 5
POLLING_S = 0.03
"""How far out the timing of a reading may be."""
SHIFTED_EDGES = 16
GOLDEN = 0.618


class SourceTiming:
    def __init__(self, allowance: Allowance) -> None:
        self._allowance = allowance
        self.stale_s = allowance.lag_s or 0.0
        """The longest for which a reading has been seen to miss a change."""
        self.refresh_s = allowance.most_lag_s
        """The shortest time in which a reading has been seen to change twice; it is renewed at least that often."""
        self._last: tuple[float, SourceReading] | None = None
        self._before_change_s = [-math.inf, -math.inf]
        self._stops = 0
        self._ramps: set[Kind] = set()
        self._averages = False
        """A reading on the way shows a ramp, unless even a stop has had one."""
        self._edges = {"start": 0, "change": 0}
        self.most_arrival_s: float | None = None
        """The soonest that its own readings have shown the whole of a start."""
        self._shown_s: dict[Kind, deque[float]] = {kind: deque(maxlen=KEPT_EDGES) for kind in ("start", "change")}
        """How late its own readings showed each edge of the current."""
        self._delay_s: dict[Kind, float] = {}
        self._arrival_s: dict[Kind, float] = {}

    @property
    def lag_s(self) -> float:
        """How old a reading can be."""
        return max(self.refresh_s, self.stale_s)

    @property
    def is_refresh_known(self) -> bool:
        return self.refresh_s < self._allowance.most_lag_s or self._allowance.lag_s is not None

    @property
    def measured_arrival_s(self) -> float | None:
        return max(self._arrival_s.values(), default=None)

    def arrival_s(self, kind: Kind) -> float:
        """From a command until the whole of its current flows."""
        stated_s = self._allowance.ramp_s
        if stated_s is not None:
            return stated_s
        return self._arrival_s.get(kind, self._arrival_s.get("start", self._allowance.most_ramp_s))

    def delay_s(self, kind: Kind) -> float:
        """From a command to the sudden step that would have moved the same charge."""
        return min(self._delay_s.get(kind, 0.0), self.arrival_s(kind))

    def shift_s(self, kind: Kind) -> float:
        """By how much to put off a timed edge that only this source will show.

        Edges in step with its readings would all show equally late, which says little of their delay. So the first few
        are spread over the time between two readings.
        """
        edges = self._edges[kind] % KEPT_EDGES
        is_known = self.stale_s > POLLING_S or self.is_refresh_known
        if not is_known or self.refresh_s < POLLING_S or edges >= SHIFTED_EDGES:
            return 0.0
        return (edges * GOLDEN % 1) * self.refresh_s

    def note_reading(self, reading: SourceReading, start_s: float, end_s: float) -> None:
        if self._last:
            last_s, last = self._last
            for part, (value, earlier) in enumerate(zip(reading, last, strict=True)):
                if value != earlier and not math.isnan(value + earlier):
                    twice_s = start_s - self._before_change_s[part] - 2 * (end_s - start_s)
                    self.refresh_s, self._before_change_s[part] = min(self.refresh_s, max(twice_s, 0.0)), last_s
        self._last = start_s, reading

    def note_stale(self, for_s: float) -> None:
        self.stale_s = max(self.stale_s, min(for_s, 2 * self._allowance.most_lag_s))

    def note_stop(self, edge: Edge) -> None:
        """A current stops at once, so each stop that is watched shows the age of a reading."""
        self._stops += 1
        self._averages |= edge.is_gradual

    def note_edge(self, kind: Kind, delay_s: float, arrival_s: float) -> None:
        self._delay_s[kind] = delay_s
        self._arrival_s[kind] = max(self._arrival_s.get(kind, 0.0), min(arrival_s, 2 * self._allowance.most_ramp_s))

    def true_delay_s(self, kind: Kind, edge: Edge) -> float:
        """The delay of an edge that only this source's own readings showed.

        Each shows late by the delay and by an age between nothing and the lag. So the latest that any has shown, less
        the lag, and the soonest close in on the delay. While they leave room for none and no ramp has shown, there is
        taken to be none.
        """
        edges_s, shown_s, arrived_s = self._shown_s[kind], edge.delay_s(), edge.arrival_s()
        if edge.is_gradual:
            self._ramps.add(kind)
        edges_s.append(shown_s)
        self._edges[kind] += 1
        if kind == "start":
            self.most_arrival_s = min(arrived_s, math.inf if self.most_arrival_s is None else self.most_arrival_s)
        lag_s, spread_s = self.lag_s, max(edges_s) - min(edges_s)
        if self._stops >= ENOUGH_STOPS and not self.is_refresh_known:  # the ages seen have come close to the lag
            lag_s = min(lag_s, max(self.stale_s, spread_s) * (1 + 2 / self._stops))
        least_s = max(edges_s) - lag_s
        delay_s = (
            (least_s + min(edges_s)) / 2 if least_s > POLLING_S or (kind in self._ramps and not self._averages) else 0.0
        )
        delay_s = min(max(delay_s, shown_s - lag_s - POLLING_S, 0.0), shown_s)
        self._delay_s[kind], self._arrival_s[kind] = (
            delay_s,
            min(2 * delay_s, arrived_s),
        )  # a ramp takes twice its delay
        return delay_s
