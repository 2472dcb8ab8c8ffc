"""Puts one channel's messages in the order they were sent, each once.

A message's *key* is its sequence number, or without one its stamp. One that plainly follows the
last goes straight through; one that may be early waits a little. One from behind is a repeat, or
too late, or the first of a sender that has started again: the table in `restarts` says which.
Where it cannot tell, the message is held as a *suspect*. Suspects are dropped if the old sequence
goes on, and become the new sequence if only they go on.
"""

import math
import zlib
from array import array
from bisect import bisect_left, insort
from collections import deque
from dataclasses import dataclass

from streamer.core.records import Json
from streamer.sources.mqtt.packet import Packet
from streamer.sources.mqtt.receipts import Receipt
from streamer.sources.mqtt.restarts import Facts, case_for
from streamer.timing.block import CALENDAR_FROM

_REMEMBERED = 200
"""At least this many of the latest messages are remembered, to recognise their repeats."""
_MOST_HELD = 5000
_MOST_EARLY, _EARLY_SPAN_SECONDS = 64, 10.0
"""Only so many early messages are held once their stamps span that long."""
_SUSPECT_SECONDS = 2.0
"""Suspects whose keys rise become the new sequence after this long."""
_LONE_SUSPECT_SECONDS = 4.0
"""Suspects whose keys do not rise are dropped after this long."""
_PERSISTENT_SECONDS, _LIVE_PACE = 5.0, 2
"""Messages that come from behind for this long, at under twice real time, are no repeats."""
_COUNTER_SIZES = (2**8, 2**16, 2**32)


@dataclass(slots=True)
class Message:
    """A packet, with how it arrived and what the sequencer found out about it."""

    packet: Packet
    arrived: float
    redelivered: bool = False
    """The broker says that it has sent it before."""
    receipt: Receipt | None = None
    mark: int | None = None
    """For a message with no number and no stamp: see `marks`."""
    skipped: int | None = None
    restarted: bool = False

    @property
    def key(self) -> float:
        packet = self.packet
        return packet.seq if packet.seq is not None else packet.stamp or 0.0


def _digest(packet: Packet) -> int:
    """A checksum of the values. Equal values alone never make a message a repeat."""
    return zlib.crc32(packet.text.encode() if packet.text else packet.samples.data)


class _Memory:
    """The latest messages of one sequence, in three compact columns."""

    __slots__ = ("digests", "keys", "stamps")

    def __init__(self) -> None:
        self.keys, self.stamps, self.digests = array("d"), array("d"), array("d")

    def add(self, key: float, packet: Packet) -> None:
        self.keys.append(key)
        self.stamps.append(packet.stamp or 0.0)
        self.digests.append(_digest(packet))
        if len(self.keys) > 2 * _REMEMBERED:
            del self.keys[:_REMEMBERED], self.stamps[:_REMEMBERED], self.digests[:_REMEMBERED]

    @property
    def oldest(self) -> float:
        return self.keys[0] if self.keys else math.inf

    def find(self, key: float) -> tuple[float, float] | None:
        i = bisect_left(self.keys, key)
        return (self.stamps[i], self.digests[i]) if self.keys[i : i + 1].count(key) else None


