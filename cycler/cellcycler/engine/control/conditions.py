"""The conditions that end a step. Each says how many seconds every cell has left: zero or less once it is met."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from cellcycler.engine.counting.charge_history import ChargeHistory
from cellcycler.engine.counting.measurements import STILL, Measurements
from cellcycler.engine.messages import Estimator
from cellcycler.engine.per_cell import Mask, PerCell
from cellcycler.engine.program.tree import End, Task
from cellcycler.engine.saved import Saved
from cellcycler.spec.cell import Cell

AT_HOLD_V = 0.002


@dataclass
class Situation:
    """What conditions judge: the readings now, and how things stood when the step began."""

    task: Task
    cell: Cell
    measured: Measurements
    history: ChargeHistory
    estimator: Estimator
    start_ah: PerCell
    start_wh: PerCell
    elapsed_s: float = 0.0
    flow_a: float = 0.0
    """The current in the step's direction: as measured, or as it will be once it is on."""

    def moved_ah(self) -> PerCell:
        net_ah = self.measured.net_ah()
        return net_ah - self.start_ah if self.task.direction > 0 else self.start_ah - net_ah

    def time_for(self, remaining_ah: PerCell) -> PerCell:
        return (remaining_ah - 1e-12) * (3600 / max(self.flow_a, STILL))


class Condition(Saved):
    exact: ClassVar[bool] = False
    """Whether the current may be stopped at the predicted instant, with no reading to confirm it."""

    def __init__(self, end: End, situation: Situation) -> None:
        self.end = end
        self.value = end.value.value

    def seconds_left(self, now: Situation) -> PerCell:
        raise NotImplementedError


def when(met: Mask) -> PerCell:
    return np.where(met, 0.0, math.inf)


class Time(Condition):
    exact = True

    def seconds_left(self, now: Situation) -> PerCell:
        return np.full(now.measured.count, self.value - now.elapsed_s)


class Capacity(Condition):
    """Ends a cell's step once it has moved so many amp-hours."""

    exact = True

    def __init__(self, end: End, situation: Situation) -> None:
        super().__init__(end, situation)
        self.target_ah = self.target(situation)

    def target(self, start: Situation) -> PerCell | float:
        return self.end.value.amp_hours(start.cell.capacity_ah)

    def seconds_left(self, now: Situation) -> PerCell:
        return now.time_for(self.target_ah - now.moved_ah())


class MeasuredCapacity(Capacity):
    """A share of the cell's last full discharge; of the rating for a cell that has finished none."""

    _state = ("target_ah",)

    def target(self, start: Situation) -> PerCell:
        return self.value * np.nan_to_num(start.history.capacity_ah, nan=start.cell.capacity_ah)


class PercentRecharge(Capacity):
    """Ends a cell's charge once it has taken back a share of what it gave."""

    _state = ("target_ah",)

    def target(self, start: Situation) -> PerCell:
        return self.value * start.history.given_ah - start.history.returned_ah


class Energy(Condition):
    exact = True

    def seconds_left(self, now: Situation) -> PerCell:
        measured = now.measured
        moved_wh = now.task.direction * (measured.charge_wh - measured.discharge_wh - now.start_wh)
        return now.time_for((self.value - moved_wh) / np.maximum(measured.voltage_v, 0.1))


class Voltage(Condition):
    def __init__(self, end: End, situation: Situation) -> None:
        super().__init__(end, situation)
        self.rising = end.key == "voltage_above" or (end.key == "voltage" and situation.task.direction > 0)

    def seconds_left(self, now: Situation) -> PerCell:
        return now.measured.seconds_to(self.value, rising=self.rising)


class StateOfCharge(Condition):
    def seconds_left(self, now: Situation) -> PerCell:
        return now.time_for(now.task.direction * (self.value - now.estimator.soc) * now.estimator.capacity_ah)


class Current(Condition):
    """Ends the step for a cell that is at the held voltage once the current has tapered to this."""

    def seconds_left(self, now: Situation) -> PerCell:
        measured, task = now.measured, now.task
        end_a = self.end.value.amperes(now.cell.capacity_ah)
        flowing_a = task.direction * measured.current_a
        if task.hold_v is None:
            return when(np.full(measured.count, 0 < flowing_a <= end_a))
        below_v = task.direction * (task.hold_v - measured.voltage_v)
        if not measured.current_a:
            return when(below_v <= 0.5 * end_a * measured.resistance_ohm)  # even the end current would pass the hold
        return when((below_v <= AT_HOLD_V) & (flowing_a <= end_a))


class Temperature(Condition):
    def seconds_left(self, now: Situation) -> PerCell:
        temperature_c = _temperatures(now)
        return when(temperature_c >= self.value if self.end.key == "temperature" else temperature_c <= self.value)


class TemperatureRise(Condition):
    """Since the step began, or as a rate over the last half to one minute."""

    _state = ("marks",)
    WINDOW_S = 30.0

    def __init__(self, end: End, situation: Situation) -> None:
        super().__init__(end, situation)
        self.marks: list[tuple[float, PerCell]] = [(situation.measured.time_s, _temperatures(situation))]

    def seconds_left(self, now: Situation) -> PerCell:
        time_s, temperature_c = now.measured.time_s, _temperatures(now)
        if self.end.value.unit == "K":
            self.marks = [(time_s, np.where(np.isnan(start_c), temperature_c, start_c)) for _, start_c in self.marks]
            return when(temperature_c - self.marks[0][1] >= self.value)
        if time_s - self.marks[-1][0] >= self.WINDOW_S:
            self.marks = [*self.marks[-1:], (time_s, temperature_c)]
        then_s, then_c = self.marks[0]
        return when(temperature_c - then_c >= self.value * max(time_s - then_s, self.WINDOW_S))


