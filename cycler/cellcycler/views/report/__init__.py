"""The report: one HTML file that works offline and prints well."""

from collections.abc import Iterable
from pathlib import Path

from cellcycler.analysis.grading import grade
from cellcycler.analysis.grading.judge import Thresholds
from cellcycler.analysis.grading.pack import Layout
from cellcycler.analysis.inputs import Source, unique_sources
from cellcycler.analysis.outputs import write_whole
from cellcycler.analysis.study import Given, Study, align
from cellcycler.session.reader import open_session
from cellcycler.spec.errors import InputError, Where
from cellcycler.views.charts.scope import Detail, Scope
from cellcycler.views.report.page import report_page
from cellcycler.views.report.subject import Subject

MAX_SESSIONS = 12


def write_report(
    sessions: Source | Iterable[Source],
    out: str | Path | None = None,
    *,
    min_capacity: str = "80 %",
    max_resistance: str | None = None,
    max_self_discharge: str | None = None,
    rated: str | None = None,
    cell: str | Path | None = None,
    cycle: int | None = None,
    pack: str | None = None,
    active_mass: str | None = None,
    anode: bool = False,
    radius: str | None = None,
    min_voltage: str | None = None,
    max_voltage: str | None = None,
) -> Path:
    """Writes the report of a session, or a comparison of several, and returns its path.

    By default it goes beside the first session. The other arguments are those of `grade_cells` and `analyse`.
    """
    sources = unique_sources(sessions)
    if len(sources) > MAX_SESSIONS:
        raise InputError(f"{len(sources)} sessions are too many for one report. Name at most {MAX_SESSIONS}.")
    opened = [open_session(source) for source in sources]
    path = opened[0].path.with_suffix(".html") if out is None else Path(out)
    if path.is_dir() or any(path.resolve() == session.path.resolve() for session in opened):
        raise InputError("this is a folder or a session. Name a file, such as report.html.", Where(str(path)))
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError("a report is a web page. Give it a name that ends in .html.", Where(str(path)))
    if path.exists() and not _is_report(path):
        raise InputError("this file exists, and is not an earlier report. Choose another name.", Where(str(path)))

    thresholds = Thresholds.read(min_capacity, max_resistance, max_self_discharge)
    layout = None if pack is None else Layout.read(pack)
    given = Given(cell, rated, active_mass, anode, radius, min_voltage, max_voltage)
    studies = [Study(session, given, opening_cycle=cycle) for session in opened]
    align(studies)
    packed = None if layout is None else grade(studies, thresholds, cycle=cycle, layout=layout)
    detail = Detail.for_cells(sum(len(session.info.cells) for session in opened))
    subjects = [Subject(Scope(study, studies, detail, thresholds=thresholds, cycle=cycle)) for study in studies]
    write_whole(path, [report_page(subjects, packed)], remedy="Check the path, rights and free space.")
    return path


def _is_report(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(10_000)
    return not start or b"cellcycler report</title>" in start
