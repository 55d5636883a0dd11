"""The checks before the first current: every cell there and the right way round, every relay moving its own cell."""

import math
import shutil
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from cellbench.errors import SetupError
from cellcycler.engine.counting.metering import FIRST_ZERO_READINGS
from cellcycler.engine.findings import unless_sound
from cellcycler.engine.messages import Scan, Setup
from cellcycler.run.job import Job
from cellcycler.run.live.relay_trial import try_relays
from cellcycler.run.live.rig import Rig, patiently
from cellcycler.run.live.settling import POLL_S
from cellcycler.run.tolerances import stated_setup, string_tolerance_v
from cellcycler.run.wiring import ratings_of
from cellcycler.spec.calibration import Calibration
from cellcycler.spec.errors import InputError, Where
from cellcycler.spec.quantities import format_duration

PRESENT_V = 0.05
MIN_FREE_BYTES = 20_000_000
BYTES_PER_SCAN = 600
ZEROING_S = 1.5


def prepare_rig(rig: Rig, job: Job) -> None:
    tasks = list(job.root.tasks())
    most_a = (max(task.max_charge_a for task in tasks), max(task.max_discharge_a for task in tasks))
    rig.string_tolerance_v = string_tolerance_v(job.bench, job.profile.cell)
    patiently(lambda: rig.prepare(*most_a, job.profile.cell.limits.max_voltage_v))


def check_space(out: Path, job: Job) -> list[str]:
    """Refuses a disk that is full, and warns of one that the test would fill."""
    folder = next(parent for parent in out.resolve().parents if parent.exists())
    free = shutil.disk_usage(folder).free
    if free < MIN_FREE_BYTES:
        raise InputError(f"only {free / 1e6:.0f} MB are free on this disk. Make room, or use --out.", Where(str(out)))
    needed = job.plan.duration_s / min(job.profile.sample_every_s, 10.0) * BYTES_PER_SCAN
    return [f"The test may need {needed / 1e6:,.0f} MB, but {free / 1e6:,.0f} MB are free."] if needed > free else []


def inspect_bench(rig: Rig, job: Job) -> tuple[Scan, list[float]]:
    """Raises `SetupError`, naming each cell at fault. Leaves every cell in the string.

    Returns a scan, and by how much the load read each cell above the scanner, if the bench can show that.
    """
    scan = read_cells(rig)
    problems, trial = cell_problems(scan, rig.holders, job.profile.cell.nominal_voltage_v), None
    if not problems:
        trial = try_relays(rig, scan.voltage_v)
        problems = trial.problems(job.profile.cell.limits.max_hidden_v) if trial else []
    if problems:
        raise SetupError("\n".join(problems))
    rig.switch((1 << len(rig.holders)) - 1)
    return scan, [trial.errors_v.get(holder, 0.0) + trial.empty_v for holder in rig.holders] if trial else []


def read_cells(rig: Rig) -> Scan:
    measure_refresh(rig)
    if rig.rack.voltmeter is None:
        rig.switch(1)  # the load is the only voltmeter
    scan = patiently(rig.scan)
    if not np.isfinite([*scan.voltage_v, *(() if scan.temperature_c is None else scan.temperature_c)]).all():
        scan = patiently(rig.scan)
    return scan


def cell_problems(scan: Scan, holders: list[int], nominal_v: float) -> list[str]:
    problems, absent = [], [holder for holder, v in zip(holders, scan.voltage_v, strict=True) if abs(v) < PRESENT_V]
    if len(absent) > 2:
        cause = f"Cells {', '.join(map(str, absent))} read nothing: they are missing, or their sense wires are loose"
        return [f"{cause}. Fit them, or name the filled holders with --cells."]
    for index, (holder, voltage_v) in enumerate(zip(holders, scan.voltage_v.tolist(), strict=True)):
        reads = f"Cell {holder} reads {voltage_v:.3f} V"
        if math.isnan(voltage_v):
            problems.append(f"Cell {holder}'s voltage channel is in overload. Check its sense wires.")
        elif voltage_v < -PRESENT_V:
            problems.append(f"{reads}: it is reversed. Turn it round, or swap its sense wires.")
        elif voltage_v < PRESENT_V:
            problems.append(f"{reads}: it is missing, or a sense wire is loose. Fit it, or leave it out with --cells.")
        elif voltage_v > 1.6 * nominal_v:
            problems.append(f"{reads}, too much for a {nominal_v:g} V cell. Check the profile's cell, and the wiring.")
        elif scan.temperature_c is not None and math.isnan(scan.temperature_c[index]):
            problems.append(f"Cell {holder}'s thermocouple is open. Mend it, or leave the cell out with --cells.")
    return problems


