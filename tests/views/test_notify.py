import signal
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

import pytest
from pytest import approx

from cellcycler.cli.app import main
from cellcycler.spec.errors import InputError
from cellcycler.views import notify
from cellcycler.views.notify import check_notify_settings, follow_session, follower, mqtt, send_test_message
from records import HOSTILE, Record
from views.receivers import SECRET, Inbox, Mosquitto, until


@pytest.fixture(autouse=True)
def hurried(monkeypatch):
    for name, seconds in {"POLL_S": 0.02, "MAX_RETRY_S": 0.05, "GUARD_WAIT_S": 0.0, "GIVE_UP_S": 30.0}.items():
        monkeypatch.setattr(follower, name, seconds)
    monkeypatch.setattr("cellcycler.views.notify.alerts.URGENT_EVERY_S", 0.0)


@pytest.fixture
def record(tmp_path):
    return Record(tmp_path / "test.sqlite", [4.0, 3.0], ids=HOSTILE[:2], name="formation", started_unix=1.8e9)


@pytest.fixture
def following(record):
    """Follows the session in a thread, which ends with the test because the session is taken away."""
    with ThreadPoolExecutor() as pool:
        yield lambda: pool.submit(follow_session, record.path)
        record.writer.discard()


@pytest.fixture
def inbox(monkeypatch):
    with Inbox() as inbox:
        monkeypatch.setenv("CYCLER_ALERT_URLS", inbox.url)
        yield inbox


@pytest.fixture
def broker(tmp_path_factory, monkeypatch):
    broker = Mosquitto(tmp_path_factory.mktemp("broker"))
    for name, value in broker.environment.items():
        monkeypatch.setenv(name, value)
    broker.start()
    yield broker
    broker.process.send_signal(signal.SIGCONT)
    broker.stop()


def test_each_kind_of_news_is_sent_as_it_happens(record, inbox, following):
    done = following()
    record.cycle().event("alarm", "Cell 2 is low.", 2, level="low").commit()
    until(inbox.titles)
    record.take_out(1).commit()
    until(lambda: len(inbox.messages) == 2)
    record.end()
    assert done.result(30)
    assert inbox.titles() == ["formation: state of charge", "formation: cell removed by a limit", "formation: finished"]
    assert [message["type"] for message in inbox.messages] == ["info", "warning", "success"]
    assert "Cell 1 is too hot." in inbox.messages[1]["message"]


def test_a_resumed_session_repeats_nothing_but_a_new_one_of_that_name_starts_afresh(record, inbox):
    assert follow_session(record.event("fault", "The load is silent.").end("faulted"))
    assert follow_session(record.path)
    assert follow_session(record.resume().end())
    record.path.unlink()
    assert follow_session(Record(record.path, [4.0], name="again").end())
    assert inbox.titles() == ["formation: faulted", "formation: finished", "again: finished"]
    assert "silent" not in inbox.messages[1]["message"]


def test_a_fast_simulation_sends_few_short_labelled_messages(record, inbox, following):
    record.writer.discard()
    simulation = Record(record.path, [4.0], simulated=True)
    done = following()
    for _ in range(3):
        for _ in range(500):
            simulation.event("alarm", "Cell 1 is full.", 1)
        simulation.take_out(1).commit()
        until(inbox.titles)
    simulation.end()
    assert done.result(30)
    assert [title[:11] for title in inbox.titles()] == ["[simulated]"] * 2
    body = inbox.messages[1]["message"]
    assert (body.count("too hot"), "And 983 more." in body, len(body.splitlines())) == (2, True, 22)


def test_a_failing_service_gets_its_alert_later_and_holds_up_no_other(record, inbox, following, monkeypatch, caplog):
    with Inbox() as flaky:
        flaky.working = False
        monkeypatch.setenv("CYCLER_ALERT_URLS", f"{flaky.url}, {inbox.url}")
        record.end()
        done = following()
        until(lambda: inbox.messages and flaky.refused > 1)
        with pytest.raises(InputError, match="already sends"):
            follow_session(record.path)
        flaky.working = True
        assert done.result(30)
        assert flaky.titles() == inbox.titles() == ["formation: finished"]
    assert "alert URL 1" in caplog.text
    assert SECRET not in caplog.text


