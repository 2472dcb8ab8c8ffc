"""Builds the outputs that the settings ask for. A library is loaded only if its output is."""

from functools import partial
from pathlib import Path

from streamer.core.clock import SessionClock
from streamer.outputs.base import Output
from streamer.outputs.feed import Feed
from streamer.outputs.naming import AS_STORED, Naming
from streamer.session.recorder import Recorder
from streamer.settings import Settings


def build_outputs(
    everything: Settings,
    path: Path,
    recorder: Recorder,
    clock: SessionClock,
    naming: Naming = AS_STORED,
) -> list[Output]:
    settings = everything.outputs
    outputs: list[Output] = []
    feed = partial(Feed, path=path, recorder=recorder, clock=clock, naming=naming)
    if settings.mqtt:
        from streamer.outputs.mqtt import MqttOutput

        feeds = [feed("mqtt", "alerts")]
        if settings.mqtt.readings:
            feeds += [feed("mqtt", t) for t in ("readings", "synchrony")]
        outputs.append(MqttOutput(settings.mqtt, feeds, clock.origin))
    if settings.webhook:
        from streamer.outputs.webhook import WebhookOutput

        alerts = feed("webhook", "alerts")
        outputs.append(WebhookOutput(settings.webhook, alerts))
    for name, receiver in settings.receivers.items():
        from streamer.outputs.paging.output import PagingOutput
        from streamer.outputs.paging.service import Service

        outputs.append(PagingOutput(name, receiver, Service(name, receiver), feed(name, "alerts")))
        outputs[-1].dashboard = everything.dashboard.public_address
    if settings.lsl:
        from streamer.outputs.lsl import LslOutput

        outputs.append(LslOutput(clock, everything, naming))
    return outputs
