"""`cycler init`, `profiles`, `check` and `schema`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from cellcycler.cli import options
from cellcycler.cli.registry import JsonOption, app


@app.command()
def init(folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write them.")] = Path()) -> None:
    """Write a profile, cell and bench to start from."""
    from cellcycler.spec.starters import init_project

    print("Wrote", ", ".join(map(str, init_project(folder))))
    print(f"Rehearse with: cycler run {folder / 'profile.yaml'} --bench {folder / 'bench.yaml'} --sim")


@app.command()
def profiles(
    name: Annotated[str | None, typer.Argument(metavar="NAME", help="Print this one, to copy and change.")] = None,
    as_json: JsonOption = False,
) -> None:
    """List the built-in profiles."""
    from cellcycler.spec.library import built_in, locate
    from cellcycler.spec.starters import list_profiles
    from cellcycler.views.terminal.parts import make_console
    from cellcycler.views.terminal.plans import print_profiles

    if name is not None:
        others = built_in("cell") | built_in("bench") | built_in("schedule")
        print(
            (others.get(name.lower()) or locate("profile", name)).read_text(encoding="utf-8", errors="replace"), end=""
        )
    elif as_json:
        print(json.dumps(list_profiles(), indent=1))
    else:
        print_profiles(make_console(), list_profiles())
        print(f"\nCells:   {', '.join(built_in('cell'))}\nBenches: {', '.join(built_in('bench'))}")


@app.command()
def check(
    profile: options.Profile,
    bench: options.Bench = None,
    changes: options.Changes = None,
    cells: options.Cells = None,
    as_json: JsonOption = False,
) -> None:
    """Validate a profile and print its plan. Touches no instrument."""
    from cellcycler.run.job import check_profile
    from cellcycler.spec.overrides import split_settings
    from cellcycler.views.terminal.parts import make_console
    from cellcycler.views.terminal.plans import print_plan

    plan = check_profile(profile, bench, changes=split_settings(changes or ()), cells=cells)
    if as_json:
        print(json.dumps(plan, indent=1))
    else:
        print_plan(make_console(), plan)


@app.command()
def schema(kind: Annotated[str, typer.Argument(metavar="profile|cell|bench|schedule")] = "profile") -> None:
    """Print a JSON Schema for editors."""
    from cellcycler.spec.schemas import json_schema

    print(json.dumps(json_schema(kind), indent=1))
