"""What a cell loses while it stands: capacity in storage, and voltage in a long rest."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from cellcycler.analysis.capacity import Discharge
from cellcycler.analysis.segments import Segment
from cellcycler.session.reader import Session
from cellcycler.spec.cell_model import MONTH_S

DAY_S = 86_400.0
LONG_REST_S = 12 * 3600.0
MIN_STORAGE_S = DAY_S
DRIFT_SCANS = 500


def stored_s(discharge: Discharge, rests: Sequence[Segment]) -> float:
    """How long the cell stood charged before it, if that was long enough to matter."""
    since_s = discharge.charged_s or 0.0
    stood_s = sum(rest.duration_s for rest in rests if since_s < rest.end_s <= discharge.end_s)
    return stood_s if stood_s >= MIN_STORAGE_S * 0.999 else 0.0


def loss_in_storage(discharges: Sequence[Discharge], rests: Sequence[Segment]) -> float | None:
    """Percent a month: a discharge after storage against the one before, which followed its charge at once."""
    for before, after in reversed(list(pairwise(discharges))):
        if (stood_s := stored_s(after, rests)) and not stored_s(before, rests) and before.ah > 0:
            return 100 * (1 - after.ah / before.ah) * MONTH_S / stood_s
    return None


def drifts_mv_per_day(session: Session, rests: Sequence[Segment]) -> list[float | None]:
    """The fall in voltage over the second half of the longest rest. The first half is left to relaxation."""
    drifts: list[float | None] = [None] * len(session.info.cells)
    if not rests:
        return drifts
    rest = max(rests, key=lambda rest: rest.duration_s)
    middle = (rest.first_scan + rest.last_scan) // 2
    stride = max(1, (rest.last_scan - middle) // DRIFT_SCANS)
    parts = [
        np.column_stack([block.time_s, block.voltage_v])[block.time_s < rest.end_s][::stride]
        for block in session.blocks(middle, rest.last_scan)
    ]
    if parts:
        time_s, *voltages_v = np.vstack(parts).T
        for column, voltage_v in enumerate(voltages_v):
            good = np.isfinite(voltage_v)
            if len(set(time_s[good])) >= 3:
                drifts[column] = -1e3 * float(np.polyfit((time_s[good] - time_s[0]) / DAY_S, voltage_v[good], 1)[0])
    return drifts
