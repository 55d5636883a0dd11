"""The dashboard's routes. They only read."""

import gzip
import json
from collections.abc import Awaitable, Callable
from functools import cache, lru_cache
from pathlib import Path

from fastapi import FastAPI, HTTPException, Request, Response
from fastapi.responses import HTMLResponse, PlainTextResponse

from cellcycler.session.reader import open_session
from cellcycler.session.summary import serial_numbers
from cellcycler.spec.errors import InputError
from cellcycler.views.dashboard.access import holds_token, names_this_pc
from cellcycler.views.dashboard.curves import Span, live_charts
from cellcycler.views.dashboard.folder import Folder, Test
from cellcycler.views.pages import asset, render

EVENTS_SHOWN = 60
ASSETS = ("base.css", "dashboard.css", "plotly.js", "charts.js", "dashboard.js")

_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src data: blob:; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def create_app(path: Path, token: str | None) -> FastAPI:
    """Without a token, it answers only requests that address this PC as localhost."""
    folder = Folder(path)
    app = FastAPI(openapi_url=None)

    @app.middleware("http")
    async def admit(request: Request, answer: Callable[[Request], Awaitable[Response]]) -> Response:
        response = _refusal(request, token) or await answer(request)
        for name, value in _HEADERS.items():
            response.headers.setdefault(name, value)
        return response

    @app.exception_handler(InputError)
    def unreadable(request: Request, error: InputError) -> Response:
        return PlainTextResponse("This session cannot be read just now.", 503)

    @app.get("/")
    def overview() -> HTMLResponse:
        return HTMLResponse(render("overview.html", folder=folder.path.name, tests=folder.tests(), jobs=folder.jobs()))

    @app.get("/tests/{name}")
    def live_page(name: str) -> HTMLResponse:
        test = _find(folder, name)
        session = test.session
        events = [] if session is None else session.log(last=EVENTS_SHOWN)[::-1]
        troubles = [] if session is None else session.log(kinds=["limit", "fault", "guard", "gap"], last=5)[::-1]
        serials = [] if session is None else serial_numbers(session.info)
        return HTMLResponse(render("live.html", test=test, events=events, troubles=troubles, serials=serials))

    @app.get("/tests/{name}/curves")
    def curves(name: str, span: Span = "test") -> Response:
        test = _find(folder, name)
        if test.session is None:
            raise InputError(test.problem)
        return _zipped(_curves(test.session.path, span, test.read_at), "application/json")

    @app.get("/static/{name}")
    def static(name: str) -> Response:
        if name not in ASSETS:
            raise HTTPException(404)
        response = _zipped(_packed_asset(name), "text/css" if name.endswith(".css") else "text/javascript")
        response.headers["Cache-Control"] = "private, max-age=3600"
        return response

    return app


def _refusal(request: Request, token: str | None) -> Response | None:
    if token is None and not names_this_pc(request.headers.get("host", "")):
        return PlainTextResponse("Without a token, the dashboard answers only as localhost.", 403)
    if token is not None and not holds_token(request.headers.get("authorization", ""), token):
        challenge = {"WWW-Authenticate": 'Basic realm="cellcycler", charset="UTF-8"'}
        return PlainTextResponse("Give the dashboard's token as the password, with any user name.", 401, challenge)
    return None


def _find(folder: Folder, name: str) -> Test:
    test = folder.test(name)
    if test is None:
        raise HTTPException(404, "There is no such test in this folder.")
    return test


@lru_cache(maxsize=32)
def _curves(path: Path, span: Span, read_at: float) -> bytes:
    charts = {key: chart.plain() for key, chart in live_charts(open_session(path), span).items() if not chart.is_empty}
    return gzip.compress(json.dumps(charts, separators=(",", ":")).encode(), 1)


@cache
def _packed_asset(name: str) -> bytes:
    return gzip.compress(asset(name).encode(), 5)


def _zipped(content: bytes, media_type: str) -> Response:
    return Response(content, media_type=media_type, headers={"Content-Encoding": "gzip"})
