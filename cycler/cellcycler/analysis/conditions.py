"""The rate and temperature of a discharge. Capacities are compared only where both agree."""

from collections import Counter
from collections.abc import Iterator, Sequence
from math import isnan, log
from typing import NamedTuple

import numpy as np

from cellcycler.analysis.segments import Segment
from cellcycler.session.blocks import Array
from cellcycler.session.reader import Session
from cellcycler.spec.cell import Cell
from cellcycler.spec.cell_model import ROOM_C
from cellcycler.wording import amperes, c_rate

SAME_RATE = 1.1
CREEP = 0.02
SAME_TEMPERATURE_C = 4.0
NEAR_ROOM_C = 5.0
SAMPLES = 40
STEADY = 0.1
STEADY_SHARE = 0.75
"""A discharge is steady if this share of its charge flowed within `STEADY` of one current."""
CONTINUOUS_SHARE = 0.8
RECENT = 10
"""A grade rests on one of this many latest discharges, so that a worn cell is not graded as it was when new."""


class Conditions(NamedTuple):
    current_a: float
    """Unsigned. Of a varying load, the mean."""
    temperature_c: float | None
    """The cell's as the discharge began, before it warmed itself; failing that, the chamber's."""
    load: str = "steady"
    """Or `interrupted`, by rests, or `varying`."""

    def is_like(self, other: "Conditions") -> bool:
        same_rate = max(self.current_a, other.current_a) <= SAME_RATE * min(self.current_a, other.current_a)
        return self.load == other.load and same_rate and self.is_as_warm_as(other)

    def is_as_warm_as(self, other: "Conditions") -> bool:
        if self.temperature_c is None or other.temperature_c is None:
            return True
        return abs(self.temperature_c - other.temperature_c) <= SAME_TEMPERATURE_C

    def words(self, rated_ah: float | None) -> str:
        """Such as `1.5 A (C/2) and 25 °C`."""
        current = amperes(self.current_a) + (f" ({c_rate(self.current_a / rated_ah)})" if rated_ah else "")
        current = {"varying": f"a varying load of {current} on average", "interrupted": f"{current} with rests"}.get(
            self.load, current
        )
        if self.temperature_c is None:
            return f"{current}, temperature not measured"
        return f"{current} and {self.temperature_c:z.0f} °C"


def capacity_at_25c(ah: float, conditions: Conditions, definition: Cell | None) -> float | None:
    """None unless the temperature is known and the definition says how capacity follows it."""
    if definition is None or not definition.model.capacity_per_degree or conditions.temperature_c is None:
        return None
    share = 1 + definition.model.capacity_per_degree * (conditions.temperature_c - ROOM_C)
    return ah / share if share > 0 else None


def commonest(found: Sequence[Conditions]) -> Conditions | None:
    """The conditions that most of these are like. Of equals, the nearest to 25 °C, and then the slowest."""
    counts = _tally(found)
    return max(counts, key=lambda each: (_like(each, counts), -_from_room_c(each), -each.current_a), default=None)


def for_grading(of_cells: Sequence[Sequence[Conditions]]) -> Conditions | None:
    """Those that most cells share; of those the nearest to 25 °C, then steady, then the commonest, then the slowest."""
    counts = _tally([each for own in of_cells for each in own])
    recent = [_tally(own[-RECENT:]) for own in of_cells]

    def merit(each: Conditions) -> tuple[float, ...]:
        cells = sum(_like(each, own) > 0 for own in recent)
        steadiness = ("varying", "interrupted", "steady").index(each.load)
        return cells, -_from_room_c(each), steadiness, _like(each, counts), -each.current_a

    return max(_tally([each for own in recent for each in own]), key=merit, default=None)


def places_like(wanted: Conditions, found: Sequence[Conditions]) -> list[int]:
    """Those like it, and those to which the current crept from them, as when the rate follows the measured capacity."""
    places = {place for place, each in enumerate(found) if wanted.is_like(each)}
    if 0 < len(places) < len(found):
        for order in (range(len(found)), reversed(range(len(found)))):
            neighbour_a = None
            for place in order:
                each = found[place]
                creeps = neighbour_a is not None and abs(each.current_a / neighbour_a - 1) <= CREEP
                if place in places or (creeps and wanted._replace(current_a=each.current_a).is_like(each)):
                    places.add(place)
                    neighbour_a = each.current_a
    return sorted(places)


