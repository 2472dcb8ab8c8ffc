"""An aiomqtt client that acknowledges only when told to, and reads the broker's verdicts.

aiomqtt does neither, so this sets the callbacks of the paho client beneath it. It is the only
module that uses private parts of those libraries: aiomqtt's ``_client`` and ``_disconnected``, and
paho's ``_sock`` and ``_packet_queue``.
"""

import asyncio
import struct
from collections.abc import Sequence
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


class NoAnswerError(aiomqtt.MqttError):
    """The port is open, but what is behind it hung up or kept silent."""


class NoProgressError(aiomqtt.MqttError):
    """The broker has stopped acknowledging what is published."""


@dataclass(slots=True)
class Publication:
    """A message to publish at QoS 1, and the broker's answer."""

    topic: str
    payload: str
    retain: bool = False
    accepted: bool = False
    refusal: str = ""
    """The broker's reason. MQTT 3.1.1 has none: there, a refused message counts as accepted."""


class Client(aiomqtt.Client):
    """One connection, run by the event loop that made it. Get one from `Connection.open`."""

    def __init__(self, on_message: OnMessage, largest: int, **options: Any) -> None:
        super().__init__(max_inflight_messages=_MOST_IN_FLIGHT, **options)
        self.speaks_5 = options.get("protocol") == aiomqtt.ProtocolVersion.V5
        self._window = _MOST_IN_FLIGHT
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
            connected(paho, userdata, flags, code, properties)

        def on_disconnect(*details: Any) -> None:
            if self._broker_answered:
                disconnected(*details)
            else:  # aiomqtt would wait for its timeout.
                self._hung_up = True
                connected(paho, None, None, ReasonCode(PacketTypes.CONNACK, "Unspecified error"))

        def on_publish(_: Any, __: Any, packet_id: int, code: ReasonCode, ___: Any) -> None:
            if message := self._in_flight.pop(packet_id, None):
                message.accepted = not code.is_failure
                message.refusal = "" if message.accepted else str(code)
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

    async def subscribe_to(self, filters: Sequence[str], qos: int = 1) -> list[str]:
        """Returns the filters that the broker refused, which aiomqtt does not raise for.

        The answer comes behind the messages that the broker has kept, so it has no time limit.
        """
        asking = asyncio.ensure_future(
            self.subscribe([(topic, qos) for topic in filters], timeout=float("inf"))
        )
        try:
            either: list[asyncio.Future[Any]] = [asking, self._disconnected]
            await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
            if not asking.done():
                raise aiomqtt.MqttError("lost")
        finally:
            asking.cancel()
        codes = [getattr(code, "value", code) for code in asking.result()]
        return [topic for topic, code in zip(filters, codes, strict=False) if code >= 0x80]

    def unsubscribe_from(self, filters: Sequence[str]) -> None:
        """It does not wait for the answer."""
        if filters:
            self._client.unsubscribe(list(filters))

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
            if self.lost:
                raise aiomqtt.MqttError("lost")
            for message in messages[sent : sent + self._window - len(self._in_flight)]:
                message.accepted, message.refusal = False, ""
                info = self._client.publish(message.topic, message.payload, 1, message.retain)
                self._in_flight[info.mid] = message
                sent += 1
            self._answered.clear()
            try:
                async with asyncio.timeout(self.timeout + largest / _SLOWEST_LINK):
                    await self._answered.wait()
            except TimeoutError:
                raise NoProgressError from None
