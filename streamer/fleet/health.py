"""The answers to a fleet's /healthz and /metrics."""

import asyncio
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.parser import text_string_to_metric_families
from prometheus_client.registry import Collector

from streamer.core.errors import UserError
from streamer.core.records import Json
from streamer.fleet.coordinator import Shard
from streamer.fleet.steering import Steering
from streamer.runs import health
from streamer.session import SessionError
from streamer.session.reader import Session

OWN_LABEL = "_fleet"
"""In place of a shard's name, on the metrics of the monitor that watches the shards."""
_WORST_FIRST = ("silent", "failed", "stale", "starting", "behind", "ok")


def healthz(shards: Sequence[Shard]) -> tuple[bool, Json]:
    """The fleet stands as its worst shard does."""
    states = {shard.plan.name: shard.state for shard in shards}
    worst = min(states.values(), key=_WORST_FIRST.index)
    return worst == "ok", {"status": worst, "shards": states}


class _Families(Collector):
    def __init__(self) -> None:
        self.by_name: dict[str, Metric] = {}

    def add(self, shard: str, text: bytes) -> None:
        for family in text_string_to_metric_families(text.decode()):
            samples = [s._replace(labels={"shard": shard, **s.labels}) for s in family.samples]
            family.samples = []
            self.by_name.setdefault(family.name, family).samples += samples

    def collect(self) -> Iterable[Metric]:
        return self.by_name.values()


def _own_metrics(path: Path) -> bytes | None:
    with suppress(UserError, SessionError), Session(path) as session:
        return health.metrics(session)
    return None


async def metrics(steering: Steering, own_file: Path) -> bytes:
    """Every shard's metrics, each with the label ``shard``."""
    shards = steering.shards
    texts = await asyncio.gather(
        asyncio.to_thread(_own_metrics, own_file), *map(steering.metrics, shards)
    )
    families = _Families()
    for name, text in zip((OWN_LABEL, *(s.plan.name for s in shards)), texts, strict=True):
        families.add(name, text or b"")
    for name, about, values in (
        ("up", "1 while /healthz passes.", [s.state == "ok" for s in shards]),
        (
            "files_missing",
            "Earlier files on nodes that are away.",
            [len(s.missing) for s in shards],
        ),
    ):
        family = GaugeMetricFamily(f"entropulse_{name}", about, labels=["shard"])
        for shard, value in zip(shards, values, strict=True):
            family.add_metric([shard.plan.name], value)
        families.by_name[family.name] = family
    registry = CollectorRegistry()
    registry.register(families)
    return generate_latest(registry)
