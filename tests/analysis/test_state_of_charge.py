import json

import numpy as np
import pandas as pd
import pytest

from cellcycler import check_device_soc, estimate_soc, state_of_health
from cellcycler.analysis import records
from cellcycler.analysis.fitting import fit_cells
from cellcycler.cli.app import main
from cellcycler.formats.importing import import_log
from cellcycler.session.reader import open_session
from cellcycler.soc import learned
from cellcycler.spec.cell import load_cell
from cellcycler.spec.errors import InputError
from soc.duties import Duty, changed, defined


@pytest.fixture
def cycler(capsys):
    def run(*arguments, status=0):
        with pytest.raises(SystemExit) as leaving:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert leaving.value.code == status, err
        return err if status else out

    return run


def discharge(current_a):
    return Duty(defined("li-ion-3ah"), [3.0], 1.0).hold(0, 600, 30).hold(-current_a, 2.7 * 3600 / current_a, 30)


def imported(duty, folder, name="log", **options):
    log = duty.write_log(folder / f"{name}.csv", **options)
    return import_log(log, folder / f"{name}.sqlite", cell="li-ion-3ah").path


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    """Ten minutes of rest at full, then C/2 down to 10 %."""
    return imported(discharge(1.5), tmp_path_factory.mktemp("soc"))


def test_soc_writes_the_count_with_its_start_and_bias(cycler, session, tmp_path):
    out = tmp_path / "new" / "soc.csv"
    for _ in range(2):
        cycler("soc", session, "--method", "coulomb", "--initial", "95%", "--bias", "30mA", "--out", out)
    table = pd.read_csv(out)
    assert list(table) == ["time_s", "cell", "soc_percent", "bound_percent"]
    assert table.soc_percent.iloc[[0, -1]].tolist() == pytest.approx([95, 95 - 90 + 7080 / 3600], abs=0.25)


def test_estimators_never_read_the_files_counter(session, tmp_path):
    other = imported(discharge(1.5), tmp_path, counter_gain=1.1)
    assert estimate_soc(other, method="ekf").equals(estimate_soc(session, method="ekf"))


def test_compare_shows_who_recovers_from_a_wrong_start(cycler, session):
    rows = {row["method"]: row for row in json.loads(cycler("soc", session, "--compare", "--initial", "70%", "--json"))}
    assert rows["coulomb"]["rmse_above_80"] == pytest.approx(30, abs=0.3)
    assert rows["ekf"]["rmse"] < 0.5
    assert min(row["within_bound_percent"] for row in rows.values()) > 90


def test_learned_model_is_json_and_follows_a_run_it_has_not_seen(cycler, session, tmp_path, monkeypatch):
    monkeypatch.setattr(learned, "TRAINING_STEPS", 150)
    slow, fast = (imported(discharge(current_a), tmp_path, str(current_a)) for current_a in (1, 2))
    model = tmp_path / "model.json"
    cycler("soc", session, "--train", slow, "--train", fast, "--model", model)
    assert len(json.loads(model.read_text(encoding="utf-8"))["layers"]) == 3
    scores = json.loads(cycler("soc", session, "--compare", "--model", model, "--json"))[-1]
    assert scores["method"] == "learned" and scores["rmse"] < 3 and scores["mean_bound"] is None


def test_device_log_is_graded_by_its_error(cycler, session, tmp_path):
    log = tmp_path / "device.csv"
    log.write_text("Time (min);SOC (%)\n10;99,5\n34;86\n70;39\n900;5\n", encoding="utf-16")
    checked = check_device_soc(session, log)
    assert checked.error.tolist() == pytest.approx([-0.5, 86 - 80, 39 - 50], abs=0.3)
    assert checked.level.tolist() == ["ok", "warning", "critical"]
    assert cycler("soc", session, "--device", log).endswith("were left out.\nVerdict: critical\n")


def test_device_that_drifts_below_empty_is_graded_not_refused(session, tmp_path):
    (tmp_path / "device.csv").write_text("time_s,soc_percent\n600,100.5\n7080,-1.6\n", encoding="utf-8")
    assert check_device_soc(session, tmp_path / "device.csv").level.tolist() == ["ok", "critical"]


