import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from cellcycler import analyse, grade_cells, import_log, state_of_health
from cellcycler.analysis.question import question_of
from cellcycler.analysis.study import Study
from logs_by_hand import Log
from records import NICD, Record
from rehearsal import rehearse

FIXTURES = Path(__file__).parents[1] / "fixtures" / "format-1"


def life_test(capacities_ah, folder):
    log = Log().rest()
    for capacity_ah in capacities_ah:
        log.cycle(capacity_ah, readings=6)
    return log.session(folder)


def pulse_test(**cell):
    log = Log(**cell).rest(3600)
    for _ in range(9):
        log.hold(-4, 30, 60).rest(40).hold(2, 10).rest(40).to(log.soc - 0.08, 0.5).rest(3600)
    return log.to(0, 0.5).rest()


def test_steps_have_their_charge_energy_current_and_temperature(tmp_path):
    steps = analyse(Log().rest().to(0.5, 1.0).rest().to(0.75, 0.5).session(tmp_path), "steps", active_mass="10 g")
    assert steps.kind.tolist() == ["rest", "discharge", "rest", "charge"]
    assert steps.ah.tolist() == approx([0, 1, 0, 0.5], abs=1e-5)
    assert steps.wh.tolist() == approx([0, 3.9 - 0.02, 0, 0.5 * (3.75 + 0.01)], abs=1e-4)
    assert steps.mean_current_a.tolist() == approx([0, -1, 0, 0.5], abs=1e-4)
    assert (steps.mean_temperature_c.tolist(), steps.mah_per_g[1]) == (approx([25] * 4), approx(100, rel=1e-4))


def test_steps_of_a_string_count_each_cell_only_while_it_is_in(tmp_path):
    steps = analyse(Record(tmp_path / "a.sqlite", [4.0, 3.0]).cycle().end(), "steps")
    assert steps.ah.tolist() == approx([4, 3, 4, 3])
    assert steps.mean_current_a.tolist() == approx([-2, -2, 2, 2])
    assert steps.end_voltage_v.tolist() == approx([1.0, 1.0, 1.4, 1.4])


def test_efficiency_pairs_each_discharge_with_the_charge_before_it(tmp_path):
    log = Log(1.0, soc=0.3, ohm=0.1).to(0, 1)
    for charged_ah, given_ah in ((1.0, 0.9), (0.96, 0.72)):
        log.capacity_ah = charged_ah
        log.to(1, 1).capacity_ah = given_ah
        log.to(0, 1)
    session = log.session(tmp_path)
    assert [row["efficiency"] for row in session.summary()["cycles"]] == [None, approx(0.9), approx(0.75)]
    cycles = analyse(session, "cycles")
    assert cycles.energy_efficiency[1] == approx(0.9 * 3.5 / 3.7, rel=1e-4)
    assert (cycles.mean_charge_voltage_v[1], cycles.mean_discharge_voltage_v[1]) == approx((3.7, 3.5), rel=1e-4)


def test_an_anode_is_paired_the_other_way_round_and_is_hinted_at(tmp_path):
    log = Log(0.004, ohm=10, ocv=lambda soc: 0.05 + soc).to(0, 0.001)
    log.capacity_ah = 0.003
    session = log.to(1, 0.001).session(tmp_path)
    assert "--anode" in analyse(session, "cycles").attrs["notes"][0]
    (tmp_path / "cell.yaml").write_text("like: li-ion-3ah\nanode: true\nactive_mass: 10 mg\n", encoding="utf-8")
    for given in ({"anode": True, "active_mass": "10mg"}, {"cell": tmp_path / "cell.yaml"}):
        row = analyse(session, "cycles", **given).iloc[0]
        assert (row.efficiency, row.discharge_mah_per_g) == approx((0.75, 400), rel=1e-4)


def test_a_first_charge_from_part_full_or_a_log_cut_short_gives_no_efficiency(tmp_path):
    session = Log(soc=0.6).to(1).to(0).to(1).to(0).to(1).to(0.5).session(tmp_path)
    assert analyse(session, "cycles").efficiency.tolist() == approx([np.nan, 1, np.nan], nan_ok=True, rel=1e-4)


