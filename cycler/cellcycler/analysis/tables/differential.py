"""Differential capacity, dQ/dV, and differential voltage, dV/dQ, with their peaks."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from cellcycler.analysis.conditions import STEADY, weighted_median
from cellcycler.analysis.curves import Curve, choose_sweeps, read_curves
from cellcycler.analysis.segments import Segment
from cellcycler.analysis.study import Study
from cellcycler.analysis.tables.frame import from_parts
from cellcycler.session.blocks import Array

MOST_CURVES = 2000
LEAST_READINGS = 10
LEAST_SHARE = 0.2
"""Of the session's largest charge or discharge."""
MOST_RESTS = 2
REST_S = 120.0
MOST_TIME_OFF = 1.3
"""A sweep that lasts this many times as long as its charge needs is one of pulses."""
RIPPLE = 0.01
"""The share of dQ/dV that the meter's noise may leave after smoothing."""
SAMPLES = 4000
SMOOTHING = 0.005
"""The width of dQ/dV's Gaussian, as a share of the voltages over which the middle 90 % of the charge passed."""
MOST_BINS = 800
DVDQ_POINTS = 400
DVDQ_WINDOW = 0.03
PROMINENCE = 0.04
"""A peak stands out by this share of the curve's highest; in dV/dQ, by twice this share of its median."""
BLUNTED = 0.9
"""A Gaussian peak that falls to this share within one width of the smoothing has lost a tenth of its height to it."""

Points = dict[str, Array]


def dq_dv(curve: Curve) -> Points:
    """The amp-hours that passed in each band of voltage, smoothed.

    Counting needs no division by a voltage step, so a flat plateau or a coarse meter gives no spike.
    """
    voltage_v = np.interp(np.linspace(curve.ah[0], curve.ah[-1], SAMPLES), curve.ah, curve.voltage_v)
    low_v, high_v = np.percentile(voltage_v, [5, 95])
    width_v = max(SMOOTHING * (high_v - low_v), _noise_width_v(curve), np.ptp(voltage_v) / MOST_BINS)
    bins = int(np.clip(round(np.ptp(voltage_v) / width_v), 8, MOST_BINS))
    edges_v = np.linspace(voltage_v.min(), voltage_v.max(), 4 * bins + 1)
    below_ah = np.interp(edges_v, np.sort(voltage_v), np.linspace(0, np.ptp(curve.ah), SAMPLES))
    below_ah[0] = 0.0
    kernel = np.exp(-0.5 * (np.arange(-16, 17) / 4) ** 2)
    smooth = np.convolve(np.pad(np.diff(below_ah) / np.diff(edges_v), 16, "symmetric"), kernel / kernel.sum(), "valid")
    return {"voltage_v": ((edges_v[:-1] + edges_v[1:]) / 2)[2::4], "dqdv_ah_per_v": smooth[2::4]}


def dv_dq(curve: Curve) -> Points:
    """The slope of a line through each window of charge. It is positive while the voltage follows its current."""
    fine_ah = np.linspace(curve.ah[0], curve.ah[-1], SAMPLES)
    fine_v = np.interp(fine_ah, curve.ah, curve.voltage_v)
    ah, voltage_v = (values.reshape(DVDQ_POINTS, -1).mean(axis=1) for values in (fine_ah, fine_v))
    reach = round(DVDQ_WINDOW * DVDQ_POINTS / 2)
    offsets = np.arange(-reach, reach + 1)
    slope = np.correlate(voltage_v, offsets / (offsets @ offsets)) / (ah[1] - ah[0])
    sign, inside = np.sign(voltage_v[-1] - voltage_v[0]), slice(reach, -reach)
    return {"ah": ah[inside], "voltage_v": voltage_v[inside], "dvdq_v_per_ah": sign * slope}


def at_main_current(curve: Curve, largest_ah: float) -> Curve | None:
    """The longest stretch at the main current, without a taper. None if it is too short, or broken by rests."""
    moved_ah = np.diff(curve.ah).clip(min=0)
    if len(curve.ah) < LEAST_READINGS or moved_ah.sum() <= 0:
        return None
    main_a = weighted_median(curve.current_a[1:], moved_ah)
    rows = np.flatnonzero(np.abs(curve.current_a - main_a) <= STEADY * main_a)
    breaks = np.flatnonzero(np.diff(curve.ah[rows]) > 0.02 * moved_ah.sum() * np.where(np.diff(rows) > 1, 1, np.inf))
    rows = max(np.split(rows, breaks + 1), key=lambda part: float(np.ptp(curve.ah[part])))
    at_full_current = np.flatnonzero(curve.current_a[rows] >= 0.99 * main_a)
    rows = rows[: at_full_current[-1] + 1] if len(at_full_current) else rows
    ah, voltage_v = np.maximum.accumulate(curve.ah[rows]), curve.voltage_v[rows]
    if len(rows) < LEAST_READINGS or np.ptp(ah) < LEAST_SHARE * largest_ah or np.ptp(voltage_v) < 0.005:
        return None
    intervals_s = np.diff(curve.time_s[rows])
    is_rest = (intervals_s - 3600 * np.diff(ah) / main_a > REST_S) & (intervals_s > 3 * np.median(intervals_s))
    if is_rest.sum() > MOST_RESTS:
        return None
    by_time_ah = np.where(is_rest | (np.diff(rows) > 1), np.diff(ah), intervals_s * curve.current_a[rows][1:] / 3600)
    if by_time_ah.sum() > MOST_TIME_OFF * np.ptp(ah):
        return None
    if np.median(np.abs(np.diff(ah) - by_time_ah)) > 0.002 * np.median(by_time_ah) > 0:  # a tester's rounded counter
        ah = ah[0] + np.ptp(ah) * np.append(0, by_time_ah.cumsum()) / by_time_ah.sum()
    return Curve(ah, voltage_v, curve.current_a[rows], curve.time_s[rows])


