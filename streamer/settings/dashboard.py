"""Settings of the dashboard."""

import re
from pathlib import Path
from typing import Self

from pydantic import Field, field_validator, model_validator

from streamer.settings.base import Table

_ORIGIN = re.compile(r"https?://([a-z0-9_.-]+|\[[0-9a-f:.]+\])(:[0-9]{1,5})?")


class DashboardSettings(Table):
    host: str = Field(default="127.0.0.1", min_length=1)
    """The address to listen on. Any but this machine's loopback needs a password."""
    port: int = Field(default=5006, ge=0, le=65535)
    """The port to listen on. 0 picks a free one."""
    password_env: str | None = Field(default=None, min_length=1)
    """The environment variable that holds the password, which programs send as a bearer token.
    Without this or `password_file`, ENTROPULSE_PASSWORD is used if it is set."""
    password_file: Path | None = None
    """A file whose first line is the password."""
    cert_file: Path | None = None
    """A certificate (PEM). It turns TLS on."""
    key_file: Path | None = None
    """That certificate's private key (PEM, unencrypted), unless it is in the same file."""
    origins: list[str] = Field(default_factory=list)
    """Where browsers find a proxy that serves the pages, such as https://monitor.example.org.
    It needs a password."""
    prefix: str = ""
    """The path under which the pages are served, such as /entropulse."""

    @field_validator("origins")
    @classmethod
    def _are_origins(cls, origins: list[str]) -> list[str]:
        tidy = [origin.lower().removesuffix("/") for origin in origins]
        if not all(map(_ORIGIN.fullmatch, tidy)):
            raise ValueError("write each as https://HOST or https://HOST:PORT; a path is a prefix")
        return tidy

    @field_validator("prefix")
    @classmethod
    def _is_a_path(cls, prefix: str) -> str:
        path = f"/{prefix.strip('/')}".removesuffix("/")
        if not re.fullmatch(r"(/[A-Za-z0-9_-]+)*", path):
            raise ValueError("write it as /NAME, in letters, digits, - and _")
        return path

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        if self.password_env and self.password_file:
            raise ValueError("set password_env or password_file, not both")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file: set that too")
        return self
