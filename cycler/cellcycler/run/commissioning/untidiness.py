"""How slow and how noisy a sound bench has shown itself to be."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from cellcycler.engine.messages import Scan
from cellcycler.run.commissioning.probe import Probe
from cellcycler.run.live.rig import Rig, patiently

SPARE = 1.3
RMS_PER_MEDIAN_STEP = 1.048
"""The rms of a noise over the median size of the steps between its readings, which a spike does not move."""
SOURCE_READINGS = 6


def run_down_s(probe: Probe, current_a: float) -> float | None:
    """From switching the supply off until any relay may move."""
    rig = probe.rig
    if rig.rack.supply is None or not rig.wiring.diode_v:
        return None
    with probe.flowing(current_a, probe.scan()):
        probe.scan()
    return patiently(lambda: rig.run_down.await_source(rig.sources[-1], 0.0)) - rig.origin_s - rig.off_by_s


def timing_of(rig: Rig, run_down_s: float | None) -> dict[str, dict[str, float | None]]:
    found = {}
    for role, source in (("load", rig.rack.load), ("supply", rig.rack.supply)):
        if source:
            timing = rig.settling.timing[source]
            ramp_s = timing.measured_arrival_s if rig.rack.ammeter else timing.most_arrival_s
            found[role] = {"lag_s": round(timing.lag_s, 2), "ramp_s": None if ramp_s is None else round(ramp_s, 2)}
    if run_down_s is not None:
        found["supply"] |= {"run_down_s": round(run_down_s, 2), "idle_v": round(rig.run_down.idle_v, 2)}
    return found


def noise_of(probe: Probe, rests: Sequence[Scan], voltage_noise_v: float) -> dict[str, float | None]:
    """Rms, from scans without current. A source is read again only once it has measured again."""
    rig, rack = probe.rig, probe.rig.rack
    temperatures_c = [scan.temperature_c for scan in rests if scan.temperature_c is not None]
    steps_c = np.abs(np.diff(temperatures_c, axis=0)) if temperatures_c else np.zeros(0)
    steps_c = steps_c[~np.isnan(steps_c)]
    found = {
        "voltage_v": voltage_noise_v,
        "temperature_c": RMS_PER_MEDIAN_STEP * float(np.median(steps_c)) if steps_c.size else None,
        "ammeter_a": float(np.std([scan.ammeter_a or 0.0 for scan in rests], ddof=1)) if rack.ammeter else None,
    }
    readings = []
    for _ in range(SOURCE_READINGS):
        probe.heed()
        rig.settling.sleep_until(rig.clock.now() + max(timing.lag_s for timing in rig.settling.timing.values()))
        readings.append([reading.current_a for reading in patiently(lambda: rig.settling.read(rig.sources))])
    for source, noise_a in zip(rig.sources, np.std(readings, axis=0, ddof=1).tolist(), strict=True):
        found["load_a" if source is rack.load else "supply_a"] = noise_a
    return {key: None if value is None else float(f"{value:.2g}") for key, value in found.items()}


def needed_tolerances(rig: Rig, timing: dict[str, dict[str, Any]]) -> list[str]:
    """Entries for the bench file, where the bench is near or past what it is allowed."""
    allowance, needed = rig.allowance, []
    for key, allowed_s in (("lag", 2 * allowance.most_lag_s), ("ramp", allowance.most_ramp_s)):
        found_s = max(each[f"{key}_s"] or 0.0 for each in timing.values())
        doubt_s = max(each["lag_s"] for each in timing.values()) if key == "ramp" and not rig.rack.ammeter else 0.0
        if found_s - doubt_s > (0.95 * allowed_s if key == "lag" else SPARE * allowed_s):
            needed.append(f"{key}: {math.ceil(10 * SPARE * found_s) / 10:g} s")
    return needed
