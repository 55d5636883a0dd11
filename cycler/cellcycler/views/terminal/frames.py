"""A frame of results as a table like the other commands'."""

import re
from typing import TYPE_CHECKING

from rich.console import Console

from cellcycler.views.terminal.parts import plain, table_of

if TYPE_CHECKING:
    from pandas import DataFrame

_WORDS = {"percent": "%", "ah": "Ah", "rmse": "RMSE", "soh": "Health", "id": "ID"}


def print_frame(console: Console, frame: "DataFrame") -> None:
    headings = {name: " ".join(_WORDS.get(word, word) for word in str(name).split("_")) for name in frame.columns}
    table = table_of(*(re.sub(r"^\w", lambda first: first[0].upper(), text) for text in headings.values()))
    for column in table.columns:
        column.no_wrap = False
    for row in frame.to_dict("records"):
        table.add_row(*(plain(_figure(str(name), value)) for name, value in row.items()))
    console.print(table)


def _figure(name: str, value: object) -> str:
    if value is None or value != value:
        return "-"
    return format(value, ".4g" if name.endswith("_ah") else ".2f") if isinstance(value, float) else str(value)
