"""An alert service and an MQTT broker, both on loopback."""

import getpass
import json
import os
import shutil
import socket
import subprocess
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from paho.mqtt.client import CallbackAPIVersion, Client

SECRET = "s3cret-pass"


def until(condition, timeout_s=30):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)
    return result


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


class Inbox(ThreadingHTTPServer):
    """Takes apprise's json:// messages while `working`."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.messages, self.working, self.refused = [], True, 0
        self.url = f"json://me:{SECRET}@127.0.0.1:{self.server_port}/hook"
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def __exit__(self, *exception):
        self.shutdown()
        self.server_close()

    def titles(self):
        return [message["title"] for message in self.messages]


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        message, working = json.loads(self.rfile.read(int(self.headers["Content-Length"]))), self.server.working
        if working:
            self.server.messages.append(message)
        self.server.refused += not working
        self.send_response(200 if working else 503)
        self.end_headers()

    def log_message(self, *arguments):
        pass


class Mosquitto:
    """It asks for TLS, a client certificate and a password. Its listener loses nothing over a restart."""

    def __init__(self, folder):
        self._program = shutil.which("mosquitto", path=os.pathsep.join([os.environ["PATH"], "/usr/sbin"]))
        if not (self._program and shutil.which("openssl")):
            pytest.skip("needs Mosquitto and OpenSSL: apt-get install mosquitto openssl")
        self.folder, self.port, self.messages = folder, free_port(), []
        self.certificate, key = str(folder / "certificate.pem"), str(folder / "key.pem")
        request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -days 2"
        names = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", self.certificate]
        subprocess.run(["openssl", *request.split(), *names], check=True, capture_output=True)
        subprocess.run(["mosquitto_passwd", "-b", "-c", folder / "passwords", "lab", SECRET], check=True)
        settings = f"""user {getpass.getuser()}
            persistence true
            persistence_location {folder}/
            max_queued_messages 0
            password_file {folder}/passwords
            listener {self.port} 127.0.0.1
            cafile {self.certificate}
            certfile {self.certificate}
            keyfile {key}
            require_certificate true"""
        (folder / "mosquitto.conf").write_text("\n".join(map(str.strip, settings.splitlines())) + "\n", "utf-8")
        values = (f"mqtts://127.0.0.1:{self.port}", "lab", SECRET, self.certificate, self.certificate, key)
        variables = ("URL", "USER", "PASSWORD", "CA_FILE", "CERT_FILE", "KEY_FILE")
        self.environment = {f"CYCLER_MQTT_{name}": value for name, value in zip(variables, values, strict=True)}

    def start(self):
        self.process = subprocess.Popen(
            [self._program, "-c", self.folder / "mosquitto.conf"], stderr=subprocess.DEVNULL
        )
        self._listener = listener = Client(CallbackAPIVersion.VERSION2, "listener", clean_session=False)
        listener.username_pw_set("lab", SECRET)
        listener.tls_set(self.certificate, self.certificate, self.environment["CYCLER_MQTT_KEY_FILE"])
        listener.on_message = lambda _, __, message: self.messages.append((message.topic, json.loads(message.payload)))
        subscribed = threading.Event()
        listener.on_subscribe = lambda *_: subscribed.set()
        until(self._connect)
        listener.subscribe("#", qos=1)
        listener.loop_start()
        assert subscribed.wait(30)

    def stop(self):
        self._listener.disconnect()
        self._listener.loop_stop()
        self.process.terminate()
        self.process.wait()

    def on(self, ending):
        return [payload for topic, payload in self.messages if topic.endswith(ending)]

    def _connect(self):
        with suppress(ConnectionRefusedError):
            self._listener.connect("127.0.0.1", self.port)
            return True
