"""Refuses a profile that makes no sense, or that its cell cannot take, before anything is switched on."""

from collections.abc import Iterator

from cellcycler.engine.program.tree import End, Loop, Task
from cellcycler.spec import steps as written
from cellcycler.spec.cell import Cell
from cellcycler.spec.errors import InputError, Where
from cellcycler.spec.quantities import Quantity

CUTOFF_MARGIN_V = 0.005
HOLD_MARGIN_V = 0.01

Problem = tuple[Where, str]

_ANYWHERE = {
    "time",
    "voltage_above",
    "voltage_below",
    "temperature",
    "temperature_below",
    "temperature_rise",
    "settled",
}
_CHARGE_ONLY = {"recharge", "minus_dv", "electrode"}


def refuse(problems: Iterator[Problem]) -> None:
    if lines := list(dict.fromkeys(f"{where}: {message}" for where, message in problems)):
        raise InputError("\n".join(lines[:10]))


def profile_problems(root: Loop, cell: Cell) -> Iterator[Problem]:
    yield from _loop_problems(root, in_repeat=False)
    discharged = measured = False
    for task in root.tasks():
        yield from _task_problems(task, cell)
        for end in task.ends:
            if problem := _end_problem(end, task, cell, discharged, measured):
                yield end.where, problem
        discharged |= task.direction < 0
        measured |= is_full_discharge(task, cell)


def profile_warnings(root: Loop, cell: Cell) -> list[str]:
    """What is allowed, but is probably not meant."""
    found, (empty_v, full_v) = [], (cell.ocv_v(0.0), cell.ocv_v(1.0))
    for task in root.tasks():
        if not cell.is_nickel and task.direction > 0 and not task.hold_v and not task.has_cutoff:
            found.append(
                f"Step {task.id} charges a lithium cell with no voltage cutoff. A cell that reaches max_voltage "
                "first is taken out of the test; add until: {voltage: ...} to keep it in."
            )
        if task.has_cutoff and (task.top_v <= empty_v if task.direction > 0 else task.floor_v >= full_v):
            state = "an empty cell is already above" if task.direction > 0 else "a full cell is already below"
            found.append(f"Step {task.id} will end at once, since {state} its cutoff.")
    return found[:12]


def is_full_discharge(task: Task, cell: Cell) -> bool:
    """Whether it runs to an end-of-discharge voltage, as opposed to one for storage."""
    has_end_voltage = task.direction < 0 and (task.cutoff(-1) is not None or task.hold_v is not None)
    return has_end_voltage and task.floor_v < 0.95 * cell.nominal_voltage_v


def place_of_level(task: Task) -> Where:
    keys = ("charge", "discharge", "pulse", "table", "hold_v", "rest_s", "chamber_c", "wait")
    return task.spec.where(next(key.split("_")[0] for key in keys if getattr(task.spec, key, None) is not None))


def _loop_problems(loop: Loop, in_repeat: bool) -> Iterator[Problem]:
    spec = loop.spec
    if isinstance(spec, written.Repeat):
        in_repeat = True
        own = list(loop.tasks(references=False))
        if not own:
            yield spec.where("repeat"), 'this loop has only "every" blocks. Add the steps that each pass runs.'
        for conditions in (spec.until, spec.until_first):
            for key in conditions.given().keys() - {"time"} if conditions else ():
                if not any(task.direction < 0 for task in own):
                    yield spec.where("repeat"), f"{key} compares discharges, but this loop has none. Add one."
    for child in loop.children:
        if isinstance(child, Task):
            for end in (end for end in child.ends if end.scope == "exit_loop" and not in_repeat):
                yield end.where, "exit_loop is not inside a repeat. Use until."
            continue
        if child.spec and child.every and not isinstance(spec, written.Repeat):
            yield child.spec.where("every"), "every must be a step of a repeat, whose passes it counts. Move it there."
        yield from _loop_problems(child, in_repeat)


