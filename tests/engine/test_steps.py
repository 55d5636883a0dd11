"""Each kind of step, condition and loop."""

import tracemalloc

import numpy as np
import pytest

import cellcycler
from rehearsal import CHAMBER, assert_left_safe, profile_file, rehearse, removals, truth

LI = "li-ion-3ah"


def flowing(session, cell=None):
    scans = session.scans(cell)
    return scans[scans.current_a != 0]


@pytest.mark.parametrize(("cell", "hold_v", "rate"), [(LI, 4.2, "1C"), ("lfp-2ah", 3.65, "2C")])
def test_hold_tapers_one_current_without_overshoot_until_each_cell_is_full(tmp_path, cell, hold_v, rate):
    steps = [{"charge": rate, "hold": f"{hold_v} V", "until": {"current": "C/20"}}]
    session = rehearse(tmp_path, steps, cell=cell, cells=20, soc="75 %")
    assert session.scans()["voltage_v"].max() < hold_v + 0.01
    end_a = {LI: 0.15, "lfp-2ah": 0.1}[cell]
    scans = flowing(session)
    for row in removals(session):
        last = scans[scans.cell == row["cell"]].iloc[-1]
        assert (row["reason"], last.voltage_v) == ("current", pytest.approx(hold_v, abs=0.005))
        assert last.current_a <= end_a
    assert_left_safe(session)


def test_a_held_voltage_does_not_oscillate(tmp_path):
    steps = [{"charge": "1C", "hold": "4.2 V", "until": {"current": "C/20"}}]
    current_a = flowing(rehearse(tmp_path, steps, cell=LI, cells=1, soc="75 %")).current_a
    assert np.diff(current_a[np.argmax(current_a > 2.99) :]).max() < 0.01  # after its soft start it only falls


def test_a_hold_carries_on_in_the_direction_of_the_step_before(tmp_path):
    steps = ["Discharge at 1C until 3.3 V", "Hold at 3.3 V until 300 mA"]
    session = rehearse(tmp_path, steps, cell=LI, cells=2, soc="20 %")
    assert [(row["kind"], row["reason"]) for row in removals(session, step=2)] == [("discharge", "current")] * 2
    assert session.scans()["voltage_v"].min() > 3.29


@pytest.mark.parametrize("soc", ["10 %", "90 %"])
def test_one_time_limit_spans_constant_current_and_constant_voltage(tmp_path, soc):
    steps = [{"charge": "1C", "hold": "4.2 V", "until": {"time": "20 min", "current": "1 mA"}}]
    session = rehearse(tmp_path, steps, cell=LI, cells=2, soc=soc)
    started_s = next(row.started_s for row in session.rows() if row.started_s)
    assert [row["time_s"] - started_s for row in removals(session, reason="time")] == pytest.approx([1200] * 2, abs=0.1)


def test_a_cell_above_the_held_voltage_never_gets_the_supply(tmp_path):
    steps = [{"charge": "C/2", "hold": "3.8 V", "until": {"current": "C/20"}}]
    session = rehearse(tmp_path, steps, cell=LI, cells=1, run={"trace": tmp_path / "trace.txt"})
    assert [(row["ah"], row["flags"]) for row in removals(session)] == [(0, ["full_at_start"])]
    assert "OUTP ON" not in (tmp_path / "trace.txt").read_text(encoding="utf-8")


def test_power_and_resistance_apply_to_the_mean_cell(tmp_path):
    steps = [{"discharge": level, "until": {"time": "10 min"}} for level in ("9 W", "2 ohm")]
    scans = flowing(rehearse(tmp_path, steps, cell=LI, soc=["60 %", "80 %", "95 %"]))
    mean = scans.groupby(["step", "scan"])[["voltage_v", "current_a"]].mean()
    assert (mean.voltage_v * mean.current_a).loc[1].iloc[2:].to_numpy() == pytest.approx(-9, rel=0.005)
    assert (mean.voltage_v / mean.current_a).loc[2].iloc[2:].to_numpy() == pytest.approx(-2, rel=0.005)


