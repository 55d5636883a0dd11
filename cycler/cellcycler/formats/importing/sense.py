"""The last check of an import: could a battery have done this? `counting` has already weighed counter and current."""

from typing import TYPE_CHECKING

import numpy as np

from cellcycler.formats.importing.columns import Flags
from cellcycler.formats.importing.log import Indices, change, counted
from cellcycler.formats.importing.results import Results
from cellcycler.formats.importing.stretches import MAX_CONTRARY, contrary_share
from cellcycler.formats.importing.units import MAX_PACK_V
from cellcycler.spec.errors import InputError
from cellcycler.spec.quantities import Quantity, format_duration

if TYPE_CHECKING:
    from cellcycler.spec.cell import Cell

MIN_CELL_V = 0.05
MAX_CURRENT_A = 2000.0
MAX_CAPACITY_AH = 1500.0
MAX_C_RATE = 100.0
MIN_SWEEP_S = 20.0
MAX_STEP_S = 200 * 86400.0
SWEEP = 0.15
"""A step that moves the voltage by this share has moved much of the capacity."""


def check_sense(results: Results, flags: Flags, cell: "Cell | None") -> None:
    check = _Check(results, flags)
    check.voltage(cell)
    check.duration()
    check.current(cell)
    check.direction()


class _Check:
    def __init__(self, results: Results, flags: Flags) -> None:
        self._log, self._flags, self._results = results.log, flags, results
        self._time_s, self._current_a = results.log.data["time"], results.log.data["current"]
        self._voltage_v = voltage_v = results.log.whole_voltage()
        steps = results.steps
        self._first, self._last = steps.starts, np.append(steps.starts[1:], len(voltage_v)) - 1
        self._ah = np.abs(np.add.reduceat(results.before_ah + results.after_ah, steps.starts))
        self._length_s = self._time_s[self._last] - self._time_s[self._first]
        self._drift_v = voltage_v[self._last] - voltage_v[np.minimum(self._first + 1, self._last)]
        self._level_v = float(np.median(np.abs(voltage_v[:: len(voltage_v) // 10_000 + 1])))
        is_steady = (steps.direction != 0) & ~steps.is_mixed
        self._sweeps = is_steady & (np.abs(self._drift_v) > SWEEP * self._level_v) & (self._ah >= self._ah.max() / 2)

    def voltage(self, cell: "Cell | None") -> None:
        log, voltage_v = self._log, self._voltage_v
        cells = log.data["voltage"].shape[1]
        usual = Quantity(self._level_v / cells, "V")
        remedy = "Check --voltage and --voltage-unit"
        if self._level_v > MAX_PACK_V and "voltage" not in self._flags.units:
            raise InputError(f"the voltage is about {usual}, which no battery has. {remedy}.", log.where)
        is_one_sided = voltage_v.min() >= 0  # a symmetric cell swings about zero
        if usual.value > MAX_PACK_V or (is_one_sided and voltage_v.max() < cells * MIN_CELL_V):
            log.warn(f"The voltage is about {usual}, which no battery has. {remedy}.")
        elif voltage_v.max() < -0.5:
            log.warn("The voltage is negative throughout. If the leads were swapped, so are charge and discharge.")
        elif cell and not cell.limits.min_voltage_v - 0.5 < usual.value < 1.3 * cell.limits.max_voltage_v:
            log.warn(f"The voltage is about {usual}, far outside the limits of {cell.name}. {remedy}, and --cell.")
        elif (spikes := np.abs(voltage_v) > 3 * self._level_v + 5).any() and spikes.mean() < 0.05:
            highest = Quantity(float(np.abs(voltage_v).max()), "V")
            rows = counted(int(spikes.sum()), "row")
            log.warn(
                f"The voltage leaps as high as {highest} in {rows}, which spoils the watt-hours.", log.lines[spikes][0]
            )

    def duration(self) -> None:
        log, remedy = self._log, "Check --time and --time-unit"
        if not self._time_s[-1]:
            raise InputError(f"every row has the same time. {remedy}.", log.where)
        wait_s = change(self._time_s[:10_000])[1:]
        if self._sweeps.any() and (longest_s := self._length_s[self._sweeps].max()) < MIN_SWEEP_S:
            log.warn(
                f"A charge or discharge takes only {format_duration(longest_s)}, too little for a battery. {remedy}."
            )
        elif (longest_s := self._length_s[self._results.steps.direction != 0].max(initial=0)) > MAX_STEP_S:
            log.warn(f"A charge or discharge takes {format_duration(longest_s)}, which is unlikely. {remedy}.")
        elif (
            (wait_s == 0).mean() > 0.6
            and wait_s[wait_s > 0].min(initial=np.inf) >= 60
            and not self._results.has_counter
        ):
            log.warn(
                "Most rows share their time with the one before, so short steps are counted roughly. "
                "Export the seconds too."
            )

    def current(self, cell: "Cell | None") -> None:
        log, size_a = self._log, np.abs(self._current_a)
        remedy = "Check --current-unit and --time-unit"
        peak, most = Quantity(float(size_a.max()), "A"), Quantity(float(self._ah.max()), "Ah")
        rows = np.flatnonzero(size_a > peak.value / 2)
        others_a = size_a[size_a <= peak.value / 2].max(initial=0) if len(rows) <= max(3, len(size_a) / 100) else np.inf
        is_leap = 0 < 50 * others_a < peak.value or (0 < 3 * others_a < peak.value and self._is_outdone(rows))
        if is_leap and not self._results.has_counter and self._is_unanswered(rows):
            message = f"The current leaps to {peak} while the voltage hardly moves."
            message += " It was counted; delete the row if it is false."
            log.warn(message, log.lines[rows[0]])
        elif cell is None:
            if peak.value > MAX_CURRENT_A or most.value > MAX_CAPACITY_AH:
                log.warn(f"The current reaches {peak} and one step moves {most}, which few batteries could. {remedy}.")
        else:
            given_ah = self._ah[self._results.steps.direction < 0].max(initial=0)
            is_too_much = (
                peak.value > MAX_C_RATE * cell.capacity_ah
                or given_ah > 2 * cell.capacity_ah
                or most.value > 30 * cell.capacity_ah
            )
            if is_too_much or (self._sweeps.any() and most.value < cell.capacity_ah / 50):
                rated = f"the {Quantity(cell.capacity_ah, 'Ah')} of {cell.name}"
                log.warn(
                    f"The current reaches {peak} and one step moves {most}, which does not fit {rated}. "
                    f"{remedy}, and --cell."
                )

    def direction(self) -> None:
        log, steps = self._log, self._results.steps
        size_a = self._ah / np.maximum(self._length_s, 1e-9)
        is_relaxing = (size_a < 0.5 * np.append(0.0, size_a[:-1])) & (np.abs(self._drift_v) < SWEEP * self._level_v)
        far_v = max(0.03 * self._level_v, 0.25 * float(np.ptp(self._voltage_v)))
        is_contrary = (steps.direction * self._drift_v < -far_v) & ~is_relaxing
        remedy = "Check --sign, or name the column of charge and discharge with --state"
        if self._voltage_v.max() < -0.5:
            return
        if self._ah[is_contrary].sum() > 0.02 * self._ah.sum():
            first = int(is_contrary.argmax())
            story = "falls during a charge" if steps.direction[first] > 0 else "rises during a discharge"
            log.warn(
                f"The voltage {story}, so the current's direction may be wrong. {remedy}.",
                log.lines[self._first[first]],
            )
        elif self._responds_wrongly(far_v):
            log.warn(f"The voltage moves against the current, so its direction may be wrong. {remedy}.")

    def _responds_wrongly(self, far_v: float) -> bool:
        contrary, jumps = contrary_share(self._current_a, self._voltage_v, self._results.gaps)
        along_v = self._results.steps.direction * self._drift_v
        if jumps <= 20:
            return bool(contrary > 0.95 and along_v.max() <= 0 and along_v.min() < -0.002 * self._level_v)
        if self._is_one_way() and 2 * MAX_CONTRARY < contrary < 0.8:
            return True
        return bool(contrary >= 0.8 and along_v.max() < far_v)  # a pulse charger may read its voltage out of step

    def _is_one_way(self) -> bool:
        """As a magnitude would be, with no counter to vouch for it."""
        return bool(self._current_a.min() * self._current_a.max() >= 0 and not self._results.has_counter)

    def _is_outdone(self, rows: Indices) -> bool:
        """Whether the smaller steps of current move the voltage far more than the leaps in these rows do."""
        jumps_a, moves_v = np.abs(change(self._current_a)), np.abs(change(self._voltage_v))
        leaps = rows[jumps_a[rows] > jumps_a.max() / 4]
        jumps_a[rows] = jumps_a[np.minimum(rows + 1, len(jumps_a) - 1)] = 0
        steps = jumps_a > jumps_a.max() / 4
        return bool(len(leaps) and steps.any() and np.median(moves_v[leaps]) < np.median(moves_v[steps]) / 2)

    def _is_unanswered(self, rows: Indices) -> bool:
        moves_v = np.abs(change(self._voltage_v))
        return bool(moves_v[rows[0]] < 2 * moves_v[rows[0] - 1] + 0.003 * self._level_v)
