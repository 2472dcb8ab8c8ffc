"""Messages in, batches out. It knows nothing of the network, and is given the time."""

import logging
import math
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field

from paho.mqtt.client import topic_matches_sub

from streamer.core.accounts import StreamStatus
from streamer.core.records import Json
from streamer.settings.mqtt import MqttSettings
from streamer.sources.base import Batch
from streamer.sources.housekeeping import left_out_line
from streamer.sources.mqtt.check import malformed
from streamer.sources.mqtt.decoder import Decoder, levels_of
from streamer.sources.mqtt.marks import Marks, mark_of
from streamer.sources.mqtt.packet import Packet
from streamer.sources.mqtt.receipts import MOST_WITHHELD, Receipt
from streamer.sources.mqtt.routine import Routine
from streamer.sources.mqtt.selection import REMEDY, LeftOut
from streamer.sources.mqtt.sequencer import Message
from streamer.sources.mqtt.stream import Stream
from streamer.sources.roster import Allowance, Refusals, RefusedError, Roster, printable

log = logging.getLogger(__name__)

OUTPUT_PREFIX = "entropulse/out"

_TURN_MESSAGES, _TURN_BYTES = 250, 500_000
"""What one topic may add to a batch."""
_BATCH_MESSAGES, _BATCH_BYTES = 2000, 4_000_000
_TOPIC_BACKLOG_BYTES, _BACKLOG_BYTES = 64_000_000, 256_000_000
_MESSAGE_OVERHEAD = 400
_FLOOD_MESSAGES = 10_000
"""A topic with this many waiting is flooding."""
_LEARNING_SECONDS = 10.0
"""The longest that an acknowledgement waits for a rate to be learnt, which takes up to 6 s."""


@dataclass(slots=True)
class Delivery:
    """A message as the broker delivered it."""

    topic: str
    payload: bytes
    arrived: float
    receipt: Receipt | None = None
    retained: bool = False
    redelivered: bool = False


@dataclass(slots=True)
class _Topic:
    levels: list[str]
    wanted: bool
    messages: Allowance
    samples: Allowance
    waiting: deque[Delivery] = field(default_factory=deque)
    routine: Routine = field(default_factory=Routine)
    bytes: int = 0
    queued_at: float = 0.0
    """Since when it has waited for its turn, by the monotonic clock."""
    told: bool = False
    """The user has been told what is left out of its messages."""


def _is_of_ended_stay(packet: Packet, last: Json | None) -> bool:
    """Whether a message that the broker sends again was first sent before a discharge.

    `last` is the order of that stay's last message. Without it, no such message is trusted.
    """
    if last is None:
        return True
    for own, theirs in ((packet.stamp, last["stamp"]), (packet.seq, last["seq"])):
        if own is not None and theirs is not None:
            return bool(own <= theirs)
    return False  # Its mark tells whether it has come before.


