"""A frame of results as a table like the other commands'."""

from typing import Any

from pandas import DataFrame, isna
from rich.console import Console

from cellcycler.views.terminal.parts import plain, table_of

_WORDS = {
    "percent": "%",
    "ah": "Ah",
    "a": "A",
    "c": "°C",
    "25c": "at 25 °C",
    "rmse": "RMSE",
    "soh": "Health",
    "id": "ID",
}


def print_frame(console: Console, frame: DataFrame) -> None:
    headings = [" ".join(_WORDS.get(word, word) for word in str(name).split("_")) for name in frame.columns]
    table = table_of(*(text[:1].upper() + text[1:] for text in headings))
    for column in table.columns:
        column.no_wrap = False
    for row in frame.to_dict("records"):
        table.add_row(*(plain(_figure(str(name), value)) for name, value in row.items()))
    console.print(table)


def _figure(name: str, value: Any) -> str:
    if isna(value):
        return "-"
    return format(value, ".4g" if name.endswith(("_ah", "_a")) else ".2f") if isinstance(value, float) else str(value)
