"""Gathers a beat series as the pipeline cleans it, and measures it segment by segment."""

import math
from array import array
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np

from algorithms.jit import Floats
from streamer.core.records import Quality
from streamer.measures.companions import BeatWindow, companions
from streamer.measures.kinds import BEAT_SERIES
from streamer.measures.paired import Site, paired_measures, partners_of
from streamer.pipeline.meter import INSTANT
from streamer.pipeline.series.stage import Series
from streamer.pipeline.waveform.beats import PAUSE_SECONDS
from streamer.runs.study import measuring
from streamer.runs.study.measuring import Measurement
from streamer.runs.study.segments import Segment, Segments

FEWEST_FOR_COMPANIONS = 20


class BeatCollector:
    """Listens to a `Series` stage, which then makes no readings of its own.

    It runs on the thread that pushes the stage's beats.
    """

    def __init__(self, stage: Series, site: Site, segments: Segments) -> None:
        self.channel, self._analysis, self._site = site.channel, site.analysis, site
        self._segments = segments
        self._times, self._values, self._follows = array("d"), array("d"), array("b")
        self._holes: list[tuple[float, float, int, str]] = []
        """The times between which beats were lost, how many, and why."""
        self._first: float | None = None
        self._last = -math.inf
        stage.meter.mute()
        stage.tap = self._take

    def segments(self) -> Iterator[Segment]:
        """Those in which a beat came."""
        times = np.sort(np.r_[self._times, [hole[1] for hole in self._holes]]) - self._shift
        i = np.searchsorted(times, self._segments.start)
        while i < len(times) and (segment := self._segments.at(float(times[i]))):
            yield segment
            i = np.searchsorted(times, segment.end)

    def measure(self, segment: Segment, series: Mapping[Site, "BeatCollector"]) -> Measurement:
        """`series` are all the subject's, among which this one finds its partners."""
        beats, lost = self._kept_in(segment), self._lost_in(segment)
        result = Measurement(self.channel, self._analysis, segment)
        if parent := self.channel.parent:
            lost["gap"] += self._never_found(*self._segments.covered(segment, parent), beats.times)
        measuring.count_losses(result, len(beats.values), lost)
        if not measuring.accept_losses(result, lost):
            return result
        measuring.measure_whole(result, beats.values, beats.values)
        if self.channel.kind in BEAT_SERIES and len(beats.values) >= FEWEST_FOR_COMPANIONS:
            (usual,) = companions(self.channel.kind, [beats], self._analysis.detrend)
            result.companions = usual | result.companions
            partners = partners_of(self._site, series)
            result.companions |= paired_measures(
                self._site, beats[:2], partners, lambda other: series[other]._kept_in(segment)[:2]
            )
        return result

    def _take(self, t: float, value: float, lost: int, verdict: Quality) -> None:
        if self._first is None:
            self._first = self._last = t
        if lost:
            self._holes.append((self._last, t, lost, "gap" if verdict == "ok" else verdict))
        if verdict == "ok":
            follows = bool(self._times) and self._times[-1] == self._last and not lost
            self._follows.append(follows)
            self._times.append(t)
            self._values.append(value)
        self._last = t

    @property
    def _shift(self) -> float:
        """What decides the side of a boundary that a beat exactly on it falls.

        A marker comes with the first beat of its stretch. Otherwise a beat's time is the end of
        its interval, so it belongs to the segment before, unless the series counts from 0.
        """
        counts_from_zero = self._first == self._segments.first
        return -INSTANT if self._segments.at_markers or counts_from_zero else INSTANT

    def _kept_in(self, segment: Segment) -> BeatWindow:
        times = np.frombuffer(self._times)
        part = slice(*np.searchsorted(times, np.add((segment.start, segment.end), self._shift)))
        values, follows = np.frombuffer(self._values), np.frombuffer(self._follows, np.bool_)
        return BeatWindow(times[part].copy(), values[part].copy(), follows[part].copy())

    def _lost_in(self, segment: Segment) -> Counter[str]:
        """A hole that crosses a boundary is shared out by time."""
        start, end = segment.start + self._shift, segment.end + self._shift
        lost: Counter[str] = Counter()
        for i in range(bisect_left(self._holes, start, key=lambda hole: hole[1]), len(self._holes)):
            since, until, count, why = self._holes[i]
            if since >= end:
                break
            if count == 1 or since == until:
                lost[why] += count * (until < end)
            else:
                lost[why] += round(count * (min(until, end) - max(since, start)) / (until - since))
        return lost

    def _never_found(self, start: float, end: float, times: Floats) -> int:
        """The beats that the waveform must have held before the first found and after the last."""
        if self._first is None or len(times) < 2:
            return 0
        seconds = sum(
            span for span in (self._first - start, end - self._last) if span > PAUSE_SECONDS
        )
        return round(seconds / float(np.median(np.diff(times))))
