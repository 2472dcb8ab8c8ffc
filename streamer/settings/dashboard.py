"""Settings of the dashboard."""

import re
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, SecretStr, ValidationInfo, field_validator, model_validator

from streamer.core import passwords
from streamer.settings.base import Table, is_stored

Role = Literal["viewer", "operator"]

_ORIGIN = re.compile(r"https?://([a-z0-9_.-]+|\[[0-9a-f:.]+\])(:[0-9]{1,5})?")


class UserSettings(Table):
    name: str
    """What they log in as, and what their actions are recorded under."""
    role: Role = "viewer"
    """A viewer sees and downloads everything, and changes nothing. An operator can also act."""
    password_hash: SecretStr
    """What `entropulse password` prints."""

    @field_validator("name")
    @classmethod
    def _can_be_typed(cls, name: str) -> str:
        if not (0 < len(name) <= 64 and name.isprintable() and name == name.strip()) or ":" in name:
            raise ValueError("use 1 to 64 characters, with no colon and no space at either end")
        return name

    @field_validator("password_hash")
    @classmethod
    def _is_a_hash(cls, value: SecretStr, info: ValidationInfo) -> SecretStr:
        if not (is_stored(info) or passwords.HASH.fullmatch(value.get_secret_value())):
            raise ValueError("put here what `entropulse password` prints, not the password itself")
        return value


class DashboardSettings(Table):
    host: str = Field(default="127.0.0.1", min_length=1)
    """The address to listen on. Any but this machine's loopback needs a password or users."""
    port: int = Field(default=5006, ge=0, le=65535)
    """The port to listen on. 0 picks a free one."""
    password_env: str | None = Field(default=None, min_length=1)
    """The environment variable that holds the shared password, which has an operator's rights.
    Without this or `password_file`, ENTROPULSE_PASSWORD is used if it is set."""
    password_file: Path | None = None
    """A file whose first line is the password."""
    cert_file: Path | None = None
    """A certificate (PEM). It turns TLS on."""
    key_file: Path | None = None
    """That certificate's private key (PEM, unencrypted), unless it is in the same file."""
    origins: list[str] = Field(default_factory=list)
    """Where browsers find a proxy that serves the pages, such as https://monitor.example.org.
    It needs a password or users."""
    prefix: str = ""
    """The path under which the pages are served, such as /entropulse."""
    public_url: str | None = None
    """Where the links in pages lead, prefix included. Without it, to the first of `origins`, or
    else to this machine."""
    users: list[UserSettings] = Field(default_factory=list)
    """Someone who logs in by name."""

    @property
    def public_address(self) -> str | None:
        """Where browsers find the pages, if the settings say. It does not end in a slash."""
        return self.public_url or (self.origins[0] + self.prefix if self.origins else None)

    @field_validator("public_url")
    @classmethod
    def _is_an_address(cls, url: str | None) -> str | None:
        if url and not re.fullmatch(rf"(?i){_ORIGIN.pattern}(/[\w.~%-]*)*", url):
            raise ValueError("write it as https://HOST, with any port and path")
        return url and url.rstrip("/")

    @field_validator("users")
    @classmethod
    def _differ(cls, users: list[UserSettings]) -> list[UserSettings]:
        if len({user.name for user in users}) < len(users):
            raise ValueError("two users have the same name: give each their own")
        return users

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
