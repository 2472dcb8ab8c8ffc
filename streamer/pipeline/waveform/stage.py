"""A waveform: judged, filtered and measured in epochs of a fixed number of samples, so that it
cannot matter how the samples were cut into chunks."""

import math
from collections.abc import Callable

import numpy as np

from algorithms.conditioning.bridging import Mask
from algorithms.heart.beats.detector import LATENCY
from algorithms.heart.oscillation import SECONDS as TESTED_SECONDS
from algorithms.jit import Floats
from algorithms.state import State, Transient
from streamer.core.events import Channel, Chunk
from streamer.core.records import Beat, Json, Quality, Reading
from streamer.measures.analysis import Analysis
from streamer.pipeline.coverage import Coverage
from streamer.pipeline.meter import Meter, Standing
from streamer.pipeline.series.stage import Series
from streamer.pipeline.waveform.beats import BeatFinder
from streamer.pipeline.waveform.conditioning import MOST_HELD, Conditioning
from streamer.pipeline.waveform.conditioning import Epoch as Epoch
from streamer.pipeline.waveform.loud_rhythm import LoudRhythmTest, loud_rhythm_test
from streamer.pipeline.waveform.oscillation import OscillationTest, oscillation_test

_GREATEST = 1e100
"""A larger sample is a sender's code for a missing value, and its square would overflow."""
_BEAT_MARGIN = 0.1
"""Seconds on either side of a bridged hole, within which it may have moved a beat."""


