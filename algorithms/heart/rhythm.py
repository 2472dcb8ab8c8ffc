"""Whether a heart's rhythm is irregular, as in atrial fibrillation, judged one beat at a time.

Three things make successive intervals differ, and only the last is called irregular:

- Sinus arrhythmia follows breathing, so its intervals correlate with those a few beats before.
- Ectopic beats jump between a few lengths that recur, so their entropy is low.
- In fibrillation the intervals are spread widely, and each says nothing of the next.

A strap with poor contact reports noise as beats. That is as unpredictable as fibrillation, but is
faster or more scattered than a heart can be.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from algorithms.jit import Floats, brief_kernel
from algorithms.state import State

BEATS = 64
"""The window that is judged."""
JUMP = 0.08
"""An interval that differs from the one before by more than this share is a jump."""
MATCH_MS = 30.0
"""Intervals that differ by less than this match, for the entropy."""
LAGS = 8
"""Beats over which correlation is sought. They cover a breath at any usual rate."""
CONFIRMING_BEATS = 20
"""Beats in a row at which the window must pass, since a sinus rhythm passes briefly by chance."""


class Criteria(NamedTuple):
    """What a window must show to be irregular."""

    jumps: float
    """The share of its intervals that are jumps is above this."""
    spread: float
    """`effective_spread` is above this."""
    memory: float
    """`memory` is below this. Independent intervals give about 0.11."""


TO_BECOME = Criteria(jumps=0.5, spread=0.1, memory=0.15)
TO_STAY = Criteria(jumps=0.4, spread=0.08, memory=0.3)


class Noise(NamedTuple):
    """Either of these makes noise of a window that would otherwise become irregular."""

    too_short: float = 280.0
    """In ms. The AV node seldom conducts sooner, but a strap's detector fires again at once."""
    too_many: float = 6
    """So many intervals are that short. The noise lasts until there are under half as many."""
    scatter: float = 0.3
    """`scatter` is above this."""


NOISE = Noise()


@brief_kernel
def scatter(intervals: Floats) -> float:
    """The SD of the logarithms of the sums of two successive intervals.

    A premature beat and its pause cancel in such a sum. Fibrillation gives about 0.15, and missed
    or false beats give more.
    """
    return float(np.log(intervals[1:] + intervals[:-1]).std())


@brief_kernel
def effective_spread(intervals: Floats) -> float:
    """How unpredictable the next interval is, as a share of the mean interval.

    It is the coefficient of variation of independent normal intervals with the same sample entropy
    (m = 1, `MATCH_MS`).
    """
    singles = pairs = 0
    for i in range(len(intervals) - 1):
        for j in range(i):
            match = abs(intervals[i] - intervals[j]) < MATCH_MS
            singles += match
            pairs += match & (abs(intervals[i + 1] - intervals[j + 1]) < MATCH_MS)
    sd = MATCH_MS / math.sqrt(math.pi) * max(singles, 1) / max(pairs, 1)
    return float(sd / intervals.mean())


@brief_kernel
def memory(intervals: Floats) -> float:
    """The root mean square of the autocorrelation at lags 1 to `LAGS`.

    Intervals are first limited to two SDs from the mean, so that one pause cannot hide a pattern.
    """
    x = intervals - intervals.mean()
    limit = 2 * math.sqrt(math.pi / 2) * np.abs(x).mean()  # An SD that a pause barely inflates.
    x = np.minimum(np.maximum(x, -limit), limit)
    x -= x.mean()
    variance, squares = (x * x).sum(), 0.0
    for lag in range(1, LAGS + 1):
        products = 0.0
        for i in range(lag, len(x)):
            products += x[i] * x[i - lag]
        squares += products**2
    return math.sqrt(squares / LAGS) / variance if variance else 1.0


class Rhythm:
    """Follows intervals in ms, normal or not. `irregular` and `noisy` judge the latest of them."""

    irregular: State[bool]
    noisy: State[bool]
    _intervals: State[deque[float]]
    _jumps: State[deque[bool]]
    _jump_count: State[int]
    _passes: State[int]

    def __init__(self, to_become: Criteria = TO_BECOME, noise: Noise | None = NOISE) -> None:
        self.irregular = self.noisy = False
        self._criteria, self._noise = (to_become, TO_STAY), noise
        self._intervals = deque(maxlen=BEATS)
        self._jumps = deque([False] * BEATS, maxlen=BEATS)
        self._jump_count = self._passes = 0

    def interrupt(self) -> None:
        """Beats were left unjudged. A join scrambles any pattern, so confirming starts again."""
        if not self.irregular:
            self._passes = 0

    def add(self, interval: float) -> None:
        before = self._intervals[-1] if self._intervals else interval
        jump = bool(abs(interval - before) > JUMP * (interval + before) / 2)
        self._jump_count += jump - self._jumps[0]
        self._jumps.append(jump)
        self._intervals.append(interval)
        criteria = self._criteria[self.irregular or self.noisy]
        passes = self._jump_count > criteria.jumps * BEATS
        if passes:  # Most beats of most people never come this far.
            window = np.array(self._intervals)
            passes = memory(window) < criteria.memory and effective_spread(window) > criteria.spread
            # Fibrillation that is already known stays so, however fast it gets.
            self.noisy = not self.irregular and self._is_noise(window, passes)
        else:
            self.noisy = False
        self._passes = self._passes + 1 if passes and not self.noisy else 0
        self.irregular = self._passes >= CONFIRMING_BEATS

    def _is_noise(self, window: Floats, seems_irregular: bool) -> bool:
        if (noise := self._noise) is None:
            return False
        too_many = noise.too_many / 2 if self.noisy else noise.too_many
        if np.count_nonzero(window < noise.too_short) >= too_many:
            return True
        return seems_irregular and scatter(window) > noise.scatter
