import json
import os
import subprocess
import sys
import time

import httpx
import pytest
from fastapi.testclient import TestClient

from cellcycler.spec.errors import InputError
from cellcycler.views.dashboard import folder as folder_module
from cellcycler.views.dashboard import serve_dashboard
from cellcycler.views.dashboard.app import create_app
from records import HOSTILE, Record

TOKEN = "correct-horse-battery"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(folder_module, "FRESH_S", 0.0)
    (tmp_path / "tests").mkdir()
    return tmp_path / "tests"


@pytest.fixture
def client(folder):
    return TestClient(create_app(folder, None), base_url="http://127.0.0.1:8350")


def age(record, seconds):
    for path in record.path.parent.glob(f"{record.path.name}*"):
        os.utime(path, (time.time() - seconds,) * 2)


def test_running_queued_finished_and_broken_tests_are_all_listed(folder, client):
    running = Record(folder / "now.sqlite", [4.0]).cycle()
    running.progress.remaining_s = 5400
    running.commit()
    Record(folder / "done.sqlite", [4.0]).cycle().end()
    (folder / "junk.sqlite").write_text("not a database " * 100, encoding="utf-8")
    (folder / "bad.queue.json").write_text("[1", encoding="utf-8")
    job = {"name": "<b>next", "profile": "p", "bench": "b", "state": "queued", "start_unix": None, "after": ["form"]}
    (folder / "week.queue.json").write_text(json.dumps({"schedule": "week", "jobs": [job]}), encoding="utf-8")
    page = client.get("/").text
    expected = ["1 h 30 min", "done.sqlite", "not a session file", "&lt;b&gt;next", "after form", "cannot be read"]
    assert [text for text in expected if text not in page] == []
    assert client.get("/tests/junk.sqlite").status_code == 200
    running.end()
    assert "Under way" not in client.get("/").text


def test_data_is_stale_by_the_real_clock_once_a_scan_is_overdue(folder, client):
    record = Record(folder / "a.sqlite", [4.0], started_unix=time.time() + 1e6, simulated=True).scan()
    record.progress.next_scan_s = 600
    age(record.commit(), 500)
    assert "stale" not in client.get("/tests/a.sqlite").text
    age(record, 1200)
    assert all("The data is stale." in client.get(url).text for url in ("/", "/tests/a.sqlite"))
    record.progress.status = "paused"
    age(record.commit(), 1200)
    assert "stale" not in client.get("/tests/a.sqlite").text
    record.die()
    assert all("The run has died." in client.get(url).text for url in ("/", "/tests/a.sqlite"))
    record.resume().event("guard", "The load may still be on.")
    record.progress.status, record.progress.reason = "interrupted", "The load may still be on."
    record.die()
    assert "The run has died.</b> The load may still be on." in client.get("/").text


def test_curves_are_a_sample_of_the_chosen_span(folder, client):
    record = Record(folder / "a.sqlite", [4.0])
    for _ in range(1500):
        record.scan(wait_s=24)
    record.rest(1).end()
    whole, step = (client.get(f"/tests/a.sqlite/curves?span={span}").json() for span in ("test", "step"))
    assert len(whole["voltage"]["views"][0][0]["x"]) <= 500
    assert step["voltage"]["views"][0][0]["x"] == pytest.approx([10 + point / 20 for point in range(1, 21)])


@pytest.mark.skipif(sys.platform == "win32", reason="making a symbolic link needs a privilege")
def test_nothing_outside_the_folder_is_served(folder, client):
    outside = Record(folder.parent / "private.sqlite", [4.0], name="hidden-name").end()
    queue = folder.parent / "private.json"
    queue.write_text(json.dumps({"jobs": [{"name": "hidden-name", "state": "queued"}]}), encoding="utf-8")
    (folder / "link.sqlite").symlink_to(outside)
    (folder / "link.queue.json").symlink_to(queue)
    (folder / "notes.txt").write_text("hidden-name", encoding="utf-8")
    assert "hidden-name" not in client.get("/").text
    names = ["link.sqlite", "link.sqlite/curves", "..%2Fprivate.sqlite", "..%5Cprivate.sqlite", "notes.txt", "%00.db"]
    urls = [f"/tests/{name}" for name in names] + ["/static/..%2F__init__.py", "/docs", "/openapi.json"]
    assert {client.get(url).status_code for url in urls} == {404}


