"""Stands between paho and its socket, and takes the incoming messages out of what paho reads.

paho spends three system calls, a lock and a table of properties on each message, which is as much
as all the rest of the input. It still gets every other packet, and does all the writing.
"""

import socket
import ssl
import time
from collections.abc import Callable
from typing import Any

OnMessage = Callable[[str, bytes, int, bool, bool], None]
"""Takes the topic, the payload, the packet id (0 if none is to be acknowledged), and whether the
message is retained and whether it is being sent again."""

_READ_BYTES, _TURN_BYTES = 65_536, 250_000
"""The most that is read in one call, and before the event loop's other work has a turn."""
_TYPE, _PUBLISH = 0xF0, 0x30
_RETAIN, _QOS, _DUP = 0b0001, 0b0110, 0b1000
_PING_RESPONSE = b"\xd0\x00"
_PING_RESPONSE_SECONDS = 0.5


def _length_at(data: bytes, at: int) -> tuple[int, int]:
    """MQTT's variable byte integer, and where it ends. `IndexError` if it is not all there."""
    if (length := data[at]) < 0x80:
        return length, at + 1
    length = 0
    for shift in (0, 7, 14, 21):
        byte, at = data[at], at + 1
        length |= (byte & 0x7F) << shift
        if byte < 0x80:
            return length, at
    raise ConnectionError("what the port sends is not MQTT")


class MessageSocket:
    """Wraps a plain, TLS or WebSocket connection. The client's event loop runs it."""

    def __init__(
        self, sock: Any, on_message: OnMessage, largest: int, *, has_properties: bool
    ) -> None:
        """Of a packet of over `largest` bytes only so many are held, and delivered."""
        self.send, self.fileno, self.close = sock.send, sock.fileno, sock.close
        self._sock, self._on_message, self._has_properties = sock, on_message, has_properties
        self._unread = bytearray()
        self._needed = 0
        """The size of the packet that `_unread` begins, once it is known."""
        self._largest, self._to_skip = largest, 0
        self._for_paho = bytearray()
        self._ended = False
        self._vouched = time.monotonic()
        plain = socket.socket(fileno=sock.fileno())  # A WebSocket has no setsockopt.
        try:
            plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        finally:
            plain.detach()

    def recv(self, most: int) -> bytes:
        if not self._for_paho and not self._ended:
            self._read()
        if not self._for_paho and not self._ended:
            raise BlockingIOError
        data = bytes(self._for_paho[:most])
        del self._for_paho[:most]
        return data

    def pending(self) -> int:
        """aiomqtt goes on reading while this is not 0."""
        decrypted = self._sock.pending() if hasattr(self._sock, "pending") else 0
        return len(self._for_paho) + self._ended + decrypted

    def _read(self) -> None:
        size = 0
        while size < _TURN_BYTES and not self._ended:
            try:
                data = self._sock.recv(_READ_BYTES)
            except (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError):
                break
            except OSError:  # What came before may say why the broker hung up.
                data = b""
            self._ended = not data
            skipped = min(self._to_skip, len(data))
            self._to_skip -= skipped
            self._unread += data[skipped:]
            size += len(data)
        if len(self._unread) >= self._needed:
            self._split()
        if size and time.monotonic() - self._vouched > _PING_RESPONSE_SECONDS:
            # Any bytes show that the link lives. On a slow one, the answer to a ping waits behind
            # the messages for so long that paho would hang up.
            self._for_paho += _PING_RESPONSE
            self._vouched = time.monotonic()

    def _split(self) -> None:
        """Deal with each whole packet that has been read."""
        data, start, self._needed = bytes(self._unread), 0, 0
        while start < len(data):
            try:
                length, body = _length_at(data, start + 1)
            except IndexError:
                break
            end = body + min(length, self._largest)
            if end > len(data):
                self._needed = end - start
                break
            if data[start] & _TYPE == _PUBLISH:
                self._deliver(data[start], data, body, end)
            elif length > self._largest:
                raise ConnectionError("what the port sends is not MQTT")
            else:
                self._for_paho += data[start:end]
            start = body + length
        self._to_skip += max(0, start - len(data))
        del self._unread[:start]

    def _deliver(self, flags: int, data: bytes, start: int, end: int) -> None:
        at = start + 2 + (data[start] << 8 | data[start + 1])
        topic, packet_id = data[start + 2 : at].decode(errors="replace"), 0
        if flags & _QOS:
            packet_id, at = data[at] << 8 | data[at + 1], at + 2
        if self._has_properties:
            length, at = _length_at(data, at)
            at += length
        self._on_message(topic, data[at:end], packet_id, bool(flags & _RETAIN), bool(flags & _DUP))
