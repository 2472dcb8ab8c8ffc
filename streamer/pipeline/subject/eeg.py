"""Counts the channels of an EEG that have a loud rhythm together, in whatever order they arrive."""

from collections.abc import Collection

from streamer.core.records import Reading
from streamer.pipeline.alerts.channel import NOISE
from streamer.pipeline.meter import INSTANT
from streamer.pipeline.subject.pairing import Waiting
from streamer.pipeline.waveform.loud_rhythm import LoudRhythmTest


def needs_the_others(reading: Reading) -> bool:
    """A loud rhythm is counted with theirs, and noise may be explained by theirs."""
    return "loud_rhythm" in reading.companions and (
        reading.quality in NOISE or reading.companions["loud_rhythm"] is not None
    )


def complete(
    waiting: list[Waiting], tests: Collection[LoudRhythmTest], reached: float
) -> tuple[list[Waiting], list[Waiting]]:
    """The readings that are complete now that every channel has `reached` a time, and the rest.

    Both are in the order of time, so that the alerts see one channel's rhythm before the noise that
    follows it on another.
    """
    done: list[Waiting] = []
    held: list[Waiting] = []
    held_up: set[str] = set()
    for each in sorted(waiting, key=lambda each: (each.reading.t, each.reading.channel)):
        reading = each.reading
        is_early = reading.t > reached + INSTANT and needs_the_others(reading)
        if is_early or reading.channel in held_up:
            held_up.add(reading.channel)
            held.append(each)
            continue
        if reading.companions.get("loud_rhythm") is not None:
            count = sum(test.was_found(reading.t) for test in tests)
            reading.companions["rhythmic_channels"] = float(max(1, count))
        done.append(each)
    return done, held
