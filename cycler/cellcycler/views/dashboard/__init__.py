"""The dashboard: a read-only web view of every test in a folder."""

import os
import socket
from collections.abc import Callable
from pathlib import Path

from cellcycler.spec.errors import InputError, Where, quoted
from cellcycler.views.dashboard.access import MIN_TOKEN_CHARS, TOKEN_VARIABLE, is_loopback


def serve_dashboard(
    folder: str | Path, *, host: str = "127.0.0.1", port: int = 8350, on_ready: Callable[[str], object] = print
) -> None:
    """Serves until interrupted, after giving `on_ready` the address. Port 0 takes any free one.

    Any address but loopback needs a token in the environment variable CYCLER_DASHBOARD_TOKEN.
    """
    if not Path(folder).is_dir():
        raise InputError("this is not a folder. Name the folder that holds the sessions.", Where(str(folder)))
    token = _token(host)
    try:
        import uvicorn

        from cellcycler.views.dashboard.app import create_app
    except ModuleNotFoundError:
        raise InputError('the dashboard needs the "web" extra: pip install fastapi uvicorn') from None

    config = uvicorn.Config(
        create_app(Path(folder), token),
        log_level="error",
        access_log=False,
        server_header=False,
        ws="none",
        limit_concurrency=200,
        timeout_graceful_shutdown=2,
    )
    with _listen(host, port) as listener:
        name = socket.gethostname() if host in ("0.0.0.0", "::") else f"[{host}]" if ":" in host else host
        on_ready(f"http://{name}:{listener.getsockname()[1]}/")
        uvicorn.Server(config).run([listener])


def _token(host: str) -> str | None:
    token = os.environ.get(TOKEN_VARIABLE, "").strip()
    remedy = 'Make one with: python -c "import secrets; print(secrets.token_urlsafe())"'
    if not token and not is_loopback(host):
        cause = f"other machines could reach {quoted(host)}, so it needs a token in {TOKEN_VARIABLE}"
        raise InputError(f"{cause}. {remedy}", Where("--host"))
    if token and len(token) < MIN_TOKEN_CHARS:
        raise InputError(f"the token is shorter than {MIN_TOKEN_CHARS} characters. {remedy}", Where(TOKEN_VARIABLE))
    return token or None


def _listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, OverflowError, TypeError) as error:
        cause = str(getattr(error, "strerror", None) or error).split(" (")[0]
        raise InputError(f"cannot listen on {quoted(host)}, port {port}: {cause}. Change --host or --port.") from None