def typical(found: Sequence[Conditions]) -> Conditions:
    """The median of conditions that are alike."""
    known_c = [each.temperature_c for each in found if each.temperature_c is not None]
    temperature_c = float(np.median(known_c)) if known_c else None
    return Conditions(float(np.median([each.current_a for each in found])), temperature_c, found[0].load)


def read_conditions(session: Session, of_cells: Sequence[Sequence[tuple[Segment, float]]]) -> list[list[Conditions]]:
    """For each cell's discharges, given as span and amp-hours. A few scans of each are read, however long it is."""
    sharing: dict[int, list[tuple[int, Segment, float]]] = {}
    for column, own in enumerate(of_cells):
        for span, ah in own:
            sharing.setdefault(span.first_scan, []).append((column, span, ah))
    found: list[list[Conditions]] = [[] for _ in of_cells]
    for first_scan, members in sorted(sharing.items()):
        for (column, _, _), conditions in zip(members, _sampled(session, first_scan, members), strict=True):
            found[column].append(conditions)
    return found


def _sampled(session: Session, first_scan: int, members: Sequence[tuple[int, Segment, float]]) -> Iterator[Conditions]:
    """Cells that began together carried one current, so it is judged up to where the middle one ended."""
    last_scan = sorted(span.last_scan for _, span, _ in members)[len(members) // 2]
    sample = session.readings_at(np.linspace(first_scan + 1, max(last_scan, first_scan + 1), SAMPLES).astype(int))
    main_a, is_steady = _main_current_a(sample.time_s, np.nan_to_num(-sample.string_current_a))
    temperatures_c = np.column_stack([sample.temperature_c, sample.ambient_c])[:3].T.tolist()
    for column, span, ah in members:
        mean_a = max(3600 * ah / max(span.duration_s, 1e-9), 1e-12)
        known_c = (each for each in (*temperatures_c[column], *temperatures_c[-1]) if not isnan(each))
        if not is_steady:
            yield Conditions(mean_a, next(known_c, None), "varying")
            continue
        is_interrupted = mean_a < CONTINUOUS_SHARE * main_a and _count_loads(span, session) > 2
        yield Conditions(main_a, next(known_c, None), "interrupted" if is_interrupted else "steady")


def _count_loads(span: Segment, session: Session) -> int:
    """How often the current came on. A taper lowers the mean current as rests do, but is one load."""
    sample = session.readings_at(np.linspace(span.first_scan + 1, span.last_scan, 5 * SAMPLES).astype(int))
    size_a = np.abs(np.nan_to_num(sample.string_current_a))
    is_off = size_a <= 0.002 * size_a.max(initial=0.0)
    is_rest = is_off[1:] & is_off[:-1]
    return 1 + int(np.count_nonzero(is_rest[:-1] & ~is_rest[1:]))


def _main_current_a(time_s: Array, current_a: Array) -> tuple[float, bool]:
    """The current that carried the middle amp-hour, and whether it carried most of them."""
    if not (current_a > 0).any():
        return 0.0, False
    moved = np.abs(current_a) * (np.gradient(time_s) + 1e-9 if len(time_s) > 1 else 1.0)
    main_a = weighted_median(current_a, moved)
    return main_a, bool(moved[np.abs(current_a - main_a) <= STEADY * main_a].sum() >= STEADY_SHARE * moved.sum())


def weighted_median(values: Array, weights: Array) -> float:
    order = values.argsort()
    running = weights[order].cumsum()
    return float(values[order][np.searchsorted(running, running[-1] / 2)])


def _tally(found: Sequence[Conditions]) -> Counter[Conditions]:
    """Near twins are counted as the first of them, so that thousands of discharges make few candidates."""
    firsts: dict[tuple[object, ...], Conditions] = {}
    counts: Counter[Conditions] = Counter()
    for each in found:
        degrees = None if each.temperature_c is None else round(each.temperature_c)
        counts[firsts.setdefault((round(50 * log(each.current_a)), degrees, each.load), each)] += 1
    return counts


def _like(conditions: Conditions, counts: Counter[Conditions]) -> int:
    return sum(count for each, count in counts.items() if conditions.is_like(each))


def _from_room_c(conditions: Conditions) -> int:
    """In bands, within which one temperature is as good as another."""
    if conditions.temperature_c is None:
        return 0
    return int(abs(conditions.temperature_c - ROOM_C) // NEAR_ROOM_C)
