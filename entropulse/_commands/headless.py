"""/healthz and /metrics for a monitor that runs without its dashboard."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from prometheus_client import CONTENT_TYPE_LATEST

from dashboards.server.accounts import Accounts, LockedOutError
from dashboards.server.listening import listen, password_for, tls_for
from streamer.core import background
from streamer.core.errors import UserError
from streamer.core.records import to_json
from streamer.runs import health
from streamer.session import SessionError
from streamer.session.reader import Session
from streamer.settings.dashboard import DashboardSettings

log = logging.getLogger(__name__)

USUAL_PORT = 5007
"""The default port. It differs from the dashboard's, which stays free for ``view``."""


_Answer = tuple[HTTPStatus, str, bytes]


def _refusal(accounts: Accounts, address: str, authorization: str) -> _Answer | None:
    """Why /metrics is not served, unless a password came with the request."""
    try:
        accounts.from_header(address, authorization)
    except UserError as error:
        waiting = isinstance(error, LockedOutError)
        status = HTTPStatus.TOO_MANY_REQUESTS if waiting else HTTPStatus.UNAUTHORIZED
        return status, "text/plain", f"{error}\n".encode()
    return None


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
    accounts, tls = Accounts(path, password_for(settings), settings.users), tls_for(settings)

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            route = self.path.partition("?")[0].removeprefix(settings.prefix)
            refusal = None
            if accounts.locked and route == "/metrics":
                offered = self.headers.get("Authorization", "")
                refusal = _refusal(accounts, self.client_address[0], offered)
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
