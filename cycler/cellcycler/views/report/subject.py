"""Everything that a report says about one session, read once."""

import pandas as pd

from cellcycler.analysis.health import health_of
from cellcycler.analysis.question import Question, question_of
from cellcycler.views.answers import answer_of
from cellcycler.views.charts import CHARTS
from cellcycler.views.charts.scope import Scope
from cellcycler.views.pages.chart import Chart

MIN_TREND_DISCHARGES = 10
MOST_BARS_IN_HALF_A_ROW = 10
LEADING: dict[Question, tuple[str, ...]] = {
    "formation": ("capacity", "efficiency", "curves", "life"),
    "capacity": ("capacity", "curves", "dqdv", "voltage"),
    "life": ("life", "efficiency", "curves"),
    "rate": ("rate", "curves"),
    "pulse": ("pulses", "power", "ocv", "voltage"),
    "ici": ("ici", "diffusion"),
    "open-circuit": ("ocv", "diffusion"),
    "self-discharge": ("self-discharge", "capacity", "curves"),
    "orbit": ("orbit", "life"),
}
"""The charts that answer each question. The first two that a session has lead its report."""
ONLY_FOR = {
    "pulses": ("pulse",),
    "power": ("pulse",),
    "ocv": ("pulse", "open-circuit"),
    "ici": ("ici",),
    "diffusion": ("ici", "open-circuit"),
    "orbit": ("orbit",),
    "self-discharge": ("self-discharge",),
    "rate": ("rate",),
}
BY_CYCLE = ("life", "efficiency", "resistance", "peak-voltage")
STEPPED = ("pulse", "open-circuit")
"""Tests whose cycles are only steps of one discharge."""


class Subject:
    def __init__(self, scope: Scope) -> None:
        self.scope, self.study, self.grading, self.detail = scope, scope.study, scope.grading, scope.detail
        session = self.study.session
        self.path, self.info, self.progress = session.path, session.info, self.study.progress
        self.removals = self.study.removals
        self.troubles = session.log(kinds=["limit", "fault", "guard", "gap"])
        self.remarks = session.log(kinds=["warning", "notice", "wait", "alarm"], last=self.detail.marks)
        self.question = question_of(self.study)
        self.answer = answer_of(self.study, self.question)
        self.health = self._read_health()
        scope.overlays |= self.question in ("life", "rate", "orbit", "self-discharge")
        self.charts = self._draw()
        self.leading = [name for name in LEADING[self.question] if name in self.charts][:2]
        if "capacity" in self.charts and len(self.info.cells) > MOST_BARS_IN_HALF_A_ROW:
            self.charts["capacity"].wide = True
            self.leading = ["capacity"] if self.leading[0] == "capacity" else self.leading
        for name in self.leading:
            self.charts[name].wide = len(self.leading) == 1

    def _draw(self) -> dict[str, Chart]:
        """Without those that would be empty, or would mean nothing for this test."""
        left_out = {name for name, questions in ONLY_FOR.items() if self.question not in questions}
        if len(self.info.cells) == 1:
            left_out |= {"capacity", "string"}
        if self.question in STEPPED:
            left_out |= {*BY_CYCLE, "curves"}
        if self.question == "rate":
            left_out |= {"life", "efficiency"}
        if self.scope.soc:
            left_out.add("net")
        charts = {name: kind.draw(self.scope) for name, kind in CHARTS.items() if name not in left_out}
        return {name: chart for name, chart in charts.items() if not chart.is_empty}

    def _read_health(self) -> list[list[float | None]]:
        """Each cell's capacity in percent of its first, and its trend, in a test with enough cycles to show one."""
        if self.study.definition is None or max(map(len, self.study.discharges)) < MIN_TREND_DISCHARGES:
            return []
        frame = health_of(self.study, self.study.definition)[["retained_percent", "points_per_100_cycles"]]
        return [[None if pd.isna(value) else value for value in row] for row in frame.to_numpy()]