class Intake:
    """Queues messages by topic, decodes them, and passes each packet to its channel's `Stream`.

    Topics take turns, so that one that floods delays only itself. The MQTT input's thread runs
    it, and other threads call `accounts` and `release` under that input's lock.
    """

    def __init__(
        self, name: str, settings: MqttSettings, roster: Roster, outputs: Sequence[str] = ()
    ) -> None:
        """`outputs` are the prefixes, besides the usual one, under which monitors publish."""
        self.refusals = Refusals()
        self.connected_at = -math.inf
        """When the connection was made. Infinite while it is down, as nothing late can come."""
        self.waived = 0
        """How many messages were let be acknowledged before they were in a batch."""
        self._name, self._settings, self._roster = name, settings, roster
        self._filters = settings.filters
        self._outputs = tuple(f"{prefix}/" for prefix in (OUTPUT_PREFIX, *outputs))
        self._decoder = Decoder(settings, roster.limits)
        self._topics: dict[str, _Topic] = {}
        self._turns: deque[_Topic] = deque()
        self._bytes = 0
        self._streams: dict[tuple[str, str], Stream] = {}
        self._busy: dict[Stream, None] = {}
        self._after_discharge: dict[Stream, Json | None] = {}
        """The streams that may yet be sent messages of an ended stay, and where that one ended."""
        self._receipts: deque[Receipt] = deque()
        self._learning: deque[Receipt] = deque()
        """Those of messages that wait for their channel's rate or unit to be learnt."""
        self._marks = Marks(name, roster.positions)
        self._fresh = -math.inf
        """When the latest message came that the broker was sending for the first time."""

    @property
    def backlog(self) -> bool:
        return bool(self._turns)

    def receive(self, delivery: Delivery) -> None:
        """Queue a message, or refuse it before it has cost anything."""
        if delivery.receipt:
            self._receipts.append(delivery.receipt)
            if not delivery.redelivered:
                self._fresh = delivery.arrived
        topic = self._topics.get(delivery.topic) or self._new_topic(delivery)
        weight = len(delivery.payload) + _MESSAGE_OVERHEAD
        try:
            if topic.wanted:
                self._admit(topic, delivery, weight)
                if not topic.waiting:
                    self._queue(topic)
                topic.waiting.append(delivery)
                topic.bytes += weight
                self._bytes += weight
                if len(topic.waiting) > _FLOOD_MESSAGES and len(self._receipts) > MOST_WITHHELD:
                    self._waive_flood(topic)
                return
        except RefusedError as error:
            self._refuse(delivery, error)
        if delivery.receipt:
            delivery.receipt.open -= 1

    def take(self, now: float, final: bool = False) -> tuple[Batch, list[Receipt]]:
        """The next batch, and what may be acknowledged once it is stored, in order of arrival."""
        messages = size = 0
        batch = Batch([], queued_at=self._turns[0].queued_at if self._turns else time.monotonic())
        for _ in range(len(self._turns)):
            if messages >= _BATCH_MESSAGES or size >= _BATCH_BYTES:
                break
            count, weight = self._take_turn(self._turns.popleft())
            messages, size = messages + count, size + weight
        busy, self._busy = self._busy, {}
        for stream in busy:
            # What a stream waits for may be in its topic's backlog.
            topic = self._topics.get(stream.topic)
            until = topic.waiting[0].arrived if topic and topic.waiting else now
            try:
                stream.take(batch, until, self.connected_at, final)
            except Exception as error:  # One channel's trouble must not stop the others.
                self._abandon(stream, error)
                continue
            if stream.busy:
                self._busy[stream] = None
        self.stop_waiting_for_rates(before=now - _LEARNING_SECONDS)
        receipts = []
        while self._receipts and self._receipts[0].open <= 0:
            receipts.append(self._receipts.popleft())
        if not self._turns:
            self._marks.forget(self._fresh)
        batch.positions |= self._marks.changes()
        return batch, receipts

    def stop_waiting_for_rates(self, before: float) -> None:
        """Waive the messages that came before then, and still wait for a rate to be learnt.

        Acknowledgements go in order, so they hold up all others, and the broker may be keeping
        back the very messages that would tell the rate.
        """
        learning = self._learning
        while learning and (learning[0].open <= 0 or learning[0].arrived < before):
            self._waive(learning.popleft())

    def acknowledged(self, through: float, now: float) -> None:
        """The broker has just been told of all that arrived up to that session time."""
        self._marks.acknowledged(through, now)

    def accounts(self) -> list[StreamStatus]:
        return [stream.snapshot() for stream in self._streams.values()]

    def release(self, subject: str) -> None:
        for key in [key for key in self._streams if key[0] == subject]:
            self._streams.pop(key).retired = True
        self._roster.release(subject)

    def _new_topic(self, delivery: Delivery) -> _Topic:
        name, limits = delivery.topic, self._roster.limits
        if len(self._topics) > 2 * max(limits.channels, len(self._turns)):
            self._topics = {name: topic for name, topic in self._topics.items() if topic.waiting}
        # The broker's subscriptions may be wider than the settings, or left from earlier ones.
        wanted = not name.startswith(self._outputs) and any(
            topic_matches_sub(pattern, name) for pattern in self._filters
        )
        topic = self._topics[name] = _Topic(
            levels_of(name[:1000]),
            wanted,
            Allowance(limits.messages_per_second, delivery.arrived),
            Allowance(limits.samples_per_second, delivery.arrived),
        )
        return topic

    def _admit(self, topic: _Topic, delivery: Delivery, weight: int) -> None:
        if delivery.retained:
            raise RefusedError("retained", "it is retained by the broker, and so is not new.")
        self._decoder.check_size(delivery.payload)
        if not topic.messages.take(1, delivery.arrived):
            raise RefusedError(
                "rate", "they come too fast. Send fewer, or raise limits.messages_per_second."
            )
        # When all the room is used, those who have used little of it still get in.
        room = _TOPIC_BACKLOG_BYTES if self._bytes < _BACKLOG_BYTES else 10_000
        if (topic.waiting or self._bytes > 2 * _BACKLOG_BYTES) and topic.bytes + weight > room:
            raise RefusedError("rate", "they come faster than they can be analysed. Send fewer.")

    def _queue(self, topic: _Topic) -> None:
        topic.queued_at = time.monotonic()
        self._turns.append(topic)

    def _take_turn(self, topic: _Topic) -> tuple[int, int]:
        count = weight = 0
        while topic.waiting and count < _TURN_MESSAGES and weight < _TURN_BYTES:
            delivery = topic.waiting.popleft()
            count, weight = count + 1, weight + len(delivery.payload) + _MESSAGE_OVERHEAD
            try:
                self._read(topic, delivery)
            except RefusedError as error:
                self._refuse(delivery, error)
            except Exception as error:  # No message may end the input.
                self._refuse(delivery, malformed(f"it could not be read ({type(error).__name__})."))
            if delivery.receipt:
                delivery.receipt.open -= 1
        topic.bytes -= weight
        self._bytes -= weight
        if topic.waiting:
            self._queue(topic)
        return count, weight

    def _decode(self, topic: _Topic, delivery: Delivery) -> list[Packet]:
        left_out: LeftOut = []
        packets = self._decoder.decode(topic.levels, delivery.payload, left_out, topic.routine)
        if left_out and not topic.told:
            topic.told, line = True, left_out_line(left_out)
            self._roster.tell(line, f"{printable(delivery.topic)}: {line} {REMEDY}")
        return packets

    def _read(self, topic: _Topic, delivery: Delivery) -> None:
        usual = topic.routine.read(delivery.payload)
        packets = [usual] if usual else self._decode(topic, delivery)
        samples = 0
        for packet in packets:
            samples += len(packet.samples)
        if not topic.samples.take(samples, delivery.arrived):
            raise RefusedError(
                "rate", "its samples come too fast. Send fewer, or raise limits.samples_per_second."
            )
        receipt, refusal = delivery.receipt, None
        for place, packet in enumerate(packets):
            try:
                stream = self._stream(packet, delivery.topic)
            except RefusedError as error:  # The message's other channels are still taken.
                refusal = error
                continue
            if stream in self._after_discharge:
                if not delivery.redelivered:  # A broker sends its repeats first.
                    del self._after_discharge[stream]
                elif _is_of_ended_stay(packet, self._after_discharge[stream]):
                    stream.drop(packet)
                    continue
            message = Message(packet, delivery.arrived, delivery.redelivered, receipt)
            if receipt and packet.seq is None and packet.stamp is None:
                mark = mark_of(delivery.topic, delivery.payload, receipt.packet_id, place)
                if self._marks.is_repeat(mark, delivery.arrived, redelivered=delivery.redelivered):
                    stream.drop(packet)
                    continue
                message.mark = mark
            if receipt:
                receipt.open += 1
            stream.add(message)
            self._busy[stream] = None
        if refusal:
            raise refusal

    def _stream(self, packet: Packet, topic: str) -> Stream:
        key, sender = (packet.subject, packet.channel), (self._name, topic)
        stream = self._streams.get(key)
        if stream is None or stream.claim.sender != sender:
            (claim,) = self._roster.claim(packet.subject, [packet.channel], sender)
            if stream:
                stream.retired = True
            shared = self._settings, self._roster, self._name, self._marks, self._learning
            position = claim.position or {}
            stream = Stream(packet, topic, claim, *shared)
            if "ended" in position:
                self._after_discharge[stream] = position["ended"]
            self._streams[key] = stream
        return stream

    def _abandon(self, stream: Stream, error: Exception) -> None:
        account = stream.account
        self._roster.tell(
            (self._name, type(error)), f"{account.subject} {account.name} starts afresh: {error!r}"
        )
        log.debug("The stream failed", exc_info=error)
        self._streams.pop((account.subject, account.name), None)
        for receipt in self._receipts:
            self._waive(receipt)

    def _refuse(self, delivery: Delivery, error: RefusedError) -> None:
        self.refusals.add(f"a message on {printable(delivery.topic)}", error)

    def _waive(self, receipt: Receipt) -> None:
        """Let a message be acknowledged with the next batch, though it will not be in it."""
        if receipt.open > 0:
            self.waived += not receipt.early
            receipt.open, receipt.early = 0, True

    def _waive_flood(self, topic: _Topic) -> None:
        """Acknowledgements go in order, and a broker whose window is full drops the messages of
        every topic."""
        for delivery in reversed(topic.waiting):
            if delivery.receipt:
                if delivery.receipt.open <= 0:
                    return
                self._waive(delivery.receipt)
