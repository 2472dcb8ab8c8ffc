"""Connecting to a broker, for inputs, outputs and senders alike."""

import asyncio
import hashlib
import logging
import os
import ssl
from collections.abc import Callable, Coroutine, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

import aiomqtt
from paho.mqtt.client import WebsocketConnectionError
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from streamer.core import background
from streamer.core.errors import UserError
from streamer.settings.inputs import LimitSettings
from streamer.settings.mqtt import ConnectionSettings
from streamer.transports.mqtt_client import Client, HungUpError, NoAnswerError, NoProgressError
from streamer.transports.mqtt_socket import OnMessage

KEEPALIVE_SECONDS = 5
"""A dead link is noticed within twice this."""
TIMEOUT_SECONDS = 5.0
IN_FLIGHT = 60_000
"""Unacknowledged messages that an MQTT 5 broker may send. Mosquitto's own default of 20 would allow
some 200 a second, since each is acknowledged only once it is stored."""

_HEADER_BYTES = 200_000
"""Room for the longest topic, and for properties."""
_MQTT_MOST = 2**28 - 1

_T = TypeVar("_T")
_SILENT = logging.Logger("aiomqtt", logging.CRITICAL + 1)
_LOGIN_REFUSED = ("Bad user name or password", "Not authorized")


def client_identifier(origin: float, role: str) -> str:
    """The same for each run on one session file. 23 characters is all that a broker must take."""
    return "entropulse" + hashlib.sha256(f"{origin!r} {role}".encode()).hexdigest()[:13]


class Connection:
    """How to reach one broker. Making it reads the secrets, and raises `UserError` without them."""

    def __init__(self, settings: ConnectionSettings) -> None:
        self.address = settings.address
        self._settings = settings
        self._username = settings.username or _variable(settings.username_env, "user name")
        self._password = _variable(settings.password_env, "password")
        if settings.password_file:
            self._password = _first_line(settings.password_file)
        self._tls = _tls_context(settings) if settings.tls else None
        self._has_spoken_5 = False

    async def open(
        self,
        identifier: str,
        *,
        on_message: OnMessage = lambda *_: None,
        keep_seconds: int = 0,
        message_bytes: int = LimitSettings().message_bytes,
        **options: Any,
    ) -> Client:
        """A new client that has been entered, by MQTT 5 or else 3.1.1.

        The broker keeps its session for `keep_seconds` after it goes; by 3.1.1, for as long as the
        broker is set to. A broker of MQTT 5 is asked to send nothing far over `message_bytes`, and
        what comes anyway is cut short. `options` are further arguments of `aiomqtt.Client`.
        """
        options = self._options() | {"identifier": identifier} | options
        properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        properties.ReceiveMaximum, properties.SessionExpiryInterval = IN_FLIGHT, keep_seconds
        # What is only somewhat too large still comes, so that its sender's user is told.
        properties.MaximumPacketSize = largest = min(2 * message_bytes + _HEADER_BYTES, _MQTT_MOST)
        five = {"protocol": aiomqtt.ProtocolVersion.V5, "properties": properties}
        try:
            client = Client(on_message, largest, clean_start=not keep_seconds, **five, **options)
            await client.__aenter__()
        except NoAnswerError:  # Some old brokers hang up on MQTT 5, and so does a bad link.
            if self._has_spoken_5:
                raise
        except aiomqtt.exceptions.MqttConnectError as error:
            if str(error.rc) != "Unsupported protocol version":
                raise
        else:
            self._has_spoken_5 = True
            return client
        return await Client(
            on_message, largest, clean_session=not keep_seconds, **options
        ).__aenter__()

    def _options(self) -> dict[str, Any]:
        settings = self._settings
        return {
            "hostname": settings.host,
            "port": settings.port,
            "transport": "websockets" if settings.websocket else "tcp",
            "websocket_path": settings.websocket,
            "username": self._username,
            "password": self._password,
            "tls_context": self._tls,
            "keepalive": KEEPALIVE_SECONDS,
            "timeout": TIMEOUT_SECONDS,
            "logger": _SILENT,
        }

    def explain(self, error: BaseException) -> str:
        """One line on what went wrong and what to do. It holds no secret."""
        broker, cause = f"The broker at {self.address}", error.__context__
        code = getattr(error, "rc", None)
        if isinstance(error, aiomqtt.exceptions.MqttConnectError) and isinstance(code, ReasonCode):
            if str(code) not in _LOGIN_REFUSED:
                why = getattr(error, "__notes__", [code])[0]
                return f"{broker} refused the connection ({why}). See the broker's log."
            if self._username is None:
                return f"{broker} wants a login. Set username, and password_env or password_file."
            return f"{broker} refused the user name or password. Correct them and start again."
        if isinstance(error, HungUpError) and str(error):
            return f"{broker} ended the connection ({error}). See the broker's log."
        if isinstance(error, NoProgressError):
            return f"{broker} has stopped acknowledging messages. Check it and the network."
        if isinstance(cause, WebsocketConnectionError):
            return (
                f"{broker} opens no WebSocket at {self._settings.websocket}. Check the port and "
                "the path (websocket_path), and whether it wants ws:// or wss://."
            )
        if isinstance(error, NoAnswerError):
            if self._tls:
                return f"{broker} hung up. If it wants a client certificate, check cert_file."
            return (
                f"{broker} does not answer. Check the port; if it is for TLS, use mqtts://, and "
                "for WebSockets ws:// or wss://."
            )
        if isinstance(cause, ssl.SSLCertVerificationError):
            return (
                f"{broker} has a TLS certificate that cannot be trusted "
                f"({cause.verify_message.rstrip('.')}). Check ca_file and the host's name."
            )
        if self._tls and isinstance(cause, ssl.SSLError | ConnectionResetError):
            return f"TLS with {self.address} failed. Check that the port is for TLS, and cert_file."
        if isinstance(cause, OSError):
            why = "no answer" if isinstance(cause, TimeoutError) else cause.strerror or cause
            return (
                f"Cannot reach the broker at {self.address} ({why}). "
                "Start it, or correct the address."
            )
        return f"The connection to {self.address} was lost. Check the broker and the network."


