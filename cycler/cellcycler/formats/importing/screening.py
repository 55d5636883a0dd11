"""Refuses tables that have a log's columns but are not the log of one test: summaries, and several cells' rows."""

import numpy as np

from cellcycler.formats.importing.columns import Flags
from cellcycler.formats.importing.headers import CELL_LABEL, heading
from cellcycler.formats.importing.log import Indices, Log, change, held
from cellcycler.formats.importing.table import MAX_LABELS, Table
from cellcycler.session.blocks import Array
from cellcycler.spec.errors import InputError, quoted

MAX_INTERLEAVED = 64


def screen(table: Table, flags: Flags, log: Log) -> None:
    time_s = held(log.data["time" if "time" in log.data else "step_time"])
    for place in table.columns.labels:
        if table.forms.get(place) == "label":
            _check_label(table.layout.names[place], held(table.data[place]), time_s, log)
    _refuse_summary(log, time_s)
    _doubt_unlabelled_cells(log)
    _doubt_twins(table, flags, log)


def _refuse_summary(log: Log, time_s: Array) -> None:
    """A step or cycle number that is new in every row may also be a mere count of rows."""
    data = log.data
    is_new = {role: (change(held(data[role]))[1:] != 0).mean() > 0.9 for role in ("cycle", "step") if role in data}
    if not any(is_new.values()):
        return
    wait_s = np.median(np.abs(change(time_s)[1:]))
    turns = (change(np.sign(data["current"]))[1:] != 0).mean() > 0.3
    has_both_counts = (
        "charged" in data and "discharged" in data and np.mean(data["charged"] * data["discharged"] != 0) > 0.9
    )
    has_step_columns = "step_time" in data or "state" in data
    if is_new.get("cycle") and (wait_s > 600 or has_both_counts):
        unit = "cycle"
    elif is_new.get("step") and wait_s > 60 and (turns or has_step_columns):
        unit = "step"
    else:
        return
    cause = f"this is a summary with one row for each {unit}, not a log of readings"
    raise InputError(f"{cause}. Export the test's records instead.", log.where)


def _check_label(name: str, label: Array, time_s: Array, log: Log) -> None:
    switches = np.flatnonzero(change(label))
    if not len(switches) or len(np.unique(label)) > min(MAX_LABELS, len(label) / 2):  # it numbers the rows
        return
    wait_s, voltage_v = change(time_s), held(log.data["voltage"][:, 0])
    goes_back = wait_s[switches] < 0
    is_interleaved = len(switches) > 0.3 * len(label) and len(switches) >= 1.5 * len(np.unique(label))
    if CELL_LABEL.fullmatch(heading(name).key):
        is_apart = np.abs(change(voltage_v)[switches]) > 0.02 * np.abs(voltage_v).max()
        is_mixed = goes_back.any() or is_interleaved or is_apart.all()
        if not is_mixed and len(switches) <= 10:
            message = f"The column {quoted(name)} changes, so the log may hold several cells. They were counted as one."
            log.warn(message, log.lines[switches[0]])
    else:
        is_step_time = log.step_starts()[switches].all() and (wait_s < 0).sum() > len(switches)
        starts_again = goes_back.all() and "time" in log.data and not is_step_time and _start_afresh(log, switches)
        is_mixed = starts_again or (is_interleaved and (wait_s[switches] <= 0).mean() > 0.4)
    if is_mixed:
        cause = f"the column {quoted(name)} shows that this table mixes the rows of several cells"
        raise InputError(
            f"{cause}. Save each cell's rows as a file of its own.",
            log.where._replace(line=int(log.lines[switches[0]])),
        )


def _start_afresh(log: Log, switches: Indices) -> bool:
    """Whether each part starts nearer the first voltage than where the one before ended, as a new cell would."""
    voltage_v = held(log.data["voltage"][:, 0])
    from_start_v, from_end_v = np.abs(voltage_v[switches] - voltage_v[0]), np.abs(change(voltage_v)[switches])
    return bool((from_start_v < from_end_v).all())


def _doubt_unlabelled_cells(log: Log) -> None:
    """Cells that take turns make the voltage jump from row to row, which the current does not explain."""
    voltage_v, current_a = held(log.data["voltage"][:5000, 0]), log.data["current"][:5000]

    def jump(column: Array, rows: int) -> float:
        return float(np.median(np.abs(column[rows:] - column[:-rows])))

    if len(voltage_v) < 12 or jump(voltage_v, 1) < 0.002 * np.abs(voltage_v).max():
        return
    shares_times = "time" in log.data and (change(log.data["time"][:5000]) == 0).mean() > 0.4
    if shares_times or jump(current_a, 1) <= 0.02 * np.abs(current_a).max():
        for cells in range(2, min(MAX_INTERLEAVED, len(voltage_v) // 4)):
            if jump(voltage_v, cells) < jump(voltage_v, 1) / 2:
                log.warn(
                    f"The voltage repeats every {cells} rows, as if the table mixed the rows of {cells} cells. "
                    "They were counted as one."
                )
                return


def _doubt_twins(table: Table, flags: Flags, log: Log) -> None:
    """Tests that stand side by side repeat their columns' names."""
    name = table.layout.names[table.columns.single["current"]]
    if (count := table.layout.names.count(name)) > 1 and "current" not in flags.columns:
        log.warn(
            f"There are {count} columns called {quoted(name)}, and the first was read. "
            "Choose by number with --time, --current and --voltage."
        )