def test_pulses_are_found_in_a_log_with_their_resistance_and_power(tmp_path):
    session = pulse_test(root_ohm=0.001).session(tmp_path)
    pulses = analyse(session, "pulses", min_voltage="3 V", max_voltage="4.3 V")
    assert pulses.current_a.tolist() == [-4, 2] * 9
    out, back = pulses.iloc[0], pulses.iloc[1]
    fall_ohm_per_s = 1.2 / 3600 / 2
    at_10s, at_30s = (0.02 + 0.001 * seconds**0.5 + fall_ohm_per_s * seconds for seconds in (10, 30))
    assert (out.resistance_ohm, out.resistance_10s_ohm, out.resistance_end_ohm) == approx((0.02, at_10s, at_30s), 3e-3)
    assert (out.soc, out.rest_voltage_v, out.duration_s) == approx((1, 4.2, 30), rel=1e-3)
    assert (out.power_w, back.power_w) == approx((3 * 1.2 / at_10s, 4.3 * 0.12 / at_10s), rel=3e-3)
    assert back.soc == approx(1 - 4 * 30 / 3600 / 2, abs=1e-3)
    assert len(session.pulses()) == 18
    assert question_of(Study(session)) == "pulse"
    assert grade_cells(session).cells[0].capacity_ah == approx(2, rel=1e-3)


def test_a_pulse_too_short_to_show_10_s_gives_no_such_resistance(tmp_path):
    pulses = analyse(Log().rest().hold(-2, 5).rest().session(tmp_path), "pulses")
    assert pulses.resistance_10s_ohm.isna().all() and pulses.resistance_ohm.tolist() == approx([0.02], rel=1e-3)


def test_a_run_gives_every_repeat_of_a_pulse_and_none_for_switching_a_cell(tmp_path):
    pattern = {"pulse": [{"discharge": "C/5", "for": "20 s"}, {"rest": "10 s"}], "times": 4}
    steps = [pattern, {"discharge": "1C", "until": {"voltage": "3 V"}}]
    pulses = rehearse(tmp_path, steps, cell="li-ion-3ah", cells=2, soc="30 %").pulses()
    assert pulses.duration_s.tolist() == approx([20] * 8, abs=0.3)


def test_rates_give_peukerts_exponent_and_a_grade_takes_the_slowest(tmp_path):
    log = Log().rest()
    for current_a in (0.5, 1, 2, 4):
        log.cycle(2 * current_a**-0.1, current_a)
    session = log.session(tmp_path)
    rates = analyse(session, "rate", rated="2 Ah")
    assert rates.c_rate.tolist() == approx([0.25, 0.5, 1, 2])
    assert rates.peukert_exponent.tolist() == approx([1.1] * 4, rel=1e-4)
    assert grade_cells(session).cells[0].current_a == 0.5
    assert question_of(Study(session)) == "rate"


def test_rested_voltages_give_both_branches_and_gitt(tmp_path):
    log = Log(root_ohm=0.002).rest(3600)
    for soc in (0.8, 0.6, 0.4, 0.2, 0, 0.2, 0.4, 0.6, 0.8, 1):
        log.to(soc, 1.0, readings=200).rest(3600)
    session = log.session(tmp_path)
    ocv = analyse(session, "ocv")
    assert ocv.branch.value_counts().to_dict() == {"discharge": 6, "charge": 6}
    assert ocv.voltage_v.tolist() == approx((3 + 1.2 * ocv.soc).tolist(), abs=1e-4)
    # Over its first minute the voltage follows 0.002 V x root(t), plus the drift of the rested voltage.
    drift_v_per_s, since_s = 1.2 / 7200, 7.2 * np.arange(1, 9)
    slope = np.polyfit(since_s**0.5, 0.002 * since_s**0.5 + drift_v_per_s * since_s, 1)[0]
    expected = 4 / (9 * np.pi) * (5e-6 * drift_v_per_s / slope) ** 2
    assert analyse(session, "gitt", radius="5 um").diffusivity_m2_per_s.tolist() == approx([expected] * 10, 0.01, 0)
    assert question_of(Study(session)) == "open-circuit"


def test_interruptions_give_resistance_and_diffusion(tmp_path):
    log = Log(root_ohm=0.01).rest()
    for _ in range(12):
        log.hold(-1, 290, root_a=0).hold(0, 10, 50, root_a=1)
    ici = analyse(log.session(tmp_path), "ici")
    assert ici.resistance_ohm.tolist() == approx([0.02] * 12, rel=1e-2)
    drift_v_per_s = 1.2 * 290 / 7200 / 300
    assert ici.diffusion_rate_per_s.tolist() == approx([4 / (9 * np.pi) * (drift_v_per_s / 0.01) ** 2] * 12, rel=1e-2)


