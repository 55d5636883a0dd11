"""Simulated cells: an equivalent circuit with hysteresis, heating, self-discharge, fade and nickel overcharge.

Everything that lags (the current in each RC pair's resistor, overcharge voltage, oxygen pressure, temperature,
hysteresis) is a row of one array, and moves towards its target by the exact exponential. That keeps a step stable at
any length, and short.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cellbench.sim.cells_tables import HIGHEST_SOC, LOWEST_SOC, CellKind, CurveTable, Floats, Oxygen

ROOM_C = 25.0
MAX_SOC_PER_PART = 0.005
MAX_PARTS = 2000
AGE_EVERY_S = 120.0
SELF_DISCHARGE_DOUBLING_C = 10.0
OVERCHARGE_LAG_S = 60.0
NO_KNEE_A = 1e12
HOTTEST_C = 300.0
"""The model knows nothing of venting or fire, so its temperature stops here."""

_OVERCHARGE, _ELECTRODE, _TEMPERATURE, _BRANCH = -4, -3, -2, -1
_NO_OXYGEN = Oxygen(span=1.0, rise_v=0.0, v_per_c=0.0, electrode_v=0.0, electrode_lag_s=1.0)


class ModelCells:
    """Implements `Cells`. The `*_ratio` arguments say how each cell differs from its kind."""

    def __init__(
        self,
        kinds: Sequence[CellKind],
        capacity_ah: ArrayLike,
        soc: ArrayLike,
        *,
        over_voltage_v: float,
        ambient_c: float = ROOM_C,
        resistance_ratio: ArrayLike = 1.0,
        self_discharge_ratio: ArrayLike = 1.0,
        fade_ratio: ArrayLike = 1.0,
    ) -> None:
        def each(values: ArrayLike) -> Floats:
            return np.full(len(kinds), values, dtype=float)

        self.ambient_c, self.over_voltage_v = ambient_c, over_voltage_v
        self.soc = each(soc)
        self._table = CurveTable(kinds)
        self._new_capacity_ah, self._new_resistance = each(capacity_ah), each(resistance_ratio)
        self._leak_per_s = each([kind.self_discharge_per_s for kind in kinds]) * each(self_discharge_ratio)
        self._fade = each([kind.fade_per_cycle for kind in kinds]) * each(fade_ratio)
        self._efficiency = each([kind.charge_efficiency for kind in kinds])
        self._warming_c_per_w = each([kind.warming_c_per_w for kind in kinds])
        self._hysteresis_span = each([kind.hysteresis_span for kind in kinds])
        self._lowest, self._highest, self._one = each(LOWEST_SOC), each(HIGHEST_SOC), each(1.0)
        self._hottest_c = each(HOTTEST_C)

        oxygen = [kind.oxygen or _NO_OXYGEN for kind in kinds]
        self._is_nickel = np.array([kind.oxygen is not None for kind in kinds])
        self._span = each([gas.span for gas in oxygen])
        self._rise_v = each([gas.rise_v for gas in oxygen])
        self._v_per_c = each([gas.v_per_c for gas in oxygen])
        self._signal_v = each([gas.electrode_v for gas in oxygen])

        pairs = self._table.pairs
        lags_s = [
            (
                *(kind.time_constants_s * pairs)[:pairs],
                OVERCHARGE_LAG_S,
                gas.electrode_lag_s,
                kind.thermal_time_constant_s,
                1,
            )
            for kind, gas in zip(kinds, oxygen, strict=True)
        ]
        self._decay_per_s = -1 / np.array(lags_s, dtype=float).T.copy()
        self._lagging = np.zeros_like(self._decay_per_s)
        self._targets = np.zeros_like(self._decay_per_s)
        self._pairs_a, self._summing = self._lagging[:_OVERCHARGE], np.ones(pairs)
        self._knees_a: Floats | None = None
        if any(kind.last_pair_knee_a for kind in kinds):
            self._knees_a = np.full_like(self._pairs_a, NO_KNEE_A)
            for column, kind in enumerate(kinds):
                self._knees_a[len(kind.time_constants_s) - 1, column] = kind.last_pair_knee_a or NO_KNEE_A
        self._overcharge_v, self._branch = self._lagging[_OVERCHARGE], self._lagging[_BRANCH]
        self.electrode_v: Floats = self._lagging[_ELECTRODE]
        self.temperature_c: Floats = self._lagging[_TEMPERATURE]
        self.temperature_c[:] = ambient_c

        self._cycles = each(0.0)
        self._aged_soc = self.soc.copy()
        self._unaged_s = 0.0
        self._apply_fade()
        self._look_up()

    def step(self, current_a: Floats, duration_s: float) -> None:
        if duration_s <= 0:
            return
        if current_a.tobytes() != self._held:
            self._hold(current_a)
        parts = min(int(self._fastest_soc_per_s * duration_s / MAX_SOC_PER_PART) + 1, MAX_PARTS)
        for _ in range(parts):
            self._advance(current_a, duration_s / parts)

    def snapshot(self) -> dict[str, Any]:
        arrays = {name.lstrip("_"): getattr(self, name).tolist() for name in self._SAVED}
        return arrays | {"ambient_c": self.ambient_c, "unaged_s": self._unaged_s}

    def restore(self, snapshot: dict[str, Any]) -> None:
        for name in self._SAVED:
            getattr(self, name)[...] = snapshot[name.lstrip("_")]
        self.ambient_c, self._unaged_s = snapshot["ambient_c"], snapshot["unaged_s"]
        self._apply_fade()
        self._look_up()

    _SAVED = ("soc", "_lagging", "_cycles", "_aged_soc", "_new_capacity_ah", "_new_resistance", "_leak_per_s", "_fade")

    def _hold(self, current_a: Floats) -> None:
        """Works out what stays the same for as long as the current does."""
        self._held = current_a.tobytes()
        soc_per_s = current_a * self._soc_per_coulomb
        speed, charging = np.abs(soc_per_s), soc_per_s > 0
        self._fastest_soc_per_s = max(speed.tolist())
        self._soc_per_s = np.where(charging, soc_per_s * self._efficiency, soc_per_s)
        self._decay_per_s[_BRANCH] = -speed / self._hysteresis_span
        self._targets[:_OVERCHARGE] = current_a
        self._targets[_BRANCH] = np.sign(soc_per_s)
        self._targets[_OVERCHARGE:_TEMPERATURE] = 0.0
        self._warming_c_per_v = current_a * self._warming_c_per_w
        self._gassing = charging & self._is_nickel
        self._any_gassing = True in self._gassing.tolist()
        if self._any_gassing:
            tenths = speed * 36000.0  # the current as a multiple of C/10
            self._full_rise_v = self._rise_v * np.log1p(5 * tenths) / math.log(6) - self._v_per_c * ROOM_C
            self._full_signal_v = self._signal_v * 1.5 * tenths / (tenths + 0.5)

    def _advance(self, current_a: Floats, duration_s: float) -> None:
        targets, lagging = self._targets, self._lagging
        stored = self._soc_per_s * duration_s
        lost_v = self.resistance_ohm * current_a + self._pairs_v
        soc = self.soc + stored
        if self._any_gassing:
            # Solves d(soc) = (1 - exp((soc - 1) / span)) d(stored) exactly.
            room = np.expm1((self._one - self.soc) / self._span) * np.exp(-np.abs(stored) / self._span)
            np.copyto(soc, self._one - self._span * np.log1p(room), where=self._gassing)
            gas_share = self._gassing / (self._one + room)
            targets[_OVERCHARGE] = gas_share * (self._full_rise_v + self._v_per_c * self.temperature_c)
            targets[_ELECTRODE] = gas_share * self._full_signal_v
            lost_v += gas_share * self.emf_v
        lost_v *= self._warming_c_per_v
        np.minimum(lost_v + self.ambient_c, self._hottest_c, out=targets[_TEMPERATURE])
        lagging -= targets
        lagging *= np.exp(self._decay_per_s * duration_s)
        lagging += targets
        self.soc = np.minimum(np.maximum(soc, self._lowest), self._highest)
        self._unaged_s += duration_s
        if self._unaged_s >= AGE_EVERY_S:
            self._age()
        self._look_up()

    def _look_up(self) -> None:
        mean_v, half_gap_v, resistances_ohm = self._table.at(self.soc, self.temperature_c)
        resistances_ohm *= self._resistance_ratio
        knees_a = self._knees_a
        pairs_a = self._pairs_a if knees_a is None else knees_a * np.arcsinh(self._pairs_a / knees_a)
        self._pairs_v = self._summing.dot(resistances_ohm[1:] * pairs_a)
        self.resistance_ohm: Floats = resistances_ohm[0]
        self.emf_v: Floats = half_gap_v * self._branch + mean_v + self._pairs_v + self._overcharge_v

    def _age(self) -> None:
        """Self-discharge and fade are too slow to be worth their cost on every step."""
        self._cycles += np.maximum(self._aged_soc - self.soc, 0.0)
        leak_per_s = self._leak_per_s * np.exp2((self.temperature_c - ROOM_C) / SELF_DISCHARGE_DOUBLING_C)
        self.soc += np.maximum(self.soc, 0.0) * np.expm1(leak_per_s * -self._unaged_s)
        self._aged_soc, self._unaged_s = self.soc.copy(), 0.0
        self._apply_fade()

    def _apply_fade(self) -> None:
        health = 1 / (1 + self._fade * self._cycles)
        self.capacity_ah: Floats = self._new_capacity_ah * health
        self._soc_per_coulomb = 1 / 3600 / self.capacity_ah
        self._resistance_ratio = self._new_resistance / health
        self._held = b""