def test_notes_say_what_the_log_cannot_tell(session, tmp_path, capsys):
    assert estimate_soc(session, method="ekf").attrs["notes"] == []
    rows = [f"{60 * row},{-3 * (row % 2)},3.7" for row in range(100)]
    (tmp_path / "coarse.csv").write_text("\n".join(["time_s,current_a,voltage_v", *rows]), encoding="utf-8")
    coarse = import_log(tmp_path / "coarse.csv", tmp_path / "coarse.sqlite")
    (table,) = defined("li-ion-3ah").model.resistance
    by_temperature = changed("li-ion-3ah", resistance=(table.model_copy(update={"temperature_c": 0.0}), table))
    too_coarse, no_temperature = estimate_soc(coarse, by_temperature).attrs["notes"]
    assert "Log faster" in too_coarse and "25 C was assumed" in no_temperature

    (tmp_path / "small.yaml").write_text("like: li-ion-3ah\ncapacity: 1 Ah\n", encoding="utf-8")
    with pytest.raises(SystemExit):
        main(["soc", str(session), "--cell", str(tmp_path / "small.yaml")])
    assert "One discharge gives 2.69 Ah" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time_s,volts\n1,3\n2,3\n", "soc_percent"),
        ("time_s,soc\n1,0.9\n2,0.8\n", "fraction or a percentage"),
        ("time_s,soc_percent\n1,90\n2,900\n", "device.csv:3"),
        ("time_s,soc_percent\n90000,90\n90001,90\n", "from the start of the session"),
        ("timestamp_utc,soc_percent\n2027-01-04T08:00:00Z,90\n2027-01-04T08:00:10Z,90\n", "the session has none"),
    ],
)
def test_unclear_device_log_is_refused(session, tmp_path, text, message):
    (tmp_path / "device.csv").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=message):
        check_device_soc(session, tmp_path / "device.csv")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--initial", "70"], "no unit"),
        (["--initial", "170%"], "between 0 % and 100 %"),
        (["--bias", "25mV"], "--bias"),
        (["--method", "learned"], "--train"),
        (["--model", __file__], "not a trained model"),
        (["--cell", "nicd-4ah"], "this chemistry"),
        (["--compare", "--method", "ekf"], "every method"),
        (["--train", "SESSION"], "trained on"),
        (["--out", "SESSION"], "holds something else"),
    ],
)
def test_bad_request_is_refused(cycler, session, arguments, message):
    assert message in cycler("soc", session, *(session if each == "SESSION" else each for each in arguments), status=2)


def test_fit_writes_a_definition_that_loads_with_the_same_limits(cycler, session, tmp_path):
    assert "mV rms" in cycler("fit", session, "--out", tmp_path / "mine #1.yaml")
    cell = load_cell(tmp_path / "mine #1.yaml")
    assert (cell.name, cell.limits.written()) == ("mine #1", defined("li-ion-3ah").limits.written())
    assert cell.capacity_ah == pytest.approx(3.0, rel=0.02)
    assert "holds something else" in cycler("fit", session, "--out", session, status=2)


def test_each_twin_has_its_own_cells_capacity_and_start(tmp_path):
    duty = Duty(defined("li-ion-3ah"), [2.8, 3.1], [0.9, 0.8]).hold(-0.6, 9000).hold(0, 1200).hold(0.6, 6000)
    one, two = duty.record(0), duty.record(1)
    columns = {"time_s": one.time_s, "current_a": one.current_a, "a": one.voltage_v, "b": two.voltage_v}
    pd.DataFrame(columns).to_csv(tmp_path / "two.csv", index=False)
    both = import_log(tmp_path / "two.csv", tmp_path / "two.sqlite", voltage=["a", "b"], voltage_unit="V")
    found = [(cell.capacity_ah, soc) for cell, soc in fit_cells(both, "li-ion-3ah")]
    assert np.array(found) == pytest.approx(np.array([(2.8, 0.9), (3.1, 0.8)]), rel=0.02)


@pytest.mark.parametrize("max_readings", [records.MAX_READINGS, 1000])
def test_health_follows_fade(tmp_path, monkeypatch, max_readings):
    monkeypatch.setattr(records, "MAX_READINGS", max_readings)
    duty = Duty(changed("li-ion-3ah", fade_per_cycle=0.02), [2.7], 1.0)
    for _ in range(4):
        duty.hold(-1, 12000, 20, low_v=2.8).hold(0.2, 60000, 120, high_v=4.2)
    health = state_of_health(imported(duty, tmp_path)).iloc[0]
    assert health.full_discharges == 4
    assert health.soh_percent == pytest.approx(90 / 1.07, abs=1.5)
    assert health.retained_percent == pytest.approx(100 * 1.01 / 1.07, abs=1)
    assert health.points_per_100_cycles == pytest.approx(-100 * 90 * 0.02 / 1.04, rel=0.2)


def test_offline_estimate_of_a_run_is_the_live_one(cycler, tmp_path):
    steps = "steps:\n  - discharge: 1C\n    until: {voltage: 3.4 V}\n  - rest: 20 min\n"
    (tmp_path / "profile.yaml").write_text(f"name: down\ncell: li-ion-3ah\n{steps}", encoding="utf-8")
    cycler("run", tmp_path / "profile.yaml", "--sim", "--cells", "1-3", "--out", tmp_path / "run.sqlite")
    live = open_session(tmp_path / "run.sqlite").scans().soc.to_numpy() * 100
    assert live.max() - live.min() > 20
    assert estimate_soc(tmp_path / "run.sqlite").soc_percent.to_numpy() == pytest.approx(live, abs=0.1)
    assert "run.sqlite, cell 2" in cycler("fit", tmp_path / "run.sqlite", "--only", "2", "--out", tmp_path / "two.yaml")
