"""Finds a reading that has slowly parted from its cell, as that of an open sense lead does.

The string's voltage is compared with the sum of its cells against fixed baselines. A drift under current may be only a
contact or the diode warming, so it is settled without current: by the whole string, or else by each cell alone.
"""

import math
import statistics

import numpy as np

from cellcycler.engine.counting.measurements import Measurements
from cellcycler.engine.findings import Breach, Findings
from cellcycler.engine.messages import Flow, Scan, Setup
from cellcycler.engine.per_cell import Mask, PerCell, greatest, indices, least, weights_of
from cellcycler.engine.saved import Saved
from cellcycler.spec.cell import Cell

POLARISING_S = 7.0
"""After a step of current, a voltage moves as far again in no less than this."""
SAME_SIZE = 1.5
SURE_V = 0.005
ROOM_SHARE = 0.6
"""The share of the room to a limit, or of `max_hidden_voltage`, that a drift may take before it is looked into."""
LEAST_DRIFT_V = 0.03
OWN_ERROR_V = 0.02
"""How far one cell's reading may be from the load's, beyond what it was before the test."""
WHOLE_STRING_S = 2.5
WITHOUT_RELAYS_S = 60.0
"""How long the whole string is given to settle the matter."""
LEAST_STEP_V = 0.01


