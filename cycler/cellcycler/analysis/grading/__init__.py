"""Which cells are good, and which belong together."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from cellcycler.analysis.conditions import Conditions
from cellcycler.analysis.grading.judge import Thresholds, judge, mark_outliers, read_option
from cellcycler.analysis.grading.measure import measure
from cellcycler.analysis.grading.pack import Layout, build_pack
from cellcycler.analysis.grading.results import GradedCell, Grading
from cellcycler.analysis.inputs import Source, unique_sources
from cellcycler.analysis.study import Given, Study, align
from cellcycler.session.reader import Session as Session
from cellcycler.session.summary import serial_numbers
from cellcycler.spec import quantities as q
from cellcycler.spec.cell import load_cell
from cellcycler.spec.errors import InputError as InputError
from cellcycler.spec.errors import Where
from cellcycler.wording import counted, one_line

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".xlsx")

UNLIKE = "These capacities were not all measured at one rate and temperature, so compare only those that were."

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
    none. `cycle` chooses a session's discharge, and `column` a table's capacity. By default the discharge is
    the last at the rate and temperature that the cells share, nearest to 25 °C, and the column is the last.
    """
    thresholds = Thresholds.read(min_capacity, max_resistance, max_self_discharge)
    layout = None if pack is None else Layout.read(pack)
    definition = None if cell is None else load_cell(cell, where=Where("--cell"))
    rated_ah = None if definition is None else definition.capacity_ah
    if rated is not None:
        rated_ah = read_option("--rated", rated, q.CHARGE).value
    opened = [
        source
        if isinstance(source, Path) and source.suffix.lower() in TABLE_SUFFIXES
        else Study(source, Given(definition, rated), opening_cycle=cycle)
        for source in unique_sources(sources)
    ]
    align([each for each in opened if isinstance(each, Study)])
    return grade(opened, thresholds, cycle=cycle, layout=layout, column=column, rated_ah=rated_ah)


def grade(
    sources: Sequence[Path | Study],
    thresholds: Thresholds,
    *,
    cycle: int | None = None,
    layout: Layout | None = None,
    column: str | None = None,
    rated_ah: float | None = None,
) -> Grading:
    """A path is that of a table."""
    grading = Grading([], thresholds.criteria())
    found: list[tuple[float, bool, GradedCell]] = []
    for source in sources:
        if isinstance(source, Path):
            from cellcycler.analysis.grading.table import read_cells

            rows = read_cells(source, column, grading.warnings, rated_ah)
            found += [(0.0, not row.id.isdecimal() and not row.id.startswith("line "), row) for row in rows]
            continue
        cells, started = measure(source, cycle), source.info.started_unix or 0.0
        found += [(started, bool(name), item) for name, item in zip(serial_numbers(source.info), cells, strict=True)]
        if (status := source.progress.status) != "completed" and any(item.capacity_ah is not None for item in cells):
            name = one_line(source.session.path.name)
            grading.warnings.append(f"{name} is {status}, so its grades rest on the discharges finished so far.")

    grading.cells = _merge_retests(found, grading.warnings)
    for item in grading.cells:
        item.rated_ah = rated_ah or item.rated_ah
        judge(item, thresholds)
    for rating in {item.rated_ah for item in grading.cells}:
        batches = _by_conditions([item for item in grading.cells if item.rated_ah == rating])
        for batch in batches:
            mark_outliers(batch)
        if len(batches) > 1 and UNLIKE not in grading.warnings:
            grading.warnings.append(UNLIKE)
    measured = [item for item in grading.cells if item.capacity_ah is not None]
    if any(thresholds.min_capacity_ah(item.rated_ah) is None for item in measured):
        grading.warnings.append("Without a rating no cell can pass. Give --rated, or --min-capacity in Ah.")
    if layout is not None:
        grading.pack = build_pack([item for item in grading.cells if _fits(item, thresholds)], layout, grading.warnings)
        packed = [item for group in grading.pack.groups for item in group.cells]
        if len({(item.rated_ah, item.simulated) for item in packed}) > 1:
            grading.warnings.append("The pack mixes ratings, or real and simulated cells. Grade one kind at a time.")
    return grading


def _by_conditions(cells: Sequence[GradedCell]) -> list[list[GradedCell]]:
    """A cell whose conditions are not known goes with the first batch."""
    batches: dict[Conditions, list[GradedCell]] = {}
    for cell in cells:
        if cell.current_a is not None:
            own = Conditions(cell.current_a, cell.temperature_c)
            batches.setdefault(next((known for known in batches if known.is_like(own)), own), []).append(cell)
    first, *others = batches.values() or [[]]
    return [first + [cell for cell in cells if cell.current_a is None], *others]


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
