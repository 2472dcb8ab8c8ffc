"""Runs one subject's channels through the pipeline's conditioning, and measures their segments."""

from collections.abc import Container, Iterable, Iterator
from dataclasses import replace

from streamer.core.events import Channel, Chunk
from streamer.pipeline import analysis_for
from streamer.pipeline.subject.pipeline import ChannelPipeline
from streamer.pipeline.waveform.stage import Waveform
from streamer.runs.study.beats import BeatCollector
from streamer.runs.study.measuring import Measurement
from streamer.runs.study.segments import Extents, Segment, Segments
from streamer.runs.study.waveforms import WaveformCollector
from streamer.settings import Settings

FAILED = "failed"
READ_BEYOND = 10.0
"""Seconds past the last segment, in which its last beats are still found and judged."""


class _Track:
    """The stages of one raw channel, each with its collector."""

    def __init__(
        self, settings: Settings, channel: Channel, segments: Segments, only: Container[str] | None
    ) -> None:
        self.pipeline = ChannelPipeline(settings, channel)
        self.waveform: WaveformCollector | None = None
        self.series = {
            site: BeatCollector(each, site, segments) for site, each in self.pipeline.series.items()
        }
        if isinstance(stage := self.pipeline.stage, Waveform):
            if only is None or stage.channel.name in only:
                analysis = analysis_for(settings, stage.channel)
                self.waveform = WaveformCollector(stage, analysis, segments)
            else:
                stage.meter.mute()

    def push(self, chunk: Chunk) -> None:
        if self.waveform:
            self.waveform.before(chunk)
        records = self.pipeline.push([chunk])
        if self.waveform:
            self.waveform.after(records)


def measure_subject(
    chunks: Iterable[Chunk],
    segments: Segments,
    settings: Settings,
    only: Container[str] | None = None,
) -> list[Measurement]:
    """A measurement for each segment and channel, derived channels included, in order of time.

    Each channel is conditioned from its start, as it would be live, and cut afterwards. So a
    boundary sets off no filter's transient, and the cleaning of beats does not start afresh.
    `only` names the channels to measure, if not all.
    """
    tracks: dict[Channel, _Track] = {}
    extents = Extents()
    for chunk in chunks:
        extents.add(chunk)
        if chunk.t <= segments.end + READ_BEYOND:
            channel = replace(chunk.channel, source="")  # A device may come back by another input.
            if channel not in tracks:
                tracks[channel] = _Track(settings, chunk.channel, segments, only)
            tracks[channel].push(chunk)
    waveforms = {
        t: {m.segment: m for m in t.waveform.finish()} for t in tracks.values() if t.waveform
    }
    segments.extents, last = extents, extents.last
    series = {site: each for track in tracks.values() for site, each in track.series.items()}
    found = {segment for measured in waveforms.values() for segment in measured}
    found |= {segment for each in series.values() for segment in each.segments()}
    if not found and segments.start < last and any(t.pipeline.failure for t in tracks.values()):
        found = set(filter(None, [segments.at(segments.start)]))

    def of_track(track: _Track, segment: Segment) -> Iterator[Measurement]:
        channel, failure = track.pipeline.channel, track.pipeline.failure
        absent = Measurement(channel, analysis_for(settings, channel), segment)
        if failure:
            absent.refuse(FAILED, f"{channel.name} {failure.split('. It will')[0]}")
            yield absent
            return
        if track.waveform:
            absent.refuse("gap", "It has no samples in this segment.")
            yield waveforms[track].get(segment, absent)
        for each in track.series.values():
            if only is None or each.channel.name in only:
                yield each.measure(segment, series)

    results = [m for s in sorted(found) for track in tracks.values() for m in of_track(track, s)]
    with_example: set[str] = set()
    for result in results:
        start, end = max(result.segment.start, segments.first), min(result.segment.end, last)
        result.segment = Segment(start, max(start, end), result.segment.name)
        if result.channel.name in with_example:
            result.example = None
        elif result.example:
            with_example.add(result.channel.name)
    return results