def _variable(name: str | None, holds: str) -> str | None:
    if name and not os.environ.get(name):
        raise UserError(f"The environment variable {name} is not set. Put the {holds} in it.")
    return os.environ[name] if name else None


def _first_line(path: Path) -> str:
    try:
        lines = path.expanduser().read_text("utf-8-sig").splitlines()
    except (OSError, ValueError) as error:
        why = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
        raise UserError(f"Cannot read {path} ({why}). Correct password_file.") from None
    if not lines or not lines[0]:
        raise UserError(f"{path} holds no password. Put it on the first line.")
    return lines[0]


def _tls_context(settings: ConnectionSettings) -> ssl.SSLContext:
    ca, cert, key = (
        path and path.expanduser()
        for path in (settings.ca_file, settings.cert_file, settings.key_file)
    )
    for name, path in (("ca_file", ca), ("cert_file", cert), ("key_file", key)):
        if path and not os.access(path, os.R_OK):
            raise UserError(f"Cannot read {path}. Correct {name}, or the file's permissions.")
    try:
        context = ssl.create_default_context(cafile=ca)
    except OSError:
        raise UserError(f"{ca} holds no PEM certificate. Correct ca_file.") from None
    try:
        if cert:
            context.load_cert_chain(cert, key, password="")  # With none, OpenSSL would prompt.
    except OSError:
        raise UserError(
            f"Cannot use the client certificate {cert}. Give cert_file and its unencrypted "
            "key_file, both in PEM."
        ) from None
    return context


def pauses() -> Iterator[float]:
    """Seconds to wait before each new attempt."""
    yield from (0.1, 0.2, 0.5, 1.0)
    while True:
        yield 2.0


class _DaemonThreads(ThreadPoolExecutor):
    """aiomqtt connects on an executor. A host that never answers must not hold up the exit."""

    def submit(self, work: Callable[..., _T], /, *args: Any, **kwargs: Any) -> Future[_T]:
        return background.call("mqtt connect", lambda: work(*args, **kwargs))


def new_loop() -> asyncio.AbstractEventLoop:
    """An event loop that suits aiomqtt, which on Windows the default one does not."""
    loop = asyncio.SelectorEventLoop()
    loop.set_default_executor(_DaemonThreads())
    # paho's socket callbacks can fire after their socket has closed, which harms nothing.
    loop.set_exception_handler(lambda _, details: logging.getLogger(__name__).debug("%s", details))
    return loop


def run(work: Coroutine[Any, Any, _T]) -> _T:
    """Like `asyncio.run`, on such a loop."""
    with asyncio.Runner(loop_factory=new_loop) as runner:
        return runner.run(work)