class DriftCheck(Saved):
    _state = (
        *("_cold", "_excused_v", "_hot", "_hidden_v", "_strikes", "_last"),
        *("_trial", "_since_s", "_wrong", "_is_proved", "age_s"),
    )

    def __init__(self, setup: Setup, cell: Cell, measured: Measurements) -> None:
        self._setup, self._limits, self._measured = setup, cell.limits, measured
        errors_v = setup.sense_errors_v or [0.0] * measured.count
        self._own_errors_v = [statistics.median(errors_v)] * len(errors_v) if len(errors_v) > 2 else errors_v
        self._own_tolerance_v = OWN_ERROR_V if setup.sense_errors_v else ROOM_SHARE * cell.limits.max_hidden_v
        self._cold: tuple[float, float] | None = None
        """At the first scan: the sum of the cells, and by how much the load read more."""
        self._excused_v = 0.0
        """What the string has drifted since, though each cell's reading was proved."""
        self._hot: dict[str, tuple[float, float, float, float]] = {}
        """For this string, by size of current: what the source read more, the current, the loop, and the doubt."""
        self._hidden_v = 0.0
        """The drift under current since the last trial."""
        self._strikes = 0
        self._last = (-math.inf, 0.0)
        """The time of the last scan, and the sum of its cells."""
        self._trial: list[int] | None = None
        """The strings still to prove, the present one first."""
        self._since_s = 0.0
        self._wrong: list[tuple[int, str]] = []
        """The cells that have read wrongly in this trial."""
        self._is_proved = False
        """Whether a trial has just ended, so that the current may start."""
        self.age_s = 0.0
        """How old a source's reading can be."""

    def forget(self) -> None:
        self._hot, self._trial, self._wrong, self._strikes, self._is_proved = {}, None, [], 0, False

    def check(self, findings: Findings, scan: Scan, flow: Flow, now_a: float, healthy: Mask) -> None:
        sum_v = float(scan.voltage_v.dot(weights_of(scan.string, self._measured.count)))
        is_new = flow.jumped or scan.string != self._measured.string
        (last_s, last_v), self._last = self._last, (scan.time_s, sum_v)
        source_v = scan.supply_v if flow.set_a > 0 else scan.load_v
        if is_new:
            self._since_s = scan.time_s
        if scan.string != self._measured.string:
            self._hot = {}
        if not scan.string:
            self._is_proved = False
        if findings.problem or findings.doubted is not None or source_v is None or not self._setup.has_scanner:
            self._trial, self._wrong = None, []
            return
        # The source and the scanner measure at different instants, between which the cells move.
        slope_v_per_s = (
            self._polarising_v_per_s(scan, now_a) if is_new else abs(sum_v - last_v) / (scan.time_s - last_s)
        )
        skew_v = slope_v_per_s * (scan.half_s + self.age_s)
        if not flow.set_a and not self._cold and scan.string:
            self._cold = sum_v, source_v - sum_v
        if self._cold is None:  # a bench without a load could settle no doubt
            return
        if flow.set_a:
            self._under_current(scan, source_v - sum_v, now_a, skew_v)
            if is_new and not flow.was_a and self._is_deaf(scan, now_a, healthy):
                self._trial = self._each_alone(scan, healthy)
            elif self._strikes > 1:
                self._trial = [scan.string]
            findings.is_drifting = self._strikes > 0
        elif self._trial and scan.string == self._trial[0]:
            self._prove(findings, scan, healthy, (source_v, sum_v), math.inf if is_new else skew_v)
        elif scan.string and not self._trial:
            hidden_v = self._cold_hidden_v(source_v, sum_v)
            is_far = abs(hidden_v) > LEAST_DRIFT_V + skew_v and not (self._is_proved and is_new)
            if self._strikes or (is_far and abs(hidden_v) > self._allowed_v(scan, hidden_v) + skew_v):
                self._trial, self._since_s = [scan.string], scan.time_s
        findings.proving = self._trial[0] if self._trial else None

    def _polarising_v_per_s(self, scan: Scan, now_a: float) -> float:
        """How fast the string may be moving just after a change of current."""
        measured = self._measured
        ohm = float(measured.resistance_ohm.dot(weights_of(scan.string, measured.count)))
        return abs(now_a - measured.current_a) * ohm / POLARISING_S

    def _under_current(self, scan: Scan, extra_v: float, now_a: float, skew_v: float) -> None:
        """Each size of current has its own baseline, since a diode's drop is not in proportion to it."""
        if abs(now_a) <= self._setup.current_error_a:
            return
        size = f"{math.copysign(1, now_a):+.0f} {round(math.log(abs(now_a), SAME_SIZE))}"
        doubt_v = math.inf
        if size in self._hot:
            first_v, first_a, loop_ohm, doubt_v = self._hot[size]
            hidden_v = extra_v - first_v - (now_a - first_a) * loop_ohm
            sure_v = max(abs(hidden_v) - skew_v - doubt_v, 0.0)
            self._hidden_v = hidden_v if skew_v + doubt_v < SURE_V else math.copysign(sure_v, hidden_v)
            is_far = sure_v > LEAST_DRIFT_V and sure_v > self._allowed_v(scan, hidden_v)
            self._strikes = self._strikes + 1 if is_far else 0
        if doubt_v > max(4 * skew_v, SURE_V / 2) and not self._strikes:
            loop_ohm = max((extra_v - (self._setup.diode_v if now_a > 0 else 0.0)) / now_a, 0.0)
            self._hot[size] = extra_v - self._hidden_v, now_a, loop_ohm, skew_v

    def _allowed_v(self, scan: Scan, hidden_v: float) -> float:
        """Any cell could be the one that is that much higher, or lower, than it reads."""
        inside_v = scan.voltage_v[weights_of(scan.string, self._measured.count) > 0]
        limits = self._limits
        room_v = limits.max_voltage_v - greatest(inside_v) if hidden_v > 0 else least(inside_v) - limits.min_voltage_v
        return max(ROOM_SHARE * min(room_v, limits.max_hidden_v), LEAST_DRIFT_V)

    def _cold_hidden_v(self, load_v: float, sum_v: float) -> float:
        """The load's own error is taken to grow evenly from one cell to all."""
        first_sum_v, first_v = self._cold or (sum_v, 0.0)
        own_v = self._own_errors_v[0]
        return load_v - sum_v - own_v - (first_v - own_v) * sum_v / max(first_sum_v, 0.1) - self._excused_v

    def _is_deaf(self, scan: Scan, now_a: float, healthy: Mask) -> bool:
        """Whether a cell in the string has not answered the current's start, though it did before."""
        measured = self._measured
        expected_v: PerCell = abs(now_a) * measured.resistance_ohm
        steps_v = (scan.voltage_v - measured.voltage_v) * math.copysign(1, now_a)
        is_deaf = (expected_v > LEAST_STEP_V + 20 * self._setup.noise_v) & (steps_v < 0.1 * expected_v)
        was_proved, self._is_proved = self._is_proved, False
        return measured.has_stepped and not was_proved and bool((is_deaf & healthy & (measured.weights > 0)).any())

    def _each_alone(self, scan: Scan, healthy: Mask) -> list[int]:
        if not self._setup.has_relays:
            return [scan.string]
        self._wrong = []
        return [1 << index for index in indices(healthy)]  # a bypassed cell's relay may be the one that is crossed

    def _prove(self, findings: Findings, scan: Scan, healthy: Mask, volts: tuple[float, float], skew_v: float) -> None:
        assert self._trial
        (load_v, sum_v), waited_s = volts, scan.time_s - self._since_s
        if scan.string.bit_count() == 1:
            index = scan.string.bit_length() - 1
            hidden_v = load_v - sum_v - self._own_errors_v[index]
            if abs(hidden_v) > self._own_tolerance_v + (0.0 if skew_v == math.inf else skew_v):
                if waited_s <= self._setup.settle_s:
                    return
                reads = f"reads {sum_v:.3f} V, but alone in the string the load reads {load_v:.3f} V"
                self._wrong.append((index, reads))
            self._trial.pop(0)
        else:
            hidden_v = self._cold_hidden_v(load_v, sum_v)
            is_clear = abs(hidden_v) + skew_v < self._allowed_v(scan, hidden_v) / 2
            if not is_clear and waited_s < (WHOLE_STRING_S if self._setup.has_relays else WITHOUT_RELAYS_S):
                return
            self._trial = [] if is_clear or not self._setup.has_relays else self._each_alone(scan, healthy)
            if not self._setup.has_relays and abs(hidden_v) > self._allowed_v(scan, hidden_v) + skew_v:
                self._blame_string(findings, scan, hidden_v)
            elif self._trial and skew_v < LEAST_DRIFT_V:
                self._excused_v += hidden_v
        if not self._trial:
            self._conclude(findings, healthy)

    def _conclude(self, findings: Findings, healthy: Mask) -> None:
        """Two channels, or the only one, may as well be the fault of a meter or of the relays' wiring."""
        wrong, self._wrong = [Breach(index, "sense", cause) for index, cause in self._wrong], []
        self._hot, self._hidden_v, self._strikes, self._is_proved = {}, 0.0, 0, True
        if wrong:
            self._excused_v = 0.0
        if len(wrong) > 1 or (wrong and np.count_nonzero(healthy) == 1):
            reads = " ".join(f"{self._setup.name_of(each.cell)} {each.cause}." for each in wrong[:2])
            findings.problem = (
                f"{reads} Sense leads are open, relay channels are swapped, or a meter is wrong. "
                "Check with: cycler bench test"
            )
            findings.is_fault = findings.needs_cold = True
        else:
            findings.broken += [each._replace(cause=f"{each.cause}: its sense lead is open") for each in wrong]

    def _blame_string(self, findings: Findings, scan: Scan, hidden_v: float) -> None:
        shadow = int(np.abs(np.diff(scan.voltage_v)).argmin()) + 1
        findings.problem = (
            f"The string has drifted {hidden_v:+.3f} V from the sum of its cells, so a reading is wrong. "
            f"{self._setup.name_of(shadow)} reads most like the channel before it, as an open sense lead does. "
            "Check the sense leads. If they are sound, raise the cell's max_hidden_voltage."
        )
        findings.is_fault = findings.needs_cold = True