def test_the_follower_gives_up_in_the_end_and_what_is_left_can_be_sent_by_hand(record, inbox, monkeypatch):
    monkeypatch.setattr(follower, "GIVE_UP_S", 0.0)
    inbox.working = False
    with pytest.raises(SystemExit, match="3"):
        main(["notify", str(record.end())])
    inbox.working = True
    with pytest.raises(SystemExit, match="0"):
        main(["notify", str(record.path)])
    assert inbox.titles() == ["formation: finished"]


def test_the_detached_follower_outlives_its_starter_and_reports_the_death_and_the_guard(record, inbox):
    record.cycle().commit()
    start = "import sys; from cellcycler.views.notify import start_follower; start_follower(sys.argv[1])"
    subprocess.run([sys.executable, "-c", start, record.path], check=True, capture_output=True, timeout=30)
    try:
        record.die()
        assert until(inbox.titles) == ["formation: the run died"]
        record.resume().event("guard", "The guard switched the bench off.")
        record.progress.status = "interrupted"
        record.die()
        assert until(lambda: inbox.titles()[1:]) == ["formation: the guard acted"]
        assert not any(
            SECRET.encode() in path.read_bytes() for path in record.path.parent.glob("*.notify*") if path.is_file()
        )
    finally:
        record.writer.discard()


def test_starting_a_follower_does_nothing_unless_set_up_and_never_raises(record, monkeypatch):
    started = []
    monkeypatch.setattr(subprocess, "Popen", lambda *command, **_: started.append(command) or 1 / 0)
    notify.start_follower(record.path)
    assert (started, check_notify_settings()) == ([], [])
    monkeypatch.setenv("CYCLER_MQTT_URL", "mqtt://127.0.0.1:1")
    notify.start_follower(record.path)
    assert len(started) == 1


@pytest.mark.parametrize(
    ("settings", "warning"),
    [
        ({"ALERT_URLS": f"json://127.0.0.1:1 nosuch://{SECRET}"}, "URL 2 of CYCLER_ALERT_URLS"),
        ({"MQTT_URL": f"http://me:{SECRET}@127.0.0.1"}, "must look like"),
        ({"MQTT_URL": f"mqtt://127.0.0.1:{SECRET}"}, "must look like"),
        ({"MQTT_URL": f"mqtt://me:{SECRET}@127.0.0.1"}, "unencrypted"),
        ({"MQTT_URL": "mqtt://127.0.0.1", "MQTT_PASSWORD": SECRET}, "CYCLER_MQTT_USER"),
        ({"MQTT_URL": "mqtt://127.0.0.1", "MQTT_CA_FILE": "ca.pem"}, "does not use TLS"),
        ({"MQTT_URL": "mqtts://127.0.0.1", "MQTT_CA_FILE": SECRET}, "CYCLER_MQTT_CA_FILE"),
        ({"MQTT_URL": "mqtt://127.0.0.1", "MQTT_PREFIX": "lab/#"}, "CYCLER_MQTT_PREFIX"),
    ],
)
def test_a_bad_setting_is_named_without_its_value(monkeypatch, caplog, settings, warning):
    for name, value in settings.items():
        monkeypatch.setenv(f"CYCLER_{name}", value)
    (found,) = check_notify_settings()
    assert warning in found
    assert SECRET not in found + caplog.text


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setenv("CYCLER_ALERT_URLS", "json://127.0.0.1:1")
    monkeypatch.setitem(sys.modules, "apprise", None)
    assert '"alerts" extra' in check_notify_settings()[0]


def test_cells_are_published_over_tls_and_names_stay_within_their_level(tmp_path, broker, monkeypatch):
    monkeypatch.setenv("CYCLER_MQTT_PREFIX", "lab/a")
    monkeypatch.setattr("socket.gethostname", lambda: "../x")
    record = Record(tmp_path / "a+#.sqlite", [4.0] * 5, ids=HOSTILE, soc=0.5, started_unix=1.8e9)
    record.scan(-2.0, record.soc > 0, wait_s=10).progress.cells[1].temperature_c = float("nan")
    assert follow_session(record.end())
    until(lambda: broker.on("/event"))
    assert {topic for topic, _ in broker.messages} == {
        f"lab/a/..%2Fx/a%2B%23/{end}" for end in ["status", "event", *(f"cell/{cell}" for cell in range(1, 6))]
    }
    (reading,) = broker.on("/cell/1")
    expected = {
        "device_id": HOSTILE[0],
        "soc_percent": 50,
        "voltage_mv": 1200,
        "current_ma": -2000,
        "temperature_c": 25,
    }
    assert reading.items() >= (expected | {"soc_algorithm_version": "hybrid/0.1.0", "simulated": False}).items()
    assert datetime.fromisoformat(reading["timestamp_utc"]).timestamp() == approx(1.8e9 + 10, abs=1e-3)
    assert broker.on("/cell/2")[0]["temperature_c"] is None
    assert [status["status"] for status in broker.on("/status")] == ["completed"]


