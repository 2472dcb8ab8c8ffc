"""What to subscribe to, so that each message comes exactly once."""

import math
import time
from collections.abc import Sequence
from itertools import combinations

from streamer.core.addresses import covering
from streamer.core.errors import UserError
from streamer.core.records import Json
from streamer.sources.roster import Roster
from streamer.transports.mqtt_client import Client

_STORE_SECONDS = 60.0
"""The subscriptions are stored this often, as retention deletes positions that are old."""
_SHARED = ("$share/", "$queue/")


def refuse_shared(filters: Sequence[str]) -> None:
    """Raise `UserError` for a shared subscription."""
    for topic in filters:
        if topic.startswith(_SHARED):
            raise UserError(
                f"{topic} is a shared subscription, with which the broker would split each "
                "subject's messages between monitors. Subscribe to the topic itself, and give "
                "each monitor topics of its own."
            )


def without_overlap(filters: Sequence[str]) -> dict[str, list[str]]:
    """Filters of which no two match one topic, each with the given ones that it stands for.

    A broker may send a message once for each subscription that matches it.

    >>> without_overlap(["ward/#", "ward/+/rr", "lab/+/rr", "lab/a/+", "psl/hr"])
    {'psl/hr': ['psl/hr'], 'ward/#': ['ward/#', 'ward/+/rr'], 'lab/+/+': ['lab/+/rr', 'lab/a/+']}
    """
    merged = {topic: [topic] for topic in filters}
    while True:
        for first, second in combinations(merged, 2):
            if wider := covering(first, second):
                merged[wider] = merged.pop(first) + merged.pop(second) + merged.pop(wider, [])
                break
        else:
            return merged


class Subscriptions:
    """Keeps the broker's session subscribed to what the settings ask for, and to nothing else.

    The MQTT input's thread runs it. Making it raises `UserError` for a shared subscription.
    """

    def __init__(self, identifier: str, filters: Sequence[str], roster: Roster) -> None:
        refuse_shared(filters)
        self._filters, self._roster = filters, roster
        self._key = f"{identifier} subscriptions"
        self._held: set[str] = set(roster.positions.pop(self._key, {}).get("filters", filters))
        """Those that the broker's session may have, from this run or an earlier one."""
        self._stored = -math.inf

    async def make(self, client: Client) -> list[str]:
        """Returns the filters of the settings that the broker refused.

        Filters of earlier settings are ended only once the new ones hold, so that nothing is
        missed. For that moment a message with no seq and no time that matches both comes twice.
        """
        merged = without_overlap(self._filters)
        refused = await client.subscribe_to(list(merged))
        apart = [part for wide in refused for part in merged[wide] if part != wide]
        if apart:
            refused += await client.subscribe_to(apart)
        granted = {*merged, *apart} - set(refused)
        if len(without_overlap(list(granted))) < len(granted):
            self._roster.tell(
                self._key,
                f"The topics {', '.join(apart)} overlap, and the broker allows no one subscription "
                "that covers them. A message with no seq and no time may be stored twice. Write "
                "topics that do not overlap.",
            )
        if stale := sorted(self._held - granted - set(refused)):
            client.unsubscribe_from(stale)
            if granted:  # The answer to this shows that the broker has ended the old ones.
                await client.subscribe_to([min(granted)])
        self._held, self._stored = granted, -math.inf
        return [topic for topic in refused if topic in self._filters]

    def positions(self) -> dict[str, Json]:
        """What to store with a batch."""
        if time.monotonic() - self._stored < _STORE_SECONDS:
            return {}
        self._stored = time.monotonic()
        return {self._key: {"filters": sorted(self._held)}}
