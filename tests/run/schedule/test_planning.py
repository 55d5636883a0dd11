from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellcycler.run.schedule import plan_schedule, run_schedule
from cellcycler.run.schedule.agenda import Agenda
from cellcycler.run.schedule.bookings import load_programme
from cellcycler.run.schedule.wall_clock import WallClock
from cellcycler.spec.errors import InputError

ON_A, ON_B = "profile: idle.yaml, bench: a.yaml", "profile: idle.yaml, bench: b.yaml"


def utc(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp()


def starts(plan):
    return [(run["name"], f"{datetime.fromtimestamp(run['start_unix'], UTC):%m-%d %H:%M}") for run in plan["runs"]]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("at: 04/01/2027 08:00", "either way round"),
        ("at: 2027-02-30 08:00", "not on the calendar"),
        ("at: 2027-01-04", "no time of day"),
        ("at: 2027-01-04 8:00 pm", "24-hour"),
        ("at: 9999-01-04 08:00", "year must be"),
        ("cron: 61 6 * * *", "bad minute"),
        ("cron: 0 0 6 * * *", "five fields"),
        ("cron: 0 6 30 2 *", "bad day-of-month"),
        ("times: 3", "Add cron"),
        ("cron: 0 6 * * *, times: 1001", "1000"),
        ("timezone: Berlin", 'Did you mean "Europe/Berlin"'),
        ("after: frist", 'Did you mean "first"'),
        ("after: second", "circular"),
        ("set: {tiem: 1 h}", 'Did you mean "time"'),
        ("cells: 3", "no holder 3"),
        ("missed: maybe", '"run" or "skip"'),
        ("afterr: first", 'Did you mean "after"'),
    ],
)
def test_mistake_in_a_later_job_is_refused_by_line_before_anything_starts(lab, keys, message):
    path = lab.schedule(f"name: first, {ON_A}", f"name: second, {ON_A}, {keys}")
    with pytest.raises(InputError, match=rf"plan\.yaml:4: .*{message}"):
        run_schedule(path, sim=True, out=lab.out)
    assert not lab.out.exists()


@pytest.mark.parametrize(
    ("jobs", "message"),
    [
        ([f"name: x, {ON_A}, after: y", f"name: y, {ON_B}, after: x"], '"x" after "y" after "x"'),
        ([f"name: x, {ON_A}", f"name: X, {ON_B}"], "also used on line 3"),
        ([f"name: x, {ON_A}, cron: 0 6 * * *", f"name: y, {ON_B}, after: x"], "never ends"),
        ([f"name: j{n}, {ON_A}" for n in range(201)], "limit is 200"),
        ([f"name: j{n}, {ON_A}, cron: 0 6 * * *, times: 1000" for n in range(3)], "limit is 2000"),
        (["name: x, profile: idle.yaml"], "has no bench"),
        (["name: x, profile: gone.yaml, bench: a.yaml"], r"plan\.yaml:3: there is no profile"),
    ],
)
def test_impossible_schedule_is_refused(lab, jobs, message):
    with pytest.raises(InputError, match=message):
        plan_schedule(lab.schedule(*jobs))


@pytest.mark.parametrize(
    ("cells", "holders"), [("1", {1: "1"}), ("[2]", {2: "2"}), ("[A, B]", {1: "A", 2: "B"}), ("{2: '07'}", {2: "07"})]
)
def test_cells_may_be_a_count_a_list_or_a_mapping(lab, cells, holders):
    programme = load_programme(lab.schedule(f"name: x, {ON_A}, cells: {cells}"), sim=False)
    assert programme.bookings[0].job.holders == holders


def test_jobs_queue_per_bench_and_the_clash_is_named(lab):
    path = lab.schedule(
        f"name: long, {ON_A}, at: 2100-01-04 08:00, set: {{time: 5 h}}",
        f"name: late, {ON_A}, at: 2100-01-04 09:00",
        f"name: dropped, {ON_A}, at: 2100-01-04 10:00, missed: skip",
        f"name: beside, {ON_B}, at: 2100-01-04T10:30+01:00",
        f"name: both, {ON_B}, after: [beside, LATE]",
    )
    before = set(lab.folder.rglob("*"))
    plan = plan_schedule(path, out=lab.out)
    times = {"long": "08:00", "beside": "09:30", "dropped": "10:00", "late": "13:00", "both": "14:00"}
    assert starts(plan) == [(name, f"01-04 {time}") for name, time in times.items()]
    assert [run["name"] for run in plan["runs"] if run["state"] == "missed"] == ["dropped"]
    assert "a is busy with long. It starts 4 h late" in plan["clashes"][0]
    assert any("share the address" in warning for warning in plan["warnings"])
    assert set(lab.folder.rglob("*")) == before


