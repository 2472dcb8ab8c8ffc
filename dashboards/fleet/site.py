"""The fleet's web server: one login, the ward page, health, metrics, and the way to each shard."""

import logging
import socket
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from prometheus_client import CONTENT_TYPE_LATEST
from tornado.httpserver import HTTPServer
from tornado.httputil import HTTPServerRequest
from tornado.web import Application, RedirectHandler, StaticFileHandler

from dashboards.fleet.relay import Relay
from dashboards.fleet.ward import FleetWard
from dashboards.server import handlers
from dashboards.server.access import Access, SafetyHeaders, visitor_in
from dashboards.server.accounts import Accounts
from dashboards.server.listening import password_for, tls_for
from dashboards.server.source import Source
from dashboards.text.markup import templates
from streamer.core.errors import UserError
from streamer.fleet import health
from streamer.fleet.coordinator import Shard
from streamer.fleet.steering import Steering
from streamer.settings.dashboard import DashboardSettings

_ASSETS = Path(__file__).parents[1] / "assets"
_LARGEST_REQUEST = 1 << 20
_PAGES = ("", "ward", "subject", "alerts", "onset", "method", "inputs")


@dataclass(frozen=True, slots=True)
class _Fleet:
    steering: Steering
    shards: Sequence[Shard]
    ward: FleetWard


class _Handler(handlers.Handler):
    """Its `source` is the fleet's own session file, which has the alerts about shards."""

    def initialize(self, fleet: _Fleet, **shared: Any) -> None:  # type: ignore[override]
        super().initialize(**shared)
        self.fleet = fleet


class _WardPage(_Handler):
    def get(self) -> None:
        page = templates.get_template("fleet.html")
        who = {"user": self.visitor.name, "may_act": self.visitor.role == "operator"}
        self.finish(page.render(who, prefix=self.prefix, locked=self.access.locked))


class _WardParts(_Handler):
    async def get(self) -> None:
        for shard in self.fleet.shards:
            shard.watched_at = time.monotonic()
        fields = self.fields()
        page = fields.get("page", "")[:9]
        try:
            own = await self.source.read(lambda _, overview: overview.alerts)
        except UserError:
            own = []
        search = fields.get("search", "")[:200]
        self.finish(self.fleet.ward.parts(search, int(page) if page.isdecimal() else 1, own))


class _FindSubject(_Handler):
    """A monitor's address for a subject leads to whichever shard has that subject."""

    def get(self, page: str) -> None:
        wanted = self.fields().get("subject")
        owners = (s for s in self.fleet.shards if any(row.subject == wanted for row in s.rows))
        owner = next(owners, None)
        where = f"shard/{owner.plan.name}/{page}?{self.request.query}" if owner else ""
        self.redirect(f"{self.prefix}/{where}")


class _Health(_Handler):
    def get(self) -> None:
        ok, details = health.healthz(self.fleet.shards)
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
        steering: Steering,
        source: Source,
        access: Access,
        prefix: str,
    ) -> None:
        shards = steering.shards
        self._access, self._prefix = access, prefix
        plain = {"source": source, "access": access, "prefix": prefix}
        shared = plain | {"fleet": _Fleet(steering, shards, FleetWard(shards))}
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
        if path == "/login" or path.startswith("/assets/") or visitor_in(request.headers):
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
    site = _Site(steering, Source(own_file), access, settings.prefix)
    server = HTTPServer(site, ssl_options=tls_for(settings), max_body_size=_LARGEST_REQUEST)
    listener.setblocking(False)
    server.add_sockets([listener])
    try:
        yield
    finally:
        server.stop()
