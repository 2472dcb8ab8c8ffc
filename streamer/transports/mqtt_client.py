"""An aiomqtt client that acknowledges only when told to, and reads the broker's verdicts.

aiomqtt does neither, so this sets the callbacks of the paho client beneath it. It is the only
module that uses private parts of those libraries: aiomqtt's ``_client`` and ``_disconnected``, and
paho's ``_sock`` and ``_packet_queue``.
"""

import asyncio
import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import aiomqtt
from paho.mqtt.client import PUBACK
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.reasoncodes import ReasonCode

from streamer.transports.mqtt_socket import MessageSocket, OnMessage

_MOST_IN_FLIGHT = 200
_SLOWEST_LINK = 4000
"""Bytes a second. A large message is given the time that it would take at this speed."""
_MOST_FILTERS = 8
"""In one SUBSCRIBE. AWS IoT hangs up on more."""
_LONGEST_TOPIC, _LARGEST_PACKET, _HEADER_BYTES = 65_535, 2**28, 10
_BAD_MESSAGE = (0x81, 0x90, 0x95, 0x99)
"""Malformed packet, topic name invalid, packet too large, and payload format invalid."""
_MAYBE_THE_MESSAGE = (*_BAD_MESSAGE, 0x80, 0x82, 0x83, 0x87)
"""Also unspecified, protocol and implementation-specific errors, and not authorized."""


class NoAnswerError(aiomqtt.MqttError):
    """The port is open, but what is behind it hung up or kept silent."""


class NoProgressError(aiomqtt.MqttError):
    """The broker has stopped acknowledging what is published."""


class HungUpError(aiomqtt.MqttError):
    """The connection has ended. Its text is the broker's reason, or empty."""


def _reason(code: object, properties: object = None) -> str:
    """A reason code's name, and any words that the broker has added."""
    words = "".join(filter(str.isprintable, getattr(properties, "ReasonString", "")[:200]))
    return f"{code}: {words}" if words else str(code)


@dataclass(slots=True)
class Publication:
    """A message to publish at QoS 1, and the broker's answer."""

    topic: str
    payload: str
    retain: bool = False
    accepted: bool = False
    refusal: str = ""
    """The broker's reason. MQTT 3.1.1 has none: there, a refused message counts as accepted."""
    hopeless: bool = False
    """Whether the refusal blames the message itself, so that to try again is of no use."""
    hung_up: bool = False
    """Whether the broker hung up before it answered, and did not give another cause."""