def test_a_plateau_is_one_peak_of_dqdv(tmp_path):
    def ocv(soc):
        return 3.6 + 0.2 * (soc - 0.5) + 4 * (soc - 0.5) ** 3

    session = Log(ohm=0, ocv=ocv).rest().to(0, readings=500).session(tmp_path)
    (peak,) = analyse(session, "peaks").itertuples()
    assert (peak.kind, peak.voltage_v, peak.dqdv_ah_per_v) == ("discharge", approx(3.6, abs=0.002), approx(10, rel=0.1))
    dqdv = analyse(session, "dqdv")
    assert np.trapezoid(dqdv.dqdv_ah_per_v, dqdv.voltage_v) == approx(2, rel=0.01)
    assert analyse(session, "dvdq").dvdq_v_per_ah.min() == approx(0.2 / 2, rel=0.02)


def test_life_passes_over_a_dip_and_finds_the_knee(tmp_path):
    cycles = np.arange(1, 81)
    capacities_ah = 2 * (1 - 0.001 * (cycles - 1) - 0.006 * (cycles - 50).clip(min=0))
    capacities_ah[20] = 1.4
    session = life_test(capacities_ah, tmp_path)
    (life,) = analyse(session, "life").itertuples()
    assert (life.cycles_to_80, life.knee_cycle) == (72, approx(50, abs=1))  # 0.951 - 0.007 x 22 is under 0.8
    assert question_of(Study(session)) == "life"


@pytest.mark.parametrize(("cycles", "trend"), [(20, None), (36, 42)])
def test_straight_fade_has_no_knee_and_is_projected_only_a_short_way(tmp_path, cycler, cycles, trend):
    session = life_test(2 * (1 - 0.00495 * np.arange(cycles)), tmp_path)
    (life,) = json.loads(cycler("analyse", session.path, "life", "--json")[1].split("Note:")[0])
    assert (life["cycles_to_80"], life["knee_cycle"], life["trend_cycles_to_80"]) == (None, None, trend)
    assert trend is None or life["trend_earliest"] < trend < life["trend_latest"]


def test_slow_reference_cycles_are_left_out_of_life_and_health(tmp_path):
    log = Log().rest()
    for cycle in range(1, 13):
        log.cycle(*((2.2, 0.4) if cycle % 6 == 0 else (2.0, 2.0)))
    session = log.session(tmp_path, cell="li-ion-3ah")
    assert analyse(session, "cycles").like.tolist() == [cycle % 6 != 0 for cycle in range(1, 13)]
    assert analyse(session, "life").retained_percent[0] == approx(100, rel=1e-4)
    assert state_of_health(session).capacity_ah[0] == approx(2, rel=1e-4)


def test_a_rate_that_follows_the_capacity_keeps_every_cycle_in_the_life(tmp_path):
    log = Log().rest()
    for capacity_ah in 2 * (1 - 0.011 * np.arange(25)):
        log.cycle(capacity_ah, current_a=capacity_ah, readings=6)
    (life,) = analyse(log.session(tmp_path), "life").itertuples()
    assert (life.like_cycles, life.cycles_to_80) == (25, 20)


def test_noise_in_a_logs_rests_makes_no_pulses(tmp_path):
    log = Log()
    for _ in range(3):
        for noise_a in (0.004, -0.003, 0.0, 0.005, -0.004) * 4:
            log.hold(noise_a, 10, readings=0)
        log.hold(-0.5, 10)
    assert analyse(log.rest().session(tmp_path), "pulses").resistance_ohm.tolist() == approx([0.02] * 3, rel=0.01)


def at_temperatures(*discharges):
    log = Log().rest()
    for log.temperature_c, capacity_ah in discharges:
        log.rest().cycle(capacity_ah, 3.0)
    return log


def test_a_cold_discharge_is_not_taken_for_wear(tmp_path):
    session = at_temperatures((25, 2.9), (-10, 2.2)).session(tmp_path, cell="li-ion-3ah")
    (cell,) = grade_cells(session, min_capacity="90 %").cells
    assert (cell.grade, cell.cycle) == ("pass", 1) and "3 A (1C) and 25 °C" in cell.basis
    assert state_of_health(session).retained_percent[0] == approx(100)
    (cold,) = grade_cells(session, min_capacity="90 %", cycle=2).cells
    assert cold.grade is None and "-10 °C" in cold.notes[0]


