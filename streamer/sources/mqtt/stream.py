"""One channel that comes over MQTT: its order, its time and its account."""

import math
import time
from collections import deque
from operator import attrgetter

from streamer.core.accounts import StreamStatus
from streamer.core.events import Chunk
from streamer.core.records import Marker
from streamer.settings.mqtt import MqttSettings
from streamer.sources.assembler import Assembler
from streamer.sources.base import Batch
from streamer.sources.inference import ChannelSpec, infer_spec
from streamer.sources.mqtt.marks import Marks
from streamer.sources.mqtt.packet import Packet
from streamer.sources.mqtt.receipts import Receipt
from streamer.sources.mqtt.sequencer import Message, Sequencer
from streamer.sources.roster import ChannelClaim, Roster
from streamer.sources.triggers import TriggerDecoder
from streamer.timing.block import CALENDAR_FROM, StampedBlock
from streamer.timing.rate import RATE_TOLERANCE

_EVENT_PAUSE_SECONDS = 0.25
_ACCOUNT = attrgetter(*StreamStatus.__slots__)
"""Several times faster than `dataclasses.replace`, which matters over thousands of streams."""


def spec_of(packet: Packet, settings: MqttSettings) -> ChannelSpec:
    hints = (packet.channel, packet.hint)
    return infer_spec(packet.channel, hints, settings, packet.kind, packet.unit, packet.rate)


