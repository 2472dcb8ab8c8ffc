"""Who may see the pages, and the headers that keep their data in."""

import hashlib
from urllib.parse import urlsplit

from tornado.httputil import HTTPHeaders, HTTPServerRequest
from tornado.web import OutputTransform, create_signed_value, decode_signed_value

from streamer.core.addresses import is_loopback
from streamer.core.guesses import Guesses

LOGIN_DAYS = 30
_HEADERS = {
    # Bokeh needs inline scripts and styles. No other host can be asked for anything.
    "Content-Security-Policy": "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:; "
    "frame-ancestors 'self'; form-action 'self'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
}


class Access:
    """Checks each request's origin and login. It runs on the server's event loop."""

    def __init__(self, password: str | None, origins: list[str], port: int) -> None:
        self.locked = password is not None
        self.cookie = f"entropulse_{port}"  # A host's ports share its cookies.
        secret = (password or "").encode()
        self._guesses = Guesses(secret)
        self._origins = origins
        # From the password, so that a login outlives a restart and ends when the password
        # changes; by scrypt, so that a stolen cookie is of little use for guessing it.
        salt = b"entropulse dashboard"
        self._key = password and hashlib.scrypt(secret, salt=salt, n=2**14, r=8, p=1)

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

    def admits(self, request: HTTPServerRequest) -> bool:
        if not self._key:
            return True
        cookie = request.cookies.get(self.cookie)
        if cookie and decode_signed_value(
            self._key, self.cookie, cookie.value, LOGIN_DAYS, None, 2
        ):
            return True
        scheme, _, token = request.headers.get("Authorization", "").partition(" ")
        return scheme.lower() == "bearer" and self.accepts(request, token.encode("latin-1"))

    def locked_out(self, request: HTTPServerRequest) -> bool:
        return self._guesses.locked_out(request.remote_ip)

    def accepts(self, request: HTTPServerRequest, guess: bytes) -> bool:
        return self._guesses.accepts(request.remote_ip, guess)

    def ticket(self) -> bytes:
        """The cookie of someone who has logged in."""
        assert self._key
        return create_signed_value(self._key, self.cookie, "in")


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
