"""Gathers a waveform's conditioned samples by segment, and measures each segment as it ends."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from algorithms.jit import Floats
from streamer.core.events import Chunk
from streamer.core.records import Reading
from streamer.measures.delta import delta_of
from streamer.pipeline import Analysis
from streamer.pipeline.meter import INSTANT
from streamer.pipeline.waveform.stage import Epoch, Waveform
from streamer.runs.study import measuring
from streamer.runs.study.measuring import Measurement
from streamer.runs.study.segments import Segment, Segments

_LONGEST_DRIFT = 1.0
"""Seconds. A larger jump in time between two epochs is a gap, and not a corrected clock."""


@dataclass(slots=True)
class _Part:
    """Samples that had one gain and one set of filters, and so can be measured together."""

    mains: float | None
    kept: int = 0
    filtered: list[Floats] = field(default_factory=list)
    """Of a windowed segment, only enough for one window of δ."""
    decimated: list[Floats] = field(default_factory=list)


@dataclass(slots=True)
class _Gathered:
    """What has come of one segment so far."""

    windowed: bool
    parts: list[_Part] = field(default_factory=list)
    lost: Counter[str] = field(default_factory=Counter)
    readings: list[Reading] = field(default_factory=list)


class WaveformCollector:
    """Listens to a `Waveform` stage. It runs on the thread that pushes the stage's samples.

    The stage makes its rolling readings only in segments that are too long to measure whole, and
    the samples of those are not held.
    """

    def __init__(self, stage: Waveform, analysis: Analysis, segments: Segments) -> None:
        assert stage.channel.rate
        self._stage, self._analysis, self._segments = stage, analysis, segments
        self._rate = stage.channel.rate
        self._longest = measuring.longest_whole(stage.channel, analysis) + INSTANT
        self._open: dict[Segment, _Gathered] = {}
        self._done: list[Measurement] = []
        self._has_example = False
        self._judged_until: float | None = None
        self.received_until = -math.inf
        stage.tap = self._take

    def before(self, chunk: Chunk) -> None:
        """Switch the stage's readings on or off for the chunk that it is about to take."""
        since = chunk.t if self._judged_until is None else self._judged_until
        segments = self._segments.within(max(since, chunk.t - self._longest), chunk.end)
        wanted = any(self._is_windowed(segment) for segment in segments)
        self._stage.meter.mute(not wanted)
        self.received_until = chunk.end

    def after(self, records: Iterable[object]) -> None:
        """Take what the stage made of that chunk, and measure the segments that are over."""
        for record in records:
            if isinstance(record, Reading) and record.channel == self._stage.channel.name:
                segment = self._segments.at(record.t - INSTANT)
                if segment in self._open and self._open[segment].windowed:
                    self._open[segment].readings.append(record)
        for segment in [s for s in self._open if s.end <= (self._judged_until or -math.inf)]:
            self._measure(segment)

    def finish(self) -> list[Measurement]:
        """Every segment in which the waveform had samples."""
        stage, end = self._stage, self.received_until
        if not (self._analysis.clean or stage.finder) and math.isfinite(end):
            # Padding completes the last epoch of a bare signal, and `_take` leaves it out.
            stage.meter.mute()
            stage.push(
                Chunk(stage.channel, np.zeros(math.ceil(self._analysis.hop * self._rate)), end)
            )
        for segment in list(self._open):
            self._measure(segment)
        return self._done

    def _is_windowed(self, segment: Segment) -> bool:
        start, end = self._segments.covered(segment, self._stage.channel.name)
        return end - start > self._longest

    def _gathered(self, segment: Segment) -> _Gathered:
        if segment not in self._open:
            self._open[segment] = _Gathered(self._is_windowed(segment))
        return self._open[segment]

    def _take(self, epoch: Epoch) -> None:
        if self._judged_until is not None and epoch.t > self._judged_until + _LONGEST_DRIFT:
            self._count_gap(self._judged_until, epoch.t)
        self._judged_until = epoch.t + epoch.size / self._rate
        factor = self._analysis.decimate
        for segment in self._segments.within(epoch.t, self._judged_until):
            first, last = (
                math.ceil(min(max((t - epoch.t) * self._rate - 1e-3, 0), epoch.size))
                for t in (segment.start, min(segment.end, self.received_until))
            )
            if first >= last:
                continue
            gathered = self._gathered(segment)
            if epoch.filtered is None or epoch.decimated is None:
                gathered.lost[epoch.verdict] += last - first
                continue
            if epoch.relearnt or not gathered.parts:
                gathered.parts.append(_Part(self._stage.mains))
            part = gathered.parts[-1]
            if not gathered.windowed or part.kept < self._stage.meter.delta_size:
                part.filtered.append(epoch.filtered[first:last].copy())
                every_nth = slice(math.ceil(first / factor), math.ceil(last / factor))
                part.decimated.append(epoch.decimated[every_nth].copy())
            patched = round(epoch.patched * (last - first) / epoch.size)
            part.kept += last - first - patched
            gathered.lost["gap"] += patched

    def _count_gap(self, start: float, end: float) -> None:
        """The stage skips most of a long gap. It counts against the segments on either side."""
        for segment in filter(None, {self._segments.at(start), self._segments.at(end)}):
            seconds = min(end, segment.end) - max(start, segment.start)
            self._gathered(segment).lost["gap"] += round(seconds * self._rate)

    def _measure(self, segment: Segment) -> None:
        gathered = self._open.pop(segment)
        longest = max(gathered.parts, key=lambda part: part.kept, default=_Part(None))
        in_force = replace(self._analysis, notch=longest.mains or self._analysis.notch)
        result = Measurement(self._stage.channel, in_force, segment)
        filtered = np.concatenate([np.empty(0), *longest.filtered])
        kept = sum(part.kept for part in gathered.parts)
        if gathered.windowed:  # Each window answers for its own losses.
            measuring.count_losses(result, kept, gathered.lost)
            measuring.measure_windows(result, gathered.readings, segment.start)
            if result.delta_quality == "ok" and not self._has_example:
                window = filtered[: self._stage.meter.delta_size]
                result.example = delta_of(window, result.analysis)
        else:  # A live window never spans a change of gain or of filters, and nor does this.
            gathered.lost["noisy"] += kept - longest.kept
            measuring.count_losses(result, longest.kept, gathered.lost)
            if measuring.accept_losses(result, gathered.lost):
                decimated = np.concatenate([np.empty(0), *longest.decimated])
                measuring.measure_whole(result, decimated, filtered)
        if self._has_example:
            result.example = None
        self._has_example |= result.example is not None
        self._done.append(result)
