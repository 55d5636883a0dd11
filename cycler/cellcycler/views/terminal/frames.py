"""A frame of results as a table like the other commands'."""

from pandas import DataFrame
from rich.console import Console

from cellcycler.views.terminal.parts import plain, table_of

_WORDS = {"percent": "%", "ah": "Ah", "rmse": "RMSE", "soh": "Health", "id": "ID"}


def print_frame(console: Console, frame: DataFrame) -> None:
    headings = [" ".join(_WORDS.get(word, word) for word in str(name).split("_")) for name in frame.columns]
    table = table_of(*(text[:1].upper() + text[1:] for text in headings))
    for column in table.columns:
        column.no_wrap = False
    for row in frame.to_dict("records"):
        table.add_row(*(plain(_figure(str(name), value)) for name, value in row.items()))
    console.print(table)


def _figure(name: str, value: object) -> str:
    if value is None or value != value:
        return "-"
    return format(value, ".4g" if name.endswith("_ah") else ".2f") if isinstance(value, float) else str(value)
