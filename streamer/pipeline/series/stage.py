"""A beat series: cleaned one beat at a time, and read every few beats."""

import math
from collections.abc import Callable

import numpy as np

from algorithms.heart.cleaning import INTERVALS_MS, IntervalCleaner, Limits, PressureCleaner
from algorithms.heart.companions import variability
from algorithms.incremental import MDEAWindow, ModMSEWindow
from algorithms.jit import Floats
from algorithms.ring import RingBuffer
from algorithms.state import State, Transient
from streamer.core.events import Channel, Chunk
from streamer.core.records import Quality, Reading, known
from streamer.core.units import is_mmhg, seconds_per
from streamer.measures.analysis import Analysis
from streamer.measures.companions import BeatWindow, companions
from streamer.measures.delta_notes import PROVISIONAL_BEATS
from streamer.measures.kinds import BEAT_SERIES, KINDS
from streamer.pipeline.batch import WindowBatch
from streamer.pipeline.coverage import Coverage
from streamer.pipeline.meter import INSTANT, Meter, Standing
from streamer.pipeline.series.day import DayOfBeats
from streamer.pipeline.series.recent import RecentBeats

PROVISIONAL = 0.4
"""The share of its window from which an index is given, as ``warming``."""
RMSSD_BEATS = 30
"""Normal intervals from which RMSSD is given, before there is an index."""
OUT_OF_DATE = 15
"""Beats lost in a row, after which the window no longer describes the present."""
HISTORY = 4000
"""Beats by which a series may run ahead of the one that it is paired with."""
_MARKED_BEATS = (1 << 52) - 1
"""As many bits as a float holds exactly."""


def _cleaner(channel: Channel, analysis: Analysis) -> IntervalCleaner | PressureCleaner | None:
    if channel.kind == "rr":
        return IntervalCleaner(None if analysis.clean == "1.1" else Limits())
    if possible := KINDS[channel.kind].possible_mmhg:
        return PressureCleaner(*([possible] if is_mmhg(channel.unit) else []))
    return None