def exists(study: Study) -> bool:
    return next(_curves(study, choose_sweeps(study, _most_cycles(study))[0]), None) is not None


def dqdv(study: Study) -> pd.DataFrame:
    return _table(study, dq_dv, ("voltage_v", "dqdv_ah_per_v"))


def dvdq(study: Study) -> pd.DataFrame:
    return _table(study, dv_dq, ("ah", "voltage_v", "dvdq_v_per_ah"))


def dqdv_peaks(study: Study) -> pd.DataFrame:
    blunting_v = []

    def peaks(curve: Curve) -> Points:
        points = dq_dv(curve)
        found = _peaks(points, "dqdv_ah_per_v", PROMINENCE * points["dqdv_ah_per_v"].max())
        voltage_v, heights = points["voltage_v"], points["dqdv_ah_per_v"]
        width_v = float(voltage_v[1] - voltage_v[0])
        beside = sum(np.interp(found["voltage_v"] + side, voltage_v, heights) for side in (-width_v, width_v)) / 2
        if np.any(beside < BLUNTED * found["dqdv_ah_per_v"]):
            blunting_v.append(width_v)
        return found

    frame = _table(study, peaks, ("voltage_v", "dqdv_ah_per_v"))
    if blunting_v:
        frame.attrs["notes"].append(
            f"Some peaks are little wider than the smoothing, of up to {1e3 * max(blunting_v):.2g} mV, so their true "
            "heights may be over 10 % greater. Compare heights only between logs of like noise and sampling."
        )
    return frame


def dvdq_peaks(study: Study) -> pd.DataFrame:
    def peaks(curve: Curve) -> Points:
        points = dv_dq(curve)
        window_ah, readings = DVDQ_WINDOW * float(np.ptp(curve.ah)), max(DVDQ_WINDOW * len(curve.ah), 2)
        ripple = max(5 * _noise_v(curve) * (12 / readings) ** 0.5, 1.5 * _resolution_v(curve)) / window_ah
        least = 2 * PROMINENCE * abs(float(np.median(points["dvdq_v_per_ah"])))
        return _peaks(points, "dvdq_v_per_ah", max(least, ripple))

    return _table(study, peaks, ("ah", "voltage_v", "dvdq_v_per_ah"))


def _noise_width_v(curve: Curve) -> float:
    """The least smoothing that hides the meter's noise and rounding, and the spacing of its readings."""
    spacing_v = float(np.ptp(np.percentile(curve.voltage_v, [25, 75]))) / (len(curve.voltage_v) / 2)
    for_noise_v = float(np.cbrt(_noise_v(curve) ** 2 * spacing_v / (4 * np.pi**0.5 * RIPPLE**2)))
    return max(_resolution_v(curve), 0.7 * spacing_v, for_noise_v)


def _noise_v(curve: Curve) -> float:
    """The standard deviation of a reading, by how far each lies off the line through its neighbours."""
    voltage_v, intervals_ah = curve.voltage_v, np.diff(curve.ah) + 1e-15
    shares = intervals_ah[:-1] / (intervals_ah[:-1] + intervals_ah[1:])
    between_v = voltage_v[:-2] + (voltage_v[2:] - voltage_v[:-2]) * shares
    return float(np.percentile(np.abs(voltage_v[1:-1] - between_v), 75)) / 1.4  # of a normal distribution


def _resolution_v(curve: Curve) -> float:
    """Zero unless readings repeat for being rounded."""
    steps_v = np.abs(np.diff(curve.voltage_v))
    return float(steps_v[steps_v > 0].min()) if 0.05 < (steps_v == 0).mean() < 1 else 0.0


def _peaks(points: Points, height: str, least: float) -> Points:
    """Each at the top of the parabola through its three highest points. One that noise could make is left out."""
    from scipy.signal import find_peaks

    values = points[height]
    noise = float(np.median(np.abs(np.diff(values, 2))))
    tops, _ = find_peaks(values, prominence=max(least, 8 * noise))
    before, top, after = values[tops - 1], values[tops], values[tops + 1]
    shift = (before - after) / (2 * np.minimum(before - 2 * top + after, -1e-300))
    found = {key: np.interp(tops + shift, np.arange(len(values)), column) for key, column in points.items()}
    return found | {height: top - (before - after) * shift / 4}


def _most_cycles(study: Study) -> int:
    return max(2, MOST_CURVES // (2 * len(study.info.cells)))


def _curves(study: Study, sweeps: list[Segment]) -> Iterator[tuple[dict[str, Any], Curve]]:
    for sweep in sweeps:
        for cell, whole in zip(study.info.cells, read_curves(study.session, sweep), strict=True):
            if curve := at_main_current(whole, study.largest_ah):
                current_a = float(np.median(curve.current_a)) * (1 if sweep.kind == "charge" else -1)
                labels = {"cell": cell, "cycle": sweep.cycle, "step": sweep.step, "kind": sweep.kind}
                yield labels | {"current_a": current_a}, curve


def _table(study: Study, points_of: Callable[[Curve], Points], columns: tuple[str, ...]) -> pd.DataFrame:
    sweeps, left_out = choose_sweeps(study, _most_cycles(study))
    parts = [labels | points_of(curve) for labels, curve in _curves(study, sweeps)]
    notes = [f"{left_out:,} cycles between these are left out. Choose any with --cycles."] if left_out else []
    return from_parts(parts, ("cell", "cycle", "step", "kind", "current_a", *columns), notes)
