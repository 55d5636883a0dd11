"""The simulated bench that a bench file describes, and the site of a rehearsal on it."""

import math
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any

from cellbench.clock import Clock, VirtualClock
from cellbench.errors import SetupError
from cellbench.sim import faults
from cellbench.sim.bench import SimulatedBench
from cellbench.sim.imperfections import Imperfections
from cellbench.sim.models.quirks import check_quirks
from cellbench.sim.settings import Settings
from cellbench.sim.source import Cells
from cellbench.wiring import Wiring
from cellcycler.run.live.site import NAP_S
from cellcycler.run.rehearsal.cells import make_cells
from cellcycler.run.wiring import blame
from cellcycler.session.reader import Session
from cellcycler.spec import quantities as q
from cellcycler.spec.bench import Bench, Fault
from cellcycler.spec.cell import Cell, load_cell
from cellcycler.spec.errors import InputError, Where, quoted

LEAD_IN_S = 600.0
"""The checks before the first current take place in this much time before the test's zero."""
MAX_SPEED = 1e9

_IMPERFECTIONS = {field.name for field in fields(Imperfections)}
_KINDS = {"V": q.VOLTAGE, "A": q.CURRENT, "s": q.TIME, "ohm": q.RESISTANCE, "degC": q.TEMPERATURE, "%": q.SHARE}


def cells_of(bench: Bench, cell: Cell, holders: Sequence[int]) -> Cells:
    """Lists under `simulation` have one entry for each holder of the bench, or for each that is filled.

    Capacities that a shorter list leaves out are drawn around the rating.
    """
    simulation = bench.simulation

    def per_cell(values: Sequence[float] | None, key: str) -> Sequence[float] | None:
        if values is None or len(values) == len(holders):
            return values
        if len(values) == 1 and key == "soc":
            return [values[0]] * len(holders)
        if len(values) == len(bench.ids):
            return [values[holder - 1] for holder in holders]
        cause = f"{key} has {len(values)} entries for {len(holders)} cells"
        raise InputError(f"{cause}. Give one for each cell.", simulation.where(key))

    wrong = {fault.cell for fault in simulation.faults if _kind_of(fault) == "wrong_chemistry"}
    kinds = [load_cell("lfp-2ah") if holder in wrong else cell for holder in holders] if wrong else cell
    make = partial(make_cells, kinds, len(holders), seed=simulation.seed, ambient_c=simulation.ambient_c)
    capacities_ah = simulation.capacities_ah
    if capacities_ah is not None and len(capacities_ah) < len(holders):
        capacities_ah = (*capacities_ah, *make().capacity_ah.tolist()[len(capacities_ah) :])
    return make(soc=per_cell(simulation.soc, "soc"), capacities_ah=per_cell(capacities_ah, "capacities"))


def simulate(
    bench: Bench, wiring: Wiring, holders: Sequence[int], cells: Cells, clock: Clock, lead_in_s: float = 0.0
) -> SimulatedBench:
    """A fault at time zero is there from the start; any other counts from the end of the lead-in."""
    simulation = bench.simulation
    timed = []
    for fault in (_fault(entry, wiring) for entry in simulation.faults):
        if fault.at_s:
            timed.append(replace(fault, at_s=fault.at_s + lead_in_s))
        else:
            timed.append(replace(fault, for_s=fault.for_s and fault.for_s + lead_in_s))
    settings = Settings(
        seed=simulation.seed,
        ideal_meters=simulation.ideal_meters,
        filled=tuple(holders),
        wiring_ohm=simulation.wiring_ohm,
        current_offset_a=simulation.current_offset_a,
        current_gain_error=simulation.gain_error,
        delays=simulation.delays,
        faults=tuple(timed),
        typical=simulation.typical,
        imperfections={key: value for key, value in simulation if key in _IMPERFECTIONS and value is not None},
        left_over=simulation.left_over,
        quirks=_quirks(bench),
    )
    try:
        return SimulatedBench(wiring, cells, clock, settings)
    except SetupError as error:
        raise blame(error, bench) from None


def check_speed(speed: float | None) -> None:
    if speed is not None and not 0 < speed <= MAX_SPEED:
        raise InputError(
            f"the speed is {speed:g}. Give a multiple of real time above 0, such as 600.", Where("--speed")
        )


