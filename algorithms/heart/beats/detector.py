"""What the detectors share: find the waves in the samples, then decide which are beats."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from algorithms.conditioning.filters import as_signal
from algorithms.heart import LOWEST_RATE as LOWEST_RATE
from algorithms.heart.beats.selection import Neighbourhood, Wave
from algorithms.jit import Floats
from algorithms.state import State

MEMORY = 20.0
"""Seconds of earlier waves among which a wave is judged."""
LATENCY = 1.7
"""Seconds after which a beat has been reported or never will be."""
FILTER_REACH = 0.1
"""Seconds that a filter extends either way."""
REACH = 0.36
"""Seconds that a wave's surroundings extend either way."""


@dataclass(frozen=True, slots=True)
class Detection:
    """A beat, and the evidence that it is one."""

    position: float
    """Of the fiducial point, in samples since the detector's first."""
    sbp: float | None = None
    dbp: float | None = None
    """The trough from which this beat rises. Both pressures are in the signal's unit."""
    likeness: float = 1.0
    """The correlation of its shape with the second most similar beat around it. Above 0.9 for a
    beat of a recurring form, normal or ectopic; lower for noise and for a form seen only once."""
    size: float = 1.0
    """Its steepness, as a multiple of that of the beats around it."""
    contrast: float = math.inf
    """Its steepness, as a multiple of the median around it. The peaks of noise have 2 to 4."""


class BeatDetector(ABC):
    """A streaming detector. Its beats do not depend on how the samples were cut into pieces.

    No filter has feedback and no threshold is carried along, so they do not depend on when the
    detector was started either, once it has run for some `MEMORY` seconds.
    """

    _total: State[int]
    _unfiltered: State[Floats]
    _traces: State[list[Floats]]
    _searched: State[int]
    """Every wave before this index is known."""
    _waves: State[list[Wave]]
    _waiting: State[int]
    """How many of the last waves have no verdict yet."""
    _last: State[Wave | None]
    _flushed: State[bool]

    def __init__(self, rate: float, early: float) -> None:
        """`early` is how many seconds before its peak a wave's fiducial point can lie."""
        if not LOWEST_RATE <= rate < math.inf:
            raise ValueError(f"finding beats needs {LOWEST_RATE:g} Hz or more, not {rate:g}")
        self.rate = rate
        self._filter_reach = self._samples(FILTER_REACH)
        self._reach = self._samples(REACH)
        self._early = self._samples(early) + 1
        self._ahead = int(LATENCY * rate) - self._filter_reach - self._reach - self._early - 1
        self._total = self._searched = self._waiting = 0
        self._unfiltered = np.empty(0)
        self._traces = []
        self._waves = []
        self._last = None
        self._flushed = False

    def _rebuild(self) -> None:
        """The last beat must be one of the waves, not a copy that would be compared with itself."""
        if last := self._last:
            self._last = next(wave for wave in self._waves if wave.index == last.index)

    @property
    def settled(self) -> float:
        """No beat will be reported before this position any more."""
        if self._flushed:
            return float(self._total)
        return float(max(self._searched - self._ahead - self._early, 0))

    def push(self, samples: ArrayLike) -> list[Detection]:
        """The beats that these raw, finite samples settle."""
        if self._flushed:
            raise ValueError("this detector was flushed; make a new one for further samples")
        x = as_signal(samples)
        if len(x) == 0:
            return []
        if self._total == 0:
            self._unfiltered = np.full(self._filter_reach + self._reach, x[0])
        self._total += len(x)
        beats = []
        piece = int(MEMORY * self.rate)  # Keeps the filters' work within the processor's cache.
        for start in range(0, len(x), piece):
            self._search(x[start : start + piece])
            beats += self._decide(self._searched - self._ahead)
        return beats

    def flush(self) -> list[Detection]:
        """The beats that were still waiting when the signal ended."""
        if self._flushed or self._total == 0:
            return []
        self._search(np.full(self._filter_reach + self._reach, self._unfiltered[-1]))
        self._flushed = True
        return self._decide(self._total)

    @abstractmethod
    def _filter(self, x: Floats) -> list[Floats]:
        """Traces of `x`, shorter by `FILTER_REACH` at each end. Waves are peaks of the first."""

    @abstractmethod
    def _peaks(self, feature: Floats, start: int, stop: int) -> list[int]:
        """The peaks in `start:stop`, in order."""

    @abstractmethod
    def _describe(self, index: int, raw: Floats, traces: list[Floats]) -> Wave | None:
        """The wave in the middle of `raw` and `traces`, which extend by `REACH` either way."""

    def _comparable(self, wave: Wave, waves: list[Wave]) -> list[Wave]:
        """The waves among which `wave` is judged; none if it cannot be a beat."""
        return waves

    def _samples(self, seconds: float) -> int:
        return math.ceil(seconds * self.rate)

    def _search(self, x: Floats) -> None:
        x = np.concatenate((self._unfiltered, x))
        self._unfiltered = x[-2 * self._filter_reach :].copy()
        if len(x) <= 2 * self._filter_reach:
            return
        traces = [*self._filter(x), x[self._filter_reach : -self._filter_reach]]
        if self._traces:
            traces = [np.concatenate(pair) for pair in zip(self._traces, traces, strict=True)]
        reach = self._reach
        stop = max(len(traces[0]) - reach, reach)
        for peak in self._peaks(traces[0], reach, stop):
            *around, raw = [trace[peak - reach : peak + reach + 1] for trace in traces]
            if wave := self._describe(self._searched + peak - reach, raw, around):
                self._waves.append(wave)
                self._waiting += 1
        self._searched += stop - reach
        self._traces = [trace[stop - reach :] for trace in traces]

    def _decide(self, before: int) -> list[Detection]:
        beats = []
        while self._waiting and (wave := self._waves[-self._waiting]).index < before:
            self._waiting -= 1
            oldest, newest = wave.index - MEMORY * self.rate, wave.index + self._ahead
            while self._waves[0].index < oldest:
                del self._waves[0]
            if self._last and self._last.index < oldest:
                self._last = None
            waves = self._comparable(wave, [w for w in self._waves if w.index <= newest])
            position = wave.index + wave.offset
            if not waves or not 0 <= position < self._total:
                continue
            around = Neighbourhood(waves, self.rate)
            if around.is_beat(wave, self._last):
                self._last = wave
                evidence = around.likeness(wave), wave.height / around.height, wave.contrast
                beats.append(Detection(position, wave.systolic, wave.diastolic, *evidence))
        return beats