def test_capacity_is_corrected_where_the_definition_says_how(tmp_path):
    (tmp_path / "cell.yaml").write_text("like: li-ion-3ah\nmodel: {capacity_per_degree: 0.8 %}\n", encoding="utf-8")
    session = at_temperatures((0, 2.32)).session(tmp_path)
    (cell,) = grade_cells(session, cell=tmp_path / "cell.yaml", min_capacity="90 %").cells
    assert (cell.grade, cell.capacity_25c_ah) == ("pass", approx(2.32 / 0.8, rel=1e-4))


def test_sessions_are_graded_under_the_conditions_that_they_share(tmp_path):
    both = at_temperatures((45, 2.1), (25, 2.0)).session(tmp_path, "both")
    warm, cool = (at_temperatures((degrees, 2.2)).session(tmp_path, str(degrees)) for degrees in (45, 18))
    assert [cell.temperature_c for cell in grade_cells([both, warm], rated="2 Ah").cells] == [45, 45]
    assert "one rate and temperature" in grade_cells([warm, cool], rated="2 Ah").warnings[0]


@pytest.mark.parametrize(("to_soc", "capacity_ah"), [(0.2, approx(3.2)), (0.3, None)])
def test_a_discharge_that_the_load_ended_near_its_cutoff_is_full(tmp_path, to_soc, capacity_ah):
    steps = [{"discharge": "2 A", "until": {"voltage": "1.0 V"}}]
    record = Record(tmp_path / "a.sqlite", [4.0], profile={"name": "a", "cell": NICD, "steps": steps})
    assert grade_cells(record.move(to_soc, "load_floor").end()).cells[0].capacity_ah == capacity_ah


def test_self_discharge_has_the_loss_and_the_drift(tmp_path):
    record = Record(tmp_path / "a.sqlite", [4.0]).cycle().rest(10 * 24, falls_v=0.02)
    record.soc[:] = 0.95
    (row,) = analyse(record.move(0.0, "voltage").end(), "self-discharge").itertuples()
    assert (row.loss_percent_per_month, row.drift_mv_per_day) == approx((15, 2))
    assert question_of(Study(record.path)) == "self-discharge"


def test_nickel_orbits_that_run_down_give_no_capacity(tmp_path):
    record = Record(tmp_path / "a.sqlite", [4.0])
    for top, bottom in ((0.8, 0.7), (0.6, 0.5), (0.4, 0.3), (0.2, 0.1)):
        record.move(bottom, "time").move(top, "time")
    assert grade_cells(record.move(0.0, "voltage").end()).cells[0].capacity_ah is None
    assert question_of(Study(record.path)) == "orbit"


@pytest.mark.parametrize("name", sorted(path.name for path in FIXTURES.glob("*.sqlite")))
def test_old_sessions_give_every_table_that_they_list(tmp_path, name):
    for path in FIXTURES.glob(f"{name}*"):
        shutil.copy(path, tmp_path)
    tables = {table: analyse(tmp_path / name, table) for table in analyse(tmp_path / name).table}
    assert all(len(frame) and "cell" in frame for frame in tables.values())
    signed_ah = tables["steps"].ah * tables["steps"].kind.map({"charge": 1, "discharge": -1}).fillna(0)
    assert signed_ah.sum() == approx((tables["cycles"].charge_ah - tables["cycles"].discharge_ah).sum(), abs=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["pulses"], "The hppc profile gives it"),
        (["pulse"], 'Did you mean "pulses"'),
        (["cycles", "--cycles", "9"], "Choose from 1 to 2"),
        (["cycles", "--cells", "3"], "there is no cell 3"),
        (["cycles", "--active-mass", "8"], "has no unit"),
        (["life", "--cycles", "1"], "of the whole test"),
        (["cycles", "--out", "table.doc"], ".csv"),
    ],
)
def test_what_cannot_be_given_is_refused_with_a_remedy(tmp_path, cycler, arguments, message):
    status, text = cycler("analyze", Record(tmp_path / "a.sqlite", [4.0]).cycle().cycle().end(), *arguments)
    assert status == 2 and message in text