def test_it_only_reads(folder, client):
    path = Record(folder / "a.sqlite", [4.0]).cycle().end()
    before = path.read_bytes()
    assert {client.request(method, "/tests/a.sqlite").status_code for method in ("POST", "PUT", "DELETE")} == {405}
    assert client.get("/tests/a.sqlite").status_code == client.get("/tests/a.sqlite/curves").status_code == 200
    assert (path.read_bytes(), list(folder.iterdir())) == (before, [path])


@pytest.mark.parametrize(
    ("host", "status"),
    [("localhost:1", 200), ("[::1]:1", 200), ("rebound.invalid", 403), ("127.0.0.1.invalid:1", 403), ("", 403)],
)
def test_without_a_token_only_loopback_names_are_answered(client, host, status):
    assert client.get("/", headers={"Host": host}).status_code == status


def test_with_a_token_every_route_asks_for_it(folder):
    client = TestClient(create_app(folder, TOKEN))
    for url in ("/", "/static/base.css", "/tests/a.sqlite", f"/?token={TOKEN}"):
        assert client.get(url).status_code == client.get(url, auth=("me", TOKEN[:-1])).status_code == 401
    assert client.get("/", headers={"Authorization": "Basic ???="}).status_code == 401
    assert client.get("/", auth=("anyone", TOKEN)).status_code == 200
    assert client.get("/", headers={"Authorization": f"Bearer {TOKEN}"}).status_code == 200


@pytest.mark.parametrize("token", ["", "hunter2"])
def test_another_address_is_refused_without_a_good_token_before_anything_listens(folder, monkeypatch, token):
    monkeypatch.setenv("CYCLER_DASHBOARD_TOKEN", token)
    monkeypatch.setattr("socket.create_server", lambda *_, **__: pytest.fail("it listened"))
    with pytest.raises(InputError, match="CYCLER_DASHBOARD_TOKEN") as refusal:
        serve_dashboard(folder, host="0.0.0.0")
    assert "hunter2" not in str(refusal.value)


def test_a_phone_follows_a_run_until_it_dies_and_the_server_goes(folder, visit):
    record = Record(folder / "a & b#1.sqlite", [4.0] * 5, ids=HOSTILE, name=HOSTILE[0]).cycle().commit()
    command = [sys.executable, "-m", "cellcycler", "dashboard", str(folder), "--port", "0"]
    environment = os.environ | {"CYCLER_DASHBOARD_TOKEN": TOKEN}
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as server:
        try:
            url = server.stdout.readline().decode().split()[0]
            assert url.startswith("http://127.0.0.1:")
            assert httpx.get(f"{url}?token={TOKEN}", timeout=30).status_code == 401
            login = {"username": "me", "password": TOKEN}
            page = visit(url, viewport={"width": 375, "height": 700}, http_credentials=login)
            page.click("a.test")
            page.wait_for_selector("body.drawn")
            assert page.locator(".tile > .name").all_inner_texts() == HOSTILE
            assert page.locator("[data-chart=voltage] .trace").count() == 5
            assert page.evaluate("document.documentElement.scrollWidth") <= 375

            page.click("#cell-2")
            record.scan(offset_v=0.111).take_out(3).die()
            page.wait_for_selector("text=The run has died.")
            assert page.inner_text("#cell-2.picked .volts") == "1.511 V"
            assert "Cell 3 is too hot." in page.inner_text("#events")
            assert page.complaints == []
        finally:
            server.terminate()
        assert TOKEN.encode() not in server.stdout.read()
    page.wait_for_selector("text=This page is out of date.")
