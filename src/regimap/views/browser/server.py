"""Serve the browser to this machine alone."""

from __future__ import annotations

import socket
from typing import Any

from bokeh.settings import settings
from panel.io.server import get_server
from tornado.httputil import HTTPServerRequest
from tornado.web import ErrorHandler

from regimap.errors import InputError
from regimap.views.browser.app import Browser
from regimap.views.browser.shelf import Shelf

ADDRESS = "127.0.0.1"


def listen(catalog: str, port: int = 0) -> Any:
    """Return a Bokeh server that is bound, and whose loop is yet to be started."""
    shelf = Shelf(catalog)
    shelf.names()  # A wrong path is told in the terminal, and not on the page.
    if not 0 <= port <= 65535:
        raise InputError(f"--port must be from 0 to 65535, not {port}.")
    if not port:
        with socket.create_server((ADDRESS, 0)) as probe:
            port = probe.getsockname()[1]
    hosts = [f"{name}:{port}".removesuffix(":80") for name in (ADDRESS, "localhost")]
    settings.resources.set_value("server")  # Never a CDN, whatever the environment says.
    try:
        server = get_server(
            {"/": lambda: Browser(shelf).page},
            port=port,
            address=ADDRESS,
            websocket_origin=hosts,
            title="regimap",
            start=False,
        )
    except OSError as error:
        raise InputError(f"Cannot listen on port {port}: {error}. Pass another --port.") from error
    application = server._tornado
    route = application.find_handler

    def guarded(request: HTTPServerRequest, **options: Any) -> Any:
        if status := _refusal(request, hosts):
            return application.get_handler_delegate(request, ErrorHandler, {"status_code": status})
        return route(request, **options)

    application.find_handler = guarded  # type: ignore[method-assign]
    server.start()
    return server


def _refusal(request: HTTPServerRequest, hosts: list[str]) -> int | None:
    """Return the status that refuses a request, if one does."""
    headers = request.headers
    # The Host header gives away a foreign name that was pointed at this machine.
    if headers.get("Host") not in hosts:
        return 403
    if "Origin" in headers and headers["Origin"] not in [f"http://{host}" for host in hosts]:
        return 403
    foreign = headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")
    if foreign and headers.get("Sec-Fetch-Dest") != "document":  # A link may lead here; no frame.
        return 403
    known = request.path in ("/", "/ws", "/favicon.ico") or request.path.startswith("/static/")
    return None if known else 404
