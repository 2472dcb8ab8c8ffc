"""Who may see the pages."""

import hashlib
import hmac
import time
from collections import deque
from urllib.parse import urlsplit

from tornado.httputil import HTTPServerRequest
from tornado.web import create_signed_value, decode_signed_value

from dashboards.listening import is_loopback

LOGIN_DAYS = 30
_GUESSES = 10
_GUESS_SECONDS = 60.0
_REMEMBERED_ADDRESSES = 10_000


class Access:
    def __init__(self, password: str | None, origins: list[str], port: int) -> None:
        self.locked = password is not None
        self.cookie = f"entropulse_{port}"  # A host's ports share its cookies.
        self._password = (password or "").encode()
        self._origins = origins
        # From the password, so that a login outlives a restart and ends when the password
        # changes; by scrypt, so that a stolen cookie is of little use for guessing it.
        salt = b"entropulse dashboard"
        self._key = password and hashlib.scrypt(self._password, salt=salt, n=2**14, r=8, p=1)
        self._failures: dict[str | None, deque[float]] = {}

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
        failures = self._failures.get(request.remote_ip, deque())
        return len(failures) == _GUESSES and time.monotonic() - failures[0] < _GUESS_SECONDS

    def accepts(self, request: HTTPServerRequest, guess: bytes) -> bool:
        if self.locked_out(request):
            return False
        if hmac.compare_digest(guess.strip(), self._password):
            return True
        if len(self._failures) > _REMEMBERED_ADDRESSES:
            del self._failures[next(iter(self._failures))]
        failures = self._failures.setdefault(request.remote_ip, deque(maxlen=_GUESSES))
        failures.append(time.monotonic())
        return False

    def ticket(self) -> bytes:
        """The cookie of someone who has logged in."""
        assert self._key
        return create_signed_value(self._key, self.cookie, "in")


def encrypted(request: HTTPServerRequest) -> bool:
    """Whether the browser speaks TLS, to us or to a proxy."""
    return "https" in (request.protocol, urlsplit(request.headers.get("Origin", "")).scheme)