def _temperatures(now: Situation) -> PerCell:
    return np.full(now.measured.count, math.nan) if now.measured.temperature_c is None else now.measured.temperature_c


class Electrode(Condition):
    def seconds_left(self, now: Situation) -> PerCell:
        return when(np.full(now.measured.count, (now.measured.electrode_v or 0.0) >= self.value))


class Settled(Condition):
    """Compares the mean voltages of successive spans, each long enough for the drift to stand out of the noise."""

    _state = ("span", "earlier")

    def __init__(self, end: End, situation: Situation) -> None:
        super().__init__(end, situation)
        self.span_s = min(max(0.00025 / self.value, 10.0), 900.0)
        self.span: tuple[float, int, float, PerCell] | None = None  # start, readings, and sums of time and voltage
        self.earlier: tuple[float, PerCell] | None = None

    def seconds_left(self, now: Situation) -> PerCell:
        measured, met = now.measured, np.zeros(now.measured.count, dtype=bool)
        if now.task.direction and not measured.current_a:
            return when(met)
        start_s, count, sum_s, sum_v = self.span or (measured.time_s, 0, 0.0, np.zeros(measured.count))
        count, sum_s, sum_v = count + 1, sum_s + measured.time_s, sum_v + measured.voltage_v
        self.span = (start_s, count, sum_s, sum_v)
        if measured.time_s - start_s >= self.span_s:
            if self.earlier is not None:
                met = np.abs(sum_v / count - self.earlier[1]) <= self.value * (sum_s / count - self.earlier[0])
            self.span, self.earlier = None, (sum_s / count, sum_v / count)
        return when(met)


class MinusDeltaV(Condition):
    """Ends a nickel cell's charge once its voltage has stayed this far under its peak for `WINDOW_S`.

    An interruption only ever lowers the voltage, so the window's highest reading is what is compared, and not while
    the voltage is recovering or the current has been off for much of the last minute.
    """

    _state = ("recent", "peak_v", "usual_a", "since_s")
    WINDOW_S = 25.0
    MEMORY_S = 60.0

    def __init__(self, end: End, situation: Situation) -> None:
        super().__init__(end, situation)
        self.recent: list[tuple[float, float, PerCell, PerCell]] = []  # time, current, amp-hours, voltages
        self.peak_v: PerCell = np.full(situation.measured.count, -math.inf)
        self.usual_a = self.since_s = 0.0

    def seconds_left(self, now: Situation) -> PerCell:
        measured, never = now.measured, np.full(now.measured.count, math.inf)
        time_s = measured.time_s
        if measured.current_a <= 0 or (self.recent and time_s - self.recent[-1][0] < 0.9):
            return never
        self.recent = [entry for entry in self.recent if time_s - entry[0] <= self.MEMORY_S]
        self.recent.append((time_s, measured.current_a, measured.charge_ah, measured.voltage_v))
        usual_a = sorted(entry[1] for entry in self.recent)[len(self.recent) // 2]
        if len(self.recent) == 1:
            self.since_s = time_s  # after a pause the voltage takes a while to come back, but the peak still stands
        elif len(self.recent) > 4 and abs(usual_a - self.usual_a) > 0.05 * usual_a:
            self.peak_v, self.usual_a, self.since_s = -never, usual_a, time_s  # another current has another peak
        steady = [entry for entry in self.recent if abs(entry[1] - usual_a) <= 0.05 * usual_a]
        window = [entry[3] for entry in steady if time_s - entry[0] <= self.WINDOW_S]
        if time_s - self.since_s < self.MEMORY_S or len(window) < 3:
            return never
        self.peak_v = np.maximum(self.peak_v, np.min(window[-3:], axis=0))  # a single spike is no peak
        half = len(window) // 2
        early_v, late_v = np.max(window[:half], axis=0), np.max(window[half:], axis=0)
        first_s, _, first_ah, _ = self.recent[0]
        mostly_on = (measured.charge_ah - first_ah) * 3600 >= 0.88 * usual_a * (time_s - first_s)
        not_rising = late_v <= early_v + 0.1 * self.value
        return when(mostly_on & not_rising & (self.peak_v - np.maximum(early_v, late_v) >= self.value - 1e-9))


CONDITIONS: dict[str, Callable[[End, Situation], Condition]] = {
    "voltage": Voltage,
    "voltage_above": Voltage,
    "voltage_below": Voltage,
    "recharge": PercentRecharge,
    "capacity": Capacity,
    "measured_capacity": MeasuredCapacity,
    "energy": Energy,
    "time": Time,
    "current": Current,
    "soc": StateOfCharge,
    "temperature": Temperature,
    "temperature_below": Temperature,
    "temperature_rise": TemperatureRise,
    "minus_dv": MinusDeltaV,
    "settled": Settled,
    "electrode": Electrode,
}
