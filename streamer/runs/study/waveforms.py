"""Gathers a waveform's conditioned samples by segment, and measures each segment as it ends."""

import math
from array import array
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from algorithms.jit import Floats
from streamer.core.events import Chunk
from streamer.core.records import Quality, Reading
from streamer.measures.delta import delta_of
from streamer.pipeline import Analysis
from streamer.pipeline.meter import INSTANT
from streamer.pipeline.waveform.stage import Epoch, Waveform
from streamer.runs.study import measuring
from streamer.runs.study.exclusions import Excluded
from streamer.runs.study.measuring import Measurement
from streamer.runs.study.previews import Preview
from streamer.runs.study.segments import Segment, Segments
from streamer.runs.study.trials import MOST_WINDOWS, WindowSample, try_surrogates

_LONGEST_DRIFT = 1.0
"""Seconds. A larger jump in time between two epochs is a gap, and not a corrected clock."""
_LONGEST_JOIN = 2.5
"""Seconds of a hole that a window for surrogates, or for a figure, may be joined across."""


@dataclass(slots=True)
class _Part:
    """Samples that had one gain and one set of filters, and so can be measured together."""

    mains: float | None
    kept: int = 0
    filtered: list[Floats] = field(default_factory=list)
    decimated: list[Floats] = field(default_factory=list)
    """Both stay empty in a windowed row."""


@dataclass(slots=True)
class _Gathered:
    """What has come of one row so far."""

    windowed: bool
    index_sample: WindowSample
    delta_sample: WindowSample
    """Some windows of a windowed row, for its drift, its surrogates and its figure."""
    parts: list[_Part] = field(default_factory=list)
    lost: Counter[Quality] = field(default_factory=Counter)
    kept_until: float = -math.inf
    for_index: list[Reading] = field(default_factory=list)
    for_delta: list[Reading] = field(default_factory=list)
    """The readings whose window, of the index or of δ, lies wholly in one of its bouts."""


