"""The report: one HTML file that works offline and prints well."""

from collections.abc import Iterable
from functools import partial
from pathlib import Path

from cellcycler.analysis.grading import grade_cells
from cellcycler.analysis.grading.judge import Thresholds
from cellcycler.analysis.inputs import Source, definition_of, unique_sources
from cellcycler.analysis.outputs import write_whole
from cellcycler.session.reader import open_session
from cellcycler.spec.cell import load_cell
from cellcycler.spec.errors import InputError, Where
from cellcycler.views.report.page import report_page
from cellcycler.views.report.subject import Detail, Subject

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
) -> Path:
    """Writes the report of a session, or a comparison of several, and returns its path.

    By default it goes beside the first session. The other arguments are those of `grade_cells`.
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
    grade = partial(
        grade_cells,
        min_capacity=min_capacity,
        max_resistance=max_resistance,
        max_self_discharge=max_self_discharge,
        rated=rated,
        cell=cell,
        cycle=cycle,
    )
    packed = None if pack is None else grade(opened, pack=pack)
    detail = Detail.for_cells(sum(len(session.info.cells) for session in opened))
    subjects = []
    for session in opened:
        grading = grade(session)
        definition = definition_of(session) if cell is None else load_cell(cell)
        pass_mark_ah = thresholds.min_capacity_ah(grading.cells[0].rated_ah)
        subjects.append(Subject(session, definition, grading, pass_mark_ah, detail))
    write_whole(path, [report_page(subjects, packed)], remedy="Check the path, rights and free space.")
    return path


def _is_report(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(10_000)
    return not start or b"cellcycler report</title>" in start
