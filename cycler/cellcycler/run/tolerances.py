"""What a bench file, or else its default, allows a sound bench."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from cellbench.wiring import Wiring
from cellcycler.engine.program.validation import Problem
from cellcycler.run.wiring import loop_ohm_of, ratings_of
from cellcycler.spec.bench import Bench
from cellcycler.spec.cell import Cell
from cellcycler.spec.quantities import Quantity

SHUNT_ERROR_V = 20e-6
CONTACT_OHM = 0.1
"""A worn contact that is no fault."""
STRING_SHARE = 0.4
MOST_STRING_SHARE = 0.6
"""Of one cell's nominal voltage. The first is more than a load's voltmeter errs; the second still shows a cell."""
MOST_OFFSET_RATIO = 10


@dataclass(frozen=True)
class Allowance:
    """The defaults are those of a bench file that states none."""

    current_offset_a: float
    """How far from the truth a source's setting or reading may be."""
    ammeter_offset_a: float
    current: float = 0.02
    lag_s: float | None = None
    ramp_s: float | None = None
    run_down_s: float = 15.0
    idle_v: float = 5.0
    load_floor_v: float = 1.0
    scans: int = 3

    @property
    def most_lag_s(self) -> float:
        return 1.0 if self.lag_s is None else self.lag_s

    @property
    def most_ramp_s(self) -> float:
        return 1.0 if self.ramp_s is None else self.ramp_s

    @property
    def settle_s(self) -> float:
        """By when every reading shows a change. One that is a mean over its lag takes two lags to."""
        return self.most_ramp_s + 2 * self.most_lag_s + 0.1

    @property
    def offset_a(self) -> float:
        """How far apart healthy instruments may be at a small current."""
        return self.current_offset_a + self.ammeter_offset_a


def allowance_of(bench: Bench, wiring: Wiring) -> Allowance:
    stated = {key: value for key, value in bench.tolerances if value is not None and key in Allowance.__annotations__}
    ammeter_a = SHUNT_ERROR_V / wiring.shunt_ohm if wiring.shunt_ohm else 0.0
    return replace(Allowance(_rated_offset_a(wiring), ammeter_a), **stated)


def string_tolerance_v(bench: Bench, cell: Cell) -> float:
    return bench.tolerances.string_v or STRING_SHARE * cell.nominal_voltage_v


def stated_setup(bench: Bench, wiring: Wiring, cell: Cell) -> dict[str, Any]:
    """The fields of the engine's `Setup` that come from the bench file, and so may change when a test is resumed."""
    allowance, loop_ohm, noise_v = allowance_of(bench, wiring), loop_ohm_of(bench), bench.tolerances.voltage_noise_v
    contacts_ohm = CONTACT_OHM * len(wiring.relay_channels) if bench.wiring_ohm is None else 0.0
    stated = {
        "diode_v": wiring.diode_v,
        "loop_ohm": loop_ohm,
        "max_loop_ohm": max(3 * loop_ohm, 1.0, loop_ohm + contacts_ohm + CONTACT_OHM),
        "current_tolerance": allowance.current,
        "current_error_a": allowance.offset_a,
        "ammeter_error_a": allowance.ammeter_offset_a,
        "string_tolerance_v": string_tolerance_v(bench, cell),
        "lag_s": allowance.most_lag_s,
        "settle_s": allowance.settle_s,
        "load_floor_v": allowance.load_floor_v,
        "temperature_noise_c": bench.tolerances.temperature_noise_c,
        "strikes": allowance.scans,
    }
    return stated if noise_v is None else stated | {"noise_v": noise_v}


def tolerance_problems(bench: Bench, wiring: Wiring, cell: Cell) -> Iterator[Problem]:
    """The bounds that depend on the cell or the instruments."""
    stated, most_v = bench.tolerances, MOST_STRING_SHARE * cell.nominal_voltage_v
    if (stated.string_v or 0.0) > most_v:
        cause = f"string_voltage is {stated.string_v:g} V, which could hide a whole {cell.nominal_voltage_v:g} V cell"
        yield stated.where("string_voltage"), f"{cause}. Use at most {most_v:.2g} V."
    most_a = max(MOST_OFFSET_RATIO * _rated_offset_a(wiring), 0.01 * cell.capacity_ah)
    if stated.current_offset_a and stated.current_offset_a > most_a:
        cause = f"current_offset is {Quantity(stated.current_offset_a, 'A')}, which could hide a real current"
        yield stated.where("current_offset"), f"{cause}. Use at most {Quantity(most_a, 'A')}."


def _rated_offset_a(wiring: Wiring) -> float:
    return max(rating.current_error_a for rating in ratings_of(wiring).values())
