import math
from itertools import accumulate

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellcycler.cli.app import main
from cellcycler.formats.importing import import_log
from cellcycler.session.writer import RecordError, SessionWriter
from cellcycler.spec.errors import InputError
from formats.importing.logs import COUNTED, PLAIN, plain, table, totals, warnings_of


def charging(times):
    """3.6 A is 1 mAh a second."""
    return plain((t, 3.6, 3.5 + n / 1e4) for n, t in enumerate(times))


def test_a_gap_is_reported_with_its_bounds_and_not_integrated(imported):
    session = imported(charging([*range(11), *range(1010, 1021)]))
    summary = session.summary()
    assert totals(session) == pytest.approx((0.020, 0))
    assert summary["gaps"] == [{"time_s": 1010, "duration_s": 1000, "low_ah": [0], "high_ah": [pytest.approx(1.0)]}]
    assert summary["cells"][0]["gap_charge_ah"] == pytest.approx(1.0)
    assert summary["removals"][0]["flags"] == ["gap"]
    assert "Line 13: The log has 1 gap" in warnings_of(session)


def test_the_counter_still_counts_across_a_gap(imported):
    rows = [(t, 3.6, 3.5 + t / 1e4, t / 1e3) for t in [*range(11), *range(1010, 1021)]]
    session = imported(plain(rows, "time_s,current_a,voltage_v,capacity_ah"))
    cell = session.summary()["cells"][0]
    assert (cell["charge_ah"], cell["integrated_charge_ah"]) == pytest.approx((1.020, 0.020))
    assert "(-98.0 %)" in warnings_of(session)


@pytest.mark.parametrize(
    "waits",
    [[3600] * 5, [0.1] * 30 + [600] * 2 + [0.1] * 30, [1.6**n for n in range(20)], [1, 60, 2, 45, 0.01, 30, 300] * 5],
)
def test_slow_or_uneven_sampling_is_no_gap(imported, waits):
    session = imported(charging(accumulate(waits, initial=0)))
    assert totals(session)[0] == pytest.approx(sum(waits) / 1e3) and not warnings_of(session)


@pytest.mark.parametrize(
    ("times", "seconds", "message"),
    [
        ([0, 1, 2, 3, 4, 1.5, 5, 6], 6, "Line 7: Left out 1 row out of time order"),
        ([0, 1, 2, 3, 4, 0, 5, 6], 6, "Line 7: Left out 1 row with a stray time of zero"),
        ([*range(50), *[0] * 9, *range(51, 60)], 59, "Line 52: Left out 9 rows with a stray time of zero"),
        ([0, *range(1_700_000_000, 1_700_000_009)], 8, "Line 2: Left out 1 row with a stray time of zero"),
        ([0, 1, 2, 9999, 4, 5, 6], 6, "Line 5: Left out 1 row out of time order"),
        ([0, 1, 2, 3, 4, 5, 2], 5, "Line 8: Left out 1 row out of time order"),
        ([0, 1, 2, 3, 0, 1, 2, 3, 4], 7, "Line 6: The clock starts again 1 time"),
        ([*range(100), *range(50, 120)], 168, "Line 102: The clock starts again 1 time"),
    ],
)
def test_time_that_goes_back_is_reported_and_not_integrated(imported, times, seconds, message):
    session = imported(charging(times))
    assert totals(session) == pytest.approx((seconds / 1e3, 0))
    assert message in warnings_of(session) and message in " ".join(session.events()["message"])
    assert session.scans()["time_s"].is_monotonic_increasing


def test_rows_that_were_exported_twice_count_once(imported):
    lines = COUNTED.splitlines(keepends=True)
    session = imported("".join(lines[:25] + lines[12:]))
    assert totals(session) == pytest.approx((1.5, 2.0)) and "out of time order" in warnings_of(session)


def test_a_log_with_the_newest_row_first_is_turned_round(imported):
    header, *lines = PLAIN.splitlines(keepends=True)
    assert totals(imported("".join([header, *reversed(lines)]))) == pytest.approx((1.5, 2.0))