def test_energy_ends_each_cell_at_its_own_watt_hours(tmp_path):
    session = rehearse(
        tmp_path, [{"discharge": "1C", "until": {"energy": "1 Wh"}}], cell=LI, soc=["50 %", "70 %", "100 %"]
    )
    assert [row["cell"] for row in removals(session, reason="energy")] == [3, 2, 1]
    assert [cell["discharge_wh"] for cell in truth(session)["cells"]] == pytest.approx([1] * 3, rel=0.001)


def test_pulses_are_timed_and_give_each_cells_resistance(tmp_path):
    pattern = [{"discharge": "2 A", "for": "10 s"}, {"rest": "20 s"}, {"charge": "1 A", "for": "5 s"}]
    session = rehearse(tmp_path, [{"pulse": pattern, "times": 3}], cell=LI, cells=2, soc="50 %", ideal_meters=True)
    for cell in truth(session)["cells"]:
        assert (cell["discharge_ah"] * 3600, cell["charge_ah"] * 3600) == pytest.approx((60, 15), rel=0.01)
    pulses = session.pulses()
    assert pulses.current_a.round(2).tolist() == [-2, -2, 1, 1] * 3
    assert pulses.resistance_ohm.between(0.015, 0.06).all()
    assert_left_safe(session)


def test_a_pulse_shorter_than_the_bench_can_time_is_announced(tmp_path):
    session = rehearse(tmp_path, [{"pulse": [{"discharge": "1 A", "for": "50 ms"}, {"rest": "5 s"}]}], cell=LI)
    assert "shortest pulse that this bench can time" in session.summary()["warnings"][0]
    half_a_reading_ah = 1 * 0.012 / 3600  # the load's late start is timed by the ammeter
    assert session.summary()["cells"][0]["discharge_ah"] == pytest.approx(
        truth(session)["cells"][0]["discharge_ah"], abs=half_a_reading_ah
    )


@pytest.mark.parametrize("row_s", [10, 0.2])
def test_a_table_keeps_its_time_and_its_charge(tmp_path, row_s):
    currents_a = [-2, -1, -3, -2.5] * round(30 / row_s)
    rows = "".join(f"{index * row_s:g},{current_a}\n" for index, current_a in enumerate([*currents_a, 0]))
    (tmp_path / "drive.csv").write_text(f"time_s,current_a\n{rows}", encoding="utf-8")
    session = rehearse(tmp_path, [{"table": "drive.csv", "times": 2}], cell=LI, cells=20, soc="50 %")
    assert truth(session)["cells"][0]["discharge_ah"] == pytest.approx(2.125 * 240 / 3600, rel=0.01)
    assert session.summary()["duration_s"] == pytest.approx(240, abs=4)


def test_a_chamber_step_soaks_once_the_temperature_is_reached(tmp_path):
    session = rehearse(tmp_path, [{"chamber": "40 C", "soak": "30 min"}], cell=LI, cells=1, bench={"chamber": CHAMBER})
    rows = list(session.rows())
    reached_s = next(row.time_s for row in rows if row.ambient_c >= 39)
    assert reached_s > 60
    assert rows[-1].time_s - reached_s == pytest.approx(1800, abs=15)
    assert session.summary()["faults"] == []


def test_a_full_speed_rehearsal_does_not_wait_for_the_operator(tmp_path):
    session = rehearse(tmp_path, [{"wait": "Weigh the cells"}, {"discharge": "1C", "until": {"time": "10 s"}}])
    assert "Weigh the cells" in session.log(kinds=["wait"])[0].message
    assert len(removals(session, reason="time")) == 3


def test_a_share_of_the_measured_capacity_is_each_cells_own(tmp_path):
    steps = [
        {"discharge": "2C", "until": {"voltage": "1.0 V"}},
        {"charge": "1C", "until": {"measured_capacity": "25 %"}},
    ]
    session = rehearse(tmp_path, steps, cells=2, soc=["10 %", "20 %"])
    for cell in session.summary()["cells"]:
        assert cell["charge_ah"] == pytest.approx(0.25 * cell["discharge_ah"], rel=1e-4)


