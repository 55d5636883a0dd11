"""Each kind of log that could give a wrong figure in silence, and each that could be refused without need."""

from datetime import datetime, timedelta

import pytest

from cellcycler.spec.errors import InputError
from formats.importing.logs import LAYOUTS, LOGS, PLAIN, PLAN, plain, records, table, totals, warnings_of

TOTALS = pytest.approx((1.5, 2.0), rel=1e-4)
PULSE = ((1.0, 10, 3.35, 3.351), (0.0, 300, 3.3, 3.3))


@pytest.mark.parametrize("sign", [None, "charge-positive", "discharge-positive"])
@pytest.mark.parametrize(
    "plan",
    [
        PLAN,
        (*PLAN[:3], *PULSE, (-2.0, 600, 3.2, 3.0)),
        ((-1.0, 3600, 4.0, 3.2), (1.0, 1800, 3.3, 3.7), (-1.0, 60, 3.6, 3.59), (1.0, 600, 3.69, 3.8)),
        ((-1.0, 3600, 4.0, 3.2), (1.0, 3600, 3.2, 4.0)),
        ((0.0, 60, 3.5, 3.5), (2.0, 1800, 3.6, 4.1), (-0.5, 900, 3.975, 3.91)),
    ],
)
def test_a_current_without_a_sign_takes_each_stretchs_direction(imported, plan, sign):
    session = imported(table("t/s,I/A,U/V", lambda r: (r.t, abs(r.i), r.v), test=records(plan, 10)), sign=sign)
    expected = [sum(max(way * current_a, 0) * s / 3600 for current_a, s, *_ in plan) for way in (1, -1)]
    assert totals(session) == pytest.approx(expected, abs=1e-6)
    assert "the voltage gave its direction" in warnings_of(session)


def test_a_voltage_that_relaxes_under_a_trickle_is_no_discharge(imported):
    fast = [(60 * n, 2, round(1.3 + 0.003 * n, 4)) for n in range(60)]
    trickle = [(3540 + 60 * n, 0.1, round(1.42 + 0.03 * 0.9**n, 4)) for n in range(121)]
    session = imported(plain(fast + trickle))
    assert totals(session) == pytest.approx((2 * 59 / 60 + 0.2, 0)) and not warnings_of(session)


def timed(form, start=datetime(2026, 3, 5, 22, 30), header="Time"):
    """Four hours at 0.5 A out, past midnight."""
    rows = ((f'"{start + timedelta(minutes=5 * n):{form}}"', -0.5, round(4.1 - n / 60, 4)) for n in range(49))
    return plain(rows, f"{header},Current (A),Voltage (V)").replace("|", '","')


@pytest.mark.parametrize(
    "form",
    [
        *("%H:%M", "%H:%M:%S", "%I:%M %p", "%I:%M:%S%p", "%I:%M\u202f%p", "%H.%M.%S", "%Hh%M", "%H:%M:%S+01:00"),
        *("%d.%m.%Y %H:%M", "%m/%d/%y %I:%M %p", "%b %d, %Y %I:%M %p", "%a %b %d %H:%M:%S %Y", "%H:%M %d/%m/%Y"),
        *("%Y%m%d_%H%M%S", "%Y-%m-%d_%H-%M-%S", "%Y年%m月%d日 %H:%M", "%A, %d %B %Y %H:%M:%S CET", "%m/%d %H:%M"),
    ],
)
def test_a_time_of_day_is_read_in_any_usual_form(imported, form):
    session = imported(timed(form))
    assert (session.progress().time_s, *totals(session)) == pytest.approx((14400, 0, 2)) and not warnings_of(session)


@pytest.mark.parametrize(
    ("form", "hour", "header", "warning"),
    [
        ("%H:%M", 9, "Time", "read as hours and minutes"),
        ("%H:%M", 0, "Time (hh:mm)", ""),
        ("%d/%m/%Y|%H:%M", 9, "Date (dd/mm/yyyy),Time", ""),
        ("%d/%m/%Y|%I:%M %p", 22, "Date,Time", ""),
        ("%I:%M:%S", 11, "Time", "no AM or PM"),
        ("%m/%d/%Y %I:%M:%S", 10, "Time", "no AM or PM"),
        ("%m/%d/%Y %I:%M:%S", 22, "Time", "no AM or PM"),
        ("%m/%d/%Y|%I:%M:%S", 22, "Date,Time", "no AM or PM"),
        ("%Y%m%d%H%M%S", 22, "Time", ""),
    ],
)
def test_a_time_that_is_not_proven_is_warned_of(imported, form, hour, header, warning):
    session = imported(timed(form, datetime(2026, 3, 5, hour), header))
    assert totals(session) == pytest.approx((0, 2))
    assert warning in warnings_of(session) if warning else not warnings_of(session)