def test_files_that_share_an_address_are_one_bench_only_in_a_real_run(lab):
    path = lab.schedule(f"name: x, {ON_A}", f"name: y, {ON_B}")
    for sim, benches in ((False, 1), (True, 2)):
        assert len(Agenda(load_programme(path, sim=sim).bookings, [], 1e9).turns(1e9)) == benches


@pytest.mark.parametrize(
    ("first", "expected"),
    [
        ("2027-03-27", ["03-27 01:30", "03-28 01:00", "03-29 00:30"]),  # on the 28th, 02:00 CET becomes 03:00 CEST
        ("2027-10-30", ["10-30 00:30", "10-31 00:30", "11-01 01:30"]),  # on the 31st, 02:30 comes twice
    ],
)
def test_daily_job_runs_once_on_the_day_that_the_clocks_change(lab, first, expected):
    job = f"name: x, {ON_A}, at: {first} 00:00, cron: 30 2 * * *, times: 3, set: {{time: 1 min}}"
    plan = plan_schedule(lab.schedule(job, head="timezone: europe/berlin"), sim=True)
    assert [time for _, time in starts(plan)] == expected


@given(
    st.sampled_from(["Europe/Berlin", "America/New_York", "Australia/Lord_Howe", None]),
    st.sampled_from(["*/20 * * * *", "0 * * * *", "15,45 1-3 * * *"]),
    st.sampled_from(["2027-03-14", "2027-03-27 20:00", "2027-04-03 10:00", "2027-10-30 20:00", "2027-11-07"]),
    st.floats(0, 7200),
)
def test_no_clock_reading_fires_twice(zone, cron, day, offset_s):
    clock, earliest, readings = WallClock(zone), utc(day) + offset_s, []
    for _ in range(30):
        firing = clock.next_firing(cron, earliest)
        assert firing >= earliest
        readings.append(clock.reading(firing))
        earliest = firing + 1
    assert readings == sorted(set(readings))


def test_endless_cron_is_planned_for_ten_runs(lab):
    assert len(plan_schedule(lab.schedule(f"name: x, {ON_A}, cron: '@daily'"))["runs"]) == 10


@pytest.mark.parametrize(("rule", "second"), [("run", "2100-01-11 12:00"), ("skip", "2100-01-12 06:00")])
def test_week_of_missed_cron_starts_makes_one_late_run_or_none(lab, rule, second):
    bookings = load_programme(lab.schedule(f"name: x, {ON_A}, cron: 0 6 * * *, missed: {rule}"), sim=False).bookings
    entries, back = [], utc("2100-01-11 12:00")
    Agenda(bookings, entries, utc("2100-01-04 00:00"))
    agenda = Agenda(bookings, entries, back)
    agenda.miss_if_late(entries[0], back)
    agenda.refresh()
    (turn,) = agenda.turns(back)
    assert (turn.start_unix, turn.entry.run) == (utc(second), 1)
    turn.entry.state, turn.entry.began, turn.entry.start_unix = "completed", True, turn.start_unix
    agenda.refresh()
    assert agenda.turns(back)[0].start_unix == utc("2100-01-12 06:00") + 86400 * (rule == "skip")


def test_job_after_a_missed_one_is_skipped(lab):
    path = lab.schedule(f"name: x, {ON_A}, at: 2001-01-01 08:00, missed: skip", f"name: y, {ON_B}, after: x")
    queue = run_schedule(path, sim=True, out=lab.out)
    assert [job["state"] for job in queue["jobs"]] == ["missed", "skipped"]
    assert not list(lab.out.glob("*.sqlite"))


def test_damaged_queue_is_refused_and_kept(lab):
    lab.out.mkdir()
    lab.write("out/plan.sim.queue.json", '{"format": 1, "jobs": [')
    with pytest.raises(InputError, match="damaged"):
        run_schedule(lab.schedule(f"name: x, {ON_A}"), sim=True, out=lab.out)
    assert (lab.out / "plan.sim.queue.json").read_bytes().endswith(b"[")


def test_built_in_example_is_valid():
    assert len(plan_schedule("example", sim=True)["runs"]) == 4
