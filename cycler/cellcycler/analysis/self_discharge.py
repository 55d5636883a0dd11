"""What a cell loses while it stands: capacity in storage, and voltage in a long rest."""

from collections.abc import Sequence
from typing import NamedTuple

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
    stood_s = sum(rest.duration_s for rest in rests if since_s < rest.end_s <= discharge.span.end_s)
    return stood_s if stood_s >= MIN_STORAGE_S * 0.999 else 0.0


class StorageTest(NamedTuple):
    before_ah: float
    after_ah: float
    stood_s: float

    @property
    def loss_percent_per_month(self) -> float:
        return 100 * (1 - self.after_ah / self.before_ah) * MONTH_S / self.stood_s


def storage_test(discharges: Sequence[Discharge], rests: Sequence[Segment]) -> StorageTest | None:
    """The last discharge after storage, against the latest like it that followed its charge at once."""
    for place, after in reversed(list(enumerate(discharges))):
        if not (stood_s := stored_s(after, rests)):
            continue
        for before in reversed(discharges[:place]):
            if stored_s(before, rests):
                break
            if before.conditions.is_like(after.conditions):
                return StorageTest(before.ah, after.ah, stood_s)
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