def test_two_figures_from_zero_are_asked_about(imported):
    log = timed("%H:%M", datetime(2026, 3, 5))
    with pytest.raises(InputError, match="--time-unit h:min or --time-unit min:s"):
        imported(log)
    assert [imported(log, time_unit=unit).progress().time_s for unit in ("h:min", "min:s")] == [14400, 240]


@pytest.mark.parametrize("mark", ".,")
@pytest.mark.parametrize("delimiter", ";\t")
def test_a_mark_that_groups_thousands_is_told_from_a_decimal_one(imported, mark, delimiter):
    def log(header, time):
        rows = [(time(300 * n), f"{4100 - 75 * n:,}", "-1,500") for n in range(13)]
        return "".join(delimiter.join(row).replace(",", mark) + "\n" for row in [header.split(), *rows])

    guessed = imported(log("t/s U/mV I/mA", str))
    assert totals(guessed) == pytest.approx((0, 1.5)) and "could mean 4100 or 4.1" in warnings_of(guessed)
    for proven in (imported(log("t/s U/mV I/mA", "{:,}".format)), imported(log("t/s U/V I/A", str))):
        assert totals(proven) == pytest.approx((0, 1.5)) and not warnings_of(proven)


@pytest.mark.parametrize("name", ["BDF", "Arbin, quoted dates", "Neware, flat"])
def test_a_zero_in_each_steps_first_row_does_not_lengthen_the_test(imported, name):
    session = imported(LAYOUTS[name]([r._replace(t=0) if r.step_t == 0 else r for r in records()]))
    assert totals(session) == TOTALS and session.progress().time_s == 10200 and not session.summary()["gaps"]


def counted(count):
    return table("time_s,current_a,voltage_v,capacity_ah", lambda r: (r.t, r.i, r.v, round(count(r), 6)))


@pytest.mark.parametrize(
    "count",
    [lambda r: 0 if r.n == 20 else r.net, lambda r: r.net + 1 if r.n > 18 else r.net],
    ids=["drops out", "is reset within a step"],
)
def test_a_counter_is_followed_through_its_faults(imported, count):
    session = imported(counted(count))
    assert totals(session) == TOTALS and session.info.source["count"] == "counter" and not warnings_of(session)


def test_a_counter_that_was_reset_in_a_gap_moved_nothing_backwards(imported):
    rows = [(4000 * part + 10 * n, 3.6, 3.5 + part / 10 + n / 1e3, n / 100) for part in (0, 1) for n in range(1, 21)]
    assert totals(imported(plain(rows, "time_s,current_a,voltage_v,tester_ah"))) == pytest.approx((0.39, 0))


@pytest.mark.parametrize("count", [lambda r: r.net * 7, lambda r: max(r.net, -0.8), lambda r: r.net - 9 * (r.n == 20)])
def test_a_count_that_the_current_cannot_have_given_is_not_kept(imported, count):
    session = imported(counted(count))
    assert totals(session) == TOTALS and "the current was integrated" in warnings_of(session).lower()


def test_counts_that_differ_by_a_unit_are_refused_until_a_flag_settles_them(imported):
    log = counted(lambda r: r.net * 1000)
    with pytest.raises(InputError, match=r"a unit is wrong.*--counter-unit"):
        imported(log)
    assert totals(imported(log, counter_unit="mAh")) == TOTALS == totals(imported(log, current_unit="A"))


@pytest.mark.parametrize(
    ("numbers", "expected"), [((1, 1, 1), [1, 2, 3]), ((4, 5, 5), [4, 5, 6]), ((1, 1, 7), [1, 2, 7])]
)
def test_a_cycle_number_that_sticks_is_counted_on(imported, numbers, expected):
    def row(r):
        return r.t, r.i, r.v, (r.step - 1) % 4, numbers[(r.step - 1) // 4]

    session = imported(table("time_s,current_a,voltage_v,step,cycle", row, test=records(PLAN * 3)))
    assert list(session.cycles()["cycle"]) == expected and "cycle number" in warnings_of(session)
    assert list(session.cycles()["discharge_ah"]) == pytest.approx([2] * 3)


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("Cycle,time_s,current_a,voltage_v,charge_ah", lambda n: (n, 9000 * n, 0, 3.1, 2), "one row for each cycle"),
        ("Step,time_s,current_a,voltage_v", lambda n: (n, 900 * n, n % 3 - 1, 3.1 + n % 3), "one row for each step"),
        ("Cycle,Charge (Ah),Discharge (Ah)", lambda n: (n, 2, 1.9), "looks like a summary"),
    ],
)
def test_a_summary_is_no_log(imported, header, row, message):
    with pytest.raises(InputError, match=message):
        imported(plain(map(row, range(1, 9)), header))


