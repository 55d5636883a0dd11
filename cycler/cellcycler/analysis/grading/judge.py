"""Pass or fail against thresholds, and outliers against the batch."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median
from typing import NamedTuple

from cellcycler.analysis.grading.results import GradedCell, Outlier
from cellcycler.spec import quantities as q
from cellcycler.spec.errors import InputError, Where, quoted
from cellcycler.spec.quantities import Quantity

MIN_BATCH = 5
MAX_SCORE = 3.5  # Iglewicz and Hoaglin's limit on the modified z-score
MAD_PER_SIGMA = 0.6745
IMPLAUSIBLE_SHARE = 2.0
COLD_C = 15.0
"""Below this, a capacity says little against a rating."""
ROUNDING = 1e-9


class _Measure(NamedTuple):
    high: Outlier
    attribute: str
    min_share: float
    min_step: float
    """An outlier is also this far from the median, so that a very even batch has none."""
    low: Outlier | None = None


_MEASURES = (
    _Measure("high capacity", "capacity_ah", 0.02, 0.0, low="low capacity"),
    _Measure("high resistance", "resistance_ohm", 0.1, 0.0),
    _Measure("high self-discharge", "self_discharge_percent_per_month", 0.25, 1.0),
    _Measure("high self-discharge", "drift_mv_per_day", 0.25, 0.5),
)


def read_option(flag: str, text: str, *kinds: q.Kind) -> Quantity:
    try:
        quantity = q.parse(text, *kinds)
    except ValueError as error:
        raise InputError(f"the value {error}", Where(flag)) from None
    if quantity.value <= 0:
        raise InputError(f"the value is {quoted(text)}, but must be above zero.", Where(flag))
    return quantity


@dataclass(frozen=True)
class Thresholds:
    min_capacity: Quantity
    max_resistance: Quantity | None
    max_self_discharge: Quantity | None

    @classmethod
    def read(cls, min_capacity: str, max_resistance: str | None, max_self_discharge: str | None) -> "Thresholds":
        return cls(
            read_option("--min-capacity", min_capacity, q.SHARE, q.CHARGE),
            None if max_resistance is None else read_option("--max-resistance", max_resistance, q.RESISTANCE),
            None if max_self_discharge is None else read_option("--max-self-discharge", max_self_discharge, q.SHARE),
        )

    def criteria(self) -> list[str]:
        of_rating = " of its rating" if self.min_capacity.unit == q.SHARE.unit else ""
        criteria = [f"capacity at least {self.min_capacity}{of_rating}"]
        if self.max_resistance:
            criteria.append(f"resistance at most {self.max_resistance}")
        if self.max_self_discharge:
            criteria.append(f"self-discharge at most {self.max_self_discharge} a month")
        return criteria

    def min_capacity_ah(self, rated_ah: float | None) -> float | None:
        if self.min_capacity.unit == q.SHARE.unit and rated_ah is None:
            return None
        return self.min_capacity.amp_hours(rated_ah or 0.0)


def judge(cell: GradedCell, thresholds: Thresholds) -> None:
    """A cell passes only if everything that the thresholds ask about was measured."""
    if cell.capacity_ah is None or cell.out == "operator":
        return
    least_ah = thresholds.min_capacity_ah(cell.rated_ah)
    failures, unknown = [], []
    if least_ah is not None and cell.capacity_ah < least_ah * (1 - ROUNDING):
        is_cold = cell.temperature_c is not None and cell.temperature_c < COLD_C
        if not is_cold or thresholds.min_capacity.unit != q.SHARE.unit:
            failures.append(f"capacity under {thresholds.min_capacity}")
        elif cell.capacity_25c_ah is None:
            unknown.append(f"under {thresholds.min_capacity}, but at {cell.temperature_c:z.0f} °C: test it near 25 °C")
        elif cell.capacity_25c_ah < least_ah:
            failures.append(f"capacity under {thresholds.min_capacity}, even corrected to 25 °C")
        else:
            cell.notes.append("judged on its capacity corrected to 25 °C")
    if (cell.share_of_rating or 0.0) > IMPLAUSIBLE_SHARE:
        unknown.append("over twice its rating, so check the rating and the units")
    for name, value, scale, most in (
        ("resistance", cell.resistance_ohm, 1.0, thresholds.max_resistance),
        ("self-discharge", cell.self_discharge_percent_per_month, 0.01, thresholds.max_self_discharge),
    ):
        if most is not None and value is None:
            unknown.append(f"{name} not measured")
        elif most is not None and value is not None and value * scale > most.value * (1 + ROUNDING):
            failures.append(f"{name} over {most}")
    cell.notes[:0] = failures + unknown
    if failures or cell.out:
        cell.grade = "fail"
    elif least_ah is not None and not unknown:
        cell.grade = "pass"


def mark_outliers(cells: Sequence[GradedCell]) -> None:
    """By the median absolute deviation, which the outliers themselves cannot widen."""
    for measure in _MEASURES:
        measured = [(cell, value) for cell in cells if (value := getattr(cell, measure.attribute)) is not None]
        if len(measured) < MIN_BATCH:
            continue
        middle = median(value for _, value in measured)
        sigma = median(abs(value - middle) for _, value in measured) / MAD_PER_SIGMA
        limit = max(MAX_SCORE * sigma, measure.min_share * abs(middle), measure.min_step)
        for cell, value in measured:
            label = measure.high if value > middle else measure.low
            if label and abs(value - middle) > limit and label not in cell.outliers:
                cell.outliers.append(label)
