"""Which beats of a series are normal ones, judged causally, one at a time."""

import math
from collections import deque
from typing import Literal

from algorithms.heart.rhythm import Rhythm
from algorithms.state import State

Verdict = Literal["ok", "rejected", "irregular", "gap"]

NEIGHBOURS = 11
"""A beat is compared with the median of this many before it."""
DEVIATION = 0.2
DRIFT = 0.1
"""A beat this close to the normal one just before it follows a real change, however far that has
already gone from the median."""
INTERVALS_MS = (250.0, 2500.0)
"""240 to 24 beats a minute."""

STUCK_BEATS = 4
"""A finger cuff repeats its last pressure while it calibrates."""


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

    def deviation(self, value: float) -> float:
        """0 for a normal beat, else its difference from the median."""
        median, before = self.median, self._normal
        self._recent.append(value)
        self._normal = value
        if median is None or abs(value - median) <= DEVIATION * abs(median):
            return 0.0
        if before is not None and abs(value - before) <= DRIFT * abs(before):
            return 0.0
        self._normal = None
        return value - median


class IntervalCleaner:
    """For intervals in ms: impossible, ectopic and missed beats, and irregular rhythms."""

    _outliers: State[_Outliers]
    _rhythm: State[Rhythm]
    _after_premature: State[bool]

    def __init__(self) -> None:
        self._outliers = _Outliers()
        self._rhythm = Rhythm()
        self._after_premature = False

    def interrupt(self) -> None:
        """Beats are missing before the next interval."""
        self._rhythm.interrupt()

    def beats_in(self, interval: float) -> int:
        """How many beats an interval stands for: more than one if some were missed."""
        return max(1, round(min(interval, 1e12) / (self._outliers.median or 1000.0)))

    def judge(self, interval: float) -> Verdict:
        if not INTERVALS_MS[0] <= interval <= INTERVALS_MS[1]:
            return "gap" if interval > INTERVALS_MS[1] else "rejected"
        self._rhythm.add(interval)
        deviation = self._outliers.deviation(interval)
        # The pause after a premature beat is not a sinus interval either, whatever its length.
        pause, self._after_premature = self._after_premature, deviation < 0
        if self._rhythm.irregular:
            return "irregular"
        return "rejected" if deviation or pause else "ok"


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
        if self._repeats >= STUCK_BEATS or self._outliers.deviation(pressure):
            return "rejected"
        return "ok"
