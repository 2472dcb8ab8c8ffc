"""Who may see the pages, and the headers that keep their data in."""

import asyncio
import hashlib
import json
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from dataclasses import astuple
from typing import Any
from urllib.parse import quote, unquote, urlsplit

from tornado.httputil import HTTPHeaders, HTTPMessageDelegate, HTTPServerRequest
from tornado.web import OutputTransform, create_signed_value, decode_signed_value

from dashboards.server.accounts import Accounts, Visitor
from streamer.core import passwords
from streamer.core.addresses import is_loopback
from streamer.core.errors import UserError

LOGIN_DAYS = 30
VISITOR_HEADER = "Entropulse-Visitor"
"""`Access` writes this into each request that it admits, and takes it out of any other."""
_HEADERS = {
    # Bokeh needs inline scripts and styles. No other host can be asked for anything.
    "Content-Security-Policy": "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:; "
    "frame-ancestors 'self'; form-action 'self'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
}


def visitor_in(headers: Mapping[str, str]) -> Visitor | None:
    """Who made a request that has passed `Access.check`. None if they have not logged in."""
    return Visitor(*json.loads(headers[VISITOR_HEADER])) if VISITOR_HEADER in headers else None


class Access:
    """Checks each request's origin and login. It runs on the server's event loop."""

    def __init__(
        self, accounts: Accounts, origins: list[str], port: int, *, relayed: bool = False
    ) -> None:
        """If `relayed`, only a fleet's site has the shared password, and it names the visitor."""
        self.accounts, self.locked = accounts, accounts.locked
        self.cookie = f"entropulse_{port}"  # A host's ports share its cookies.
        self._origins, self._relayed = origins, relayed
        # What signs each user's cookie comes from their password, so that a login outlives a
        # restart and ends when the password changes.
        self._keys = {
            name: user.password_hash.get_secret_value().encode()
            for name, user in accounts.users.items()
        }
        if password := accounts.shared_password:
            # By scrypt, so that a stolen cookie is of little use for guessing it.
            salt = b"entropulse dashboard"
            self._keys[""] = hashlib.scrypt(password.encode(), salt=salt, n=2**14, r=8, p=1)

    def objection(self, request: HTTPServerRequest) -> str | None:
        """Why a request cannot have come from our own pages, if so."""
        # Without a login, a site that points its own name at 127.0.0.1 could read the pages.
        if not self.locked and not is_loopback(request.host_name):
            return "Without a password, the dashboard answers only to localhost and 127.0.0.1."
        origin = request.headers.get("Origin", "").lower()
        own = (f"http://{request.host.lower()}", f"https://{request.host.lower()}")
        if origin and origin not in own and origin not in self._origins:
            return "That came from another site. Name a proxy's address in origins, in [dashboard]."
        return None

    def check(
        self, request: HTTPServerRequest, then: Callable[[], HTTPMessageDelegate]
    ) -> HTTPMessageDelegate:
        """For a site's ``find_handler``: find out who is asking, and `then` choose the handler."""

        async def choose() -> HTTPMessageDelegate:
            visitor = None if self.objection(request) else await self._identify(request)
            request.headers.pop(VISITOR_HEADER, None)
            if visitor:
                request.headers[VISITOR_HEADER] = json.dumps(astuple(visitor))
            return then()

        return _ChosenLater(choose)

    async def _identify(self, request: HTTPServerRequest) -> Visitor | None:
        address = str(request.remote_ip)
        if not self.locked:
            return Visitor(address)
        cookie = request.cookies.get(self.cookie)
        if cookie and (visitor := self._holder(address, cookie.value)):
            return visitor
        if sent := request.headers.get("Authorization"):
            with suppress(UserError):
                visitor = await asyncio.to_thread(self.accounts.from_header, address, sent)
                return (self._relayed and visitor_in(request.headers)) or visitor
        return None

    def ticket(self, visitor: Visitor, proof: str) -> str:
        """The cookie of someone who has logged in."""
        signed = create_signed_value(self._keys[visitor.name], self.cookie, proof or "in")
        return f"{quote(visitor.name)}@{signed.decode()}"

    def _holder(self, address: str, ticket: str) -> Visitor | None:
        quoted, _, signed = ticket.rpartition("@")
        key = self._keys.get(name := unquote(quoted))
        proof = key and decode_signed_value(key, self.cookie, signed, LOGIN_DAYS, None, 2)
        if not (key and proof):
            return None
        if not name:
            return Visitor(address)
        proven = passwords.proves(proof.decode(errors="replace"), key.decode())
        return Visitor(address, name, self.accounts.users[name].role) if proven else None


class _ChosenLater(HTTPMessageDelegate):
    """Hands a request to a handler that takes time to choose. Other requests go on meanwhile."""

    def __init__(self, choose: Callable[[], Awaitable[HTTPMessageDelegate]]) -> None:
        self._choose, self._chosen = choose, HTTPMessageDelegate()

    async def headers_received(self, start_line: Any, headers: HTTPHeaders) -> None:
        self._chosen = await self._choose()
        if receiving := self._chosen.headers_received(start_line, headers):
            await receiving

    def data_received(self, chunk: bytes) -> Awaitable[None] | None:
        return self._chosen.data_received(chunk)

    def finish(self) -> None:
        self._chosen.finish()

    def on_connection_close(self) -> None:
        self._chosen.on_connection_close()


def encrypted(request: HTTPServerRequest) -> bool:
    """Whether the browser speaks TLS, to us or to a proxy."""
    return "https" in (request.protocol, urlsplit(request.headers.get("Origin", "")).scheme)


class SafetyHeaders(OutputTransform):
    """Keeps a page from reaching other hosts, and its data out of caches."""

    def __init__(self, request: HTTPServerRequest) -> None:
        self._asset = request.path.endswith((".js", ".css", ".woff2", ".svg"))

    def transform_first_chunk(
        self, status_code: int, headers: HTTPHeaders, chunk: bytes, finishing: bool
    ) -> tuple[int, HTTPHeaders, bytes]:
        headers.update(_HEADERS)
        headers.setdefault("Cache-Control", "no-cache" if self._asset else "no-store")
        return status_code, headers, chunk
