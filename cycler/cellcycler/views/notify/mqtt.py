"""One connection to an MQTT broker. It keeps no backlog: a lot of messages is acknowledged, or it has failed."""

import hashlib
import json
import ssl
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, NamedTuple
from urllib.parse import quote

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode

from cellcycler.views.notify.alerts import Undelivered
from cellcycler.views.notify.settings import Broker

KEEP_ALIVE_S = 30
PATIENCE_S = 30.0


class Message(NamedTuple):
    topic: str
    payload: dict[str, Any]
    retain: bool = False


def topic_level(name: str) -> str:
    """Any text as one level of a topic. Percent-encoding keeps different names apart."""
    return quote(name, safe="", errors="replace")


class Connection:
    def __init__(self, broker: Broker, identity: str, will: Message | None = None) -> None:
        client_id = "cycler" + hashlib.sha256(identity.encode()).hexdigest()[:17]  # every broker takes 23 characters
        self._client = Client(CallbackAPIVersion.VERSION2, client_id, reconnect_on_failure=False)
        self._refusal = ""
        self._client.on_connect = self._note_answer
        if broker.user:
            self._client.username_pw_set(broker.user, broker.password)
        if broker.tls:
            self._client.tls_set_context(broker.tls)
        if will:
            self._client.will_set(will.topic, _json(will.payload), qos=1, retain=will.retain)
        try:
            self._client.connect(broker.host, broker.port, KEEP_ALIVE_S)
        except ssl.SSLCertVerificationError as error:
            cause = f"the broker's certificate is not trusted ({error.verify_message})"
            raise Undelivered(f"{cause}. Check CYCLER_MQTT_CA_FILE and the host's name") from None
        except OSError as error:
            raise Undelivered(f"the broker cannot be reached ({error.strerror or type(error).__name__})") from None
        self._wait(self._client.is_connected)

    def publish(self, messages: Iterable[Message]) -> None:
        """Returns once the broker has acknowledged them all. With none, it keeps the connection alive."""
        receipts = [self._client.publish(item.topic, _json(item.payload), 1, item.retain) for item in messages]
        self._wait(lambda: all(item.rc == MQTTErrorCode.MQTT_ERR_SUCCESS and item.is_published() for item in receipts))

    def close(self) -> None:
        """Says goodbye, so that the broker discards the will."""
        with suppress(OSError):
            self._client.disconnect()
        self._drop()

    def _note_answer(self, client: Client, userdata: object, flags: object, reason: Any, properties: object) -> None:
        if reason.is_failure:
            self._refusal = f"the broker refused the login ({reason}). Check the user and the password"

    def _wait(self, done: Callable[[], bool]) -> None:
        deadline, timeout_s = time.monotonic() + PATIENCE_S, 0.0
        while self._client.loop(timeout_s) == MQTTErrorCode.MQTT_ERR_SUCCESS and time.monotonic() < deadline:
            if done():
                return
            timeout_s = 0.5
        self._drop()
        raise Undelivered(self._refusal or "the broker closed the connection or stopped answering")

    def _drop(self) -> None:
        if (link := self._client.socket()) is not None:
            link.close()


def _json(payload: dict[str, Any]) -> str:
    """Strict JSON, in which a number that is not finite is null."""
    return json.dumps(json.loads(json.dumps(payload), parse_constant=lambda _: None))