@pytest.mark.parametrize("name", ["Step", "Cycle", "Sample", "id"])
def test_a_column_that_only_counts_rows_changes_nothing(imported, name):
    session = imported(
        table(f"{name},time_s,current_a,voltage_v", lambda r: (r.n, r.t, r.i, r.v), test=records(PLAN, 30))
    )
    assert totals(session) == TOTALS and not warnings_of(session)


@pytest.mark.parametrize("name", ["Cell ID", "battery_name", "Slot", "Channel No.", "Serial number", "Barcode", "通道"])
@pytest.mark.parametrize("order", ["in turns", "staggered", "one after the other", "on one clock"])
def test_several_cells_in_one_table_are_refused(imported, name, order):
    apart_s = {"staggered": 5, "on one clock": 600}.get(order, 0)
    rows = [(60 * n + apart_s * cell, "AB"[cell], -1, 4 - n / 10 - cell / 100) for cell in (0, 1) for n in range(10)]
    with pytest.raises(InputError, match="mixes the rows of several cells"):
        imported(plain(rows if order == "one after the other" else sorted(rows), f"time_s,{name},current_a,voltage_v"))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("t/s,Current,Current (A),U/V", lambda r: (r.t, 7, r.i, r.v)),
        ("t/s,Current (A),Measured current (A),U/V", lambda r: (r.t, 7, r.i, r.v)),
        ("t/s,Current (set),I (measured) [A],U/V", lambda r: (r.t, 7, r.i, r.v)),
        ("time,t (s),I/A,Voltage,U (V)", lambda r: (r.n, r.t, r.i, 12, r.v)),
        ("t/s,I/A,U/V,Capacity (Ah),Actual capacity (Ah)", lambda r: (r.t, r.i, r.v, 2.5, r.net)),
        ("Current(mA),Test Time(h),Test Time / s,Current / A,Voltage / V", lambda r: (7, r.n, r.t, r.i, r.v)),
        ("Time {s},Current <A>,Voltage（V）", lambda r: (r.t, r.i, r.v)),
        ("[s] Time,Current【A】,Voltage (in V)", lambda r: (r.t, r.i, r.v)),
        ("Time,Current,Voltage\n{s},{mA},{V}", lambda r: (r.t, r.i * 1e3, r.v)),
        ("t/s,current,U/V,Ah", lambda r: (r.t, r.i * 1e3, r.v, round(r.net, 3))),
        ("Date,I/A,U/V", lambda r: (46000 + r.t / 86400, r.i, r.v)),
        ("t/s,I/mA,U/V", lambda r: (r.t, f"{r.i * 1e3:_.0f}".replace("_", "\u202f"), r.v)),
        ("time,I/A,U/V,Ah", lambda r: (r.t / 60, r.i, r.v, r.net)),
        ("t/s,current,U/V,Power (W)", lambda r: (r.t, r.i * 1e3, r.v, r.i * r.v)),
        ("t/s,I/A,voltage,Power (W)", lambda r: (r.t, r.i, r.v * 1e3, r.i * r.v)),
    ],
)
def test_the_best_column_is_taken_in_the_unit_that_the_table_proves(imported, header, row):
    session = imported(table(header, row))
    assert totals(session) == TOTALS and session.scans()["voltage_v"][0] == pytest.approx(4.1)
    assert not warnings_of(session)


@pytest.mark.parametrize(
    ("names", "values", "warning"),
    [
        ("Chamber temp (°C),Skin temperature (°C)", (20, 31), ""),
        ("NTC (°C)", (31,), ""),
        ("Aux #1,Units", (31, "C"), ""),
        ("Temperature 1 (C),Temperature 2 (C)", (0, 31), ""),
        ("Temperature 1 (C),Temperature 2 (C)", (31, 33), 'Left out 1 temperature: "Temperature 2 (C)"'),
        ("Temperature", (304.15,), "read as kelvin"),
        ("Temperature,Probe temp", (31, "33°C"), "not plain numbers"),
    ],
)
def test_a_temperature_is_kept_or_named(imported, names, values, warning):
    session = imported(table(f"time_s,current_a,voltage_v,{names}", lambda r: (r.t, r.i, r.v, *values)))
    assert session.scans()["temperature_c"][0] == pytest.approx(31)
    assert warning in warnings_of(session) if warning else not warnings_of(session)


