"""A session's results per cell and cycle."""

from collections import defaultdict
from typing import Any

from rich.console import Console, RenderableType
from rich.text import Text

from cellcycler.engine.events import FLAGS
from cellcycler.spec.quantities import Quantity, format_duration
from cellcycler.views.terminal.parts import STATUS_STYLES, number, plain, table_of
from cellcycler.wording import unit_for

CYCLES_SHOWN = 4
WIDTH_OF_A_CYCLE = 16
WIDTH_OF_THE_REST = 30
MOST_ID_WIDTH = 14
MOST_LINES = 20

Summary = dict[str, Any]


def print_results(console: Console, summary: Summary) -> None:
    print_heading(console, summary)
    print_cycles(console, summary)


def print_heading(console: Console, summary: Summary) -> None:
    kind = (
        "simulated" if summary["is_simulated"] else {"import": "imported", "replay": "replayed"}.get(summary["origin"])
    )
    console.print(
        Text.assemble(
            plain(summary["name"], "bold"),
            (f" ({kind})" if kind else "", "cyan"),
            ": ",
            (summary["status"], STATUS_STYLES[summary["status"]]),
            f", {format_duration(summary['duration_s'])}, {summary['scans']:,} scans",
        )
    )
    if summary["reason"]:
        console.print(plain(summary["reason"], STATUS_STYLES[summary["status"]]))


def print_cycles(console: Console, summary: Summary, *, in_total: bool = False) -> None:
    """`in_total` suits a test whose cycles are only steps of one discharge."""
    console.print(_by_cell(summary, in_total, console.width))
    notes = _notes(summary)
    for note in notes[:MOST_LINES]:
        console.print(plain(note, "yellow"))
    if len(notes) > MOST_LINES:
        console.print(f"...and {len(notes) - MOST_LINES} more. See all with: cycler summary --json")


def print_removals(console: Console, summary: Summary) -> None:
    unit, scale = unit_for(max((removal["ah"] for removal in summary["removals"]), default=0), "Ah")
    table = table_of(
        "Time / s", "Cell", "Cycle", "Step", "Reason", "Volts", unit, "Flags", left=("Step", "Reason", "Flags")
    )
    for row in summary["removals"]:
        figures = (number(row["voltage_v"], 4), number(row["ah"], 4, scale))
        place = (f"{row['time_s']:.1f}", str(row["cell"]), str(row["cycle"]))
        table.add_row(*place, row["kind"], row["reason"], *figures, " ".join(row["flags"]))
    console.print(table if summary["removals"] else "No cell ended a step.")


def _by_cell(summary: Summary, in_total: bool, width: int) -> RenderableType:
    rows: dict[object, dict[int, Summary]] = defaultdict(dict)
    for row in summary["cycles"]:
        rows[row["cycle"]][row["cell"]] = row
    if in_total or not rows:
        rows = {"": {cell["cell"]: cell for cell in summary["cells"]}}
    with_discharge = [cycle for cycle, cells in rows.items() if any(row["discharge_ah"] for row in cells.values())]
    cycles = with_discharge or list(rows)
    width -= min(max(len(cell["id"]) for cell in summary["cells"]), MOST_ID_WIDTH)
    if any(cell["flags"] or cell["out"] for cell in summary["cells"]):
        width -= WIDTH_OF_A_CYCLE
    room = min(max((width - WIDTH_OF_THE_REST) // WIDTH_OF_A_CYCLE, 2), CYCLES_SHOWN)
    shown = cycles if len(cycles) <= room else [cycles[0], *cycles[1 - room :]]
    largest_ah = max(max(row["charge_ah"], row["discharge_ah"]) for cycle in shown for row in rows[cycle].values())
    unit, scale = unit_for(largest_ah, "Ah")
    energy = f"{unit.replace('A', 'W')} {shown[-1]}"
    headings = [f"{way} {cycle}" for cycle in shown for way in ("Out", "In")]
    table = table_of("Cell", "ID", *headings, energy, "Peak V", "Note", left=("ID", "Note"))
    table.columns[1].max_width, table.columns[-1].no_wrap = MOST_ID_WIDTH, False
    of_all = "of some cycles (--json has all)" if len(cycles) > len(shown) else "by cycle"
    table.caption = f"Discharge (Out) and charge (In) in {unit} {'in all' if shown == [''] else of_all}"
    table.caption_justify, table.min_width = "left", len(table.caption)
    for cell in summary["cells"]:
        found = [rows[cycle].get(cell["cell"], {}) for cycle in shown]
        figures = [number(row.get(key), 3, scale) for row in found for key in ("discharge_ah", "charge_ah")]
        figures += [number(found[-1].get("discharge_wh"), 3, scale), number(cell["peak_voltage_v"], 3)]
        flags = ", ".join(flag.replace("_", " ") for flag in cell["flags"])
        note = plain(f"OUT {cell['out']}", "bold red") if cell["out"] else plain(flags, "yellow")
        table.add_row(str(cell["cell"]), plain(cell["id"]), *figures, note)
    return table


def _notes(summary: Summary) -> list[str]:
    notes = [fault["message"] for fault in summary["faults"] if fault["message"] not in (summary["reason"] or "")]
    for flag, meaning in FLAGS.items():
        if cells := [str(cell["cell"]) for cell in summary["cells"] if flag in cell["flags"]]:
            subject = f"Cell {cells[0]}" if len(cells) == 1 else f"Each of cells {', '.join(cells)}"
            notes.append(f"{'Every cell' if len(cells) == len(summary['cells']) > 1 else subject} {meaning}.")
    if most_ah := max(cell["gap_charge_ah"] + cell["gap_discharge_ah"] for cell in summary["cells"]):
        notes.append(f"Up to {Quantity(most_ah, 'Ah')} a cell may have flowed in gaps, on top of these counts.")
    for hazard in summary.get("simulated", {}).get("hazards", []):
        notes.append(f"Hazard in the simulated circuit at {format_duration(hazard['time_s'])}: {hazard['what']}")
    return list(dict.fromkeys([*notes, *summary["warnings"]]))
