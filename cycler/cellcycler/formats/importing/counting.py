"""The amp-hours between a log's rows: by the file's own counter, across its resets, and by integration."""

from dataclasses import dataclass

import numpy as np

from cellcycler.formats.importing.headers import COUNTERS, Role
from cellcycler.formats.importing.log import Log, Mask, before, change, flowing, held
from cellcycler.session.blocks import Array
from cellcycler.spec.errors import quoted

WARN_ABOVE = 0.01


@dataclass(frozen=True)
class Moved:
    """Unsigned amp-hours since the row before."""

    charge_ah: Array
    discharge_ah: Array

    @classmethod
    def from_net(cls, net_ah: Array) -> "Moved":
        return cls(np.maximum(net_ah, 0.0), np.maximum(-net_ah, 0.0))

    def totals(self) -> tuple[float, float]:
        return float(self.charge_ah.sum()), float(self.discharge_ah.sum())


def integrate(log: Log, gaps: Mask) -> Moved:
    """The trapezoid of the current, with nothing across a gap."""
    current_a = log.data["current"]
    return Moved.from_net(np.where(gaps, 0.0, (current_a + before(current_a)) * change(log.data["time"]) / 7200))


def read_counter(log: Log, integrated: Moved, gaps: Mask, restarts: Mask) -> Moved | None:
    """By the first counter that counts in every direction in which current flows. Two counters lose less than one."""
    counter, expected = _Counter(log, gaps), integrated.totals()
    choices: list[tuple[Role, ...]] = [("charged", "discharged"), ("counter",), ("charged",), ("discharged",)]
    if "counter" in log.maker.names:
        choices.insert(0, ("counter",))
    present = [roles for roles in choices if all(role in log.data for role in roles)]
    for roles in present:
        columns = [held(log.data[role]) for role in roles]
        for scale in (1.0, 1e-3) if log.unitless.intersection(roles) else (1.0,):
            moved = counter.read(*(column * scale for column in columns))
            moved.charge_ah[restarts] = moved.discharge_ah[restarts] = 0.0
            totals = moved.totals()
            dead = any(ours > 0.05 * sum(expected) and not its for its, ours in zip(totals, expected, strict=True))
            proven = not log.unitless.intersection(roles) or abs(sum(totals) - sum(expected)) <= 0.2 * sum(expected)
            if proven and not dead:
                for unused in set(COUNTERS).difference(roles):
                    log.names.pop(unused, None)
                _compare(log, totals, expected)
                return moved
    if present:
        name = quoted(log.names[present[0][0]][0])
        log.warn(
            f"The column {name} does not follow the current, or its unit is not known. The current was integrated."
        )
    return None


def _compare(log: Log, totals: tuple[float, float], expected: tuple[float, float]) -> None:
    for word, its, ours in zip(("charge", "discharge"), totals, expected, strict=True):
        if abs(ours - its) > WARN_ABOVE * its and max(ours, its) > 1e-3 * max(*totals, *expected):
            share = f" ({100 * (ours / its - 1):+.1f} %)" if its else ""
            log.warn(
                f"The file's counter gives {its:.5g} Ah of {word}, but integrating the current gives {ours:.5g} Ah"
                f"{share}. The counter was used."
            )


class _Counter:
    """Tells a reset from a count by what the current could have moved between two rows."""

    def __init__(self, log: Log, gaps: Mask) -> None:
        self._current_a = current_a = log.data["current"]
        hours = change(log.data["time"]) / 3600
        self._ends_ah = (
            np.minimum(current_a, before(current_a)) * hours,
            np.maximum(current_a, before(current_a)) * hours,
        )
        self._low_ah, self._high_ah = np.minimum(self._ends_ah[0], 0), np.maximum(self._ends_ah[1], 0)
        self._may_have_paused = gaps
        self._likely_ah = np.abs(current_a) * hours
        self._reach_ah = np.abs(current_a).max() * hours
        self._starts = log.step_starts()

    def read(self, first: Array, second: Array | None = None) -> Moved:
        if second is not None:
            return Moved(self._rises(np.abs(first), self._high_ah), self._rises(np.abs(second), -self._low_ah))
        current_a = self._current_a
        is_steady = flowing(current_a) & (current_a * before(current_a) > 0)
        ticks = np.where(is_steady, np.sign(change(first)), 0.0)
        charging, discharging = ticks[current_a > 0].sum(), ticks[current_a < 0].sum()
        if charging * discharging > 0:  # it grows whichever way the current flows
            direction = held(np.where(current_a == 0, np.nan, np.sign(current_a)))
            return Moved.from_net(direction * self._rises(np.abs(first), np.maximum(self._high_ah, -self._low_ah)))
        return Moved.from_net(self._net(first if charging >= discharging else -first))

    def _rises(self, count_ah: Array, most_ah: Array) -> Array:
        """For a counter that only grows between resets."""
        rise_ah, slack_ah = change(count_ah), 2 * _resolution(count_ah)
        could_be_new = count_ah <= 1.1 * most_ah + slack_ah
        fell = (rise_ah < 0) & (could_be_new | (count_ah < before(count_ah) / 2))
        # After a short step, the next one's first count may already be the higher.
        likely_ah = np.minimum(self._likely_ah, most_ah)
        overtook = self._starts & could_be_new & (np.abs(count_ah - likely_ah) < np.abs(rise_ah - likely_ah) / 4)
        if not (fell & self._starts).any():
            overtook &= np.abs(count_ah - likely_ah) < 0.02 * likely_ah
        overtook &= (rise_ah > 0) | (likely_ah > slack_ah)
        return np.where(fell | overtook, count_ah, np.maximum(rise_ah, 0.0))

    def _net(self, count_ah: Array) -> Array:
        """For a counter that runs up and down."""
        step_ah = change(count_ah)
        as_count, as_reset = (np.abs(ah - np.clip(ah, self._low_ah, self._high_ah)) for ah in (step_ah, count_ah))
        unbroken = np.abs(step_ah - np.clip(step_ah, *self._ends_ah))
        as_count = np.where(self._starts & ~self._may_have_paused, unbroken, as_count)
        is_likely_place = self._starts | (count_ah == 0)
        slack_ah = 2 * _resolution(count_ah) + np.where(is_likely_place, 0.0, self._reach_ah)
        return np.where((as_count > slack_ah) & (as_reset < as_count / 4), count_ah, step_ah)


def _resolution(count_ah: Array) -> float:
    """The last decimal place in use. Rounding can put a count that far from the current's."""
    sample = count_ah[:: max(1, len(count_ah) // 1000)]
    return next((10.0**-places for places in range(2, 9) if np.allclose(sample, sample.round(places), 0, 1e-12)), 0.0)
