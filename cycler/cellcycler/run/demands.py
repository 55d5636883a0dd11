"""Compares what a profile asks with what a bench can do."""

from collections.abc import Iterator

from cellbench import catalogue
from cellbench.roles import Ratings
from cellbench.wiring import Role, Wiring
from cellcycler.engine.control.scan_timing import COMMAND_S
from cellcycler.engine.program.tree import Loop, Task
from cellcycler.engine.program.validation import Problem, place_of_level
from cellcycler.run.wiring import loop_ohm_of
from cellcycler.spec.bench import Bench
from cellcycler.spec.cell import Cell
from cellcycler.spec.quantities import Quantity, format_duration
from cellcycler.spec.steps import Pulse

CHANNEL_S = 0.025
"""A scanner's typical time for one channel, at one mains cycle."""


def ratings_of(wiring: Wiring) -> dict[Role, Ratings]:
    return {
        role: catalogue.ratings(role, place) for role, place in wiring.instruments.items() if role in ("load", "supply")
    }


def expected_scan_s(wiring: Wiring, count: int) -> float:
    return max(CHANNEL_S * (2 * count if wiring.temperature_channels else count), 0.2)


def bench_problems(root: Loop, cell: Cell, bench: Bench, wiring: Wiring, count: int) -> Iterator[Problem]:
    ratings = ratings_of(wiring)
    highest_v = count * cell.limits.max_voltage_v
    if "load" in ratings and highest_v > ratings["load"].max_voltage_v:
        most_v, model = ratings["load"].max_voltage_v, wiring.instruments["load"].model
        cause = f"{count} cells reach {highest_v:.1f} V, but the {model} takes {most_v:g} V"
        yield bench.where("load"), f"{cause}. {_fewer(most_v / cell.limits.max_voltage_v, 'load')}"
    if not wiring.relay_channels and count < wiring.holders:
        yield bench.where("cells"), "without bypass relays an empty holder opens the string. Fill all, or lower cells."
    for task in root.tasks():
        yield from _missing_instruments(task, bench, wiring)
        if task.max_charge_a and "supply" in ratings:
            yield from _charge_problems(task, bench, wiring, ratings["supply"], count)
        if task.max_discharge_a and "load" in ratings:
            yield from _discharge_problems(task, cell, wiring, ratings["load"], count)
        if rating := ratings.get("supply" if task.direction > 0 else "load"):
            for end in (end for end in task.ends if end.key == "current"):
                if end.value.amperes(cell.capacity_ah) < rating.min_current_a:
                    least = Quantity(rating.min_current_a, "A")
                    yield end.where, f"current is {end.value}, but this bench cannot set under {least}. Raise it."
        if task.direction and bench.bypass:
            yield from _relay_problems(task, bench, highest_v)


def bench_warnings(root: Loop, wiring: Wiring, scan_s: float) -> list[str]:
    """What the user should know before the first current. The session records it."""
    found = []
    if not wiring.temperature_channels:
        found.append("This bench has no temperature sensors, so the cell's temperature limits are not checked.")
    if "scanner" not in wiring.instruments:
        found.append("The voltage is read at the load's terminals, so it includes any drop in the leads.")
    if not wiring.relay_channels and wiring.holders > 1:
        found.append("This bench has no bypass relays, so the first cell to reach a cutoff ends the step for all.")
    shortest_s, ratings = scan_s + COMMAND_S, {str(role): rating for role, rating in ratings_of(wiring).items()}
    for task in root.tasks():
        if task.durations_s and min(task.durations_s) < shortest_s:
            effect = "Such pulses last longer" if isinstance(task.spec, Pulse) else "Such rows are averaged"
            found.append(
                f"Step {task.id} changes after {format_duration(min(task.durations_s))}, but the shortest pulse that "
                f"this bench can time is about {shortest_s:.1f} s. {effect}."
            )
        for role, current_a in (("supply", task.max_charge_a), ("load", task.max_discharge_a)):
            if 0 < current_a < 5 * (error_a := ratings[role].current_error_a if role in ratings else 0.0):
                found.append(
                    f"Step {task.id} uses {Quantity(current_a, 'A')}, but the {role} is only sure to "
                    f"{Quantity(error_a, 'A')}, so a wrong current may go unseen. Use a source-measure unit."
                )
    return found[:12]


