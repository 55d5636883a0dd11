"""Waits until nothing could drive a current through a moving contact."""

import math

from cellbench.clock import Clock
from cellbench.errors import StateError
from cellbench.rack import Rack
from cellbench.roles import Source, SourceReading
from cellcycler.engine.findings import unless_sound
from cellcycler.run.live.settling import POLL_S, STEADY_S, Settling
from cellcycler.run.tolerances import Allowance

BLIND_RUN_DOWN_S = 2.0
"""For a supply that cannot measure its voltage while off."""
RUN_DOWN_V = 0.5
STEADY_SHARE = 0.02


class RunDown:
    def __init__(self, rack: Rack, settling: Settling, clock: Clock, allowance: Allowance, *, has_diode: bool) -> None:
        self._rack, self._settling, self._clock, self._allowance = rack, settling, clock, allowance
        self._has_diode = has_diode
        self._to_check = list(settling.timing)
        """The sources that may still carry current or charge."""
        self._may_flow = False
        """Whether the ammeter must show no current before the next relay moves."""
        self.idle_v = 0.0
        """Where the diode's leakage has been seen to hold the supply."""

    def expect(self, sources: list[Source]) -> None:
        """These may have been on."""
        self._to_check += [source for source in sources if source not in self._to_check]
        self._may_flow = True

    def confirm(self, shorter_v: float) -> None:
        """`shorter_v` is the lower of the string's voltages before and after the move."""
        stopped = self._settling.follow_stop()
        for source in list(self._to_check):
            self.await_source(source, shorter_v, stopped[1] if stopped and stopped[0] is source else None)
        if self._may_flow and abs(current_a := self._settling.read_ammeter()) > 3 * self._allowance.offset_a:
            cause = f"The ammeter reads {current_a:.4g} A with the outputs off, so no relay may move"
            raise StateError(f"{cause}. Check it. {unless_sound('current_offset')}")
        self._may_flow = False

    def await_source(self, source: Source, shorter_v: float, reading: SourceReading | None = None) -> float:
        """Returns the clock's time when it first read as it finally did."""
        allowance, clock, settling = self._allowance, self._clock, self._settling
        holds_charge = source is self._rack.supply and self._has_diode
        empty_v = max(RUN_DOWN_V, 1.1 * self.idle_v + 0.1)
        safe_v = max(0.9 * shorter_v, empty_v) if holds_charge else math.inf
        start_s = steady_since_s = clock.now()
        steady_v = math.inf
        while True:
            reading, now_s = reading or settling.read([source])[0], clock.now()
            has_current = abs(reading.current_a) > 2 * allowance.current_offset_a
            if not has_current and not reading.voltage_v > safe_v:
                steady_since_s = now_s
                break
            if has_current or reading.voltage_v < (1 - STEADY_SHARE) * steady_v:
                steady_since_s, steady_v = now_s, reading.voltage_v
            elif now_s - steady_since_s > STEADY_S + settling.timing[source].lag_s and steady_v <= allowance.idle_v:
                assert self._rack.supply
                self.idle_v = self._rack.supply.idle_v = empty_v = steady_v
                break
            if now_s - start_s > allowance.run_down_s:
                raise self._still_live(source, reading, is_falling=now_s - steady_since_s < allowance.run_down_s / 2)
            clock.sleep(POLL_S)
            settling.keep_waiting()
            reading = None
        if holds_charge and math.isnan(reading.voltage_v):
            settling.sleep_until(clock.now() + BLIND_RUN_DOWN_S)
        if source in self._to_check and not (holds_charge and reading.voltage_v > empty_v):
            self._to_check.remove(source)
        return steady_since_s

    def _still_live(self, source: Source, reading: SourceReading, *, is_falling: bool) -> StateError:
        name, allowance = "supply" if source is self._rack.supply else "load", self._allowance
        key = "run_down" if is_falling else "idle_voltage"
        if abs(reading.current_a) > 2 * allowance.current_offset_a:
            key = "current_offset"
        shows = f"still shows {reading.voltage_v:.2f} V and {reading.current_a:.3f} A after {allowance.run_down_s:g} s"
        return StateError(
            f"The {name} is off but {shows}, so no relay may move. Check the blocking diode. {unless_sound(key)}"
        )