@pytest.mark.parametrize(
    "until",
    [{"temperature": "30 C"}, {"temperature_rise": "5 C"}, {"temperature_rise": "0.8 C/min"}, {"minus_dv": "5 mV"}],
)
def test_heat_or_the_voltage_dip_ends_a_nickel_charge_once_it_is_full(tmp_path, until):
    session = rehearse(tmp_path, [{"charge": "1C", "until": until}], cells=4, soc=["70 %", "71 %", "72 %", "85 %"])
    assert [row["reason"] for row in removals(session)] == [*until] * 4
    assert removals(session)[0]["cell"] == 4
    assert all(cell["soc"] > 0.9 for cell in truth(session)["cells"])


def test_neighbours_switching_ends_no_cell_by_minus_dv(tmp_path):
    socs = [f"{30 + 0.12 * index} %" for index in range(19)]
    steps = [{"discharge": "2C", "until": {"voltage": "1.0 V"}}]
    steps.append({"charge": "1C", "until": {"recharge": "100 %", "minus_dv": "2 mV"}})
    session = rehearse(tmp_path, steps, cells=20, soc=[*socs, "45 %"], capacities=["4 Ah"] * 20)
    assert {row["reason"] for row in removals(session, "charge")} == {"recharge"}


def test_a_rest_ends_when_the_voltage_has_settled(tmp_path):
    steps = [{"discharge": "1C", "until": {"time": "10 min"}}, {"rest": "10 h", "until": {"settled": "0.1 mV/min"}}]
    scans = rehearse(tmp_path, steps, cell=LI, cells=1, ideal_meters=True).scans()
    rest = scans[scans.step == 2]
    drift = np.diff(rest.voltage_v) / np.diff(rest.time_s) * 60e3
    assert abs(drift[-1]) < 0.1 < abs(drift[-60])


def test_state_of_charge_ends_a_step_and_raises_its_alarm_once(tmp_path):
    steps = [{"discharge": "1C", "until": {"soc": "40 %"}}]
    session = rehearse(tmp_path, steps, cell=LI, cells=2, soc="60 %", profile={"soc": {"low": "50 %"}})
    assert [cell["soc"] for cell in truth(session)["cells"]] == pytest.approx([0.4, 0.4], abs=0.03)
    assert [(event.cell, event.data["level"]) for event in session.log(kinds=["alarm"])] in (
        [(1, "low"), (2, "low")],
        [(2, "low"), (1, "low")],
    )


@pytest.mark.parametrize(("scope", "bench"), [("until_first", None), ("until", {"bypass": None})])
def test_the_first_cell_can_end_the_step_for_all(tmp_path, scope, bench):
    session = rehearse(
        tmp_path, [{"discharge": "1C", scope: {"voltage": "1.0 V"}}], bench=bench, soc=["20 %", "8 %", "30 %"]
    )
    assert len({(row["time_s"], row["ah"]) for row in removals(session)}) == 1
    assert [row["flags"] for row in removals(session)] == [["ended_by_another"], [], ["ended_by_another"]]


def test_a_pulse_loop_exits_on_low_voltage_cell_by_cell(tmp_path):
    pulse = {"discharge": "1C", "until": {"time": "1 min"}, "exit_loop": {"voltage": "1.0 V"}}
    steps = [{"repeat": 1000, "steps": [pulse, {"rest": "10 s"}]}, {"charge": "1C", "until": {"time": "10 s"}}]
    session = rehearse(tmp_path, steps, cells=2, soc=["6 %", "12 %"])
    reasons = [[row["reason"] for row in removals(session, "discharge", cell=cell)] for cell in (1, 2)]
    assert [(set(each[:-1]), each[-1]) for each in reasons] == [({"time"}, "voltage")] * 2
    assert len(reasons[1]) - len(reasons[0]) in (3, 4)  # 6 % more is 3.6 minutes at 1C
    assert len(removals(session, "charge")) == 2


