"""Where alerts and telemetry go. It all comes from the environment, and no message repeats a value from there."""

import importlib.util
import logging
import os
import re
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote, urlsplit

if TYPE_CHECKING:
    from ssl import SSLContext

ALERT_URLS = "CYCLER_ALERT_URLS"
MQTT_URL = "CYCLER_MQTT_URL"
MAX_SERVICES = 20

_PORTS = {"mqtt": 1883, "mqtts": 8883}
_FILES = ("CYCLER_MQTT_CA_FILE", "CYCLER_MQTT_CERT_FILE", "CYCLER_MQTT_KEY_FILE")


@dataclass(frozen=True, repr=False)
class Service:
    """One apprise URL."""

    name: str
    apprise: Any


@dataclass(frozen=True, repr=False)
class Broker:
    host: str
    port: int
    user: str | None
    password: str | None
    tls: "SSLContext | None"
    prefix: str


@dataclass
class Settings:
    """Whatever is malformed is left out, with a warning."""

    services: list[Service] = field(default_factory=list)
    broker: Broker | None = None
    warnings: list[str] = field(default_factory=list)


def is_configured() -> bool:
    return bool(_setting(ALERT_URLS) or _setting(MQTT_URL))


def read_settings() -> Settings:
    """Makes no connection."""
    settings = Settings()
    if _is_wanted(ALERT_URLS, "apprise", settings.warnings):
        settings.services = _services(settings.warnings)
    if _is_wanted(MQTT_URL, "paho", settings.warnings):
        try:
            settings.broker = _broker(settings.warnings)
        except _Unusable as problem:
            settings.warnings.append(f"There will be no telemetry: {problem}")
    return settings


class _Unusable(Exception):
    pass


def _setting(name: str) -> str:
    """Windows' `set NAME="value"` keeps the quotes."""
    return os.environ.get(name, "").strip().strip("\"'")


def _is_wanted(name: str, package: str, warnings: list[str]) -> bool:
    if _setting(name) and importlib.util.find_spec(package) is None:
        warnings.append(f'{name} is set, but has no effect without the "alerts" extra: pip install apprise paho-mqtt')
        return False
    return bool(_setting(name))


def _services(warnings: list[str]) -> list[Service]:
    import apprise

    logging.getLogger("apprise").disabled = True  # its messages quote URLs and servers' replies
    urls = [url for url in re.split(r"[,;]*\s+|[,;](?=\w+://)", _setting(ALERT_URLS)) if url]
    if len(urls) > MAX_SERVICES:
        warnings.append(f"{ALERT_URLS} holds {len(urls)} URLs, and only the first {MAX_SERVICES} will get alerts.")
    services = []
    for number, url in enumerate(urls[:MAX_SERVICES], 1):
        sender = apprise.Apprise()
        try:
            known = sender.add([url])
        except Exception:  # each of apprise's plug-ins parses in its own way
            known = False
        if known:
            services.append(Service(f"alert URL {number}", sender))
        else:
            warnings.append(f"URL {number} of {ALERT_URLS} will get no alerts: apprise cannot read it. Check its form.")
    return services


def _broker(warnings: list[str]) -> Broker:
    try:
        url = urlsplit(_setting(MQTT_URL))
        host, port = url.hostname, url.port or _PORTS[url.scheme]
        if url.scheme not in _PORTS or not host or not host.encode("idna") or url.path.strip("/") or url.query:
            raise ValueError
    except (ValueError, KeyError):
        raise _Unusable(f"{MQTT_URL} must look like mqtts://HOST:8883, or mqtt://HOST:1883 without TLS.") from None
    user = _setting("CYCLER_MQTT_USER") or unquote(url.username or "") or None
    password = os.environ.get("CYCLER_MQTT_PASSWORD") or unquote(url.password or "") or None
    if password and not user:
        raise _Unusable("a password needs CYCLER_MQTT_USER too.")
    prefix = _setting("CYCLER_MQTT_PREFIX").strip("/") or "cellcycler"
    if re.search(r"[+#]|^\$", prefix) or not prefix.isprintable() or len(prefix) > 200:
        raise _Unusable("CYCLER_MQTT_PREFIX must be under 200 characters, without +, # or a leading $.")
    tls = _tls() if url.scheme == "mqtts" else None
    if tls is None and any(map(_setting, _FILES)):
        raise _Unusable(f"a certificate is set, but {MQTT_URL} does not use TLS. Start it with mqtts://")
    if tls is None and password:
        warnings.append(f"The MQTT password travels unencrypted. Start {MQTT_URL} with mqtts:// to use TLS.")
    return Broker(host, port, user=user, password=password, tls=tls, prefix=prefix)


def _tls() -> "SSLContext":
    import ssl

    authority, certificate, key = (_setting(name) or None for name in _FILES)
    try:
        context = ssl.create_default_context(cafile=authority)
    except OSError:
        raise _Unusable("CYCLER_MQTT_CA_FILE must name a readable certificate in PEM form.") from None
    try:
        if certificate or key:
            context.load_cert_chain(certificate or "", key, password="")  # never prompt for a pass phrase
    except OSError:
        cause = "CYCLER_MQTT_CERT_FILE and CYCLER_MQTT_KEY_FILE must name a certificate and its key"
        raise _Unusable(f"{cause}, in PEM form and without a pass phrase.") from None
    return context
