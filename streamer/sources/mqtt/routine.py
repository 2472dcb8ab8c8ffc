"""Reads a topic's messages quickly, for as long as only their samples, number and time change."""

from typing import Annotated

import msgspec
import numpy as np

from streamer.sources.mqtt.check import COUNTS_BELOW, LATEST_STAMP
from streamer.sources.mqtt.packet import Packet


class _Message(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    """Our own shape at its plainest. Whatever fits it also passes the checks in `shapes`."""

    kind: str
    samples: Annotated[list[float], msgspec.Meta(min_length=1)]
    unit: str | None = None
    rate: float | None = None
    seq: Annotated[int, msgspec.Meta(ge=0, lt=COUNTS_BELOW)] | None = None
    t: Annotated[float, msgspec.Meta(ge=-LATEST_STAMP, le=LATEST_STAMP)] | None = None


_decode = msgspec.json.Decoder(_Message).decode


def _plain(payload: bytes) -> _Message | None:
    try:
        return _decode(payload)
    except (msgspec.DecodeError, ValueError):
        return None


class Routine:
    """What the `Decoder` made of one topic's latest message, to be made of its next ones too."""

    __slots__ = ("_alike", "_declared")

    def __init__(self) -> None:
        self._declared: tuple[str, str | None, float | None] | None = None

    def learn(self, payload: bytes, packet: Packet) -> None:
        """`packet` is what the shape `own` gave for `payload`, with its final names."""
        message = _plain(payload) if packet.kind else None
        self._declared = (message.kind, message.unit, message.rate) if message else None
        self._alike = (
            packet.subject,
            packet.channel,
            packet.kind,
            packet.hint,
            packet.unit,
            packet.rate,
        )

    def read(self, payload: bytes) -> Packet | None:
        """None if the message needs the `Decoder`."""
        message = _plain(payload) if self._declared else None
        if message is None or (message.kind, message.unit, message.rate) != self._declared:
            return None
        subject, channel, kind, hint, unit, rate = self._alike
        samples = np.array(message.samples)
        return Packet(subject, channel, samples, kind, hint, unit, rate, message.t, seq=message.seq)
