"""The amp-hours between a log's rows: by the file's own counter, across its resets, and by integration."""

from dataclasses import dataclass

import numpy as np

from cellcycler.formats.importing.columns import Flags
from cellcycler.formats.importing.headers import COUNTERS, Role
from cellcycler.formats.importing.log import Log, Mask, before, change, flowing, held
from cellcycler.session.blocks import Array
from cellcycler.spec.errors import InputError, quoted

WARN_ABOVE = 0.01
GROSS = 1.25
"""A count that is this many times too high or too low for the current is not believed."""
_UNIT_RATIOS = (60, 1000, 3600, 1e6)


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


def read_counter(log: Log, flags: Flags, integrated: Moved, gaps: Mask) -> Moved | None:
    """By the first counter that counts in every direction in which current flows. Two counters lose less than one."""
    counter, expected = _Counter(log, gaps), integrated.totals()
    choices: list[tuple[Role, ...]] = [("charged", "discharged"), ("counter",), ("charged",), ("discharged",)]
    if "counter" in log.maker.names:
        choices.insert(0, ("counter",))
    present = [roles for roles in choices if all(role in log.data for role in roles)]
    doubts = []
    for roles in present:
        columns = [counter.without_dropouts(held(log.data[role])) for role in roles]
        is_unitless = bool(log.unitless.intersection(roles))
        for scale in (1.0, 1e-3) if is_unitless else (1.0,):
            moved = counter.read(*(column * scale for column in columns))
            moved.charge_ah[log.restarts] = moved.discharge_ah[log.restarts] = 0.0
            totals = moved.totals()
            dead = any(ours > 0.05 * sum(expected) and not its for its, ours in zip(totals, expected, strict=True))
            if dead or (is_unitless and abs(sum(totals) - sum(expected)) > 0.2 * sum(expected)):
                continue
            is_chosen = "counter" in flags.columns or "counter" in flags.units
            if is_chosen or _is_near(totals, expected) or counter.is_possible(moved, columns[0] * scale):
                for unused in set(COUNTERS).difference(roles):
                    log.names.pop(unused, None)
                _compare(log, totals, expected)
                return moved
            doubts.append((log.names[roles[0]][0], sum(totals)))
    if doubts:
        _reject(log, flags, *doubts[0], sum(expected))
    elif present:
        name = quoted(log.names[present[0][0]][0])
        log.warn(
            f"The column {name} does not follow the current, or its unit is not known. The current was integrated."
        )
    return None


def _is_near(totals: tuple[float, float], expected: tuple[float, float]) -> bool:
    return all(abs(its - ours) <= 0.05 * sum(expected) for its, ours in zip(totals, expected, strict=True))


