"""Companions of systolic pressure that need other series: pulse pressure and baroreflex gain."""

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Protocol, TypeVar

import numpy as np

from algorithms.heart.companions import baroreflex, pulse_pressure
from algorithms.jit import Floats
from streamer.core.events import Channel
from streamer.core.records import Reading, known
from streamer.pipeline.meter import INSTANT
from streamer.pipeline.series.stage import Series

KINDS = ("rr", "dbp")
SAME_BEAT = 0.45
"""Seconds. A pulse reaches the finger well within this of its R wave."""
LEAST_PAIRED = 0.75
_NAMES = ("pulse_pressure", "brs_lf", "brs_hf", "brs_lf_coherence", "brs_hf_coherence")


class _OfChannel(Protocol):
    @property
    def channel(self) -> Channel: ...


_S = TypeVar("_S", bound=_OfChannel)
Beats = tuple[Floats, Floats]
"""The times and the values of a series' kept beats."""


def partners(systolic: _OfChannel, series: Iterable[_S]) -> dict[str, _S]:
    """By kind: those found in the same waveform, or else the first by name."""
    parent = systolic.channel.parent
    candidates = [s for s in series if s.channel.kind in KINDS]
    if parent:
        candidates = [s for s in candidates if s.channel.parent == parent]
    candidates.sort(key=lambda s: (s.channel.parent is not None, s.channel.name), reverse=True)
    return {s.channel.kind: s for s in candidates}


def _paired(times: Floats, values: Floats, other: Beats | None, end: float) -> list[Floats] | None:
    """The beats that both series kept: their times, and the values of each."""
    if other is None:
        return None
    other_times, other_values = other
    first, last = np.searchsorted(other_times, (times[0] - SAME_BEAT, end + INSTANT))
    other_times, other_values = other_times[first:last], other_values[first:last]
    if len(other_times) < 2:
        return None
    nearest = np.searchsorted((other_times[1:] + other_times[:-1]) / 2, times)
    both = np.abs(other_times[nearest] - times) < SAME_BEAT
    if both.mean() < LEAST_PAIRED:
        return None
    return [times[both], values[both], other_values[nearest[both]]]


def complete(reading: Reading, others: dict[str, Series]) -> None:
    """Add the paired measures to a systolic reading."""
    if reading.beats is not None:
        (times, values), reading.beats = reading.beats, None
        histories = {kind: series.history() for kind, series in others.items()}
        reading.companions |= paired_measures(times, values, histories, reading.t)


def paired_measures(
    times: Floats, values: Floats, others: Mapping[str, Beats], end: float
) -> dict[str, float | None]:
    """Pulse pressure and baroreflex gain of systolic beats, from their partners' up to `end`."""
    measures = dict.fromkeys(_NAMES, math.nan)
    if pair := _paired(times, values, others.get("dbp"), end):
        measures["pulse_pressure"] = pulse_pressure(*pair[1:])
    if pair := _paired(times, values, others.get("rr"), end):
        with suppress(ValueError):  # The source gave several beats one time.
            gain = baroreflex(*pair)
            measures |= zip(
                _NAMES[1:], (gain.lf, gain.hf, gain.lf_coherence, gain.hf_coherence), strict=True
            )
    return {name: known(value) for name, value in measures.items()}
