"""Signals that are evenly sampled, each at its own rate: what the binary formats hold."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamer.core.units import likely_interval_unit
from streamer.measures.kinds import WAVEFORMS, words_of
from streamer.sources.classification import named_kind
from streamer.sources.files import bids
from streamer.sources.files.identify import HEAD_VALUES, identify
from streamer.sources.files.marked_beats import MarkedBeats
from streamer.sources.files.options import is_rate
from streamer.sources.files.recording import BLOCK_SAMPLES, Contents, Piece
from streamer.sources.files.selection import Selection, Signal, typical_value
from streamer.sources.files.source import Source
from streamer.sources.housekeeping import TRIGGER
from streamer.sources.triggers import TriggerDecoder
from streamer.timing.arrays import Floats


class SampledSignals:
    """Chooses among a file's signals, and turns their samples into chunks and markers.

    The thread that reads the recording runs it. `wanted` holds the positions of the signals whose
    samples `events` must be given.
    """

    def __init__(self, source: Source, signals: Sequence[Signal]) -> None:
        types = bids.channel_types(source)
        signals = [replace(s, hints=(types[s.name],)) if s.name in types else s for s in signals]
        self._signals = [
            _as_sampled(stated, found)
            for stated, found in zip(signals, identify(signals), strict=True)
        ]
        self.selection = selection = Selection(source, self._signals)
        triggers = {i: s for i, s in enumerate(self._signals) if s.left_out == TRIGGER and s.rate}
        self._triggers = {
            i: TriggerDecoder("Trigger" if len(triggers) == 1 else signal.name, signal.head)
            for i, signal in triggers.items()
        }
        self._beats = {
            i: MarkedBeats(channel)
            for i, channel in selection.channels.items()
            if self._signals[i].zero_between_beats and not channel.rate
        }
        self.wanted = sorted({*selection.channels, *triggers})

    def events(self, index: int, samples: Floats, t: float, missing: int = 0) -> Piece:
        """The events of one signal's next samples, the first of which is at `t`."""
        signal, events = self._signals[index], Piece()
        assert signal.rate
        if decoder := self._triggers.get(index):
            marks = decoder.push(samples)
            events += [self.selection.marker(t + row / signal.rate, text) for row, text in marks]
        if index in self.selection.channels:
            if beats := self._beats.get(index):
                events += beats.chunks(samples, t + np.arange(len(samples)) / signal.rate)
            else:
                events.append(self.selection.chunk(index, samples, t, missing))
        return events


def _as_sampled(stated: Signal, signal: Signal) -> Signal:
    """A sampled signal is no beat series, unless it is zero except for an interval at each beat."""
    if not signal.rate or stated.kind:
        return signal
    named = named_kind(signal.name, None) == "rr" or words_of(signal.name) == "hrv"
    if named and signal.head is not None and len(signal.head):
        beats = signal.head[signal.head >= 1]
        typical = typical_value(beats)  # A recorder may wait minutes for its first beat.
        in_ms = likely_interval_unit(typical) == "ms" if typical else signal.unit == "ms"
        if in_ms and len(beats) < 0.8 * len(signal.head):
            return replace(signal, kind="rr", typical=typical, zero_between_beats=True, left_out="")
    return signal if signal.kind in WAVEFORMS else replace(signal, kind=None)


def as_cap(tracks: Sequence["Track"]) -> list["Track"]:
    """An EEG format's channels, which have no types. Without a standard name, numbers must do."""
    if any(named_kind(track.signal.name, track.signal.rate) == "eeg" for track in tracks):
        return list(tracks)
    return [
        track._replace(signal=replace(signal, hints=("EEG",)))
        if (signal := track.signal).unit.endswith("V")
        and re.search(r"\d|^$", signal.name)
        and not any(signal.hints)
        else track
        for track in tracks
    ]


class Track(NamedTuple):
    """A signal with a rate, and a way to read any part of it."""

    signal: Signal
    length: int
    read: Callable[[int, int], Floats]
    """Gives the samples from one position up to another."""


def array_track(signal: Signal, samples: np.ndarray) -> Track:
    """The track of samples that are in memory, or mapped from the disk."""

    def read(start: int, stop: int) -> Floats:
        with np.errstate(all="ignore"):
            return np.array(samples[start:stop], np.float64)

    return Track(signal, len(samples), read)


def track_contents(
    source: Source,
    format_name: str,
    tracks: Sequence[Track],
    markers: Iterable[tuple[float, str] | tuple[float, str, float]] = (),
    origin: float | None = None,
) -> Contents:
    """The contents of a file whose tracks all begin at t = 0.

    Each of the `markers` is a time, a text and perhaps a duration.
    """
    tracks = [track for track in tracks if track.length > 0]
    if not tracks:
        raise source.error("it holds no samples. Export or copy it again.")
    rates = [track.signal.rate or 0.0 for track in tracks]
    if not all(map(is_rate, rates)):
        raise source.error("its header gives no possible sample rate. Export it again.")
    count = min(HEAD_VALUES, BLOCK_SAMPLES // len(tracks) + 1)
    heads = [
        replace(track.signal, head=track.read(0, min(count, track.length))) for track in tracks
    ]
    sampled = SampledSignals(source, heads)
    seconds = max(track.length / rate for track, rate in zip(tracks, rates, strict=True))
    marks = sorted((mark for mark in markers if -1 < mark[0] < seconds + 1), reverse=True)

    def blocks() -> Iterator[Piece]:
        reached = dict.fromkeys(sampled.wanted, 0)
        until = 0.0
        while due := [i for i in reached if reached[i] < tracks[i].length]:
            until += BLOCK_SAMPLES / (max(rates[i] for i in due) * len(tracks))
            block: Piece = []
            for i in due:
                start, reached[i] = reached[i], min(tracks[i].length, math.ceil(until * rates[i]))
                if reached[i] > start:
                    block += sampled.events(i, tracks[i].read(start, reached[i]), start / rates[i])
            while marks and marks[-1][0] < until:
                block.append(sampled.selection.marker(*marks.pop()))
            yield block
        yield [sampled.selection.marker(*mark) for mark in marks]

    channels = list(sampled.selection.channels.values())
    return Contents(format_name, channels, blocks(), origin, seconds * sampled.selection.time_scale)
