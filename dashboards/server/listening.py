"""What must be in order before the server starts: its address, password and certificate."""

import errno
import os
import socket
import ssl
from typing import TYPE_CHECKING

from streamer.core.addresses import is_loopback
from streamer.core.errors import UserError

if TYPE_CHECKING:  # The server listens before it spends time on importing pydantic.
    from streamer.settings.dashboard import DashboardSettings

PASSWORD_VARIABLE = "ENTROPULSE_PASSWORD"


def password_for(settings: "DashboardSettings") -> str | None:
    """The shared password. None only if there are users, or no other machine can connect."""
    if path := settings.password_file:
        try:
            password = path.read_text(encoding="utf-8-sig").partition("\n")[0].strip()
        except (OSError, UnicodeError):
            raise UserError(
                f"Cannot read the dashboard's password from {path}. Check the path, and that it "
                "is a text file that this user may read."
            ) from None
        if not password:
            raise UserError(f"{path} holds no password. Put the dashboard's on its first line.")
        return password
    if password := os.environ.get(settings.password_env or PASSWORD_VARIABLE, "").strip():
        return password
    if settings.password_env:
        raise UserError(f"{settings.password_env} is not set. Put the dashboard's password in it.")
    if not settings.users and (settings.origins or not is_loopback(settings.host)):
        where = settings.origins[0] if settings.origins else settings.host
        raise UserError(
            f"Other machines could reach the dashboard at {where}, so it needs a password. "
            f"Set {PASSWORD_VARIABLE}, or password_file under [dashboard], or add "
            "[[dashboard.users]]."
        )
    return None


def tls_for(settings: "DashboardSettings") -> ssl.SSLContext | None:
    if not settings.cert_file:
        return None
    for path in filter(None, (settings.cert_file, settings.key_file)):
        if not path.is_file():
            raise UserError(f"There is no file {path} for the dashboard's TLS. Check the path.")
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        # With no password given, OpenSSL would ask for an encrypted key's on the terminal.
        context.load_cert_chain(settings.cert_file, settings.key_file, password="")
    except OSError:
        raise UserError(
            f"Cannot use {settings.cert_file} for the dashboard's TLS. Give a readable PEM "
            "certificate as cert_file, and its own unencrypted key as key_file."
        ) from None
    return context


def url_for(settings: "DashboardSettings", port: int) -> str:
    """Where a browser on this machine finds the pages."""
    host = settings.host.strip("[]")
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    address = f"[{host}]" if ":" in host else host
    return f"{'https' if settings.cert_file else 'http'}://{address}:{port}{settings.prefix}/"


def public_url_for(settings: "DashboardSettings", port: int) -> str:
    """Where a browser on another machine finds the pages, if it can. It does not end in a slash."""
    if settings.host.strip("[]") in ("0.0.0.0", "::"):
        settings = settings.model_copy(update={"host": socket.gethostname()})
    return settings.public_address or url_for(settings, port).removesuffix("/")


def listen(host: str, port: int) -> socket.socket:
    address = "127.0.0.1" if host.lower() == "localhost" else host.strip("[]")
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    try:
        return socket.create_server((address, port), family=family)
    except (OSError, TypeError) as error:  # A name that cannot be encoded is a TypeError.
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            raise UserError(
                f"Port {port} is in use, so the dashboard cannot start. Choose another with "
                "--port, or any free one with --port 0."
            ) from None
        raise UserError(
            f"The dashboard cannot listen on {host}:{port}. Give an address of this machine, "
            "and a port above 1023."
        ) from None
