"""Which beats of a series are normal ones, judged causally, one at a time."""

import math
from collections import deque
from collections.abc import Callable
from typing import Literal, NamedTuple

from algorithms.heart.rhythm import NOISE, Rhythm
from algorithms.state import State

Verdict = Literal["ok", "rejected", "irregular", "noisy", "gap"]

NEIGHBOURS = 11
"""A beat is compared with the median of this many before it."""
DRIFT = 0.1
"""A beat this close to the normal one just before it follows a real change, however far that has
already gone from the median."""
FIXED_LIMIT = 0.2
"""The share by which a pressure may differ from the median. Release 1.1 held intervals to it."""
INTERVALS_MS = (250.0, 2500.0)
"""240 to 24 beats a minute."""
STEPS = 60
"""A person's variability is the median of this many steps from one normal interval to the next."""
DOUBLED = 1.8
"""So many times the last normal interval means a missed beat, even where those are the majority.
Only after `NEIGHBOURS` beats without a normal one is it the new normal."""
STUCK_BEATS = 4
"""A finger cuff repeats its last pressure while it calibrates."""
_LONG_AGO = 100


class Limits(NamedTuple):
    """How far an interval may be from the median, as a share of that."""

    steps: float = 7.0
    """It may be shorter by this many times the person's variability,"""
    least: float = 0.15
    """or by this much in any case,"""
    most: float = 0.3
    """but by no more than this. Breathing moves a fast heart less, so above 60 beats a minute this
    shrinks with the interval."""
    slowing: float = 2.5
    """It may be longer by this many times as much: a heart slows more abruptly than it quickens,"""
    longest: float = 0.5
    """but by no more than this, or a beat was missed."""
    wary_beats: float = 30
    """For so many beats after a premature one, a long interval may be the pause of another that
    came less early. It then gets the limit of a short one."""


class _Outliers:
    _recent: State[deque[float]]
    _normal: State[float | None]

    def __init__(self) -> None:
        self._recent = deque(maxlen=NEIGHBOURS)
        self._normal = None

    @property
    def median(self) -> float | None:
        """It takes in abnormal beats too, so that a lasting change becomes the new normal."""
        recent = self._recent
        return sorted(recent)[len(recent) // 2] if recent else None

    def deviation(self, value: float, allows: Callable[[float, float], bool]) -> float:
        """0 for a normal beat, else its difference from the median.

        `allows` says whether a difference from a median is a normal one.
        """
        before, self._normal = self._normal, value
        follows = before is not None and abs(value - before) <= DRIFT * abs(before)
        median = None if follows else self.median
        self._recent.append(value)
        if median is None or allows(value - median, median):
            return 0.0
        self._normal = None
        return value - median


def _within_fixed_limit(difference: float, median: float) -> bool:
    return abs(difference) <= FIXED_LIMIT * abs(median)


class IntervalCleaner:
    """For intervals in ms: impossible, ectopic and missed beats, irregular rhythms and noise.

    Without `limits`, it is the cleaner of release 1.1.
    """

    _outliers: State[_Outliers]
    _rhythm: State[Rhythm]
    _since_premature: State[int]
    _kept: State[float]
    """The latest normal interval."""
    _since_kept: State[int]
    _steps: State[deque[int]]
    """In thousandths of the interval, as small integers take little memory."""

    def __init__(self, limits: Limits | None, rhythm: Rhythm | None = None) -> None:
        self._limits = limits
        self._outliers = _Outliers()
        self._rhythm = rhythm or Rhythm(noise=NOISE if limits else None)
        self._since_premature = self._since_kept = _LONG_AGO
        self._kept = 0.0
        self._steps = deque(maxlen=STEPS)

    def interrupt(self) -> None:
        """Beats are missing before the next interval."""
        self._rhythm.interrupt()
        self._since_kept = min(self._since_kept + 1, _LONG_AGO)

    def beats_in(self, interval: float) -> int:
        """How many beats an interval stands for: more than one if some were missed."""
        return max(1, round(min(interval, 1e12) / (self._outliers.median or 1000.0)))

    def judge(self, interval: float) -> Verdict:
        since_kept, self._since_kept = self._since_kept, min(self._since_kept + 1, _LONG_AGO)
        if not INTERVALS_MS[0] <= interval <= INTERVALS_MS[1]:
            return "gap" if interval > INTERVALS_MS[1] else "rejected"
        self._rhythm.add(interval)
        deviation = self._outliers.deviation(interval, self._allows)
        # The pause after a premature beat is not a sinus interval either, whatever its length.
        pause = self._since_premature == 0
        self._since_premature = 0 if deviation < 0 else min(self._since_premature + 1, _LONG_AGO)
        if self._rhythm.irregular:
            return "irregular"
        if self._rhythm.noisy:
            return "noisy"
        doubled = interval > DOUBLED * self._kept and since_kept < NEIGHBOURS
        if deviation or pause or (doubled and self._limits):
            return "rejected"
        if not since_kept:
            self._steps.append(round(1000 * abs(interval - self._kept) / self._kept))
        self._kept, self._since_kept = interval, 0
        return "ok"

    def _allows(self, difference: float, median: float) -> bool:
        if (limits := self._limits) is None:
            return _within_fixed_limit(difference, median)
        step = sorted(self._steps)[len(self._steps) // 2] / 1000 if self._steps else 0.0
        limit = max(limits.least, min(limits.steps * step, limits.most * min(median / 1000, 1)))
        if difference > 0 and self._since_premature >= limits.wary_beats:
            limit = min(limits.slowing * limit, limits.longest)
        return abs(difference) <= limit * median


class PressureCleaner:
    """For systolic or diastolic pressures: zero rows, flushes, outliers and calibrations."""

    _outliers: State[_Outliers]
    _last: State[float]
    _repeats: State[int]

    def __init__(self, possible: tuple[float, float] = (-math.inf, math.inf)) -> None:
        self._possible = possible
        self._outliers = _Outliers()
        self._last, self._repeats = math.nan, 0

    def beats_in(self, pressure: float) -> int:
        return 1

    def judge(self, pressure: float) -> Verdict:
        self._repeats = self._repeats + 1 if pressure == self._last else 1
        self._last = pressure
        if pressure == 0 or not self._possible[0] <= pressure <= self._possible[1]:
            return "rejected"
        if self._repeats >= STUCK_BEATS:
            return "rejected"
        return "rejected" if self._outliers.deviation(pressure, _within_fixed_limit) else "ok"
