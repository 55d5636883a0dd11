"""Cycle life, from like cycles alone: where capacity passed 80 % of the first, the knee, and a short trend."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from cellcycler.analysis.capacity import Discharge
from cellcycler.analysis.conditions import typical
from cellcycler.analysis.study import Study
from cellcycler.analysis.tables.frame import from_rows
from cellcycler.session.blocks import Array

_CYCLES = ("cycles_to_80", "knee_cycle", "trend_cycles_to_80", "trend_earliest", "trend_latest")
COLUMNS = (
    *("cell", "like_cycles", "last_cycle", "current_a", "temperature_c"),
    *("first_ah", "last_ah", "retained_percent", *_CYCLES),
)
END_OF_LIFE = 0.8
LEAST_RISE, NOTABLE_RISE = 0.002, 0.03
MOST_REACH = 10
"""The running median takes in up to this many cycles on either side."""
LEAST_FOR_A_LINE = 5
KNEE_STEEPENING = 2.0
KNEE_DROP = 0.01
"""A knee has cost at least this share of the first capacity, beyond the fade before it."""
LEAST_FOR_A_TREND = 10
TREND_REACH = 0.25
"""A trend is followed for at most this share of the cycles run. Fade often steepens without warning."""


class Fade(NamedTuple):
    cycles: Array
    ah: Array
    smooth_ah: Array


def fade_of(discharges: Sequence[Discharge]) -> Fade:
    """A log whose cycle numbers do not tell its discharges apart has them counted instead."""
    cycles, ah = np.array([(each.cycle, each.ah) for each in discharges], dtype=float).T
    if len(np.unique(cycles)) <= len(cycles) / 2:
        cycles = np.arange(1.0, len(cycles) + 1)
    return Fade(cycles, ah, running_median(ah))


def running_median(values: Array) -> Array:
    """Its window narrows towards the ends, so that a straight line stays as it is. The ends follow Tukey's rule."""
    count = len(values)
    reach = _reach(count)
    smooth = pd.Series(values).rolling(2 * reach + 1, center=True).median().to_numpy(copy=True)
    for place in np.flatnonzero(np.isnan(smooth)):
        near = min(place, count - 1 - place)
        smooth[place] = np.median(values[place - near : place + near + 1])
    if count >= 4:
        for end, inward in ((0, 1), (-1, -1)):
            beside, further = smooth[end + inward], smooth[end + 2 * inward]
            smooth[end] = np.median([values[end], beside, 3 * beside - 2 * further])
    return smooth


def _reach(count: int) -> int:
    return int(np.clip(count // 20, 2, MOST_REACH))


def table(study: Study) -> pd.DataFrame:
    rows, rise = [], 0.0
    for column, cell in enumerate(study.info.cells):
        if len(like := study.like(column, study.cycling)) < 2:
            continue
        fade, conditions = fade_of(like), typical([each.conditions for each in like])
        first_ah, last_ah = fade.smooth_ah[[0, -1]]
        row = {"cell": cell, "like_cycles": len(like), "last_cycle": int(fade.cycles[-1]), **conditions._asdict()}
        row |= {"first_ah": first_ah, "last_ah": last_ah, "retained_percent": 100 * last_ah / first_ah}
        row |= {"cycles_to_80": _end_of_life(fade), "knee_cycle": _knee(fade)}
        if row["cycles_to_80"] is None and (trend := _trend(fade)):
            row |= dict(zip(_CYCLES[2:], trend, strict=True))
        rows.append(row)
        rise = max(rise, fade.smooth_ah.max() / first_ah - 1)
    frame = from_rows(rows, COLUMNS).astype(dict.fromkeys(_CYCLES, "Int64"))
    if rows and study.cycling:
        notes = [f"From the full discharges at {study.cycling.words(study.rated_ah)}, against the first of them."]
        if rise > NOTABLE_RISE:
            notes.append(f"Capacity rose up to {100 * rise:.0f} % above the first, so 80 % of the peak comes sooner.")
        if frame["trend_cycles_to_80"].notna().any():
            notes.append("A trend is no measurement: it continues the latest fade, and a knee would come sooner.")
        frame.attrs["notes"] = notes
    return frame


def _end_of_life(fade: Fade) -> int | None:
    """The cycle from which the running median stays under the mark."""
    last_above = np.flatnonzero(fade.smooth_ah >= END_OF_LIFE * fade.smooth_ah[0] * (1 - 1e-9))[-1]
    return int(fade.cycles[last_above + 1]) if last_above + 1 < len(fade.cycles) else None


def _knee(fade: Fade) -> int | None:
    """Where two joined lines meet, if the second falls plainly faster."""
    top = int(fade.smooth_ah.argmax())
    rose_early = top < len(fade.cycles) / 3 and fade.smooth_ah[top] > (1 + LEAST_RISE) * fade.smooth_ah[0]
    start = top + 2 * _reach(len(fade.cycles)) if rose_early else 0  # its top, which the median flattens, is no knee
    cycles, shares = fade.cycles[start:], fade.smooth_ah[start:] / fade.smooth_ah[0]
    if len(cycles) < 2 * LEAST_FOR_A_LINE:
        return None

    def joined(knee: float) -> tuple[float, float, float, float]:
        terms = np.column_stack([np.ones(len(cycles)), cycles - knee, (cycles - knee).clip(min=0)])
        fitted = np.linalg.lstsq(terms, shares, rcond=None)[0]
        return float(np.sum((terms @ fitted - shares) ** 2)), knee, fitted[1], fitted[1] + fitted[2]

    candidates = cycles[LEAST_FOR_A_LINE - 1 : 1 - LEAST_FOR_A_LINE]
    stride = max(1, len(candidates) // 50)
    rough = int(np.argmin([joined(knee)[0] for knee in candidates[::stride]])) * stride
    _, knee, before, after = min(map(joined, candidates[max(rough - stride, 0) : rough + stride + 1]))
    noise = float(np.median(np.abs(np.diff(fade.ah, 2)))) / fade.smooth_ah[0]
    drop = (min(before, 0.0) - after) * (cycles[-1] - knee)
    return int(knee) if after < KNEE_STEEPENING * min(before, 0.0) and drop > max(KNEE_DROP, 4 * noise) else None


def _trend(fade: Fade) -> tuple[int, int, int] | None:
    """By a line through the latest fifth, with a range from the latest half too, a third faster or slower."""
    cycles, count = fade.cycles, len(fade.cycles)
    if count < LEAST_FOR_A_TREND:
        return None
    left_ah = fade.smooth_ah[-1] - END_OF_LIFE * fade.smooth_ah[0]
    tails = [slice(-max(LEAST_FOR_A_LINE, count // share), None) for share in (5, 2)]
    losses_ah = [-np.polyfit(cycles[tail], fade.smooth_ah[tail], 1)[0] for tail in tails]
    if min(losses_ah) <= 0 or left_ah / losses_ah[0] > TREND_REACH * np.ptp(cycles):
        return None
    ahead = [left_ah / loss_ah for loss_ah in (losses_ah[0], max(losses_ah) * 4 / 3, min(losses_ah) * 2 / 3)]
    likeliest, earliest, latest = (int(cycles[-1] + each) + 1 for each in ahead)
    return likeliest, earliest, latest
