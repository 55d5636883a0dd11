"""The first thing that a report says."""

from collections import defaultdict
from dataclasses import dataclass
from statistics import median
from typing import Literal

import numpy as np

from cellcycler.spec.quantities import format_duration
from cellcycler.views.charts.scope import DEFAULT_THRESHOLDS
from cellcycler.views.grades import method, remarks, tally
from cellcycler.views.report.subject import Subject
from cellcycler.wording import BLANK, amp_hours, counted, figure, listed, ohms

Tone = Literal["good", "warn", "bad", "plain"]

_ENDINGS = {
    "running": "The test is still running",
    "paused": "The test is paused",
    "stopped": "The test was stopped early",
    "faulted": "The test ended in a fault",
    "interrupted": "The test was interrupted",
}


@dataclass
class Verdict:
    tone: Tone
    headline: str
    findings: list[str]
    figures: dict[str, str]
    common: dict[str, str]
    """The figures that every test has, for a comparison."""
    method: str
    is_a_grade: bool


def verdict_of(subject: Subject) -> Verdict:
    cells, progress = subject.grading.cells, subject.progress
    answer, findings = subject.answer, []
    is_a_grade = subject.question in ("formation", "capacity")
    # A life test is meant to wear its cells out, so their grades are news only to a reader who set the thresholds.
    heeds_grades = subject.question != "life" or subject.scope.thresholds != DEFAULT_THRESHOLDS
    if progress.status != "completed":
        findings.append(f"{_ENDINGS[progress.status]}. {progress.reason}".strip())
    alike: dict[tuple[str | None, str], list[int | None]] = defaultdict(list)
    for cell in sorted(cells, key=lambda cell: ("fail", None, "pass").index(cell.grade)):
        if cell.out or cell.outliers or (cell.grade == "fail" and heeds_grades) or (is_a_grade and cell.notes):
            alike[cell.grade, remarks(cell)].append(cell.cell)
    for (grade, text), numbers in alike.items():
        one = len(numbers) == 1
        verbs = {"fail": ("fails", "fail"), None: ("has no grade", "have no grade"), "pass": ("passes", "pass")}[grade]
        findings.append(f"{'Cell' if one else 'Cells'} {listed(numbers)} {verbs[0] if one else verbs[1]}: {text}.")
    lacks_rating = subject.scope.thresholds.min_capacity_ah(subject.study.rated_ah) is None
    if is_a_grade and lacks_rating and any(cell.capacity_ah is not None for cell in cells):
        findings.append("The session has no rating to grade against. Give --rated, or --min-capacity in Ah.")
    if faults := sum(event.kind in ("fault", "guard") for event in subject.troubles):
        findings.append(f"{counted(faults, 'fault')} of the bench or the run; see below.")
    if gaps := subject.scope.gaps:
        total = format_duration(sum(end_s - start_s for start_s, end_s in gaps))
        findings.append(f"{counted(len(gaps), 'gap')} in the record, {total} in all; see below.")

    common = _figures(subject)
    has_failed = any(cell.out == "limit" or (cell.grade == "fail" and heeds_grades) for cell in cells)
    is_bad = progress.status == "faulted" or has_failed
    if not is_a_grade:
        figures = answer.figures | {label: common[label] for label in ("Top temperature", "Duration")}
        tone: Tone = "bad" if is_bad else "warn" if findings else "plain"
        return Verdict(tone, answer.headline, answer.findings + findings, figures, common, answer.method, is_a_grade)
    headline = tally(cells)
    if lacks_rating and all(cell.capacity_ah is not None and not cell.out for cell in cells):
        headline = f"{answer.headline}; not graded"
    tone = "bad" if is_bad else "warn" if findings else "good"
    figures = {"Capacity": common["Capacity"]} | answer.figures | common
    findings += answer.findings
    return Verdict(tone, headline, findings, figures, common, " ".join(method(subject.grading)), is_a_grade)


def _figures(subject: Subject) -> dict[str, str]:
    cells = subject.grading.cells
    capacities_ah = [cell.capacity_ah for cell in cells if cell.capacity_ah is not None]
    resistances_ohm = [cell.resistance_ohm for cell in cells if cell.resistance_ohm is not None]
    heat = subject.scope.timelines.get("temperature_c")
    warmest_c = float(np.nanmax(heat.values)) if heat and np.isfinite(heat.values).any() else None
    middle_ah = median(capacities_ah) if capacities_ah else None
    spread = (max(capacities_ah) - min(capacities_ah)) / middle_ah if middle_ah and len(capacities_ah) > 1 else None
    finished = subject.scope.rows("cycles")
    return {
        "Capacity": amp_hours(middle_ah),
        "Highest to lowest": BLANK if spread is None else f"{figure(spread, 1, 100)} %",
        "Resistance": ohms(median(resistances_ohm)) if resistances_ohm else BLANK,
        "Top temperature": BLANK if warmest_c is None else f"{warmest_c:.1f} °C",
        "Cycles": f"{finished.query('complete and cycle > 0')['cycle'].nunique():,}",
        "Duration": format_duration(subject.progress.time_s),
    }
