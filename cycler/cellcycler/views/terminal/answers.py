"""A test's answer, and a table of an analysis, as text."""

from pandas import DataFrame
from rich.console import Console

from cellcycler.views.answers import Answer
from cellcycler.views.terminal.parts import plain, table_of
from cellcycler.wording import BLANK, one_line

MOST_ROWS = 2000
ROWS_AT_EACH_END = 20


def print_answer(console: Console, question: str, answer: Answer, cells: int) -> None:
    console.print(
        plain(f"{question.capitalize().replace('Ici', 'ICI')} test: {answer.headline}", "bold"), soft_wrap=True
    )
    figures = "; ".join(f"{label}: {value}" for label, value in answer.figures.items() if value != BLANK)
    medians = "Figures are the median of the cells." if cells > 1 and figures else ""
    for line in filter(None, [*answer.findings, figures and f"{figures}.", f"{answer.method} {medians}".strip()]):
        console.print(plain(line))
    if answer.rows:
        table = table_of(*answer.rows[0])
        for row in answer.rows:
            table.add_row(*map(plain, row.values()))
        console.print(table)
    console.print()


def table_text(frame: DataFrame) -> str:
    """Under the columns' own names, and without those that hold nothing."""
    is_cut = len(frame) > MOST_ROWS
    shown = frame.iloc[[*range(ROWS_AT_EACH_END), *range(-ROWS_AT_EACH_END, 0)]] if is_cut else frame
    columns = []
    for name in frame:
        texts = [_text(str(name), value) for value in shown[name].astype(object).where(shown[name].notna(), None)]
        if any(text != "-" for text in texts) or len(frame.columns) <= 2 or name in ("cycles_to_80", "knee_cycle"):
            width = max(map(len, [str(name), *texts]))
            columns.append([text.rjust(width) for text in (str(name), *texts)])
    lines = ["  ".join(row) for row in zip(*columns, strict=True)]
    if is_cut:
        left_out = len(frame) - len(shown)
        lines.insert(ROWS_AT_EACH_END + 1, f"... {left_out:,} more rows. Use --cells and --cycles, or --out for all.")
    return "\n".join(lines)


def _text(name: str, value: object) -> str:
    if value is None or value == "":
        return "-"
    if isinstance(value, float):
        return format(value, "z.1f" if name.endswith("_c") or abs(value) >= 1e4 else "z.5g")
    return one_line(value, 40)