def measure_refresh(rig: Rig) -> None:
    """Reads each source until its noise has shown how often it measures, or for as long as that can take."""
    for source in rig.sources[:1] if rig.rack.sources_are_one else rig.sources:
        timing, start_s = rig.settling.timing[source], rig.now()
        while rig.now() - start_s < min(3 * timing.lag_s, 2 * rig.allowance.most_lag_s):
            patiently(partial(rig.settling.read, [source]))
            rig.clock.sleep(POLL_S / 10)


def timing_warnings(rig: Rig, job: Job) -> list[str]:
    """A slow source that is its own ammeter cannot time a short pulse."""
    lag_s = max(timing.lag_s if timing.is_refresh_known else timing.stale_s for timing in rig.settling.timing.values())
    return [
        f"Step {task.id} changes after {format_duration(min(task.durations_s))}, and there is no ammeter. The sources' "
        f"readings are up to {lag_s:.2f} s old, so until their timing is learnt each change may be counted up to that "
        "much early or late. Add an ammeter to count short pulses exactly."
        for task in job.root.tasks()
        if task.durations_s and not rig.rack.ammeter and lag_s > max(0.003 * min(task.durations_s), 0.05)
    ][:1]


def measure_zero(rig: Rig, scan: Scan) -> dict[str, float]:
    """What each meter of current reads with none flowing."""
    readings = {"ammeter": [scan.ammeter_a], "load": [scan.load_a], "supply": [scan.supply_a]}
    ammeter, deadline_s = rig.rack.ammeter, rig.now() + ZEROING_S

    while len(readings["ammeter"]) < FIRST_ZERO_READINGS and rig.now() < deadline_s:
        readings["ammeter"].append(patiently(rig.settling.read_ammeter) if ammeter else None)
        for name, source in (("load", rig.rack.load), ("supply", rig.rack.supply)):
            if source and not ammeter and readings[name][0] is not None:
                readings[name].append(patiently(source.read).current_a)
    zero_a = {
        name: float(np.mean(np.array(values, float))) for name, values in readings.items() if values[0] is not None
    }
    for name, offset_a in zero_a.items():
        if abs(offset_a) > 3 * rig.allowance.offset_a:
            cause = f"The {name} reads {offset_a:.4g} A with everything off"
            raise SetupError(f"{cause}. Check it, and the wiring. {unless_sound('current_offset')}")
    return zero_a


def measure_noise(rig: Rig, scan: Scan) -> float:
    """The scatter of the cells' voltages between this scan and another."""
    changes_v = np.nan_to_num(patiently(rig.scan).voltage_v - scan.voltage_v) if rig.rack.voltmeter else np.zeros(1)
    return float(np.sqrt(np.mean(changes_v**2) / 2))


def applicable(calibration: Calibration | None, rig: Rig) -> tuple[Calibration | None, list[str]]:
    """A calibration holds only for the instruments and the shunt that it was made with."""
    for role, meter in calibration.meters.items() if calibration else ():
        shunt_ohm = rig.wiring.shunt_ohm if role == "ammeter" else None
        if rig.rack.identities.get(role, "").strip() != meter.identity or shunt_ohm != meter.shunt_ohm:
            return None, [f"The calibration was made with another {role} or shunt, so it is not applied. Repeat it."]
    return calibration, calibration.warnings(rig.clock.unix()) if calibration else []


def setup_of(job: Job, rig: Rig, scan: Scan, sense_errors_v: list[float], calibration: Calibration | None) -> Setup:
    ratings = ratings_of(job.wiring)
    measured = Setup(
        cells=list(job.holders),
        ids=list(job.holders.values()),
        has_relays=rig.rack.relays is not None,
        has_scanner=rig.rack.voltmeter is not None,
        supply_max_v=ratings["supply"].max_voltage_v if "supply" in ratings else 0.0,
        min_current_a=max(rating.min_current_a for rating in ratings.values()),
        sense_errors_v=sense_errors_v,
        noise_v=measure_noise(rig, scan),
        zero_a=measure_zero(rig, scan),
        gain={role: meter.gain for role, meter in calibration.meters.items()} if calibration else {},
    )
    return replace(measured, **stated_setup(job.bench, job.wiring, job.profile.cell))
