"""Whether a second or so of a waveform can be trusted, judged causally."""

import math
from collections import deque
from dataclasses import dataclass
from typing import Literal

import numpy as np

from algorithms.jit import Floats, kernel
from algorithms.ring import RingBuffer
from algorithms.state import State

Verdict = Literal["ok", "flat", "clipped", "noisy"]

USUAL_SECONDS = 60
LEARNING_SECONDS = 20
"""Until the usual amplitude rests on this much signal, no epoch is compared with it."""
LOUDER_SECONDS, FAINTER_SECONDS = 120, 600
"""After this long, a new amplitude is taken as the usual one. The gain may have been changed."""


@dataclass(frozen=True, slots=True)
class Limits:
    cycle: float
    """Seconds within which the signal goes through its whole range."""
    still: float
    """A signal that keeps one value for this many seconds is flat."""
    loud: float = 3.0
    """Times its usual amplitude, beyond which it is movement."""
    faint: float = 0.1
    """Times its usual amplitude, below which a lead is off and only amplifier noise is left."""
    step: float = math.inf
    """The greatest step between samples, as a share of its amplitude."""
    crest: float = math.inf
    """Its greatest peak, in robust standard deviations."""
    possible: tuple[float, float] = (-math.inf, math.inf)


@kernel
def _runs(x: Floats, start: int) -> tuple[int, bool, float]:
    """From `start` on: the longest run of one value, whether a peak is cut off, the greatest step.

    A rounded peak repeats a value too, but is entered by a step or two of the converter. A cut-off
    one is entered steeply, and outlasts the runs that the signal has elsewhere.
    """
    low, high = x.min(), x.max()
    finest, changes = high - low, 1
    for i in range(1, len(x)):
        if x[i] != x[i - 1]:
            finest = min(finest, abs(x[i] - x[i - 1]))
            changes += 1
    steep = max(6 * finest, 0.01 * (high - low))
    longest, cut, step, first = 0, False, 0.0, 0
    for i in range(1, len(x) + 1):
        if i < len(x) and x[i] == x[first]:
            continue
        if i > start:
            longest = max(longest, i - first)
            if i < len(x):
                step = max(step, abs(x[i] - x[first]))
            if first > 0 and i < len(x) and (x[first] == low or x[first] == high):
                sides = abs(x[first] - x[first - 1]) + abs(x[i] - x[first])
                cut |= sides > 2 * steep and i - first >= 2.5 * len(x) / changes
        first = i
    return longest, cut, step


@kernel
def _extent(x: Floats) -> tuple[float, float, float]:
    """The least, the greatest, and the peak in SDs as the mean absolute deviation gives them."""
    low, high, mean = x.min(), x.max(), x.mean()
    spread = 0.0
    for value in x:
        spread += abs(value - mean)
    spread *= math.sqrt(math.pi / 2) / len(x)
    return low, high, max(high - mean, mean - low) / spread if spread > 0 else 0.0


class Judge:
    """Judges the epochs of one waveform, against fixed limits and its usual amplitude.

    Pass each epoch to `raw`. If that says ``ok``, pass the filtered epoch to `filtered`.
    """

    relearnt: State[bool]
    """Whether the latest epoch made a new amplitude the usual one."""
    _raw: State[RingBuffer]
    _filtered: State[RingBuffer]
    _step: State[float]
    _amplitudes: State[deque[float]]
    _unusual: State[float]

    def __init__(self, limits: Limits, rate: float, epoch: int) -> None:
        self.relearnt = False
        self._limits = limits
        self._seconds = epoch / rate
        self._still = max(4, round(limits.still * rate))
        context = max(epoch + self._still, round(limits.cycle * rate))
        self._raw, self._filtered = RingBuffer(context), RingBuffer(context)
        self._step = 0.0
        self._amplitudes = deque(maxlen=math.ceil(USUAL_SECONDS / self._seconds))
        self._unusual = 0.0

    def raw(self, epoch: Floats) -> Verdict:
        self._raw.extend(epoch)
        x = self._raw.latest()
        longest, cut, self._step = _runs(x, len(x) - len(epoch))
        if longest >= self._still:
            return "flat"
        low, high = self._limits.possible
        if high < math.inf and (epoch.min() < low or epoch.max() > high):
            return "noisy"
        return "clipped" if cut else "ok"

    def filtered(self, epoch: Floats) -> Verdict:
        self.relearnt = False
        self._filtered.extend(epoch)
        context = self._filtered.latest()
        low, high, crest = _extent(context)
        amplitude = high - low
        limits, seen = self._limits, self._amplitudes
        learnt = len(seen) * self._seconds >= LEARNING_SECONDS
        usual = sorted(seen)[len(seen) // 2] if learnt else math.nan
        loud, faint = np.ptp(epoch) > limits.loud * usual, amplitude < limits.faint * usual
        if self._step > limits.step * amplitude or crest > limits.crest:
            return "flat" if faint else "noisy"
        if loud or faint:
            self._unusual += self._seconds
            if self._unusual < (LOUDER_SECONDS if loud else FAINTER_SECONDS):
                return "noisy" if loud else "flat"
            seen.clear()
            self.relearnt, self._unusual = True, 0.0
        self._unusual = max(0.0, self._unusual - self._seconds)
        seen.append(amplitude)
        return "ok"
