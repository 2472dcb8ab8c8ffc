"""One table's records on their way to the broker, with those that it has refused set aside."""

import time
from collections import deque
from dataclasses import dataclass
from itertools import islice
from urllib.parse import quote

from streamer.core.records import Json, to_json
from streamer.outputs.feed import Feed, Outgoing
from streamer.transports.mqtt_client import Publication

RETRY_SECONDS = 2.0
_MOST_REFUSED = 10_000
"""With this many set aside, further records wait in the session file."""


def _level(name: str) -> str:
    """A name as one level of a topic, whatever it holds."""
    return quote(name, safe=" :()") or "_"


def topic_of(prefix: str, record: Json) -> str:
    levels = [record["subject"]]
    if record["type"] != "synchrony":
        levels.append(record["channel"])
    # Every shard of a fleet has the same parts. Only its input, named by its URL, is its alone.
    if "shard" in record and not record["subject"] and "://" not in record["channel"]:
        levels[-1] += f" ({record['shard']})"
    if record["type"] == "alert":
        levels.append(record["class"])
    return "/".join([prefix, record["type"], *map(_level, levels)])


@dataclass(slots=True)
class Entry:
    outgoing: Outgoing
    message: Publication


class PublishQueue:
    """Keeps each record until the broker accepts it. The MQTT output's thread runs it.

    Each topic's records stay in order. A topic that is refused holds up no other: its records are
    set aside, and the first of them is tried again every `RETRY_SECONDS`.
    """

    def __init__(self, feed: Feed, prefix: str) -> None:
        self.feed = feed
        self._prefix = prefix
        self._waiting: deque[Entry] = deque()
        self._refused: dict[str, deque[Entry]] = {}
        self._retry_at = 0.0

    @property
    def refused(self) -> Publication | None:
        """One of the messages that are being refused, if any is."""
        firsts = (entries[0].message for entries in self._refused.values())
        return next((message for message in firsts if message.refusal), None)

    def take(self, most: int) -> list[Entry]:
        """What to publish next. Give it back to `settle`, whatever becomes of it."""
        if self._refused and time.monotonic() >= self._retry_at:
            return [entries[0] for entries in islice(self._refused.values(), most)]
        taken: list[Entry] = []
        while len(taken) < most and (self._waiting or self._read(most - len(taken))):
            entry = self._waiting.popleft()
            self._refused.get(entry.message.topic, taken).append(entry)
        return taken

    def settle(self, entries: list[Entry]) -> None:
        """Confirm what was accepted, and keep the rest."""
        accepted: list[Outgoing] = []
        again: list[Entry] = []
        for entry in entries:
            message = entry.message
            behind = self._refused.get(message.topic)
            if behind and behind[0] is entry:  # A retry.
                del self._refused[message.topic]
                if message.accepted:
                    accepted.append(behind.popleft().outgoing)
                    again += behind
                else:
                    self._refused[message.topic] = behind  # Last, so that each topic has a turn.
            elif behind:  # Even if accepted, or the older record would be the one retained.
                behind.append(entry)
            elif message.accepted:
                accepted.append(entry.outgoing)
            elif message.refusal:
                self._refused[message.topic] = deque([entry])
            else:
                again.append(entry)
            if message.refusal:
                self._retry_at = time.monotonic() + RETRY_SECONDS
        self._waiting.extendleft(reversed(again))
        self.feed.confirm(accepted)

    def _read(self, most: int) -> bool:
        if sum(map(len, self._refused.values())) >= _MOST_REFUSED:
            return False
        for outgoing in self.feed.next(most):
            record = outgoing.record
            topic, retain = topic_of(self._prefix, record), record["type"] == "alert"
            self._waiting.append(Entry(outgoing, Publication(topic, to_json(record), retain)))
        return bool(self._waiting)
