"""The command groups that modules in `commands` add to, and the arguments that they share."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

_ORDER = (
    "init profiles check run schedule release status pause resume skip remove stop "
    "summary analyse plot export report grade dashboard notify replay import fit soc bench schema "
    "find test calibrate serve off"
)


class _InOrderOfUse(TyperGroup):
    def list_commands(self, ctx: Any) -> list[str]:
        rank = {name: index for index, name in enumerate(_ORDER.split())}
        return sorted(self.commands, key=lambda name: rank.get(name, len(rank)))


def _group(description: str) -> typer.Typer:
    return typer.Typer(
        cls=_InOrderOfUse,
        help=description,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )


app = _group("A battery cycler for up to 20 cells in series. Try: cycler run formation-nicd --sim")
bench = _group("Set up, check, simulate or switch off a bench.")
app.add_typer(bench, name="bench")

SessionArgument = Annotated[Path, typer.Argument(metavar="SESSION", help="A session file.", show_default=False)]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON instead of text.")]
