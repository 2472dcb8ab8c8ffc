"""The fleet's web server: one login, the ward page, health, metrics, and the way to each shard."""

import logging
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from prometheus_client import CONTENT_TYPE_LATEST
from tornado.httpserver import HTTPServer
from tornado.httputil import HTTPServerRequest
from tornado.web import Application, RedirectHandler, StaticFileHandler

from dashboards.fleet.relay import Relay
from dashboards.fleet.ward import FleetWard
from dashboards.pages import banner
from dashboards.pages.view import View
from dashboards.server import handlers
from dashboards.server.access import Access, SafetyHeaders, visitor_in
from dashboards.server.accounts import Accounts
from dashboards.server.listening import password_for, tls_for
from dashboards.server.share import AskWhose
from dashboards.server.source import Source
from dashboards.text.markup import query, templates
from streamer.core import background
from streamer.core.errors import UserError
from streamer.fleet import health
from streamer.fleet.steering import Steering
from streamer.settings.dashboard import DashboardSettings

_ASSETS = Path(__file__).parents[1] / "assets"
_LARGEST_REQUEST = 1 << 20
_PAGES = ("", "ward", "subject", "alerts", "onset", "method", "inputs")


class _Fleet(NamedTuple):
    steering: Steering
    ward: FleetWard


class _Handler(handlers.Handler):
    """Its `source` is the fleet's own session file, which has the alerts about shards."""

    def initialize(self, fleet: _Fleet, **shared: Any) -> None:  # type: ignore[override]
        super().initialize(**shared)
        self.fleet = fleet


class _WardPage(_Handler):
    def get(self) -> None:
        page = templates.get_template("ward.html")
        who = {"user": self.visitor.name, "may_act": self.visitor.role == "operator"}
        what = {"page": "ward", "title": "Ward · Entropulse", "roots": None, "simulated": False}
        self.finish(page.render(who | what, prefix=self.prefix, locked=self.access.locked))


class _WardParts(_Handler):
    async def get(self) -> None:
        fields = self.fields()
        width = fields.get("width", "")[:5]
        pixels = int(width) if width.isdecimal() else View().width
        view = View.parse(self.request.query, pixels, fields.get("phone") == "1")
        try:
            own = await self.source.read(lambda _, overview: banner.rows(overview))
        except UserError:
            own = None
        self.finish(await self.fleet.ward.draw(view, own))


class _Shards(_Handler):
    def get(self, page: str) -> None:
        listed = templates.get_template("fleet_shards.html")
        self.finish(listed.render(prefix=self.prefix, page=page, shards=self.fleet.steering.shards))


class _FindSubject(_Handler):
    """A monitor's address for a subject or an alert leads to the shard that has it."""

    async def get(self, page: str) -> None:
        fields = self.fields()
        subject = fields.get("subject")
        if found := await self.fleet.ward.find(AskWhose(subject, fields.get("alert"))):
            home, own_name = found
            where = f"{home}{page}?{query(**{**fields, 'subject': own_name or None})}"
        else:
            where = f"ward?{query(search=subject or None)}"
        self.redirect(f"{self.prefix}/{where}")


class _Health(_Handler):
    def get(self) -> None:
        ok, details = health.healthz(self.fleet.steering.shards)
        self.set_status(200 if ok else 503)
        self.finish(details)


class _Metrics(_Handler):
    async def get(self) -> None:
        text = await health.metrics(self.fleet.steering, self.source.path)
        self.set_header("Content-Type", CONTENT_TYPE_LATEST)
        self.finish(text)


class _Site(Application):
    def __init__(
        self,
        fleet: _Fleet,
        source: Source,
        access: Access,
        prefix: str,
    ) -> None:
        steering, shards = fleet.steering, fleet.steering.shards
        self._access, self._prefix = access, prefix
        plain = {"source": source, "access": access, "prefix": prefix}
        shared = plain | {"fleet": fleet}
        relay = {"shards": {shard.plan.name: shard for shard in shards}, "tls": steering.tls}
        routes: list[tuple[str, Any, dict[str, Any]]] = [
            ("/healthz", _Health, shared),
            ("/metrics", _Metrics, shared),
        ]
        if shards[0].plan.password:
            routes += [
                ("/?", _WardPage, shared),
                ("/ward", _WardPage, shared),
                (r"/ward\.json", _WardParts, shared),
                ("/(subject|method|onset)", _FindSubject, shared),
                ("/(alerts|inputs)", _Shards, shared),
                ("/ping", handlers.Ping, plain),
                ("/login", handlers.Login, plain),
                ("(?:/shard/[^/]+)?/logout", handlers.Logout, plain),
                ("/action", handlers.Action, plain),
                ("/assets/(.*)", StaticFileHandler, {"path": str(_ASSETS)}),
                (
                    "/shard/[^/]+(?:/|/ward|/login)?",
                    RedirectHandler,
                    {"url": f"{prefix}/", "permanent": False},
                ),
                ("/shard/([^/]+)/.*", Relay, relay),
            ]
        prefixed: list[Any] = [(prefix + path, *rest) for path, *rest in routes]
        super().__init__(prefixed, transforms=[SafetyHeaders])

    def find_handler(self, request: HTTPServerRequest, **kwargs: Any) -> Any:
        return self._access.check(request, partial(self._handler_for, request))

    def _handler_for(self, request: HTTPServerRequest) -> Any:
        if refusal := self._refusal(request):
            return self.get_handler_delegate(request, handlers.Refusal, refusal)
        return super().find_handler(request)

    def _refusal(self, request: HTTPServerRequest) -> dict[str, Any] | None:
        path = request.path.removeprefix(self._prefix)
        if path == "/healthz":
            return None
        if objection := self._access.objection(request):
            return {"status": 403, "why": objection, "headers": {}}
        if (
            path in ("/login", "/ping")
            or path.startswith("/assets/")
            or visitor_in(request.headers)
        ):
            return None
        if (page := path.rpartition("/")[2]) in _PAGES:
            wanted = f"{page}?{request.query}" if request.query and page != "inputs" else ""
            return handlers.redirection(self._prefix, "login", next=wanted)
        why = "Log in, or send the password as a bearer token."
        return {"status": 401, "why": why, "headers": {"WWW-Authenticate": "Bearer"}}


@contextmanager
def serving(
    steering: Steering,
    own_file: Path,
    settings: DashboardSettings,
    listener: socket.socket,
) -> Iterator[None]:
    """Serve on the running event loop. A headless fleet has only /healthz and /metrics."""
    for chatty in ("tornado.access", "tornado.general"):
        logging.getLogger(chatty).setLevel(logging.CRITICAL)
    accounts = Accounts(own_file, password_for(settings), settings.users)
    access = Access(accounts, settings.origins, listener.getsockname()[1])
    ward = FleetWard(steering.shards, steering.tls)
    site = _Site(_Fleet(steering, ward), Source(own_file), access, settings.prefix)
    server = HTTPServer(site, ssl_options=tls_for(settings), max_body_size=_LARGEST_REQUEST)
    listener.setblocking(False)
    server.add_sockets([listener])
    asking = background.task("reading of the shards", ward.keep_asking())
    try:
        yield
    finally:
        asking.cancel()
        server.stop()
