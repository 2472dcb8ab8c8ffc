"""The whole-recording numbers of a recording that is too short for its windows to fill."""

from collections import Counter
from collections.abc import Container, Iterable

from streamer.core.events import Channel, Chunk
from streamer.measures.paired import every_partner, partners_of
from streamer.pipeline.analysis import (
    analysis_for,
    as_configured,
    derived_channels,
    lookback,
    sites_of,
)
from streamer.runs.study.measuring import Measurement, longest_whole
from streamer.runs.study.segments import Extents, Plan, Segments
from streamer.runs.study.stored import for_device
from streamer.runs.study.subject import measure_subject
from streamer.settings import Settings
from streamer.settings.stays import Stay

MOST_HELD = 8_000_000
"""Samples of all channels together: 64 MB."""


def is_short(settings: Settings, channel: Channel, samples: int) -> bool:
    """Whether a raw channel is so short that its windows, or its beats', may never have filled."""
    return samples / (channel.rate or 1) <= lookback(settings, channel)


class ShortChannels:
    """Holds the samples of each raw channel for as long as it is short. One thread uses it.

    `stays` are those of a session, whose settings go by the name of their device.
    """

    def __init__(self, settings: Settings, stays: Iterable[Stay] = ()) -> None:
        self._shared = settings
        self._of_stay = {stay.name: for_device(settings, stay.subject) for stay in stays}
        self._chunks: dict[Channel, list[Chunk]] = {}
        self._counts: Counter[Channel] = Counter()
        self._most: dict[Channel, float] = {}
        self._held = 0

    def add(self, events: Iterable[object]) -> None:
        for chunk in (event for event in events if isinstance(event, Chunk)):
            channel, size = chunk.channel, len(chunk.samples)
            if channel not in self._most:
                self._most[channel] = lookback(self._settings(channel.subject), channel) * (
                    channel.rate or 1
                )
                self._chunks[channel] = []
            if channel in self._chunks:
                self._chunks[channel].append(chunk)
                self._counts[channel] += size
                self._held += size
                if self._counts[channel] > self._most[channel] or self._held > MOST_HELD:
                    del self._chunks[channel]
                    self._held -= self._counts.pop(channel)

    def measure(self, complete: Container[tuple[str, str]]) -> list[Measurement]:
        """Measure whole, as a study would, each short channel that can give an index.

        `complete` has the subject and name of the channels that need none of this, since their
        windows gave both a trusted index and a trusted δ.
        """
        results = []
        for subject in dict.fromkeys(channel.subject for channel in self._chunks):
            own = [channel for channel in self._chunks if channel.subject == subject]
            only = {n for c in own for n in self._measurable(c) if (subject, n) not in complete}
            wanted = only | self._partners(own, only)
            needed = [c for c in own if not c.rate or wanted.intersection(self._measurable(c))]
            chunks = [chunk for channel in needed for chunk in self._chunks[channel]]
            if only:
                segments = Segments(
                    Plan(method="whole"), (), min(c.t for c in chunks), Extents.of(chunks)
                )
                results += measure_subject(chunks, segments, self._settings(subject), only)
        return [result for result in results if result.quality == "ok"]

    def _settings(self, subject: str) -> Settings:
        return self._of_stay.get(subject, self._shared)

    def _partners(self, sent: list[Channel], names: set[str]) -> set[str]:
        """The names of the series with which those of these names are paired."""
        settings = self._settings(sent[0].subject)
        sites = [site for c in sent for site in sites_of(settings, as_configured(settings, c))]
        chosen = (partners_of(site, sites) for site in sites if site.channel.name in names)
        return {other.channel.name for partners in chosen for other in every_partner(partners)}

    def _measurable(self, sent: Channel) -> list[str]:
        """The names of the channel and of its beat series, less a waveform that is too long."""
        settings, chunks = self._settings(sent.subject), self._chunks[sent]
        channel = as_configured(settings, sent)
        names = [derived.name for derived in derived_channels(settings, channel)]
        analysis = analysis_for(settings, channel)
        if not channel.rate or chunks[-1].end - chunks[0].t <= longest_whole(channel, analysis):
            names.append(channel.name)
        return names
