"""Settings of the outputs."""

from typing import Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, SecretStr, field_validator, model_validator

from streamer.core.records import Priority
from streamer.settings.base import Table
from streamer.settings.inputs import Text
from streamer.settings.mqtt import ConnectionSettings


def check_webhook_url(url: str) -> str:
    """The message never repeats the address, which may hold a secret."""
    parts = urlsplit(url)
    plain = url.isascii() and url.isprintable() and " " not in url
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0 or not plain:
        raise ValueError("write it as http://HOST/PATH or https://HOST/PATH")
    if parts.username or parts.password:
        raise ValueError("take the credentials out of the address, and use token_env")
    return url


class MqttOutputSettings(ConnectionSettings):
    prefix: str = Field(default="entropulse/out", pattern=r"^[^#+$\x00-\x1f][^#+\x00-\x1f]*$")
    """What every topic starts with. Give each monitor on a broker its own."""
    readings: bool = True
    """Send readings and synchrony as well as alerts."""
    client_id: Text | None = None
    """The name to connect under, which no other client may have, not even an input. Without it,
    each session file has its own."""
    status_topic: str = Field(default="status", pattern=r"^[^#+\x00-\x1f]+$")
    """The topic of the monitor's own state, after the prefix."""
    retain: bool = True
    """Have the broker keep alerts and the state for new subscribers. A broker of MQTT 5 says if it
    cannot; for one of 3.1.1 that cannot, set false."""

    @model_validator(mode="after")
    def _has_no_topic(self) -> Self:
        if self.topic:
            raise ValueError("take the topic out of the url, and set prefix instead")
        return self


class WebhookSettings(Table):
    url: str | None = None
    """Where each step of each alert is posted, as JSON."""
    url_env: str | None = None
    """The environment variable that holds that address, if the address is itself a secret."""
    token_env: str | None = None
    """The environment variable that holds a bearer token."""
    timeout: float = Field(default=10, gt=0)
    """Seconds to wait for an answer before trying again."""

    @field_validator("url")
    @classmethod
    def _is_http(cls, url: str | None) -> str | None:
        return url and check_webhook_url(url)

    @model_validator(mode="after")
    def _has_one_address(self) -> Self:
        if bool(self.url) == bool(self.url_env):
            raise ValueError("set either url or url_env")
        return self


class NotifySettings(Table):
    url: SecretStr | None = None
    """An Apprise address, such as ntfys://ntfy.example.org/ward. It is never stored or logged."""
    url_env: str | None = None
    """The environment variable that holds that address."""
    name: str | None = Field(default=None, pattern=r"^[\w][\w .-]{0,39}$")
    """What the log and the session file call this receiver. Without it, its number in the list."""
    classes: list[Literal["physiological", "technical"]] = Field(
        default=["physiological", "technical"], min_length=1
    )
    """The alerts to page about."""
    min_priority: Priority = "low"
    """The lowest priority to page about: low, medium or high."""
    subjects: list[str] | None = Field(default=None, min_length=1)
    """Names or patterns, such as ["bed1", "icu-*"]; "" is the monitor itself. Without it, all."""
    after: float = Field(default=0, ge=0)
    """Page only once nobody has acknowledged the event for this many seconds."""
    display_names: bool = False
    """Put the subject's display name in the page, and so hand it to the service."""

    @model_validator(mode="after")
    def _has_one_address(self) -> Self:
        if bool(self.url) == bool(self.url_env):
            raise ValueError("set either url or url_env")
        return self


class OutputSettings(Table):
    lsl: bool = False
    """Publish readings and alerts as LSL streams."""
    mqtt: MqttOutputSettings | None = None
    """Publish readings and alerts to an MQTT broker."""
    webhook: WebhookSettings | None = None
    """Post alerts to a web address."""
    lsl_details: bool = True
    """With lsl, also publish a details stream beside each complexity stream."""
    notify: list[NotifySettings] = Field(default_factory=list)
    """A receiver of pages: by mail, text message, chat or push."""

    @property
    def receivers(self) -> dict[str, NotifySettings]:
        """By the name of its output."""
        return {f"notify {each.name or n}": each for n, each in enumerate(self.notify, start=1)}

    @model_validator(mode="after")
    def _receivers_differ(self) -> Self:
        if len(self.receivers) < len(self.notify):
            raise ValueError("two [[outputs.notify]] have the same name: give each its own")
        return self