def test_events_arrive_in_order_after_the_broker_returns_though_the_run_has_ended(record, broker, following, caplog):
    done = following()
    record.event("start").commit()
    until(lambda: broker.on("/event"))
    broker.stop()
    for _ in range(248):
        record.event("notice")
    record.end()
    until(lambda: "cannot be reached" in caplog.text)
    broker.start()
    assert done.result(30)
    until(lambda: broker.on("/event")[-1]["kind"] == "end")
    assert list(dict.fromkeys(event["number"] for event in broker.on("/event"))) == list(range(1, 251))


def test_a_frozen_broker_leaves_the_backlog_on_disk(record, broker, following, monkeypatch, caplog):
    monkeypatch.setattr(mqtt, "PATIENCE_S", 0.5)
    done = following()
    until(lambda: broker.on("/status"))
    broker.process.send_signal(signal.SIGSTOP)
    for _ in range(2000):
        record.event("notice", "x" * 5000)
    caplog.clear()
    tracemalloc.start()
    record.end()
    until(lambda: "stopped answering" in caplog.text)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 2000 * 5000 / 3
    broker.process.send_signal(signal.SIGCONT)
    assert done.result(30)
    until(lambda: len({event["number"] for event in broker.on("/event")}) == 2001)


def test_a_run_does_not_wait_for_a_frozen_broker_and_keeps_no_secret(tmp_path, broker):
    profile, session = tmp_path / "short.yaml", tmp_path / "short.sqlite"
    profile.write_text("cell: nicd-4ah\nsteps: [{discharge: C/2, until: {time: 1 min}}]\n", encoding="utf-8")
    broker.process.send_signal(signal.SIGSTOP)
    command = [sys.executable, "-m", "cellcycler", "run", profile, "--sim", "--cells", "2", "--out", session]
    try:
        printed = subprocess.run(command, check=True, capture_output=True, timeout=60)
        assert broker.messages == []
        broker.process.send_signal(signal.SIGCONT)
        until(lambda: any(event["kind"] == "end" for event in broker.on("/event")))
        assert [event["cell"] for event in broker.on("/event") if event["kind"] == "removal"] == [1, 2]
        assert all(payload["simulated"] for _, payload in broker.messages)
        assert SECRET.encode() not in printed.stdout + printed.stderr + session.read_bytes()
    finally:
        session.unlink(missing_ok=True)  # which ends its follower


def test_the_broker_announces_a_dead_pc_by_its_will(record, broker):
    record.scan().commit()
    with subprocess.Popen([sys.executable, "-m", "cellcycler.views.notify", record.path]) as process:
        try:
            until(lambda: broker.on("/status"))
        finally:
            process.kill()
    until(lambda: len(broker.on("/status")) == 2)
    assert [status["status"] for status in broker.on("/status")] == ["running", "lost"]


def test_a_dead_run_is_published_once(record, broker):
    assert follow_session(record.scan().die())
    assert follow_session(record.path)
    until(lambda: len(broker.on("/status")) == 2)
    assert [event["kind"] for event in broker.on("/event")] == ["died"]


def test_the_test_message_reaches_each_receiver_or_names_the_cause(inbox, broker, monkeypatch):
    assert send_test_message() == {"alert URL 1": None, "MQTT": None}
    assert inbox.titles() == ["cellcycler: test"]
    until(lambda: broker.on("/test"))
    monkeypatch.setenv("CYCLER_MQTT_PASSWORD", "wrong")
    assert "refused the login" in send_test_message()["MQTT"]
    monkeypatch.delenv("CYCLER_MQTT_CA_FILE")
    assert "not trusted" in send_test_message()["MQTT"]