@pytest.mark.parametrize("counter", ["net", "net by step", "size by step", "pair by step"])
@given(st.lists(st.tuples(st.sampled_from([-7.2, -3.6, 0, 3.6, 7.2]), st.integers(2, 5)), min_size=2, max_size=6))
def test_counters_are_followed_across_their_resets(tmp_path_factory, counter, steps):
    from cellcycler.formats.importing.columns import Flags
    from cellcycler.formats.importing.importer import analyse

    rows, net_ah = [(0, 0, 3.7, 0, 0, 0)], 0
    for number, (current_a, samples) in enumerate(steps, 1):
        for sample in range(1, samples + 1):
            net_ah, ah = net_ah + current_a / 36, current_a * sample / 36
            counts = {"net": net_ah, "net by step": ah, "size by step": abs(ah), "pair by step": max(ah, 0)}
            rows.append((100 * len(rows), current_a, 3.7, number, round(counts[counter], 6), round(max(-ah, 0), 6)))
    names = "charge_ah,discharge_ah" if counter == "pair by step" else "capacity_ah,other"
    path = tmp_path_factory.getbasetemp() / "counter.csv"
    path.write_text(plain(rows, f"time_s,current_a,voltage_v,step,{names}"), encoding="utf-8")
    cell = analyse([path], Flags(charge_positive=True))[0].progress().cells[0]
    expected = [sum(max(sign * current_a, 0) * samples / 36 for current_a, samples in steps) for sign in (1, -1)]
    assert [cell.charge_ah, cell.discharge_ah] == pytest.approx(expected, abs=1e-5)


def test_a_column_of_rated_capacity_is_no_counter(imported):
    session = imported(table("time_s,current_a,voltage_v,Capacity (Ah)", lambda r: (r.t, r.i, r.v, 2.2)))
    assert totals(session) == pytest.approx((1.5, 2.0)) and "does not follow the current" in warnings_of(session)