@pytest.mark.parametrize(
    ("row", "flags", "warning"),
    [
        (lambda r: (r.t / 3600, r.i, r.v), {}, "too little for a battery"),
        (lambda r: (r.t * 1e4, r.i / 1e4, r.v), {}, "which is unlikely"),
        (lambda r: (r.t, r.i, r.v / 1e3), {}, "which no battery has"),
        (lambda r: (r.t, r.i, 655.35 if r.n == 9 else r.v), {}, "voltage leaps"),
        (lambda r: (r.t, -999 if r.n == 9 else r.i, r.v - 0.001 * r.n), {"sign": "charge-positive"}, "current leaps"),
        (lambda r: (r.t, r.i * 1e3, r.v), {}, "few batteries could"),
        (lambda r: (r.t, r.i / 1e3, r.v), {"cell": "li-ion-3ah"}, "does not fit the 3 Ah"),
        (lambda r: (r.t, r.i, r.v), {"cell": "nicd-4ah"}, "far outside the limits"),
        (lambda r: (r.t, r.i, r.v), {"sign": "discharge-positive"}, "falls during a charge"),
    ],
)
def test_what_no_battery_could_do_is_warned_of(imported, row, flags, warning):
    assert warning in warnings_of(imported(table("time_s,current_a,voltage_v", row), **flags))


def test_millivolts_under_the_name_of_volts_are_refused(imported):
    with pytest.raises(InputError, match=r"no battery has.*--voltage-unit"):
        imported(table("time_s,current_a,voltage_v", lambda r: (r.t, r.i, r.v * 1e3)))


def test_a_warning_shows_in_the_report(imported, tmp_path):
    from cellcycler import write_report

    write_report(imported(PLAIN, sign="discharge-positive").path, tmp_path / "report.html")
    assert "falls during a charge" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("title", ["Cell 7", "Discharge test, second try", "Logged 2026-03-05 09:00\nby,AB"])
def test_a_title_is_no_header(imported, title):
    log = title + PLAIN[PLAIN.index("\n") :]
    session = imported(log, time="1", current="2", voltage="3", time_unit="s", current_unit="A")
    assert totals(session) == TOTALS and session.scan_count() == len(records())


def test_an_icharger_log_gives_its_cells_and_skips_its_resistances(imported):
    lines = [
        f"$1;2;{n * 36000};2;0;-100;12000;{8000 - 20 * n};{-10 * n};300;0;{4010 - 10 * n};{3990 - 10 * n};0;9"
        for n in range(51)
    ]
    lines.insert(9, "$1;128;300000;320;170;85;85;0;1")
    session = imported("\n".join([*lines, ""]))
    assert totals(session) == pytest.approx((0, 0.5)) and session.info.cells == [1, 2] and not warnings_of(session)
    with pytest.raises(InputError, match="older iCharger"):
        imported("$1;1;;12000;4190;7;0;0;0;0;0;0;328;0;6;40\n" * 3)


@pytest.mark.parametrize("name", LOGS)
def test_the_quick_way_of_reading_gives_what_the_slow_way_does(imported, monkeypatch, name):
    slow = imported(LOGS[name])
    monkeypatch.setattr("cellcycler.formats.importing.table.FIRST_PIECE", 300)
    quick = imported(LOGS[name])
    assert quick.scans().equals(slow.scans()) and warnings_of(quick) == warnings_of(slow)


def grouped(number):
    return f"{number:,.0f}".replace(",", ".")


@pytest.mark.parametrize("swap", [{}, str.maketrans(".,", ",.")], ids=["points", "commas"])
@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("t/s,I/A,U/V", lambda r: (grouped(r.t), r.i, f"{r.v:.3f}")),
        ("t/s,I/mA,U/V", lambda r: (grouped(r.t), grouped(r.i * 1e3 or 1), r.v)),
        ("t/s,I/A,U/mV", lambda r: (r.t, r.i, grouped(r.v * 1e3))),
        ("t/s,I/A,U/V", lambda r: (r.t, str(r.i).replace(".", ","), f"{r.v:.3f}")),
        ("t/s,I/A,U/V", lambda r: (r.t, f"{r.i:.3f}".replace(".", ","), f"{r.v:.4f}")),
    ],
)
def test_each_column_may_use_a_mark_in_its_own_way(imported, header, row, swap):
    session = imported(table(header, row, ";").translate(swap))
    assert totals(session) == pytest.approx((1.5, 2), abs=1e-3) and session.progress().time_s == 10200
    assert session.scans()["voltage_v"][0] == pytest.approx(4.1)


