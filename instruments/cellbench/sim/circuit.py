"""The one loop of a bench: solves its current, moves it through time, and keeps a list of hazards.

The cell model is the costly part, so it is stepped only when somebody looks or something changes. It may lag the
clock, or lead it by part of a scan; the true amp-hours are exact either way.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from cellbench.sim.drive import Drive, LoadDrive, OutputCapacitor, SmuDrive, SupplyDrive
from cellbench.sim.faults import Fault
from cellbench.sim.holders import Holders
from cellbench.sim.settings import Settings
from cellbench.sim.trail import Terminals, Trail
from cellbench.wiring import Wiring

MAX_HAZARDS = 100
LONGEST_STEP_S = 15.0
SHORTEST_STEP_S = 0.02
LOOK_AHEAD_S = 1.0
REUSE_S = 0.6
CHARGED_SUPPLY_V = 0.3
"""A supply this far above string and diode, and above its idle voltage, discharges through a closing contact."""
DRAIN_GRACE_S = 1.0
"""Time to select the high-impedance off state after resetting an SMU."""


class Circuit:
    def __init__(self, wiring: Wiring, holders: Holders, settings: Settings, time_s: float, origin_s: float) -> None:
        self.holders = holders
        untidy = settings.untidy
        self._idle_v, self._run_down_s = untidy.idle_v if wiring.diode_v else 0.0, untidy.run_down_s
        self.trail = Trail()
        leads_ohm = 0.03 + untidy.contact_ohm * wiring.holders if settings.wiring_ohm is None else settings.wiring_ohm
        self._leads_ohm = max(leads_ohm + (wiring.shunt_ohm or 0.0), 1e-6)
        self._diode_v = wiring.diode_v
        self.origin_s = origin_s
        self.load, self.supply, self.smu = LoadDrive(), SupplyDrive(), SmuDrive()
        self._on_trip: dict[type, Callable[[str], None]] = {}
        self._capacitor = OutputCapacitor(self._run_down_s)
        self._latched = False
        self._faults: Sequence[Fault] = ()
        self._delivery: dict[str | None, float] = {}
        self.hazards: list[dict[str, Any]] = []
        self._lasting: set[tuple[str, int | None]] = set()
        self.last_off_s: float | None = None
        self.time_s = self._changed_s = self._smu_changed_s = time_s
        """How far the cell model has come."""
        self.scan_s = -math.inf
        self.current_a = self.load_a = self.supply_a = self.smu_a = 0.0
        self._margin_v = self._slope_v_s = self._slope_a_s = self._step_s = 0.0
        self._changed()

    def observe(self, time_s: float) -> None:
        """Brings the state near enough to this time for a reading of the current or of the whole string."""
        lag_s = time_s - self.time_s
        if lag_s <= 0:
            return
        if self._margin_v > 0:
            if lag_s < min(REUSE_S, (time_s - self._changed_s) / 10, self._step_s):
                return
            if time_s < self.scan_s <= min(time_s + LOOK_AHEAD_S, self.time_s + self._step_s):
                time_s = self.scan_s
        self.advance(time_s)

    def glance(self, time_s: float) -> None:
        """Soon after a scan this takes no step, so that how often a run saves has no effect on its results."""
        if time_s - self.time_s > 2 * LOOK_AHEAD_S:
            self.advance(time_s)

    def advance(self, time_s: float) -> None:
        holders = self.holders
        while self.time_s < time_s:
            end_s = min(time_s, self.time_s + self._step_s)
            duration_s = end_s - self.time_s
            before_a, before_v, steady = self.current_a, holders.emf_v, self._margin_v > 0
            if not steady:
                # The current at the middle of the step, which must not overshoot zero.
                change_a = min(max(self._slope_a_s * duration_s / 2, -abs(before_a) / 2), abs(before_a) / 2)
                holders.carry(before_a + change_a)
            holders.step(duration_s)
            self.time_s = end_s
            self._solve()
            if duration_s > 1e-6:
                self._slope_v_s = abs(holders.emf_v - before_v) / duration_s
                self._slope_a_s = 0.0 if steady else (self.current_a - before_a) / duration_s
            self._choose_step(was_steady=steady)

    def _choose_step(self, *, was_steady: bool) -> None:
        if self._margin_v == math.inf and not self.current_a and self.holders.leak_a is None:
            self._step_s = math.inf
            return
        if self._margin_v > 0:
            step_s = self._margin_v / (3 * self._slope_v_s + 1e-12)
        elif was_steady:
            step_s = SHORTEST_STEP_S
        else:
            step_s = min(2 * self._step_s, 0.02 * (abs(self.current_a) + 1e-7) / (abs(self._slope_a_s) + 1e-15))
        self._step_s = min(max(step_s, SHORTEST_STEP_S), LONGEST_STEP_S)

    def _reach(self, time_s: float) -> None:
        """Puts the accounts at exactly this time, before something changes."""
        if time_s < self.time_s:
            self.holders.take_back(self.time_s - time_s)
            self.trail.cut(time_s)
            self.time_s = time_s
        self.advance(time_s)
        self._capacitor.hold(time_s, self._charge_v(time_s), self.supply.voltage_v)

    def _changed(self) -> None:
        before_a = self.current_a
        self._solve()
        if self.current_a != before_a:
            self._changed_s = self.time_s
        # Until a step shows better, expect the cells to move as fast as they do just after a change of current.
        self._slope_v_s = 0.002 * sum(self.holders.contacts)
        self._slope_a_s = 0.0
        self._choose_step(was_steady=True)

    def _solve(self) -> None:
        holders, load, supply, smu = self.holders, self.load, self.supply, self.smu
        emf_v, ohm = holders.emf_v, holders.ohm + self._leads_ohm
        load_a = supply_a = smu_a = 0.0
        margin_v = math.inf
        if holders.closed:
            if supply.on:
                supply_a, margin_v = self._as_delivered(supply, "supply").push(emf_v + self._diode_v, ohm)
            if load.on:
                self._latched = load.latch and (self._latched or emf_v > load.von_v)
                load_a, load_margin_v = self._as_delivered(load, "load").draw(
                    emf_v + supply_a * ohm, ohm, self._latched
                )
                margin_v = min(margin_v, load_margin_v)
            if smu.connected:
                sensed_ohm = max(holders.ohm, 1e-6) if smu.four_wire else ohm
                smu_a, smu_margin_v = self._as_delivered(smu, "smu").push(emf_v, sensed_ohm)
                margin_v = min(margin_v, smu_margin_v)
        self.load_a, self.supply_a, self._margin_v = load_a, supply_a, margin_v
        self.smu_a = smu_a
        self.current_a = supply_a + smu_a - load_a
        self._string_v = emf_v + self.current_a * ohm
        holders.carry(self.current_a)
        if load.on and (cause := load.trips(self._string_v, load_a)):
            self._trip(load, cause)
        elif supply.on and (cause := supply.trips(self._regulated_v(), supply_a > 0 and margin_v > 0)):
            self._trip(supply, cause)
        else:
            self._watch()
            self.trail.add(self.time_s, self.terminals(self.time_s))

    def _as_delivered(self, drive: Any, role: str) -> Any:
        if not self._delivery:
            return drive
        if isinstance(drive, SmuDrive):
            name = "level" if drive.function == "CURR" else "limit"
            role = "supply" if drive.level > (0 if name == "level" else self.holders.emf_v) else "load"
        else:
            name = "level" if role == "load" else "current_a"
        return drive._replace(**{name: getattr(drive, name) * self._delivery.get(role, 1.0)})

    def _trip(self, drive: LoadDrive | SupplyDrive, cause: str) -> None:
        self._capacitor.hold(self.time_s, self._charge_v(self.time_s), self.supply.voltage_v)
        self._store(drive._replace(on=False))
        self._on_trip[type(drive)](cause)
        self._solve()

    def _watch(self) -> None:
        holders = self.holders
        found: set[tuple[str, int | None]] = set()
        volts, highest_v = holders.voltage_v.tolist(), holders.cells.over_voltage_v
        if min(volts, default=0.0) < 0 or max(volts, default=0.0) > highest_v:
            for holder, voltage_v in zip(holders.numbers, volts, strict=True):
                if not 0 <= voltage_v <= highest_v:
                    found.add(("cell reversed" if voltage_v < 0 else "cell over voltage", holder))
        if self.load.on + self.supply.on + self.smu.on > 1:
            found.add(("load and supply on together", None))
        if self.smu_a and not self.smu.on and self.time_s - self._smu_changed_s > DRAIN_GRACE_S:
            found.add(("SMU draining a cell while off", None))
        if found != self._lasting:
            for what, cell in sorted(found - self._lasting, key=str):
                self.hazard(self.time_s, what, cell)
            self._lasting = found

    def hazard(self, time_s: float, what: str, cell: int | None = None) -> None:
        if len(self.hazards) < MAX_HAZARDS:
            self.hazards.append({"time_s": time_s - self.origin_s, "what": what, "cell": cell})

    @property
    def steady(self) -> bool:
        """Whether the sources hold a constant current."""
        return self._margin_v > 0

    def _regulated_v(self) -> float:
        if not self.holders.closed:
            return self.supply.voltage_v
        return max(0.0, min(self.supply.voltage_v, self._string_v + self._diode_v))

    def terminals(self, time_s: float) -> Terminals:
        """The supply's are behind its diode."""
        charge_v = self._charge_v(time_s)
        load_v = self._string_v if self.holders.closed else 0.0 if self.load.on else max(0.0, charge_v - self._diode_v)
        supply_v = charge_v if self.supply.on else max(charge_v, self._idle_v)
        return Terminals(load_v, self.load_a, supply_v, self.supply_a)

    def _charge_v(self, time_s: float) -> float:
        """What the supply itself has put on its output capacitor."""
        left_v = self._capacitor.voltage_v(time_s)
        if self.holders.closed:
            left_v = min(left_v, max(0.0, self._string_v + self._diode_v))
        return max(left_v, self._regulated_v()) if self.supply.on else left_v

    def smu_v(self) -> float:
        smu = self.smu
        if not smu.connected:
            return 0.0
        if not self.holders.closed:
            return smu.level if smu.function == "VOLT" else math.copysign(smu.limit, smu.level) * bool(smu.level)
        return self._string_v - smu.four_wire * self.current_a * self._leads_ohm

    def drive(self, time_s: float, drive: Drive, on_trip: Callable[[str], None]) -> None:
        self._on_trip[type(drive)] = on_trip
        if isinstance(drive, LoadDrive) and not drive.on and not self.load.on:
            self.load = drive
        elif isinstance(drive, SupplyDrive) and not drive.on and not self.supply.on:
            self._capacitor.hold(time_s, self._charge_v(time_s), drive.voltage_v)
            self.supply = drive
        else:
            self._reach(time_s)
            self._store(drive)
            self._changed()
            self._capacitor.hold(time_s, self._charge_v(time_s), self.supply.voltage_v)

    def _store(self, drive: Drive) -> None:
        was_on = self.load.on or self.supply.on or self.smu.on
        if isinstance(drive, LoadDrive):
            self.load = drive
            self._latched &= drive.on
        elif isinstance(drive, SupplyDrive):
            self.supply = drive
        else:
            if (drive.on, drive.connected) != (self.smu.on, self.smu.connected):
                self._smu_changed_s = self.time_s
            self.smu = drive
        if was_on and not (self.load.on or self.supply.on or self.smu.on):
            self.last_off_s = self.time_s

    def move_relays(self, time_s: float, coils: Mapping[int, bool]) -> None:
        self._reach(time_s)
        holders = self.holders
        before, supply_v = holders.contacts, self._charge_v(time_s)
        holders.coils.update(coils)
        holders.rewire(self._faults)
        moved = [holder for holder, contact in enumerate(holders.contacts, 1) if contact != before[holder - 1]]
        loaded = bool(self.current_a)
        self._changed()
        if loaded or self.current_a:
            for holder in moved:
                self.hazard(time_s, "relay switched under current", holder)
        elif (
            holders.closed
            and supply_v > max(self._diode_v + max(holders.emf_v, 0.0), 1.2 * self._idle_v) + CHARGED_SUPPLY_V
        ):
            for holder in moved:
                self.hazard(time_s, "relay switched onto a charged supply", holder)

    def set_faults(self, time_s: float, faults: Sequence[Fault]) -> None:
        self._reach(time_s)
        self._faults = faults
        self._delivery = {
            fault.instrument: 1 + (0.2 if fault.value is None else fault.value)
            for fault in faults
            if fault.what == "current_error"
        }
        self.holders.rewire(faults)
        self._changed()

    def snapshot(self, time_s: float) -> dict[str, Any]:
        self.glance(time_s)
        return {
            "time_s": time_s,
            "lag_s": time_s - self.time_s,
            "holders": self.holders.snapshot(),
            "hazards": list(self.hazards),
            "lasting": [list(hazard) for hazard in sorted(self._lasting, key=str)],
        }

    def restore(self, time_s: float, snapshot: dict[str, Any]) -> None:
        """The sources must be off. The cells rest from the snapshot's time to this one."""
        holders = self.holders
        holders.restore(snapshot["holders"])
        if snapshot["lag_s"] > 0:
            holders.step(snapshot["lag_s"])
        else:
            holders.take_back(-snapshot["lag_s"])
        holders.carry(0.0)
        if time_s > snapshot["time_s"]:
            holders.step(time_s - snapshot["time_s"])
        self.time_s = time_s
        self.scan_s = -math.inf
        self._capacitor = OutputCapacitor(self._run_down_s)
        self.trail = Trail()
        self.trail.add(time_s, self.terminals(time_s))
        self.hazards = list(snapshot["hazards"])
        self._lasting = {(what, cell) for what, cell in snapshot["lasting"]}
