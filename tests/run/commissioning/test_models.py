"""Every model and every kind of bench, through a whole cycle and its replay."""

import pytest

from cellbench import catalogue
from cellbench.sim.models.catalogue import MODELS
from cellcycler import replay_session
from rehearsal import INSTRUMENTS, assert_left_safe, bench_file, rehearse, removals, truth
from run.commissioning.kinds import COIN_CELL, KINDS, MAPPED, changed, smu
from untidy_benches import WITHOUT_AMMETER

CYCLE = [
    {"discharge": "800 mA", "until": {"capacity": "20 mAh"}},
    {"rest": "20 s"},
    {"charge": "500 mA", "until": {"recharge": "110 %"}},
]


def bench_with(role, model):
    if catalogue.model_named(model).source_measure:
        own = smu(model)
        if role == "load":
            return 1, own | {"supply": None}
        return 1, own | {role: {"instrument": "load"}}
    if role == "scanner" and model in catalogue.model_names("ammeter"):
        return 1, {"scanner": {"model": model, "address": "GPIB0::9::INSTR"}, "bypass": None}
    if role == "scanner":
        return 2, changed(role, model=model, temperature="201-220") | {"bypass": None}
    return 2, changed("scanner" if role == "bypass" else role, model=model)


def assert_exact(session, rel=0.002):
    summary = session.summary()
    assert summary["status"] == "completed"
    for cell, true in zip(summary["cells"], truth(session)["cells"], strict=True):
        assert true["charge_ah"] + true["discharge_ah"] > 0
        for key in ("charge_ah", "discharge_ah"):
            assert cell[key] == pytest.approx(true[key], rel=rel)
    assert_left_safe(session)
    assert replay_session(session).difference is None


def steps_for(bench):
    has = INSTRUMENTS | bench
    if not has["load"]:
        return [{"charge": "500 mA", "until": {"capacity": "20 mAh"}}]
    return CYCLE if has["supply"] else CYCLE[:2]


@pytest.mark.parametrize(
    ("role", "model"), [(role, model) for role in INSTRUMENTS for model in catalogue.model_names(role)]
)
def test_every_model_cycles_in_every_role(tmp_path, role, model):
    cells, bench = bench_with(role, model)
    assert_exact(rehearse(tmp_path, steps_for(bench), cells=cells, bench=bench, soc="60 %"))


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_bench_cycles(tmp_path, kind):
    cells, bench = KINDS[kind]
    session = rehearse(tmp_path, steps_for(bench), cells=cells, bench=bench, soc="60 %")
    assert_exact(session, rel=0.002 if "ammeter" in session.info.bench else WITHOUT_AMMETER)


def test_without_relays_the_first_cell_ends_the_step_for_all(tmp_path):
    steps = [{"discharge": "1C", "until": {"voltage": "1.0 V"}}]
    session = rehearse(tmp_path, steps, bench={"bypass": None}, soc=["30 %", "10 %", "30 %"])
    assert len({row["ah"] for row in removals(session)}) == 1
    assert removals(session, cell=2)[0]["voltage_v"] == pytest.approx(1.0, abs=0.005)
    assert_exact(session)


@pytest.mark.parametrize("model", ["keithley-2400", "keithley-2450"])
def test_coin_cell_cycles_at_microamps(tmp_path, model):
    steps = [{"discharge": "40 uA", "until": {"voltage": "3.0 V"}}, {"rest": "1 min"}]
    steps.append({"charge": "20 uA", "until": {"capacity": "0.01 mAh"}})
    session = rehearse(tmp_path, steps, cell=COIN_CELL, cells=1, bench=smu(model), soc="10 %")
    assert removals(session, "discharge")[0]["reason"] == "voltage"
    assert truth(session)["cells"][0]["charge_ah"] == pytest.approx(1e-5, rel=0.001)
    assert_exact(session, rel=0.001)


def test_chamber_from_a_command_map_warms_the_cells(tmp_path, circuits):
    session = rehearse(tmp_path, [{"chamber": "35 C"}, *CYCLE], bench=MAPPED, soc="60 %")
    assert circuits[0].snapshot()["ambient_c"] == pytest.approx(35, abs=2)
    assert_exact(session)


def test_model_from_a_plug_in_says_why_it_cannot_be_rehearsed(tmp_path, monkeypatch, cycler):
    monkeypatch.delitem(MODELS, "siglent-sdl1030x")  # a driver, but no simulated instrument
    status, printed = cycler("bench", "test", bench_file(tmp_path), "--sim")
    assert status == 2
    assert "plug-in driver brings no simulation" in printed
    assert "rigol-dl3021" in printed