class WaveformCollector:
    """Listens to a `Waveform` stage. It runs on the thread that pushes the stage's samples.

    The stage makes its rolling readings only in segments that are measured by windows, whose
    samples are not held, and in those of `shortest_curve` seconds, which may have a synchrony.
    """

    def __init__(
        self, stage: Waveform, analysis: Analysis, segments: Segments, shortest_curve: float
    ) -> None:
        assert stage.channel.rate
        self._stage, self._analysis, self._segments = stage, analysis, segments
        self._rate, self._plan, self._shortest_curve = (
            stage.channel.rate,
            segments.plan,
            shortest_curve,
        )
        method = self._plan.method
        # Bouts are of any length, and only their windows are alike.
        method = "windows" if segments.joins_bouts and method == "auto" else method
        self._longest = measuring.longest_whole(stage.channel, analysis, method) + INSTANT
        self._excluded = Excluded(segments.exclusions, stage.channel)
        self._open: dict[Segment, _Gathered] = {}
        self._done: list[Measurement] = []
        self._wants_example = self._plan.examples
        self._kept_epochs, self._lost_epochs = array("d"), array("d")
        """For the preview: the time and the extremes of each, and the time of each."""
        self._judged_until: float | None = None
        self.received_until = -math.inf
        stage.tap = self._take

    def before(self, chunk: Chunk) -> None:
        """Switch the stage's readings on or off for the chunk that it is about to take."""
        since = chunk.t if self._judged_until is None else self._judged_until
        segments = self._segments.within(max(since, chunk.t - measuring.LONGEST_WHOLE), chunk.end)
        shortest = min(self._longest, self._shortest_curve)
        self._stage.meter.mute(not any(self._seconds(each) > shortest for each in segments))
        self.received_until = chunk.end

    def after(self, records: Iterable[object]) -> None:
        """Take what the stage made of that chunk, and measure the rows that are over."""
        for record in records:
            if isinstance(record, Reading) and record.channel == self._stage.channel.name:
                bout = self._segments.at(record.t - INSTANT)
                if bout and (gathered := self._open.get(self._segments.row_of(bout))):
                    inside = record.t - bout.start + 1e-3  # Spans are rounded to a millisecond.
                    gathered.for_index += [record] * (record.span <= inside)
                    gathered.for_delta += [record] * (record.delta_span <= inside)
        for row in [row for row in self._open if row.end <= (self._judged_until or -math.inf)]:
            self._measure(row)

    def preview(self) -> Preview | None:
        kept = np.array(self._kept_epochs).reshape(-1, 3)
        return Preview.of(kept, np.array(self._lost_epochs), self._excluded.spans)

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

    def _seconds(self, segment: Segment) -> float:
        """How long its row is."""
        name, bouts = self._stage.channel.name, self._segments.bouts(segment)
        spans = (self._segments.covered(bout, name) for bout in bouts)
        return sum(max(0.0, end - start) for start, end in spans)

    def _gathered(self, segment: Segment) -> _Gathered:
        if (row := self._segments.row_of(segment)) not in self._open:
            meter, most = self._stage.meter, MOST_WINDOWS * bool(self._plan.surrogates)
            self._open[row] = _Gathered(
                self._seconds(row) > self._longest,
                WindowSample(meter.index_size, MOST_WINDOWS),
                WindowSample(meter.delta_size, most or int(self._wants_example)),
            )
        return self._open[row]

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
            counted = self._excluded.share_kept(epoch.t, self._judged_until) == 1
            if epoch.filtered is None or epoch.decimated is None:
                gathered.lost[epoch.verdict] += (last - first) * counted
                self._lost_epochs.extend([epoch.t] * (counted and self._plan.previews))
                continue
            if epoch.relearnt or not gathered.parts:
                gathered.parts.append(_Part(self._stage.mains))
            part, filtered = gathered.parts[-1], epoch.filtered[first:last]
            decimated = epoch.decimated[math.ceil(first / factor) : math.ceil(last / factor)]
            if gathered.windowed:
                afresh = epoch.relearnt or epoch.t > gathered.kept_until + _LONGEST_JOIN
                gathered.index_sample.extend(decimated, afresh=afresh)
                gathered.delta_sample.extend(filtered, afresh=afresh)
            else:
                part.filtered.append(filtered.copy())
                part.decimated.append(decimated.copy())
            if self._plan.previews:
                self._kept_epochs.extend((epoch.t, filtered.min(), filtered.max()))
            patched = round(epoch.patched * (last - first) / epoch.size)
            part.kept += last - first - patched
            gathered.lost["gap"] += patched * counted
            gathered.kept_until = self._judged_until

    def _count_gap(self, start: float, end: float) -> None:
        """The stage skips most of a long gap. It counts against the segments on either side."""
        for segment in filter(None, {self._segments.at(start), self._segments.at(end)}):
            first, last = max(start, segment.start), min(end, segment.end)
            seconds = (last - first) * self._excluded.share_kept(first, last)
            self._gathered(segment).lost["gap"] += round(seconds * self._rate)

    def _measure(self, row: Segment) -> None:
        gathered = self._open.pop(row)
        longest = max(gathered.parts, key=lambda part: part.kept, default=_Part(None))
        in_force = replace(self._analysis, notch=longest.mains or self._analysis.notch)
        result = Measurement(self._stage.channel, in_force, row)
        kept = sum(part.kept for part in gathered.parts)
        if gathered.windowed:  # Each window answers for its own losses.
            result.n, result.lost = kept, gathered.lost.total()
            measuring.measure_readings(result, gathered.for_index, gathered.for_delta)
            for_index, for_delta = gathered.index_sample.windows, gathered.delta_sample.windows
            measuring.warn_of_drift(result, for_index)
            if result.delta_quality == "ok" and self._wants_example and for_delta:
                result.example = delta_of(for_delta[0], result.analysis)
        else:  # A live window never spans a change of gain or of filters, and nor does this.
            gathered.lost["noisy"] += kept - longest.kept
            result.n, result.lost = longest.kept, gathered.lost.total()
            for_index = [np.concatenate([np.empty(0), *longest.decimated])]
            for_delta = [np.concatenate([np.empty(0), *longest.filtered])]
            if measuring.accept_losses(result, [(n, why) for why, n in gathered.lost.items()]):
                measuring.measure_whole(result, for_index[0], for_delta[0])
        try_surrogates(result, self._plan.surrogates, for_index, for_delta)
        if self._seconds(row) > self._shortest_curve:
            curve = [(r.t, r.delta) for r in gathered.for_delta if r.delta is not None]
            result.deltas = np.array(curve).reshape(-1, 2)
        if not self._wants_example:
            result.example = None
        self._wants_example &= result.example is None
        self._done.append(result)
