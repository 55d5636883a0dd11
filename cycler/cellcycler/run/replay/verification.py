"""Runs a recorded test again from its own readings, and compares every decision and count with the record."""

import math
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from cellbench.errors import InstrumentError
from cellcycler.engine.events import Event
from cellcycler.engine.machine import Engine
from cellcycler.engine.messages import Command, Outcome, Scan
from cellcycler.run.live.recorder import checksum_of
from cellcycler.run.replay.playback import Playback
from cellcycler.session.format import VOLTAGE_TYPE, Row
from cellcycler.session.reader import Session
from cellcycler.spec.quantities import format_duration

_TOTALS = ("charge_ah", "discharge_ah", "charge_wh", "discharge_wh")


def first_difference(
    session: Session, engine: Engine, playback: Playback, on_scan: Callable[[Scan, Outcome], None]
) -> tuple[int, str | None]:
    """How many scans matched, and the first thing that did not."""
    progress = session.progress()  # a session that is still running is compared as far as it had come
    commands: dict[int, list[Command]] = defaultdict(list)
    recorded: dict[int, list[Event]] = defaultdict(list)
    for event in session.log(kinds=["command", "removal", "limit"]):
        if event.kind == "command":
            commands[event.scan].append(Command(**event.data))
        else:
            recorded[event.scan].append(event)
    count = 0
    for command in commands[0]:
        engine.obey(command)
    for row in session.rows():
        if count == progress.scans:
            break
        count += 1
        try:
            playback.steer(engine.current_after(row.stopped_s, row.started_s), row.in_string, engine.decision.limit_v)
            scan = playback.read(row, row.ammeter_a)
        except (InstrumentError, ValueError, TypeError) as error:
            return count - 1, f"{_place(row)}: the recorded readings cannot be played ({error})."
        outcome = engine.take(scan)
        for command in commands.get(count, ()):
            engine.obey(command)
        found = _compare_row(row, count, scan, outcome) or _compare_events(recorded.get(count, []), engine.events)
        on_scan(scan, outcome)
        engine.events.clear()
        if found:
            return count - 1, f"{_place(row)}: {found}."
    if count != progress.scans:
        return count, f"The session counts {progress.scans} scans, but holds {count}."
    for index, cell in enumerate(progress.cells):
        for name in _TOTALS:
            if not _same(getattr(cell, name), replayed := getattr(engine.measured, name).item(index)):
                return (
                    count,
                    f"Cell {cell.cell}'s {name} is recorded as {getattr(cell, name)}, but replays as {replayed}.",
                )
    return count, None


def _place(row: Row) -> str:
    when = format_duration(row.time_s) if isinstance(row.time_s, float) and math.isfinite(row.time_s) else "?"
    return f"Scan {row.scan}, at {when}"


def _compare_row(row: Row, number: int, scan: Scan, outcome: Outcome) -> str | None:
    decision = outcome.decision
    if row.scan != number:
        return f"scan {number} is missing before it"
    for name, recorded, replayed in (
        ("the current to set", row.set_current_a, decision.current_a),
        ("the set of cells in the string", row.set_string, decision.string),
        ("the source's voltage limit", row.set_limit_v, decision.limit_v),
        ("the time of the next scan", row.due_s, decision.due_s),
        ("the measured current", row.current_a, outcome.current_a),
        ("the charge counted before", row.before_ah, outcome.before_ah),
        ("the charge counted after", row.after_ah, outcome.after_ah),
        ("the step", row.step, outcome.step),
        ("the cycle", row.cycle, outcome.cycle),
    ):
        if recorded != replayed and not _same(recorded, replayed):
            return f"{name} is recorded as {recorded}, but replays as {replayed}"
    is_as_read = scan.voltage_v.tobytes() == row.voltage_v or np.array_equal(
        scan.voltage_v, np.frombuffer(row.voltage_v, VOLTAGE_TYPE), equal_nan=True
    )
    if not is_as_read or checksum_of(scan, row.voltage_v, row.temperature_c) != row.checksum:
        return "a reading is not the one that the run saw; it was altered afterwards"
    return None


def _compare_events(recorded: list[Event], events: list[Event]) -> str | None:
    if not recorded and not events:
        return None
    replayed = [event for event in events if event.kind in ("removal", "limit")]
    for then, now in zip([*recorded, None], [*replayed, None], strict=False):
        if then is None and now is None:
            break
        if not (
            then and now and then.cell == now.cell and _same(then.time_s, now.time_s) and _same(then.data, now.data)
        ):
            said = [f'"{event.message}"' if event else "nothing" for event in (then, now)]
            return f"the record has {said[0]}, but the replay {said[1]}"
    return None


def _same(recorded: Any, replayed: Any) -> bool:
    """Another processor may round the last bits differently."""
    if isinstance(recorded, dict) and isinstance(replayed, dict):
        return all(_same(value, replayed.get(key)) for key, value in recorded.items())
    if isinstance(recorded, float) and isinstance(replayed, int | float):
        return math.isclose(recorded, replayed, rel_tol=1e-9, abs_tol=1e-15)
    return bool(recorded == replayed)
