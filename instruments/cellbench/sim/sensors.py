"""What meters make of the circuit: noise, offset, gain error and faults of the sensing."""

import math
import random
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellbench.sim.circuit import Circuit
from cellbench.sim.faults import Fault, swapped_with
from cellbench.sim.rig import Reading, Signals
from cellbench.sim.settings import Settings
from cellbench.sim.trail import Terminals
from cellbench.wiring import Role, Wiring

SMU_NOISE_V = 2e-5
FLOATING_NOISE_V = 2e-3
TERMINAL_NOISE_V = 3e-4
SPIKE_SIGMAS = 3.0
"""A normal deviate passes this in one scan of 740, which then has a spike."""
AVERAGED_POINTS = 10
OWN_SHUNT_OHM = 0.01
"""Inside an ammeter that reads amperes."""


class MeterErrors(NamedTuple):
    noise: float
    offset: float
    gain: float


SHUNT_V = MeterErrors(noise=2e-6, offset=1e-6, gain=2e-4)
SOURCE_A = MeterErrors(noise=1e-4, offset=1e-3, gain=1e-3)
SMU_A = MeterErrors(noise=2e-10, offset=5e-10, gain=2e-4)


class Noise:
    """Normal deviates, drawn in blocks. The position alone says what comes next."""

    BLOCK = 8192

    def __init__(self, seed: int) -> None:
        self._seed = seed % 2**64
        self.seek(0, 0)

    def seek(self, block: int, index: int) -> None:
        self.block, self.index = block, index
        self._values = np.random.default_rng((self._seed, block)).standard_normal(self.BLOCK)

    def take(self, count: int) -> NDArray[np.float64]:
        if self.index + count > self.BLOCK:
            self.seek(self.block + 1, 0)
        self.index += count
        return self._values[self.index - count : self.index]

    def one(self) -> float:
        if self.index == self.BLOCK:
            self.seek(self.block + 1, 0)
        self.index += 1
        return self._values.item(self.index - 1)


