"""Settings that all live inputs share, and those of LSL and Bluetooth."""

import re
from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from streamer.core.units import INTERVAL_UNITS, seconds_per
from streamer.measures.kinds import WAVEFORMS, Kind
from streamer.settings.base import Table

LOWEST_RATE, HIGHEST_RATE = 0.001, 100_000.0
PLACEHOLDER = re.compile(r"\{([^{}]*)\}")

Text = Annotated[str, Field(min_length=1, max_length=200, pattern=r"^[^\x00-\x1f]*$")]


class SignalSettings(Table):
    """What can be said of a source's channels, in place of what the source says."""

    kind: Kind | None = None
    """The kind of every channel taken. Without it, each kind is inferred from the metadata."""
    unit: Text | None = None
    """Their unit. For beat intervals: s, ms or 1/1024s."""
    rate: float | None = Field(default=None, ge=LOWEST_RATE, le=HIGHEST_RATE)
    """Their sample rate in Hz, if they are waveforms. It is taken as true, and never measured."""

    @model_validator(mode="after")
    def _suits_the_kind(self) -> Self:
        if self.kind == "rr" and self.unit and seconds_per(self.unit) is None:
            raise ValueError(f"the unit of beat intervals must be {INTERVAL_UNITS}")
        if self.rate and self.kind and self.kind not in WAVEFORMS:
            raise ValueError(f"{self.kind} is a beat series and has no rate: take rate out")
        return self


class LslSettings(SignalSettings):
    name: Text = "*"
    """The stream's name. In this and the next three, * and ? are wildcards."""
    type: Text = "*"
    """The stream's type, in any letter case."""
    source_id: Text = "*"
    """The stream's source id."""
    host: Text = "*"
    """The name of the machine that sends it, in any letter case."""
    subject: Text = "{name}"
    """Whose signals these are. {name}, {type}, {source_id} and {host} stand for the stream's."""
    labels: list[Text] = Field(default_factory=list)
    """Names for the stream's channels, in order, in place of its own."""
    channels: list[Text | Annotated[int, Field(ge=1)]] = Field(default_factory=list)
    """The channels to take, by name (with wildcards) or by number from 1. Without it, all."""

    @field_validator("subject")
    @classmethod
    def _names_stream_fields(cls, subject: str) -> str:
        if set(PLACEHOLDER.findall(subject)) - {"name", "type", "source_id", "host"}:
            raise ValueError("in braces, use {name}, {type}, {source_id} or {host}")
        return subject


class LimitSettings(Table):
    message_bytes: int = Field(default=8_000_000, ge=1)
    """The size of an MQTT message."""
    nesting: int = Field(default=16, ge=2, le=200)
    """How deep its JSON may be."""
    subjects: int = Field(default=10_000, ge=1)
    """Subjects at one time."""
    channels_per_subject: int = Field(default=512, ge=1)
    """Channels of one subject."""
    channels: int = Field(default=20_000, ge=1)
    """Channels of all subjects together."""
    messages_per_second: float = Field(default=5000, gt=0)
    """Messages on one MQTT topic, or markers on one LSL stream. Twenty seconds' worth may come at
    once."""
    samples_per_second: float = Field(default=10_000_000, gt=0)
    """Samples on one MQTT topic or one LSL stream, with the same allowance."""


class BluetoothSettings(Table):
    name: Text = "*"
    """The strap's name, or its address, in any letter case. * and ? are wildcards."""
    subject: Text = "{name}"
    """Whose heart it is. {name} and {address} stand for the strap's."""

    @field_validator("subject")
    @classmethod
    def _names_strap_fields(cls, subject: str) -> str:
        if set(PLACEHOLDER.findall(subject)) - {"name", "address"}:
            raise ValueError("in braces, use {name} or {address}")
        return subject
