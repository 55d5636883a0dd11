import json
from xml.etree import ElementTree

import pytest
from pytest import approx

from cellcycler import InputError, open_session, plot, write_report
from cellcycler.views.dashboard.curves import live_charts
from logs_by_hand import Log
from records import HOSTILE, Record


@pytest.fixture
def session(tmp_path):
    return Record(tmp_path / "a.sqlite", [4.0, 3.0], ids=["$\\oops{$", HOSTILE[0]]).cycle().cycle().cycle().end()


def drawn(path):
    return json.loads(path.read_text(encoding="utf-8").split('id="chart-data">')[1].split("</script>")[0])


@pytest.mark.parametrize(("name", "start"), [("a.png", b"\x89PNG"), ("a.pdf", b"%PDF"), ("a.svg", b"<?xml")])
def test_a_plot_replaces_an_earlier_plot_and_nothing_else(session, tmp_path, name, start):
    for chart in ("time", "life"):
        assert plot(session, chart, tmp_path / name).read_bytes().startswith(start)
    (tmp_path / name).write_bytes(start + b" of mine")
    with pytest.raises(InputError, match="not an earlier plot"):
        plot(session, "life", tmp_path / name)
    assert (tmp_path / name).read_bytes() == start + b" of mine"


def test_serial_numbers_stay_text_in_a_figure(session, tmp_path):
    texts = set(ElementTree.parse(plot(session, "life", tmp_path / "a.svg")).getroot().itertext())
    assert {"Cell 1 ($\\oops{$)", f"Cell 2 ({HOSTILE[0]})"} <= texts


def test_chosen_cells_and_cycles_of_two_sessions_share_the_axes(session, tmp_path, cycler):
    other = Record(tmp_path / "b.sqlite", [2.0, 1.0]).cycle().end()
    arguments = ("curves", "--cells", "2", "--cycles", "1,3", "--out", tmp_path / "a.html")
    assert cycler("plot", session, other, *arguments)[0] == 0
    lines = drawn(tmp_path / "a.html")["plot-0"]["views"][0]
    assert [(line["pick"], line["x"][-1]) for line in lines] == [(0, approx(3))] * 4 + [(1, approx(1))] * 2
    assert [line["legend"] for line in lines[:4]] == ["Cycle 1", "Cycle 1", "Cycle 3", "Cycle 3"]


def test_a_coin_cell_is_drawn_in_milliamp_hours_or_by_its_mass(tmp_path):
    coin = Log(0.002, ohm=10).rest().to(0, 0.001).session(tmp_path)
    for given, unit, end in (({}, "mAh", 2), ({"active_mass": "10 mg"}, "mAh/g", 200)):
        chart = drawn(plot(coin, "curves", tmp_path / "a.html", **given))["plot-0"]
        assert (chart["x_label"], chart["views"][0][0]["x"][-1]) == (f"Charge moved, {unit}", approx(end, rel=1e-3))


@pytest.mark.parametrize(
    ("chart", "name", "message"),
    [("pulses", "a.png", "hppc profile"), ("lyfe", "a.png", 'mean "life"'), ("life", "a.jpg", ".png, .svg")],
)
def test_a_chart_that_cannot_be_drawn_is_refused_and_leaves_no_file(session, tmp_path, chart, name, message):
    with pytest.raises(InputError, match=message):
        plot(session, chart, tmp_path / name)
    assert not (tmp_path / name).exists()


def test_a_rate_test_opens_with_its_own_answer_in_the_report_and_the_summary(tmp_path, cycler):
    log = Log().rest()
    for capacity_ah, current_a in ((2.0, 0.2), (1.9, 1), (1.8, 2), (1.5, 4)):
        log.cycle(capacity_ah, current_a)
    session = log.session(tmp_path)
    page, summary = write_report(session).read_text(encoding="utf-8"), cycler("summary", session.path)[1]
    assert page.split('<figure class="card" data-chart="')[1].startswith("s1-rate")
    for text in (page, summary):
        assert all(words in text for words in ("75.0 % of the C/10 capacity at 2C", "1.900 Ah", "1.800 Ah", "Wh"))


def test_the_summary_says_why_a_cell_is_flagged(tmp_path, cycler):
    record = Record(tmp_path / "a.sqlite", [4.0]).move(0.0, "voltage", flags=["current_not_held"])
    record.progress.cells[0].flags.append("current_not_held")
    assert "current not held" in cycler("summary", record.end())[1]


def test_the_electrode_the_chamber_and_the_string_can_be_seen(tmp_path, cycler):
    record = Record(tmp_path / "a.sqlite", [4.0, 4.0], soc=0.5)
    record.bench = {"electrode_v": 0.25, "ambient_c": 35.0}
    session = open_session(record.move(1.0, "voltage").end())
    last = session.scans().dropna(subset="string_voltage_v").iloc[-1]
    assert (last.electrode_v, last.ambient_c, last.string_voltage_v, last.peak_voltage_v) == approx(
        (0.25, 35, 2.8, 1.4)
    )
    live = live_charts(session, "test")
    for name, highest in (("electrode", 0.25), ("chamber", 35), ("string", 2.8)):
        for line in (live[name].shown[0], drawn(plot(session, name, tmp_path / "a.html"))["plot-0"]["views"][0][0]):
            assert max(filter(None, line["y"])) == approx(highest)
    assert "Electrode 0.250 V   Chamber 35.0 °C" in cycler("status", session.path)[1]


def test_a_plot_as_a_page_names_its_cells_as_text(session, tmp_path, visit):
    page = visit(plot(session, "life", tmp_path / "a.html").as_uri())
    page.wait_for_selector("body.drawn")
    assert HOSTILE[0] in page.text_content(".legend")
    assert page.complaints == []


def test_efficiency_is_drawn_to_a_part_in_a_million(tmp_path):
    log = Log(soc=0).rest()
    for lost in (0, 3e-5, 6e-5):
        log.to(1).capacity_ah *= 1 - lost
        log.to(0)
    (line,) = drawn(plot(log.to(1).session(tmp_path), "efficiency", tmp_path / "a.html"))["plot-0"]["views"][0]
    assert line["y"] == approx([100, 99.997, 99.994], abs=2e-4)