class Stream:
    """Turns one channel's packets into chunks and markers, on the MQTT input's thread."""

    def __init__(
        self,
        packet: Packet,
        topic: str,
        claim: ChannelClaim,
        settings: MqttSettings,
        roster: Roster,
        source: str,
        marks: Marks,
        learning: deque[Receipt],
    ) -> None:
        """The receipts of messages that wait for a rate or a unit are added to `learning`."""
        self._marks, self._learning = marks, learning
        self.topic, self.claim = topic, claim
        self.retired = False
        """Another stream has taken over its channel, or its subject has been released."""
        self.account = StreamStatus(packet.subject, packet.channel)
        self._settings, self._roster, self._source = settings, roster, source
        self._sequencer = Sequencer(settings.reorder_seconds)
        self._assembler: Assembler | None = None
        self._triggers: TriggerDecoder | None = None
        self._triggered = -math.inf
        self._declared: Packet | None = None
        self._position, claim.position = claim.position, None
        if self._position and "order" in self._position:
            self._sequencer.resume(self._position["order"])

    @property
    def busy(self) -> bool:
        return self._sequencer.busy or (self._assembler is not None and self._assembler.busy)

    def add(self, message: Message) -> None:
        size = message.packet.size
        self.account.received += size
        self.account.held += size
        self.claim.heard = time.monotonic()
        self._sequencer.add(message)

    def drop(self, packet: Packet) -> None:
        self.account.received += packet.size
        self.account.dropped += packet.size

    def snapshot(self) -> StreamStatus:
        return StreamStatus(*_ACCOUNT(self.account))

    def take(self, batch: Batch, now: float, connected_at: float, final: bool = False) -> None:
        """Add to `batch` what is ready, and where that leaves the stream.

        An early message waits for the others at least `reorder_seconds` from `connected_at`.
        """
        sequencer = self._sequencer
        final |= self.retired
        if final:
            sequencer.flush()
        elif sequencer.busy and now - connected_at >= self._settings.reorder_seconds:
            sequencer.expire(now)
        for message in sequencer.dropped:
            self.account.held -= message.packet.size
            self.account.dropped += message.packet.size
            self._close(message)
        for message in sequencer.ready:
            if message.packet.text or message.packet.trigger:
                self._mark(batch, message)
            else:
                self._assemble(batch, message, now)
        sequencer.dropped.clear()
        sequencer.ready.clear()
        if self._assembler:
            self._collect(batch, self._assembler, self._assembler.take(now, final))

    def _collect(self, batch: Batch, assembler: Assembler, chunks: list[Chunk]) -> None:
        if not (chunks or assembler.placed):
            return
        batch.events += chunks
        if invalid := assembler.invalid.item():
            self.account.invalid += invalid
            assembler.invalid[0] = 0
        position = assembler.position()
        for message in assembler.placed:
            assert isinstance(message, Message)
            self._close(message)
            position["order"] = self._sequencer.position_after(message.packet)
        assembler.placed.clear()
        if position["end"] > -math.inf:
            batch.positions[self.claim.key] = position

    def _mark(self, batch: Batch, message: Message) -> None:
        packet, roster = message.packet, self._roster
        t = message.arrived
        if packet.stamp is not None:
            clock = roster.device_clock(packet.subject, "unix")
            t = clock.locate(packet.stamp, -roster.clock.origin, t)
        for row, text in [(0, packet.text)] if packet.text else self._decode_triggers(message):
            after = row / packet.rate if packet.rate else 0.0
            batch.events.append(Marker(packet.subject, round(t + after, 6), text, self._source))
        batch.positions[self.claim.key] = {"order": self._sequencer.position_after(packet)}
        self.account.held -= packet.size
        self.account.accepted += packet.size
        self._close(message)

    def _decode_triggers(self, message: Message) -> list[tuple[int, str]]:
        """A code that is sent alone after a pause is a new event, even if it is the same."""
        paused = message.arrived - self._triggered >= _EVENT_PAUSE_SECONDS
        if self._triggers is None or (paused and message.packet.trigger == "event"):
            self._triggers = TriggerDecoder()
        self._triggered = message.arrived
        return self._triggers.push(message.packet.samples)

    def _assemble(self, batch: Batch, message: Message, now: float) -> None:
        packet, assembler = message.packet, self._assembler
        if assembler is None or self._has_changed(packet):
            if assembler:
                self._collect(batch, assembler, assembler.take(now, final=True))
            assembler = self._assembler = self._new_assembler(packet)
        assembler.add(self._block(message))
        if message.receipt and not assembler.settled:
            self._learning.append(message.receipt)

    def _close(self, message: Message) -> None:
        """Its packet is in the batch, or has been dropped."""
        if message.receipt:
            message.receipt.open -= 1
            message.receipt = None
        if message.mark is not None:
            self._marks.placed(message.mark, message.arrived)

    def _has_changed(self, packet: Packet) -> bool:
        """A sender that gives its own measure of its rate in each message has not changed it."""
        before = self._declared
        assert before
        if (packet.kind or before.kind) != before.kind or (
            packet.unit or before.unit
        ) != before.unit:
            return True
        rate = before.rate or 0.0
        return bool(packet.rate) and abs((packet.rate or 0.0) - rate) > RATE_TOLERANCE * rate

    def _new_assembler(self, packet: Packet) -> Assembler:
        self._declared, roster = packet, self._roster
        is_unix = packet.sent is None and (packet.stamp or 0.0) >= CALENDAR_FROM
        assembler = Assembler(
            packet.subject,
            [spec_of(packet, self._settings)],
            [self.claim],
            roster,
            roster.device_clock(packet.subject, "unix" if is_unix else str(packet.wraps_at)),
            self._source,
            self.account,
            in_messages=True,
        )
        if self._position:
            assembler.resume(self._position)
            self._position = None
        return assembler

    def _block(self, message: Message) -> StampedBlock:
        packet, arrived = message.packet, message.arrived
        block = StampedBlock(packet.samples[:, None], arrived, arrived, arrived, packet.stamps)
        block.skipped, block.restarted, block.message = message.skipped, message.restarted, message
        block.missing = packet.missing
        if packet.stamp is None:
            block.stamped, block.marks_last = False, packet.stamps is None
            if packet.stamps is not None:
                block.stamps = packet.stamps + arrived
                block.stamp = float(block.stamps[0])
            return block
        block.stamp, block.marks_last = packet.stamp, packet.marks_last
        block.exact = packet.missing is not None
        unix = -self._roster.clock.origin
        if packet.sent is not None:
            # The phone's clock says when the sensor's stamps were taken, however late they come.
            phone = self._roster.device_clock(packet.subject, "unix")
            if self.claim.end == -math.inf or message.restarted or phone.offset is None:
                phone.anchor(packet.sent, unix, arrived, -math.inf)
            assert phone.offset is not None
            block.sent = packet.sent + phone.offset
            phone.end = max(phone.end, block.sent)
            last = packet.stamp if packet.stamps is None else float(packet.stamps[-1])
            block.natural = block.sent - last
        elif packet.stamp >= CALENDAR_FROM:
            block.natural = unix
        return block
