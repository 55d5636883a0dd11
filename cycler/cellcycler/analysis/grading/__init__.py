"""Which cells are good, and which belong together."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from cellcycler.analysis.grading.judge import Thresholds, judge, mark_outliers, read_option
from cellcycler.analysis.grading.measure import measure
from cellcycler.analysis.grading.pack import Layout, build_pack
from cellcycler.analysis.grading.results import GradedCell, Grading
from cellcycler.analysis.inputs import Source, definition_of, unique_sources
from cellcycler.session.reader import Session as Session
from cellcycler.session.reader import open_session
from cellcycler.session.summary import serial_numbers
from cellcycler.spec import quantities as q
from cellcycler.spec.cell import load_cell
from cellcycler.spec.errors import InputError as InputError
from cellcycler.spec.errors import Where
from cellcycler.wording import counted, one_line

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".xlsx")

_MEASURED = ("resistance_ohm", "self_discharge_percent_per_month", "drift_mv_per_day")


def grade_cells(
    sources: Source | Iterable[Source],
    *,
    min_capacity: str = "80 %",
    max_resistance: str | None = None,
    max_self_discharge: str | None = None,
    rated: str | None = None,
    cell: str | Path | None = None,
    cycle: int | None = None,
    column: str | None = None,
    pack: str | None = None,
) -> Grading:
    """Grades the cells of sessions or plain tables, and matches them for a `pack` such as "4s2p".

    Quantities are written with their units. `rated` or the definition `cell` gives the rating where a source has
    none. `cycle` chooses a session's discharge, and `column` a table's capacity; the default for both is the last.
    """
    thresholds = Thresholds.read(min_capacity, max_resistance, max_self_discharge)
    layout = None if pack is None else Layout.read(pack)
    definition = None if cell is None else load_cell(cell, where=Where("--cell"))
    rated_ah = None if definition is None else definition.capacity_ah
    if rated is not None:
        rated_ah = read_option("--rated", rated, q.CHARGE).value

    grading = Grading([], thresholds.criteria())
    found: list[tuple[float, bool, GradedCell]] = []
    for source in unique_sources(sources):
        if isinstance(source, Path) and source.suffix.lower() in TABLE_SUFFIXES:
            from cellcycler.analysis.grading.table import read_cells

            rows = read_cells(source, column, grading.warnings, rated_ah)
            found += [(0.0, not row.id.isdecimal() and not row.id.startswith("line "), row) for row in rows]
            continue
        session = open_session(source)
        cells = measure(session, definition or definition_of(session), cycle)
        started = session.info.started_unix or 0.0
        found += [(started, bool(name), item) for name, item in zip(serial_numbers(session.info), cells, strict=True)]
        if (status := session.status) != "completed" and any(item.capacity_ah is not None for item in cells):
            name = one_line(session.path.name)
            grading.warnings.append(f"{name} is {status}, so its grades rest on the discharges finished so far.")

    grading.cells = _merge_retests(found, grading.warnings)
    for item in grading.cells:
        item.rated_ah = rated_ah or item.rated_ah
        judge(item, thresholds)
    for rating in {item.rated_ah for item in grading.cells}:
        mark_outliers([item for item in grading.cells if item.rated_ah == rating])
    measured = [item for item in grading.cells if item.capacity_ah is not None]
    if any(thresholds.min_capacity_ah(item.rated_ah) is None for item in measured):
        grading.warnings.append("Without a rating no cell can pass. Give --rated, or --min-capacity in Ah.")
    if layout is not None:
        grading.pack = build_pack([item for item in grading.cells if _fits(item, thresholds)], layout, grading.warnings)
        packed = [item for group in grading.pack.groups for item in group.cells]
        if len({(item.rated_ah, item.simulated) for item in packed}) > 1:
            grading.warnings.append("The pack mixes ratings, or real and simulated cells. Grade one kind at a time.")
    return grading


def _fits(cell: GradedCell, thresholds: Thresholds) -> bool:
    """It passed, or lacks only a rating to be judged by."""
    unmeasured = (thresholds.max_resistance and cell.resistance_ohm is None) or (
        thresholds.max_self_discharge and cell.self_discharge_percent_per_month is None
    )
    return cell.capacity_ah is not None and cell.grade != "fail" and not cell.out and not unmeasured


def _merge_retests(found: Sequence[tuple[float, bool, GradedCell]], warnings: list[str]) -> list[GradedCell]:
    """One serial number is one cell, with the latest of each measurement. A pack must not hold it twice."""
    tests: dict[object, list[tuple[float, GradedCell]]] = {}
    for started, has_serial, cell in found:
        tests.setdefault((cell.id, cell.simulated) if has_serial else id(cell), []).append((started, cell))
    merged = []
    for history in tests.values():
        latest_first = [cell for _, cell in sorted(history, key=lambda test: test[0])][::-1]
        cell = next((item for item in latest_first if item.capacity_ah is not None or item.out), latest_first[0])
        for name in _MEASURED:
            values = [getattr(item, name) for item in latest_first]
            setattr(cell, name, next((value for value in values if value is not None), None))
        merged.append(cell)
    if retested := sum(len(history) > 1 for history in tests.values()):
        warnings.append(f"{counted(retested, 'serial number')} came up more than once; the latest results were used.")
    return merged