class SimulatedSite:
    """The bench dies with the process, so it needs no guard; its state is committed with the scans."""

    simulated = True
    commit_every_s = 0.25

    def __init__(
        self,
        bench: Bench,
        wiring: Wiring,
        holders: Sequence[int],
        cells: Cells,
        speed: float | None = None,
        start_unix: float | None = None,
    ) -> None:
        check_speed(speed)
        self.clock = VirtualClock(start_unix=None if start_unix is None else start_unix - LEAD_IN_S)
        self._is_dated = start_unix is not None
        self.attended = speed is not None
        self._speed = speed
        self.nap_s = NAP_S * (speed or math.inf)
        self.bench = simulate(bench, wiring, holders, cells, self.clock, LEAD_IN_S)
        self.visa = self.bench.visa
        self.origin_s = LEAD_IN_S

    def restore(self, session: Session) -> float:
        """Its clock stood still while no process ran it, so an outage is waited out here, as a person would."""
        saved = session.state("simulator")
        self.clock.sleep(saved["now_s"] - self.clock.now())
        self.origin_s = float(saved["origin_s"])
        self.clock.set_unix((session.info.started_unix or 0.0) + saved["now_s"] - self.origin_s)
        self.bench.restore(saved["bench"])
        self.clock.sleep(self.bench.clear_at(of_circuit=session.status == "faulted") - self.clock.now())
        self.bench.catch_up()
        self.set_paused(False)
        return self.origin_s

    @contextmanager
    def occupy(self) -> Iterator[None]:
        try:
            yield
        finally:
            self.bench.close()

    def begin(self) -> float:
        self.clock.sleep(LEAD_IN_S - self.clock.now())
        self.origin_s = self.clock.now()
        if not self._is_dated:
            self.clock.set_unix(None)
        self.set_paused(False)
        return self.origin_s

    def protect(self, session: Path | None) -> None:
        pass

    def idle(self) -> AbstractContextManager[None]:
        return nullcontext()

    def expect_current(self) -> None:
        pass

    def beat(self) -> None:
        pass

    def leave_off(self) -> None:
        pass

    def set_paused(self, paused: bool) -> None:
        """A pause passes in real time, or it would fill the disk with scans."""
        speed = min(self._speed or 1.0, 1.0) if paused else self._speed
        self.clock.pace(speed)
        self.nap_s = NAP_S * (speed or math.inf)

    def state(self) -> dict[str, Any]:
        truth = self.bench.truth()
        hazards = [hazard | {"time_s": hazard["time_s"] - self.origin_s} for hazard in truth["hazards"]]
        simulator = {"now_s": self.clock.now(), "origin_s": self.origin_s, "bench": self.bench.snapshot()}
        return {"truth": truth | {"hazards": hazards, "outputs_on": self.bench.outputs_on()}, "simulator": simulator}


def _quirks(bench: Bench) -> tuple[str, ...]:
    try:
        check_quirks(bench.simulation.quirks)
    except SetupError as error:
        raise InputError(str(error), bench.simulation.where("quirks")) from None
    return bench.simulation.quirks


def _kind_of(entry: Fault) -> str:
    return entry.what.lower().replace("-", "_").replace(" ", "_")


def _fault(entry: Fault, wiring: Wiring) -> faults.Fault:
    what = _kind_of(entry)
    unit = faults.KINDS[what].unit if what in faults.KINDS else None
    try:
        if entry.value is None:
            value = None
        elif unit in _KINDS:
            value = q.parse(entry.value, _KINDS[unit]).value
        elif entry.value.isdecimal() or unit is None:
            value = float(entry.value[:9]) if unit else 0.0
        else:
            raise ValueError(f"is {quoted(entry.value)}. Write the number of a cell.")
        fault = faults.Fault(what, entry.at_s, entry.for_s, entry.cell, entry.instrument, value)
        faults.check_fault(fault, wiring)
    except ValueError as error:
        raise InputError(f"value {error}", entry.where("value")) from None
    except SetupError as error:
        raise InputError(str(error), entry.where("what")) from None
    return fault
