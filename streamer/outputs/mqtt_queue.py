"""One table's records on their way to the broker, with those that it refuses kept apart."""

import time
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import islice
from urllib.parse import quote

from streamer.core.records import Json, to_json
from streamer.outputs.feed import Feed, Outgoing
from streamer.transports.mqtt_client import Publication

RETRY_SECONDS = 2.0
_MOST_REFUSED = 10_000
"""With this many kept apart, further records wait in the session file."""
_MOST_HANG_UPS = 3
"""A message on which the broker hangs up so often, when it is sent alone, is the cause."""
_BAN_SECONDS = 600.0
_LONG_TOPIC = 256
"""Bytes. AWS IoT hangs up on a longer one."""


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
    suspect: bool = False
    """Whether the broker has hung up with it under way. It then goes alone, to see if it is why."""
    hang_ups: int = 0
    """Those while it was alone."""

    @property
    def likeness(self) -> str | None:
        """What it shares with the messages that a broker would hang up on too. An alert deserves
        a try of its own, unless its topic is long."""
        if len(self.message.topic.encode()) > _LONG_TOPIC:
            return "a long topic"
        return None if self.outgoing.record["type"] == "alert" else self.message.topic


class PublishQueue:
    """Keeps each record until the broker accepts it. The MQTT output's thread runs it.

    Each topic's records stay in order. A topic that is refused holds up no other: its records are
    kept apart, and the first of them is tried again every `RETRY_SECONDS`. A record that the
    broker can never take goes to `set_aside`, with the reason.
    """

    def __init__(
        self, feed: Feed, prefix: str, retain: bool, set_aside: Callable[[Feed, Json, str], None]
    ) -> None:
        self.feed = feed
        self._prefix, self._retain, self._set_aside = prefix, retain, set_aside
        self._waiting: deque[Entry] = deque()
        self._refused: dict[str, deque[Entry]] = {}
        self._retry_at = 0.0
        self._others_pass = False
        """Whether a record has been accepted since the last new topic was refused."""
        self._bans: dict[str | None, tuple[float, str]] = {}
        """By `Entry.likeness`, until when such messages are set aside untried, and why."""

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
            if taken and (taken[0].suspect or self._waiting[0].suspect):
                break
            entry = self._waiting.popleft()
            until, why = self._bans.get(entry.likeness, (0.0, ""))
            if time.monotonic() < until:
                self._give_up([entry], why)
            else:
                self._refused.get(entry.message.topic, taken).append(entry)
        return taken

    def settle(self, entries: list[Entry], last_word: str) -> None:
        """Confirm what was accepted, and keep the rest. `last_word` is why the broker hung up."""
        accepted: list[Outgoing] = []
        again: list[Entry] = []
        for entry in entries:
            message = entry.message
            if message.hung_up:
                entry.suspect, message.hung_up = True, False
                entry.hang_ups += len(entries) == 1
            elif message.refusal:
                entry.suspect, entry.hang_ups = False, 0
            behind = self._refused.get(message.topic)
            if behind and behind[0] is entry:  # A retry.
                del self._refused[message.topic]
                if message.accepted:
                    accepted.append(behind.popleft().outgoing)
                    again += behind
                elif message.hopeless or entry.suspect:
                    again += behind
                else:
                    self._refused[message.topic] = behind  # Last, so that each topic has a turn.
            elif behind:  # Even if accepted, or the older record would be the one retained.
                behind.append(entry)
            elif message.accepted:
                accepted.append(entry.outgoing)
                self._others_pass = True
            elif message.hopeless:
                self._give_up([entry], message.refusal)
            elif message.refusal:
                self._refused[message.topic], self._others_pass = deque([entry]), False
            elif entry.hang_ups >= _MOST_HANG_UPS:
                why = f"it hangs up{last_word and ': '}{last_word}"
                self._give_up([entry], why)
                if entry.likeness:
                    self._bans[entry.likeness] = time.monotonic() + _BAN_SECONDS, why
            else:
                again.append(entry)
            if message.refusal:
                self._retry_at = time.monotonic() + RETRY_SECONDS
        self._waiting.extendleft(reversed(again))
        self.feed.confirm(accepted)

    def _give_up(self, entries: Iterable[Entry], why: str) -> None:
        outgoing = [entry.outgoing for entry in entries]
        for each in outgoing:
            self._set_aside(self.feed, each.record, why)
        self.feed.confirm(outgoing)

    def _read(self, most: int) -> bool:
        if sum(map(len, self._refused.values())) >= _MOST_REFUSED:
            if not self._others_pass:  # Then nothing is held up, and nothing need be lost.
                return False
            fullest = max(self._refused.values(), key=len)
            self._give_up(self._refused.pop(fullest[0].message.topic), fullest[0].message.refusal)
        for outgoing in self.feed.next(most):
            record = outgoing.record
            topic = topic_of(self._prefix, record)
            retain = self._retain and record["type"] == "alert"
            self._waiting.append(Entry(outgoing, Publication(topic, to_json(record), retain)))
        return bool(self._waiting)
