"""Fits cell definitions to sessions."""

import io
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
from ruamel.yaml import YAML
from ruamel.yaml.comments import CommentedMap

from cellcycler.analysis.inputs import Definition, Source, cell_for, open_all
from cellcycler.analysis.outputs import claim, write_whole
from cellcycler.analysis.records import records_of
from cellcycler.analysis.study import Given, Study
from cellcycler.session.reader import Session, open_session
from cellcycler.soc.curves import Curves
from cellcycler.soc.fitting.ends import SteadyDischarge
from cellcycler.soc.fitting.fit import LEAST_READINGS, Fit, fit_records
from cellcycler.soc.record import Record
from cellcycler.spec.cell import Cell

TWIN_ROWS = 1500
_FILE_START = "# A cell definition made by cycler fit."


def fit_cell(
    sessions: Source | Iterable[Source],
    like: Definition = None,
    *,
    only: int | str | None = None,
    out: str | Path | None = None,
) -> Fit:
    """One definition from slow cycles, pulse tests and drive cycles of one cell, at any temperatures.

    `like` gives the chemistry, the limits, and whatever the sessions do not show. Of a string, the cell with the median
    discharge is used, unless `only` names one. `out` names a YAML file to write. The result has the `cell`, its
    `rms_error_v`, the same for each of its `records`, and `notes` on what to check.
    """
    opened = open_all(sessions)
    base = cell_for(next((each for each in opened if each.info.cell), opened[0]), like, "--like")
    path = None if out is None else claim(out, _FILE_START)
    strings = [each for each in opened if len(each.info.cells) > 1]
    notes = []
    if strings and only is None:
        only = _median_cell(strings[0])
        notes.append(f"Of the string, cell {only} was fitted, as its discharge is the median. Choose with --only.")
    columns = {} if only is None else {each: each.column_of(only) for each in strings or opened}
    records = [records_of(each)[columns.get(each, 0)] for each in opened]
    steady = [found for each in opened for found in steady_discharges(Study(each, Given(base)), columns.get(each, 0))]
    fit = fit_records(records, base, steady)
    name = "".join(filter(str.isprintable, path.stem if path else "")).strip()[:200] or f"fitted {base.name}"[:200]
    description = f"Fitted to {', '.join(each.path.name for each in opened)}, with the limits of {base.name}"
    cell = fit.cell.model_copy(update={"name": name, "description": description})
    if path:
        write_whole(path, [f"{_FILE_START} Its limits were copied, not measured: check them.\n", _yaml(cell)])
    return replace(fit, cell=cell, notes=[*notes, *fit.notes])


def fit_cells(session: Source, like: Definition = None) -> list[tuple[Cell, float]]:
    """A twin of each cell in a session: its own definition, and the state of charge at which it started.

    A cell that carried no current shows nothing of itself, and keeps the definition `like`.
    """
    opened = open_session(session)
    base = cell_for(opened, like, "--cell")
    study = Study(opened, Given(base))
    return [_twin(record, base, steady_discharges(study, column)) for column, record in enumerate(records_of(opened))]


def steady_discharges(study: Study, column: int) -> list[SteadyDischarge]:
    """Those at the temperature of grading, so that the cold is not taken for an effect of the rate."""
    return [
        SteadyDischarge(each.conditions.current_a, each.ah)
        for each in study.fresh_discharges[column]
        if each.conditions.load != "varying" and study.grading and study.grading.is_as_warm_as(each.conditions)
    ]


def _twin(record: Record, base: Cell, steady: list[SteadyDischarge]) -> tuple[Cell, float]:
    if np.ptp(record.counter_ah) == 0 or np.isfinite(record.voltage_v).sum() < LEAST_READINGS:
        soc, _ = Curves(base).start(None, record.current_a[:1], record.voltage_v[:1], record.temperature_c[:1])
        return base, float(soc[0])
    fit = fit_records([record], base, steady, TWIN_ROWS)
    return fit.cell, fit.records[0].start_soc


def _median_cell(session: Session) -> int:
    cells = sorted(session.progress().cells, key=lambda cell: cell.discharge_ah)
    return cells[len(cells) // 2].cell


def _yaml(cell: Cell) -> str:
    written = cell.written()
    for table in written["model"]["resistance"]:
        table["rows"] = [CommentedMap(row) for row in table["rows"]]
        for row in table["rows"]:
            row.fa.set_flow_style()
    written["limits"] = CommentedMap(written["limits"])
    written["limits"].fa.set_block_style()
    yaml, text = YAML(), io.StringIO()
    yaml.default_flow_style, yaml.width = None, 200
    yaml.indent(mapping=2, sequence=4, offset=2)
    yaml.dump(written, text)
    return text.getvalue()