def test_a_looped_step_moves_its_own_amp_hours_every_time(tmp_path):
    inner = {"repeat": 2, "steps": [{"discharge": "2C", "until": {"capacity": "0.5 Ah"}}]}
    session = rehearse(tmp_path, [{"repeat": 2, "steps": [inner, {"rest": "10 s"}]}], cells=1)
    assert [row["ah"] for row in removals(session)] == pytest.approx([0.5] * 4, rel=1e-6)


def test_a_loop_ends_when_the_capacity_has_fallen_and_references_do_not_count(tmp_path):
    cycle = [{"discharge": "2C", "until": {"voltage": "1.0 V"}}, {"charge": "1C", "until": {"recharge": "100 %"}}]
    reference = {"every": 2, "steps": [{"discharge": "1C", "until": {"time": "1 s"}}]}
    steps = [{"repeat": 50, "until": {"capacity_below": "80 %"}, "steps": [*cycle, reference]}]
    cycles = rehearse(tmp_path, steps, cells=1, soc="15 %").cycles()
    given = cycles[~cycles.reference].discharge_ah.to_numpy()
    assert given[-1] < 0.8 * given[0] <= given[-2]
    assert cycles.reference.tolist()[:3] == [False, False, True]


def test_a_loop_ends_when_the_capacity_is_steady(tmp_path):
    cycle = [{"charge": "1C", "until": {"voltage": "3.7 V"}}, {"discharge": "1C", "until": {"voltage": "3.3 V"}}]
    steps = [{"repeat": 50, "until": {"steady": "1 %"}, "steps": cycle}]
    given = rehearse(tmp_path, steps, cell=LI, cells=1, soc="50 %").cycles().discharge_ah.to_numpy()
    changes = np.abs(given[1:] / given[:-1] - 1)
    assert changes[-1] <= 0.01 < changes[:-1].min()


def test_a_million_repeats_take_no_more_memory_than_three(tmp_path):
    def peak_bytes(times):
        profile = profile_file(tmp_path, [{"repeat": times, "steps": [{"rest": "1 h"}]}])
        tracemalloc.start()
        plan = cellcycler.check_profile(profile)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert plan["duration_s"] == 3600 * times
        return peak

    peak_bytes(3)
    assert peak_bytes(1_000_000) < 1.2 * peak_bytes(3)


def test_a_coulometer_carries_over_what_a_short_charge_leaves_owing(tmp_path):
    def charge(minutes):
        return {
            "charge": "4 A",
            "control": {"method": "coulometer", "minimum": "40 mA"},
            "until": {"time": f"{minutes} min"},
        }

    out = {"discharge": "4 A", "until": {"time": "5 min"}}
    session = rehearse(tmp_path, [out, charge(2), out, charge(12)], cells=1, soc="50 %")
    assert removals(session)[-1]["ah"] == pytest.approx((8 * 4 + 4 * 0.04) / 60, rel=0.002)


def test_peak_voltages_are_kept_per_cycle_and_for_the_string(tmp_path):
    steps = [{"charge": "1C", "until": {"time": "2 min"}}, {"discharge": "1C", "until": {"time": "4 min"}}]
    session = rehearse(tmp_path, [{"repeat": 2, "steps": steps}], cells=10, soc="50 %")
    scans, status = session.scans(), cellcycler.read_status(session)
    peaks = scans[scans.current_a > 0].groupby(["cycle", "cell"]).voltage_v.max()
    assert session.cycles().peak_voltage_v.tolist() == peaks.tolist()
    string_v = scans.groupby("scan").voltage_v.sum().max()
    assert status["string_monitor_v"] == pytest.approx(string_v)
    assert status["string_monitor_code"] == round((string_v - 8.192) / 0.032)


@pytest.mark.parametrize(("voltage_v", "code"), [(8.192, 0), (13.6, 169), (16.352, 255), (2.0, 0), (30.0, 255)])
def test_the_peak_word_has_the_originals_scale(voltage_v, code):
    from cellcycler.engine.counting.peaks import peak_code
    from cellcycler.spec.profile import PeakMonitor

    assert peak_code(voltage_v, PeakMonitor()) == code