def _task_problems(task: Task, cell: Cell) -> Iterator[Problem]:
    limits, spec, where = cell.limits, task.spec, place_of_level(task)
    for kind, most_a, allowed_a in (
        ("charge", task.max_charge_a, cell.max_charge_current_a),
        ("discharge", task.max_discharge_a, cell.max_discharge_current_a),
    ):
        if most_a > allowed_a * (1 + 1e-9):
            cause = f"this step would {kind} at {Quantity(most_a, 'A')}"
            limit = f"the cell's max_{kind}_current is {Quantity(allowed_a, 'A')}"
            yield where, f"{cause}, but {limit}. Use less, or raise the limit if the data sheet allows."
    if task.levels and not (task.max_charge_a or task.max_discharge_a):
        yield where, "this step has no current. Use rest."
    if task.hold_v is not None and (problem := _voltage_problem("hold", task.hold_v, HOLD_MARGIN_V, cell)):
        yield spec.where("hold"), problem
    if task.control:
        low_a, trickle_a = (rate.amperes(cell.capacity_ah) for rate in (task.control.minimum, task.control.trickle))
        if low_a > trickle_a or low_a > task.max_charge_a:
            yield task.control.where("minimum"), "minimum must not be above trickle or the charge current. Lower it."
        if not cell.is_nickel:
            yield spec.where("control"), f"control trickles a full cell, which {cell.chemistry} cannot take. Use hold."
    if isinstance(spec, written.Chamber):
        low_c, high_c = limits.min_temperature_c, limits.max_temperature_c
        if spec.chamber_c >= high_c or (low_c is not None and spec.chamber_c <= low_c):
            bound = f"max_temperature is {high_c:g}" if spec.chamber_c >= high_c else f"min_temperature is {low_c:g}"
            yield where, f"chamber is {spec.chamber_c:g} °C, but the cell's {bound} °C. Stay inside the limit."
    if task.direction and not task.durations_s:
        yield from _backstop_problems(task, cell)


def _backstop_problems(task: Task, cell: Cell) -> Iterator[Problem]:
    """A step that can only end beyond a backstop would take every cell out."""
    keys = task.keys
    if task.hold_v and keys == {"voltage"} and task.direction * (task.ends[0].value.value - task.hold_v) >= 0:
        yield task.ends[0].where, "a held voltage never passes this cutoff. End the step by current or time."
    if not keys <= {"time", "capacity"}:
        return
    level, most_ah, most_s = task.levels[0], cell.max_step_capacity_ah, cell.limits.max_step_time_s
    is_constant = level.unit == "A" and not task.hold_v and not task.control
    moved_ah = [end.value.amp_hours(cell.capacity_ah) for end in task.ends if end.key == "capacity"]
    current_a = abs(level.value) if is_constant else 0.0
    moved_ah += [current_a * end.value.value / 3600 for end in task.ends if end.key == "time"]
    if min(moved_ah) > most_ah:
        cause = f"this step moves {Quantity(min(moved_ah), 'Ah')}, but the cell's max_step_capacity is"
        yield task.ends[0].where, f"{cause} {Quantity(most_ah, 'Ah')}. Shorten the step, or raise that limit."
    if keys == {"time"} and most_s and min(end.value.value for end in task.ends) > most_s:
        cause = f"this step lasts {task.ends[0].value}, but the cell's max_step_time is {Quantity(most_s, 's')}"
        yield task.ends[0].where, f"{cause}. Shorten the step, or raise that limit."


def _end_problem(end: End, task: Task, cell: Cell, discharged: bool, measured: bool) -> str | None:
    key, value = end.key, end.value
    if not task.direction and key not in _ANYWHERE:
        remedy = "Write voltage_above or voltage_below." if key == "voltage" else "Use time, settled or a temperature."
        return f"{key} cannot end a rest. {remedy}"
    if key in _CHARGE_ONLY and task.direction < 0:
        return f"{key} ends a charge, not a discharge. Use voltage, capacity or time."
    if key == "recharge" and not discharged:
        return "recharge is a share of a discharge, but none comes before it. Discharge first, or use time or capacity."
    if key == "measured_capacity" and not measured:
        return "measured_capacity needs a full discharge to a voltage before it. Add one, or use capacity."
    if key == "minus_dv" and not cell.is_nickel:
        return f"minus_dv needs a voltage peak, which a {cell.chemistry} cell does not have. Use voltage or hold."
    if key == "current":
        if task.durations_s or (task.hold_v is None and task.levels[0].unit != "ohm"):
            return "current ends a step whose current tapers, but this one's does not. Add hold, or use voltage."
        if value.amperes(cell.capacity_ah) >= task.max_current_a:
            return f"current is {value}, which is not below the step's own current. Lower it."
    if key.startswith("voltage"):
        return _voltage_problem(key, value.value, CUTOFF_MARGIN_V, cell)
    if key == "temperature" and value.value >= cell.limits.max_temperature_c:
        return (
            f"temperature is {value}, but the cell's max_temperature is {cell.limits.max_temperature_c:g} °C. Lower it."
        )
    return None


def _voltage_problem(key: str, voltage_v: float, margin_v: float, cell: Cell) -> str | None:
    low_v, high_v = cell.limits.min_voltage_v, cell.limits.max_voltage_v
    if low_v + margin_v - 1e-9 <= voltage_v <= high_v - margin_v + 1e-9:
        return None
    return (
        f"{key} is {voltage_v:g} V, but the cell's safety limits are {low_v:g} V and {high_v:g} V. "
        f"Use a voltage between {low_v + margin_v:.5g} V and {high_v - margin_v:.5g} V."
    )
