"""Arbin's .res databases, through access-parser."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from cellcycler.formats.importing.binary.kinds import Page

_RECORDS = "Channel_Normal_Table"
_COLUMNS = (
    "Data_Point",
    "Test_Time",
    "Step_Time",
    "Step_Index",
    "Cycle_Index",
    "Current",
    "Voltage",
    "Charge_Capacity",
    "Discharge_Capacity",
)
_INPUTS = {0: "Aux_Voltage(V)", 1: "Aux_Temperature(C)"}
"""By `Data_Type`."""
_DAYS_TO_1970 = 25569

Columns = dict[str, list[Any]]


def decode(path: Path) -> Iterator[Page]:
    from access_parser import AccessParser

    database = AccessParser(str(path))
    if _RECORDS not in database.catalog:
        raise ValueError(f"it has no {_RECORDS}")
    table = database.get_table(_RECORDS)
    records, stated = table.parse(), table.table_header.number_of_rows
    lengths = {len(records[name]) for name in _COLUMNS}
    if len(lengths) > 1 or min(lengths) < stated:
        raise ValueError(f"only {min(lengths)} of its {stated} records are whole")
    inputs = database.parse_table("Auxiliary_Table") if "Auxiliary_Table" in database.catalog else {}
    yield from pages(records, inputs)


def pages(records: Columns, inputs: Columns) -> Iterator[Page]:
    """One for each test, in the order of its points. Access keeps rows in any order."""
    readings: dict[int, dict[str, dict[int, float]]] = defaultdict(lambda: defaultdict(dict))
    fields = (inputs.get(name, ()) for name in ("Test_ID", "Data_Point", "Auxiliary_Index", "Data_Type", "X"))
    for test, point, index, kind, value in zip(*fields, strict=True):
        if kind in _INPUTS:
            readings[test][f"{_INPUTS[kind]}_{index + 1}"][point] = value
    points, tests = records["Data_Point"], records["Test_ID"]
    for test in sorted(set(tests)):
        rows = sorted((row for row in range(len(points)) if tests[row] == test), key=points.__getitem__)
        columns = {name: [records[name][row] for row in rows] for name in _COLUMNS}
        columns |= {name: [values.get(points[row]) for row in rows] for name, values in readings[test].items()}
        if "DateTime" in records:
            columns["Date_Time"] = [_date(records["DateTime"][row]) for row in rows]
        yield Page(f"Test {test}", [list(columns), *zip(*columns.values(), strict=True)])


def _date(days: object) -> str:
    """On the cycler's own clock, whose zone is not known."""
    if not isinstance(days, float) or not _DAYS_TO_1970 < days < 3 * _DAYS_TO_1970:
        return ""
    return str(datetime(1970, 1, 1) + timedelta(seconds=round((days - _DAYS_TO_1970) * 86400)))