def test_scans_cycles_and_removals_add_up_to_the_totals(imported):
    rows = [(60 * n, 1 - 2 * (n // 30 % 2), 3.6 + 0.1 * (1 - 2 * (n // 30 % 2))) for n in range(180)]
    session = imported(plain(rows))
    cell, cycles, removals = session.summary()["cells"][0], session.cycles(), session.removals()
    assert list(cycles["cycle"]) == [1, 2, 3] and list(removals["kind"]) == ["charge", "discharge"] * 3
    for kind, voltage_v in (("charge", 3.7), ("discharge", 3.5)):
        for unit, expected in (("ah", 3 * 29 / 60), ("wh", 3 * 29 / 60 * voltage_v)):
            key, ended = f"{kind}_{unit}", removals[removals["kind"] == kind][unit]
            assert [cell[key], cycles[key].sum(), session.scans()[key].iloc[-1], ended.sum()] == pytest.approx(
                [expected] * 4
            )


@pytest.mark.parametrize("with_steps", [False, True])
def test_a_drive_cycle_is_one_discharge_with_few_events(imported, with_steps):
    rows = [(t, -3 + 4 * (t % 2), 3.9 - t / 1e4 + 0.1 * (t % 2), t % 2 * with_steps) for t in range(3601)]
    session = imported(plain(rows, "time_s,current_a,voltage_v,step"))
    assert len(session.events()) < 10
    assert [(r["kind"], r["ah"]) for r in session.summary()["removals"]] == [("discharge", pytest.approx(1.0))]


def test_a_lost_voltage_stays_lost(imported):
    session = imported(plain([(0, 1, 3.5), (1, 1, "N/A"), (2, 1, "9.9E37"), (3, 1, 3.6)]), sign="charge-positive")
    assert np.isnan(session.scans()["voltage_v"]).tolist() == [False, True, True, False]
    assert "Line 3: A voltage is missing in 2 rows" in warnings_of(session)


def test_unknown_units_are_asked_for_together(imported):
    log = table("time,current,voltage", lambda r: (r.t / 60, r.i * 1e3, r.v * 1e3))
    with pytest.raises(InputError, match=r"log.dat:1: .*--time-unit .*--current-unit .*--voltage-unit"):
        imported(log)
    assert totals(imported(log, time_unit="min", current_unit="mA", voltage_unit="mV")) == pytest.approx((1.5, 2.0))


def test_a_spoilt_micro_sign_is_never_read_as_amperes(imported):
    with pytest.raises(InputError, match="--current-unit"):
        imported(table("Data_Point,Test_Time,Current(\ufffdA),Voltage", lambda r: (r.n, r.t, r.i, r.v)))


@pytest.mark.parametrize("header", ["t/s,I/A,U/V,way", "time_s,current_a,voltage_v,way"])
def test_a_current_without_a_sign_takes_its_state_column_over_its_voltage(imported, header):
    log = table(header, lambda r: (r.t, abs(r.i), r.v, r.word("idle", "charging", "discharging")))
    session = imported(log, state="way")
    assert totals(session) == pytest.approx((1.5, 2.0)) and not warnings_of(session)


def test_a_sign_that_nothing_proves_is_asked_for(imported):
    log = plain([(t * 360, 1, 3.3) for t in range(11)], "t/s,I/A,U/V")
    with pytest.raises(InputError, match="--sign charge-positive or --sign discharge-positive"):
        imported(log)
    assert totals(imported(log, sign="discharge-positive")) == pytest.approx((0, 1.0))


def test_our_own_names_with_the_opposite_sign_are_asked_about(imported):
    with pytest.raises(InputError, match="the voltage falls when the current is positive"):
        imported(table("time_s,current_a,voltage_v", lambda r: (r.t, -r.i, r.v)))


def test_columns_are_named_by_name_or_number(imported):
    log = table("a [s],b [V],c [A],d [F]", lambda r: (r.t, r.v, r.i, 212))
    with pytest.raises(InputError, match='no column of time or current or voltage among "a'):
        imported(log)
    session = imported(log, time="A", voltage="b [V]", current="3", temperature="d")
    assert totals(session) == pytest.approx((1.5, 2.0)) and math.isclose(session.scans()["temperature_c"][0], 100)
    bare = imported(log.split("\n", 1)[1], time="1", voltage="2", current="3", time_unit="s", current_unit="A")
    assert totals(bare) == pytest.approx((1.5, 2.0)) and bare.scan_count() == session.scan_count()


def test_an_existing_session_is_kept_and_a_failed_write_leaves_nothing(imported, tmp_path, monkeypatch):
    session = imported(PLAIN)
    with pytest.raises(InputError, match="never overwritten"):
        import_log(tmp_path / "log.dat", session.path)

    def commit(self):
        raise RecordError("disk full")

    monkeypatch.setattr(SessionWriter, "commit", commit)
    with pytest.raises(RecordError):
        imported(PLAIN)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["0.sqlite", "log.dat"]


def test_the_command_prints_totals_and_stores_the_cell(tmp_path, capsys):
    from cellcycler.session.reader import Session

    log, out = tmp_path / "log.csv", tmp_path / "out.sqlite"
    log.write_text(COUNTED, encoding="utf-8")
    with pytest.raises(SystemExit) as leaving:
        main(["import", str(log), "--out", str(out), "--cell", "lfp-2ah", "--id", "A7"])
    assert leaving.value.code == 0 and "Charge 1.5 Ah, discharge 2 Ah, by counter." in capsys.readouterr().out
    info = Session(out).info
    assert (info.origin, info.simulated, info.ids, info.cell["chemistry"]) == ("import", False, ["A7"], "lfp")


def test_an_unsigned_pulse_charge_does_not_pass_its_discharge_off_as_charge(imported):
    discharge = [(t, 1, 1.25 - t / 2e3) for t in range(200)]
    pulses = [(200 + t, t % 2, 1.2 + t / 1e3 + 0.1 * (t % 2)) for t in range(300)]
    session = imported(plain([(0, 0, 1.3), *discharge, *pulses], "t/s,I/A,U/V"))
    assert totals(session) == pytest.approx((149.5 / 3600, 199.5 / 3600))


def test_a_smooth_current_is_signed_by_the_voltage_that_follows_it(imported):
    rows = [(t, round(-math.sin(t / 50), 4), round(3.7 + 0.1 * math.sin(t / 50), 4)) for t in range(3000)]
    session = imported(plain(rows, "t/s,I/A,U/V"))
    assert session.scans()["current_a"][50] == pytest.approx(math.sin(1), abs=1e-4)


def test_a_long_log_is_stored_row_for_row(imported):
    rows = np.arange(60_001)
    step, current_a, voltage_v = rows // 7001, np.where(rows // 7001 % 2, 1.0, -1.0), 3 + rows / 1e5
    log = plain(
        zip(rows, current_a, voltage_v, step, rows % 50, strict=True),
        "Test Time / s,Current / A,Voltage / V,Step,T1 (C)",
    )
    scans = imported(log).scans()
    expected = np.column_stack([rows, current_a, voltage_v, step + 1, rows % 50])
    assert (scans[["time_s", "current_a", "voltage_v", "step", "temperature_c"]].to_numpy() == expected).all()
