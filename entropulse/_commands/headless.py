"""/healthz and /metrics for a monitor that runs without its dashboard."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from prometheus_client import CONTENT_TYPE_LATEST

from dashboards.server.listening import listen, password_for, tls_for
from streamer.core import background
from streamer.core.errors import UserError
from streamer.core.guesses import Guesses
from streamer.core.records import to_json
from streamer.runs import health
from streamer.session import SessionError
from streamer.session.reader import Session
from streamer.settings.dashboard import DashboardSettings

log = logging.getLogger(__name__)

USUAL_PORT = 5007
"""The default port. It differs from the dashboard's, which stays free for ``view``."""


_Answer = tuple[HTTPStatus, str, bytes]


def _refusal(guesses: Guesses, address: str, authorization: str) -> _Answer | None:
    """Why /metrics is not served, unless the password came with the request."""
    if guesses.locked_out(address):
        return HTTPStatus.TOO_MANY_REQUESTS, "text/plain", b"Too many guesses. Wait a minute.\n"
    scheme, _, token = authorization.partition(" ")
    if scheme.lower() == "bearer" and guesses.accepts(address, token.encode("latin-1", "replace")):
        return None
    return HTTPStatus.UNAUTHORIZED, "text/plain", b"Send the password as a bearer token.\n"


def _answer(path: Path, route: str) -> _Answer:
    if route not in ("/healthz", "/metrics"):
        return HTTPStatus.NOT_FOUND, "text/plain", b"Headless: only /healthz and /metrics.\n"
    try:
        with Session(path) as session:
            if route == "/metrics":
                return HTTPStatus.OK, CONTENT_TYPE_LATEST, health.metrics(session)
            well, details = health.healthz(session)
    except (UserError, SessionError):
        well, details = False, {"status": "unreadable"}
    status = HTTPStatus.OK if well else HTTPStatus.SERVICE_UNAVAILABLE
    return status, "application/json", to_json(details).encode()


@contextmanager
def health_endpoint(path: Path, settings: DashboardSettings) -> Iterator[None]:
    """Serve the two routes on a thread, with the dashboard's host, password and certificate."""
    password, tls = password_for(settings), tls_for(settings)
    guesses = Guesses(password.encode()) if password else None

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            route = self.path.partition("?")[0].removeprefix(settings.prefix)
            refusal = None
            if guesses and route == "/metrics":
                offered = self.headers.get("Authorization", "")
                refusal = _refusal(guesses, self.client_address[0], offered)
            status, kind, body = refusal or _answer(path, route)
            self.send_response(status)
            self.send_header("Content-Type", kind)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_: object) -> None:
            pass

    class Server(ThreadingHTTPServer):
        def handle_error(self, *_: object) -> None:
            log.debug("A health request failed", exc_info=True)

    chosen = "port" in settings.model_fields_set
    try:
        listener = listen(settings.host, settings.port if chosen else USUAL_PORT)
    except UserError:
        if chosen:
            raise
        listener = listen(settings.host, 0)
    if tls:
        listener = tls.wrap_socket(listener, server_side=True, do_handshake_on_connect=False)
    with Server(listener.getsockname(), Handler, bind_and_activate=False) as server:
        server.socket.close()
        server.socket = listener
        background.start("health endpoint", server.serve_forever, 0.05)
        address = f"{'https' if tls else 'http'}://{settings.host}:{listener.getsockname()[1]}"
        log.info("Headless: /healthz and /metrics are at %s", address)
        try:
            yield
        finally:
            server.shutdown()
