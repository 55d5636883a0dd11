"""Alerts and telemetry. A separate process reads them off the session, so it cannot slow a run and outlives one."""

import socket
import subprocess
import sys
import threading
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from cellcycler.session.reader import Session, open_session
from cellcycler.spec.errors import InputError
from cellcycler.views.notify.alerts import Undelivered, send_alert
from cellcycler.views.notify.follower import follow, log
from cellcycler.views.notify.settings import ALERT_URLS, MQTT_URL, Broker, Settings, is_configured, read_settings


def check_notify_settings() -> list[str]:
    """Warnings about the environment's settings. They never quote a setting's value."""
    try:
        return read_settings().warnings
    except Exception as error:  # a broken library must not keep a test from starting
        return [f"There will be no alerts or telemetry: reading their settings failed ({type(error).__name__})."]


def start_follower(session_path: Path) -> None:
    """Starts the detached process that sends this session's alerts and telemetry, if any are set up. Never raises.

    Call it once the session is open for writing: a follower leaves when it finds the test ended.
    """
    if not is_configured():
        return
    detached: dict[str, Any] = {"start_new_session": True}
    if sys.platform == "win32":
        flags = subprocess.CREATE_NO_WINDOW | subprocess.CREATE_NEW_PROCESS_GROUP
        detached = {"creationflags": flags | subprocess.BELOW_NORMAL_PRIORITY_CLASS}
    with suppress(Exception):
        command = [sys.executable, "-P", "-m", __name__, str(Path(session_path).resolve())]
        silent = subprocess.DEVNULL
        process = subprocess.Popen(command, stdin=silent, stdout=silent, stderr=silent, **detached)
        threading.Thread(target=process.wait, daemon=True).start()  # leaves no zombie behind a long schedule


def follow_session(session: str | Path | Session) -> bool:
    """Sends what the session has not sent yet, and goes on until it ends. Returns whether all was delivered."""
    return follow(open_session(session), _usable_settings())


def send_test_message() -> dict[str, str | None]:
    """Tries every alert URL and the broker once. Gives each one's problem, or None if it took the message."""
    settings = _usable_settings()
    text = f"This is a test from cellcycler on {socket.gethostname()}."
    sends = {each.name: partial(send_alert, each, "cellcycler: test", text, "info") for each in settings.services}
    if settings.broker is not None:
        sends["MQTT"] = partial(_publish_test, settings.broker, text)
    results: dict[str, str | None] = dict.fromkeys(sends)
    for receiver, send in sends.items():
        try:
            send()
        except Undelivered as problem:
            results[receiver] = str(problem)
    return results


def _publish_test(broker: Broker, text: str) -> None:
    from cellcycler.views.notify.mqtt import Connection, Message
    from cellcycler.views.notify.telemetry import host_topic

    topic = f"{host_topic(broker)}/test"
    connection = Connection(broker, topic)
    connection.publish([Message(topic, {"message": text})])
    connection.close()


def _usable_settings() -> Settings:
    settings = read_settings()
    if not settings.services and settings.broker is None:
        unset = f"there is nowhere to send to. Set {ALERT_URLS} or {MQTT_URL}."
        raise InputError("\n".join(settings.warnings) or unset)
    for warning in settings.warnings:
        log.warning("%s", warning)
    return settings
