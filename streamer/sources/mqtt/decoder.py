"""From a topic and any bytes to packets, or to a refusal."""

from typing import Any

from streamer.core import fast_json
from streamer.settings.inputs import PLACEHOLDER, LimitSettings
from streamer.settings.mqtt import MqttSettings
from streamer.sources.housekeeping import left_out_line
from streamer.sources.mqtt.check import malformed
from streamer.sources.mqtt.fields import read_fields
from streamer.sources.mqtt.packet import Packet
from streamer.sources.mqtt.routine import Routine
from streamer.sources.mqtt.selection import REMEDY, LeftOut, Selector
from streamer.sources.mqtt.shapes import OWN_TOPIC, own, shape_of
from streamer.sources.mqtt.topics import is_device_report
from streamer.sources.roster import RefusedError, printable

_NESTS = (dict, list)
_NO_VALUE = frozenset({"none", "nan", "unknown", "unavailable"})
"""What ESPHome and sketches print when a sensor has no reading."""


def levels_of(topic: str) -> list[str]:
    return [printable(level) for level in topic.split("/")]


class Decoder:
    """Parses a message and reads it by its shape, on the MQTT input's thread."""

    def __init__(self, settings: MqttSettings, limits: LimitSettings) -> None:
        self._fields = settings.fields
        self._subject, self._channel = settings.subject, settings.channel
        self._limits = limits
        self._selector = Selector(settings)
        self._last_levels = {topic.rpartition("/")[2] for topic in settings.filters}

    def check_size(self, payload: bytes) -> None:
        if len(payload) > self._limits.message_bytes:
            raise RefusedError(
                "size",
                f"it has over {self._limits.message_bytes} bytes. Send smaller ones, or raise "
                "limits.message_bytes.",
            )

    def decode(
        self,
        levels: list[str],
        payload: bytes,
        left_out: LeftOut | None = None,
        routine: Routine | None = None,
    ) -> list[Packet]:
        """`levels` are from `levels_of`. Raises `RefusedError` and nothing else.

        The channels that are not taken are added to `left_out`. The topic's `routine` is taught
        how to read more messages like this one.
        """
        left_out = [] if left_out is None else left_out
        if is_device_report(levels) and levels[-1] not in self._last_levels:
            raise RefusedError("housekeeping", "it is a report on the device itself.")
        body = self._parse(payload)
        mapped = self._fields and (levels[:2] != OWN_TOPIC or not _has_own_keys(body))
        shape = None if mapped else shape_of(body, levels)
        if mapped and self._fields:
            packets = read_fields(self._fields, body, levels)
        elif shape:
            packets = shape(body, levels)
        else:
            packets = self._selector.read_object(body, levels, left_out)
        for packet in packets:
            if self._subject:
                packet.subject = _fill(self._subject, levels)
            if self._channel:
                packet.channel = _fill(self._channel, levels)
            packet.channel = printable(packet.channel)
            if not (packet.subject and packet.channel):
                raise malformed("it names no subject or no channel. Set subject and channel.")
        if routine and shape is own:
            routine.learn(payload, packets[0])
        if not mapped:
            packets = self._selector.signals(packets, left_out)
        if left_out and not packets:
            raise RefusedError(
                "housekeeping", f"it has no signal. {left_out_line(left_out)} {REMEDY}"
            )
        return [packet for packet in packets if len(packet.samples) or packet.text]

    def _parse(self, payload: bytes) -> Any:
        self.check_size(payload)
        try:
            text = payload.decode().removeprefix("\ufeff").rstrip("\0")  # A C string's end.
            body = fast_json.loads(text)
        except RecursionError:
            raise self._too_deep() from None
        except ValueError:
            if payload[:20].decode(errors="replace").strip().lower() in _NO_VALUE:
                return None
            raise malformed("it is not JSON. Correct the sender, or narrow the topic.") from None
        if text.count("[") + text.count("{") > self._limits.nesting:
            layer = [body]
            for _ in range(self._limits.nesting):
                children = (
                    n.values() if type(n) is dict else n for n in layer if type(n) in _NESTS
                )
                layer = [child for part in children for child in part if type(child) in _NESTS]
            if layer:
                raise self._too_deep()
        return body

    def _too_deep(self) -> RefusedError:
        return RefusedError("nesting", "its JSON is too deep. Flatten it, or raise limits.nesting.")


def _has_own_keys(body: Any) -> bool:
    return isinstance(body, dict) and "kind" in body and ("samples" in body or "text" in body)


def _fill(template: str, levels: list[str]) -> str:
    try:
        return printable(PLACEHOLDER.sub(lambda found: levels[int(found[1]) - 1], template))
    except IndexError:
        raise malformed(f"its topic has too few levels for {template}. Narrow the topic.") from None
