"""Pieces that the terminal's tables share."""

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

STATUS_STYLES = {
    "running": "bold green",
    "paused": "bold yellow",
    "completed": "bold green",
    "stopped": "bold yellow",
    "faulted": "bold red",
    "interrupted": "bold red",
}


def make_console() -> Console:
    """Outside a terminal nothing is cut to a width."""
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 160
    return console


def plain(text: object, style: str = "") -> Text:
    return Text("".join(char if char.isprintable() else " " for char in str(text)), style)


def print_notes(console: Console, notes: list[str]) -> None:
    for note in notes:
        console.print(plain(f"Note: {note}", "yellow"), soft_wrap=True)


def table_of(*headings: str, left: tuple[str, ...] = ()) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0), header_style="bold")
    for heading in headings:
        table.add_column(plain(heading), justify="left" if heading in left else "right", no_wrap=True)
    return table


def number(value: float | None, places: int, scale: float = 1.0) -> str:
    return "-" if value is None else f"{value * scale:.{places}f}"