def _reject(log: Log, flags: Flags, name: str, counted_ah: float, integrated_ah: float) -> None:
    """Where the two differ as units do, nothing tells which of them is wrong."""
    ratio = max(counted_ah, integrated_ah) / max(min(counted_ah, integrated_ah), 1e-30)
    cause = (
        f"column {quoted(name)} counts {counted_ah:.5g} Ah in all, but the current and time give {integrated_ah:.5g} Ah"
    )
    if not flags.units.keys() & {"time", "current"} and any(abs(ratio / unit - 1) < 0.1 for unit in _UNIT_RATIOS):
        remedy = "State the true one with --current-unit, --time-unit or --counter-unit"
        raise InputError(f"the {cause}, so a unit is wrong. {remedy}.", log.where)
    log.warn(
        f"The {cause}. That count cannot be right, so the current was integrated. To keep it, name it with --counter."
    )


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

    def without_dropouts(self, count_ah: Array) -> Array:
        """A count that reads zero for a while, and then goes on from where it was, has not been reset."""
        if count_ah.all():
            return count_ah
        known = np.flatnonzero(count_ah)
        breaks = np.flatnonzero(np.diff(known) > 1)
        first, last = known[breaks], known[breaks + 1]
        most_ah, slack_ah = 1.5 * np.maximum(self._high_ah, -self._low_ah), 2 * _resolution(count_ah)
        running_ah, steps = np.cumsum(most_ah), np.cumsum(self._starts)
        between_ah = running_ah[last] - running_ah[first]
        fresh_ah = np.where(steps[first] == steps[last], most_ah[last], between_ah)  # the most after a true reset
        goes_on = np.abs(count_ah[last] - count_ah[first]) <= between_ah + slack_ah
        is_dropout = goes_on & (np.abs(count_ah[last]) > fresh_ah + slack_ah)
        count_ah = count_ah.copy()
        for start, stop in zip(first[is_dropout], last[is_dropout], strict=True):
            flowed_ah = running_ah[start : stop + 1] - running_ah[start]
            share = flowed_ah[1:-1] / (flowed_ah[-1] or 1.0)
            count_ah[start + 1 : stop] = count_ah[start] + share * (count_ah[stop] - count_ah[start])
        return count_ah

    def is_possible(self, moved: Moved, count_ah: Array) -> bool:
        """Whether some current between each two readings could give these counts, wherever the log saw it flow."""
        low_ah, high_ah = self._ends_ah
        counted_ah = moved.charge_ah + moved.discharge_ah
        is_unseen = self._may_have_paused | self._starts | ((low_ah == 0) & (high_ah == 0))
        if self._reach_ah.any():  # even unseen, it is hardly more than the highest current moves
            is_unseen &= counted_ah <= 10 * self._reach_ah + 2 * _resolution(count_ah)
            is_unseen |= self._may_have_paused
        seen = ~is_unseen
        slack_ah = 0.02 * np.abs(low_ah + high_ah)[seen].sum() / 2 + 2 * _resolution(count_ah)
        rounding = _resolution(self._current_a) / 2 / max(np.abs(self._current_a).max(), 1e-30)
        for its_ah, least_ah, most_ah in ((moved.charge_ah, low_ah, high_ah), (moved.discharge_ah, -high_ah, -low_ah)):
            least, most = (np.maximum(ah[seen], 0).sum() for ah in (least_ah, most_ah))
            if not least / (GROSS + rounding) - slack_ah <= its_ah[seen].sum() <= most * (GROSS + rounding) + slack_ah:
                return False
        return True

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
        overtook |= self._is_one_rows_worth(count_ah, rise_ah, self._likely_ah)
        return np.where(
            fell | overtook, np.where(could_be_new | self._starts, count_ah, likely_ah), np.maximum(rise_ah, 0.0)
        )

    def _net(self, count_ah: Array) -> Array:
        """For a counter that runs up and down."""
        step_ah = change(count_ah)
        as_count, as_reset = (np.abs(ah - np.clip(ah, self._low_ah, self._high_ah)) for ah in (step_ah, count_ah))
        unbroken = np.abs(step_ah - np.clip(step_ah, *self._ends_ah))
        as_count = np.where(self._starts & ~self._may_have_paused, unbroken, as_count)
        is_likely_place = self._starts | (count_ah == 0)
        slack_ah = 2 * _resolution(count_ah) + np.where(is_likely_place, 0.0, self._reach_ah)
        is_reset = (as_count > slack_ah) & (as_reset < as_count / 4)
        is_reset |= self._is_one_rows_worth(count_ah, step_ah, np.sign(self._current_a) * self._likely_ah)
        for row in np.flatnonzero(self._may_have_paused).tolist():
            is_reset[row] |= self._was_reset_in_gap(count_ah, row)
        return np.where(is_reset, count_ah, step_ah)

    def _is_one_rows_worth(self, count_ah: Array, step_ah: Array, likely_ah: Array) -> Mask:
        """Where, under a steady current, the count itself is what the row should have added to it."""
        rows = np.flatnonzero(np.abs(count_ah - likely_ah) < 0.02 * self._likely_ah)
        spread_ah = self._ends_ah[1][rows] - self._ends_ah[0][rows]
        is_steady = spread_ah < 0.02 * self._likely_ah[rows]
        is_off = np.abs(step_ah[rows] - likely_ah[rows]) > self._likely_ah[rows] / 2 + 2 * _resolution(count_ah)
        is_off &= np.abs(count_ah[rows - 1]) > 0.9 * np.abs(count_ah[rows])  # or else the time is merely rounded
        found = np.zeros(len(count_ah), dtype=bool)
        found[rows[is_steady & is_off & ~self._starts[rows - 1]]] = True
        return found

    def _was_reset_in_gap(self, count_ah: Array, row: int) -> bool:
        """Across a gap any count is possible. It is new if it is as small as one row's, or went against the current."""
        old_ah, new_ah = count_ah[row - 1 : row + 1]
        next_ah = self._likely_ah[row + 1 : row + 2].sum()
        is_small = abs(new_ah) <= 1.5 * next_ah and new_ah * self._current_a[row] >= 0 and abs(old_ah) > 2 * abs(new_ah)
        is_against = (self._current_a[row - 1 : row + 1] * (new_ah - old_ah) < 0).all()
        return bool(is_small or (is_against and self._low_ah[row] <= new_ah <= self._high_ah[row]))


def _resolution(count_ah: Array) -> float:
    """The last decimal place in use. Rounding can put a count that far from the current's."""
    sample = count_ah[:: max(1, len(count_ah) // 1000)]
    return next((10.0**-places for places in range(2, 9) if np.allclose(sample, sample.round(places), 0, 1e-12)), 0.0)
