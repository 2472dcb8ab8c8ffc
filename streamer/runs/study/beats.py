"""Gathers a beat series as the pipeline cleans it, and measures it segment by segment."""

import math
from array import array
from bisect import bisect_left
from collections.abc import Iterator, Mapping

import numpy as np

from algorithms.jit import Floats
from streamer.core.records import Quality
from streamer.core.units import seconds_per
from streamer.measures.companions import BeatWindow, companions
from streamer.measures.delta_long import SETTLED_BEATS, long_delta_of_days
from streamer.measures.kinds import BEAT_SERIES
from streamer.measures.paired import Site, paired_measures, partners_of
from streamer.pipeline.meter import INSTANT
from streamer.pipeline.series.stage import Series
from streamer.pipeline.waveform.beats import PAUSE_SECONDS
from streamer.runs.study import measuring
from streamer.runs.study.exclusions import Excluded
from streamer.runs.study.measuring import Hole, Measurement
from streamer.runs.study.previews import Preview
from streamer.runs.study.segments import Segment, Segments
from streamer.runs.study.trials import try_surrogates

FEWEST_FOR_COMPANIONS = 20


class BeatCollector:
    """Listens to a `Series` stage, which then makes no readings of its own.

    It runs on the thread that pushes the stage's beats.
    """

    def __init__(self, stage: Series, site: Site, segments: Segments) -> None:
        self.channel, self._analysis, self._site = site.channel, site.analysis, site
        self._segments = segments
        self._times, self._values, self._follows = array("d"), array("d"), array("b")
        self._excluded = Excluded(segments.exclusions, site.channel)
        self._holes: list[tuple[float, float, int, Quality]] = []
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

    def measure(self, row: Segment, series: Mapping[Site, "BeatCollector"]) -> Measurement:
        """`series` are all the subject's, among which this one finds its partners."""
        plan, bouts = self._segments.plan, self._segments.bouts(row)
        beats, lost = self._kept_in(row), [hole for bout in bouts for hole in self._lost_in(bout)]
        holes = [hole for _, hole in lost]
        result = Measurement(self.channel, self._analysis, row, len(beats.values))
        result.lost = sum(count for count, _ in holes)
        levelled = self._levelled(row) if len(bouts) > 1 else beats.values
        accepted = measuring.accept_losses(result, holes)
        windows = [levelled]
        if measuring.needs_windows(levelled, self._analysis, plan.method):
            result.reasons = [f"No δ or companions: {reason}" for reason in result.reasons]
            places = np.searchsorted(beats.times, [t for t, _ in lost]).tolist()
            windows = measuring.measure_beat_windows(result, levelled, holes, places)
            if accepted:
                measuring.measure_whole_delta(result, beats.values)
        elif accepted:
            measuring.measure_whole(result, levelled, beats.values)
        try_surrogates(result, plan.surrogates, windows, [beats.values])
        if accepted and self.channel.kind == "rr":
            _measure_long_delta(result, beats)
        if accepted and self.channel.kind in BEAT_SERIES and result.n >= FEWEST_FOR_COMPANIONS:
            (usual,) = companions(self.channel.kind, [beats], self._analysis.detrend)
            result.companions = usual | result.companions
            partners = partners_of(self._site, series)
            result.companions |= paired_measures(
                self._site, beats[:2], partners, lambda other: series[other]._kept_in(row)[:2]
            )
        return result

    def preview(self) -> Preview | None:
        start, end = self._segments.start, self._segments.end
        kept = np.c_[self._times, self._values, self._values]
        holes = (np.linspace(b, a, min(n, 10_000), False) for a, b, n, _ in self._holes)
        lost = np.concatenate([np.empty(0), *holes])
        inside = (start <= kept[:, 0]) & (kept[:, 0] <= end)
        return Preview.of(kept[inside], lost[(start <= lost) & (lost <= end)], self._excluded.spans)

    def _take(self, t: float, value: float, lost: int, verdict: Quality) -> None:
        if self._first is None:
            self._first = self._last = t
        if lost and (counted := round(lost * self._excluded.share_kept(self._last, t))):
            start = self._last
            if verdict == "rejected" and not self.channel.parent:
                # An abnormal beat answers for its own length, and not for a pause before it.
                is_rr = self.channel.kind == "rr"
                own = value * (seconds_per(self.channel.unit) or 1e-3) if is_rr else 0.0
                if 0 <= own < t - start and (
                    paused := int((counted - 1) * (1 - own / (t - start)))
                ):
                    self._holes.append((start, t - own, paused, "gap"))
                    start, counted = (t - own if own else start), counted - paused
            self._holes.append((start, t, counted, "gap" if verdict == "ok" else verdict))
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

    def _part(self, bout: Segment) -> slice:
        ends = np.add((bout.start, bout.end), self._shift)
        return slice(*np.searchsorted(np.frombuffer(self._times), ends))

    def _kept_in(self, row: Segment) -> BeatWindow:
        parts = [self._part(bout) for bout in self._segments.bouts(row)]
        times, values, follows = (
            np.concatenate([np.asarray(kept[part]) for part in parts])
            for kept in (self._times, self._values, self._follows)
        )
        joins = np.cumsum([part.stop - part.start for part in parts])
        follows[joins[joins < len(follows)]] = False
        return BeatWindow(times, values, follows.astype(np.bool_))

    def _levelled(self, row: Segment) -> Floats:
        """The bouts joined at one level, or the steps between them would set the tolerance."""
        values, kept = np.frombuffer(self._values), self._kept_in(row).values
        parts = [values[self._part(bout)] for bout in self._segments.bouts(row)]
        shifted = [part + (kept.mean() - part.mean()) for part in parts if len(part)]
        return np.concatenate(shifted) if len(shifted) > 1 and np.ptp(kept) else kept

    def _lost_in(self, segment: Segment) -> Iterator[tuple[float, Hole]]:
        """Each hole, and when it ends. One that crosses a boundary is shared out by time."""
        start, end = segment.start + self._shift, segment.end + self._shift
        for i in range(bisect_left(self._holes, start, key=lambda hole: hole[1]), len(self._holes)):
            since, until, count, why = self._holes[i]
            if since >= end:
                break
            if count == 1 or since == until:
                count *= until < end
            else:
                count = round(count * (min(until, end) - max(since, start)) / (until - since))
            yield min(until, end), (count, why)
        if parent := self.channel.parent:
            times = np.array(self._times[self._part(segment)])
            yield end, (self._never_found(*self._segments.covered(segment, parent), times), "gap")

    def _never_found(self, start: float, end: float, times: Floats) -> int:
        """The beats that the waveform must have held before the first found and after the last."""
        if self._first is None or len(times) < 2:
            return 0
        seconds = sum(
            (last - first) * self._excluded.share_kept(first, last)
            for first, last in ((start, self._first), (self._last, end))
            if last - first > PAUSE_SECONDS
        )
        return round(seconds / float(np.median(np.diff(times))))


def _measure_long_delta(into: Measurement, beats: BeatWindow) -> None:
    into.companions |= long_delta_of_days(beats.times, beats.values, into.analysis.long_stripe_size)
    if 0 < (into.companions.get("delta_long_beats") or 0) < SETTLED_BEATS:
        into.reasons.append(f"delta_long is provisional, and low, under {SETTLED_BEATS:,} beats.")
