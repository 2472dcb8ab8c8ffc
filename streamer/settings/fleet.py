"""Settings of a fleet: several monitors, called shards, on a Dask cluster."""

from itertools import combinations, product
from pathlib import Path
from typing import Self

from pydantic import Field, field_validator, model_validator

from streamer.core.addresses import covering
from streamer.settings.base import Table
from streamer.settings.inputs import Text
from streamer.settings.mqtt import check_filter


class ShardSettings(Table):
    name: str
    """Letters, digits, - and _. It names the shard's session files."""
    topics: list[Text] = Field(min_length=1)
    """In place of those of the [[mqtt]] table, whose other keys the shard takes."""

    @field_validator("name")
    @classmethod
    def _can_name_a_file(cls, name: str) -> str:
        plain = name.isascii() and name.replace("-", "").replace("_", "").isalnum()
        if not (plain and name[0].isalnum() and len(name) <= 40):
            raise ValueError("use up to 40 letters, digits, - and _, with a letter or digit first")
        return name

    @field_validator("topics")
    @classmethod
    def _are_filters(cls, topics: list[str]) -> list[str]:
        return [check_filter(topic) for topic in topics]


class FleetSettings(Table):
    folder: Path = Path("sessions")
    """On each node's own disk. A shard writes NAME*.entropulse here."""
    shared: Path = Path("checkpoints")
    """A folder that the fleet command and every node reach by the same path."""
    move_seconds: float = Field(default=20, ge=5, le=3600)
    """How long a silent shard waits for its own node, which has its file, before it is moved."""
    same_subjects: bool = False
    """A name means the same person in every shard. Without it, the second shard to have a subject
    bed1 calls it "bed1 (SHARD)"."""
    ca_file: Path | None = None
    """The certificate (PEM) of the authority that signed the cluster's, for a tls:// scheduler."""
    cert_file: Path | None = None
    """This command's certificate (PEM), which the scheduler asks for."""
    key_file: Path | None = None
    """That certificate's private key (PEM, unencrypted), unless it is in the same file."""
    shards: list[ShardSettings] = Field(default_factory=list)
    """The monitors of the fleet. No topic may belong to two."""

    @model_validator(mode="after")
    def _shards_are_apart(self) -> Self:
        for first, second in combinations(self.shards, 2):
            if first.name.lower() == second.name.lower():
                raise ValueError(f"two shards are named {first.name}: rename one")
            for a, b in product(first.topics, second.topics):
                if covering(a, b):
                    raise ValueError(
                        f"the shards {first.name} ({a}) and {second.name} ({b}) overlap, and would "
                        "both follow some subjects: narrow one's topics"
                    )
        if bool(self.ca_file) != bool(self.cert_file) or (self.key_file and not self.cert_file):
            raise ValueError("TLS needs both ca_file and cert_file")
        return self