class Client(aiomqtt.Client):
    """One connection, run by the event loop that made it. Get one from `Connection.open`."""

    def __init__(self, on_message: OnMessage, largest: int, **options: Any) -> None:
        super().__init__(max_inflight_messages=_MOST_IN_FLIGHT, **options)
        self.speaks_5 = options.get("protocol") == aiomqtt.ProtocolVersion.V5
        self.refusals: dict[str, str] = {}
        """The broker's reason for each filter that it has refused."""
        self.last_word = ""
        """Its reason for refusing or ending the connection, which only MQTT 5 can give."""
        self._may_be_a_message = self._retains = True
        self._window, self._most_bytes = _MOST_IN_FLIGHT, _LARGEST_PACKET
        self._in_flight: dict[int, Publication] = {}
        self._answered = asyncio.Event()
        self._hung_up = self._broker_answered = False
        self._disconnected.add_done_callback(self._note_end)
        self._set_callbacks(on_message, largest)

    def _set_callbacks(self, on_message: OnMessage, largest: int) -> None:
        paho: Any = self._client
        opened, connected, disconnected = paho.on_socket_open, paho.on_connect, paho.on_disconnect

        def on_socket_open(_: Any, userdata: Any, sock: Any) -> None:
            paho._sock = MessageSocket(sock, on_message, largest, has_properties=self.speaks_5)
            opened(paho, userdata, sock)

        def on_connect(_: Any, userdata: Any, flags: Any, code: Any, properties: Any) -> None:
            self._broker_answered = True
            self._window = min(self._window, getattr(properties, "ReceiveMaximum", self._window))
            self._most_bytes = getattr(properties, "MaximumPacketSize", self._most_bytes)
            self._retains = bool(getattr(properties, "RetainAvailable", True))
            self.last_word = _reason(code, properties) if code.is_failure else ""
            connected(paho, userdata, flags, code, properties)

        def on_disconnect(_: Any, userdata: Any, flags: Any, code: Any, properties: Any) -> None:
            if flags.is_disconnect_packet_from_server and code.is_failure:
                self.last_word = _reason(code, properties)
                self._may_be_a_message = code.value in _MAYBE_THE_MESSAGE
            if self._broker_answered:
                disconnected(paho, userdata, flags, code, properties)
            else:  # aiomqtt would wait for its timeout.
                self._hung_up = True
                connected(paho, None, None, ReasonCode(PacketTypes.CONNACK, "Unspecified error"))

        def on_publish(_: Any, __: Any, packet_id: int, code: ReasonCode, properties: Any) -> None:
            if message := self._in_flight.pop(packet_id, None):
                message.accepted = not code.is_failure
                message.refusal = "" if message.accepted else _reason(code, properties)
                message.hopeless = code.value in _BAD_MESSAGE
                self._answered.set()

        paho.on_socket_open, paho.on_connect = on_socket_open, on_connect
        paho.on_disconnect, paho.on_publish = on_disconnect, on_publish

    def _note_end(self, ended: asyncio.Future[None]) -> None:
        if not ended.cancelled():
            ended.exception()  # Or asyncio logs that nobody looked at it.
        self._answered.set()

    async def __aenter__(self) -> Self:
        try:
            return await super().__aenter__()
        except BaseException as error:
            opened = self._client.socket() is not None
            self.abort()
            timed_out = str(error) == "Operation timed out"
            if self._hung_up or (type(error) is aiomqtt.MqttError and (opened or timed_out)):
                raise NoAnswerError from None
            if self.last_word:
                error.add_note(self.last_word)
            raise

    async def __aexit__(self, *details: Any) -> None:
        try:
            await super().__aexit__(*details)
        finally:
            self.abort()

    def abort(self) -> None:
        """Close the socket with no goodbye, so that the broker publishes the will."""
        paho: Any = self._client
        if sock := paho.socket():
            paho.on_socket_unregister_write(paho, None, sock)
            paho.on_socket_close(paho, None, sock)
            paho._sock = None
            sock.close()

    @property
    def lost(self) -> bool:
        return self._disconnected.done()

    def raise_if_lost(self) -> None:
        if self.lost:
            for message in self._in_flight.values():
                message.hung_up = self._may_be_a_message
            raise HungUpError(self.last_word)

    async def subscribe_to(self, filters: Sequence[str], qos: int = 1) -> list[str]:
        """Returns the filters that the broker refused, which aiomqtt does not raise for.

        An answer comes behind the messages that the broker has kept, so it has no time limit.
        """
        refused = {}
        for batch in self._batches(filters):
            asking = asyncio.ensure_future(
                self.subscribe([(topic, qos) for topic in batch], timeout=float("inf"))
            )
            try:
                either: list[asyncio.Future[Any]] = [asking, self._disconnected]
                await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
                if not asking.done():
                    self.raise_if_lost()
            finally:
                asking.cancel()
            codes: Sequence[Any] = asking.result()
            for topic, code in zip(batch, codes, strict=False):
                if getattr(code, "value", code) >= 0x80:
                    refused[topic] = _reason(code)
        self.refusals |= refused
        return list(refused)

    def unsubscribe_from(self, filters: Sequence[str]) -> None:
        """It does not wait for the answer."""
        for batch in self._batches(filters):
            self._client.unsubscribe(batch)

    def _batches(self, filters: Sequence[str]) -> Iterator[list[str]]:
        """As many at a time as any broker takes, and as fit in a packet of this one."""
        longest = max((len(topic.encode()) + 3 for topic in filters), default=1)
        size = max(1, min(_MOST_FILTERS, (self._most_bytes - _HEADER_BYTES) // longest))
        return (list(filters[at : at + size]) for at in range(0, len(filters), size))

    def acknowledge(self, packet_ids: Sequence[int]) -> None:
        """All in one write, where paho's own `ack` would make one for each."""
        if packet_ids and not self.lost:
            packets = b"".join(struct.pack("!BBH", PUBACK, 2, mid) for mid in packet_ids)
            self._client._packet_queue(PUBACK, packets, 0, 0)

    async def publish_all(self, messages: Sequence[Publication]) -> None:
        """Publish in order, and note each answer in its message as it comes.

        It takes as long as it needs while answers keep coming. It raises `aiomqtt.MqttError` when
        they stop or the connection ends, and the answers noted so far still hold.
        """
        largest = max((len(message.payload) for message in messages), default=0)
        sent = 0
        while sent < len(messages) or self._in_flight:
            self.raise_if_lost()
            for message in messages[sent : sent + self._window - len(self._in_flight)]:
                self._publish(message)
                sent += 1
            if not self._in_flight:
                continue
            self._answered.clear()
            try:
                async with asyncio.timeout(self.timeout + largest / _SLOWEST_LINK):
                    await self._answered.wait()
            except TimeoutError:
                raise NoProgressError from None

    def _publish(self, message: Publication) -> None:
        topic, payload = message.topic, message.payload.encode()
        message.accepted, message.hung_up, message.refusal = False, False, ""
        if len(topic.encode()) > _LONGEST_TOPIC:
            message.refusal = "The topic is too long for MQTT"
        elif len(topic.encode()) + len(payload) + _HEADER_BYTES > self._most_bytes:
            message.refusal = f"Packet too large: it takes at most {self._most_bytes} bytes"
        else:
            info = self._client.publish(topic, payload, 1, message.retain and self._retains)
            self._in_flight[info.mid] = message
        message.hopeless = bool(message.refusal)
