"""Puts each cell in the string alone, and sees whether the load reads what the scanner does."""

import statistics
from dataclasses import dataclass

from cellcycler.engine.findings import unless_sound
from cellcycler.engine.per_cell import PerCell
from cellcycler.run.live.rig import Rig, patiently

CLOSE_V = 0.008
"""A reading that is nearer than this to what is expected shows all of a change."""


@dataclass(frozen=True)
class RelayTrial:
    tolerance_v: float
    empty_v: float
    """What the load read with every cell bypassed."""
    added_v: dict[int, float]
    errors_v: dict[int, float]
    """By holder: what its cell added to that, and by how much that is more than the scanner read."""

    def problems(self, max_hidden_v: float) -> list[str]:
        allowed, errors_v = unless_sound("lag", "string_voltage"), self.errors_v
        absent = [
            holder
            for holder, error_v in errors_v.items()
            if abs(error_v) > self.tolerance_v and abs(self.added_v[holder]) < self.tolerance_v
        ]
        if len(absent) == len(errors_v) > 1:
            cause = f"No relay puts its cell in the string, which reads {self.empty_v:.2f} V"
            remedy = "Check the load's leads and polarity, the contactors' supply, and \"energised\" in the bench file."
            return [f"{cause}: the loop is open, or wired wrongly. {remedy} {allowed}"]
        if abs(self.empty_v) > self.tolerance_v:
            named = " and ".join(f"Cell {holder}" for holder in absent) or "A cell"
            cause = f"{named} is still in the string when bypassed, since the load reads {self.empty_v:.2f} V"
            return [f"{cause}: its relay is welded. Replace the relay. {allowed}"]
        stuck = "its relay is stuck or open, or its fuse has blown. Check both."
        return [
            f"Cell {holder} does not enter the string, which reads {self.added_v[holder]:.2f} V: {stuck} {allowed}"
            for holder in absent
        ] or self._misread(max_hidden_v)

    def _misread(self, max_hidden_v: float) -> list[str]:
        """Among three cells or more, the load's own error is known, so half as much stands out."""
        errors_v, usual_v, most_v = self.errors_v, 0.0, max_hidden_v
        if len(errors_v) > 2 and abs(median_v := statistics.median(errors_v.values())) <= self.tolerance_v:
            usual_v, most_v = median_v, max_hidden_v / 2
        remedy = "Check its sense leads, and that no two relay channels are swapped."
        return [
            f"Cell {holder} reads {self.added_v[holder] - error_v:.3f} V, but its relay gives the load "
            f"{self.added_v[holder]:.3f} V. {remedy} If they are sound, raise the cell's max_hidden_voltage."
            for holder, error_v in errors_v.items()
            if abs(error_v - usual_v) > most_v
        ]


def try_relays(rig: Rig, voltage_v: PerCell, cells: int = -1) -> RelayTrial | None:
    """None on a bench that cannot be tried so. It leaves every cell bypassed."""
    load = rig.rack.load
    if load is None or rig.rack.relays is None or rig.rack.voltmeter is None:
        return None

    def read(string: int, expected_v: float, within_v: float | None = None) -> float:
        rig.switch(string)
        return patiently(lambda: rig.string_voltage(expected_v, within_v))

    rig.switch(0)
    rig.settling.await_surely(load)
    tolerance_v, empty_v, error_v = 0.75 * rig.string_tolerance_v, read(0, 0.0), 0.0
    added_v, errors_v = {}, {}
    for index, holder in enumerate(rig.holders):
        if cells >> index & 1 and (cell_v := voltage_v.item(index)) > tolerance_v:
            added_v[holder] = read(1 << index, empty_v + cell_v + error_v, CLOSE_V) - empty_v
            errors_v[holder] = added_v[holder] - cell_v
            error_v = statistics.median_low(errors_v.values())
            read(0, empty_v)  # or an old reading of this cell could pass for the next
    return RelayTrial(tolerance_v, empty_v, added_v, errors_v)
