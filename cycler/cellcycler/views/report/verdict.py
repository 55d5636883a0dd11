"""The first thing that a report says."""

from collections import defaultdict
from dataclasses import dataclass
from statistics import median
from typing import Literal

import numpy as np

from cellcycler.spec.quantities import format_duration
from cellcycler.views.grades import remarks, tally
from cellcycler.views.report.subject import Subject
from cellcycler.wording import BLANK, amp_hours, counted, figure, listed

_ENDINGS = {
    "running": "The test is still running",
    "paused": "The test is paused",
    "stopped": "The test was stopped early",
    "faulted": "The test ended in a fault",
    "interrupted": "The test was interrupted",
}


@dataclass
class Verdict:
    tone: Literal["good", "warn", "bad"]
    headline: str
    findings: list[str]
    figures: dict[str, str]


def verdict_of(subject: Subject) -> Verdict:
    cells, progress = subject.grading.cells, subject.progress
    findings = []
    if progress.status != "completed":
        findings.append(f"{_ENDINGS[progress.status]}. {progress.reason}".strip())
    alike: dict[tuple[str | None, str], list[int | None]] = defaultdict(list)
    for cell in sorted(cells, key=lambda cell: ("fail", None, "pass").index(cell.grade)):
        if cell.grade == "fail" or cell.outliers or cell.notes:
            alike[cell.grade, remarks(cell)].append(cell.cell)
    for (grade, text), numbers in alike.items():
        one = len(numbers) == 1
        verbs = {"fail": ("fails", "fail"), None: ("has no grade", "have no grade"), "pass": ("passes", "pass")}[grade]
        findings.append(f"{'Cell' if one else 'Cells'} {listed(numbers)} {verbs[0] if one else verbs[1]}: {text}.")
    if subject.pass_mark_ah is None and any(cell.capacity_ah is not None for cell in cells):
        findings.append("The session has no rating to grade against. Give --rated, or --min-capacity in Ah.")
    if faults := sum(event.kind in ("fault", "guard") for event in subject.troubles):
        findings.append(f"{counted(faults, 'fault')} of the bench or the run; see below.")
    if gaps := subject.gaps:
        total = format_duration(sum(end_s - start_s for start_s, end_s in gaps))
        findings.append(f"{counted(len(gaps), 'gap')} in the record, {total} in all; see below.")

    is_bad = progress.status == "faulted" or any(cell.grade == "fail" for cell in cells)
    return Verdict("bad" if is_bad else "warn" if findings else "good", tally(cells), findings, _figures(subject))


def _figures(subject: Subject) -> dict[str, str]:
    cells = subject.grading.cells
    capacities_ah = [cell.capacity_ah for cell in cells if cell.capacity_ah is not None]
    resistances_ohm = [cell.resistance_ohm for cell in cells if cell.resistance_ohm is not None]
    heat = subject.timelines.get("temperature_c")
    warmest_c = float(np.nanmax(heat.values)) if heat and np.isfinite(heat.values).any() else None
    middle_ah = median(capacities_ah) if capacities_ah else None
    spread = (max(capacities_ah) - min(capacities_ah)) / middle_ah if middle_ah and len(capacities_ah) > 1 else None
    return {
        "Capacity": amp_hours(middle_ah),
        "Highest to lowest": BLANK if spread is None else f"{figure(spread, 1, 100)} %",
        "Resistance": f"{figure(median(resistances_ohm), 1, 1e3)} mΩ" if resistances_ohm else BLANK,
        "Top temperature": BLANK if warmest_c is None else f"{warmest_c:.1f} °C",
        "Cycles": f"{sum(cycle.cycle > 0 for cycle in subject.finished_cycles):,}",
        "Duration": format_duration(subject.progress.time_s),
    }
