"""Makes sure that a test is resumed on the cells that it was broken off on."""

import math

import numpy as np

from cellcycler.engine.machine import Engine
from cellcycler.engine.per_cell import PerCell
from cellcycler.run.job import Job
from cellcycler.session.reader import Session

RELAXING_S = 600.0
MOST_SCANS = 5000
FIRST_STEP_SHARE = 0.5
"""Of the step that its current gave a cell's voltage, at least this much goes again."""
RESISTANCE_RATIO = 3.0
"""How many times its first step a cell's voltage may relax in all."""
SELF_DISCHARGE_PER_DAY = 0.01
MOST_SELF_DISCHARGE = 0.1
"""Of the nominal voltage."""
TELLING_GAP = 0.005
"""Of the rating."""
REMEDY = "Check the cells. If they are the test's own, resume with --accept-cells."


def other_serials(before: Job, after: Job) -> list[str]:
    """A bench file that only counts its holders says nothing of them."""
    return [
        f'Holder {holder} has the serial number "{serial}" in this bench file, but the test has "{own}" there.'
        for holder, own in before.holders.items()
        if (serial := after.bench.ids[holder - 1]) not in (own, str(holder), before.bench.ids[holder - 1])
    ]


def other_voltages(session: Session, engine: Engine, read_v: PerCell, now_s: float, leaving: list[int]) -> list[str]:
    """`leaving` are the holders that are to be removed."""
    measured, setup = engine.measured, engine.setup
    low_v, high_v = _rested_range_v(session, engine, now_s)
    return [
        f"{setup.name_of(index)} reads {read_v[index]:.3f} V, but was left at {measured.sound_v[index]:.3f} V and "
        f"should now be at {low_v[index]:.3f} to {high_v[index]:.3f} V, so it may be another cell."
        for index, holder in enumerate(setup.cells)
        if engine.runner.healthy[index] and measured.is_read[index] and holder not in leaving
        if read_v[index] < low_v[index] or read_v[index] > high_v[index]
    ]


def _rested_range_v(session: Session, engine: Engine, now_s: float) -> tuple[PerCell, PerCell]:
    """A voltage relaxes against the current that it lately had, and furthest from the steep ends of its curve."""
    cell, measured = engine.profile.cell, engine.measured
    left_v, nominal_v = measured.sound_v, cell.nominal_voltage_v
    charged_a, discharged_a = _late_currents_a(session, measured.time_s, measured.count)
    ohm = RESISTANCE_RATIO * np.maximum(measured.resistance_ohm, cell.resistance_ohm / 2)
    step_v = FIRST_STEP_SHARE * measured.resistance_ohm * measured.weights * measured.current_a
    low_v = left_v - np.minimum(step_v, 0.0) - charged_a * ohm
    high_v = left_v - np.maximum(step_v, 0.0) + discharged_a * ohm
    low_v = np.where(charged_a >= discharged_a / 100, np.minimum(low_v, cell.model.branches_v(0.85)[0]), low_v)
    high_v = np.where(discharged_a >= charged_a, np.maximum(high_v, cell.model.branches_v(0.15)[1]), high_v)
    lost = min(SELF_DISCHARGE_PER_DAY * (now_s - measured.time_s) / 86400, MOST_SELF_DISCHARGE)
    margin_v = cell.limits.max_resume_change * nominal_v
    low_v, high_v = low_v - margin_v - lost * nominal_v, high_v + margin_v
    for gap in session.log(kinds=["gap"]):
        if gap.time_s >= measured.time_s:  # what flowed unseen may have taken a cell anywhere that way
            telling_ah = TELLING_GAP * cell.capacity_ah
            low_v = np.where(np.array(gap.data["low_ah"]) < -telling_ah, -math.inf, low_v)
            high_v = np.where(np.array(gap.data["high_ah"]) > telling_ah, math.inf, high_v)
    return low_v, high_v


def _late_currents_a(session: Session, until_s: float, count: int) -> tuple[PerCell, PerCell]:
    """The most that each cell was charged and discharged at, each current fading with the time since."""
    charged_a, discharged_a = np.zeros(count), np.zeros(count)
    for block in session.blocks(after=max(session.scan_count() - MOST_SCANS, 0)):
        current_a = np.nan_to_num(block.current_a) * np.exp((block.time_s - until_s) / RELAXING_S)[:, None]
        charged_a = np.maximum(charged_a, current_a.max(axis=0, initial=0.0))
        discharged_a = np.maximum(discharged_a, -current_a.min(axis=0, initial=0.0))
    return charged_a, discharged_a
