"""Cells and meters that differ from their definitions, and operators who step in at awkward moments."""

import numpy as np
import pytest

from cellbench.sim.sensors import Sensors
from cellcycler.engine.machine import Engine
from cellcycler.engine.messages import Command
from cellcycler.run.rehearsal import site as simulation
from cellcycler.spec.cell import load_cell
from rehearsal import assert_left_safe, rehearse, removals, truth

LI = "li-ion-3ah"


@pytest.fixture
def orders(monkeypatch):
    """A list of times and actions, each given to the engine after the first scan from that time on."""
    pending, take = [], Engine.take

    def taking(self, scan):
        outcome = take(self, scan)
        while pending and pending[0][0] <= scan.time_s:
            self.obey(Command(pending.pop(0)[1], scan.ready_s))
        return outcome

    monkeypatch.setattr(Engine, "take", taking)
    monkeypatch.setattr(simulation.SimulatedSite, "set_paused", lambda self, paused: None)  # nobody need wait here
    return pending


def with_resistance(monkeypatch, ratio):
    """The simulated cells have this many times the resistance of their definition."""
    make, cell = simulation.make_cells, load_cell(LI)
    true = cell.model_copy(update={"model": cell.model.scaled(1 / ratio)})
    monkeypatch.setattr(simulation, "make_cells", lambda _, *more, **keys: make(true, *more, **keys))


def with_meter(monkeypatch, misread):
    read = Sensors.read_signals
    monkeypatch.setattr(Sensors, "read_signals", lambda *call: [misread(v) if 0.5 < v < 5 else v for v in read(*call)])


@pytest.mark.parametrize("hold", [{}, {"hold": "4.2 V"}])
def test_five_times_the_resistance_passes_no_limit(tmp_path, monkeypatch, hold):
    with_resistance(monkeypatch, 5)
    until = {"current": "C/5"} if hold else {"voltage": "4.2 V"}
    session = rehearse(tmp_path, [{"charge": "1.5C", "until": until, **hold}], cell=LI, cells=2, soc="75 %")
    assert session.scans().voltage_v.max() < (4.21 if hold else 4.25)
    assert session.summary()["faults"] == []


def test_a_fifth_of_the_resistance_is_not_taken_for_a_full_cell(tmp_path, monkeypatch):
    with_resistance(monkeypatch, 0.2)
    session = rehearse(tmp_path, ["Charge at 1.5C until 4.2 V"], cell=LI, cells=1, soc="93 %")
    assert [(row["voltage_v"] >= 4.2, row["ah"] > 0.03) for row in removals(session)] == [(True, True)]


@pytest.mark.parametrize("seed", range(4))
def test_a_flat_reading_just_short_of_a_steep_cutoff_does_not_delay_the_next_scan(tmp_path, seed):
    bench = {"scanner": None, "bypass": None, "ammeter": None}
    steps = ["Charge at 2C until 3.65 V"]
    session = rehearse(tmp_path, steps, cell="lfp-2ah", cells=1, bench=bench, soc="85 %", seed=seed, ideal_meters=True)
    assert [(row["reason"], row["voltage_v"] < 3.66) for row in removals(session)] == [("voltage", True)]


def test_a_noisy_meter_does_not_pass_for_swapped_relays(tmp_path, monkeypatch):
    noise = np.random.default_rng(1)
    with_meter(monkeypatch, lambda volts: volts + noise.normal(0, 0.001))
    steps = ["Discharge at 1C until 1.0 V", {"charge": "C/10", "until": {"recharge": "100 %"}}]
    session = rehearse(tmp_path, steps, cells=20, soc="6 %")
    assert (session.status, {flag for cell in session.summary()["cells"] for flag in cell["flags"]}) == (
        "completed",
        set(),
    )


def test_a_coarse_meter_does_not_pass_for_a_frozen_one(tmp_path, monkeypatch):
    with_meter(monkeypatch, lambda volts: round(volts, 3))
    session = rehearse(tmp_path, ["Charge at C/50 for 30 min"], soc="50 %")
    assert (session.status, session.summary()["faults"]) == ("completed", [])


def test_a_pause_does_not_make_minus_dv_forget_its_peak(tmp_path, orders):
    steps = [{"charge": "C/2", "until": {"minus_dv": "10 mV"}}]
    (plain,) = removals(rehearse(tmp_path, steps, cells=1, soc="90 %"))
    orders += [(plain["time_s"] - 60, "pause"), (plain["time_s"] + 30, "resume")]
    (paused,) = removals(rehearse(tmp_path, steps, cells=1, soc="90 %"))
    assert (paused["reason"], paused["ah"]) == ("minus_dv", pytest.approx(plain["ah"], abs=0.15))


