"""A profile's plan, and the list of built-in profiles."""

from collections.abc import Sequence
from typing import Any

from rich.console import Console

from cellcycler.spec.quantities import Quantity, format_duration
from cellcycler.views.terminal.parts import plain, table_of
from cellcycler.wording import counted


def print_plan(console: Console, plan: dict[str, Any]) -> None:
    cell = f"{plan['cell']['name']} ({Quantity(plan['cell']['capacity_ah'], 'Ah')})"
    console.print(plain(plan["name"], "bold"))
    if plan["bench"]:
        holders = [entry["cell"] for entry in plan["cells"]]
        places = "" if holders == list(range(1, len(holders) + 1)) else f", in holders {', '.join(map(str, holders))}"
        console.print(plain(f"{len(holders)} x {cell} on the bench {plan['bench']}{places}"))
    else:
        console.print(plain(f"{cell}; add --bench to check it against a bench too"))
    table = table_of("Step", "Does", "About", left=("Does",))
    table.columns[1].no_wrap = False
    for step in plan["steps"]:
        label = plain("  " * step["depth"] + step["label"], "" if step["id"] else "bold")
        table.add_row(str(step["id"] or ""), label, format_duration(step["duration_s"]) if step["duration_s"] else "-")
    console.print(table)
    for warning in plan["warnings"]:
        console.print(plain(f"Note: {warning}", "yellow"))
    cycles = f", {counted(plan['cycles'], 'cycle')}" if plan["cycles"] else ""
    console.print(f"Expected duration: {format_duration(plan['duration_s'])}{cycles}")


def print_profiles(console: Console, profiles: Sequence[dict[str, Any]]) -> None:
    for profile in profiles:
        console.print(plain(profile["name"], "bold").append_text(plain(f"  ({profile['cell']})", "not bold")))
        console.print(plain(f"  {profile['description']}"))
        settings = ", ".join(f"{key}={value.replace(' ', '')}" for key, value in profile["parameters"].items())
        console.print(plain(f"  --set {settings}", "dim"))