class Waveform:
    """Turns one waveform's chunks into readings and beats.

    The thread that steps the pipeline runs it, or a thread of the pipeline's pool while that one
    waits. No two threads use it at once.
    """

    # Gathering an epoch.
    t: State[float]
    """Every reading up to this time has been made."""
    _epoch: State[Floats]
    _absent: State[Mask]
    _filled: State[int]
    _held: State[float]
    _epochs: State[int]
    _anchor: State[float | None]
    _since_anchor: State[int]

    # Where each epoch goes.
    _conditioning: State[Conditioning]
    meter: State[Meter]
    _index: State[Coverage]
    _delta: State[Coverage]
    finder: State[BeatFinder | None]
    _oscillation: State[OscillationTest | None]
    loud_rhythm: State[LoudRhythmTest | None]
    tap: Transient[Callable[[Epoch], None] | None]
    """If set, it is called with every epoch, whether that was kept or not."""

    def __init__(self, channel: Channel, analysis: Analysis, derived: list[Series]) -> None:
        assert channel.rate
        self.channel, self._rate = channel, channel.rate
        self.meter = meter = Meter(channel, analysis)
        self.finder = BeatFinder(channel, derived, clean=bool(analysis.clean)) if derived else None
        self._oscillation = oscillation_test(channel)
        self._clean = analysis.clean
        self.t = -math.inf
        self.tap = None
        factor, hop = analysis.decimate, max(1, round(analysis.hop * self._rate))
        self._epochs_a_hop = math.ceil(analysis.hop) if analysis.clean or derived else 1
        size = factor * max(1, round(hop / self._epochs_a_hop / factor))
        self._epoch, self._filled = np.zeros(size), 0
        self._absent = np.zeros(size, np.bool_)
        self._epochs = 0
        self._held = 0.0
        self._anchor = None
        self._since_anchor = 0
        self._index = Coverage(meter.index_size * factor)
        self._delta = Coverage(meter.delta_size)
        self._conditioning = Conditioning(channel, analysis, size)
        self.loud_rhythm = loud_rhythm_test(channel, size) if analysis.clean else None

    @property
    def mains(self) -> float | None:
        """The frequency of the hum that is being removed."""
        return self.meter.chosen.get("mains")

    @property
    def mains_since(self) -> float:
        return self.meter.chosen.get("mains_since", math.inf)

    def restore(self, last: Json) -> None:
        """Carry on after this stored reading, with what had been chosen for the channel by then."""
        self.meter.restore(last)
        self._conditioning.restore(last)

    @property
    def identity(self) -> str:
        return "".join(part.meter.identity for part in self.parts)

    @property
    def parts(self) -> list["Waveform | Series"]:
        return [self, *(self.finder.series if self.finder else ())]

    def is_due(self, chunks: list[Chunk]) -> bool:
        """Whether these chunks bring enough work to be worth another thread."""
        return self._filled + sum(len(chunk.samples) for chunk in chunks) >= len(self._epoch)

    def progress(self) -> tuple[float | None, float | None]:
        index, delta = ((c.size - c.held) / self._rate for c in (self._index, self._delta))
        return index, delta

    def push(self, chunk: Chunk) -> list[Reading | Beat]:
        records: list[Reading | Beat] = []
        if chunk.missing and self._anchor is not None:
            records += self._fill_gap(chunk.t)
        if self._anchor is None or abs(chunk.t - self._now) > 1e-7:
            self._anchor, self._since_anchor = chunk.t, 0
        return records + self._take(chunk.samples)

    def finish(self) -> list[Beat]:
        """The beats still pending at the end. They join no series, as in a live run."""
        return self.finder.interrupt() if self.finder else []

    @property
    def _now(self) -> float:
        """The time of the next sample."""
        assert self._anchor is not None
        return self._anchor + self._since_anchor / self._rate

    def _fill_gap(self, until: float) -> list[Reading | Beat]:
        """Fill a gap with missing samples, as far as it can still show in a window."""
        count = max(1, round((until - self._now) * self._rate))
        most = max(self._index.size, self._delta.size)
        hop = len(self._epoch) * self._epochs_a_hop
        if count <= most + hop:
            return self._take(np.full(count, np.nan))
        done = self._epochs * len(self._epoch) + self._filled
        records = self._take(np.full(most + -(done + most) % hop, np.nan))
        return [*records, *self.finish()]

    def _take(self, samples: Floats) -> list[Reading | Beat]:
        records: list[Reading | Beat] = []
        while len(samples):
            room = len(self._epoch) - self._filled
            piece, samples = samples[:room], samples[room:]
            stored = self._epoch[self._filled : self._filled + len(piece)]
            stored[:] = piece
            self._filled += len(piece)
            self._since_anchor += len(piece)
            if self.finder:
                self._hold(self._filled - len(piece))
                records += self.finder.feed(stored, self._now)
            if self._filled == len(self._epoch):
                records += self._end_epoch()
        return records

    def _hold(self, start: int) -> None:
        """From `start` in the epoch, mark each missing sample and hold the value before it."""
        samples = self._epoch[start : self._filled]
        present = np.abs(samples) < _GREATEST
        if not present.all():
            self._absent[start : self._filled] |= ~present
            latest = np.maximum.accumulate(np.where(present, np.arange(len(samples)), -1))
            samples[:] = np.where(latest < 0, self._held, samples[latest])
            if not (present[0] or self._epochs or start):
                self._absent[:] = True  # There was no value to hold: the epoch is lost.
        self._held = float(samples[-1])

    def _end_epoch(self) -> list[Reading]:
        if not self.finder:
            self._hold(0)
        start = self._now - len(self._epoch) / self._rate
        epoch = self._conditioning.push(start, self._epoch, self._absent)
        if mains := self._conditioning.mains:
            self.meter.chosen["mains"], self.meter.chosen["mains_since"] = mains
        self._admit(epoch)
        if self.tap:
            self.tap(epoch)
        self._epochs += 1
        self.t = t = self._now
        if self._oscillation:
            self._oscillation.push(self._epoch)
        if self.loud_rhythm:
            self.loud_rhythm.push(t, self._epoch, epoch.verdict)
        readings = []
        due = self._epochs % self._epochs_a_hop == 0
        if (
            due
            and self._epochs * len(self._epoch) >= self._index.size
            and not self.meter.is_silent(t)
        ):
            readings.append(self._read(t, epoch.verdict))
        if self.finder:
            self._note_faults(self.finder, epoch)
            readings += self.finder.advance(t - LATENCY)
        self._filled = 0
        self._absent[:] = False
        return readings

    @property
    def _is_oscillating(self) -> bool:
        return bool(self._clean and self._oscillation and self._oscillation.is_positive)

    def _note_faults(self, finder: BeatFinder, epoch: Epoch) -> None:
        """The beat detector sees held values, so to it a bridged hole is still a gap."""
        if self._is_oscillating:  # That holds from the test's window until the next test.
            finder.withhold(self.t - TESTED_SECONDS, self.t + epoch.size / self._rate)
        if epoch.verdict != "ok":
            finder.note(epoch.t, self.t, epoch.verdict)
        elif epoch.patched > MOST_HELD * epoch.size:
            first, last = epoch.t + np.flatnonzero(self._absent)[[0, -1]] / self._rate
            finder.note(float(first) - _BEAT_MARGIN, float(last) + _BEAT_MARGIN, "gap")

    def _admit(self, epoch: Epoch) -> None:
        """Put the epoch in the windows, or count it as lost."""
        meter = self.meter
        if epoch.filtered is None or epoch.decimated is None:
            self._index.lose(epoch.size, epoch.verdict)
            self._delta.lose(epoch.size, epoch.verdict)
            return
        for coverage, windows in (
            (self._index, ((meter.index, epoch.decimated), (meter.fast, epoch.filtered))),
            (self._delta, ((meter.delta, epoch.filtered),)),
        ):
            if epoch.relearnt:
                coverage.clear()
            afresh = coverage.keep(epoch.size)
            if epoch.patched:
                coverage.lose(epoch.patched, "gap", patched=True)
            for window, samples in windows:
                if window:
                    if afresh:
                        window.clear()
                    window.extend(samples)

    def _read(self, t: float, latest: Quality) -> Reading:
        index, delta = self._standing(self._index, latest), self._standing(self._delta, latest)
        reading = self.meter.read(t, index, delta)
        if self._oscillation:
            reading.companions["oscillation"] = self._oscillation.value
        if self.loud_rhythm:
            reading.companions |= self.loud_rhythm.measures()
        if self.finder and self.channel.kind == "ecg":
            reading.companions["ordinary_beats"] = self.finder.ordinary_beats()
        return reading

    def _standing(self, coverage: Coverage, latest: Quality) -> Standing:
        full = coverage.held == coverage.size
        quality = latest if latest != "ok" else coverage.fault or ("ok" if full else "warming")
        if quality not in ("ok", "warming") and self._is_oscillating:
            quality = "oscillating"  # The sensor is not what spoils it.
        return Standing(quality, quality == "ok", coverage.extent / self._rate, coverage.missing)
