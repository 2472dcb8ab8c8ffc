"""From a waveform's beats to its derived series."""

import math
from collections import deque

from algorithms.heart import beats as detectors
from algorithms.heart.beats import BeatDetector, Detection
from algorithms.jit import Floats
from algorithms.state import State, Transient
from streamer.core.events import Channel
from streamer.core.records import Beat, Quality, Reading
from streamer.measures.kinds import KINDS
from streamer.pipeline.series.stage import Series

LEAST_LIKENESS = 0.8
"""A beat whose shape correlates less with those around it is noise, or an ectopic beat."""
PAUSE_SECONDS = 5.0
"""With no beat for this long, a reading says so."""
ORDINARY_INTERVALS = (0.5, 1.5)
"""Seconds: 120 to 40 beats a minute."""
ORDINARY_SPAN = 10.0
"""Seconds over which `ordinary_beats` is taken."""
_USUAL_BEAT = 0.85
"""Seconds. It turns a stretch without beats into a count of lost ones."""


class BeatFinder:
    """Finds the beats of one waveform, and feeds its derived series of intervals and pressures.

    Beats are reported as soon as they are found. They enter the series an epoch later, once the
    waveform around them has been judged. It runs on whichever thread is analysing its waveform.
    """

    series: State[list[Series]]
    _detector: State[BeatDetector]
    _fed: State[int]
    _now: State[float]
    _last: State[tuple[float, Detection] | None]
    _found: State[deque[tuple[Beat, bool]]]
    _faults: State[deque[tuple[float, float, Quality]]]
    _quiet_since: State[float | None]
    _passed: State[float | None]
    _passed_until: State[float]
    _ordinary: State[deque[tuple[float, float]]]
    """The start and the end of each of the latest intervals of an ordinary length."""
    _reported_until: Transient[float]

    def __init__(self, channel: Channel, series: list[Series], *, clean: bool) -> None:
        assert channel.rate
        self.series = series
        self._reported_until = -math.inf
        self._channel, self._rate, self._clean = channel, channel.rate, clean
        self._detector = getattr(detectors, KINDS[channel.kind].detector)(self._rate)
        self._fed = 0
        self._now = -math.inf
        self._last = None
        self._found = deque()
        self._faults = deque()
        self._quiet_since = None
        self._passed = None
        self._passed_until = -math.inf
        self._ordinary = deque(maxlen=math.ceil(ORDINARY_SPAN / ORDINARY_INTERVALS[0]) + 1)

    def resume_after(self, beat: float) -> None:
        """Do not report again the beats up to this stored one, which may be placed a bit later."""
        self._reported_until = beat + 0.05

    def feed(self, samples: Floats, end: float) -> list[Beat]:
        """`end` is the time of the sample after these."""
        self._fed += len(samples)
        self._now = end
        return self._report(self._detector.push(samples))

    def interrupt(self) -> list[Beat]:
        """The signal has ended, or its time is about to jump."""
        beats = self._report(self._detector.flush())
        self._detector = getattr(detectors, KINDS[self._channel.kind].detector)(self._rate)
        self._fed, self._last = 0, None
        return beats

    def note(self, start: float, end: float, fault: Quality) -> None:
        self._faults.append((start, end, fault))

    def withhold(self, start: float, end: float) -> None:
        """The waves of this stretch are no beats: none is reported or passed on from now on."""
        if self._fault(start, end) != "oscillating":
            self._quiet_since = -math.inf  # So that a reading says so at once.
        self.note(start, end, "oscillating")
        self._found = deque(each for each in self._found if each[0].t < start)

    def advance(self, until: float) -> list[Reading]:
        """Pass on the beats before `until`, up to which all are found and the waveform judged."""
        readings: list[Reading | None] = []
        self._passed_until = until
        while self._found and self._found[0][0].t < until:
            readings += self._pass_on(*self._found.popleft())
        if self._quiet_since is None:
            self._quiet_since = until
        if until - self._quiet_since >= PAUSE_SECONDS:
            why = self._fault(self._quiet_since, until) or "few_events"
            self._quiet_since = until
            readings += [series.without_beats(until, why) for series in self.series]
        while self._faults and self._faults[0][1] < until - 3 * PAUSE_SECONDS:
            self._faults.popleft()
        return [reading for reading in readings if reading]

    def ordinary_beats(self) -> float:
        """The share of the last `ORDINARY_SPAN` seconds that had beats at an ordinary rate.

        It stays near 1 through most noise, and falls where beats race or none can be found.
        """
        first = self._passed_until - ORDINARY_SPAN
        covered = sum(end - max(start, first) for start, end in self._ordinary if end > first)
        return round(covered / ORDINARY_SPAN, 2)

    def _report(self, detections: list[Detection]) -> list[Beat]:
        beats = []
        for found in detections:
            t = round(self._now - (self._fed - found.position) / self._rate, 6)
            if self._fault(t, t) == "oscillating":
                self._last = None
                continue
            interval, sound = None, False
            if self._last:
                before = self._last[1]
                interval = round((found.position - before.position) / self._rate, 6)
                sound = min(found.likeness, before.likeness) >= LEAST_LIKENESS
                if self._fault(self._last[0], t) in ("gap", "oscillating"):
                    interval = None
            self._last = t, found
            beat = Beat(*self._channel.key, t, interval, found.sbp, found.dbp)
            self._found.append((beat, sound))
            if t > self._reported_until:
                beats.append(beat)
        return beats

    def _fault(self, start: float, end: float) -> Quality | None:
        faults = [why for begins, ends, why in self._faults if begins < end and ends > start]
        if "oscillating" in faults:
            return "oscillating"
        return "gap" if "gap" in faults else faults[-1] if faults else None

    def _pass_on(self, beat: Beat, sound: bool) -> list[Reading | None]:
        previous, self._quiet_since = self._passed, beat.t
        self._passed = beat.t
        if previous is None:
            return []
        if ORDINARY_INTERVALS[0] <= (beat.interval or 0) <= ORDINARY_INTERVALS[1]:
            self._ordinary.append((previous, beat.t))
        fault = self._fault(max(previous, beat.t - PAUSE_SECONDS), beat.t)
        if beat.interval is None or beat.t - previous > PAUSE_SECONDS:
            fault = fault or "gap"
        elif self._clean and not sound:
            fault = fault or "rejected"
        if fault and (skipped := round((beat.t - previous) / _USUAL_BEAT) - 1) > 0:
            for series in self.series:
                series.lose(skipped, fault)
        intervals, *pressures = self.series
        readings = [intervals.add(beat.t, 1000 * (beat.interval or math.nan), fault)]
        if intervals.verdict != "ok":  # A premature beat's pressure is as abnormal as its timing.
            fault = intervals.verdict
        for series in pressures:
            pressure = beat.sbp if series.channel.kind == "sbp" else beat.dbp
            readings.append(series.add(beat.t, math.nan if pressure is None else pressure, fault))
        return readings