def test_a_column_that_passes_a_thousand_late_is_settled_then(imported, monkeypatch):
    monkeypatch.setattr("cellcycler.formats.importing.table.FIRST_PIECE", 100)
    plan = ((-0.5, 3600, 4.0, 3.8), (-1.25, 3600, 3.7, 3.1))
    session = imported(table("t/s,I/mA,U/V", lambda r: (r.t, grouped(r.i * 1e3), r.v), ";", records(plan)))
    assert totals(session) == pytest.approx((0, 1.75)) and "read as -1250" in warnings_of(session)


def test_a_current_that_may_have_thousands_beside_decimals_is_asked_about(imported):
    log = table("t/s,I/mA,U/V", lambda r: (r.t, grouped(r.i * 1e3), r.v), ";")
    with pytest.raises(InputError, match="--current-unit A if the mark groups thousands"):
        imported(log)
    assert totals(imported(log, current_unit="A")) == TOTALS
    coin = imported(table("t/s,I/mA,U/V", lambda r: (r.t, f"{r.i:.3f}", r.v), ";"))
    for session in (coin, imported(log, current_unit="mA")):
        assert totals(session) == pytest.approx((0.0015, 0.002)) and not warnings_of(session)


def test_round_currents_beside_one_with_three_decimals_are_all_decimal(imported):
    plan = [(-ma, 3600, 4 - n / 5, 3.8 - n / 5) for n, ma in enumerate((33.333, 100, 200, 500))]
    session = imported(table("t/s,I/mA,U/V", lambda r: (r.t, r.i, r.v), "\t", records(plan)))
    assert totals(session) == pytest.approx((0, 0.833333)) and not warnings_of(session)


def test_thousands_that_split_a_field_in_two_are_never_read_in_silence(imported):
    def log(plan):
        return table("U/V,t/s,I/mA", lambda r: (r.v, r.t, f"{r.i * 1e3:,.0f}"), test=records(plan))

    with pytest.raises(InputError, match="group thousands"):
        imported(log(PLAN))
    assert "more fields than the header" in warnings_of(imported(log(PLAN[1::2])))


@pytest.mark.parametrize("delimiter", ", \t")
def test_the_row_names_of_r_shift_no_column(imported, delimiter):
    session = imported(table('"time_s","current_a","voltage_v"', lambda r: (f'"{r.n}"', r.t, r.i, r.v), delimiter))
    assert totals(session) == TOTALS and not warnings_of(session)


@pytest.mark.parametrize(("current", "warning"), [(0, "both drop to exactly zero"), (1, "taken as missing")])
def test_zeros_for_a_missed_reading_cost_neither_charge_nor_energy(imported, current, warning):
    def row(r):
        return (r.t, r.i * current, 0) if r.n in (12, 20, 21, 50) else (r.t, r.i, r.v)

    session = imported(table("t/s,I/A,U/V", row))
    assert totals(session) == TOTALS and warning in warnings_of(session)
    assert session.cycles()["discharge_wh"].sum() == pytest.approx(7, rel=0.005)


@pytest.mark.parametrize(("current_a", "drop_v"), [(-9.99, 0), (-65.535, 0), (-9.99, 0.4)])
def test_a_leap_of_current_is_doubted_unless_the_voltage_answers(imported, current_a, drop_v):
    def row(r):
        return (r.t, current_a, r.v - drop_v) if r.n in (100, 150, 151, 200, 300) else (r.t, r.i, r.v)

    session = imported(table("t/s,I/A,U/V", row, test=records(PLAN, 10)), sign="charge-positive")
    assert ("current leaps" in warnings_of(session)) == (not drop_v)


@pytest.mark.parametrize(
    "row",
    [
        lambda r: (r.t, max(r.i, 0), max(-r.i, 0) * 1e3, r.v),
        lambda r: (r.t, r.i if r.i >= 0 else "", r.i * 1e3 if r.i < 0 else "", r.v),
    ],
)
def test_currents_of_charge_and_discharge_in_two_columns_are_netted(imported, row):
    header = "Time (s),Charge current (A),Discharge current (mA),Voltage (V)"
    session = imported(table(header, row))
    assert totals(session) == TOTALS and not warnings_of(session)
    with pytest.raises(InputError, match="flow at once"):
        imported(table(header, lambda r: (r.t, 1, 2000, r.v)))


def test_not_charging_is_no_charge(imported):
    log = table("t/s,I/A,U/V,Status", lambda r: (r.t, abs(r.i), r.v, r.word("Full", "Charging", "Not charging")))
    assert totals(imported(log)) == TOTALS
