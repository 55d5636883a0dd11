"""A grading in words, for the terminal and the report."""

from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import PurePath
from typing import NamedTuple

from rich.cells import cell_len

from cellcycler.analysis.grading.results import GradedCell, Grading, Pack
from cellcycler.wording import BLANK, amp_hours, counted, figure, listed, one_line


class Column(NamedTuple):
    title: str
    write: Callable[[GradedCell], str]


_MEASUREMENTS = (
    Column("Capacity", lambda cell: amp_hours(cell.capacity_ah)),
    Column("% of rating", lambda cell: figure(cell.share_of_rating, 1, 100)),
    Column("At 25 °C", lambda cell: amp_hours(cell.capacity_25c_ah if _is_off_25c(cell) else None)),
    Column("Cycle", lambda cell: figure(cell.cycle, 0)),
    Column("Resistance, mohm", lambda cell: figure(cell.resistance_ohm, 1, 1e3)),
    Column("Loss, %/month", lambda cell: figure(cell.self_discharge_percent_per_month, 1)),
    Column("Drift, mV/day", lambda cell: figure(cell.drift_mv_per_day, 2)),
)


def _is_off_25c(cell: GradedCell) -> bool:
    return cell.temperature_c is not None and abs(cell.temperature_c - 25) >= 2


def measured_columns(cells: Sequence[GradedCell]) -> list[Column]:
    """Those with a value for at least one cell."""
    return [column for column in _MEASUREMENTS if any(column.write(cell) != BLANK for cell in cells)]


def remarks(cell: GradedCell) -> str:
    return "; ".join([*cell.notes, *(f"outlier: {label}" for label in cell.outliers)])


def tally(cells: Sequence[GradedCell]) -> str:
    grades = Counter(cell.grade for cell in cells)
    if not grades["pass"] and not grades["fail"]:
        measured = all(cell.capacity_ah is not None and not cell.out for cell in cells)
        return "Measured, but not graded" if measured else "No cell has a grade"
    if len(cells) == 1:
        return "The cell passes" if grades["pass"] else "The cell fails"
    if grades["pass"] == len(cells):
        return f"All {len(cells):,} cells pass"
    parts = [f"{grades['pass']:,} of {len(cells):,} cells pass"]
    if grades["fail"]:
        parts.append(f"{grades['fail']:,} {'fails' if grades['fail'] == 1 else 'fail'}")
    if grades[None]:
        parts.append(f"{grades[None]:,} {'has' if grades[None] == 1 else 'have'} no grade")
    return ", ".join(parts)


def method(grading: Grading) -> list[str]:
    """What was asked of the cells, and where their capacities came from."""
    ratings = sorted({cell.rated_ah for cell in grading.cells if cell.rated_ah})
    rated = f" Rated {listed(map(amp_hours, ratings))}." if ratings else ""
    lines = [f"To pass: {listed(grading.criteria)}.{rated}"]
    bases = Counter(cell.basis for cell in grading.cells if cell.basis)
    if len(bases) == 1:
        lines.append(f"Capacity is from {next(iter(bases))}.")
    elif bases:
        shares = [f"{basis} ({counted(cells, 'cell')})" for basis, cells in bases.items()]
        lines.append(f"Capacity is from {listed(shares, 4)}.")
    return lines


def pack_summary(pack: Pack) -> list[str]:
    short_mah = 1e3 * (pack.upper_bound_ah - pack.capacity_ah)
    return [
        f"The {pack.layout} pack holds {amp_hours(pack.capacity_ah)}, and its groups differ by "
        f"{1e3 * pack.spread_ah:.1f} mAh. {counted(len(pack.spares), 'cell')} to spare.",
        f"A random pick holds {amp_hours(pack.random_capacity_ah)} on average, with groups "
        f"{1e3 * pack.random_spread_ah:.1f} mAh apart: matching gains {pack.gain_percent:z.2f} %.",
        "No other choice holds more." if short_mah < 1e-6 else f"No choice holds over {short_mah:.2g} mAh more.",
    ]


def cell_label(cell: GradedCell, with_source: bool) -> str:
    name = cell.id if cell.cell is None or cell.id == str(cell.cell) else f"{cell.cell} ({cell.id})"
    return one_line(f"{PurePath(cell.source).stem}: {name}" if with_source else name, 100)


def grading_text(grading: Grading) -> str:
    several = len({cell.source for cell in grading.cells}) > 1
    columns = measured_columns(grading.cells)
    rows = [["Cell", "Grade", *(column.title for column in columns), "Remarks"]]
    for cell in grading.cells:
        grade = "FAIL" if cell.grade == "fail" else cell.grade or "none"
        rows.append([cell_label(cell, several), grade, *(column.write(cell) for column in columns), remarks(cell)])
    simulated = " SIMULATED data, not measurements." if any(cell.simulated for cell in grading.cells) else ""
    lines = [*_aligned(rows, left=2), "", f"{tally(grading.cells)}.{simulated}", *method(grading)]
    if grading.pack is not None:
        lines += ["", *_pack_lines(grading.pack, several)]
    return "\n".join([*lines, *(f"Note: {warning}" for warning in grading.warnings)])


def _pack_lines(pack: Pack, several: bool) -> list[str]:
    rows = [["Group", "Capacity, Ah", "Resistance, mohm", "Cells in parallel"]]
    for number, group in enumerate(pack.groups, 1):
        names = ", ".join(cell_label(cell, several) for cell in group.cells)
        rows.append([str(number), f"{group.capacity_ah:.4f}", figure(group.resistance_ohm, 1, 1e3), names])
    if all(group.resistance_ohm is None for group in pack.groups):
        rows = [row[:2] + row[3:] for row in rows]
    return [*_aligned(rows, left=1), "", *pack_summary(pack)]


def _aligned(rows: Sequence[Sequence[str]], left: int) -> list[str]:
    """The first `left` columns and the last are text; the others are numbers."""
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        pads = [" " * (width - cell_len(text)) for text, width in zip(row, widths, strict=True)]
        parts = [text + pads[place] if place < left else pads[place] + text for place, text in enumerate(row[:-1])]
        lines.append("  ".join([*parts, row[-1]]).rstrip())
    return lines