@pytest.mark.parametrize("read", [pd.read_csv, pd.read_json, pd.read_parquet, pd.read_excel], ids=lambda f: f.__name__)
def test_a_table_is_written_once_and_never_over_another_file(tmp_path, cycler, read):
    session = Record(tmp_path / "a.sqlite", [4.0, 3.0]).cycle().cycle().end()
    out = tmp_path / f"t.{read.__name__.removeprefix('read_').replace('excel', 'xlsx')}"
    assert cycler("analyse", session, "cycles", "--cells", "2", "--out", out)[0] == 0
    assert cycler("analyse", session, "steps", "--out", out)[0] == 2
    assert read(out).capacity_ah.tolist() == approx([3, 3])


@pytest.fixture
def measured(shared_data, tmp_path):
    def open_log(name):
        folder = shared_data / "diagnostics"
        text = (folder / "reference.json").read_text(encoding="utf-8")
        expected = json.JSONDecoder().raw_decode(text[text.index("{", text.index(f'"{name}"')) :])[0]
        return import_log(folder / name, tmp_path / "measured.sqlite"), expected

    return open_log


def test_the_leafs_pulse_resistances(measured):
    session, expected = measured("leaf_hppc_25c.csv")
    pulses = analyse(session, "pulses").query("current_a < 0")
    found = pulses[["rest_voltage_v", "resistance_ohm", "resistance_10s_ohm", "resistance_end_ohm"]] * [
        1,
        1e3,
        1e3,
        1e3,
    ]
    assert found.to_numpy() == approx(np.array(expected["rest_v_then_mohm_at_0.5_10_30_s"]), rel=0.03)


def test_the_m50s_peaks(measured):
    session, expected = measured("lgm50_c10_cycle.csv")
    peaks, valleys = analyse(session, "peaks"), analyse(session, "dvdq-peaks")
    for kind, listed in expected.items():
        for voltage_v, height in listed["dqdv_peaks_v_ah_per_v"]:
            near = peaks[(peaks.kind == kind) & ((peaks.voltage_v - voltage_v).abs() < 0.01)]
            assert near.dqdv_ah_per_v.tolist() == approx([height], rel=0.1)
        for ah in listed["dvdq_peaks_ah"]:
            assert (valleys.ah[valleys.kind == kind] - ah).abs().min() < 0.05


def test_the_listed_ici_values(measured):
    session, expected = measured("ici_discharge_simulated.csv")
    ici = analyse(session, "ici", radius=f"{expected['radius_m']} m").sort_values("soc")
    assert len(ici) == expected["rows"]
    for soc, *listed in expected["soc_ds_m2_s_eeq_v"]:
        found = [np.interp(soc, ici.soc, ici[key]) for key in ("diffusivity_m2_per_s", "rest_voltage_v")]
        assert found == approx(listed, rel=0.05, abs=0)


@pytest.mark.parametrize("knee", [None, 40])
def test_the_top_of_an_early_rise_is_no_knee(tmp_path, knee):
    cycles = np.arange(1, 61)
    fading_ah = 2 - 0.004 * cycles - 0.016 * (cycles - (knee or 60)).clip(min=0)
    life = analyse(life_test(np.minimum(1.5 + 0.1 * cycles, fading_ah), tmp_path), "life")
    assert life.knee_cycle.fillna(0)[0] == approx(knee or 0, abs=1)
    assert "rose up to 23 %" in life.attrs["notes"][1]


@pytest.mark.parametrize(("noise_v", "is_low"), [(0, False), (0.002, True)])
def test_a_peak_that_smoothing_has_lowered_is_noted(tmp_path, noise_v, is_low):
    voltages_v, random = np.linspace(3, 4.2, 2001), np.random.default_rng(1)
    socs = (voltages_v - 3) / 2.4 + (1 + np.tanh((voltages_v - 3.6) / 0.02)) / 4

    def ocv(soc):
        return np.interp(soc, socs, voltages_v) + random.normal(0, noise_v, len(soc))

    peaks = analyse(Log(ohm=0, ocv=ocv).rest().to(0, readings=1000).session(tmp_path), "peaks")
    true_height = 2 * (1 / 2.4 + 1 / 0.08)
    assert (peaks.dqdv_ah_per_v.max() < 0.9 * true_height) == is_low == ("smoothing" in " ".join(peaks.attrs["notes"]))


def test_rates_that_are_many_cycles_apart_are_noted(tmp_path):
    log = Log().rest().cycle(2.1, 0.2, readings=6)
    for cycle in range(24):
        log.cycle(2 - cycle / 200, readings=6)
    assert "wear comes into" in analyse(log.session(tmp_path), "rate").attrs["notes"][0]
