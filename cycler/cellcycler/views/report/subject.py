"""Everything that a report says about one session, read once."""

from collections import Counter
from math import isnan
from typing import NamedTuple

import numpy as np

from cellcycler.analysis.capacity import full_discharges
from cellcycler.analysis.curves import read_curves
from cellcycler.analysis.cycles import discharged_ah
from cellcycler.analysis.grading.results import Grading
from cellcycler.analysis.segments import Segment, find_sweeps, read_steps
from cellcycler.session.reader import Session
from cellcycler.spec.cell import Cell
from cellcycler.spec.errors import InputError
from cellcycler.views.report.timelines import Timeline, extremes, read_timelines

SWEEPS_PER_CYCLE = 4
MIN_TREND_DISCHARGES = 10
# Each of these analyses reads the scans once more, which a longer session's report has no time for.
MAX_ESTIMATED_SCANS = 300_000
MAX_TREND_SCANS = 1_000_000


class Detail(NamedTuple):
    """How much of a session is drawn. This sets the size of a report, whatever the length of the test."""

    buckets: int
    cycles: int
    curve_points: int
    marks: int
    """Also the rows of a log."""

    @classmethod
    def for_cells(cls, cells: int) -> "Detail":
        """For a report on this many cells in all."""
        share = 20 / max(cells, 5)
        cycles, points = max(2, min(6, int(6 * share))), max(40, min(300, int(120 * share)))
        return cls(int(1000 * share), cycles, points, int(1000 * min(share, 1)))


class Subject:
    def __init__(
        self, session: Session, definition: Cell | None, grading: Grading, pass_mark_ah: float | None, detail: Detail
    ) -> None:
        self.path, self.info, self.progress = session.path, session.info, session.progress()
        self.grading, self.pass_mark_ah, self.detail = grading, pass_mark_ah, detail
        self.removals = sorted(session.log(kinds=["removal"]), key=lambda event: event.time_s)
        self.troubles = session.log(kinds=["limit", "fault", "guard", "gap"])
        self.remarks = session.log(kinds=["warning", "notice", "wait", "alarm"], last=detail.marks)
        self.cycles = session.cycle_results()
        self.finished_cycles = self.cycles[:-1] if self.progress.open_cycle else self.cycles
        self.discharges = full_discharges(session, definition)
        self.discharged_ah = discharged_ah(self.discharges, self.finished_cycles)
        graded = Counter(cell.cycle for cell in grading.cells if cell.cycle is not None)
        self.graded_cycle = graded.most_common(1)[0][0] if graded else None
        self.sweeps = [(sweep, read_curves(session, sweep)) for sweep in self._sweeps_to_draw(session)]
        self.timelines = read_timelines(session, self.progress.scans, detail.buckets)
        self.soc_note = "The estimate made during the test."
        if "net_ah" in self.timelines:
            self.soc_note = self._estimate_soc(session, definition)
        self.health = self._read_health(session, definition)

    @property
    def gaps(self) -> list[tuple[float, float]]:
        """When each began and ended."""
        return [(e.time_s - e.data.get("duration_s", 0.0), e.time_s) for e in self.troubles if e.kind == "gap"]

    def _sweeps_to_draw(self, session: Session) -> list[Segment]:
        """The longest of the graded cycle, and of others spread from the first to the last."""
        by_cycle: dict[int, list[Segment]] = {}
        for sweep in find_sweeps(read_steps(session, self.progress)):
            by_cycle.setdefault(sweep.cycle, []).append(sweep)
        places = {round(place) for place in np.linspace(0, len(by_cycle) - 1, self.detail.cycles)}
        chosen = [cycle for place, cycle in enumerate(by_cycle) if place in places or cycle == self.graded_cycle]
        sweeps = []
        for cycle in sorted(chosen):
            longest = sorted(by_cycle[cycle], key=lambda sweep: -sweep.duration_s)[:SWEEPS_PER_CYCLE]
            sweeps += sorted(longest, key=lambda sweep: sweep.start_s)
        return sweeps

    def _estimate_soc(self, session: Session, definition: Cell | None) -> str:
        """Puts an estimate in place of the net charge where it can, and says what is shown."""
        if definition is None:
            return "The session has no state of charge. Give --cell to estimate it."
        if self.progress.scans > MAX_ESTIMATED_SCANS:
            return "The session is too long to estimate its state of charge here. Use: cycler soc"
        from cellcycler.analysis.state_of_charge.estimating import estimate_soc

        try:
            frame = estimate_soc(session, definition)
        except InputError as error:
            return f"The state of charge cannot be estimated. {error}"
        time_s, percent = (frame[key].to_numpy().reshape(-1, len(self.info.cells)) for key in ("time_s", "soc_percent"))
        self.timelines["soc"] = Timeline(*extremes(time_s[:, 0], percent / 100, -(-len(time_s) // self.detail.buckets)))
        del self.timelines["net_ah"]
        return f"Estimated afterwards by the hybrid method, for {definition.name}."

    def _read_health(self, session: Session, definition: Cell | None) -> list[tuple[float | None, float | None]]:
        """Each cell's capacity in percent of its first, and its trend, in a test with enough cycles to show one."""
        too_few = max(map(len, self.discharges)) < MIN_TREND_DISCHARGES
        if definition is None or too_few or self.progress.scans > MAX_TREND_SCANS:
            return []
        from cellcycler.analysis.health import state_of_health

        frame = state_of_health(session, definition)[["retained_percent", "points_per_100_cycles"]]
        return [(None if isnan(kept) else kept, None if isnan(trend) else trend) for kept, trend in frame.to_numpy()]
