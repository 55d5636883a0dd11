"""Reads an aurora-unicycler protocol as a profile. Its units are mA and mAh, and charge is positive."""

import math
from pathlib import Path
from typing import Any

from cellcycler.spec import quantities as q
from cellcycler.spec.cell import load_cell
from cellcycler.spec.document import Table, Text
from cellcycler.spec.errors import InputError, Where, quoted, suggest
from cellcycler.spec.expansion import MAX_NESTING

DEFAULT_CELL = "li-ion-3ah"

_SECTIONS = {
    "sample": "name capacity_mah",
    "record": "time_s voltage_v current_ma",
    "safety": "max_voltage_v min_voltage_v max_current_ma min_current_ma max_capacity_mah delay_s",
    "unicycler": "version",
}
_STEPS = {
    "open_circuit_voltage": "until_time_s",
    "constant_current": "rate_c current_ma until_time_s until_voltage_v",
    "constant_voltage": "voltage_v until_time_s until_rate_c until_current_ma",
    "loop": "loop_to cycle_count",
    "tag": "tag",
}


def is_unicycler(document: Table) -> bool:
    return "method" in document and "steps" not in document


def from_unicycler(protocol: Table, cell: Text | None) -> Table:
    """With no `cell`, the safety section replaces a lithium-ion cell's limits. With one, it can only tighten them."""
    _refuse_unknown(protocol, [*_SECTIONS, "method"])
    sample, record, safety, _ = (_section(protocol, name) for name in _SECTIONS)
    profile = _table(protocol.where, steps=_steps(protocol), cell=_cell(sample, safety, cell))
    _copy(record, "time_s", "s", profile, "sample_every")
    if isinstance(sample.get("name"), str) and sample["name"] != "$NAME":
        profile.put("name", sample["name"], sample.place("name"))
    return profile


def _cell(sample: Table, safety: Table, named: Text | None) -> Table:
    limits = Table(safety.where)
    cell = _table(named.where if named else sample.where, like=named or DEFAULT_CELL, limits=limits)
    _copy(sample, "capacity_mah", "mAh", cell, "capacity")
    own = load_cell(cell, Path(), cell.where)
    for key, unit, limit, tightness in (
        ("max_voltage_v", "V", "max_voltage", own.limits.max_voltage_v),
        ("min_voltage_v", "V", "min_voltage", -own.limits.min_voltage_v),
        ("max_current_ma", "mA", "max_charge_current", own.max_charge_current_a * 1000),
        ("min_current_ma", "mA", "max_discharge_current", own.max_discharge_current_a * 1000),
        ("max_capacity_mah", "mAh", "max_step_capacity", own.max_step_capacity_ah * 1000),
    ):
        value = _number(safety, key)
        if value is not None and (not named or abs(value) * (-1 if limit == "min_voltage" else 1) < tightness):
            _copy(safety, key, unit, limits, limit)
    return cell


def _steps(protocol: Table) -> list[Table]:
    method = protocol["method"]
    if not isinstance(method, list) or not all(isinstance(step, Table) for step in method):
        raise InputError('method must be a list of steps, each like {"step": ...}.', protocol.place("method"))
    done: list[tuple[int, int, Table]] = []  # the number of the first step that it covers, its depth, and itself
    tags: dict[str, int] = {}
    loops: list[range] = []
    for number, step in enumerate(method, 1):
        kind = str(step.get("step"))
        if kind not in _STEPS:
            raise InputError(f"this bench cannot do the step {quoted(kind)}. {suggest(kind, _STEPS)}", step.where)
        _refuse_unknown(step, ["step", "id", *_STEPS[kind].split()])
        if kind == "tag":
            if tags.setdefault(str(step.get("tag")), number) != number:
                raise InputError(f"the tag {quoted(step.get('tag'))} is used twice. Rename one.", step.where)
        elif kind != "loop":
            done.append((number, 0, _action(kind, step)))
        else:
            target = str(step.get("loop_to") or 1)
            start = tags.get(target) or (int(target) if target.isdecimal() and len(target) < 9 else 0)
            inside = [entry for entry in done if entry[0] >= start]
            if not start or not inside or any(start in loop for loop in loops):
                cause = f"loop_to is {quoted(target)}, which is not an earlier tag or step, or crosses another loop"
                raise InputError(f"{cause}. Point it back at one.", step.place("loop_to"))
            depth = 1 + max(entry[1] for entry in inside)
            if depth > MAX_NESTING:
                raise InputError(f"loops nest deeper than the limit of {MAX_NESTING}. Flatten them.", step.where)
            repeat = _table(step.where, repeat=step.get("cycle_count"), steps=[entry[2] for entry in inside])
            done[-len(inside) :] = [(inside[0][0], depth, repeat)]
            loops.append(range(inside[0][0] + 1, number + 1))
    return [entry[2] for entry in done]


def _action(kind: str, step: Table) -> Table:
    action, until = Table(step.where), Table(step.where)
    if kind == "open_circuit_voltage":
        action["rest"] = None
        _copy(step, "until_time_s", "s", action, "rest")
        return action
    _copy(step, "until_time_s", "s", until, "time")
    if kind == "constant_current":
        rate = _rate(step, "rate_c")
        value = rate or _number(step, "current_ma")
        if not value:
            raise InputError("this step has no current. Give it rate_C or current_mA.", step.where)
        action["charge" if value > 0 else "discharge"] = Text.at(f"{abs(value)} {'C' if rate else 'mA'}", step.where)
        _copy(step, "until_voltage_v", "V", until, "voltage")
    else:
        action["hold"] = None
        _copy(step, "voltage_v", "V", action, "hold")
        _copy(step, "until_current_ma", "mA", until, "current")
        if rate := _rate(step, "until_rate_c"):
            until["current"] = Text.at(f"{abs(rate)} C", step.where)
    if until:
        action["until"] = until
    return action


def _rate(step: Table, key: str) -> float | None:
    """A number, or a fraction of C (charge) or D (discharge)."""
    text = str(step.get(key)).strip().upper()
    if "/" not in text:
        return _number(step, key)
    try:
        return q.parse(text.replace("D", "C"), q.C_RATE).value * (-1 if "D" in text else 1)
    except ValueError:
        raise InputError(f'{key} is {quoted(text)}. Write it like 0.5, "C/2" or "D/2".', step.place(key)) from None


def _number(table: Table, key: str) -> float | None:
    if table.get(key) is None:
        return None
    try:
        if math.isfinite(value := float(table[key])):
            return value
    except (TypeError, ValueError):
        pass
    raise InputError(f"{key} is {quoted(table[key])}, which is no number. Write a plain number.", table.place(key))


def _copy(source: Table, key: str, unit: str, target: Table, new_key: str) -> None:
    value = _number(source, key)
    if value is not None:
        size = abs(value) if unit == "mA" else value
        target.put(new_key, Text.at(f"{size} {unit}", source.place(key)), source.place(key))


def _section(protocol: Table, name: str) -> Table:
    section = protocol.get(name) or Table(protocol.where)
    if not isinstance(section, Table):
        raise InputError(f"{name} must hold keys and values. Check the brackets.", protocol.place(name))
    _refuse_unknown(section, _SECTIONS[name].split())
    return section


def _refuse_unknown(table: Table, keys: list[str]) -> None:
    for key in table:
        if key not in keys:
            raise InputError(f"unknown key {quoted(key)}. {suggest(key, keys)}", table.place(key))


def _table(where: Where, **values: Any) -> Table:
    table = Table(where)
    table.update(values)
    return table