class Sequencer:
    """Orders one channel's messages, and sorts them into `ready` and `dropped`.

    The MQTT input's thread runs it. An early message waits `wait` seconds for those before it.
    """

    def __init__(self, wait: float) -> None:
        self.ready: list[Message] = []
        self.dropped: list[Message] = []
        """These two are for the caller to empty."""
        self._wait = wait
        self._first: tuple[float, float | None] = (0.0, None)
        self._key: float | None = None
        self._stamp: float | None = None
        self._sent: float | None = None
        self._numbered = False
        self._passed = -math.inf
        self._memory, self._memory_before = _Memory(), _Memory()
        self._steps: deque[float] = deque(maxlen=8)
        self._gaps: deque[tuple[float, float]] = deque(maxlen=8)
        self._early: list[Message] = []
        self._suspects: list[Message] = []
        self._behind_since: Message | None = None

    @property
    def busy(self) -> bool:
        return bool(self._early or self._suspects)

    def position_after(self, packet: Packet) -> Json:
        return {"seq": packet.seq, "stamp": packet.stamp, "first": self._first}

    def resume(self, position: Json) -> None:
        self._numbered, self._stamp = position["seq"] is not None, position["stamp"]
        self._key = position["seq"] if self._numbered else self._stamp
        self._first = tuple(position["first"])

    def add(self, message: Message) -> None:
        packet = message.packet
        if packet.seq is None and packet.stamp is None:
            self.ready.append(message)
            return
        if packet.wraps_at and packet.stamp is not None:
            self._unwrap(packet, packet.wraps_at)
        if (packet.seq is not None) != self._numbered:  # Keys of two sorts cannot be compared.
            self._begin_again()
            self._numbered = packet.seq is not None
        key = message.key
        if (
            self._early
            and key < self._early[-1].key
            and _sent_after(packet, self._early[-1].packet.sent)
        ):
            self._release(len(self._early))
        if self._key is None or key > self._key:
            self._ahead(message, key)
            return
        match case_for(self._facts(message, key)).verdict:
            case "repeat":
                self._drop_suspects()
                self.dropped.append(message)
            case "late":
                self._behind_since = self._behind_since or message
                self.dropped.append(message)
            case "drop":
                self.dropped.append(message)
            case "suspect" | "restart" as verdict:
                self._suspects.append(message)
                if verdict == "restart" or len(self._suspects) > _MOST_HELD:
                    self._promote_suspects()
            case "wrap" | "new" as verdict:
                self._begin_again()
                message.skipped = 0 if verdict == "wrap" else None
                self._pass(message, key)

    def expire(self, now: float) -> None:
        """Let go of what has waited long enough."""
        early = self._early
        due = [i for i, message in enumerate(early) if now - message.arrived >= self._wait]
        if due:
            self._release(due[-1] + 1)
        if suspects := self._suspects:
            waited = now - suspects[0].arrived
            if waited >= _SUSPECT_SECONDS and suspects[-1].key > suspects[0].key:
                self._promote_suspects()
            elif waited >= _LONE_SUSPECT_SECONDS:
                self._drop_suspects()

    def flush(self) -> None:
        self._release(len(self._early))
        self._drop_suspects()

    def _unwrap(self, packet: Packet, period: float) -> None:
        assert packet.stamp is not None
        near = self._early[-1].packet.stamp if self._early else self._stamp
        if near is not None:
            packet.stamp = round(packet.stamp + round((near - packet.stamp) / period) * period, 6)

    def _ahead(self, message: Message, key: float) -> None:
        suspects, stamp = self._suspects, message.packet.stamp
        if (
            suspects
            and not self._memory.keys
            and suspects[0].key <= 1 < suspects[-1].key == key - 1
        ):
            self._promote_suspects()  # It started again while the monitor was away.
        if self._follows(key) and not (self._early and self._early[0].key <= key):
            self._pass(message, key)
            if self._early:
                self._release(0)
            return
        known = self._memory_before.find(key)
        at = bisect_left(self._early, key, key=_key_of)
        if self._early[at : at + 1] and self._early[at].key == key:
            self.dropped.append(message)
        elif self._numbered and known == (message.packet.stamp or 0.0, _digest(message.packet)):
            self.dropped.append(message)  # A repeat from before the sender started again.
        elif message.redelivered and stamp and self._stamp and stamp < self._stamp:
            self.dropped.append(message)  # A repeat from before both restarted.
        else:
            insort(self._early, message, key=_key_of)
            self._release(int(self._holds_too_many()))

    def _holds_too_many(self) -> bool:
        """An upload arrives all at once, so waiting never releases it. Holding all of it would
        sort the messages that follow a clock reset in among those that came before."""
        early = self._early
        span = (early[-1].packet.stamp or 0.0) - (early[0].packet.stamp or 0.0)
        return len(early) > (_MOST_HELD if span < _EARLY_SPAN_SECONDS else _MOST_EARLY)

    def _follows(self, key: float) -> bool:
        if self._key is None:
            return self._numbered and key == 0
        if self._numbered:
            return key == self._key + 1
        return len(self._steps) >= 3 and key - self._key < 1.5 * min(self._steps)

    def _release(self, count: int) -> None:
        """Pass that many of the early messages, and all that then follow on."""
        early, i = self._early, 0
        while i < len(early) and (i < count or self._follows(early[i].key)):
            self._pass(early[i], early[i].key)
            i += 1
        del early[:i]

    def _pass(self, message: Message, key: float) -> None:
        packet = message.packet
        if self._key is None:
            self._first = (key, packet.stamp)
        elif self._numbered:
            message.skipped = int(key - self._key) - 1
            if message.skipped:
                self._gaps.append((self._key, key))
        else:
            if not self._follows(key):
                self._gaps.append((self._key, key))
            self._steps.append(key - self._key)
        self._key, self._stamp, self._sent = key, packet.stamp, packet.sent
        self._passed, self._behind_since = message.arrived, None
        self._memory.add(key, packet)
        self.ready.append(message)
        if self._suspects and message.arrived >= self._suspects[0].arrived:
            self._drop_suspects()

    def _facts(self, message: Message, key: float) -> Facts:
        """What the table of rules needs to know of a message whose key is not beyond the last."""
        packet, known = message.packet, self._memory.find(key)
        stamp, (first_key, first_stamp) = packet.stamp, self._first
        # A counter restarts from 0 or 1, and a calendar is not reset into the middle of a sequence.
        may_be_old = key > 1 and not self._suspects if stamp is None else stamp >= CALENDAR_FROM
        since = self._behind_since or message
        waited = message.arrived - since.arrived
        covered = (stamp or 0.0) - (since.packet.stamp or 0.0)
        return Facts(
            sends="stamp" if not self._numbered else "number" if stamp is None else "both",
            redelivered=message.redelivered,
            played=packet.missing is not None,
            known_key=known is not None,
            same_values=known is not None and known[1] == _digest(packet),
            same_stamp=known is not None and known[0] == stamp,
            last_key=key == self._key,
            counter_start=key <= 1,
            counter_wraps=key == 0 and self._key is not None and self._key + 1 in _COUNTER_SIZES,
            newer_stamp=_is_later(stamp, self._stamp),
            sent_later=_sent_after(packet, self._sent),
            renumbered=key <= first_key and _is_later(stamp, first_stamp),
            in_gap=any(before < key < after for before, after in self._gaps),
            among_remembered=key > self._memory.oldest,
            forgotten=first_key <= key < self._memory.oldest and may_be_old,
            after_silence=message.arrived - self._passed > _SUSPECT_SECONDS,
            persistent=waited > _PERSISTENT_SECONDS and covered < _LIVE_PACE * waited,
            suspects=len(self._suspects),
        )

    def _drop_suspects(self) -> None:
        self.dropped += self._suspects
        self._suspects = []

    def _begin_again(self) -> None:
        self.flush()
        self._key, self._behind_since = None, None
        self._memory, self._memory_before = _Memory(), self._memory
        self._gaps.clear()

    def _promote_suspects(self) -> None:
        suspects, self._suspects = sorted(self._suspects, key=_key_of), []
        self._begin_again()
        suspects[0].restarted = True
        for message in suspects:
            if message.key == self._key:
                self.dropped.append(message)
            else:
                self._pass(message, message.key)


def _key_of(message: Message) -> float:
    return message.key


def _is_later(stamp: float | None, than: float | None) -> bool:
    return stamp is not None and than is not None and stamp > than


def _sent_after(packet: Packet, sent: float | None) -> bool:
    """Whether the phone's clock says that it is new, whatever the sensor's says."""
    return packet.sent is not None and sent is not None and packet.sent > sent + _SUSPECT_SECONDS
