"""Builds the outputs that the settings ask for. A library is loaded only if its output is."""

from pathlib import Path

from streamer.core.clock import SessionClock
from streamer.outputs.base import Output
from streamer.outputs.feed import Feed
from streamer.session.recorder import Recorder
from streamer.settings import Settings


def build_outputs(
    everything: Settings, path: Path, recorder: Recorder, clock: SessionClock
) -> list[Output]:
    settings = everything.outputs
    outputs: list[Output] = []
    if settings.mqtt:
        from streamer.outputs.mqtt import MqttOutput

        feeds = [Feed("mqtt", "alerts", path, recorder, clock)]
        if settings.mqtt.readings:
            feeds += [Feed("mqtt", t, path, recorder, clock) for t in ("readings", "synchrony")]
        outputs.append(MqttOutput(settings.mqtt, feeds, clock.origin))
    if settings.webhook:
        from streamer.outputs.webhook import WebhookOutput

        alerts = Feed("webhook", "alerts", path, recorder, clock)
        outputs.append(WebhookOutput(settings.webhook, alerts))
    if settings.lsl:
        from streamer.outputs.lsl import LslOutput

        outputs.append(LslOutput(clock, everything))
    return outputs
