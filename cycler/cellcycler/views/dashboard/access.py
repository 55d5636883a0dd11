"""Who may see the dashboard."""

import base64
import hmac
import ipaddress
import re

TOKEN_VARIABLE = "CYCLER_DASHBOARD_TOKEN"
MIN_TOKEN_CHARS = 16


def is_loopback(host: str) -> bool:
    """By its spelling alone: what any other name resolves to can change."""
    try:
        return host.lower() == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def names_this_pc(host_header: str) -> bool:
    """A web page that points its own name at 127.0.0.1 (DNS rebinding) still sends that name here."""
    found = re.fullmatch(r"(?:\[([0-9a-fA-F:]+)\]|([^:\[\]]+))(?::\d+)?", host_header)
    return found is not None and is_loopback(found[1] or found[2])


def holds_token(authorization: str, token: str) -> bool:
    """As a browser's password or as a bearer token. It never travels in a URL, so no log or history holds it."""
    scheme, _, value = authorization.partition(" ")
    try:
        offered = base64.b64decode(value).partition(b":")[2] if scheme.lower() == "basic" else value.encode("latin-1")
    except ValueError:
        return False
    return hmac.compare_digest(offered, token.encode())