class Sensors:
    def __init__(self, wiring: Wiring, circuit: Circuit, settings: Settings) -> None:
        self._wiring, self._circuit = wiring, circuit
        self._signals = Signals(wiring.holders)
        self.noise = Noise(settings.seed)
        self._noisy, self._untidy = not settings.ideal_meters, settings.untidy
        self._refresh_s = {"load": self._untidy.load_refresh_s, "supply": self._untidy.supply_refresh_s}
        self._phase = {role: random.Random(f"{role} {settings.seed}").random() for role in self._refresh_s}
        self._held: dict[Role, tuple[float, Reading]] = {}
        """Each source's last reading, and when it was taken."""
        self._is_disturbed = self._has_spiked = False
        self._shunt_ohm = wiring.shunt_ohm or OWN_SHUNT_OHM
        self._units_per_shunt_v = {(self._signals.shunt,): 1.0, (self._signals.current,): 1 / self._shunt_ohm}

        def errors(usual: MeterErrors, *, counts: bool, per_ampere: float = 1.0) -> MeterErrors:
            chosen = usual if self._noisy else MeterErrors(0.0, 0.0, 0.0)
            if counts and settings.current_offset_a is not None:
                chosen = chosen._replace(offset=settings.current_offset_a * per_ampere)
            if counts and settings.current_gain_error is not None:
                chosen = chosen._replace(gain=settings.current_gain_error)
            return chosen

        has_shunt = "ammeter" in wiring.instruments and wiring.shunt_ohm is not None
        self._shunt = errors(SHUNT_V, counts=True, per_ampere=self._shunt_ohm)
        self._source = errors(SOURCE_A, counts="ammeter" not in wiring.instruments)
        self._smu = errors(SMU_A, counts=not has_shunt)

        numbers = circuit.holders.numbers
        self._voltage_slots = np.array(numbers, dtype=np.intp) - 1
        self._temperature_slots = self._voltage_slots + wiring.holders
        self._electrode_cell = numbers.index(wiring.electrode_holder) if wiring.electrode_holder in numbers else None
        self._values = np.zeros(self._signals.count)
        self._values[self._signals.broken] = np.nan
        self._empty = [self._signals.temperatures[n - 1] for n in range(1, wiring.holders + 1) if n not in numbers]
        self._frozen: dict[Any, Any] = {}
        self.set_faults(())

    def set_faults(self, faults: Sequence[Fault]) -> None:
        self._faults = faults
        self._frozen = {key: value for key, value in self._frozen.items() if key[0] in faults}
        floating = {fault.cell for fault in faults if fault.what in ("sense_loose", "cell_missing")}
        self._spread = np.full(self._signals.count, self._untidy.voltage_noise_v)
        self._spread[: self._wiring.holders] = FLOATING_NOISE_V if self._noisy else 0.0
        self._spread[[n - 1 for n in self._circuit.holders.numbers if n not in floating]] = self._untidy.voltage_noise_v
        self._spread[self._signals.temperatures] = self._untidy.temperature_noise_c
        self._spread[self._signals.shunt] = 0.0
        self._plans: dict[tuple[int, ...], tuple[NDArray[np.intp], NDArray[np.float64], bool]] = {}

    def disturb(self) -> None:
        """A contactor has moved, which may upset a thermocouple's next reading."""
        self._is_disturbed = True

    def _spike(self) -> None:
        chance = self.noise.one()
        is_due = chance > (0.0 if self._is_disturbed else SPIKE_SIGMAS) and not self._has_spiked
        self._is_disturbed, self._has_spiked = False, is_due
        if is_due:
            slot = self._temperature_slots[int(chance * 1e6) % len(self._temperature_slots)]
            self._values[slot] += math.copysign(self._untidy.temperature_spike_c, self.noise.one())

    def _take_reading(self, role: Role, samples: Sequence[Terminals]) -> Reading:
        untidy, first = self._untidy, 0 if role == "load" else 2
        voltage_v, current_a = (sum(each[part] for each in samples) / len(samples) for part in (first, first + 1))
        if self._noisy:
            voltage_v += TERMINAL_NOISE_V * self.noise.one()
        current_a = self._measured(current_a, self._source)
        return Reading(_rounded(voltage_v, untidy.resolution_v), _rounded(current_a, untidy.resolution_a))

    def _latest_reading(self, time_s: float, role: Role) -> Reading:
        circuit, refresh_s = self._circuit, self._refresh_s[role]
        if not refresh_s:
            circuit.observe(time_s)
            return self._take_reading(role, [circuit.terminals(time_s)])
        taken_s = (math.floor(time_s / refresh_s - self._phase[role]) + self._phase[role]) * refresh_s
        if role not in self._held or self._held[role][0] != taken_s:
            circuit.observe(time_s)
            times_s = [taken_s]
            if self._untidy.averaging:
                times_s = [taken_s - refresh_s * (point + 0.5) / AVERAGED_POINTS for point in range(AVERAGED_POINTS)]
            samples = [circuit.trail.at(at_s) if at_s < circuit.time_s else circuit.terminals(at_s) for at_s in times_s]
            self._held[role] = taken_s, self._take_reading(role, samples)
        return self._held[role][1]

    def read_source(self, time_s: float, role: Role) -> Reading:
        reading = self._latest_reading(time_s, role)
        return Reading(*self._spoiled(list(reading), (role,), "source")) if self._faults else reading

    def read_smu(self, time_s: float, roles: Sequence[Role]) -> Reading:
        circuit = self._circuit
        circuit.advance(time_s)
        voltage_v = circuit.smu_v() + (SMU_NOISE_V * self.noise.one() if self._noisy else 0.0)
        # Ranges follow the current, and so does their noise.
        errors = self._smu._replace(noise=self._smu.noise + 1e-5 * abs(circuit.smu_a)) if self._noisy else self._smu
        current_a = self._measured(circuit.smu_a, errors)
        if self._faults and "scanner" in roles:
            self._values[0] = voltage_v
            self._spoil_cells(polarity=False)
            voltage_v = self._freeze_cells([float(self._values[0])], (0,))[0]
        return Reading(*self._spoiled([voltage_v, current_a], roles, "source"))

    def read_signals(self, time_s: float, signals: tuple[int, ...]) -> list[float]:
        circuit = self._circuit
        if len(signals) == 1 and (scale := self._units_per_shunt_v.get(signals)):
            circuit.observe(time_s)
            return [scale * self._shunt_v()]
        circuit.advance(time_s)
        if signals not in self._plans:
            if len(self._plans) > 64:
                self._plans.clear()
            slots = np.array(signals, dtype=np.intp)
            self._plans[signals] = slots, self._spread[slots], self._signals.shunt in signals
        slots, spread, with_shunt = self._plans[signals]
        cells, values = circuit.holders.cells, self._values
        values[self._voltage_slots] = circuit.holders.voltage_v
        values[self._temperature_slots] = cells.temperature_c
        if self._untidy.temperature_spike_c:
            self._spike()
        if self._empty:
            values[self._empty] = cells.ambient_c
        if self._electrode_cell is not None:
            values[self._signals.electrode] = cells.electrode_v[self._electrode_cell]
        if with_shunt:
            values[self._signals.shunt] = self._shunt_v()
        if self._faults:
            self._spoil_cells(polarity=True)
        chosen = values[slots]
        chosen += spread * self.noise.take(len(signals))
        readings: list[float] = chosen.tolist()
        if self._faults:
            return self._spoiled(self._freeze_cells(readings, signals), ("scanner",), signals)
        return readings

    def _measured(self, true: float, errors: MeterErrors) -> float:
        value = true * (1 + errors.gain) + errors.offset
        return value + errors.noise * self.noise.one() if errors.noise else value

    def _shunt_v(self) -> float:
        true_v = self._circuit.current_a * self._shunt_ohm
        if not self._faults:
            return self._measured(true_v, self._shunt)
        if any(fault.what == "shunt_reversed" for fault in self._faults):
            true_v = -true_v
        return self._spoiled([self._measured(true_v, self._shunt)], ("ammeter",), "shunt")[0]

    def _spoil_cells(self, *, polarity: bool) -> None:
        values = self._values
        if polarity:
            values[self._voltage_slots] *= self._circuit.holders.polarity
        for fault in self._faults:
            if fault.cell not in self._circuit.holders.numbers or fault.cell is None:
                continue
            thermocouple = self._signals.temperatures[fault.cell - 1]
            if fault.what == "sense_loose":
                values[fault.cell - 1] = fault.value or 0.0
            elif fault.what == "cell_hot":
                values[thermocouple] += 40.0 if fault.value is None else fault.value
            elif fault.what == "cell_heating":
                minutes = (self._circuit.time_s - self._circuit.origin_s - fault.at_s) / 60
                values[thermocouple] += minutes * (5.0 if fault.value is None else fault.value)
            elif fault.what == "thermocouple_open":
                values[thermocouple] = np.nan
            elif fault.what == "sense_open":
                numbers = self._circuit.holders.numbers
                before = numbers[numbers.index(fault.cell) - 1]
                values[fault.cell - 1] = values[before - 1] if before != fault.cell else 0.0
        for fault in self._faults:
            if fault.what == "thermocouples_swapped" and fault.cell:
                pair = [
                    self._signals.temperatures[n - 1] for n in (fault.cell, swapped_with(fault, self._wiring.holders))
                ]
                values[pair] = values[pair[::-1]]

    def _freeze_cells(self, readings: list[float], signals: tuple[int, ...]) -> list[float]:
        for fault in self._faults:
            if fault.what == "frozen_reading" and fault.cell and fault.cell - 1 in signals:
                index = signals.index(fault.cell - 1)
                readings[index] = self._frozen.setdefault((fault,), readings[index])
        return readings

    def _spoiled(self, readings: list[float], roles: Sequence[Role], what: object) -> list[float]:
        for fault in self._faults:
            if fault.instrument not in roles:
                continue
            if fault.what == "meter_error":
                gain = 1 + (0.2 if fault.value is None else fault.value)
                first = int(what == "source" and fault.instrument != "scanner")
                last = 1 if what == "source" and fault.instrument == "scanner" else len(readings)
                readings[first:last] = [reading * gain for reading in readings[first:last]]
            elif fault.what == "frozen_reading":
                readings = list(self._frozen.setdefault((fault, what), readings))
        return readings


def _rounded(value: float, resolution: float) -> float:
    return round(value / resolution) * resolution if resolution else value
