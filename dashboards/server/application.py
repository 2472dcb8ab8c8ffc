"""The Bokeh server, which checks access for every address, websockets included."""

import asyncio
import gc
import logging
import re
import secrets
import socket
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from bokeh.application import Application
from bokeh.application.application import SessionContext
from bokeh.application.handlers import FunctionHandler
from bokeh.document import Document
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from bokeh.settings import settings as bokeh_settings
from tornado.httpserver import HTTPServer
from tornado.httputil import HTTPServerRequest
from tornado.ioloop import IOLoop
from tornado.web import StaticFileHandler

from dashboards.method.page import MethodPage
from dashboards.pages.alerts import AlertsPage
from dashboards.pages.inputs import InputsPage
from dashboards.pages.onset import OnsetPage
from dashboards.pages.subject import SubjectPage
from dashboards.pages.ward import WardPage
from dashboards.server import downloads, handlers, share
from dashboards.server.access import VISITOR_HEADER, Access, SafetyHeaders, visitor_in
from dashboards.server.accounts import Accounts
from dashboards.server.listening import tls_for
from dashboards.server.live import Page, open_page
from dashboards.server.source import Source
from streamer.core import background
from streamer.session import audit
from streamer.settings.dashboard import DashboardSettings

PAGES: dict[str, Callable[[], Page]] = {
    "/": WardPage,
    "/ward": WardPage,
    "/subject": SubjectPage,
    "/alerts": AlertsPage,
    "/onset": OnsetPage,
    "/method": MethodPage,
    "/inputs": InputsPage,
}

_ASSETS = Path(__file__).parents[1] / "assets"
_LARGEST_REQUEST = 1 << 20


class _PageApplication(Application):
    def __init__(
        self, page: Callable[[], Page], opener: Callable[[Document, Page], None], turn: asyncio.Lock
    ) -> None:
        super().__init__(FunctionHandler(lambda document: opener(document, page())))
        self._turn = turn

    async def on_session_created(self, session_context: SessionContext) -> None:
        """Building a page blocks the loop, so open pages get a pause for updates after each."""
        async with self._turn:
            await asyncio.sleep(0.03)


class _Site(BokehTornado):
    def __init__(self, source: Source, access: Access, prefix: str) -> None:
        self._source, self._access = source, access
        shared = {"source": source, "access": access, "prefix": prefix}
        turn = asyncio.Lock()
        opener = partial(open_page, source=source, prefix=prefix, locked=access.locked)
        super().__init__(
            {path: _PageApplication(page, opener, turn) for path, page in PAGES.items()},
            prefix=prefix,
            extra_patterns=[
                ("/login", handlers.Login, shared),
                ("/logout", handlers.Logout, shared),
                ("/ping", handlers.Ping, shared),
                ("/healthz", handlers.Health, shared),
                ("/metrics", handlers.Metrics, shared),
                ("/action", handlers.Action, shared),
                (re.escape(share.ROUTE), share.ShareHandler, shared),
                (f"/({'|'.join(map(re.escape, downloads.FILES))})", handlers.Download, shared),
                ("/assets/(.*)", StaticFileHandler, {"path": str(_ASSETS)}),
            ],
            extra_websocket_origins=["*"],  # `_refusal` checks the origin.
            secret_key=secrets.token_bytes(32),
            sign_sessions=True,
            include_headers=[
                VISITOR_HEADER
            ],  # With the rest, Bokeh would copy the login into the page.
            include_cookies=[],
            use_index=False,
            ico_path="none",
            keep_alive_milliseconds=0,
            websocket_ping_interval=20,
            websocket_max_message_size_bytes=_LARGEST_REQUEST,
            check_unused_sessions_milliseconds=2000,
            unused_session_lifetime_milliseconds=10_000,
            transforms=[SafetyHeaders],
        )

    def find_handler(self, request: HTTPServerRequest, **kwargs: Any) -> Any:
        return self._access.check(request, partial(self._handler_for, request))

    def _handler_for(self, request: HTTPServerRequest) -> Any:
        if refusal := self._refusal(request):
            return self.get_handler_delegate(request, handlers.Refusal, refusal)
        return super().find_handler(request)

    def _refusal(self, request: HTTPServerRequest) -> dict[str, Any] | None:
        path = request.path.removeprefix(self.prefix) or "/"
        if path == "/healthz":
            return None
        if objection := self._access.objection(request):
            return {"status": 403, "why": objection, "headers": {}}
        if path in ("/login", "/ping") or path.startswith("/assets/"):
            return None
        if not visitor_in(request.headers):
            if path in PAGES:
                wanted = f"{path[1:]}?{request.query}".removesuffix("?")
                return handlers.redirection(self.prefix, "login", next=wanted)
            why = "Log in, or send the password as a bearer token."
            return {"status": 401, "why": why, "headers": {"WWW-Authenticate": "Bearer"}}
        overview = self._source.overviews.latest
        if path == "/" and overview and overview.only_subject is not None:
            return handlers.redirection(self.prefix, "subject", subject=overview.only_subject)
        return None


async def serve(
    path: Path,
    settings: DashboardSettings,
    password: str | None,
    relayed: bool,
    listener: socket.socket,
    on_serving: Callable[[], None],
) -> None:
    # Keep visitors' bad requests and closed pages out of the monitor's log.
    for chatty in ("tornado.access", "tornado.general", "bokeh.server.views.ws"):
        logging.getLogger(chatty).setLevel(logging.CRITICAL)
    logging.getLogger("bokeh").setLevel(logging.ERROR)
    audit.log.setLevel(logging.INFO)
    bokeh_settings.perform_document_validation.set_value(False)
    source = Source(path)
    watch = background.task("reading of the session file", source.keep_reading())
    accounts = Accounts(path, password, settings.users)
    access = Access(accounts, settings.origins, listener.getsockname()[1], relayed=relayed)
    site = _Site(source, access, settings.prefix)
    http = HTTPServer(site, ssl_options=tls_for(settings), max_body_size=_LARGEST_REQUEST)
    # Bokeh collects all garbage whenever a page closes. This spares it the libraries' objects.
    gc.freeze()
    await source.first_read.wait()
    listener.setblocking(False)
    http.add_sockets([listener])
    BaseServer(IOLoop.current(), site, http).start()
    on_serving()
    await watch
