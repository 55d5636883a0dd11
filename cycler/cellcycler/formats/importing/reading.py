"""Turns a file's tables into one log in base units."""

from pathlib import Path

import numpy as np

from cellcycler.formats.importing.clocks import read_times
from cellcycler.formats.importing.columns import Flags
from cellcycler.formats.importing.dropouts import mend_dropouts
from cellcycler.formats.importing.headers import COUNTERS
from cellcycler.formats.importing.log import Log, change, counted, flowing, held
from cellcycler.formats.importing.screening import screen
from cellcycler.formats.importing.sensors import read_temperatures, read_voltages
from cellcycler.formats.importing.sheets import Sheet, open_sheets
from cellcycler.formats.importing.table import Table, read_sheet
from cellcycler.formats.importing.units import Units
from cellcycler.session.blocks import Array
from cellcycler.spec.errors import InputError, Where, quoted, suggest


def read_log(path: Path, flags: Flags) -> Log:
    where = Where(str(path))
    with open_sheets(path) as sheets:
        table = _joined(_tables(sheets, flags, where))
    log = _convert(table, flags, where)
    if table.skipped:
        count = counted(len(table.skipped), "line")
        log.warn(f"Left out {count} with no readable time and current, or too many fields.", table.skipped[0])
    if table.cut:
        log.warn("The last line is cut short, and was left out.", table.cut)
    return log


def _tables(sheets: list[Sheet], flags: Flags, where: Where) -> list[Table]:
    """The sheet with most rows, and those that have the same columns."""
    if flags.sheet is not None:
        names = [sheet.name for sheet in sheets if sheet.name]
        sheets = [sheet for sheet in sheets if sheet.name.lower() == flags.sheet.lower()]
        if not sheets:
            raise InputError(
                f"--sheet is {quoted(flags.sheet)}, which is no sheet. {suggest(flags.sheet, names)}", where
            )
    tables = [table for sheet in sheets if (table := read_sheet(sheet, flags, insist=False))]
    if not tables:
        tables = [table for sheet in sheets[::-1] if (table := read_sheet(sheet, flags, insist=True))]
    if not tables:
        raise InputError("there is no table here. A log needs columns of time, current and voltage.", where)
    main = max(tables, key=lambda table: len(table.lines))
    if len(main.lines) < 2:
        line, text = main.first_other or (main.layout.header_line, "")
        cause = "fewer than two rows have a readable time and current"
        if text:
            cause += f", and this line is {quoted(text)}"
        raise InputError(
            f"{cause}. Export the records as plain numbers, with units in the header.", main.sheet.where(line)
        )
    return [table for table in tables if table.layout.names == main.layout.names and len(table.lines)]


def _joined(tables: list[Table]) -> Table:
    first = tables[0]
    time = first.columns.single.get("time")
    for table in tables[1:]:
        if table.forms != first.forms or (time is not None and _starts_again(first.data[time], table.data[time])):
            cause = f"the sheets {quoted(first.sheet.name)} and {quoted(table.sheet.name)} hold different tests"
            raise InputError(f"{cause}. Choose one with --sheet.", table.sheet.where())
        offset = int(first.lines[-1])
        first.data = {place: np.concatenate([column, table.data[place]]) for place, column in first.data.items()}
        first.lines = np.concatenate([first.lines, table.lines + offset])
        first.outline += [(line + offset, cycle, direction) for line, cycle, direction in table.outline]
        first.skipped += [line + offset for line in table.skipped]
    return first


def _starts_again(earlier: Array, later: Array) -> bool:
    return bool(later[0] < (earlier[0] + earlier[-1]) / 2)


def _net_currents(log: Log, outflow_a: Array) -> None:
    """The columns' names say which way each flows, whatever its sign."""
    inflow_a, outflow_a = np.abs(log.data["current"]), np.abs(np.nan_to_num(outflow_a))
    if (flowing(inflow_a) & flowing(outflow_a)).mean() > 0.5:
        cause = f"{' and '.join(map(quoted, log.names['current']))} mostly flow at once, as settings or a summary would"
        raise InputError(f"{cause}. Export the cell's own current, or name it with --current.", log.where)
    current_a = log.data["current"] = inflow_a - outflow_a
    log.data.setdefault("state", np.where(flowing(current_a), np.sign(current_a), np.nan))


def _convert(table: Table, flags: Flags, where: Where) -> Log:
    after_header = change(np.searchsorted(table.headers, table.lines).astype(float)) > 0
    log = Log(
        where,
        table.maker,
        data={},
        lines=table.lines,
        after_header=after_header,
        restarts=np.zeros_like(after_header),
        names={},
    )
    log.warnings += [*table.warnings, *((None, note) for note in table.sheet.notes)]
    units = Units(table, flags, log)
    read_times(table, units, log)
    log.data["current"] = units.scaled("current")
    read_voltages(table, units, log)
    units.refuse_unknown()
    read_temperatures(table, units.places, log)
    for role in (*COUNTERS, "state", "step", "cycle"):
        if role in units.places:
            log.data[role] = units.scaled(role)
    if table.columns.outflow is not None:
        _net_currents(log, units.scaled("current", table.columns.outflow))
        units.refuse_unknown()
    if table.outline:  # rows of a nested table belong to the cycle and step that were opened above them
        lines, cycles, directions = np.array(table.outline).T
        above = np.maximum(np.searchsorted(lines, log.lines) - 1, 0)
        log.data |= {"step": lines[above], "cycle": held(cycles)[above], "state": directions[above]}
    screen(table, flags, log)
    untimed = np.isnan(log.data["time" if "time" in log.data else "step_time"])
    if (~untimed).sum() < 2:
        raise InputError("the times cannot be read. Name their column with --time.", log.where)
    if untimed.any():
        log.warn(f"Left out {counted(int(untimed.sum()), 'row')} whose time cannot be read.", log.lines[untimed][0])
        log.keep(~untimed)
    mend_dropouts(log)
    return log
