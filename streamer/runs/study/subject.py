"""Runs one subject's channels through the pipeline's conditioning, and measures their segments."""

import math
from collections.abc import Container, Iterable, Iterator
from dataclasses import replace

import numpy as np

from algorithms.diffusion.synchrony import MIN_SHARED
from streamer.core.events import Channel, Chunk
from streamer.pipeline import analysis_for
from streamer.pipeline.subject.pipeline import ChannelPipeline
from streamer.pipeline.waveform.stage import Waveform
from streamer.runs.study.beats import BeatCollector
from streamer.runs.study.exclusions import Excluded
from streamer.runs.study.measuring import Measurement
from streamer.runs.study.segments import Extents, Plan, Segment, Segments
from streamer.runs.study.synchrony import add_synchrony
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
        self.excluded = Excluded(segments.exclusions, channel)
        self.waveform: WaveformCollector | None = None
        self.series = {
            site: BeatCollector(each, site, segments) for site, each in self.pipeline.series.items()
        }
        if isinstance(stage := self.pipeline.stage, Waveform):
            if only is None or stage.channel.name in only:
                analysis = analysis_for(settings, stage.channel)
                shortest_curve = math.inf
                takes = settings.synchrony.takes(analysis.delta_window)
                if takes and only is None and len(segments.extents) > 1:
                    shortest_curve = MIN_SHARED * settings.synchrony.span + analysis.delta_window
                self.waveform = WaveformCollector(stage, analysis, segments, shortest_curve)
            else:
                stage.meter.mute()

    def push(self, chunk: Chunk) -> None:
        if self.waveform:
            self.waveform.before(chunk)
        records = self.pipeline.push([self.excluded.blank(chunk)])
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
    found |= {segments.row_of(bout) for each in series.values() for bout in each.segments()}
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

    results: list[Measurement] = []
    for row in sorted(found):
        spans = [(max(b.start, segments.first), min(b.end, last)) for b in segments.bouts(row)]
        spans = [(start, end) for start, end in spans if start < end] or [(spans[0][0],) * 2]
        own = [(track, result) for track in tracks.values() for result in of_track(track, row)]
        add_synchrony([result for _, result in own], settings.synchrony)
        for track, result in own:
            result.segment, result.pooled = Segment(spans[0][0], spans[-1][1], row.name), len(spans)
            result.excluded = [part for span in spans for part in track.excluded.within(*span)]
            result.deltas = np.empty((0, 2))
            results.append(result)
    _keep_pictures(results, tracks.values(), segments.plan)
    return results


def _keep_pictures(results: list[Measurement], tracks: Iterable[_Track], plan: Plan) -> None:
    """Leave each channel one example and one preview, if they were asked for."""
    with_example: set[str] = set()
    for result in results:
        if result.channel.name in with_example or not plan.examples:
            result.example = None
        elif result.example:
            with_example.add(result.channel.name)
    firsts = {result.channel.name: result for result in reversed(results)}
    for track in tracks if plan.previews else ():
        if track.waveform and (first := firsts.get(track.pipeline.channel.name)):
            first.preview = track.waveform.preview()
        for each in track.series.values():
            if first := firsts.get(each.channel.name):
                first.preview = each.preview()