def _missing_instruments(task: Task, bench: Bench, wiring: Wiring) -> Iterator[Problem]:
    lacks = f'but the bench "{bench.name}" has no'
    for is_needed, role in (
        (task.max_charge_a, "supply"),
        (task.max_discharge_a, "load"),
        (task.kind == "chamber", "chamber"),
    ):
        if is_needed and role not in wiring.instruments:
            yield place_of_level(task), f"this step needs a {role}, {lacks} {role}. Add one to the bench file."
    electrode = f"needs a third electrode, {lacks} channel for one. Add electrode: CHANNEL to its scanner."
    if task.control and task.control.method != "coulometer" and wiring.electrode_channel is None:
        yield task.spec.where("control"), f"{task.control.method} control {electrode}"
    for end in task.ends:
        if end.key == "electrode" and wiring.electrode_channel is None:
            yield end.where, f"this condition {electrode}"
        if end.key.startswith("temperature") and not wiring.temperature_channels:
            yield end.where, f"{end.key} needs sensors, {lacks} temperature channels. Add them, or remove it."


def _charge_problems(task: Task, bench: Bench, wiring: Wiring, supply: Ratings, count: int) -> Iterator[Problem]:
    model, string_v = wiring.instruments["supply"].model, count * task.top_v
    drop_v = wiring.diode_v + task.max_charge_a * loop_ohm_of(bench)
    yield from _current_problems(task, task.max_charge_a, model, supply)
    if string_v + drop_v > supply.max_voltage_v:
        extra = f" and {drop_v:.1f} V more for diode and wiring" if string_v <= supply.max_voltage_v else ""
        cause = (
            f"{count} cells need {string_v:.1f} V to charge{extra}, but the {model} gives {supply.max_voltage_v:g} V"
        )
        yield bench.where("supply"), f"{cause}. {_fewer((supply.max_voltage_v - drop_v) / task.top_v, 'supply')}"
    elif (power_w := (string_v + drop_v) * task.max_charge_a) > supply.max_power_w:
        cause = f"charging {count} cells takes {power_w:.0f} W, but the {model} gives {supply.max_power_w:g} W"
        yield place_of_level(task), f"{cause}. Use less current, fewer cells or another supply."


def _discharge_problems(task: Task, cell: Cell, wiring: Wiring, load: Ratings, count: int) -> Iterator[Problem]:
    model, full_v = wiring.instruments["load"].model, cell.ocv_v(1.0)
    yield from _current_problems(task, task.max_discharge_a, model, load)
    power_w = count * full_v * max(-level.amperes(full_v) for level in task.levels)
    if power_w > load.max_power_w:
        cause = f"discharging {count} full cells gives {power_w:.0f} W, but the {model} takes {load.max_power_w:g} W"
        yield place_of_level(task), f"{cause}. Use less current, fewer cells or another load."


def _current_problems(task: Task, current_a: float, model: str, ratings: Ratings) -> Iterator[Problem]:
    needs = f"this step needs {Quantity(current_a, 'A')}, but the {model}"
    if current_a > ratings.max_current_a:
        yield place_of_level(task), f"{needs} is rated {ratings.max_current_a:g} A. Use less, or another instrument."
    elif current_a < ratings.min_current_a and not task.durations_s:
        least = Quantity(ratings.min_current_a, "A")
        yield place_of_level(task), f"{needs} cannot be set under {least}. Use more, or a source-measure unit."


def _relay_problems(task: Task, bench: Bench, highest_v: float) -> Iterator[Problem]:
    assert bench.bypass
    current_a = task.max_current_a
    for key, needed, rated, unit in (
        ("max_current", current_a, bench.bypass.max_current_a, "A"),
        ("max_voltage", highest_v, bench.bypass.max_voltage_v, "V"),
        ("max_power", current_a * highest_v, bench.bypass.max_power_w, "W"),
    ):
        if rated is not None and needed > rated:
            cause = f"this step puts {needed:.4g} {unit} on the relays, but their {key} is {rated:g} {unit}"
            yield place_of_level(task), f"{cause} ({bench.bypass.where(key)}). Use less, or larger contactors."


def _fewer(most_cells: float, role: str) -> str:
    most = int(most_cells)
    return (
        f"Use at most {most} cell{'s' if most > 1 else ''} or another {role}." if most > 0 else f"Use another {role}."
    )
