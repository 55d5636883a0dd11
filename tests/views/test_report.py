import json
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from pytest import approx

from cellcycler.formats.importing import import_log
from cellcycler.spec.errors import InputError
from cellcycler.views.charts.timelines import extremes
from cellcycler.views.report import write_report
from records import HOSTILE, Record


def read(path):
    """The page before its scripts, and its charts."""
    page, rest = path.read_text(encoding="utf-8").split('<script type="application/json" id="chart-data">')
    return page, json.loads(rest.split("</script>")[0])


def lines(chart, pick):
    return [item for item in chart["views"][-1] if item["pick"] == pick and item["shape"] == "line"]


@given(arrays(float, (23, 2), elements=st.floats(-5, 5) | st.just(np.nan)), st.integers(1, 30))
def test_thinning_keeps_real_readings_in_order_and_each_buckets_peaks(values, bucket):
    x, kept = extremes(np.arange(23.0), values, bucket)
    for column in range(2):
        rows = x[:, column].astype(int)
        assert np.array_equal(values[rows, column], kept[:, column], equal_nan=True)
        assert (np.diff(rows) >= 0).all()
        for start in range(0, 23, bucket):
            known = [value for value in values[start : start + bucket, column] if not np.isnan(value)]
            assert not known or {min(known), max(known)} <= set(kept[rows // bucket == start // bucket, column])


def test_a_single_spike_survives_in_a_long_session(tmp_path):
    record = Record(tmp_path / "a.sqlite", [4.0] * 20).step("rest")
    for number in range(5000):
        record.scan(wait_s=3.6, offset_v=0.2 * (number == 3332) * (np.arange(20) == 6))
    (line,) = lines(read(write_report(record.end()))[1]["s1-voltage"], pick=6)
    assert len(line["y"]) <= 2000
    assert (max(line["y"]), line["x"][np.argmax(line["y"])]) == approx((1.6, 3.333))


def test_many_cycles_are_drawn_as_their_highest_and_lowest_readings(tmp_path):
    record = Record(tmp_path / "a.sqlite", [0.2])
    for _ in range(70):
        record.cycle()
    low, high = lines(read(write_report(record.end()))[1]["s1-voltage"], pick=0)
    assert (set(low["y"][:-1]), set(high["y"])) == ({1.0}, {1.4})


def test_curves_and_removals_follow_the_arithmetic_of_straight_line_cells(tmp_path):
    _, charts = read(write_report(Record(tmp_path / "a.sqlite", [4.0, 3.0]).cycle().cycle().end()))
    discharge, charge = lines(charts["s1-curves"], pick=1)
    assert discharge["y"] == approx([1.4 - 0.4 * ah / 3.0 for ah in discharge["x"]], abs=1e-4)
    assert (discharge["x"][-1], charge["x"][-1]) == approx((3.0, 3.0))
    falling, rising = lines(charts["s1-dqdv"], pick=1)
    assert (np.mean(falling["y"]), np.mean(rising["y"])) == approx((-3.0 / 0.4, 3.0 / 0.4), rel=0.02)
    (marks,) = [item for item in charts["s1-voltage"]["views"][0] if (item["pick"], item["shape"]) == (1, "removals")]
    assert (marks["x"], marks["y"]) == (approx([1.5, 3.5, 5.5, 7.5]), approx([1.0, 1.4, 1.0, 1.4]))
    assert charts["s1-life"]["views"][0][1]["y"] == approx([3.0, 3.0])
    assert charts["s1-resistance"]["views"][0][1]["y"] == approx([10.0, 10.0])


def test_a_long_tests_report_has_each_cells_state_of_health(tmp_path):
    record = Record(tmp_path / "a.sqlite", [4.0])
    for cycle in range(11):
        record.capacities_ah[:] = 4.0 - 0.04 * cycle
        record.rest(1).cycle()
    page, _ = read(write_report(record.end()))
    kept, trend = map(float, re.findall(r'"number">(-?[\d.]+)</td>', page.split("</table>")[1])[-2:])
    assert (kept, trend) == (approx(90.0, abs=0.2), approx(-100 / 0.95, rel=0.02))


def test_an_imported_log_gets_a_state_of_charge_from_a_cell_definition(tmp_path):
    rows = [f"{minute * 60},{4.15 - minute / 100},-1.5" for minute in range(61)]
    (tmp_path / "log.csv").write_text("\n".join(["time (s),voltage (V),current (A)", *rows]), encoding="utf-8")
    session = import_log(tmp_path / "log.csv", tmp_path / "log.sqlite")
    (net,) = lines(read(write_report(session))[1]["s1-net"], pick=0)
    (soc,) = lines(read(write_report(session, cell="li-ion-3ah"))[1]["s1-soc"], pick=0)
    assert (net["y"][-1], soc["y"][0] - soc["y"][-1]) == (approx(-1.5), approx(50, abs=1.5))


def test_a_killed_run_says_so_and_draws_no_line_across_its_gap(tmp_path):
    record = Record(tmp_path / "a.sqlite", [4.0]).move(0.5, "time").scan(wait_s=7200)
    record.event("gap", "Two hours went unobserved.", duration_s=7200, low_ah=[-4], high_ah=[0])
    page, charts = read(write_report(record.die()))
    assert all(text in page for text in ("was interrupted", "No cell has a grade", "Two hours went unobserved."))
    assert "Simulated data" not in page
    assert lines(charts["s1-voltage"], pick=0)[0]["y"][-2] is None


def test_an_empty_session_gives_a_report_with_its_fault(tmp_path):
    page, charts = read(write_report(Record(tmp_path / "a.sqlite", [4.0]).end("faulted", "The load is silent.")))
    assert "The load is silent." in page
    assert charts == {}


@pytest.mark.parametrize("name", ["a.sqlite", "notes.txt", "."])
def test_a_report_never_replaces_anything_but_a_web_page(tmp_path, name):
    path = Record(tmp_path / "a.sqlite", [4.0]).cycle().end()
    before = path.read_bytes()
    with pytest.raises(InputError, match="html"):
        write_report(path, tmp_path / name)
    assert path.read_bytes() == before


def test_the_report_works_offline_in_chromium_with_names_as_text(tmp_path, visit):
    ids = HOSTILE + [f"A{cell}" for cell in range(6, 21)]
    facts = {"name": HOSTILE[0], "profile": {"name": "</pre></script><!--"}, "instruments": {"load": HOSTILE[3]}}
    record = Record(tmp_path / "a.sqlite", [3.0, *np.linspace(3.9, 4.1, 19)], ids=ids, simulated=True, **facts)
    page = visit(write_report(record.cycle().end(), pack="4s2p").as_uri())
    page.wait_for_selector("body.drawn")

    assert page.inner_text("h2") == "19 of 20 cells pass, 1 fails"
    assert page.is_visible("text=Simulated data.")
    assert page.locator(".cells .serial").all_inner_texts() == ids
    assert page.locator("figure .main-svg .trace").count() > 100
    styles = "[...document.querySelector('[data-chart=s1-voltage] .plot').data].map(t => t.line)"
    assert len({(line["color"], line["dash"]) for line in page.evaluate(styles) if line}) == 20

    page.click("button[data-pick='0']")
    page.wait_for_function(f"() => new Set({styles}.filter(Boolean).map(line => line.color)).size == 2")
    assert page.locator(".removals tbody tr:visible").count() == 2
    page.evaluate("Plotly.Fx.hover(document.querySelector('.plot'), [{curveNumber: 0, pointNumber: 0}])")
    assert HOSTILE[0] in page.text_content(".hovertext")

    page.emulate_media(media="print")
    page.set_viewport_size({"width": 700, "height": 1000})
    assert (
        page.evaluate("Math.max(...[...document.querySelectorAll('svg')].map(s => s.getBoundingClientRect().right))")
        <= 700
    )
    assert page.complaints == []


def test_sessions_are_compared_on_a_phone(tmp_path, visit):
    first = Record(tmp_path / "first.sqlite", [4.0, 3.9, 3.8]).cycle().end()
    second = Record(tmp_path / "second.sqlite", [3.0], cell=None).move(0.0, "log").end()
    report = write_report([first, second], tmp_path / "both.html")
    assert [item["y"] for item in read(report)[1]["all-capacity"]["views"][0]] == [approx([4.0, 3.9, 3.8]), [3.0]]
    page = visit(report.as_uri(), viewport={"width": 375, "height": 700})
    page.wait_for_selector("body.drawn")
    assert re.search("first.*All 3 cells pass.*second.*not graded", page.inner_text("table"), re.DOTALL)
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    assert page.complaints == []
