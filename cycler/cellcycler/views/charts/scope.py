"""What is to be drawn of one session, in how much detail and in which units."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from cellcycler.analysis.curves import Curve, choose_sweeps, read_curves
from cellcycler.analysis.grading import grade
from cellcycler.analysis.grading.judge import Thresholds
from cellcycler.analysis.grading.results import Grading
from cellcycler.analysis.question import LIFE_CYCLES
from cellcycler.analysis.segments import Segment
from cellcycler.analysis.study import Study
from cellcycler.analysis.tables import table_of
from cellcycler.spec.errors import InputError
from cellcycler.views.charts.timelines import Timeline, extremes, read_timelines
from cellcycler.views.pages.chart import cell_names, time_axis
from cellcycler.wording import Unit, unit_for

MAX_ESTIMATED_SCANS = 300_000
DEFAULT_THRESHOLDS = Thresholds.read("80 %", None, None)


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


class Scope:
    def __init__(
        self,
        study: Study,
        peers: Sequence[Study],
        detail: Detail,
        *,
        columns: Sequence[int] | None = None,
        thresholds: Thresholds = DEFAULT_THRESHOLDS,
        cycle: int | None = None,
    ) -> None:
        """`peers` are all the sessions that share its axes, and so its units. `cycle` is the one to grade on."""
        self.study, self.detail, self.cycle = study, detail, cycle
        self.thresholds = thresholds
        self.columns = range(len(study.info.cells)) if columns is None else columns
        self.names = cell_names(study.info)
        self.overlays = len(self.columns) == 1
        """Whether cycles are first shown together, rather than one at a time."""
        largest_ah = max(peer.largest_ah for peer in peers)
        self.charge = unit_for(largest_ah, "Ah")
        self.current = unit_for(largest_ah, "A")
        self.resistance = Unit("Ω", 1.0) if 0 < largest_ah < 0.05 else Unit("mΩ", 1e3)
        self.power = unit_for(10 * largest_ah, "W")
        if study.active_mass_g and all(peer.active_mass_g for peer in peers):
            self.charge = Unit("mAh/g", 1e3 / study.active_mass_g)
        self.time_label, self.time_unit_s = time_axis(max(map(_last_shown_s, peers)))
        self.soc_note = "The estimate made during the test."

    def rows(self, table: str) -> pd.DataFrame:
        """Those of the chosen cells and cycles."""
        frame = table_of(self.study, table)
        kept = frame["cell"].isin([self.study.info.cells[column] for column in self.columns])
        if self.study.chosen_cycles is not None and "cycle" in frame:
            kept &= frame["cycle"].isin(self.study.chosen_cycles)
        return frame[kept]

    def by_cell(self, frame: pd.DataFrame) -> list[tuple[int, pd.DataFrame]]:
        """Each cell's column, with its rows."""
        return [(self.study.session.column_of(str(cell)), own) for cell, own in frame.groupby("cell", sort=False)]

    @cached_property
    def grading(self) -> Grading:
        return grade([self.study], self.thresholds, cycle=self.cycle)

    @cached_property
    def graded_cycle(self) -> int | None:
        cycles = [cell.cycle for cell in self.grading.cells if cell.cycle is not None]
        return max(cycles, key=cycles.count, default=None)

    @cached_property
    def sweeps(self) -> list[tuple[Segment, list[Curve]]]:
        always = {self.graded_cycle or 0}
        if len(self.study.like(0, self.study.cycling)) < LIFE_CYCLES:
            always.update(self.rows("rate")["cycle"])
        chosen, _ = choose_sweeps(self.study, self.detail.cycles, always)
        return [(sweep, read_curves(self.study.session, sweep)) for sweep in chosen]

    @cached_property
    def shown_steps(self) -> list[Segment]:
        chosen = self.study.chosen_cycles
        return [step for step in self.study.steps if chosen is None or step.cycle in chosen]

    @cached_property
    def gaps(self) -> list[tuple[float, float]]:
        """When each began and ended."""
        gaps = self.study.session.log(kinds=["gap"])
        return [(gap.time_s - gap.data.get("duration_s", 0.0), gap.time_s) for gap in gaps]

    @cached_property
    def timelines(self) -> dict[str, Timeline]:
        first, last = 0, self.study.progress.scans
        if self.study.chosen_cycles is not None:
            first, last = (
                (self.shown_steps[0].first_scan, self.shown_steps[-1].last_scan) if self.shown_steps else (0, 0)
            )
        return read_timelines(self.study.session, first, last, self.detail.buckets)

    @cached_property
    def soc(self) -> Timeline | None:
        """As recorded, or else estimated now. `soc_note` then says which, or why there is none."""
        study = self.study
        if "net_ah" not in self.timelines:
            return self.timelines.get("soc")
        if study.definition is None:
            self.soc_note = "The session has no state of charge. Give --cell to estimate it."
            return None
        if study.progress.scans > MAX_ESTIMATED_SCANS:
            self.soc_note = "The session is too long to estimate its state of charge here. Use: cycler soc"
            return None
        from cellcycler.analysis.state_of_charge.estimating import estimate_soc

        try:
            frame = estimate_soc(study.session, study.definition)
        except InputError as error:
            self.soc_note = f"The state of charge cannot be estimated. {error}"
            return None
        self.soc_note = f"Estimated afterwards by the hybrid method, for {study.definition.name}."
        time_s, percent = (np.reshape(frame[key], (-1, len(self.names))) for key in ("time_s", "soc_percent"))
        return Timeline(*extremes(time_s[:, 0], percent / 100, -(-len(time_s) // self.detail.buckets)))


def _last_shown_s(study: Study) -> float:
    if study.chosen_cycles is None:
        return study.progress.time_s
    return max((step.end_s for step in study.steps if step.cycle in study.chosen_cycles), default=0.0)