class Series:
    """Cleans one series of intervals or pressures, fills its windows, and makes its readings.

    One thread at a time runs it: the one that steps the pipeline, or a worker of its pool.
    """

    # Judging each beat.
    t: State[float]
    """Every reading up to this time has been made."""
    verdict: State[Quality]
    """Why the latest beat was left out, or ``ok`` if it was kept."""
    _unjudged: State[list[float]]
    """The time and the value of each beat that `_may_wait`."""
    _cleaner: State[IntervalCleaner | PressureCleaner | None]
    _recent: State[RecentBeats | None]
    _left_out: State[int]
    """One bit for each beat since the last reading, the newest lowest."""
    _received: State[int]
    _since_reading: State[int]
    _lost_since_beat: State[int]
    _lost_at_last_beat: State[int]

    # The beats that were kept.
    meter: State[Meter]
    _day: State[DayOfBeats | None]
    _index: State[Coverage]
    _delta: State[Coverage]
    _times: State[RingBuffer]
    _follows: State[RingBuffer]
    _history: State[tuple[RingBuffer, RingBuffer] | None]
    _fresh: State[list[float]]
    """The time, the value, and whether it follows a kept beat, of each that waits for a reading to
    be due: arrays are slow to extend one at a time."""

    tap: Transient[Callable[[float, float, int, Quality], None] | None]
    """Called for every beat with its time, its value, the beats lost since the call before
    (itself included), and its verdict."""
    hands_over_beats: Transient[bool]
    """Whether its readings carry their window's beats, for measures that span two channels."""

    def __init__(self, channel: Channel, analysis: Analysis) -> None:
        self.channel = channel
        self.meter = meter = Meter(channel, analysis)
        self.t = -math.inf
        self.verdict = "ok"
        self.tap = None
        self.hands_over_beats = False
        self._lost_since_beat = 0
        self._recent = RecentBeats() if channel.kind == "rr" else None
        self._day = DayOfBeats(analysis.long_stripe_size) if channel.kind == "rr" else None
        self._scale = 1000 * (seconds_per(channel.unit) or 1e-3) if channel.kind == "rr" else 1.0
        self._cleaner = _cleaner(channel, analysis) if analysis.clean else None
        self._detrend = analysis.detrend
        self._hop = max(1, round(analysis.hop))
        self._first = math.ceil(PROVISIONAL * meter.index_size)
        self._first_delta = min(PROVISIONAL_BEATS, meter.delta_size)
        self._left_out = self._received = self._since_reading = self._lost_at_last_beat = 0
        self._index = Coverage(meter.index_size, analysis.max_missing)
        self._delta = Coverage(meter.delta_size, analysis.max_missing)
        self._times = RingBuffer(max(meter.index_size, meter.delta_size))
        self._follows = RingBuffer(meter.index_size, np.bool_)
        self._history = None
        self._fresh = []
        self._unjudged = []

    @property
    def identity(self) -> str:
        return self.meter.identity

    @property
    def parts(self) -> list["Series"]:
        return [self]

    def is_due(self, chunks: list[Chunk]) -> bool:
        """Whether these chunks bring enough work to be worth another thread."""
        beats = 0
        for chunk in chunks:
            beats += len(chunk.samples)
        return beats >= 20 * self._hop

    def push(self, chunk: Chunk, batch: WindowBatch | None = None) -> list[Reading]:
        """With a `batch`, the readings are complete only once that has been measured."""
        assert chunk.times is not None
        times, values = chunk.times.tolist(), chunk.samples.tolist()
        if not chunk.missing and self._may_wait(times[0], values):
            for i, t in enumerate(times):
                self._unjudged += t, values[i]
            self.t = times[-1]
            return []
        self._catch_up()
        if chunk.missing:
            self.lose(chunk.missing, "gap")
        readings = []
        for i, value in enumerate(values):
            if reading := self.add(times[i], value, None, batch):
                readings.append(reading)
        if len(times) > self._hop:
            self._settle()  # Beats that are replayed make no readings, and would pile up.
        return readings

    def _may_wait(self, t: float, values: list[float]) -> bool:
        """Whether beats from time `t` can bring no reading, and so may be judged with later ones.

        Among thousands of series, fetching one's state from memory costs more than a beat does.
        """
        waiting = len(self._unjudged) // 2 + len(values)
        return (
            self._since_reading + waiting < self._hop
            and not self.tap
            and t > self.meter.silent_until + INSTANT
            and max(values) * self._scale <= INTERVALS_MS[1]  # A longer one may be a gap.
        )

    def _catch_up(self) -> None:
        beats, self._unjudged = self._unjudged, []
        for i in range(0, len(beats), 2):
            self.add(beats[i], beats[i + 1])

    def add(
        self, t: float, value: float, fault: Quality | None = None, batch: WindowBatch | None = None
    ) -> Reading | None:
        """`fault` is what is already known to be wrong with the beat."""
        value *= self._scale
        lost_before = self._lost_at_last_beat
        if fault or not math.isfinite(value):
            self.lose(1, fault or "gap")
        else:
            verdict = self._cleaner.judge(value) if self._cleaner else "ok"
            if self._recent:
                self._recent.add(t, value, verdict)
            if verdict == "noisy" and self.channel.parent:  # There it would blame the waveform.
                verdict = "rejected"
            if self._cleaner and verdict != "ok":
                self._leave_out(self._cleaner.beats_in(value), verdict)
            elif self._index.lost_since - lost_before >= OUT_OF_DATE:
                self._leave_out(1, self.verdict)
            else:
                self._keep(t, value)
        if self.tap:
            self.tap(t, value, self._lost_since_beat, self.verdict)
        self._left_out = (self._left_out << 1 | (self.verdict != "ok")) & _MARKED_BEATS
        self._lost_since_beat = 0
        # The first beat after a long gap brings a reading that tells of it.
        after_gap = self._index.lost_since - lost_before >= OUT_OF_DATE
        self._lost_at_last_beat = self._index.lost_since
        self.t = t
        self._received += 1
        self._since_reading += 1
        # After a restart, the last stored reading says where the hops fall.
        resumed = abs(t - self.meter.silent_until) < INSTANT
        if self._since_reading < self._hop and not (after_gap or resumed):
            return None
        left_out, self._left_out, self._since_reading = self._left_out, 0, 0
        reading = self._read(t, batch) if self._recent or self._received >= self._first else None
        if reading and left_out:
            reading.companions["left_out"] = left_out
        return reading

    def lose(self, count: int, why: Quality) -> None:
        """Count beats that are missing, or lie in bad signal."""
        if self._recent:
            self._recent.skip(count, why)
        if isinstance(self._cleaner, IntervalCleaner):
            self._cleaner.interrupt()
        self._leave_out(count, why)

    def _leave_out(self, count: int, why: Quality) -> None:
        self.verdict = why
        self._lost_since_beat += count
        self._index.lose(count, why)
        self._delta.lose(count, why)

    def without_beats(self, t: float, why: Quality) -> Reading | None:
        """A reading that says why there are none."""
        self.t, self._since_reading = t, 0
        absent = Standing(why, False, 0.0, 1.0)
        return None if self.meter.is_silent(t) else self.meter.read(t, absent, absent)

    def keep_history(self) -> None:
        """From now on, remember beats beyond the windows, for another series to be paired with."""
        if self._history is None:
            self._catch_up()
            self._settle()
            size = self.meter.index_size + HISTORY
            self._history = RingBuffer(size), RingBuffer(size)
            values = max(self.meter.index.window(), self.meter.delta.window(), key=len)
            self._history[0].extend(self._times.latest(len(values)))
            self._history[1].extend(values)

    def history(self) -> tuple[Floats, Floats]:
        """The times and the values of those beats."""
        self.keep_history()  # A snapshot from before the pairing has none.
        assert self._history
        self._catch_up()
        self._settle()
        return self._history[0].latest(), self._history[1].latest()

    def progress(self) -> tuple[float | None, float | None]:
        self._catch_up()
        index, delta = self._first - self._index.held, self._first_delta - self._delta.held
        if index <= 0 and delta <= 0:
            return 0.0, 0.0
        self._settle()
        times = self._times.latest(min(len(self._times), 20))
        if len(times) < 2:
            return None, None
        beat = float(times[-1] - times[0]) / (len(times) - 1)
        return max(0, index) * beat, max(0, delta) * beat

    def _keep(self, t: float, value: float) -> None:
        self.verdict = "ok"
        follows = 0.0 if self._index.lost_since else 1.0
        if self._index.keep(1):
            self._empty(self.meter.index)
        if self._delta.keep(1):
            self._empty(self.meter.delta)
        self._fresh += t, value, follows
        if self._day:
            self._day.add(t, value)

    def _empty(self, window: ModMSEWindow | MDEAWindow) -> None:
        self._settle()
        window.clear()
        if self._recent:
            self._recent.kept.clear()

    def _settle(self) -> None:
        if self._fresh:
            fresh = np.array(self._fresh, np.float64)
            times, values, follows = fresh[0::3], fresh[1::3], fresh[2::3]
            self._fresh.clear()
            self._times.extend(times)
            self._follows.extend(follows)
            self.meter.index.extend(values)
            self.meter.delta.extend(values)
            if self._recent:
                self._recent.kept.extend(values)
            if self._history:
                self._history[0].extend(times)
                self._history[1].extend(values)

    def _standing(self, coverage: Coverage, t: float, least: int) -> Standing:
        held = coverage.held
        span = t - float(self._times.latest(held)[0]) if held else 0.0
        if self.verdict == "irregular" or coverage.lost_since >= OUT_OF_DATE:
            return Standing(self.verdict, False, span, coverage.missing)
        # Of the first few beats, one or two abnormal ones would be too great a share.
        if self._received >= self._first and (fault := coverage.fault):
            # An irregular rhythm that has ended has left only a hole in the window.
            return Standing(
                "rejected" if fault == "irregular" else fault, False, span, coverage.missing
            )
        quality: Quality = "ok" if held == coverage.size else "warming"
        return Standing(quality, held >= least, span, coverage.missing)

    def _read(self, t: float, batch: WindowBatch | None) -> Reading | None:
        if t < self.meter.silent_until - INSTANT:
            return None
        self._settle()
        if self.meter.is_silent(t):
            return None
        index = self._standing(self._index, t, self._first)
        delta = self._standing(self._delta, t, self._first_delta)
        reading = self.meter.read(t, index, delta, batch)
        if index.measurable and self.channel.kind in BEAT_SERIES:
            values = self.meter.index.window()
            times, follows = self._times.latest(len(values)), self._follows.latest(len(values))
            window = BeatWindow(times, values, follows)
            if batch:
                batch.add_companions(reading, window, self._detrend)
            else:
                (usual,) = companions(reading.kind, [window], self._detrend)
                reading.companions = usual | reading.companions
            if self.hands_over_beats:
                reading.beats = times.copy(), values.copy()
        elif self._recent and index.quality == "warming" and self._index.held >= RMSSD_BEATS:
            values = self.meter.index.window()
            spread = variability(values, self._follows.latest(len(values)))
            reading.companions["rmssd"] = known(spread.rmssd)
        if self._recent:
            reading.companions |= self._recent.measures(t, has_window=index.measurable)
        if self._day:
            reading.companions |= self._day.measures(t)
        return reading