def test_a_skipped_discharge_does_not_pass_for_the_end_of_life(tmp_path, orders):
    cycle = ["Charge at 1C until 3.8 V", "Discharge at 1C until 3.4 V"]
    steps = [{"repeat": 4, "until": {"capacity_below": "50 %"}, "steps": cycle}]
    second = removals(rehearse(tmp_path, steps, cell=LI, cells=1, soc="40 %"), "charge")[1]
    orders.append((second["time_s"] + 20, "skip"))
    session = rehearse(tmp_path, steps, cell=LI, cells=1, soc="40 %")
    assert [row["reason"] for row in removals(session, "discharge")][:3] == ["voltage", "skip", "voltage"]


def test_a_lost_temperature_at_the_start_of_a_step_does_not_disable_its_rise(tmp_path):
    steps = [{"rest": "20 s"}, {"charge": "1C", "until": {"temperature_rise": "5 C"}}]
    faults = [{"what": "thermocouple_open", "cell": 1, "at": "19.9 s", "for": "0.3 s"}]
    session = rehearse(tmp_path, steps, cells=2, soc="90 %", faults=faults)
    assert session.scans(1).temperature_c.isna().any()
    assert [row["reason"] for row in removals(session)] == ["temperature_rise"] * 2


def test_a_recharge_returns_a_share_of_a_patterns_net_discharge(tmp_path):
    pattern = [{"discharge": "4 A", "for": "20 s"}, {"charge": "4 A", "for": "10 s"}]
    steps = [{"pulse": pattern, "times": 6}, {"charge": "1C", "until": {"recharge": "140 %"}}]
    given, returned = removals(rehearse(tmp_path, steps, cells=1, soc="50 %"))
    assert returned["ah"] == pytest.approx(1.4 * given["ah"], rel=1e-4)


def test_a_full_cell_at_the_held_voltage_does_not_starve_the_others(tmp_path):
    steps = [{"charge": "1C", "hold": "4.1 V", "until": {"capacity": "1 Ah"}}]
    session = rehearse(tmp_path, steps, cell=LI, cells=2, soc=["88 %", "30 %"])
    assert [(row["cell"], row["reason"]) for row in removals(session)] == [(1, "current"), (2, "capacity")]


def test_too_much_current_for_a_small_cell_is_a_fault(tmp_path):
    faults = [{"what": "current_error", "instrument": "supply", "value": "200 %"}]
    cell = {"like": LI, "capacity": "10 mAh"}
    session = rehearse(tmp_path, ["Charge at 1C until 4.2 V"], cell=cell, cells=1, soc="30 %", faults=faults)
    assert (session.status, session.summary()["duration_s"] < 5) == ("faulted", True)
    assert "only sure to" in session.summary()["warnings"][0]


@pytest.mark.parametrize("blind_ammeter", [False, True])
def test_an_excess_current_goes_off_before_anything_else_is_asked(tmp_path, blind_ammeter):
    faults = [{"what": "current_error", "instrument": "load", "value": "300 %", "at": "30 s"}]
    faults += [{"what": "meter_error", "instrument": "ammeter", "value": "-95 %", "at": "30 s"}] * blind_ammeter
    trace = tmp_path / "trace.txt"
    steps, bench = ["Discharge at 1C until 1 V"], None if blind_ammeter else {"ammeter": None}  # a sound one overloads
    session = rehearse(tmp_path, steps, bench=bench, faults=faults, run={"trace": trace})
    before_off = trace.read_text(encoding="utf-8").partition("INP ON")[2].partition("INP OFF")[0]
    assert session.status == "faulted"
    assert "*ESR?" not in before_off  # with which every read-back of settings begins
    assert_left_safe(session)


def test_no_relay_moves_while_the_ammeter_shows_current(tmp_path):
    faults = [{"what": "frozen_reading", "instrument": "ammeter", "at": "30 s"}]
    trace = tmp_path / "trace.txt"
    session = rehearse(tmp_path, ["Discharge at 1C until 1 V"], soc="6 %", faults=faults, run={"trace": trace})
    assert session.status == "faulted"
    assert "ROUT:OPEN" not in trace.read_text(encoding="utf-8").partition("INP ON")[2]
    assert_left_safe(session)


def test_capacities_that_a_short_list_leaves_out_are_drawn_around_the_rating(tmp_path):
    session = rehearse(tmp_path, [{"rest": "1 s"}], cells=4, capacities=["1 Ah", "2 Ah"])
    assert [cell["capacity_ah"] for cell in truth(session)["cells"]] == pytest.approx([1, 2, 4, 4], rel=0.08)
