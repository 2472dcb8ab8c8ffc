"""A topic's routine must give exactly what the decoder would, or leave the message to it."""

import json
import random
from dataclasses import asdict

import pytest

from streamer.settings.inputs import LimitSettings
from streamer.settings.mqtt import MqttSettings
from streamer.sources.mqtt.decoder import Decoder, levels_of
from streamer.sources.mqtt.routine import Routine
from streamer.sources.roster import RefusedError

ABSENT = object()
FIELDS = {
    "kind": ["rr", "RR", "ecg", "marker", "battery", "", 3, None, ABSENT],
    "unit": ["ms", "s", " µV\n", 5, None, ABSENT],
    "rate": [ABSENT, 250, 0.0, -1, 1e12, "250", True, None],
    "seq": [7, 0, 7.0, 7.5, -1, 2**53, True, "7", None, ABSENT],
    "t": [ABSENT, 12, 1.7e9, 1.7e12, -3.5, float("nan"), True, "12", None],
    "samples": [[812], [1, 2.5], [], [None], ["812"], [True], [10**400], [2**70], [[1]], 812],
    "missing": [ABSENT, 2],
    "times": [ABSENT, [5.0]],
    "subject": [ABSENT, "other"],
    "text": [ABSENT, "note"],
}
"""The first value of each is the usual one."""


def fields_of(packets):
    return repr([asdict(packet) | {"dtype": packet.samples.dtype} for packet in packets])


@pytest.mark.parametrize(
    ("topic", "settings"),
    [
        ("entropulse/in/bed1/rr", {}),
        ("north/bed1/rr", {"subject": "{1}-{2}", "channel": "beats"}),
        ("entropulse/in/bed1/battery", {"fields": {"samples": "samples"}}),
    ],
)
def test_it_reads_a_message_as_the_decoder_does_or_not_at_all(topic, settings):
    decoder = Decoder(MqttSettings(url="mqtt://127.0.0.1", **settings), LimitSettings())
    routine, chance, taken = Routine(), random.Random(1), 0
    for _ in range(5000):
        body = {k: chance.choice(v) if chance.random() < 0.15 else v[0] for k, v in FIELDS.items()}
        payload = json.dumps({k: v for k, v in body.items() if v is not ABSENT}).encode()
        quick = routine.read(payload)
        try:
            packets = decoder.decode(levels_of(topic), payload, routine=None if quick else routine)
        except RefusedError:
            packets = []
        if quick:
            taken += 1
            assert fields_of([quick]) == fields_of(packets), payload
    assert 500 < taken < 4500
